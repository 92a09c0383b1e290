"""Draw plausible noise-free signals in the input's rows and units, and find the simultaneous band.

This runs after a fit is finished. The curves themselves come from `fit.curves`.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Literal

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.settings import NO_BAND
from caravan_cli.stages.fit.curves.approximate import ApproximateCurves
from caravan_cli.stages.fit.curves.posterior import PosteriorCurves, has_posterior
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.pipeline.result import Fit

# Chosen: the number of curves that should leave a simultaneous band, which sets the precision of
# its width.
_BEYOND = 20
_MIN_CURVES = 400  # Chosen: the fewest curves that are drawn for a band.
_MAX_CURVES = 10_000  # Chosen: the most curves that are drawn for a band.
# Chosen: the steps to which values are rounded for a checksum. They are too coarse for rounding
# errors to matter, and an irrational number keeps digitised values from lying halfway between two.
_FINGERPRINT_STEPS = 1e4 * math.pi


def kind_of_curves(fit: Fit) -> Literal["posterior", "approximate"]:
    """Return "posterior" if the curves are draws from the posterior, and else "approximate"."""
    return "posterior" if has_posterior(fit.series, fit.core) else "approximate"


def draw_curves(fit: Fit, seed: int) -> Iterator[Floats]:
    """Yield curves without end. Only one is in memory at a time.

    The random numbers depend on the data too, so that two signals get independent errors.
    """
    if fit.sd is None:
        raise CaravanError(NO_BAND)
    scale, back, unfitted = fit.prepared.scale, fit.prepared.grid.back, fit.unfitted
    for rng, curve in _in_fitted_units(fit, seed):
        errors = (curve - fit.core.estimate)[back] * fit.prepared.units.unit
        curve = np.maximum(scale.moved(fit.estimate, errors), fit.noise.lowest)
        curve[unfitted] = fit.estimate[unfitted] + fit.sd[unfitted] * rng.standard_normal(
            len(unfitted)
        )
        yield curve


def with_simultaneous_band(fit: Fit) -> Fit:
    """Return the fit with the width of its simultaneous band, if the settings ask for one.

    Parameters
    ----------
    fit : Fit
        The finished fit.

    Returns
    -------
    Fit
        Its `band_factor` is the number k for which estimate ± k sd holds a whole curve.

    Notes
    -----
    k is the `credible` quantile of max |curve − estimate| / sd over the plausible curves.

    References
    ----------
    Ruppert, Wand and Carroll (2003), section 6.5.
    """
    variance, settings = fit.core.variance, fit.settings
    if settings.band != "simultaneous" or variance is None or not (variance > 0).any():
        return fit
    is_known, sd = variance > 0, np.sqrt(variance[variance > 0])
    number = min(max(math.ceil(_BEYOND / (1 - settings.credible)), _MIN_CURVES), _MAX_CURVES)
    largest = [
        np.max(np.abs(curve - fit.core.estimate)[is_known] / sd)
        for _, curve in islice(_in_fitted_units(fit, settings.seed), number)
    ]
    return replace(fit, band_factor=max(float(np.quantile(largest, settings.credible)), fit.z))


def _in_fitted_units(fit: Fit, seed: int) -> Iterator[tuple[np.random.Generator, Floats]]:
    """Yield each curve along the series, with the generator that drew it."""
    source: PosteriorCurves | ApproximateCurves | None = None
    if has_posterior(fit.series, fit.core):
        source = PosteriorCurves(fit.series, fit.core)
    elif fit.noise.source is not NoiseSource.NONE:
        source = ApproximateCurves(fit.series, fit.core)
    stream = _fingerprint(fit.series.observations)
    for index in count():
        rng = np.random.default_rng([seed, stream, index])
        yield rng, fit.core.estimate if source is None else source.draw(rng)


def _fingerprint(values: Floats) -> int:
    """Return a checksum of the values that does not depend on their units, offset or sign."""
    values = values[~np.isnan(values)]
    distances = np.abs(values - values[0]) if len(values) else values
    shares = distances / (distances.max(initial=0) or 1.0)
    return zlib.crc32(np.rint(shares * _FINGERPRINT_STEPS).tobytes())
