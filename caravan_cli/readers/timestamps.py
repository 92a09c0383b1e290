"""Timestamps as seconds, for checks and plots. Output keeps the file's own text."""

import re
import warnings
from contextlib import suppress
from datetime import datetime
from itertools import chain, islice

import numpy as np

from caravan_cli.base.arrays import Floats

_DAY = 86_400.0
_DURATION = re.compile(
    r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.IGNORECASE
)
_DATE = re.compile(r"(\d{1,4})([-/.])\d\d?\2(\d{1,4})(.*)")


def to_seconds(texts: list[str]) -> Floats:
    """NaN where a text is no time. Of day-first and month-first, the steadier reading wins."""
    middle = next((text for text in chain(islice(texts, len(texts) // 2, None), texts) if text), "")
    if _DURATION.fullmatch(middle):
        return _clock_seconds(texts)
    formats = _formats(middle)
    if len(formats) > 1:
        probe = texts[:: len(texts) // 2000 + 1]
        formats.sort(key=lambda form: _unsteadiness(_parse(probe, form)))
    seconds = _parse(texts, formats[0])
    # Some programs drop the clock at midnight, or a fraction that is zero.
    odd = [index for index in np.flatnonzero(np.isnan(seconds))[:2000] if texts[index]]
    if odd:
        seconds[odd] = _parse([texts[index] for index in odd], "mixed", formats[0].startswith("%d"))
    return seconds


def _formats(example: str) -> list[str]:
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


def _parse(texts: list[str], form: str, day_first: bool = False) -> Floats:
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(
            texts, format=form, errors="coerce", cache=False, utc=True, dayfirst=day_first
        )
    # Nanoseconds since 1970 reach only from 1677 to 2262, and older pandas knows no other unit.
    moments = times.tz_localize(None).to_numpy()
    if np.isnat(moments).any():
        moments = moments.astype("datetime64[us]")
    for index in np.flatnonzero(np.isnat(moments)) if times.unit == "ns" else ():
        with suppress(ValueError):
            text = texts[index]
            iso = form in ("ISO8601", "mixed")
            moment = datetime.fromisoformat(text) if iso else datetime.strptime(text, form)
            moments[index] = moment.replace(tzinfo=None)
    return np.array((moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"), np.float64)


def _unsteadiness(seconds: Floats) -> tuple[int, float]:
    known = seconds[~np.isnan(seconds)]
    return len(seconds) - len(known), float(np.abs(np.diff(known)).sum())


def _clock_seconds(texts: list[str]) -> Floats:
    seconds = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        if match := _DURATION.fullmatch(text):
            days, first, second, third, fraction, half = match.groups()
            hours = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
            whole = 60 * (24 * int(days or 0) + hours) + int(second)
            # Two parts are hours and minutes, or with a fraction minutes and seconds.
            whole = whole if fraction and not third else 60 * whole + int(third or 0)
            seconds[index] = whole + float("0." + (fraction or ".0")[1:])
    midnights = np.diff(seconds, prepend=seconds[:1]) < -_DAY / 2
    seconds += _DAY * np.cumsum(midnights)
    return seconds
