"""Find the columns of a table that could be an x axis, and choose among them.

`roles` calls this module. A column's name counts for more than its values.
"""

import re
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.table import Column

_WORDS = (
    r"x|t|time\w*?|date\w*?|sec(?:ond)?s?|wave(?:l\w*?|num\w*?|n)?|lambda|freq\w*?|ppm"
    r"|(?:raman.?|chemical.?)?shift|m/z|2.?theta|pixel|index"
)
AXIS_NAME = re.compile(rf"({_WORDS})\b", re.IGNORECASE)
_IN_NAME = re.compile(rf"(?<![a-z])({_WORDS})(?![a-z])", re.IGNORECASE)
_PLAIN_WORD = re.compile(r"(?<![a-z])(time|wavelength|wavenumber)(?![a-z])", re.IGNORECASE)
_SWEPT = re.compile(r"potential|ewe\b|bias|field", re.IGNORECASE)
_COUNTING = ("pixel", "index")
_EXAMINED_ROWS = 4096  # Chosen: the first rows, whose values decide.
_LONGEST_CYCLE = 1 << 17  # Chosen: the rows in which a counter must be seen to wrap around.


def known(column: Column) -> Floats:
    """Return the first values of a column that are not missing."""
    first_rows = column.values[:_EXAMINED_ROWS]
    first_rows = column.values if np.isnan(first_rows).all() else first_rows
    return first_rows[~np.isnan(first_rows)]


def is_counter(column: Column) -> bool:
    """Return whether a column numbers the rows, from 0 or from 1."""
    rows = np.flatnonzero(~np.isnan(column.values[:_EXAMINED_ROWS]))
    start = column.values[rows] - rows
    return bool(len(rows) > 1 and start[0] in (0, 1) and (start == start[0]).all())


def is_named_axis(column: Column) -> bool:
    """Return whether a column's name is that of an axis.

    T1 is more often a temperature than a time, and a pixel number is only a counter.
    """
    match = _IN_NAME.match(column.name) or _PLAIN_WORD.search(column.name)
    word = match[1].lower() if match else ""
    is_thermometer = word == "t" and re.match(r"T(\d|_|.*(°|deg|K\b))", column.name)
    return bool(word) and word not in _COUNTING and not is_thermometer


def is_even(column: Column) -> bool:
    """Return whether a column rises or falls in equal steps."""
    rows = np.flatnonzero(~np.isnan(column.values[:_EXAMINED_ROWS]))
    with np.errstate(all="ignore"):
        steps = np.diff(column.values[rows]) / np.diff(rows)
        return bool(len(steps) > 2 and np.ptp(steps) < 0.05 * abs(steps[0]))


def could_be_axes(numeric: list[Column], has_other_axis: bool) -> list[Column]:
    """Return the columns that could be x, in their order.

    An x that is not monotonic is recognised by its name, or by being the first column.
    """
    found = [column for column in numeric if _is_axis(column, numeric)]
    has_z = any(column.name.lower() == "z" for column in numeric)  # then x is one of three signals
    for column in numeric:
        name = column.name.lower()
        if column is numeric[0]:
            is_x = AXIS_NAME.match(name) and name != "t" and not (name == "x" and has_z)
        else:
            is_x = re.match(r"(x|time)\b", name) and not (found or has_z)
        if is_x and not has_other_axis and column not in found and np.diff(known(column)).any():
            return sorted([column, *found], key=lambda each: each.number)
    return found


def find_sweep(numeric: list[Column]) -> Column | None:
    """Return a column that sweeps up and down in even steps, as a potential does.

    It must stand before another column of numbers, and be the first or have such a name.
    """
    for column in numeric[:-1]:
        if column is numeric[0] or _SWEPT.match(column.name):
            steps = _steps(column)
            size = np.median(np.abs(steps)) if len(steps) else 0.0
            if _turns_seldom(steps) and np.mean(np.abs(np.abs(steps) - size) < size / 2) > 0.9:
                return column
    return None


def may_be_axis(column: Column) -> bool:
    """Return whether a column that was not taken for x is enough like one to tell the user."""
    if column.texts is None:
        return _turns_seldom(_steps(column))
    cells = [cell.strip() for cell in column.texts[:_EXAMINED_ROWS]]
    stamps = {cell for cell in cells if 2 * sum(map(str.isdigit, cell)) > len(cell) > 3}
    return 2 * len(stamps) > len(cells)


def _steps(column: Column) -> Floats:
    with np.errstate(over="ignore"):
        return np.clip(np.diff(known(column)), -1e300, 1e300)


def _turns_seldom(steps: Floats) -> bool:
    """Return whether most steps move, and keep their direction for long runs."""
    directions = np.sign(steps[steps != 0])
    turns = np.count_nonzero(np.diff(directions))
    return bool(2 * len(directions) > len(steps) and 2 * MIN_SAMPLES * (turns + 1) <= len(steps))


def _is_axis(column: Column, numeric: list[Column]) -> bool:
    """Return whether a column is monotonic and, unless it is first or named as an axis, smooth."""
    values = known(column)
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    if not steps.any():
        return False
    is_first = column is numeric[0]
    one_way = max(np.mean(steps >= 0), np.mean(steps <= 0))
    in_order = one_way == 1 or (one_way > 0.8 and np.mean(steps != 0) > 0.9)
    if in_order and (is_first or AXIS_NAME.match(column.name) or is_named_axis(column)):
        return True
    if is_first and len(numeric) > 1 and _is_shuffled(column.values, numeric[1].values):
        return True
    return runs_smoothly(values) or is_even(column) or _wraps(values)


def _is_shuffled(x: Floats, y: Floats) -> bool:
    """Return whether `x` is uniform but in random order, and sorting by it smooths `y`."""
    is_usable = (np.abs(x[:_EXAMINED_ROWS]) < 1e100) & (np.abs(y[:_EXAMINED_ROWS]) < 1e100)
    x, y = x[:_EXAMINED_ROWS][is_usable], y[:_EXAMINED_ROWS][is_usable]
    if len(x) < 2 * MIN_SAMPLES or not np.ptp(x):
        return False
    unevenness = np.abs((np.sort(x) - x.min()) / np.ptp(x) - np.linspace(0, 1, len(x))).max()
    if unevenness > 2 / np.sqrt(len(x)) or np.median(np.abs(np.diff(x))) < np.ptp(x) / 6:
        return False
    before, after = (np.median(np.abs(np.diff(each))) for each in (y, y[np.argsort(x)]))
    return bool(after < 0.6 * before) and not runs_smoothly(y[np.argsort(x)], is_named=True)


def runs_smoothly(values: Floats, is_named: bool = False) -> bool:
    """Return whether the values are monotonic and, unless `is_named`, have similar steps."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(values)
        if len(steps) < 3 or not (steps.any() and ((steps >= 0).all() or (steps <= 0).all())):
            return False
        jitter = np.quantile(np.abs(np.diff(steps)), 0.9)
        return is_named or bool(jitter < 0.2 * np.median(np.abs(steps)))


def _wraps(values: Floats) -> bool:
    """Return whether the values are a counter that falls back to its start."""
    steps = np.diff(values)
    falls = np.flatnonzero(steps < 0)
    if not len(falls) or len(falls) * MIN_SAMPLES > len(values) or (values % 1).any():
        return False
    step, low, cycle = np.median(steps), values.min(), np.ptp(values)
    is_even = np.mean(steps == step) > 0.8 and step > 0
    return bool(is_even and 0 <= low <= step and (steps[falls] < -0.8 * cycle).all())


def panels(columns: list[Column], candidates: list[Column]) -> list[list[Column]]:
    """Split the columns into tables that stand side by side, each with an x of its own."""
    axes = [column for column in columns if column.is_time or column in candidates]
    starts = [0]
    for index, (before, column) in enumerate(pairwise(columns[:-1]), 1):
        if column not in axes or before.is_time:
            continue
        if column.is_time or _IN_NAME.search(column.name):  # beside it, a signal may be smooth
            is_between_signals = not (before in axes and is_named_axis(before))
        else:
            is_between_signals = before not in axes and columns[index + 1] not in axes
        earlier = (axis for axis in axes[:MIN_SAMPLES] if axis.number < before.number)
        if is_between_signals and any(_are_alike(axis, column) for axis in earlier):
            starts.append(index)
    return [columns[start:stop] for start, stop in pairwise([*starts, len(columns)])]


def _are_alike(first: Column, later: Column) -> bool:
    """Return whether two columns look like the same kind of axis."""
    if first.is_time or later.is_time:
        return first.is_time and later.is_time
    words = [m[1].lower() if (m := _IN_NAME.search(c.name)) else "" for c in (first, later)]
    if any(words):
        return words[0] == words[1]
    if len({re.sub(r"[\d\W_]", "", column.name) for column in (first, later)}) > 1:
        return False
    if is_counter(first) != is_counter(later):
        return False
    differ = np.isnan(first.values[-1]) != np.isnan(later.values[-1])  # in length
    return bool(later.name or differ or (is_even(first) and is_even(later)))


def choose_axis(columns: list[Column], candidates: list[Column]) -> list[Column]:
    """Return the columns of the best x, which are none, one, or a date and a time.

    Timestamps come first, then a column that is named as an axis, then a complete measured one, and
    last a counter of the rows.
    """
    times = [column for column in columns if column.is_time]
    if times:
        parts = times[:1]
        for column in times[1:3]:
            is_date = re.search(r"\d[-/]\d", next(filter(None, column.texts or ()), ""))
            if column.number == parts[-1].number + 1 and not is_date:
                parts.append(column)
        return parts
    if any(map(is_named_axis, candidates)):
        candidates = [c for c in candidates if is_named_axis(c) or _IN_NAME.match(c.name)]
    ranked = sorted(candidates, key=_flaws) if len(candidates) > 1 else candidates
    return [column for column in ranked[:1] if not _wraps(column.values[:_LONGEST_CYCLE])]


def _flaws(column: Column) -> tuple[bool, ...]:
    """Return a sort key for a candidate x, with its most serious flaw first."""
    steps = np.diff(known(column))
    return (
        _wraps(column.values[:_LONGEST_CYCLE]),
        bool(column.fault) and is_counter(column),
        bool(np.isnan(column.values).mean() > 0.02),
        is_counter(column) and not is_named_axis(column),
        bool(np.mean(steps == 0) > 0.5),
        bool((steps > 0).any() and (steps < 0).any()),
    )
