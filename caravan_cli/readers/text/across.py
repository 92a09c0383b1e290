"""Read the layout `rows`, in which each signal has a line of its own, usually under a row of x."""

import math
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from caravan_cli.base.arrays import Integers, spread_indices
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import SPACES, ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.table import Column, Table, check_width
from caravan_cli.readers.text.cells import any_number, bare, kind_of, split, trimmed
from caravan_cli.readers.text.columns import column_from_cells
from caravan_cli.readers.text.dialect import runs_down
from caravan_cli.readers.text.sections import Section

_MOST_LABELS = 12  # Tuned: the most cells before a row's first sample.
_SAMPLED_ROWS = 16  # Chosen: the rows that are examined.
# Tuned: the evidence from a measured axis, counted in doublings of the table's width over its
# height.
_MEASURED_AXIS = 3.0
_COUNTER = 1.0  # Tuned: the same for an axis that only counts.
_LABELS = 3.0  # Tuned: the same for labels at the start of the rows.
_NAMED_CORNER = 2.0  # Tuned: the same for a name in the top left cell.
_ALIKE = 4.0  # Tuned: the same for rows that resemble each other.
_MAY_RUN_ACROSS = Notice(
    Code.UNCLEAR_LAYOUT,
    "each column was read as a signal, although the rows could be signals too; add `--layout rows` "
    "if each row is one.",
)


@dataclass(frozen=True)
class TopRow:
    """A row that may hold the x of the rows below it."""

    line: int
    cells: list[str]  # lined up with those of the rows below
    samples: range  # which of them hold x
    is_counter: bool


def find_top_row(section: Section) -> TopRow | None:
    """Return a row of x, which is the table's first line or the one above that, or None."""
    lines, shape = section.lines, section.shape
    if len(shape.keys) < MIN_SAMPLES:
        return None
    last = split(lines[section.stop - 1], shape.delimiter)
    above = [index for index in section.above[-3:] if lines[index].strip()][-1:]
    for index in (*above, section.start):
        cells = split(lines[index].lstrip("#%"), shape.delimiter)
        if shape.delimiter == SPACES:  # which cannot show a blank corner
            cells = [""] * (len(last) - len(cells)) + cells
        samples = _range_of_x(cells)
        # If the last row runs one way too, they all may, as observations of rising size do.
        stands_out = index != section.start or index == section.stop - 1 or not _range_of_x(last)
        if samples and stands_out and 2 * len(samples) > len(shape.keys):
            x = [_value(cells[place]) for place in samples]
            return TopRow(index, cells, samples, x[0] in (0, 1) and x[-1] - x[0] == len(x) - 1)
    return None


def _value(cell: str) -> float:
    value = any_number(bare(cell))
    return math.nan if value is None else value


def _range_of_x(cells: list[str]) -> range | None:
    """Return the range of cells that are monotonic with slowly changing steps, or None."""
    x = np.array([_value(cell) for cell in cells])
    known = np.flatnonzero(np.isfinite(x))
    if len(known) < MIN_SAMPLES:
        return None
    with np.errstate(all="ignore"):
        steps = np.diff(x[: known[-1] + 1])
        ratios = steps[1:] / steps[:-1]
    rough = np.flatnonzero(~((ratios > 0.3) & (ratios < 3.3)))
    start = int(rough[rough < _MOST_LABELS].max(initial=-1)) + 1
    # Further on, a few ranges may have been cut out.
    is_axis = (ratios[start:] > 0).all() and 10 * np.count_nonzero(rough >= start) < len(x)
    return range(start, known[-1] + 1) if is_axis and known[-1] + 1 - start >= MIN_SAMPLES else None


def runs_across(
    section: Section, top: TopRow | None, has_names: bool, options: ReadOptions
) -> tuple[bool, list[Notice]]:
    """Return whether each row is a signal, and a warning if that is uncertain."""
    shape, below = section.shape, _below(section, top)
    if len(shape.keys) < MIN_SAMPLES:
        return False, []
    texts = section.lines.texts(below[spread_indices(0, len(below), _SAMPLED_ROWS)])
    down = len(below)
    rows = list(map(shape.cells, texts))
    if down < MIN_SAMPLES:
        return True, []
    has_x, has_labels = runs_down(rows, shape.keys[0]), kind_of(rows[0][0]) == "text"
    if top is None and (has_x or has_names):
        return False, []
    across = len(top.samples) if top else len(split(texts[0], shape.delimiter))
    corner = bool(top and kind_of(top.cells[0]) == "text")
    if top and corner and set(options.columns) & set(top.cells) and has_x:
        return False, []

    counts_rows = has_x and _value(rows[-1][0]) - _value(rows[0][0]) in range(down // 2, down)
    score = math.log2(across / down) + _LABELS * (has_labels and top is not None)
    score -= (_COUNTER if counts_rows else _MEASURED_AXIS + _NAMED_CORNER * corner) * has_x
    if top is None:
        score -= 1
    elif top.is_counter:
        score -= _COUNTER
    else:
        score += _MEASURED_AXIS + _ALIKE * _likeness(rows, top.samples)
    is_bare = top is not None and not (corner or top.is_counter)
    if (is_bare and abs(score) < 1) or (top is None and score >= 1):
        raise CaravanError(
            f"its {down:,} rows of {across:,} numbers could be read either way; add "
            "`--layout rows` if each row is a signal, or `--layout columns`."
        )
    return score >= 1, ([_MAY_RUN_ACROSS] if (-3 if is_bare else -1) < score < 1 else [])


def _below(section: Section, top: TopRow | None) -> Integers:
    return section.rows[section.rows > top.line] if top else section.rows


def _likeness(rows: list[list[str]], samples: range) -> int:
    """Return 1 if the rows resemble each other, −1 if the columns do, and otherwise 0."""
    places = spread_indices(samples.start, min(samples.stop, *map(len, rows)), 4 * _SAMPLED_ROWS)
    values = np.array([[_value(row[place]) for place in places] for row in rows])
    values = values[:, np.isfinite(values).all(axis=0) & (np.abs(values) < 1e100).all(axis=0)]
    if not values.size:
        return 0
    along, between = values.mean(axis=0).std(), values.mean(axis=1).std()
    return int(along > 4 * between) - int(between > 4 * along)


def read_across(section: Section, top: TopRow | None, decimal: str) -> Table:
    """Return a table with one column for each row of the text."""
    lines, delimiter = section.lines, section.shape.delimiter
    indices = _below(section, top).tolist()
    check_width(len(indices))
    if top:
        places = slice(
            top.samples.start,
            top.samples.stop if "".join(top.cells[top.samples.stop :]).strip() else None,
        )
    else:
        first = split(lines[section.start], delimiter)
        worded = len(list(takewhile(lambda cell: kind_of(bare(cell)) == "text", first)))
        places = slice(max(worded, section.shape.keys[0] * (len(indices) > 1)), None)

    def signal(number: int, index: int, row: list[str]) -> Column:
        cells = trimmed(row[places]) or [""]
        name = " ".join(cell.strip() for cell in row[: places.start]).strip()
        if top and len(cells) > len(top.samples):
            raise CaravanError(
                f"line {index + 1} has more values than there are x values in line "
                f"{top.line + 1}; correct it, or drop the x with `--skip-rows {top.line + 1}` "
                "`--layout rows`."
            )
        return column_from_cells(number, cells, np.full(len(cells), index + 1), decimal, name)

    columns = [signal(1, top.line, top.cells)] if top else []
    for index in indices:
        columns.append(signal(len(columns) + 1, index, split(lines[index], delimiter)))
    length = max(len(column.values) for column in columns)
    columns = [_padded(column, length) for column in columns]
    if top and len(indices) >= MIN_SAMPLES:  # among a few rows, another may be the better x
        columns[1:] = [replace(column, axis=columns[0]) for column in columns[1:]]
    return Table(columns, np.array([top.line, *indices] if top else indices) + 1, "rows")


def _padded(column: Column, length: int) -> Column:
    """Extend a column with missing values to this length."""
    lack = length - len(column.values)
    if not lack:
        return column
    blank = np.full(lack, np.nan)
    return replace(
        column,
        values=np.append(column.values, blank),
        texts=column.texts and column.texts + [""] * lack,
        is_time=column.is_time and len(column.values) >= MIN_SAMPLES,  # unlike a start time
        imaginary=None if column.imaginary is None else np.append(column.imaginary, blank),
    )
