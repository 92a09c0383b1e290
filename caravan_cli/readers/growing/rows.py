"""Convert the later lines of a growing table to rows. A bad line gives missing values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.text import quoted
from caravan_cli.options.reading import SPACES, ReadOptions
from caravan_cli.readers.growing.head import Head
from caravan_cli.readers.table import Column
from caravan_cli.readers.text.cells import bare, is_remark, kind_of, plain_spelling
from caravan_cli.readers.text.columns import continue_column
from caravan_cli.readers.text.header import labels_of
from caravan_cli.readers.text.units import is_base_unit


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of the columns that are followed."""

    values: Floats  # rows × signals, and then any error bars
    x: Floats  # NaN for timestamps, and without an x
    x_texts: list[str]  # the timestamps, or the digits of x
    have_notes: Mask  # which rows have text where most have none, as a logger's events do

    @classmethod
    def none(cls, width: int) -> "Rows":
        """Return no rows of this many columns."""
        return cls(np.zeros((0, width)), np.zeros(0), [], np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Integers) -> "Rows":
        texts = self.x_texts[rows] if isinstance(rows, slice) else [self.x_texts[k] for k in rows]
        return Rows(self.values[rows], self.x[rows], texts, self.have_notes[rows])

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            np.vstack([self.values, other.values]),
            np.append(self.x, other.x),
            self.x_texts + other.x_texts,
            np.append(self.have_notes, other.have_notes),
        )


@dataclass(frozen=True)
class Batch:
    """What some lines held."""

    rows: Rows
    bad_lines: list[int]  # among the lines that were given, from 0
    used: int  # the lines that were read; a new header follows them if any are left
    warnings: list[str]


class RowReader:
    """Read the lines that follow one header.

    Parameters
    ----------
    head
        The table of the first of those lines.
    first
        The head of the input's first table, whose names and units the output keeps.
    signals, axis
        The numbers of the columns of `first` that hold the values, and those that hold x.
    options
        The reading options.
    """

    def __init__(
        self, head: Head, first: Head, signals: list[int], axis: list[int], options: ReadOptions
    ) -> None:
        self.head, self._options = head, options
        models = {column.number: column for column in first.table.columns}
        self._signals, self._axis = ([models[k] for k in each] for each in (signals, axis))
        self._sources = {
            model: model if head is first else _counterpart(model, first, head)
            for model in (*self._signals, *self._axis)
        }
        columns = head.table.columns
        self._width = max(column.number for column in columns)
        self._needed = max((c.number for c in self._sources.values() if c), default=1)
        self._names = {column.name for column in columns if kind_of(column.name) == "text"}
        self._preamble = frozenset(map(str.strip, head.decoded(head.preamble)))
        self._note_places = [
            c.number - 1
            for c in columns
            if 2 * _filled(c) < len(c.values) and c not in self._sources
        ]
        # Columns that would have been taken for signals, had they held numbers in time.
        self._idle = {} if options.columns else {c.number: c for c in columns if not _filled(c)}
        self._has_new_keys = head.keys is None or bool(options.columns)

    def absent(self) -> Iterator[str]:
        """Yield a warning for each followed column that this header does not have."""
        for model, source in self._sources.items():
            if source is None:
                yield (
                    f"the new header has no {quoted(model.label)}, so that is missing from here "
                    "on; to follow another column, start again."
                )

    def read(self, lines: list[bytes]) -> Batch:
        """Read lines up to any new header. Comments and repeated headings give no row."""
        head, table, numbers, bad = self.head, list[list[str]](), list[int](), set[int]()
        used, width = len(lines), self._width
        for number, text in enumerate(head.decoded(lines)):
            if not text[:1].isdigit():
                if text.strip() in self._preamble and text.strip():
                    continue
                if self._is_header(text):
                    used = number
                    break
                if is_remark(text, head.delimiter or ""):
                    continue
            cells = head.cells(text)
            if len(cells) != width:
                if len(cells) < self._needed or self._is_shifted(cells):
                    bad.add(number)
                cells = (
                    [""] * width if self._is_shifted(cells) else cells + [""] * (width - len(cells))
                )
            table.append(cells)
            numbers.append(number)

        warnings = list(self._late_columns(table))

        def column(model: Column, codes: tuple[str, ...]) -> Floats:
            if (source := self._sources[model]) is None:
                return np.full(len(table), np.nan)
            cells = [row[source.number - 1] for row in table]
            units = [row[source.number] for row in table] if source.has_unit_column else None
            values, is_bad, others = continue_column(
                source, cells, units, model.unit, head.decimal, codes
            )
            bad.update(numbers[row] for row in np.flatnonzero(is_bad))
            if others and not is_base_unit(model.unit):
                warnings.append(
                    f"{model.mention} now has other units than {quoted(model.unit)}, and they are "
                    "converted to that, because rows in it were written already; a run without "
                    "`--follow` drops the prefix instead."
                )
            return values

        missing = self._options.missing + head.table.nulls
        values = np.column_stack(
            [(self._sources[m] or m).stated.scaled(column(m, missing)) for m in self._signals]
        )
        is_numeric = bool(self._axis) and self._axis[0].texts is None
        x = column(self._axis[0], ()) if is_numeric else np.full(len(table), np.nan)
        have_notes = np.zeros(len(table), bool)
        for row in np.flatnonzero(np.isnan(values).all(axis=1)):
            have_notes[row] = any(
                kind_of(table[row][k].strip()) == "text" for k in self._note_places
            )
        rows = Rows(values, x, self._x_texts(table), have_notes)
        return Batch(rows, sorted(bad), used, warnings)

    def _is_header(self, text: str) -> bool:
        """Return whether a line names several columns, one of them as before."""
        if not any(name in text for name in self._names) or self.head.keys is not None:
            return False
        labels = labels_of(text.strip(" "), self.head.delimiter or "")
        are_words = all(kind_of(bare(label)) in ("text", "missing") for label in labels)
        has_width = self.head.delimiter != SPACES or len(labels) <= self._width + 1
        return are_words and has_width and not self._names.isdisjoint(labels)

    def _is_shifted(self, cells: list[str]) -> bool:
        """Return whether a row that has too many or too few cells may have them in wrong places."""
        if self.head.keys is not None:
            return False
        if len(cells) > self._width:
            return kind_of(cells[self._width].strip()) == "number"
        return self.head.delimiter == SPACES and len(cells) < self._needed

    def _x_texts(self, table: list[list[str]]) -> list[str]:
        """Return the timestamps, or the digits of a numeric x, for the output."""
        parts = [source for model in self._axis if (source := self._sources[model])]
        if not parts or parts[0].has_unit_cells or parts[0].has_unit_column:
            return [""] * len(table)
        if len(parts) == 1:
            texts = [row[parts[0].number - 1] for row in table]
        else:
            texts = [" ".join(row[part.number - 1] for part in parts) for row in table]
        if parts[0].texts is None:
            decimal = self.head.decimal
            return texts if decimal == "." else [plain_spelling(text, decimal) for text in texts]
        texts = [text.strip(" \t'") for text in texts]
        return [text if text[:1].isdigit() or kind_of(text) == "time" else "" for text in texts]

    def _late_columns(self, table: list[list[str]]) -> Iterator[str]:
        """Yield a warning for each column that has numbers now, but had none at first."""
        late = [
            self._idle.pop(number).mention
            for number in list(self._idle)
            if any(kind_of(bare(row[number - 1].strip())) == "number" for row in table)
        ]
        if not self._has_new_keys and any(
            kind_of(cell) == "number" for row in table for cell in row[self._width :]
        ):
            self._has_new_keys = True
            late.append("a new key")
        for mention in late:
            yield (
                f"{mention} had no numbers when the signals were chosen, so it is not written; "
                "name all the signals with `--column`, or run again on the finished file."
            )


def _filled(column: Column) -> int:
    """Return how many cells of a column hold a number or text."""
    if column.texts is not None:
        return sum(map(bool, column.texts))
    return int(np.count_nonzero(~np.isnan(column.values)))


def _counterpart(model: Column, first: Head, head: Head) -> Column | None:
    """Return the column of a later table that continues `model`, or None if there is none.

    That is the one with its name, or without names the one in its place among as many columns.
    """
    before, now = first.table.columns, head.table.columns
    if any(column.name for column in before) and any(column.name for column in now):
        before, now = ([c for c in each if c.name == model.name] for each in (before, now))
    return now[before.index(model)] if len(before) == len(now) else None
