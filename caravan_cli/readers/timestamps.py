"""Parse timestamps, for fitting and plotting. The output keeps the file's own text."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.arrays import Floats

SECOND = np.timedelta64(1, "s")
SECONDS_PER_DAY = 86_400.0  # Derived: 24 hours of 3,600 seconds.
_DURATION = re.compile(
    r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.IGNORECASE
)
_DATE = re.compile(r"(\d{1,4})([-/.])\d\d?\2(\d{1,4})(.*)")
# Hours ahead of UTC. An abbreviation with several meanings still gives the right intervals.
_OFFSETS = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3,
    "SAST": 2, "MSK": 3, "IST": 5.5, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9,
    "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3,
    "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "UTC": 0, "GMT": 0,
}  # fmt: skip
ZONE = re.compile(rf" (?:{'|'.join(_OFFSETS)})")
# What follows the clock of a timestamp with a zone: a name, an offset from UTC, or both.
_ZONE_SUFFIX = re.compile(
    rf"(?<=[\dm.]) ?(?=[^ ])(z|{'|'.join(_OFFSETS)})?(?:([+-])(\d\d):?(\d\d)?)?$", re.IGNORECASE
)
_LONGEST_SUFFIX = 12  # Derived: the characters of " AKDT+01:00", and one before them.
# ISO 8601's basic format, such as 20310314T090500, and its variants in file names.
COMPACT = re.compile(
    r"(?P<year>(?:19|2\d)\d\d)[-_]?(?P<month>[01]\d)[-_]?(?P<day>[0-3]\d)[tT_-]"
    r"(?P<hour>[0-2]\d)[-_]?(?P<minute>[0-5]\d)[-_]?(?P<second>[0-6]\d(?:\.\d+)?[zZ]?)"
)
_EXTENDED = r"\g<year>-\g<month>-\g<day>T\g<hour>:\g<minute>:\g<second>"


def to_moments(texts: list[str]) -> NDArray[Any]:
    """Return timestamps as NumPy's dates or durations, with NaT for any other text.

    Dates with a zone are converted to UTC. If the day and the month could be in either order, the
    one that gives steadier steps is taken.
    """
    middle = _middle(texts)
    if _DURATION.fullmatch(middle):
        return np.rint(_clock_seconds(texts) * 1e9).astype("timedelta64[ns]")
    if COMPACT.fullmatch(middle):
        return to_moments([COMPACT.sub(_EXTENDED, text) for text in texts])
    if _without_zone(middle)[1] is not None:
        clocks, minutes = zip(*map(_without_zone, texts), strict=True)
        offsets = np.array([each or 0 for each in minutes], "timedelta64[m]")
        return np.asarray(_dates(list(clocks)) - offsets)
    return _dates(texts)


def to_seconds(texts: list[str]) -> Floats:
    """Return timestamps as seconds, with NaN for any other text. Dates count from 1970."""
    return seconds_of(to_moments(texts))


def seconds_of(moments: NDArray[Any]) -> Floats:
    """Return durations in seconds, and dates in seconds since 1970."""
    return np.asarray((moments - np.zeros((), moments.dtype)) / SECOND, np.float64)


def zone_of(texts: list[str]) -> tzinfo | None:
    """Return the zone of dates, or None. It is UTC if their offset changes, as in summer time."""
    offsets = {_without_zone(COMPACT.sub(_EXTENDED, text))[1] for text in texts} - {None}
    if len(offsets) != 1:
        return UTC if offsets else None
    return timezone(timedelta(minutes=offsets.pop() or 0))


def _middle(texts: list[str]) -> str:
    return next((text for text in chain(islice(texts, len(texts) // 2, None), texts) if text), "")


def _without_zone(text: str) -> tuple[str, int | None]:
    """Split a timestamp into its local time and its minutes ahead of UTC, if it has a zone."""
    clock = text.find(":")
    match = (
        _ZONE_SUFFIX.search(text, max(clock, len(text) - _LONGEST_SUFFIX)) if clock > 0 else None
    )
    if match is None:
        return text, None
    name, sign, hours, minutes = match.groups()
    if sign:
        return text[: match.start()], int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))
    return text[: match.start()], round(60 * _OFFSETS.get(name.upper(), 0))


def _dates(texts: list[str]) -> NDArray[Any]:
    """Parse dates without zones."""
    formats = _formats(_middle(texts))
    if len(formats) > 1:
        probe = texts[:: len(texts) // 2000 + 1]
        formats.sort(key=lambda form: _unsteadiness(seconds_of(_parse(probe, form))))
    moments = _parse(texts, formats[0])
    # Some programs drop the clock at midnight, or a fraction that is zero.
    odd = [index for index in np.flatnonzero(np.isnat(moments))[:2000] if texts[index]]
    if odd:
        moments[odd] = _parse([texts[index] for index in odd], "mixed", formats[0].startswith("%d"))
    return moments


def _formats(example: str) -> list[str]:
    """Return the formats that could have produced this timestamp."""
    match = _DATE.fullmatch(example)
    if not match:
        return ["mixed"]
    first, mark, last, rest = match.groups()
    if len(first) == 4 and mark == "-" and not re.search("[ap]m|,", rest, re.IGNORECASE):
        return ["ISO8601"]
    twelve_hours = re.search("[ap]m", rest, re.IGNORECASE)
    clock = re.sub(r"(?<=:\d\d)([.,])\d+", r"\1%f", rest)
    clock = re.sub(r"\d+:\d\d", "%I:%M" if twelve_hours else "%H:%M", clock, count=1)
    clock = re.sub("(?i)[ap]m", "%p", re.sub(r":\d\d", ":%S", clock, count=1))
    year = "Y" if len(last) == 4 else "y"
    orders = ["Ymd"] if len(first) == 4 else [f"md{year}", f"dm{year}", "ymd"]
    return [mark.join(f"%{part}" for part in order) + clock for order in orders]


def _parse(texts: list[str], form: str, day_first: bool = False) -> NDArray[Any]:
    """Parse timestamps in one format, to the microsecond at least."""
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(
            texts, format=form, errors="coerce", cache=False, utc=True, dayfirst=day_first
        )
    moments = times.tz_localize(None).to_numpy(
        "datetime64[ns]" if times.unit == "ns" else "datetime64[us]", copy=True
    )
    # Nanoseconds since 1970 reach only from 1677 to 2262, and older pandas knows no other unit.
    for index in np.flatnonzero(np.isnat(moments)) if times.unit == "ns" else ():
        with suppress(ValueError):
            text = texts[index]
            iso = form in ("ISO8601", "mixed")
            moment = datetime.fromisoformat(text) if iso else datetime.strptime(text, form)
            moments = moments.astype("datetime64[us]", copy=False)
            moments[index] = moment.replace(tzinfo=None)
    return moments


def _unsteadiness(seconds: Floats) -> tuple[int, float]:
    """Return a sort key: the number of failures, and then the total distance travelled."""
    known = seconds[~np.isnan(seconds)]
    return len(seconds) - len(known), float(np.abs(np.diff(known)).sum())


def _clock_seconds(texts: list[str]) -> Floats:
    """Return times of day or durations as seconds, adding a day at each midnight."""
    seconds = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        if match := _DURATION.fullmatch(text):
            days, first, second, third, fraction, half = match.groups()
            hours = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
            whole = 60 * (24 * int(days or 0) + hours) + int(second)
            # Two parts are hours and minutes, or with a fraction minutes and seconds.
            whole = whole if fraction and not third else 60 * whole + int(third or 0)
            seconds[index] = whole + float("0." + (fraction or ".0")[1:])
    midnights = np.diff(seconds, prepend=seconds[:1]) < -SECONDS_PER_DAY / 2
    seconds += SECONDS_PER_DAY * np.cumsum(midnights)
    return seconds
