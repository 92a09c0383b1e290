"""Rows of numbers that are no samples: a header of bare numbers, and markers."""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.read.table import Table

_LONGEST_HEADER = 32
_APART = 5  # steps of the data
_MARGIN = 0.5  # of a column's range
_FAR = 20  # steps of x
_MOST_MARKERS = 0.02  # of the rows, past the two at the ends


def without_number_header(table: Table) -> Table:
    """A header gives itself away by holding the number of the rows below it."""
    values = table.columns[0].values
    if len(values) < 2 * MIN_SAMPLES:
        return table
    for place, count in enumerate(values[:MIN_SAMPLES]):
        size = len(values) - count
        if count % 1 == 0 and place < size <= min(_LONGEST_HEADER, count - MIN_SAMPLES):
            rest = values[int(size) :]
            steps = np.abs(np.diff(values[int(size) - 1 :][:MIN_SAMPLES]))
            is_odd_one = len(table.columns) == 1 and np.mean(rest % 1 > 0) > 0.9
            # The start of a steep fall lies beyond the rest too, but leads up to it.
            is_apart = is_odd_one or steps[0] > _APART * max(steps[1:].max(), _least_step(values))
            if is_apart and _beyond(values[place : place + 1], rest).all():
                return table.take(np.arange(int(size), len(values)))
    return table


def _least_step(values: Floats) -> float:
    """Rounded values that stand still could have moved by up to this."""
    steps = np.abs(np.diff(values[: 2 * _LONGEST_HEADER]))
    return float(steps[steps > 0].min(initial=np.inf))


def without_markers(table: Table) -> Table:
    """A marker's x is off the axis, and another of its values is unlike any in its column."""
    numeric = [column for column in table.columns[:MIN_SAMPLES] if not column.texts]
    if len(numeric) < 2 or len(table) < 2 * MIN_SAMPLES or table.lines is None:
        return table
    off = _off_axis(numeric[0].values)
    if not off.any() or off.sum() > 2 + _MOST_MARKERS * len(off):
        return table
    x = numeric[0].values[~off]
    if not ((x[1:] >= x[:-1]).all() or (x[1:] <= x[:-1]).all()):
        return table
    # At an end, an x that is in order may just follow a pause, so its values must be further off.
    whole, margin = numeric[0].values, np.zeros(len(off))
    with np.errstate(over="ignore", invalid="ignore"):
        margin[[0, -1]] = _MARGIN * (np.sign(np.diff(whole)[[0, -1]]) == np.sign(x[-1] - x[0]))
    off[off] = np.any([_beyond(c.values[off], c.values[~off], margin[off]) for c in numeric[1:]], 0)
    if not off.any():
        return table
    lines = ", ".join(map(str, table.lines[off][:4])) + ", …" * int(off.sum() > 4)
    note = f"left out line {lines}: both x and the values are far from the rest, as in a marker."
    return table.take(np.flatnonzero(~off)).noting(note)


def _off_axis(x: Floats) -> Mask:
    """Lone rows from which x leaps back to where it was, or at an end to where it starts."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(x))
        off = np.zeros(len(x), bool)
        off[0], off[-1] = (
            steps[0] > _FAR * steps[1:4].max() > 0,
            steps[-1] > _FAR * steps[-4:-1].max() > 0,
        )
        if steps.max() > _FAR * steps.min():
            off[1:-1] = np.minimum(steps[1:], steps[:-1]) > _FAR * np.abs(x[2:] - x[:-2])
    return off


def _beyond(values: Floats, others: Floats, margin: float | Floats = _MARGIN) -> Mask:
    others = others[np.abs(others) < 1e100]
    if not len(others):
        return np.zeros(len(values), bool)
    low, high = others.min(), others.max()
    return np.asarray(
        (values < low - margin * (high - low)) | (values > high + margin * (high - low))
    )
