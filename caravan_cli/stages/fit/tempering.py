"""Temper the likelihood, to offset the redundancy of the MODWT.

Neighbouring MODWT coefficients repeat each other's evidence, so the caravan prior would take chance
bursts of noise for signal. A tempered fit sees fewer coefficients and assumes more noise.
"""

import math
from dataclasses import dataclass

from caravan_cli.base.arrays import Floats
from caravan_cli.options.settings import Prior

SHIFTS = 8  # Tuned: the coefficients that the prior sees for each independent one.
INFLATION = 1.23  # Tuned: the factor on the standard deviation of the noise.
_SHORT = 512  # Tuned: the samples beyond which that factor grows.
_GROWTH = 0.35  # Tuned: the power of log n with which it grows, to 1.5 at 65,536 samples.
_PAPERS_LONGEST = 1024  # Tuned: the samples up to which the band assumes the noise as it is.


@dataclass(frozen=True)
class Tempering:
    """How strongly a fit is tempered. The default changes nothing."""

    thins: bool = False
    inflation: float = 1.0  # the factor on the noise that the chain assumes
    reports_all: bool = False  # the table of coefficients also has those that the chain skips
    band_inflation: float = 1.0

    @classmethod
    def for_length(cls, n: int) -> "Tempering":
        """Return the tempering for a signal of `n` samples."""
        return cls(True, INFLATION * _growth(n, _SHORT), True, _growth(n, _PAPERS_LONGEST))

    def stride(self, level: int) -> int:
        """Return the step between the coefficients that the prior sees on a level."""
        return max((1 << level) // SHIFTS, 1) if self.thins else 1

    def squared_error(self, y: Floats, point: Floats, prior: Prior) -> Floats:
        """Return the expected squared error of a tempered estimate, in units of the noise variance.

        Tempering erases faint signal and is then sure that there was none. So the estimate is
        judged under a second, milder posterior. `y` and `point` are in units of the inflated noise.
        """
        from caravan_cli.core.gibbs import modal

        ratio = self.inflation / self.band_inflation
        mild = modal.shrink(ratio * y, modal.learn(ratio * y, prior), prior)
        assert mild.variance is not None
        return (mild.variance + (mild.mean - ratio * point) ** 2) * self.band_inflation**2


def _growth(n: int, start: int) -> float:
    return float(max(math.log(n, start), 1.0) ** _GROWTH)


UNTEMPERED = Tempering()
