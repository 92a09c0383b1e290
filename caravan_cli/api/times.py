"""Convert dates, periods and durations to seconds, for x and the keywords that refer to it."""

import datetime
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.api.keywords import real_array
from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.timestamps import SECOND

_PLACES = ("range", "integrate", "baseline_at", "peak_at", "noise_from")
_LENGTHS = ("baseline_scale", "resolution")
_NUMBERS = ("rate", "hum", "wrap", "min_height", "min_prominence", "sigma")


@dataclass(frozen=True)
class Times:
    """Dates or durations in NumPy's types. Dates that had a zone are in UTC."""

    moments: NDArray[Any]
    is_zoned: bool = False

    @property
    def are_dates(self) -> bool:
        return self.moments.dtype.kind == "M"


@dataclass(frozen=True)
class Timeline:
    """How the x of a signal counts time: in seconds from `start`, which is a date or a duration."""

    start: Any
    is_zoned: bool = False

    @classmethod
    def of_x(cls, x: Any) -> "Timeline | None":
        """Return the timeline of the keyword `x`, or None if that holds plain numbers."""
        if (times := as_times(x, "x")) is None:
            return None
        start = np.fmin.reduce(times.moments, None) if times.are_dates else 0 * SECOND
        return cls(start, times.is_zoned)

    @classmethod
    def of_axis(cls, axis: Axis) -> "Timeline | None":
        """Return the timeline of a file's x, or None if that is not known to count seconds."""
        if axis.moments is not None:
            return cls(axis.start, axis.zone is not None)
        return cls(0 * SECOND) if axis.unit == "s" else None


def as_times(values: Any, name: str) -> Times | None:
    """Convert any dates, periods or durations to NumPy's, or return None if these are none.

    They may come from NumPy, pandas, xarray or the standard library. A period stands for its start,
    and a time of day for the time since midnight. `name` says in an error whose values they are.
    """
    if getattr(getattr(values, "dtype", None), "tz", None):  # much quicker than one by one
        return Times(np.asarray(sys.modules["pandas"].Index(values).tz_convert(None)), True)
    try:
        array = np.asarray(values)
    except ValueError:  # it is ragged
        return None
    if array.dtype.kind in "mM":
        return Times(_in_fixed_unit(array, name))
    if array.dtype.kind != "O":
        return None
    items = [_as_time(item, name) for item in array.ravel()]
    if not (found := [item for item in items if item is not None]):
        return None
    others = (each for each, item in zip(array.ravel(), items, strict=True) if item is None)
    if len({(each.are_dates, each.is_zoned) for each in found}) > 1 or not all(
        map(_is_nat, others)
    ):
        raise CaravanError(
            f"{name} mixes dates, durations, plain numbers or dates with and without a zone; give "
            "all its values in one way."
        )
    nothing = found[0].moments.dtype.type("NaT", "s")
    moments = np.array([nothing if item is None else item.moments[()] for item in items])
    return Times(moments.reshape(array.shape), found[0].is_zoned)


def in_seconds(values: Any, timeline: Timeline | None, name: str) -> Any:
    """Return dates and durations as values of x on a timeline, and anything else as it is.

    Along dates, a duration counts from the earliest.
    """
    if (times := as_times(values, name)) is None:
        return values
    if timeline is None:
        raise CaravanError(
            f"{name} is given as a time, but x holds plain numbers; give it in the units of x, or "
            "give x as dates or durations."
        )
    has_dates = timeline.start.dtype.kind == "M"
    if times.are_dates and not has_dates:
        raise CaravanError(f"{name} is given as a date, but x has no dates; give a duration.")
    if times.are_dates and times.is_zoned != timeline.is_zoned:
        zoned, naive = (name, "x") if times.is_zoned else ("x", name)
        raise CaravanError(
            f"{zoned} has a time zone and {naive} has none, so they cannot be compared; give both "
            "a zone, or neither."
        )
    start = 0 * SECOND if has_dates and not times.are_dates else timeline.start
    return (times.moments - start) / SECOND


def x_in_seconds(x: Any) -> Floats:
    """Convert x to floats. Durations count in seconds, and dates in seconds from the earliest."""
    return real_array(in_seconds(x, Timeline.of_x(x), "x"), "x")


def keywords_in_seconds(given: Mapping[str, Any], timeline: Timeline | None) -> dict[str, Any]:
    """Return the keywords with every date and duration that refers to x converted."""

    def places(values: Any, name: str) -> Any:
        if isinstance(values, Mapping):
            return {key: places(each, name) for key, each in values.items()}
        # The short lists of places and ranges may be ragged, and may mix numbers with dates.
        if isinstance(values, list | tuple) and (name != "noise_from" or len(values) == 2):
            return [places(each, name) for each in values]
        return in_seconds(values, timeline, name)

    for name in _NUMBERS:
        if as_times(given.get(name), name) is not None:
            raise CaravanError(f"{name} cannot be a date or a duration; give a number.")
    converted = {name: places(given[name], name) for name in _PLACES if name in given}
    lengths = timeline and Timeline(0 * SECOND)
    converted |= {
        name: in_seconds(given[name], lengths, name) for name in _LENGTHS if name in given
    }
    return {**given, **converted}


def _as_time(item: Any, name: str) -> Times | None:
    """Convert one object, or return None if it is missing or is no time."""
    if isinstance(item, int | float | str) or _is_nat(item):
        return None
    item = getattr(item, "start_time", item)  # of a period
    if isinstance(item, datetime.time):
        item = datetime.datetime.combine(datetime.date.min, item, None) - datetime.datetime.min
    if hasattr(item, "rule_code"):  # an offset of pandas, of which only some have a fixed length
        try:
            item = np.timedelta64(item.nanos, "ns")
        except ValueError:
            raise _no_fixed_length(name) from None
    is_zoned = getattr(item, "tzinfo", None) is not None
    if hasattr(item, "asm8"):  # pandas' own, which have nanoseconds
        item = item.asm8
    elif isinstance(item, datetime.datetime) and is_zoned:
        item = np.datetime64(item.astimezone(datetime.UTC).replace(tzinfo=None))
    elif isinstance(item, datetime.date):
        item = np.datetime64(item)
    elif isinstance(item, datetime.timedelta):
        item = np.timedelta64(item)
    if not isinstance(item, np.datetime64 | np.timedelta64):
        return None
    return Times(_in_fixed_unit(np.asarray(item), name), is_zoned)


def _is_nat(item: Any) -> bool:
    """Return whether an object marks a missing value."""
    pandas = sys.modules.get("pandas")
    is_nan = isinstance(item, float) and item != item
    return item is None or is_nan or bool(pandas and (item is pandas.NaT or item is pandas.NA))


def _in_fixed_unit(moments: NDArray[Any], name: str) -> NDArray[Any]:
    """Return dates that count months or years in seconds, since those differ in length."""
    if np.datetime_data(moments.dtype)[0] not in ("Y", "M"):
        return moments
    if moments.dtype.kind == "m":
        raise _no_fixed_length(name)
    return moments.astype("datetime64[s]")


def _no_fixed_length(name: str) -> CaravanError:
    return CaravanError(f"{name} has no fixed length, as months and years do not; give it in days.")
