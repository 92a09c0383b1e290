"""Test whether the residual is white, normal and of constant variance, for `caravan diagnose`.

A residual never is so exactly, since shrinkage leaves part of the noise in the estimate. The checks
therefore go by the size of a departure, with an allowance for chance, and not by a p-value.
"""

import math
from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats

_LAGS = 10  # Chosen: the largest lag of the autocorrelation.
_SEGMENTS = 8  # Chosen: the segments whose variances are compared.


@dataclass(frozen=True)
class Check:
    """One statistic of the residual, with the limit that it should stay within."""

    name: str
    statistic: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return abs(self.value) <= self.limit


def autocorrelation(residual: Floats) -> float:
    """Return the autocorrelation of the largest magnitude among lags 1 to 10."""
    centred = residual[~np.isnan(residual)] - np.nanmean(residual)
    lags = range(1, min(_LAGS, len(centred) // 4) + 1)
    energy = float(np.sum(centred**2))
    return (
        max((float(np.sum(centred[lag:] * centred[:-lag])) / energy for lag in lags), key=abs)
        if energy
        else 0.0
    )


def check_residual(residual: Floats) -> list[Check]:
    """Return the three checks, or none if the residual is too short or constant."""
    known = residual[~np.isnan(residual)]
    n = len(known)
    if n < 4 * _SEGMENTS or not np.ptp(known):
        return []
    z = (known - known.mean()) / known.std()
    spreads = [max(float(part.std()), 1e-9) for part in np.array_split(z, _SEGMENTS)]
    return [
        Check("white", "strongest autocorrelation", autocorrelation(known), 0.2 + 3 / math.sqrt(n)),
        Check("normal", "excess kurtosis", float(np.mean(z**4)) - 3, 0.7 + 4 * math.sqrt(24 / n)),
        Check(
            "even",
            "noisiest over calmest eighth",
            max(spreads) / min(spreads),
            1.5 * math.exp(12 / math.sqrt(n)),
        ),
    ]
