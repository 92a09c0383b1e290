"""Coloured noise: how the variance of a sample is spread over the levels."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.transforms.filters import Wavelet

FREQUENCIES = (np.arange(1024) + 0.5) / 2048  # in cycles per sample
_RESOLVED_LEVELS = 8  # deeper ones go on at the last ratio
_PLAUSIBLE = 6.0  # in χ², above the best fit
_SIGNAL_PENALTY = 2.5  # in χ², for explaining a level by signal rather than by noise
_MOST_DOUBT = 16.0
_CAUTION = 0.7
_MISFIT = 0.08  # real spectra follow the shapes no closer than this, in log variance


@dataclass(frozen=True, eq=False)
class Colour:
    """A spectrum of mean 1, and factors on its first levels of which the last one holds on."""

    spectrum: Floats | None
    factors: Floats
    doubt: tuple[float, ...] = (1.0,)  # each level's variance in the band over that in the fit

    def doubt_on(self, level: int) -> float:
        return self.doubt[min(level, len(self.doubt)) - 1]

    def gain(self, wavelet: Wavelet, level: int) -> float:
        """The variance on a level over the variance of a sample."""
        factor = float(self.factors[min(level, len(self.factors)) - 1])
        if self.spectrum is None:
            return factor
        return factor * float(level_gains(self.spectrum[None], wavelet, level)[0, -1])


@lru_cache(maxsize=32)
def _passbands(wavelet: Wavelet) -> Floats:
    """Each level's squared frequency response, with a sum of 1."""
    bands, smooth = [], np.ones(len(FREQUENCIES))
    for index in range(_RESOLVED_LEVELS):
        delay = np.exp(-2j * np.pi * FREQUENCIES * 2**index)
        bands.append(smooth * np.abs(np.polyval(wavelet.high, delay)) ** 2)
        smooth = smooth * np.abs(np.polyval(wavelet.low, delay)) ** 2
    return np.array([band / band.sum() for band in bands])


def level_gains(spectra: Floats, wavelet: Wavelet, depth: int) -> Floats:
    """Spectra × levels."""
    gains: Floats = np.einsum("sf,lf->sl", spectra, _passbands(wavelet))
    beyond = np.arange(1, depth - _RESOLVED_LEVELS + 1)
    growth = np.maximum(gains[:, -1:] / gains[:, -2:-1], 1.0)
    return np.hstack([gains, gains[:, -1:] * growth**beyond])[:, :depth]


def autoregressive(correlation: float) -> Floats:
    return 1 / (1 + correlation**2 - 2 * correlation * np.cos(2 * np.pi * FREQUENCIES))


@cache
def _shapes() -> Floats:
    """White, AR(1), power laws, Gaussian smoothing, and averaged or repeated samples."""
    f = FREQUENCIES
    shapes = [autoregressive(1 - 2 ** (-k / 4)) for k in range(-3, 16)]
    shapes += [f ** -(k / 8) for k in range(2, 10)]
    shapes += [np.exp(-((2 * np.pi * f * 2 ** (k / 4)) ** 2)) + 1e-6 for k in range(-5, 8)]
    shapes += [(np.sinc(k * f) / np.sinc(f)) ** 2 for k in (2, 3, 4, 5, 6, 8, 10)]
    return np.array([shape / shape.mean() for shape in shapes])


def fit_colour(
    variances: Floats, errors: Floats, clean: int, wavelet: Wavelet
) -> tuple[float, Colour]:
    """A sample's deviation and the colour, from levels' variances and their relative errors.

    Signal can only add to a level, and takes over from some level on. So each shape is fitted
    to the first few levels, at most the `clean` ones, and pays for later ones only a fixed price
    unless it overshoots them.
    """
    depth, precision = len(variances), 1 / (errors**2 + _MISFIT**2)
    excess = np.log(variances) - np.log(level_gains(_shapes(), wavelet, depth))
    offsets, losses = [], []
    choices = range(2, max(clean, 2) + 1)
    for trusted in choices:
        offsets.append(np.average(excess[:, :trusted], axis=1, weights=precision[:trusted]))
        z = (excess - offsets[-1][:, None]) * np.sqrt(precision)
        later = _SIGNAL_PENALTY + np.minimum(z[:, trusted:], 0) ** 2
        losses.append((z[:, :trusted] ** 2).sum(axis=1) + later.sum(axis=1))
    loss, scales = np.array(losses), np.exp(offsets)
    gains = level_gains(_shapes(), wavelet, 2 * _RESOLVED_LEVELS)
    # Taking signal for noise costs more than the reverse, so a tie goes to the flatter shape.
    cautious = loss + _CAUTION * np.log(
        np.maximum(gains[:, _RESOLVED_LEVELS - 1] / gains[:, 2], 1.0)
    )
    choice, shape = np.unravel_index(np.argmin(cautious), loss.shape)
    # A level measured well keeps its own figure; one measured badly takes the shape's.
    own = ((excess[shape] - offsets[choice][shape]) * _MISFIT**2 * precision)[: choices[choice]]

    fitted = scales[..., None] * gains
    highest = fitted[loss < loss.min() + _PLAUSIBLE].max(axis=0)
    doubt = np.minimum(highest / fitted[choice, shape], _MOST_DOUBT)
    doubt[len(own) :] = np.maximum(doubt[len(own) :], 2.0)  # extrapolated, not measured
    colour = Colour(_shapes()[shape], np.exp(np.append(own, 0.0)), tuple(doubt.tolist()))
    return float(np.sqrt(scales[choice, shape])), colour
