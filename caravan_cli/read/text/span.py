"""Where the data are: from the first long run of rows of the common shape to the last.

The span then grows outwards over rows whose values fit in, so that a damaged row near an end is
reported rather than taken for a preamble or a footer.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from caravan_cli.base.arrays import Floats, Integers, spread
from caravan_cli.read.options import SPACES
from caravan_cli.read.text.cells import (
    SHEET_ERROR,
    Kind,
    any_number,
    is_remark,
    kind_of,
)
from caravan_cli.read.text.dialect import NoNumbersError, Shape
from caravan_cli.read.text.lines import Lines

_REACH = 16  # lines of text across which stray rows are looked for
_DECIMAL = re.compile(r"-?\d+[.,]\d+")


@dataclass(frozen=True)
class Cells:
    """A table by columns, each as text or already as numbers."""

    columns: Sequence[list[str] | Floats]
    lines: Integers  # of each row, from 1


class Judge:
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
        row = self._shape.cells(self._lines[index])
        return row, [kind_of(row[key]) if key < len(row) else "missing" for key in self._shape.keys]

    def is_empty(self, index: int) -> bool:
        line = self._lines[index]
        return is_remark(line) or not line.strip(self._shape.delimiter + " \t")

    def is_row(self, index: int) -> bool:
        _, kinds = self._read(index)
        present = len(kinds) - kinds.count("missing")
        return "text" not in kinds and "number" in kinds and present >= min(2, len(kinds))

    def belongs(self, index: int) -> bool:
        """Whether a line amid the rows is one of them, flawed or not."""
        return not self.is_empty(index) and (self.is_row(index) or self.fits_in(index, False))

    def heads(self, index: int) -> bool:
        """Whether a line of numbers above the rows has another count of them, and is no row."""
        row, kinds = self._read(index)
        usual, key = self._shape.rows[0], self._shape.keys[0]
        own, others = (sum(kind_of(cell) != "missing" for cell in r) for r in (row, usual))
        if own == others or len(row) == len(usual):
            return False
        is_short = len(row) < len(usual) and self._shape.delimiter == SPACES
        if len(kinds) == 1:
            return sum(kind_of(cell) == "number" for cell in row) > 1
        return is_short or (kinds[0] == "number" and not self._in_range(key, row[key]))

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
        if kinds[0] == "text" or not {"number", "time"} & set(kinds):
            # A label, unless it is a spoilt number beside good ones.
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
            if outwards.step < 0 and self.heads(index):
                is_row = fits = False
            if (is_row and fits) if crossed else (is_row or fits):
                edge, crossed = index, 0
                continue
            if is_row or (not crossed and self.hides_a_value(index)):
                strays.append(index)
            crossed += 1
            if crossed > _REACH:
                break
        return edge


@dataclass(frozen=True)
class Span:
    start: int
    stop: int
    strays: tuple[int, ...]  # lines nearby that have a row's shape, but values that do not fit
    judge: Judge


def find_span(lines: Lines, shape: Shape, region: range) -> Span:
    judge = Judge(lines, shape)
    first = judge.anchor(region)
    if first is None:
        raise NoNumbersError
    last = judge.anchor(range(region.stop - 1, first - 1, -1)) or first
    judge.learn_ranges(min(first + _REACH // 4, (first + last) // 2), last)
    while first < last and judge.heads(first):
        first = next(lines.filled(range(first + 1, last + 1)))
    judge.learn_ranges(first, last)
    strays: list[int] = []
    first = judge.grow(first, range(first - 1, region.start - 1, -1), strays)
    last = judge.grow(last, range(last + 1, region.stop), strays)
    return Span(first, last + 1, tuple(i for i in strays if not first <= i <= last), judge)
