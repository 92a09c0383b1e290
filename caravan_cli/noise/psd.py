"""Coloured noise: how the variance of a sample is spread over the levels."""

from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.transforms.filters import Wavelet

FREQUENCIES = (np.arange(1024) + 0.5) / 2048  # in cycles per sample
DIFFERENCED = (2 * np.sin(np.pi * FREQUENCIES)) ** 2  # the power response of a difference
_LONGEST_PERIODOGRAM = 1 << 16  # samples
_RESOLVED_LEVELS = 8  # deeper ones go on at the last ratio


@dataclass(frozen=True, eq=False)
class Psd:
    """A spectrum of mean 1, and factors on its first levels of which the last one holds on."""

    spectrum: Floats | None
    factors: Floats = field(default_factory=lambda: np.ones(1))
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
    gains: Floats = spectra @ _passbands(wavelet).T
    beyond = np.arange(1, depth - _RESOLVED_LEVELS + 1)
    growth = np.maximum(gains[:, -1:] / gains[:, -2:-1], 1.0)
    return np.hstack([gains, gains[:, -1:] * growth**beyond])[:, :depth]


def blur(spectra: Floats, width: int) -> Floats:
    """What each bin of a Hann frame this wide shows of the spectra, leakage included."""
    if width > len(FREQUENCIES) // 4:
        places = np.arange(width // 2 + 1) * 2 * len(FREQUENCIES) // width
        return spectra[:, np.minimum(places, len(FREQUENCIES) - 1)]
    return spectra @ _leakage(width)


@cache
def _leakage(width: int) -> Floats:
    size = 4 * len(FREQUENCIES)
    response = np.abs(np.fft.fft(np.sin(np.pi * np.arange(width) / width) ** 2, size)) ** 2
    at, bins = np.arange(1, size // 2, 2)[:, None], np.arange(width // 2 + 1) * (size // width)
    both = response[at - bins] + response[at + bins]
    return np.asarray(both / both.sum(axis=0))


def spectrum_by_band(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Signal and all: the bands' frequencies, their mean powers, and the readings behind each."""
    x = x[:_LONGEST_PERIODOGRAM]
    rise = np.minimum(np.arange(0.5, len(x)) / (len(x) / 4), 1)
    taper = np.sin(np.pi / 2 * rise * rise[::-1]) ** 2  # Tukey's
    power = np.abs(np.fft.rfft((x - x.mean()) * taper)[1:]) ** 2 / np.sum(taper**2)
    edges, fewest = [0], int(np.clip(len(x) ** 0.5 / 3, 6, 32))
    while edges[-1] + 2 * fewest <= len(power):
        edges.append(
            min(
                edges[-1] + int(np.clip(edges[-1] / 5, fewest, max(len(x) / 48, fewest))),
                len(power) - fewest,
            )
        )
    counts = np.diff([*edges, len(power)])
    centres = (np.array(edges) + (counts + 1) / 2) / len(x)
    return (
        centres,
        np.maximum(np.add.reduceat(power, edges) / counts, 1e-12 * power.mean()),
        counts / 1.35,
    )
