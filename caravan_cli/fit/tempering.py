"""Offsetting the MODWT's redundancy: neighbours there repeat each other's evidence."""

import math
from dataclasses import dataclass

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Prior

SHIFTS = 8  # coefficients that the chain sees per independent one
INFLATION, _SHORT = 1.23, 512
_GROWTH = 0.35  # of the inflation with log N, as a longer signal has more chance bursts of noise
_PAPERS_LONGEST = 1024  # samples, up to which the band's chain takes the noise as it is


@dataclass(frozen=True)
class Tempering:
    """The default changes nothing."""

    thins: bool = False
    inflation: float = 1.0  # the factor on the noise that the chain assumes
    reports_all: bool = False  # the table of coefficients also has those that the chain skips
    band_inflation: float = 1.0

    @classmethod
    def for_length(cls, n: int) -> "Tempering":
        return cls(True, INFLATION * _growth(n, _SHORT), True, _growth(n, _PAPERS_LONGEST))

    def stride(self, level: int) -> int:
        return max((1 << level) // SHIFTS, 1) if self.thins else 1

    def squared_error(self, y: Floats, point: Floats, prior: Prior) -> Floats:
        """The error to expect of a tempered estimate, in units of the true noise variance.

        Tempering erases faint signal and is then sure that there was none. So the estimate is
        judged under a second, milder posterior. `y` and `point` are in units of the inflated noise.
        """
        from caravan_cli.gibbs import modal

        ratio = self.inflation / self.band_inflation
        mild = modal.shrink(ratio * y, modal.learn(ratio * y, prior), prior)
        assert mild.variance is not None
        return (mild.variance + (mild.mean - ratio * point) ** 2) * self.band_inflation**2


def _growth(n: int, start: int) -> float:
    return float(max(math.log(n, start), 1.0) ** _GROWTH)


UNTEMPERED = Tempering()
