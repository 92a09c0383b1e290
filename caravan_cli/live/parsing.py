"""Parse lines in a dialect that has been settled. A bad line gives missing values."""

import json
import math
from dataclasses import dataclass, field, replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.readers.formats.json import cells_of_record
from caravan_cli.readers.missing import without_codes
from caravan_cli.readers.text.cells import bare, is_remark, kind_of, parse_number, split, trimmed


@dataclass(frozen=True)
class Rows:
    """Parsed lines."""

    values: Floats  # rows × the parser's columns
    x: Floats  # NaN for timestamps, and without an x
    x_texts: list[str]
    bad_lines: list[int] = field(default_factory=list)  # among the lines that were parsed, from 0

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(self.values[rows], self.x[rows], self.x_texts[rows])

    def __add__(self, other: "Rows") -> "Rows":
        values, x = np.vstack([self.values, other.values]), np.append(self.x, other.x)
        return Rows(values, x, self.x_texts + other.x_texts)


@dataclass(frozen=True)
class LineParser:
    """A parser for the lines of one input.

    Columns count from 1. In JSON Lines they are the keys, in the order of the first records.
    """

    encoding: str
    delimiter: str | None  # None for JSON Lines
    decimal: str
    x_columns: tuple[int, ...]
    x_is_time: bool
    columns: tuple[int, ...]
    missing: tuple[str, ...]
    headings: frozenset[str] = frozenset()  # which may come again
    keys: tuple[str | int, ...] = ()
    widths: tuple[int, int] = (0, 0)  # the fewest and the most cells of a good line

    def knowing(self, preamble: list[bytes], rows: list[bytes]) -> "LineParser":
        """Return a parser that has learned the headings and the shape of a row."""
        parser = replace(self, headings=frozenset(map(str.strip, self._decoded(preamble))))
        texts = self._decoded(rows)
        if self.delimiter is None:
            keys = tuple(dict.fromkeys(key for text in texts for key in _record(text) or ()))
            parser = replace(parser, keys=keys)
        widths = [len(parser._cells(text)) for text in texts]
        return replace(
            parser, widths=(max(min(widths), *self.columns, *self.x_columns), max(widths))
        )

    def parse(self, lines: list[bytes]) -> Rows:
        """Parse the lines. Comments, blank lines and repeated headings give no row."""
        texts, (fewest, most) = self._decoded(lines), self.widths
        table, numbers, bad = [], [], set[int]()
        for number, text in enumerate(texts):
            if not text[:1].isdigit() and is_remark(text, self.delimiter or ""):
                continue
            if self.headings and text.strip() in self.headings:
                continue
            cells = self._cells(text)
            if len(cells) < fewest or (len(cells) > most and len(trimmed(cells)) > most):
                cells = [""] * fewest
                bad.add(number)
            table.append(cells)
            numbers.append(number)

        def column(place: int) -> Floats:
            values, faults = self._numbers([cells[place - 1] for cells in table])
            bad.update(numbers[row] for row in faults)
            return values

        values = without_codes(np.column_stack([column(k) for k in self.columns]), self.missing)
        x, x_texts = np.full(len(table), np.nan), [""] * len(table)
        if self.x_is_time:
            x_texts = [" ".join(cells[k - 1].strip() for k in self.x_columns) for cells in table]
            x_texts = [text if _is_like_a_time(text) else "" for text in x_texts]
        elif self.x_columns:
            x = column(self.x_columns[0])
            x_texts = [cells[self.x_columns[0] - 1] for cells in table]
        return Rows(values, x, x_texts, sorted(bad))

    def _decoded(self, lines: list[bytes]) -> list[str]:
        text = b"\n".join(lines).decode(self.encoding, "replace").replace("\ufeff", "")
        return text.split("\n") if lines else []

    def _cells(self, text: str) -> list[str]:
        if self.delimiter is not None:
            return split(text, self.delimiter)
        record = _record(text)
        return [] if record is None else [record.get(key, "") for key in self.keys]

    def _numbers(self, cells: list[str]) -> tuple[Floats, list[int]]:
        """Return the cells' values, and the rows whose cell is neither a number nor missing."""
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                values = np.array(list(map(float, cells)), np.float64)
                if not np.isinf(values).any():
                    return values, []
            except ValueError:
                pass
        found = [self._number(cell) for cell in cells]
        faults = [row for row, value in enumerate(found) if value is None]
        return np.array(found, np.float64), faults

    def _number(self, cell: str) -> float | None:
        if cell.strip() in self.missing:
            return math.nan
        value = parse_number(bare(cell.strip()), self.decimal)
        return None if value is None or math.isinf(value) else value


def _record(text: str) -> dict[str | int, str] | None:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return cells_of_record(record) if isinstance(record, dict | list) else None


def _is_like_a_time(text: str) -> bool:
    return text[:1].isdigit() or kind_of(text) == "time"
