"""Split a line into cells, and parse a cell as a number, a timestamp or text."""

import csv
import math
import re
import unicodedata
from typing import Literal

from caravan_cli.options.reading import NO_DELIMITER, SPACES
from caravan_cli.readers.text.units import UNIT
from caravan_cli.readers.timestamps import COMPACT, ZONE

Kind = Literal["number", "time", "missing", "text"]

MISSING = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "#na", "null", "none", "#nv"}
    | {"-", "--", "---", "----", "–", "—"}
)
COMMENT_MARKS = ("#", "%", "//", "!")

SHEET_ERROR = re.compile(r"#(N/?[AV]\b|[A-Z/0]+[!?])")

_SPELLINGS = str.maketrans("−–’", "--'")
_NUMBER = {
    decimal: re.compile(
        rf"([+-]?)(\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})"
        rf"(?:[{decimal}](\d*))?(?:[eEdD]([+-]?\d+))?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}$)")  # Fortran drops the E from 1.0E-100
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞|1\.#inf\d*)", re.IGNORECASE)
_CLOCK = (
    r"\d{1,3}:\d\d(?::\d\d)?(?:[.,:]\d+)?(?: ?[ap]\.?m\.?)?(?: ?(?:z|utc|gmt)?(?:[+-]\d\d:?\d*)?)?"
)
_DATE = (
    r"(?:\d{1,4}([-/.])(?:\d\d?|[a-z]{3,9})\1\d{1,4}|\d{4}-\d\d"
    r"|\d\d? [a-z]{3,9}\.? \d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
)
_TIME = re.compile(
    rf"{_DATE}(?:(?:[t_]|,? +){_CLOCK}(?:{ZONE.pattern})?)?|(?:\d+ days?,? )?{_CLOCK}|[ap]m"
    rf"|{COMPACT.pattern}",
    re.IGNORECASE,
)
_PART = r"(?:[\d.,]{1,40}(?:[eE][+-]?\d{1,3})?|(?i:nan))"
_COMPLEX = re.compile(rf"\(? *([+-]?{_PART}) *(?:\+ *(?=-))?([+-]) *({_PART}) *[ij] *\)?")
_IMAGINARY = re.compile(rf"([+-]?{_PART})j")  # as Python writes one whose real part is 0
_QUANTITY = re.compile(rf"([+−-]?{_PART}) ?({UNIT.pattern})[,;]?")
# As accounts write negative numbers. Whole numbers in this form are more often labels.
_ACCOUNTING = re.compile(r"\((\d[\d.,]*[.,]\d+)\)|(\d[\d.,]*[.,]\d+)-")
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')


def split(line: str, delimiter: str) -> list[str]:
    """Split a line at a delimiter, respecting quotes."""
    if delimiter == NO_DELIMITER:
        return [line.strip().rstrip(";,").strip('"')]
    if delimiter == SPACES:
        return [inside or bare for inside, bare in _WORD.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a quoted cell too long to be a number
            return [line]
    return line.split(delimiter)


def trimmed(row: list[str]) -> list[str]:
    """Return a row without the blank cells at its end."""
    stop = len(row)
    while stop and not row[stop - 1].strip():
        stop -= 1
    return row[:stop]


def is_remark(line: str, delimiter: str = NO_DELIMITER) -> bool:
    """Return whether the line is blank or a comment. A spreadsheet's #N/A or #DIV/0! is neither."""
    text = line.strip()
    if not text:  # bare tabs are a row of blank cells
        return delimiter != "\t" or "\t" not in line
    return text.startswith(COMMENT_MARKS) and not SHEET_ERROR.match(text)


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the cell's value, NaN if it is marked as missing, or None if it is text."""
    if cell.strip().lower() in MISSING:
        return math.nan
    text = plain_spelling(cell, decimal)
    return float(text) if text else None


def plain_spelling(cell: str, decimal: str) -> str:
    """Return the cell's number in Python's notation with all its digits, or an empty string."""
    text = cell.strip()
    if len(text) > 400:
        return ""
    text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS).strip("'")
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if decimal in text:
        text = _BARE_EXPONENT.sub("e", text)
    match = _NUMBER[decimal].fullmatch(text)
    if not match or not (match[2] or match[3]):
        return "inf" if _INFINITE.fullmatch(text) else ""
    whole = match[2] if match[2].isdigit() else re.sub(r"\D", "", match[2])
    fraction, exponent = f".{match[3]}" if match[3] else "", f"e{match[4]}" if match[4] else ""
    return f"{match[1]}{whole}{fraction}{exponent}"


def any_number(cell: str) -> float | None:
    """Parse a cell like `parse_number`, but accept either decimal mark."""
    try:
        if "_" not in cell:
            return float(cell)
    except ValueError:
        pass
    value = parse_number(cell, ",")
    return parse_number(cell, ".") if value is None else value


def kind_of(cell: str) -> Kind:
    """Return whether a cell is a number, a time, missing or text."""
    if not cell:
        return "missing"
    value = any_number(cell)
    if value is None:
        return "time" if len(cell) < 64 and _TIME.fullmatch(cell.strip(" \t'")) else "text"
    return "missing" if math.isnan(value) else "number"


def complex_parts(cell: str) -> tuple[str, str] | None:
    """Return the real and imaginary parts of a complex number as text, or None."""
    if match := _COMPLEX.fullmatch(cell.strip()):
        return match[1], match[2] + match[3]
    return ("0", match[1]) if (match := _IMAGINARY.fullmatch(cell.strip())) else None


def quantity_parts(cell: str) -> tuple[str, str] | None:
    """Return the number and the unit of a cell such as "4.9 mV", or None."""
    match = _QUANTITY.fullmatch(cell.strip())
    return (match[1], match[2]) if match else None


def bare(cell: str) -> str:
    """Return the cell without its unit or its imaginary part."""
    if not cell or cell[-1].isdigit():
        return cell
    return (complex_parts(cell) or quantity_parts(cell) or (cell,))[0]
