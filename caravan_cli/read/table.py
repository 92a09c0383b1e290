"""A file's data block as columns, before any of them is given a role."""

from collections.abc import Callable
from dataclasses import dataclass, field

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import quoted

_MAX_COLUMNS = 100_000


def check_width(columns: int) -> None:
    if columns > _MAX_COLUMNS:
        raise CaravanError(
            f"it has over {_MAX_COLUMNS:,} columns; samples must run down, so transpose it."
        )


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    values: Floats  # NaN where there is no number
    name: str = ""
    unit: str = ""
    texts: list[str] | None = None  # the cells, if they are not mostly numbers
    is_time: bool = False
    fault: str | None = None  # what is wrong with the first cell that is no finite number
    spell: Callable[[int], str] | None = None  # a row's number with all the digits of the file

    @property
    def label(self) -> str:
        name = self.name or f"column {self.number}"
        return f"{name} ({self.unit.strip('()[]')})" if self.unit else name

    @property
    def mention(self) -> str:
        return f"column {self.number}" + (f" {quoted(self.name, 28)}" if self.name else "")


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: Integers | None = None  # each row's line in a text file, from 1
    skipped: int = 0  # lines before and after the block
    left_out: int = 0  # blank lines and comments within it
    shape: tuple[int, ...] | None = None  # of an NPY array
    details: dict[str, str] = field(default_factory=dict)  # encoding, delimiter and decimal mark
    warnings: list[str] = field(default_factory=list)
