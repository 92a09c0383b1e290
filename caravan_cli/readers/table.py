"""The `Table` and `Column` records, which hold a block before its columns have roles."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Notice
from caravan_cli.base.text import quoted
from caravan_cli.options.reading import Layout
from caravan_cli.readers.ledger import Ledger
from caravan_cli.readers.stated import Stated

_MAX_COLUMNS = 100_000  # Chosen: the most columns in a table.


def check_width(columns: int) -> None:
    """Raise an error if a table has too many columns."""
    if columns > _MAX_COLUMNS:
        raise CaravanError(
            f"it has over {_MAX_COLUMNS:,} columns; split it, or say which way the signals "
            "run with `--layout`."
        )


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, as numbers or as text."""

    number: int  # from 1; 0 for one that the file implies, such as the time of a sound
    values: Floats  # NaN where there is no number
    name: str = ""
    unit: str = ""
    texts: list[str] | None = None  # the cells, if they are not mostly numbers
    is_time: bool = False
    fault: str | None = None  # what is wrong with the first cell that is no finite number
    spell: Callable[[int], str] | None = None  # a row's number with all the digits of the file
    imaginary: Floats | None = None
    has_unit_cells: bool = False  # whether its cells carry units, as a label or a status may
    has_unit_column: bool = False  # whether the next column holds the unit of each cell
    decimal: str = ""  # its decimal mark, if that is not the table's
    as_written: Floats | None = None  # the numbers before they were converted to one unit
    zone: str = ""  # the name of the time zone, if the file has one apart from its timestamps
    aliases: tuple[str, ...] = ()  # other names that --column accepts
    title: str = ""  # one of those, for messages and plots, if its name is at most a unit
    stated: Stated = field(default_factory=Stated)
    axis: "Column | None" = None  # where the file itself says what this column's x is

    @property
    def label(self) -> str:
        """The name with its unit, for a plot."""
        if self.title:
            return f"{self.title} ({self.name})" if self.name else self.title
        name = self.name or f"column {self.number}"
        return f"{name} ({self.unit.strip('()[]')})" if self.unit else name

    @property
    def mention(self) -> str:
        """The number and the name, for a message."""
        return f"column {self.number}" + (f" {quoted(self.name, 28)}" if self.name else "")

    def take(self, rows: Integers) -> "Column":
        """Return the column at these rows."""
        spell = self.spell
        return replace(
            self,
            values=self.values[rows],
            as_written=None if self.as_written is None else self.as_written[rows],
            texts=self.texts and [self.texts[row] for row in rows],
            spell=spell and (lambda row: spell(rows[row])),
            imaginary=None if self.imaginary is None else self.imaginary[rows],
        )


@dataclass(frozen=True)
class Sound:
    """The sampling rate and the sample format of a WAV file."""

    rate: int
    bits: int
    is_float: bool


@dataclass(frozen=True)
class Table:
    """The columns of one block, with notes on how they were read."""

    columns: list[Column]
    lines: Integers = field(default_factory=lambda: np.zeros(0, np.intp))  # of text, from 1
    layout: Layout = "columns"  # the lines are those of its rows, or else of its signals
    ledger: Ledger | None = None
    nulls: tuple[str, ...] = ()  # the file's own codes for a missing value
    shape: tuple[int, ...] | None = None  # of an array
    details: dict[str, str] = field(default_factory=dict)  # encoding, delimiter and decimal mark
    notices: list[Notice] = field(default_factory=list)
    beside: list[Column] = field(default_factory=list)  # other variables that an option names
    sound: Sound | None = None

    def __len__(self) -> int:
        return max(len(column.values) for column in self.columns)

    def take(self, rows: Integers) -> "Table":
        """Return the table at these rows."""
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows] if len(self.lines) else self.lines,
        )

    def noting(self, *notices: Notice) -> "Table":
        """Return the table with more warnings."""
        return replace(self, notices=[*self.notices, *notices])
