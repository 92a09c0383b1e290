"""Recognise a date and a time that a table spreads over several columns of numbers."""

import re
from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.formats.arrays import column_of
from caravan_cli.readers.table import Column
from caravan_cli.readers.timestamps import SECONDS_PER_DAY

_YEARS = 1600, 2400  # Chosen: the range of plausible years.
# Chosen: the positions of the year, the month and the day in each order that is tried.
_ORDERS = (0, 1, 2), (2, 1, 0), (2, 0, 1)
# For each part of the clock: how its name starts, its largest value, and its seconds.
_CLOCK = ("h", 24, 3600), ("mi|mm|mn", 59, 60), ("s", 60, 1)


@dataclass(frozen=True)
class SplitDate:
    """The columns that hold the parts, and the seconds since 1970 that they make together."""

    parts: list[Column]
    seconds: Floats

    def column(self) -> Column:
        """Return the dates as one column of timestamps."""
        moments = np.rint(self.seconds * 1e6).astype(np.int64).astype("datetime64[us]")
        return column_of(0, moments, "time")


def find_split_date(columns: list[Column]) -> SplitDate | None:
    """Return the first neighbouring columns that make valid dates in order, if there are any."""
    for start in range(min(len(columns) - 3, MIN_SAMPLES)):
        parts = columns[start : start + 3]
        for order in _ORDERS:
            seconds = _midnights(*(parts[place].values for place in order))
            if seconds is not None and _is_ordered(seconds):
                date = _with_clock(SplitDate(parts, seconds), columns[start + 3 : -1])
                return date if np.mean(np.diff(date.seconds) != 0) > 0.5 else None
    return None


def _midnights(year: Floats, month: Floats, day: Floats) -> Floats | None:
    """Return the seconds from 1970 to the start of each day, or None if any date is invalid."""
    if len(year) < MIN_SAMPLES or not len(year) == len(month) == len(day):
        return None
    for values, (low, high) in (year, _YEARS), (month, (1, 12)), (day, (1, 31)):
        if not _is_within(values, low, high) or (values % 1).any():
            return None
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    if (days.astype("datetime64[M]") != months).any():  # such as 31 April
        return None
    return np.asarray(days.astype(np.float64) * SECONDS_PER_DAY)


def _with_clock(date: SplitDate, following: list[Column]) -> SplitDate:
    """Add the hours, minutes and seconds that follow a date.

    A signal of small whole numbers could stand in their place. So a column counts only if it has
    such a name, or if it tells rows apart that had the same time, or keeps the steps as even.
    """
    for column, (name, largest, unit) in zip(following, _CLOCK, strict=False):
        values = column.values
        if len(values) != len(date.seconds) or not _is_within(values, 0, largest):
            break
        seconds = date.seconds + unit * values
        is_named = re.match(f"(?:{name})(?:ours?|h|r|n|nutes?|s|ec|econds?)?$", column.name.lower())
        is_needed = np.mean(np.diff(date.seconds) == 0) > 0.1
        is_as_even = _unevenness(seconds) <= _unevenness(date.seconds)
        if not (_is_ordered(seconds) and (is_named or is_needed or is_as_even)):
            break
        date = SplitDate([*date.parts, column], seconds)
    return date


def _is_within(values: Floats, low: float, high: float) -> bool:
    return bool(low <= values[0] <= high and low <= values.min() and values.max() <= high)


def _is_ordered(seconds: Floats) -> bool:
    """Return whether nearly all steps go one way, which allows for daylight saving time."""
    steps = np.diff(seconds)
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.99)


def _unevenness(seconds: Floats) -> float:
    steps = np.diff(seconds)
    return float(np.abs(steps - np.median(steps)).mean())
