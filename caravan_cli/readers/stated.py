"""Hold the spacing of x and the multiplier that the settings above a table state.

`text/settings.py` reads them, and `recording` applies them once the columns have their roles.
"""

from dataclasses import dataclass
from fractions import Fraction

from caravan_cli.base.arrays import Floats
from caravan_cli.base.notice import Code, Notice

_EXACT = 2**53  # Derived: a double holds every whole number below this.


@dataclass(frozen=True)
class Spacing:
    """An x that runs from `start` in equal steps."""

    start: Fraction
    step: Fraction
    unit: str
    line: int  # that states the step

    def at(self, counts: Floats) -> Floats:
        """Return x at these sample numbers, which count from 0."""
        return _linear(counts, self.step, self.start)


@dataclass(frozen=True)
class Stated:
    """What the settings state about one column."""

    spacing: Spacing | None = None
    multiplier: Fraction = Fraction(1)
    unit: str = ""  # of the values, once they are multiplied
    unclear_step: Notice | None = None  # the warning to give if x is left as the sample number

    def scaled(self, values: Floats) -> Floats:
        """Return the values times the multiplier."""
        return values if self.multiplier == 1 else _linear(values, self.multiplier, Fraction(0))


def unclear_step(quotation: str) -> Notice:
    """Return the warning about a rate or a step that is not clear enough to use."""
    return Notice(
        Code.UNCLEAR_X,
        f"{quotation}, which does not clearly give the step of x, so x counts the samples; to get "
        "seconds, add `--rate` with the sampling rate in Hz, or for another unit with 1 divided by "
        "the step.",
    )


def _linear(values: Floats, factor: Fraction, offset: Fraction) -> Floats:
    """Return `offset + factor * values`. Dividing last keeps 3 × 0.1 from being 0.30…04."""
    divisor = factor.denominator * offset.denominator
    if divisor >= _EXACT:
        return float(offset) + float(factor) * values
    return (float(offset * divisor) + float(factor * divisor) * values) / divisor
