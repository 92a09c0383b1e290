"""The options that say how to read a file."""

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from caravan_cli.base.errors import UsageError
from caravan_cli.base.text import quoted
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.kinds import Choice, Flag, Number, Range, Several, Span, Text, Whole

Layout = Literal["columns", "rows", "wrapped"]

ALL_BLOCKS = "all"
FROM_FILE = "file"  # as a calibration: the one that the file states
SPACES = " "  # as a delimiter: any run of spaces and tabs
NO_DELIMITER = ""

DELIMITER_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "space": SPACES,
    "pipe": "|",
    "none": NO_DELIMITER,
}
_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ","}


class _Delimiter(Text):
    def parse(self, given: Any, flag: str) -> str:
        delimiter = {**DELIMITER_NAMES, "\\t": "\t"}.get(str(given).lower(), str(given))
        if len(delimiter) > 1 or delimiter.isalnum() or delimiter in ('"', "\n", "\r"):
            raise UsageError(
                f"`{flag}` takes one character, or one of {', '.join(DELIMITER_NAMES)}."
            )
        return delimiter

    def spell(self, value: Any) -> list[str]:
        return [{mark: name for name, mark in DELIMITER_NAMES.items()}.get(value, value)]


class _DecimalMark(Text):
    def parse(self, given: Any, flag: str) -> str:
        mark = _DECIMAL_NAMES.get(str(given).lower(), str(given))
        if mark not in (".", ","):
            raise UsageError(f"`{flag}` takes point or comma.")
        return mark

    def spell(self, value: Any) -> list[str]:
        return ["comma" if value == "," else "point"]


class _Calibration(Several):
    """Pairs of a raw and a true x, as texts such as 662=661.7 or as a mapping, or FROM_FILE."""

    def parse(self, given: Any, flag: str) -> tuple[str, ...]:
        items = list(given.items()) if isinstance(given, Mapping) else given
        items = items if isinstance(items, list | tuple) else [items]
        if list(items) in ([], [FROM_FILE]):
            return tuple(items)
        try:
            pairs = [each.split("=") if isinstance(each, str) else each for each in items]
            raw, true = zip(*((float(a), float(b)) for a, b in pairs), strict=True)
        except (TypeError, ValueError):
            raw = true = ()
        if min(len(set(raw)), len(set(true))) < 2 or not math.isfinite(sum(raw + true)):
            raise UsageError(
                f"`{flag}` needs two or more different pairs of a raw and a true x, as in "
                f"`{flag} 160=59.5 {flag} 1750=661.7`, or the word {FROM_FILE}."
            )
        return tuple(f"{a!r}={b!r}" for a, b in zip(raw, true, strict=True))


def _known_encoding(name: str) -> str:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, UnicodeError):
        raise UsageError(
            f"unknown `--encoding {quoted(name)}`; use one like utf-8, cp1252 or shift_jis."
        ) from None
    return name


@dataclass(frozen=True)
class ReadOptions(Options):
    """How a file is to be read. None leaves a choice to detection."""

    columns: tuple[str, ...] = option(
        (),
        Several(Text("C")),
        Group.FIRST,
        "The signal: a name, or a number from 1.",
        "--column",
        brief="The signal's column: a name, or a number from 1.",
        keyword="column",
        question="signals",
    )
    all_columns: bool = option(
        False,
        Flag(),
        Group.READING,
        "Denoise every signal column.",
        in_python="denoise on each signal",
        question="signals",
    )
    x_column: str | None = option(
        None,
        Text("C"),
        Group.READING,
        "The x axis's column, or none. Default: detected.",
        question="x",
    )
    sigma_column: str | None = option(
        None,
        Text("C"),
        Group.NOISE,
        "The column of known error bars (one standard deviation).",
        question="noise",
    )
    truth_column: str | None = None
    delimiter: str | None = option(
        None,
        _Delimiter("MARK"),
        Group.READING,
        "comma, semicolon, tab, space, none, or the mark. Default: detected.",
    )
    decimal: str | None = option(
        None, _DecimalMark("MARK"), Group.READING, "point or comma. Default: detected."
    )
    encoding: str | None = option(
        None,
        Text("NAME", _known_encoding),
        Group.READING,
        "Such as cp1252 or shift_jis. Default: detected.",
    )
    skip_rows: int = option(0, Whole(0), Group.READING, "Ignore the first N lines.")
    block: str | None = option(
        None,
        Text("B"),
        Group.READING,
        "Which table, sheet or variable: a number from 1, a name, or all.",
    )
    layout: Layout | None = option(
        None,
        Choice("KIND", Layout),
        Group.READING,
        "columns, rows, or wrapped over many lines. Default: detected.",
    )
    missing: tuple[str, ...] = option(
        (), Several(Text("VALUE")), Group.CLEANING, "A number or word that marks a missing value."
    )
    takes_several: bool = False  # take all columns or blocks that could be meant, without an error
    rate: float | None = option(
        None,
        Number(
            "R", "is impossible; use a number above 0, such as 360", lambda r: 1e-100 < r < 1e100
        ),
        Group.READING,
        "Samples per unit of x, for a signal without an axis.",
        question="x",
    )
    calibrate: tuple[str, ...] = option(
        (),
        _Calibration(Text("RAW=TRUE"), "ArrayLike | Mapping[float, float]"),
        Group.READING,
        "Convert x by the line through two or more such pairs, or say file for the calibration "
        "that a .Spe or .mca file states.",
        python_help="Convert x by the line through two or more pairs of a raw and a true value. "
        'Or "file", for the calibration that a .Spe or .mca file states.',
    )
    x_range: Span | None = option(
        None,
        Range(),
        Group.READING,
        "Use only the rows with x from A to B.",
        "--range",
        keyword="range",
        python_help="Use and return only the samples whose x lies between these two values.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.columns and self.all_columns:
            raise UsageError("`--column` and `--all-columns` contradict each other; drop one.")
