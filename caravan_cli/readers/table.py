"""A block of data as columns, before any of them is given a role."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import quoted
from caravan_cli.readers.ledger import Ledger
from caravan_cli.readers.options import Layout

_MAX_COLUMNS = 100_000


def check_width(columns: int) -> None:
    if columns > _MAX_COLUMNS:
        raise CaravanError(
            f"it has over {_MAX_COLUMNS:,} columns; split it, or say which way the signals "
            "run with --layout."
        )


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1; 0 for one that the file implies, such as the time of a sound
    values: Floats  # NaN where there is no number
    name: str = ""
    unit: str = ""
    texts: list[str] | None = None  # the cells, if they are not mostly numbers
    is_time: bool = False
    fault: str | None = None  # what is wrong with the first cell that is no finite number
    spell: Callable[[int], str] | None = None  # a row's number with all the digits of the file
    imaginary: Floats | None = None
    has_unit_cells: bool = False  # then it may well be a label or a status
    alias: str = ""  # another name that --column accepts
    axis: "Column | None" = None  # where the file itself says what this column's x is

    @property
    def label(self) -> str:
        name = self.name or f"column {self.number}"
        return f"{name} ({self.unit.strip('()[]')})" if self.unit else name

    @property
    def mention(self) -> str:
        return f"column {self.number}" + (f" {quoted(self.name, 28)}" if self.name else "")

    def take(self, rows: Integers) -> "Column":
        spell = self.spell
        return replace(
            self,
            values=self.values[rows],
            texts=self.texts and [self.texts[row] for row in rows],
            spell=spell and (lambda row: spell(rows[row])),
            imaginary=None if self.imaginary is None else self.imaginary[rows],
        )


@dataclass(frozen=True)
class Sound:
    rate: int
    bits: int
    is_float: bool


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: Integers = field(default_factory=lambda: np.zeros(0, np.intp))  # of text, from 1
    layout: Layout = "columns"  # the lines are those of its rows, or else of its signals
    ledger: Ledger | None = None
    nulls: tuple[str, ...] = ()  # what the file says means no reading
    shape: tuple[int, ...] | None = None  # of an array
    details: dict[str, str] = field(default_factory=dict)  # encoding, delimiter and decimal mark
    warnings: list[str] = field(default_factory=list)
    beside: list[Column] = field(default_factory=list)  # other variables that an option names
    sound: Sound | None = None

    def __len__(self) -> int:
        return max(len(column.values) for column in self.columns)

    def take(self, rows: Integers) -> "Table":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows] if len(self.lines) else self.lines,
        )

    def noting(self, *warnings: str) -> "Table":
        return replace(self, warnings=[*self.warnings, *warnings])
