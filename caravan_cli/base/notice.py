"""Warnings as records. Code may look at a notice's code, and never at its text."""

from dataclasses import dataclass
from enum import StrEnum, auto


class Code(StrEnum):
    """What a notice is about."""

    # The values and their x
    OVERLOAD = auto()
    NOT_POSITIVE = auto()
    UNORDERED_X = auto()
    UNDECLARED_CODE = auto()
    CLIPPED = auto()
    WRAPPED = auto()
    HELD_VALUES = auto()
    MISSING_VALUES = auto()
    TOO_FEW_VALUES = auto()
    OUTLIERS_KEPT = auto()
    NO_HUM = auto()
    HUM_KEPT = auto()
    # The noise
    CONSTANT = auto()
    NOISE_FREE = auto()
    UNCERTAIN_NOISE = auto()
    SIGNAL_REMOVED = auto()
    SKEWED_RESIDUAL = auto()
    CORRELATED_NOISE = auto()
    CHANGING_NOISE = auto()
    PROPORTIONAL_NOISE = auto()
    NOT_COUNTS = auto()
    HEAVY_TAILS = auto()
    SHORT_BLANK = auto()
    UNLIKE_BLANK = auto()
    TONE_KEPT = auto()
    # The fit and the measurements
    NOT_CONVERGED = auto()
    FITTED_ALONE = auto()
    OPTION_UNUSED = auto()
    UNCERTAIN_INTEGRAL = auto()
    NO_LINE_FITS = auto()
    HIDDEN_TOP = auto()
    SHAPE_MISFITS = auto()
    HUMP_IN_BASELINE = auto()
    STEP_IN_BASELINE = auto()
    NO_DERIVATIVE = auto()


@dataclass(frozen=True)
class Notice:
    """A warning: what was seen, what that means for the result, and what to do."""

    code: Code
    text: str
