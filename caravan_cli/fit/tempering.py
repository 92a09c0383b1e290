"""Offsetting the MODWT's redundancy: neighbours there repeat each other's evidence."""

import math
from dataclasses import dataclass

SHIFTS = 8  # coefficients that the chain sees per independent one
INFLATION, _SHORT = 1.23, 512
_GROWTH = 0.35  # of the inflation with log N, as a longer signal has more chance bursts of noise


@dataclass(frozen=True)
class Tempering:
    """The default changes nothing."""

    thins: bool = False
    inflation: float = 1.0  # the factor on the noise that the chain assumes
    reports_all: bool = False  # the table of coefficients also has those that the chain skips

    @classmethod
    def for_length(cls, n: int) -> "Tempering":
        length = max(math.log(n, _SHORT), 1.0)
        return cls(True, INFLATION * length**_GROWTH, reports_all=True)

    def stride(self, level: int) -> int:
        return max((1 << level) // SHIFTS, 1) if self.thins else 1


UNTEMPERED = Tempering()
