"""Read the layout `wrapped`, in which one signal continues from line to line.

Each line may start with an index. This module also detects that layout.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, is_strictly_monotonic
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.table import Column, Table
from caravan_cli.readers.text.cells import any_number, kind_of, split, trimmed
from caravan_cli.readers.text.columns import column_from_cells
from caravan_cli.readers.text.counts import Counts
from caravan_cli.readers.text.dialect import runs_down
from caravan_cli.readers.text.sections import Section

_WIDEST = 64  # Chosen: the most values on a line.
_SAMPLED_LINES = 2000  # Chosen: the most lines that are examined.
_SIGNIFICANT = 4.0  # Chosen: the standard errors at which a pattern in the values counts.


def with_last_line(section: Section) -> Section:
    """Extend a table by a shorter last line, which holds the end of a wrapped signal."""
    lines, stop = section.lines, section.stop
    row = trimmed(split(lines[stop], section.shape.delimiter)) if stop < len(lines) else []
    is_rest = 0 < len(row) < len(section.shape.keys) and all(kind_of(c) == "number" for c in row)
    return replace(section, rows=np.append(section.rows, stop)) if is_rest else section


def evidence_of_wrapping(section: Section, counts: Counts) -> str | None:
    """Return "count" if a stated count shows wrapping, "values" if only they do, or None."""
    keys, height = section.shape.keys, len(section.rows)
    if not 1 < len(keys) <= _WIDEST or keys[-1] - keys[0] >= len(keys) or height < 2:
        return None
    has_index = runs_down(section.sample, keys[0])
    if has_index and len(keys) == 2:
        return None
    section = with_last_line(section)
    last = _cells(section, section.rows[-1:])[0]
    rows = [
        row for row in _cells(section, section.rows[:-1][:_SAMPLED_LINES]) if len(row) == len(keys)
    ]
    values = np.array([[any_number(c) for c in row] for row in rows], np.float64)
    if not len(values) or not (np.abs(values) < 1e100).all():
        return None
    width, lines = len(keys), len(section.rows)
    total = (lines - 1) * width + len(last)
    sizes = {total, total - lines * has_index, total // 2 if _is_pairs(values) else 0}
    padding = _padding([any_number(cell) for cell in last[has_index:]], sizes, counts)
    if sizes & counts.hinted or padding:
        signal = values[:, has_index:]
        return (
            "count"
            if len(values) < MIN_SAMPLES or _is_pairs(values) or _are_alike(signal)
            else None
        )
    if lines in counts.hinted:
        return None
    if _is_pairs(values) and is_strictly_monotonic(values[:, ::2].ravel()):
        return "values"
    signal = values[:, 1:] if has_index and not _is_one_series(values) else values
    # Real and imaginary parts side by side look just like two successive values of one signal.
    if signal is not values and (
        signal.shape[1] < 3 or (len(values) > 2 and not _is_even(values[:, 0]))
    ):
        return None
    halves = [count // signal.shape[1] for count in counts.hinted if 2 * count in sizes]
    signal = signal[: min(halves, default=len(signal))]
    steps_by_width = has_index and width > 4 and (np.abs(np.diff(values[:, 0])) == width - 1).all()
    is_ragged = len(last) < width and width > 3 and (len(last) > 1 or not has_index)
    if _is_one_series(signal) or ((is_ragged or steps_by_width or halves) and _are_alike(signal)):
        return "values"
    return None


def _cells(section: Section, rows: Integers) -> list[list[str]]:
    delimiter, first = section.shape.delimiter, section.shape.keys[0]
    return [trimmed(split(text, delimiter))[first:] for text in section.lines.texts(rows)]


def _padding(last: Sequence[float | None], sizes: set[int], counts: Counts) -> int:
    """Return the number of zeros that fill the last line beyond a stated count."""
    zeros = len(list(takewhile(lambda value: value == 0, last[:0:-1])))
    if sizes & counts.hinted:
        return 0
    return next((k for k in range(1, zeros + 1) if {n - k for n in sizes} & counts.hinted), 0)


def _is_even(x: Floats) -> bool:
    steps = np.diff(x)
    return bool(steps[0] and np.ptp(steps) <= 0.3 * abs(steps[0]))


def _is_pairs(values: Floats) -> bool:
    """Return whether each line holds pairs, as in x, y, x, y."""
    width = values.shape[1]
    return width >= 4 and width % 2 == 0 and _is_even(values[:, ::2].ravel())


def _are_alike(lines: Floats) -> bool:
    """Return whether the step from one line to the next is like the steps within a line."""
    if len(lines) < 3:
        return False
    steps = np.diff(lines.ravel(), append=lines[-1, -1]).reshape(lines.shape)[:-1]
    sizes = np.abs(steps).mean(axis=0)
    drift = np.abs(steps.mean(axis=0) - steps.mean()) * np.sqrt(len(steps))
    return bool(sizes.max() <= 3 * sizes.min() and (drift <= _SIGNIFICANT * steps.std()).all())


def _is_one_series(lines: Floats) -> bool:
    """Return whether the slope within each line matches the slope from line to line."""
    if len(lines) < MIN_SAMPLES or not _are_alike(lines):
        return False
    means, width = lines.mean(axis=1), lines.shape[1]
    places = np.arange(width) - (width - 1) / 2
    lean, slope = (lines @ places / (places @ places))[1:-1], (means[2:] - means[:-2]) / (2 * width)
    lean, slope = lean - lean.mean(), slope - slope.mean()
    if not slope.any():
        return False
    factor = lean @ slope / (slope @ slope)
    error = np.sqrt(np.sum(np.square((lean - factor * slope) * slope))) / (slope @ slope)
    # Wrapped, the factor is 1 or more. Repeats of a signal give 0.
    return bool(
        factor > 0.6
        and factor
        > _SIGNIFICANT * max(error, np.std(lean - factor * slope) / np.linalg.norm(slope))
    )


def read_wrapped(section: Section, counts: Counts, decimal: str) -> Table:
    """Return a table of one signal, with its x if the lines have an index or hold pairs."""
    section = with_last_line(section)
    rows, numbers = _cells(section, section.rows), section.numbers
    total = sum(map(len, rows))
    if zeros := _padding(list(map(any_number, rows[-1])), {total, total - len(rows)}, counts):
        del rows[-1][-zeros:]
    lengths = np.array([len(row) for row in rows])
    lines = np.repeat(numbers, lengths)
    whole = column_from_cells(1, [cell for row in rows for cell in row], lines, decimal)
    width, starts = int(lengths[0]), np.cumsum(lengths) - lengths
    short = np.flatnonzero(lengths[:-1] < width)
    is_regular = len(short) < len(lengths) / 2  # unlike lines that are filled to a margin
    if is_regular and len(short) and starts[short[0] + 1] not in counts.hinted:
        raise CaravanError(
            f"line {numbers[short[0]]} has fewer values than the others; write NaN for each "
            "that is missing."
        )
    full = whole.values[starts[lengths == width][:, None] + np.arange(width)]
    if len(full) > 1 and _is_pairs(full) and len(lines) % 2 == 0:
        x, y = (whole.take(np.arange(first, len(lines), 2)) for first in (0, 1))
        return Table([x, replace(y, number=2)], lines[::2], "wrapped")
    index = whole.values[starts[lengths > 0]]
    is_counted = len(lines) in counts.hinted
    if len(full) < 3 or width < 2 or is_counted or not _is_even(full[:, 0]) or _is_one_series(full):
        return Table([whole], lines, "wrapped")
    kept = np.setdiff1d(np.arange(len(lines)), starts)
    step = (full[-1, 0] - full[0, 0]) / (len(full) - 1) / (width - 1)
    places = kept - np.repeat(starts, np.maximum(lengths - 1, 0)) - 1
    x = Column(0, np.repeat(index, lengths[lengths > 0] - 1) + step * places, "x")
    return Table([replace(whole.take(kept), axis=x)], lines[kept], "wrapped")
