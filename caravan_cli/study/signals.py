"""Synthetic noise-free signals: four test functions, a spectrum, and draws from the prior.

The test functions are those of Donoho and Johnstone (1994).
"""

from collections.abc import Callable

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import UsageError

# Specified: the positions of the bumps and of the jumps.
_PLACES = (0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81)
# Specified: the heights of the bumps.
_BUMP_HEIGHTS = (4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2)
# Specified: their widths.
_BUMP_WIDTHS = (0.005, 0.005, 0.006, 0.01, 0.01, 0.03, 0.01, 0.01, 0.005, 0.008, 0.005)
_JUMPS = (4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2)  # Specified: the jumps of the blocks.

# Chosen: each multiplet's shift in ppm, height, half width in ppm, and the relative heights of its
# lines.
_RESONANCES = (
    (7.3, 0.35, 0.02, (1, 1)),
    (4.7, 0.25, 0.22, (1,)),
    (3.65, 0.5, 0.016, (1, 3, 3, 1)),
    (2.1, 1.0, 0.018, (1,)),
    (1.2, 0.8, 0.016, (1, 2, 1)),
    (0.0, 0.3, 0.012, (1,)),
)
_COUPLING_PPM = 0.09  # Chosen: the distance between the lines of a multiplet.


def _bumps(t: Floats) -> Floats:
    total = np.zeros(len(t))
    for place, height, width in zip(_PLACES, _BUMP_HEIGHTS, _BUMP_WIDTHS, strict=True):
        total += height * (1 + np.abs(t - place) / width) ** -4
    return total


def _blocks(t: Floats) -> Floats:
    total = np.zeros(len(t))
    for place, jump in zip(_PLACES, _JUMPS, strict=True):
        total += jump * (1 + np.sign(t - place)) / 2
    return total


def _doppler(t: Floats) -> Floats:
    return np.sqrt(t * (1 - t)) * np.sin(2 * np.pi * 1.05 / (t + 0.05))


def _heavisine(t: Floats) -> Floats:
    # The paper misprints the sine as sin(πt).
    wave: Floats = 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t)
    return wave


def _spectrum(ppm: Floats) -> Floats:
    total = np.zeros(len(ppm))
    for shift, height, width, lines in _RESONANCES:
        for index, line in enumerate(lines):
            centre = shift + _COUPLING_PPM * (index - (len(lines) - 1) / 2)
            total += height * line / max(lines) / (1 + ((ppm - centre) / width) ** 2)
    return total


_FORMULAS: dict[str, Callable[[Floats], Floats]] = {
    "bumps": _bumps,
    "blocks": _blocks,
    "doppler": _doppler,
    "heavisine": _heavisine,
    "nmr": _spectrum,
}
SIGNALS = tuple(_FORMULAS)
PAPER_SIGNALS = SIGNALS[:4]


def clean_signal(name: str, n: int) -> tuple[Floats, Floats]:
    """Return the x and the values of a named signal, scaled to a standard deviation of 1."""
    if name not in _FORMULAS:
        raise UsageError(f"unknown signal {name!r}; use one of {', '.join(SIGNALS)}.")
    t = np.arange(1, n + 1) / n
    axis = 9.0 - 10.0 * t if name == "nmr" else t
    values = _FORMULAS[name](axis)
    return axis, values / values.std(ddof=1)


def prior_draw(n: int, a: float, lambda_0: float, rng: np.random.Generator) -> Floats:
    """Draw β from the caravan prior with every τ at 1, as in the paper's figure."""
    # log of Gamma(a), by way of Gamma(a + 1), which cannot underflow.
    log_gammas = np.log(rng.standard_gamma(a + 1, (2, n))) + np.log1p(-rng.random((2, n))) / a
    steps = -log_gammas[0]
    steps[0] += np.log(a / lambda_0)
    steps[1:] += log_gammas[1, 1:]
    log_theta = np.cumsum(steps)
    if log_theta.max() > 600:
        raise UsageError(
            f"with `--a {a:g}` the prior's variance overflows; raise `--a` or lower `-n`."
        )
    beta: Floats = np.exp(log_theta / 2) * rng.standard_normal(n)
    return beta
