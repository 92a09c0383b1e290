"""The baseline's model, which is a P-spline: B-splines with a penalty on their differences.

See Eilers and Marx (1996). `joint` fits it together with the lines.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.stages.measure.peaks.shapes import BLOCK

LOOSEST = -3.0  # Tuned: the lowest log penalty, relative to the weight of the samples.
STIFFEST = 23.0  # Derived: the highest, beyond which rounding errors would hide the samples.


@dataclass(frozen=True)
class SplineLimits:
    """What the baseline is allowed to be. The evidence decides whatever is left open."""

    intervals: int | None = None  # between knots; None leaves it to the widths of the lines
    # The orders of the penalised differences. Under the stiffest penalty, the baseline is 0 for
    # order 0, and is flat, straight and parabolic for orders 1, 2 and 3.
    orders: tuple[int, ...] = (1, 2, 3)
    stiffness: tuple[float, float] = (LOOSEST, STIFFEST)  # the range of the log penalty
    breaks: tuple[int, ...] = ()  # the rows at which it starts afresh


class Spline:
    """A cubic spline on even knots. The samples come in blocks, each between two knots."""

    def __init__(self, t: Floats, intervals: int, limits: SplineLimits) -> None:
        self.limits, self.intervals = limits, intervals
        place = (t - t[0]) * (intervals / (t[-1] - t[0]))
        cells = np.minimum(place.astype(np.intp), intervals - 1)
        v = place - cells
        halves = [(w * w * w / 6, 2 / 3 - w * w * (1 - w / 2)) for w in (1 - v, v)]
        self.basis = np.array([halves[0][0], halves[1][1], halves[0][1], halves[1][0]])
        # Skipping four coefficients at a break leaves the two sides with none in common.
        self.cells = cells + 4 * np.searchsorted(limits.breaks, np.arange(len(t)), "right")
        self.size = int(self.cells[-1]) + 4
        firsts: Integers = self.cells[list(limits.breaks)]
        self._supports = self.cells + np.arange(4)[:, None]
        # The penalty takes no difference of coefficients from two segments.
        self.segments = np.searchsorted(firsts, np.arange(self.size), "right")
        inside = np.arange(len(t)) - np.searchsorted(self.cells, self.cells)
        self.edges = np.append(np.flatnonzero(inside % BLOCK == 0), len(t))
        self.block_cells = self.cells[self.edges[:-1]]

    def at(self, coefficients: Floats) -> Floats:
        """Evaluate the spline at the samples."""
        return np.asarray(np.einsum("ij,ij->j", self.basis, coefficients[self._supports]))

    def sums(self, values: Floats) -> Floats:
        """Return the sum of the values under each B-spline."""
        sums = np.bincount(self._supports.ravel(), (self.basis * values).ravel(), self.size)
        return np.asarray(sums, np.float64)
