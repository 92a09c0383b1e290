"""The options that say how to read a file."""

import codecs
from dataclasses import dataclass
from typing import Literal

from caravan_cli.base.errors import UsageError
from caravan_cli.options.measuring import Span, check_span

Layout = Literal["columns", "rows", "wrapped"]

ALL_BLOCKS = "all"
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


@dataclass(frozen=True)
class ReadOptions:
    """The reading options of `caravan denoise`. None leaves a choice to detection."""

    columns: tuple[str, ...] = ()
    all_columns: bool = False
    x_column: str | None = None
    sigma_column: str | None = None
    truth_column: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    block: str | None = None
    layout: Layout | None = None
    missing: tuple[str, ...] = ()
    takes_several: bool = False  # take all columns or blocks that could be meant, without an error
    rate: float | None = None  # samples per unit of x, for a signal without an axis
    x_range: Span | None = None  # only the rows with an x in it are used

    def __post_init__(self) -> None:
        if self.columns and self.all_columns:
            raise UsageError("--column and --all-columns contradict each other; drop one.")
        check_rate(self.rate)
        if self.x_range is not None:
            check_span(self.x_range, "--range")
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise UsageError(
                    f"unknown --encoding {self.encoding!r}; "
                    "use one like utf-8, cp1252 or shift_jis."
                ) from None


def check_rate(rate: float | None) -> None:
    """Raise an error unless the sampling rate is None or a positive number."""
    if rate is not None and not 1e-100 < rate < 1e100:
        raise UsageError(f"--rate {rate:g} is impossible; use a number above 0, such as 360.")


def parse_delimiter(text: str | None) -> str | None:
    """Return the character for a value of `--delimiter`."""
    if text is None:
        return None
    delimiter = {**DELIMITER_NAMES, "\\t": "\t"}.get(text.lower(), text)
    if len(delimiter) > 1 or delimiter.isalnum() or delimiter in ('"', "\n", "\r"):
        raise UsageError(
            f"--delimiter takes one character, or one of {', '.join(DELIMITER_NAMES)}."
        )
    return delimiter


def parse_decimal(text: str | None) -> str | None:
    """Return the character for a value of `--decimal`."""
    decimal = None if text is None else _DECIMAL_NAMES.get(text.lower(), text)
    if decimal not in (None, ".", ","):
        raise UsageError("--decimal takes point or comma.")
    return decimal
