"""Convert values to the standard units in which all later stages work, and back.

A standard signal has a range between 1/2 and 1, and lies within 2 of zero. So a tolerance in a
later stage means the same for nanoamperes as for megapascals.
"""

import math
from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats


@dataclass(frozen=True)
class Units:
    """The change from a value to (value − origin) / unit.

    The unit is a power of two, and the origin is a whole multiple of it that lies between zero and
    the values. Neither step then rounds, so ties stay ties, small values keep their digits beside
    large ones, and a value that no stage changes comes back exactly.
    """

    origin: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, values: Floats, unit: float | None = None) -> "Units":
        """Return the standard units of these values, which may include NaN."""
        unit = unit or binary_unit(values)
        nearest_to_zero = float(np.clip(0.0, np.fmin.reduce(values), np.fmax.reduce(values)))
        return cls(nearest_to_zero - math.fmod(nearest_to_zero, unit), unit)

    @property
    def zero(self) -> float:
        """The standard value of the data's own zero."""
        return (0.0 - self.origin) / self.unit

    @property
    def inverse(self) -> "Units":
        """The change from standard values back to the data's."""
        return Units(self.zero, 1 / self.unit)

    def standardise(self, values: Floats) -> Floats:
        """Convert values to standard units."""
        return (values - self.origin) / self.unit

    def restore(self, values: Floats) -> Floats:
        """Convert standard values back."""
        return values * self.unit + self.origin


def binary_unit(values: Floats) -> float:
    """Return the power of two just above the range of the finite values.

    If they are all equal, their size stands in for the range.
    """
    finite = values if np.isfinite(values).all() else values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    half_range = high / 2 - low / 2 or high / 2 or 0.5  # the whole range could overflow
    return math.ldexp(1.0, min(math.frexp(half_range)[1] + 1, 1023))
