"""Find what stands above the samples of a table: names, units, and numbers that are not samples."""

import re
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from caravan_cli.options.reading import SPACES
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.text.cells import (
    COMMENT_MARKS,
    any_number,
    is_remark,
    kind_of,
    split,
    trimmed,
)
from caravan_cli.readers.text.dialect import Shape, runs_down
from caravan_cli.readers.text.keywords import meaning_of, split_setting
from caravan_cli.readers.text.sections import Section
from caravan_cli.readers.text.units import UNIT

_LONGEST_PREAMBLE = 32  # Chosen: the most lines of bare numbers that can precede the samples.
_ROW_OF_NAMES = re.compile(r"(?:trace|channel|ch|signal)?[ _]?(?:name|label)s?:?", re.IGNORECASE)
_LISTED_NAME = re.compile(r"(?i)\W*(?:sig|col|column)[ ._]?(\d{1,4})[\s:=]+([^\t,;]+)")
_SEPARATORS = frozenset("/|\\")  # which stand between names, and are none


@dataclass(frozen=True)
class Header:
    """The names and units of a table's columns, and the indices of the lines that hold them."""

    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    higher: list[list[str]] = field(default_factory=list)  # other rows of labels, nearest first
    listed: dict[int, str] = field(default_factory=dict)  # by lines such as "Column 2: force"

    def aliases(self, place: int) -> tuple[str, ...]:
        """Return the other labels above a column."""
        spans = (row[min(place, len(row) - 1)] for row in self.higher)
        labels = dict.fromkeys([self.listed.get(place + 1, ""), *spans])
        return tuple(label for label in labels if kind_of(label) == "text")

    def title(self, place: int) -> str:
        """Return the label that says what a column is, if its own name is at most a unit."""
        if not (name := "".join(self.names[place : place + 1])):
            return self.listed.get(place + 1, "")
        return "".join(self.aliases(place)[:1]) if _is_unit(name) else ""


def find_header(section: Section) -> Header:
    """Return the names and units of a table's columns, and the other labels above them."""
    shape = section.shape
    rows = {k: _labels(section.lines[k].strip(" "), shape) for k in reversed(section.above)}
    header = _nearest_labels(section)
    if shape.keys[0] and shape.labels[:1] != (0,):
        # The rows leave the first cell blank, and the lines above say there what they hold.
        if not header.names or meaning_of(header.names[0]) or _are_values(header.names[1:]):
            named = (k for k, row in rows.items() if row and _ROW_OF_NAMES.fullmatch(row[0]))
            header = next((Header(rows[k], [], [k]) for k in named), header)
        rows = {k: ["", *row[1:]] for k, row in rows.items()}
    # A row of labels reaches at least as far as the x of the last signal.
    is_wide, least = shape.width > 1 and shape.delimiter != SPACES, max(shape.keys[-1], 2)
    higher = [
        _spanning(row)
        for index, row in rows.items()
        if is_wide and len(row) >= least and index not in header.lines
    ]
    entries = (_LISTED_NAME.fullmatch(section.lines[k][:200].strip()) for k in section.above)
    listed = {int(entry[1]): entry[2] for entry in entries if entry}
    return replace(header, higher=higher, listed=listed)


def _spanning(row: list[str]) -> list[str]:
    """Return a row in which each label also fills the blank cells to its right."""
    label = ""
    return [label := cell or label for cell in row]


def _is_setting(line: str, row: list[str], shape: Shape) -> bool:
    """Return whether a line is a name with its values, which do not head the columns."""
    if is_remark(line):
        return False
    if shape.width == 1:
        name, _, value = split_setting(line)
        return bool(meaning_of(name) and re.match(r"\W*\d", value))
    return len(trimmed(row)) > shape.width and _are_values(row[1:]) and not _are_values(row[:1])


def _are_values(labels: list[str]) -> bool:
    return all(kind_of(label) != "text" for label in labels)


def _nearest_labels(section: Section) -> Header:
    """Return the one or two rows of labels just above the data."""
    found: dict[int, list[str]] = {}
    for index in section.above[:-MIN_SAMPLES:-1]:
        line = section.lines[index].strip(" ")
        if not re.search(r"[^\W_]|%", line):  # blank, or a rule
            continue
        row = _labels(line, section.shape)
        if _is_setting(line, row, section.shape):
            break
        labels = [row[key] if key < len(row) else "" for key in section.shape.keys]
        are_units = any(labels) and all(map(_is_unit, filter(None, labels)))
        if are_units and section.shape.delimiter == SPACES and not labels[-1]:
            continue  # spaces do not show which columns these few units belong to
        if are_units or (labels[-1] and labels.count("") <= 1):
            found[index] = row
            if len(found) == 2 or not any(map(_is_unit, labels)):
                break
        elif found and len(row) > 1 and not row[0] and 2 * labels.count("") > len(labels):
            continue  # remarks on a few columns, between the names and the units
        elif found or not (labels[-1] or is_remark(line)):
            break
    rows = list(found.values())
    return Header(rows[-1], rows[0] if len(rows) == 2 else [], list(found)) if rows else Header()


def _labels(line: str, shape: Shape) -> list[str]:
    """Split a line into one label for each column, or return none if it is not a heading."""
    width, line = shape.width, _uncommented(line, shape.delimiter)
    if not line:
        return []
    if re.fullmatch(r"[-+\d\s.,;]+", line) and len(shape.keys) < MIN_SAMPLES:  # a count or a range
        return []
    row = split(line, shape.delimiter)
    if shape.delimiter == SPACES and len(row) > width:  # names with spaces in them
        row = re.split(r"\s{2,}|\t", line.strip())
        row = row if len(row) == width else []
    if shape.delimiter == SPACES and not _SEPARATORS.isdisjoint(row[1:-1]):
        row = [cell for cell in row if cell not in _SEPARATORS]
        row = row if len(row) == width else []
    if len(row) == width - 1 == shape.keys[-1] and width > 2 and line[:1] == line[-1:] == '"':
        row = ["", *row]  # R names every column but that of its row numbers
    return [cell.strip().strip("'") for cell in row]


def labels_of(line: str, delimiter: str) -> list[str]:
    """Split a line that may be a heading into its labels, whatever their number."""
    return [cell.strip().strip("'") for cell in split(_uncommented(line, delimiter), delimiter)]


def _uncommented(line: str, delimiter: str) -> str:
    """Return a heading without the mark of a comment, or nothing if the comment is a setting."""
    first_cell = "".join(line.split(delimiter or None)[:1])
    # A # that is a cell of its own heads a counter.
    if line.startswith(COMMENT_MARKS) and (len(first_cell) > 1 or not delimiter.strip(" ")):
        return "" if re.search("[=:]", line) else line.lstrip("#%/! ")
    return line


def _is_unit(label: str) -> bool:
    return bool(re.fullmatch(r"[(\[].*[)\]]", label) or (label != "C" and UNIT.fullmatch(label)))


def names_of_numbers(section: Section) -> list[str]:
    """Return the first row if its numbers are column names, such as pandas' `0,1,2`."""
    shape, rows = section.shape, section.rows
    row = [cell.strip() for cell in split(section.lines[section.start], shape.delimiter)]
    others = replace(section, rows=rows[1:]).sample if len(rows) > 1 else []
    if len(shape.keys) > 1 and not row[0] and shape.keys[0] == 0 and runs_down(others, 0):
        return row * all(row[1 : shape.keys[-1] + 1])
    is_indexed = len(row) > 1 and not row[0]
    if row[is_indexed:] != [str(number) for number in range(len(row) - is_indexed)]:
        return []
    # pandas would have written a sample of 0 as 0.0.
    are_floats = not any(other[-1].lstrip("-").isdigit() for other in others)
    shows_zeros = any(other[0].endswith(".0") for other in others)
    is_sample = not shows_zeros and section.turn(rows[:1], rows[1:]) == "next"
    return row * (is_indexed or (are_floats and not is_sample))


def numbers_above(section: Section) -> int:
    """Return how many of the first rows are a preamble, judged by how they are written.

    Either one is a whole number, unlike the samples, and counts the rows below. Or they have zeros
    in decimal places that no sample has.
    """
    if len(section.rows) < 2 * MIN_SAMPLES:
        return 0
    texts = section.lines.texts(section.rows[:_LONGEST_PREAMBLE])
    first = list(map(section.shape.cells, texts))

    @cache
    def decimals_below() -> list[int]:
        return list(map(_decimals, replace(section, rows=section.rows[MIN_SAMPLES:]).sample))

    for place, row in enumerate(first[:MIN_SAMPLES]):
        size = len(section.rows) - int(row[0]) if re.fullmatch(r" *\d{1,9}", row[0]) else 0
        if place < size <= min(_LONGEST_PREAMBLE, len(section.rows) // 2) and not _decimals(row):
            is_next = section.turn(section.rows[:size], section.rows[size:]) == "next"
            if not is_next and np.mean(np.array(decimals_below()) > 0) > 0.9:
                return size

    def is_padded(row: list[str]) -> bool:
        if not all(cell.strip().endswith("00") for cell in row):
            return False
        return _decimals(row) >= 2 + max(*decimals_below(), *map(_decimals, first[MIN_SAMPLES:]))

    return next((place for place, row in enumerate(first[:MIN_SAMPLES]) if not is_padded(row)), 0)


def _decimals(row: list[str]) -> int:
    """Return the most decimal places that any number in a row has."""
    numbers = (cell for cell in row if any_number(cell) is not None)
    return max((len(m[1]) for c in numbers if (m := re.search(r"[.,](\d*)", c))), default=0)
