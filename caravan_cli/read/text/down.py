"""The usual layout, with signals running down. Long, clean tables are read in bulk."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from caravan_cli.base.arrays import Integers, spread
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.read.options import SPACES
from caravan_cli.read.table import Table, check_width
from caravan_cli.read.text.cells import is_remark, kind_of, plain_spelling, split
from caravan_cli.read.text.columns import column_from_cells, with_unit_columns
from caravan_cli.read.text.dialect import NoNumbersError, Shape
from caravan_cli.read.text.sections import Section
from caravan_cli.read.text.span import Cells

_LONG_BLOCK, _MANY_CELLS = 50_000, 1_000_000  # from which pandas repays the time it takes to import
_SAMPLED_ROWS = 100
_PADDING = 32


def read_down(
    section: Section, names: list[str], units: list[str], decimal: str, threads: int
) -> Table:
    lines, shape, height = section.lines, section.shape, section.stop - section.start
    cells, notes = None, list[str]()
    if height >= _LONG_BLOCK or height * len(shape.keys) >= _MANY_CELLS:
        cells = _in_bulk(section, decimal, threads)
    found = cells or _rows_as_samples(*split_rows(section), shape, len(names), notes)

    def spell(index: int, row: int) -> str:
        column = found.columns[index]
        if isinstance(column, list):
            return plain_spelling(column[row], decimal)
        cell = split(lines[found.lines[row] - 1], shape.delimiter)[index : index + 1]
        return plain_spelling("".join(cell), decimal)

    columns = []
    for index, own in enumerate(found.columns):
        name, unit = ("".join(labels[index : index + 1]) for labels in (names, units))
        column = column_from_cells(index + 1, own, found.lines, decimal, name)
        columns.append(replace(column, unit=column.unit or unit, spell=partial(spell, index)))
    columns = with_unit_columns(columns, found.lines)
    return Table(columns, found.lines, left_out=height - len(found.lines), warnings=notes)


def _in_bulk(section: Section, decimal: str, threads: int) -> Cells | None:
    sampled = [section.lines[i] for i in spread(section.start, section.stop, _SAMPLED_ROWS)]
    if 3 * sum(not is_remark(line) for line in sampled) <= len(sampled):
        return None
    from caravan_cli.read.text.bulk import read_bulk

    lengths = np.array([len(split(line, section.shape.delimiter)) for line in sampled])
    width = _affordable(lengths, section.shape)
    check_width(width)
    return read_bulk(section, decimal, width, threads)


def split_rows(section: Section) -> tuple[list[list[str]], list[int]]:
    """The rows without its remarks, and their line numbers."""
    lines, shape = section.lines, section.shape
    indices = list(lines.filled(range(section.start, section.stop), keep_marks=True))
    if 2 * len(indices) > section.stop - section.start:  # quicker to cut up at once
        texts = lines.between(section.start, section.stop)
        texts = [texts[index - section.start] for index in indices]
    else:
        texts = [lines[index] for index in indices]
    kept = [
        (split(line, shape.delimiter), index + 1)
        for line, index in zip(texts, indices, strict=True)
        if line[:1].isdigit() or not is_remark(line, shape.delimiter)
    ]
    return [row for row, _ in kept], [number for _, number in kept]


def _affordable(lengths: Integers, shape: Shape) -> int:
    """The longest row's length, but for rows that would make the table mostly padding."""
    return int(lengths[lengths <= _PADDING * np.median(lengths)].max(initial=shape.keys[-1] + 1))


def _rows_as_samples(
    rows: list[list[str]], numbers: list[int], shape: Shape, named: int, notes: list[str]
) -> Cells:
    lengths = np.array([len(row) for row in rows], np.intp)
    if not len(rows):
        raise NoNumbersError
    usual = int(np.bincount(lengths).argmax())
    for index in np.flatnonzero(lengths != usual):
        if _check_ragged(rows[index], numbers[index], usual, shape, named, notes):
            break
    # A few overlong rows must not cost a whole column for each of their cells.
    width = int(np.sort(lengths)[-min(MIN_SAMPLES, (len(rows) + 1) // 2)])
    width = min(width, _affordable(lengths, shape))
    check_width(width)
    for index in np.flatnonzero(lengths < width):
        rows[index] += [""] * (width - lengths[index])
    return Cells(
        [list(column) for column in islice(zip(*rows, strict=False), width)], np.array(numbers)
    )


def _check_ragged(
    row: list[str], line: int, usual: int, shape: Shape, named: int, notes: list[str]
) -> bool:
    """Refuse or flag a row whose cells may have slid into the wrong columns. True if flagged."""
    if any(kind_of(cell) == "text" for cell in row[: usual + 1]):
        return False
    count = f"line {line} has {len(row)} cells where most have {usual}"
    if shape.delimiter == SPACES and 1 < len(row) <= shape.keys[-1]:
        raise CaravanError(
            f"{count}, and spaces do not show which is missing; write NaN in its place, "
            "or add --layout wrapped if one signal runs on from line to line."
        )
    if len(row) > usual and kind_of(row[usual]) == "number" and named <= usual:
        if named == usual and shape.delimiter == ",":
            raise CaravanError(f"{count}; mend it, or quote numbers that hold a comma.")
        notes.append(f"{count}; the extra ones were not read.")
        return True
    return False
