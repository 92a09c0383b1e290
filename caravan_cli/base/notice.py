"""Warnings about an input or a signal, as records with a code and a text.

Any reader or stage may return a `Notice`. Code may look at its code, and never at its text.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto

from caravan_cli.base.references import for_command_line


class Code(StrEnum):
    """What a notice is about."""

    # Reading
    UNUSED_LINES = auto()
    TEXT_AMONG_ROWS = auto()
    UNEVEN_ROWS = auto()
    UNUSED_COLUMN = auto()
    UNUSED_BLOCK = auto()
    UNCLEAR_COLUMN = auto()
    UNCLEAR_LAYOUT = auto()
    UNCLEAR_ROW = auto()
    UNCLEAR_X = auto()
    COUNT_DIFFERS = auto()
    MAY_BE_SEVERAL = auto()
    PAUSES = auto()
    UNPROCESSED = auto()
    # The values and their x
    OVERLOAD = auto()
    NOT_POSITIVE = auto()
    UNORDERED_X = auto()
    UNDECLARED_CODE = auto()
    COARSE_ROUNDING = auto()
    CLIPPED = auto()
    WRAPPED = auto()
    HELD_VALUES = auto()
    MISSING_VALUES = auto()
    LONG_GAPS = auto()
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
    NOISY_BLANK = auto()
    QUIET_BLANK = auto()
    TONE_KEPT = auto()
    FEATURE_CUT = auto()
    # The fit and the measurements
    NOT_CONVERGED = auto()
    FITTED_ALONE = auto()
    DERIVED_SIGNAL = auto()
    OPTION_UNUSED = auto()
    PEAKS_OF_UNUSED = auto()
    GROSS_INTEGRALS = auto()
    UNCERTAIN_INTEGRAL = auto()
    NO_LINE_FITS = auto()
    HIDDEN_TOP = auto()
    SHAPE_MISFITS = auto()
    HUMP_IN_BASELINE = auto()
    STEP_IN_BASELINE = auto()
    NO_DERIVATIVE = auto()
    # A fitted model
    MODEL_DEPARTS = auto()
    MODEL_NOT_CONVERGED = auto()
    AT_BOUND = auto()
    INSEPARABLE = auto()
    ERRORS_WIDENED = auto()
    SHORT_SERIES = auto()
    # A result folder from before warnings had codes
    UNRECORDED = auto()


@dataclass(frozen=True)
class Notice:
    """A warning: what was seen, what that means for the result, and what to do."""

    code: Code
    template: str  # with references to options, which a front end renders

    @property
    def text(self) -> str:
        """The warning as the command line gives it, and as it is saved."""
        return for_command_line(self.template)


def merge_repeats(warnings: Iterable[tuple[str, Notice]], total: int, noun: str) -> list[str]:
    """Return a template for each kind of warning, with a count of what it concerns.

    Parameters
    ----------
    warnings
        For each warning, the name of the signal or the input that it concerns, and its notice.
    total
        The number of signals or inputs, including those without a warning.
    noun
        What they are called, in the plural.
    """
    kinds: dict[str, dict[str, str]] = {}
    for name, notice in warnings:
        kind = notice.template if notice.code is Code.UNRECORDED else notice.code
        kinds.setdefault(kind, {}).setdefault(name, notice.template)
    lines = []
    for texts in kinds.values():
        name, text = next(iter(texts.items()))
        if len(texts) == total:
            name = f"all {total:,} {noun}, such as {name}"
        elif len(texts) > 1:
            name = f"{len(texts):,} of {total:,} {noun}, such as {name}"
        lines.append(f"{name}: {text}" if total > 1 else text)
    return lines
