"""Where the data are: from the first long run of rows of the common shape to the last.

The block then grows outwards over rows whose values fit in, so that a damaged row near an end is
reported rather than taken for a preamble or a footer.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.read.options import SPACES
from caravan_cli.read.text.cells import (
    COMMENT_MARKS,
    SHEET_ERROR,
    Kind,
    any_number,
    is_remark,
    kind_of,
    split,
)
from caravan_cli.read.text.dialect import NO_NUMBERS, Shape, spread
from caravan_cli.read.text.lines import Lines

_REACH = 16  # lines of text across which stray rows are looked for
_DECIMAL = re.compile(r"-?\d+[.,]\d+")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnµμumckMG]?(s|V|A|m|Hz|W|Pa|g|eV|K|N|T|bar)|°.?|%.?|a\.?u\.?|1/cm|cm\^?-1"
    r"|(?i:volts?|sec(onds?)?|min|counts?|ppm|deg.*|dB\w*)"
)


@dataclass(frozen=True)
class Block:
    start: int
    stop: int
    names: list[str]
    units: list[str]
    strays: list[int]  # lines nearby that have a row's shape, but values that do not fit


@dataclass(frozen=True)
class Cells:
    """The block by columns, each as text or already as numbers."""

    columns: Sequence[list[str] | Floats]
    lines: Integers  # of each row, from 1


class _Judge:
    def __init__(self, lines: Lines, shape: Shape) -> None:
        self._lines, self._shape = lines, shape
        self._ranges: dict[int, tuple[float, float]] = {}

    def learn_ranges(self, first: int, last: int) -> None:
        """What values fit in, from rows that surely are data."""
        rows = [self._read(index) for index in {first, last, *spread(first, last + 1, 32)}]
        for place, key in enumerate(self._shape.keys):
            numbers = [any_number(row[key]) for row, kinds in rows if kinds[place] == "number"]
            if finite := [value for value in numbers if value is not None and math.isfinite(value)]:
                margin = (max(finite) - min(finite)) / 2
                self._ranges[key] = min(finite) - margin, max(finite) + margin

    def _read(self, index: int) -> tuple[list[str], list[Kind]]:
        row = split(self._lines[index], self._shape.delimiter)
        return row, [kind_of(row[key]) if key < len(row) else "missing" for key in self._shape.keys]

    def is_empty(self, index: int) -> bool:
        line = self._lines[index]
        return is_remark(line) or not line.strip(self._shape.delimiter + " \t")

    def is_row(self, index: int) -> bool:
        _, kinds = self._read(index)
        present = len(kinds) - kinds.count("missing")
        return "text" not in kinds and "number" in kinds and present >= min(2, len(kinds))

    def _in_range(self, key: int, cell: str) -> bool:
        low, high = self._ranges.get(key, (math.inf, math.inf))
        return low <= (any_number(cell) or 0.0) <= high

    def fits_in(self, index: int, at_start: bool) -> bool:
        """Whether the line is a row with a gap or a flaw, going by the values that it has."""
        row, kinds = self._read(index)
        if at_start and len(row) < len(kinds):
            return False
        if all(kind == "missing" for kind in kinds):  # a dash alone is a rule or a unit
            return all(
                kind_of(cell) == "missing" and not cell.strip().endswith("-") for cell in row
            )
        if kinds[0] == "text" or not {"number", "time"} & set(
            kinds
        ):  # a label, unless it is a spoilt number beside good ones
            first = row[self._shape.keys[kinds.index("text")]].strip()
            if not (SHEET_ERROR.match(first) or ("number" in kinds and _DECIMAL.search(first))):
                return False
        return all(
            self._in_range(key, row[key])
            if kind == "number"
            else kind != "time" or key not in self._ranges
            for key, kind in zip(self._shape.keys, kinds, strict=True)
        )

    def hides_a_value(self, index: int) -> bool:
        """Whether text next to a lone column holds a number like those in the column."""
        found = _DECIMAL.search(self._lines[index])
        return len(self._shape.keys) == 1 and bool(
            found and self._in_range(self._shape.keys[0], found[0])
        )

    def anchor(self, indices: range) -> int | None:
        """Where the first long run of rows begins, or failing that the longest."""
        enough = min(max(len(indices) // 20, 8), 64)
        best, longest, first, length = None, 0, 0, 0
        for index in self._lines.filled(indices):
            if self.is_empty(index):
                continue
            first, length = first if length else index, length + 1 if self.is_row(index) else 0
            if length > longest:
                best, longest = first, length
                if longest == enough:
                    break
        return best

    def grow(self, edge: int, outwards: range, strays: list[int]) -> int:
        crossed = 0
        for index in self._lines.filled(outwards):
            if self.is_empty(index):
                continue
            is_row, fits = self.is_row(index), self.fits_in(index, outwards.step < 0)
            if (is_row and fits) if crossed else (is_row or fits):
                edge, crossed = index, 0
                continue
            if is_row or (not crossed and self.hides_a_value(index)):
                strays.append(index)
            crossed += 1
            if crossed > _REACH:
                break
        return edge


def find_block(lines: Lines, shape: Shape, top: int) -> Block:
    judge = _Judge(lines, shape)
    first = judge.anchor(range(top, len(lines)))
    if first is None:
        raise CaravanError(NO_NUMBERS)
    last = judge.anchor(range(len(lines) - 1, first - 1, -1)) or first
    judge.learn_ranges(first, last)
    strays: list[int] = []
    first = judge.grow(first, range(first - 1, top - 1, -1), strays)
    last = judge.grow(last, range(last + 1, len(lines)), strays)
    if _is_numbered_header(split(lines[first], shape.delimiter), shape):
        first += 1
    names, units = _header(lines, shape, top, first)
    return Block(
        first, last + 1, names, units, [line for line in strays if not first <= line <= last]
    )


def _is_numbered_header(row: list[str], shape: Shape) -> bool:
    """pandas heads unnamed columns 0, 1, 2 … and leaves its index's name blank."""
    indexed = len(row) > 1 and not row[0]
    names = row[indexed:]
    if names != [str(number) for number in range(len(names))]:
        return False
    return indexed or all(
        not other[-1].lstrip("-").isdigit() for other in shape.rows if other != row
    )


def _header(lines: Lines, shape: Shape, top: int, first: int) -> tuple[list[str], list[str]]:
    """The names and the units: the one or two rows of labels just above the data."""
    found: list[list[str]] = []
    for index in range(first - 1, max(first - 8, top - 1), -1):
        line = lines[index].strip(" ")
        if not re.search(r"[^\W_]|%", line):  # blank, or a rule
            continue
        row = _labels(line, shape)
        labels = [row[key] if key < len(row) else "" for key in shape.keys]
        if labels[-1] and labels.count("") <= 1:
            found.append(row)
            if len(found) == 2 or not any(map(_UNIT.fullmatch, labels)):
                break
        elif found or not (labels[-1] or is_remark(line)):
            break
    return (found[-1], found[0] if len(found) == 2 else []) if found else ([], [])


def _labels(line: str, shape: Shape) -> list[str]:
    width, first_cell = len(shape.rows[0]), line.split(shape.delimiter or None)[0]
    # A # that is a cell of its own heads a counter.
    if line.startswith(COMMENT_MARKS) and (len(first_cell) > 1 or not shape.delimiter.strip(" ")):
        if re.search("[=:]", line):  # a setting
            return []
        line = line.lstrip("#%/! ")
    row = split(line, shape.delimiter)
    if shape.delimiter == SPACES and len(row) > width:  # names with spaces in them
        row = re.split(r"\s{2,}|\t", line.strip())
        row = row if len(row) == width else []
    if len(row) == width - 1 == shape.keys[-1] and width > 2 and line[:1] == line[-1:] == '"':
        row = ["", *row]  # R names every column but that of its row numbers
    return [cell.strip().strip("'") for cell in row]
