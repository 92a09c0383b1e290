"""The `Axis` record, which holds the x of a signal as numbers and as the file wrote it."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.arrays import Digits, Floats, Integers, Mask, spread_indices
from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.stated import Spacing
from caravan_cli.readers.table import Column
from caravan_cli.readers.timestamps import SECOND, seconds_of, to_moments, zone_of

_SAMPLED_ROWS = 100  # Chosen: the rows that are tested for having more digits than a double holds.


def _is_rounded(text: str) -> bool:
    """Return whether a number has more significant digits than a double can keep."""
    if len(text) < 16:
        return False
    exact, double = Decimal(text), float(text)
    if exact == Decimal(repr(double)):
        return False
    is_whole = text.lstrip("+-").isdigit()
    return is_whole or exact != Decimal(f"{double:.{len(exact.as_tuple().digits) - 1}e}")


@dataclass(frozen=True)
class Axis:
    """The x of a signal."""

    label: str
    values: Floats  # for timestamps, seconds
    texts: list[str] | None = None  # timestamps as the file has them
    digits: Digits | None = None  # an x too fine for a double, as the file has it
    is_count: bool = False  # whether x only counts the rows, because the file has none
    moments: NDArray[Any] | None = None  # timestamps in NumPy's types, with all their digits
    origin: Any = None  # the earliest of those, if its row was left out
    zone_name: str = ""  # if the file states one apart from its timestamps
    unit: str = ""  # as the file states it
    columns: tuple[int, ...] = ()  # the columns of the table that it was read from
    spacing: Spacing | None = None  # which turned a count of the samples into this x

    @classmethod
    def counting(cls, n: int, rate: float | None = None, start: int = 0) -> "Axis":
        """Return an axis that counts `n` samples from `start`, divided by any sampling rate."""
        counts = np.arange(start, start + n, dtype=np.float64)
        return cls("sample", counts, is_count=True) if rate is None else cls("x", counts / rate)

    def spaced(self, spacing: Spacing) -> "Axis":
        """Return the x that a file's settings give to the sample numbers of this axis."""
        name = "time" if spacing.unit == "s" else "x"
        label = f"{name} ({spacing.unit})" if spacing.unit else name
        x = spacing.at(self.values)
        return Axis(label, x, unit=spacing.unit, columns=self.columns, spacing=spacing)

    @classmethod
    def of(cls, parts: list[Column]) -> "Axis":
        """Return the axis in one column, or in a date and a time of day that stand side by side."""
        if parts[0].fault:
            raise CaravanError(parts[0].fault)
        if parts[0].texts is None:
            unit = parts[0].unit.strip("()[]")
            return replace(cls._of_numbers(parts[0]), unit=unit, columns=(parts[0].number,))
        texts = parts[0].texts
        for part in parts[1:]:
            texts = list(map(" ".join, zip(texts, part.texts or [], strict=True)))
        texts = [text.strip(" \t'") for text in texts]
        label = " ".join(part.name for part in parts).strip() or "time"
        axis = cls(label, parts[0].values, texts, columns=tuple(part.number for part in parts))
        if not parts[0].is_time:
            return axis
        moments = to_moments(texts)
        return replace(axis, values=seconds_of(moments), moments=moments, zone_name=parts[0].zone)

    @classmethod
    def _of_numbers(cls, column: Column) -> "Axis":
        """Return a numeric axis. If a double would round its values, their digits are kept too."""
        # A title above an x names its signal.
        label = replace(column, title="").label if column.name else "x"
        values, spell = column.values, column.spell
        rows = spread_indices(0, len(values), _SAMPLED_ROWS)
        if spell is None or not any(_is_rounded(spell(row)) for row in [*rows, -1]):
            return cls(label, values)
        texts = [spell(row) for row in range(len(values))]
        low, high = np.nanmin(values), np.nanmax(values)
        if abs(np.spacing(high)) * len(values) > 1e-3 * (high - low):  # the steps would be blurred
            start = Decimal(next(filter(None, texts)))
            values = np.array([float(Decimal(text) - start) if text else np.nan for text in texts])
            label = f"{label} − {start}"
        return cls(label, values, digits=np.array(texts, np.bytes_))

    @property
    def name(self) -> str:
        """The label without the unit."""
        return self.label.replace(f" ({self.unit})", "") if self.unit else self.label

    @property
    def given(self) -> Floats | None:
        """The x to use for fitting and measuring, or None.

        Timestamps count seconds from the earliest.
        """
        if self.is_count:
            return None
        return self.values if self.moments is None else (self.moments - self.start) / SECOND

    @property
    def start(self) -> Any:
        """The earliest timestamp, or None if x has none."""
        if self.moments is None or self.origin is not None:
            return self.origin
        return np.fmin.reduce(self.moments)

    @property
    def is_date(self) -> bool:
        """Whether the timestamps include a date, and are not just times of day."""
        return self.moments is not None and self.moments.dtype.kind == "M"

    @property
    def zone(self) -> str | tzinfo | None:
        """The time zone of the dates, or None."""
        return self.zone_name or (zone_of(self.texts or []) if self.is_date else None)

    @property
    def cells(self) -> Floats | Digits | list[str]:
        """The values to write in the output's column x."""
        if self.digits is not None:
            return self.digits
        return self.values if self.texts is None else self.texts

    def take(self, rows: Integers) -> "Axis":
        """Return the axis at these rows."""
        texts = None if self.texts is None else [self.texts[row] for row in rows]
        digits = None if self.digits is None else self.digits[rows]
        moments = None if self.moments is None else self.moments[rows]
        return replace(self, values=self.values[rows], texts=texts, digits=digits, moments=moments)

    def between_ticks(self, blank: Mask, have_notes: Mask) -> Mask:
        """Return which of the rows without a value are not samples at all.

        These are empty rows at the ends of the table, and a logger's events between its regular
        times. `have_notes` marks the rows that could be such events.
        """
        x = self.values if (given := self.given) is None else given
        is_void = blank & np.isnan(x)
        dropped = np.ones(len(x), bool)
        dropped[is_void.argmin() : len(x) - is_void[::-1].argmin()] = False
        rows = np.flatnonzero((is_void | have_notes) & ~dropped)
        read = np.flatnonzero(~blank & ~np.isnan(x)) if len(rows) else rows
        if len(read) < 3:
            return dropped
        steps = np.diff(x[read])
        step = float(np.sort(steps)[len(steps) // 2])
        every_row = np.diff(x[~np.isnan(x)])
        if 0 < np.abs(every_row).max() < 1.2 * np.abs(every_row).min():  # all rows are on ticks
            step = float(np.median(every_row))
        jitter = np.quantile(np.abs(steps / step - np.rint(steps / step)), 0.9) if step else 1.0
        if jitter > 0.1:  # no regular ticks to go by
            return dropped
        following = np.searchsorted(read, rows)
        before = read[np.maximum(following - 1, 0)]
        after = read[np.minimum(following, len(read) - 1)]
        ticks = (x[rows] - x[before]) / step
        off_tick = np.abs(ticks - np.rint(ticks)) > 1e-3 + 4 * jitter
        repeated = (
            (x[rows] == x[after]) | (x[rows] == x[before]) | ((x[rows] == x[rows - 1]) & (rows > 0))
        )
        # Where the neighbours leave room for just these rows, they are samples whatever their x.
        room = np.abs(np.rint((x[after] - x[before]) / step))
        dropped[rows] = (off_tick | repeated | np.isnan(ticks)) & (
            (room != after - before) | (after == before)
        )
        return dropped
