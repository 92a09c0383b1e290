"""Remove from a fit whatever is finer than the user's `--resolution`."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded
from scipy.sparse import diags_array

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.fit.shrinking import SeriesFit
from caravan_cli.stages.prepare.resolution import CUTOFF, Resolution

_KNOTS = 4  # Chosen: the knots in each width, which follow a wave at the cutoff closely.
_ORDER = 4  # Chosen: the order of the differences in the penalty.
_APART = 4.0  # Chosen: a longer step in x is shortened to this many widths, and still separates.
# Derived: a steady tone stays below this multiple of its median square, and noise seldom passes it.
_STEADY = 9.0


def within_resolution(fit: SeriesFit, resolution: Resolution) -> SeriesFit:
    """Return the fit without its finer detail.

    What is removed all along the signal is noise. What is removed in one place may be part of a
    real feature, so its square is added to the variance.
    """
    is_known = ~np.isnan(fit.estimate)
    if np.count_nonzero(is_known) <= _ORDER:
        return fit
    estimate = fit.estimate.copy()
    estimate[is_known] = low_pass(resolution.places[is_known], estimate[is_known])
    squares = (fit.estimate - estimate) ** 2
    excess = np.maximum(squares - _STEADY * np.nanmedian(squares), 0)
    variance = None if fit.variance is None else fit.variance + excess
    return replace(fit, estimate=estimate, variance=variance)


def low_pass(places: Floats, values: Floats) -> Floats:
    """Filter values at any rising places, so that a wave of CUTOFF cycles per unit is halved.

    This is a P-spline (Eilers and Marx 1996). On even samples its gain is that of a Butterworth
    filter of order 4 that is run both ways, about 1 / (1 + (f / CUTOFF)⁸). It keeps a cubic
    exactly, also at the ends.
    """
    steps = _KNOTS * np.minimum(np.diff(places), _APART)
    u = np.append(0.0, np.cumsum(steps))
    # Each row stands for its share of x, so that the filter is the same at any density.
    _, groups, counts = np.unique(u, return_inverse=True, return_counts=True)
    weights = np.convolve(steps, [0.5, 0.5])
    weights = (np.bincount(groups, weights) / counts)[groups]
    # The knots lie evenly about the middle, so that the direction of x does not matter.
    intervals = int(u[-1] + 1.5)
    knots = np.arange(-3, intervals + 4.0) - (intervals - u[-1]) / 2
    basis, size = BSpline.design_matrix(u, knots, 3), intervals + 3

    angle = 2 * np.pi * CUTOFF / _KNOTS
    passed = (2416 + 2 * np.cos(angle * np.arange(1, 4)) @ [1191, 120, 1]) / 5040  # by the basis
    stencil = np.diff(np.eye(_ORDER + 1), _ORDER)[:, 0] / (2 * np.sin(angle / 2)) ** _ORDER
    rough = diags_array(stencil, offsets=range(_ORDER + 1), shape=(size - _ORDER, size))
    normal = basis.T @ diags_array(weights) @ basis + passed * (rough.T @ rough)
    bands = np.array([np.pad(normal.diagonal(k), (k, 0)) for k in range(_ORDER, -1, -1)])
    bands[-1] += 1e-12  # in case there are too few distinct places for a cubic
    level = values.mean()
    return np.asarray(level + basis @ solveh_banded(bands, basis.T @ (weights * (values - level))))
