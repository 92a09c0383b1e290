"""Split a table wherever its x starts again, and drop marker rows.

Instruments often stack several scans in one table. Each then becomes a block of its own.
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, is_strictly_monotonic
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.axis_search import is_counter, is_named_axis
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.dates import find_split_date
from caravan_cli.readers.roles import is_own_table
from caravan_cli.readers.table import Column, Table
from caravan_cli.readers.timestamps import to_seconds

_EXAMINED_COLUMNS = 8  # Chosen: the first columns, among which x is sought.
_CALENDAR = re.compile(r"(month|day|doy|hour|hr|week)s?\b", re.IGNORECASE)
_CALENDAR_CYCLES = (12, 24, 31, 365, 366)  # Derived: the periods of months, hours and days.
_BYTE_CYCLES = (256, 65_536)  # Derived: the periods of 8-bit and 16-bit counters.
_FAR = 20  # Tuned: the steps of x by which a marker must lie before the first sample.


def split_at_restarts(table: Table, options: ReadOptions, name: str = "") -> list[Block]:
    """Return one block for each signal that is stacked or interleaved in a table."""
    whole = [Block.of(table, name)]
    columns = table.columns[:_EXAMINED_COLUMNS]
    if options.x_column == "none" or len(table) < 2 * MIN_SAMPLES or is_own_table(table.columns):
        return whole
    if any(is_named_axis(c) and c.texts is None and _is_ordered(c.values) for c in columns):
        return whole
    if find_split_date(table.columns):  # its minutes start again every hour
        return whole
    runs_through = False
    candidates = []
    signal = max((column.number for column in table.columns if column.texts is None), default=0)
    for column in (column for column in columns if column.number < signal):
        x = _as_x(column)
        if x is None or {str(column.number), column.name} & set(options.columns):
            continue
        if _is_ordered(x):
            if not is_counter(column):
                return whole
            runs_through = True
        candidates.append((column, x))
    for column, x in candidates:
        parts = _at_restarts(x) or _by_labels(x, columns)
        if parts is None:
            continue
        labels = [other for other in columns if other is not column and _labels_them(other, parts)]
        counter = (
            "unclear"
            if runs_through and not labels
            else _as_counter(column, x, parts, bool(labels))
        )
        if counter is None or options.block:
            return _blocks(table, parts, labels, name)
        where = f"line {table.lines[parts[1][0]]}" if len(table.lines) else "a row"
        note = Notice(
            Code.MAY_BE_SEVERAL,
            f"{column.mention} starts again at {where}, but all rows were read as one signal; if "
            "a new signal starts there, add `--block all`.",
        )
        return [Block.of(table.noting(note), name)] if counter == "unclear" else whole
    return whole


def _as_x(column: Column) -> Floats | None:
    """Return a column's values as a possible x, or None if it cannot be one."""
    texts = column.texts
    if texts is None:
        return None if np.isnan(column.values[:MIN_SAMPLES]).all() else column.values
    if not column.is_time:
        return None
    # Parsing is slow, so only where the first time comes back.
    return (
        to_seconds(texts)
        if texts.count(texts[0]) > 1
        else np.arange(0, 2 * len(texts), 2, dtype=np.float64)
    )


def _is_ordered(x: Floats) -> bool:
    return is_strictly_monotonic(x[~np.isnan(x)] if np.isnan(x).any() else x)


def _at_restarts(x: Floats) -> list[Integers] | None:
    """Return the rows of each scan if x goes back to its start, and otherwise None."""
    if np.isnan(x).any():  # rows without an x stay with the row above
        known = np.flatnonzero(~np.isnan(x))
        parts = _at_restarts(x[known]) if len(known) else None
        return parts and np.split(np.arange(len(x)), [known[rows[0]] for rows in parts[1:]])
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(x)
        rising = np.count_nonzero(steps > 0) > np.count_nonzero(steps < 0)
        steps = steps if rising else -steps
        backs = np.flatnonzero(~(steps > 0))
        if not len(backs) or len(backs) * MIN_SAMPLES > len(x) or not (steps[backs] < 0).all():
            return None
        edges = np.concatenate([[0], backs + 1, [len(x)]])
        lengths, covered = np.diff(edges), np.abs(x[edges[1:] - 1] - x[edges[:-1]])
        if (lengths[1:-1] < MIN_SAMPLES).any() or np.count_nonzero(lengths >= MIN_SAMPLES) < 2:
            return None
        # An outlier in x has an equally large step beside it. Slightly overlapping ranges are one
        # scan.
        beside = steps[np.clip([backs - 1, backs + 1], 0, len(steps) - 1)].max(axis=0)
        goes_back = -steps[backs] > np.maximum(
            np.minimum(covered[:-1], covered[1:]) / 2, 2 * beside
        )
    return np.split(np.arange(len(x)), edges[1:-1]) if goes_back.all() else None


def _by_labels(x: Floats, columns: list[Column]) -> list[Integers] | None:
    """Return the rows of each signal if they take turns, as in time, sensor and value."""
    for column in columns:
        if column.texts and not column.is_time and 2 * len(np.unique(x)) <= len(x) + 1:
            kinds = np.unique(column.texts, return_inverse=True)[1]
            order = np.argsort(kinds, kind="stable")
            parts = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)
            if len(parts) > 1 and all(len(p) >= MIN_SAMPLES and _is_ordered(x[p]) for p in parts):
                return sorted(parts, key=lambda rows: rows[0])
    return None


def _labels_them(column: Column, parts: list[Integers]) -> bool:
    """Return whether a column is constant within each part, and differs between parts."""
    cells = column.values if column.texts is None else np.array(column.texts)
    firsts = cells[[rows[0] for rows in parts]]
    is_steady = all((cells[rows] == first).all() for rows, first in zip(parts, firsts, strict=True))
    return is_steady and bool((firsts != firsts[0]).any())


def _as_counter(column: Column, x: Floats, parts: list[Integers], labelled: bool) -> str | None:
    """Return "wraps" if x is surely a counter that wraps, "unclear" if it may be, or else None."""
    step, low, high = np.median(np.diff(x)), x.min(), x.max()
    if (x % 1).any() or low not in (0, 1) or step <= 0 or column.texts:
        return None
    cycle = int(high - low + step)
    is_calendar = cycle in _CALENDAR_CYCLES and step == 1 and (labelled or len(parts) > 3)
    if is_calendar or _CALENDAR.match(column.name):
        return "wraps"
    slack = max(4 * step, 0.02 * cycle)  # for lost packets
    if any(x[a[-1]] < high - slack or x[b[0]] > low + slack for a, b in pairwise(parts)):
        return None
    if x[0] == low and x[-1] == high:
        return "unclear" if cycle in _BYTE_CYCLES and not labelled else None
    is_round = cycle & (cycle - 1) == 0 or str(cycle).rstrip("0") in ("1", "6", "36")
    return "wraps" if is_round else "unclear"


def _blocks(table: Table, parts: list[Integers], labels: list[Column], name: str) -> list[Block]:
    """Return a block for each part, named by the columns that label it."""
    bare = replace(table, columns=[column for column in table.columns if column not in labels])
    blocks = []
    for rows in parts:
        words = [
            c.texts[rows[0]].strip() if c.texts else f"{c.name} {c.values[rows[0]]:.10g}".strip()
            for c in labels
        ]
        if len(rows) >= MIN_SAMPLES:
            blocks.append(Block.of(bare.take(rows), " ".join([name, *words]).strip()))
    return blocks


def without_markers(table: Table) -> Table:
    """Drop the isolated rows with a time of −1, −2 and so on, by which analysers mark events."""
    x = table.columns[0].values
    is_flag = x < 0
    if len(table.columns) < 2 or not 0 < is_flag.sum() <= 2 + len(x) / 50:
        return table
    time = x[~is_flag]
    if len(time) < MIN_SAMPLES or not (time[1:] >= time[:-1]).all():
        return table
    # A time may also begin just below 0.
    is_far = time[0] - x[is_flag].max() > _FAR * (time[MIN_SAMPLES - 1] - time[0]) / MIN_SAMPLES
    runs_up = (is_flag[1:] & is_flag[:-1] & (x[1:] > x[:-1])).any()
    is_lone = not runs_up and set(x[is_flag]) <= set(range(-9, 0))
    return table.take(np.flatnonzero(~is_flag)) if is_far and is_lone else table
