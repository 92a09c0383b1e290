"""Synthetic peaks that no line fits exactly, or that stand beside something that is no peak."""

import numpy as np
from scipy.special import erf, voigt_profile

N, WIDTH = 1200, 16
_FINE = np.linspace(-400, 400, 800_001)


def _gaussian(u):
    return 0.5 ** np.minimum(4 * u * u, 200)


def _transient(u, rise):
    after = np.maximum(u, 0)
    return (1 - np.exp(-after / rise)) * np.exp(-after / 1.4)


# Each is a function of the distance in units of about one width.
ODD_SHAPES = {
    "Voigt": lambda u: voigt_profile(u, 0.26, 0.3),
    "sharp onset": lambda u: _transient(u, 0.08),
    "flat top": lambda u: 0.5 ** np.minimum((2 * u) ** 4, 200),
    "saturated": lambda u: np.tanh(2 * _gaussian(u)),
    "self-absorbed": lambda u: 1 - np.exp(-4 * _gaussian(u)),
    "box": lambda u: erf(6 * (u + 0.6)) - erf(6 * (u - 0.6)),
    "triangle": lambda u: np.maximum(1 - np.abs(u), 0),
    "split Gaussian": lambda u: _gaussian(u * np.where(u < 0, 1.6, 0.7)),
}
# Each is added to a Gaussian, in units of its height.
NEIGHBOURS = {
    "dip 2 widths away": lambda u: -0.8 * _gaussian(u + 2),
    "step up 3 widths away": lambda u: 1.2 * (u > 3),
    "step down on a slope": lambda u: 0.01 * u - 0.3 * (1 + np.tanh(4 * (u + 3))),
}


def odd_peak(kind, height, rng):
    """Return the observations of one peak on a gentle slope, with its position and its area."""
    x, place = np.arange(N, dtype=float), rng.uniform(0.4, 0.6) * N
    u, profile = (x - place) / WIDTH, ODD_SHAPES.get(kind, _gaussian)
    fine = profile(_FINE)
    clean = profile(u) / fine.max() + (NEIGHBOURS[kind](u) if kind in NEIGHBOURS else 0)
    area = height * WIDTH * np.trapezoid(fine, _FINE) / fine.max()
    return height * clean + 0.002 * x + rng.standard_normal(N), place, area
