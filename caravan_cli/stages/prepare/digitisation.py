"""Find how the values were digitised: their rounding step, and whether they are whole counts.

These facts depend on the data's own zero and unit, which later stages do not see.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.stages.prepare.units import Units

MIN_STEPS = 16  # Tuned: the fewest steps from which rounding is recognised.
TIED = 0.1  # Tuned: the fraction of repeated values from which rounding or padding is looked for.
_REST = 3  # Chosen: the equal values in a row that noise seldom leaves on both sides of a leap.
_SAMPLED = 4096  # Chosen: the values among which the smallest difference is sought.
# Derived: the most counts for which a double can show that a value is whole to within _WHOLE.
_MOST_COUNTS = 1e9
_WHOLE = 1e-3  # Chosen: how far from a whole number a count may be, since files round them.
# Derived: a bound on the relative rounding error of a mean or a difference of a few doubles.
_ROUNDING_ERROR = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Digitisation:
    """What the data's own units say about the values of a series, in standard units."""

    step: float = 0.0  # to which the values are visibly rounded, or 0
    count: float = 0.0  # of which all are whole multiples above `zero`, as counts are, or 0
    zero: float = 0.0  # where the data's own zero lies

    @classmethod
    def of(cls, values: Floats, units: Units) -> "Digitisation":
        """Examine standard values, which may include NaN."""
        values = values[~np.isnan(values)]
        bare = cls(zero=units.zero)
        sample = np.sort(values[:: len(values) // _SAMPLED + 1])
        gaps = bare.differences(sample)
        count = _count(values - units.zero, gaps[gaps > 0].min(initial=np.inf), 1 / units.unit)
        return cls(_rounding_step(values, bare.differences(values)), count, units.zero)

    def differences(self, values: Floats, order: int = 1) -> Floats:
        """Return the differences of this order, with 0 for those that are only rounding errors.

        Equal steps of 0.1 are not quite equal as doubles, and their errors depend on the units.
        """
        differences = np.diff(values, order)
        differences[np.abs(differences) <= _ROUNDING_ERROR * np.abs(values[order:] - self.zero)] = 0
        return differences


def run_lengths(steps: Floats) -> Integers:
    """Return the length of each run of equal values, given their differences."""
    return np.diff(np.concatenate([[-1], np.flatnonzero(steps), [len(steps)]]))


def _count(values: Floats, closest: float, one: float) -> float:
    """Return the unit of which all values are non-negative whole multiples, or 0.

    `closest` is the smallest difference between two values. That, or the smallest value, shows the
    unit whatever it is. If the counts are too high for either to be a single one, the unit is found
    only if it is the data's own, `one`.
    """
    if values.min() < 0 or not (highest := float(values.max())):
        return 0.0
    largest = min(float(values[values > 0].min()), closest)
    for guess in largest, min(largest, one):
        if highest < _MOST_COUNTS * guess:
            unit = highest / round(highest / guess)  # a difference alone has too few digits
            if _are_whole(values[:_SAMPLED] / unit) and _are_whole(values / unit):
                return unit
    return 0.0


def _are_whole(multiples: Floats) -> bool:
    return bool(np.abs(multiples - np.rint(multiples)).max() < _WHOLE)


def _rounding_step(values: Floats, steps: Floats) -> float:
    """Return the quantisation step, or 0. Rounded data move by that step often and irregularly."""
    if not MIN_STEPS <= np.count_nonzero(steps) < (1 - TIED) * len(steps):
        return 0.0
    steps, runs = np.abs(steps[steps != 0]), run_lengths(steps)
    if len(np.unique(runs[1:-1])) < 3:
        return 0.0
    smallest = np.quantile(steps, 0.05)
    single = steps[(steps > 0.8 * smallest) & (steps < 1.25 * smallest)]
    if len(single) < max(MIN_STEPS, len(steps) / 6):
        return 0.0
    step = float(np.median(single))
    # A rounded signal rests on a level only while it moves slowly, and then goes on to the next.
    # A logic signal leaps from one long run to another.
    between_rests = steps[np.minimum(runs[:-1], runs[1:]) >= _REST]
    if np.count_nonzero(between_rests > 1.5 * step) > len(steps) / 5:
        return 0.0
    # Two values alone are a logic signal, unless they flicker.
    return step if np.ptp(values) > 1.5 * step or _flickers(runs) else 0.0


def _flickers(runs: Integers) -> bool:
    """Return whether the runs of two alternating values are as irregular as noise makes them.

    Noise has no memory, so of runs whose mean length is m, at least about 1 in m has length 1.
    """
    is_memoryless = (np.mean(own == 1) * own.mean() > 0.25 for own in (runs[::2], runs[1::2]))
    return bool(np.median(runs) <= 4 and all(is_memoryless))
