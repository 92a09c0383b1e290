"""Look up wavelet filters by name, and compute the impulse response of each level."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pywt

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import UsageError

_KNOWN = "haar, d4 to d20, la8 to la20, c6 to c30, or PyWavelets' dbN, symN and coifN"


@dataclass(frozen=True, eq=False)
class Wavelet:
    """The low-pass and high-pass filters of the MODWT. The squares of each sum to 1/2."""

    name: str
    low: Floats
    high: Floats

    def width(self, level: int) -> int:
        """Return the number of samples on which one coefficient of the level depends."""
        return ((1 << level) - 1) * (len(self.low) - 1) + 1

    def response(self, level: int, scaling: bool = False) -> Floats:
        """Return the level's MODWT coefficients of an impulse at 0, before alignment."""
        response = self.low if scaling else self.high
        for _ in range(level - 1):
            spread = np.zeros(2 * len(response) - 1)
            spread[::2] = response
            response = np.convolve(spread, self.low)
        return response

    def delay(self, level: int) -> int:
        """Return the lag of a level in samples, which is its response's centre of energy."""
        return _delay(self, level)


@lru_cache(maxsize=1024)
def _delay(wavelet: Wavelet, level: int) -> int:
    energy = wavelet.response(level) ** 2
    centre = (np.arange(len(energy)) * energy).sum() / energy.sum()
    return int(centre + 0.5 + 1e-6)  # Haar's centre is a tie, which rounding must not decide


def _pywavelets_name(name: str) -> str:
    """Translate a name that counts taps, such as la8, to one that counts vanishing moments."""
    match = re.fullmatch(r"(d|la|c)\(?(\d{1,3})\)?", name)
    if not match:
        return name
    family, taps_per_order = {"d": ("db", 2), "la": ("sym", 2), "c": ("coif", 6)}[match[1]]
    order, rest = divmod(int(match[2]), taps_per_order)
    return name if rest else f"{family}{order}"


@lru_cache(maxsize=256)
def find_wavelet(name: str) -> Wavelet:
    """Return the orthogonal wavelet of this name, or raise an error that lists the names."""
    lowered = name.strip().lower()
    known_as = _pywavelets_name(lowered)
    if known_as not in pywt.wavelist(kind="discrete"):
        raise UsageError(f"unknown wavelet {name!r}; use {_KNOWN}.")
    source = pywt.Wavelet(known_as)
    # Percival and Walden's tables run one way or the other, by family and, for symlets, by order.
    family = source.short_family_name
    reverse = family in ("haar", "db") or (family == "sym" and source.dec_len % 4 == 2)
    low = np.array(source.rec_lo if reverse else source.dec_lo) / np.sqrt(2)
    # The discrete Meyer filter is listed as orthogonal but does not invert exactly.
    if not source.orthogonal or abs((low**2).sum() - 0.5) > 1e-9:
        raise UsageError(f"the wavelet {name!r} is not orthogonal; use {_KNOWN}.")
    return Wavelet(lowered, low, low[::-1] * (-1.0) ** np.arange(len(low)))
