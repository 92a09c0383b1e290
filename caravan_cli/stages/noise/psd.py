"""The power spectral density (PSD) of correlated noise, and its variance in each transform.

`Noise` holds a `Psd`, and uses this module to find the noise of a wavelet level or a Fourier bin.
"""

from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.transforms.filters import Wavelet

# Chosen: the frequencies at which every PSD is stored, in cycles per sample.
FREQUENCIES = (np.arange(1024) + 0.5) / 2048
# Derived: the power response of a first difference.
DIFFERENCED = (2 * np.sin(np.pi * FREQUENCIES)) ** 2
_LONGEST_PERIODOGRAM = 1 << 16  # Chosen: the most samples that a periodogram uses.
# Derived: the wavelet levels that FREQUENCIES resolves; deeper ones are extrapolated.
_RESOLVED_LEVELS = 8


@dataclass(frozen=True, eq=False)
class Psd:
    """The shape of a PSD.

    `spectrum` has a mean of 1, and is None if only the variances of wavelet levels are known.
    `factors` multiplies the variance of each level, and its last entry applies to all deeper ones.
    """

    spectrum: Floats | None
    factors: Floats = field(default_factory=lambda: np.ones(1))
    # Each level's variance in the band over that in the fit.
    band_factors: tuple[float, ...] = (1.0,)

    def band_factor_on(self, level: int) -> float:
        """Return the variance that the band assumes on a level, over that of the fit."""
        return self.band_factors[min(level, len(self.band_factors)) - 1]

    def gain(self, wavelet: Wavelet, level: int) -> float:
        """Return the variance of a level's coefficients over the variance of a sample."""
        factor = float(self.factors[min(level, len(self.factors)) - 1])
        if self.spectrum is None:
            return factor
        return factor * float(level_gains(self.spectrum[None], wavelet, level)[0, -1])


@lru_cache(maxsize=32)
def _passbands(wavelet: Wavelet) -> Floats:
    """Return each level's squared frequency response, scaled to a sum of 1."""
    bands, smooth = [], np.ones(len(FREQUENCIES))
    for index in range(_RESOLVED_LEVELS):
        delay = np.exp(-2j * np.pi * FREQUENCIES * 2**index)
        bands.append(smooth * np.abs(np.polyval(wavelet.high, delay)) ** 2)
        smooth = smooth * np.abs(np.polyval(wavelet.low, delay)) ** 2
    return np.array([band / band.sum() for band in bands])


def level_gains(spectra: Floats, wavelet: Wavelet, depth: int) -> Floats:
    """Return the variance that each spectrum gives each level, as spectra × levels."""
    gains: Floats = spectra @ _passbands(wavelet).T
    beyond = np.arange(1, depth - _RESOLVED_LEVELS + 1)
    growth = np.maximum(gains[:, -1:] / gains[:, -2:-1], 1.0)
    return np.hstack([gains, gains[:, -1:] * growth**beyond])[:, :depth]


def blur(spectra: Floats, width: int) -> Floats:
    """Return the power of each spectrum in the bins of a Hann window, including leakage."""
    if width > len(FREQUENCIES) // 4:
        places = np.arange(width // 2 + 1) * 2 * len(FREQUENCIES) // width
        return spectra[:, np.minimum(places, len(FREQUENCIES) - 1)]
    return spectra @ _leakage(width)


@cache
def _leakage(width: int) -> Floats:
    """Return the matrix that maps a PSD at FREQUENCIES to the bins of a Hann window."""
    size = 4 * len(FREQUENCIES)
    response = np.abs(np.fft.fft(np.sin(np.pi * np.arange(width) / width) ** 2, size)) ** 2
    at, bins = np.arange(1, size // 2, 2)[:, None], np.arange(width // 2 + 1) * (size // width)
    both = response[at - bins] + response[at + bins]
    return np.asarray(both / both.sum(axis=0))


def spectrum_by_band(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Average the periodogram of `x` over bands.

    Return each band's centre frequency, its mean power, and its effective number of independent
    bins.
    """
    x = x[:_LONGEST_PERIODOGRAM]
    rise = np.minimum(np.arange(0.5, len(x)) / (len(x) / 4), 1)
    taper = np.sin(np.pi / 2 * rise * rise[::-1]) ** 2  # a Tukey window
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
