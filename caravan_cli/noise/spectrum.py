"""The noise's spectrum: the smooth curve on which most bands have their floor, and none below."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.noise.colour import blur, level_gains
from caravan_cli.noise.octaves import Octave
from caravan_cli.noise.plane import BINS, Floor, Plane, floor_of, surroundings
from caravan_cli.noise.shapes import shapes
from caravan_cli.transforms.filters import Wavelet

SIGNAL_RANGE = 8.0  # in log power, over which a place that holds signal may lie above the noise
# Even bands down to 1/16 of a cycle per sample, and half octaves below.
_EDGES = np.r_[2.0 ** np.arange(-10, -4, 0.5), np.arange(2, 17) / 32]
_MISFIT = 0.08  # in log power; real spectra follow a curve no closer, and less so down its slope
_SCALES = np.arange(-1.4, 0.21, 0.08, dtype=np.float32)  # log powers tried, about the low ceilings
_PLAUSIBLE = 3.0  # nats below the best shape
_CAUTION = 0.7  # posterior deviations taken off, as too high a spectrum erases signal
_MOST_DOUBT = 16.0
_DEEPEST = 1e-6  # of its mean, below which a spectrum is not followed


@dataclass(frozen=True)
class Spectrum:
    """The posterior under the belief that the noise is coloured, and the odds of that."""

    variance: float
    shape: Floats  # at FREQUENCIES, with a mean of 1
    plausible: Floats  # the highest that fits too, in the same units
    log_odds: float  # against white noise
    fair: Floats  # the mean of those that fit, with no leaning towards low ones


def fit_spectrum(
    planes: list[Plane], octaves: list[Octave], guess: Floats | None, least: float
) -> Spectrum:
    """`guess` only helps to tell calm cells from loud ones. No floor counts as below `least`."""
    floors = _band_floors(planes, guess, least)
    floors += [(each.floor, _on_level(each.wavelet, each.level)) for each in octaves]
    powers, readings = np.array([(floor.power, floor.readings) for floor, _ in floors]).T
    expected = np.column_stack([column for _, column in floors])
    # The lowest of several floors is about one error too low.
    excess = np.log(powers) + 1 / np.sqrt(readings) - expected
    descent = expected.max(axis=1, keepdims=True) - expected
    precision = 1 / (1 / readings + (_MISFIT * (1 + descent / 4)) ** 2)

    ceilings = np.sort(excess + 2 / np.sqrt(precision), axis=1)
    anchors = ceilings[:, [min(2, len(floors) - 1)]]  # two may be low by chance
    above = (excess - anchors).astype(np.float32).T[:, :, None] - _SCALES
    log_likelihood = _log_likelihood(above, precision.astype(np.float32).T[:, :, None]).sum(axis=0)
    top = log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(log_likelihood - top, -60.0), dtype=np.float64)
    scales = anchors[:, 0] + likelihood @ _SCALES / likelihood.sum(axis=1)
    evidence = top[:, 0] + np.log(likelihood.sum(axis=1))
    return _posterior(evidence, scales)


def seen_on(plane: Plane, spectrum: Floats | None) -> Floats:
    """What each of the plane's bins shows of a spectrum, where None is flat."""
    if spectrum is None:
        return np.ones(plane.power.shape[1])
    seen: Floats = blur(spectrum[None], plane.width)[0, BINS]
    return seen


def _posterior(likelihood: Floats, log_scales: Floats) -> Spectrum:
    def near_best(scores: Floats) -> tuple[Floats, Floats]:
        near = 1 + np.flatnonzero(scores[1:] > scores[1:].max() - _PLAUSIBLE)
        curves = np.log(np.maximum(shapes().spectra[near], _DEEPEST)) + log_scales[near, None]
        return curves, np.exp(scores[near] - scores[near].max())

    evidence = likelihood + shapes().log_prior
    curves, weights = near_best(evidence)
    centre = np.average(curves, axis=0, weights=weights)
    spread = np.sqrt(np.average((curves - centre) ** 2, axis=0, weights=weights))
    mean = np.exp(centre - _CAUTION * spread)
    curves, weights = near_best(likelihood)
    highest = np.clip(np.exp(curves.max(axis=0)), mean, _MOST_DOUBT * mean)
    fair = np.average(np.exp(curves), axis=0, weights=weights)
    variance = float(mean.mean())
    odds = float(np.logaddexp.reduce(evidence[1:]) - evidence[0])
    return Spectrum(variance, mean / variance, highest / variance, odds, fair / variance)


def _log_likelihood(above: Floats, precision: Floats) -> Floats:
    """Of a floor this far above the noise, in a band as likely to be clean as to hold signal."""
    z = np.minimum(above, 20.0)
    # A gamma law, with a limit to what one stray floor can rule out.
    fit = np.exp(np.maximum(precision * (z + 1 - np.exp(z)), -np.minimum(4 + precision, 60.0)))
    clean = np.sqrt(precision / (2 * np.pi)) * fit
    filled = np.where(z > 0, 1 - fit / 2, fit / 2) / SIGNAL_RANGE
    return np.asarray(np.log(clean + filled))


def _band_floors(
    planes: list[Plane], guess: Floats | None, least: float
) -> list[tuple[Floor, Floats]]:
    """Each band's floor on the plane where it is lowest, and each shape's log power there."""
    found: dict[int, tuple[float, Floor, Floats]] = {}
    for plane in planes:
        colour = seen_on(plane, guess)
        cells = plane.power / colour
        around = surroundings(cells)
        for band, bins, expected in _bands(plane.width):
            unit = 1.0 if guess is None else float(colour[bins].mean())
            floor = floor_of(cells[:, bins], around[:, bins], least / unit)
            if band not in found or floor.ceiling < found[band][0]:
                found[band] = floor.ceiling, Floor(floor.power * unit, floor.readings), expected
    return [each[1:] for each in found.values()]


@cache
def _bands(width: int) -> list[tuple[int, slice, Floats]]:
    """The bands that a plane resolves: each one's number, its bins, and the shapes' log power."""
    seen, bands = blur(shapes().spectra, width)[:, BINS], []
    for band, (low, high) in enumerate(pairwise(np.rint(_EDGES * width).astype(int) - BINS.start)):
        first = min(low, seen.shape[1] - 1)
        if first >= 0:
            bins = slice(first, max(high, first + 1))
            bands.append((band, bins, np.log(seen[:, bins].mean(axis=1))))
    return bands


@cache
def _on_level(wavelet: Wavelet, level: int) -> Floats:
    return np.log(level_gains(shapes().spectra, wavelet, level)[:, -1])
