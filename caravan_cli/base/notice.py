"""Warnings about a signal, as records with a code and a text.

Any stage may return a `Notice`. Code may look at its code, and never at its text.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any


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


@dataclass(frozen=True)
class Notice:
    """A warning: what was seen, what that means for the result, and what to do."""

    code: Code
    text: str


def coded_warnings(entry: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the code and the text of each warning in a signal's entry of `summary.json`."""
    return zip(entry["warning_codes"], entry["warnings"], strict=True)


def merge_repeats(warnings: Iterable[tuple[str, str, str]], total: int, noun: str) -> list[str]:
    """Return one line for each kind of warning, with a count of the signals or inputs it concerns.

    Parameters
    ----------
    warnings
        For each warning, the name of what it concerns, its kind, and its text. The kind is the code
        of a `Notice`, or else the text itself.
    total
        The number of signals or inputs, including those without a warning.
    noun
        What they are called, in the plural.
    """
    kinds: dict[str, dict[str, str]] = {}
    for name, kind, text in warnings:
        kinds.setdefault(kind, {}).setdefault(name, text)
    lines = []
    for texts in kinds.values():
        name, text = next(iter(texts.items()))
        if len(texts) == total:
            name = f"all {total:,} {noun}, such as {name}"
        elif len(texts) > 1:
            name = f"{len(texts):,} of {total:,} {noun}, such as {name}"
        lines.append(f"{name}: {text}" if total > 1 else text)
    return lines
