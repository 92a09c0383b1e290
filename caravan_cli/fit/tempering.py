"""How `--auto` offsets the MODWT's redundancy: neighbours there repeat each other's evidence."""

import math
from dataclasses import dataclass

from caravan_cli.base.arrays import Floats

_DENSITY = 8  # coefficients that the chain sees per independent one
_INFLATION, _SHORT = 1.23, 512
_GROWTH = 0.35  # of the inflation with log N, as a longer signal has more chance bursts of noise
_FAINT = 0.05


@dataclass(frozen=True)
class Tempering:
    """The default changes nothing."""

    thins: bool = False
    inflation: float = 1.0  # the factor on the noise that the chain assumes
    faint: float = 0.0  # posterior variances well below this are dropped, as `auto` drops the dust

    @classmethod
    def for_length(cls, n: int) -> "Tempering":
        length = max(math.log(n, _SHORT), 1.0)
        return cls(True, _INFLATION * length**_GROWTH, _FAINT * (length - 1))

    def stride(self, level: int) -> int:
        return max((1 << level) // _DENSITY, 1) if self.thins else 1

    def variance(self, posterior: Floats) -> Floats:
        return posterior**2 / (posterior + self.faint) if self.faint else posterior


UNTEMPERED = Tempering()
