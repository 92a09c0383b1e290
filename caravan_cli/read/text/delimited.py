"""A delimited text file as a table. Long, clean blocks are read in bulk, the rest cell by cell."""

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.base.text import quoted
from caravan_cli.read.options import DELIMITER_NAMES, SPACES, ReadOptions
from caravan_cli.read.table import Column, Table, check_width
from caravan_cli.read.text.block import Block, Cells, find_block
from caravan_cli.read.text.cells import is_remark, kind_of, parse_number, plain_spelling, split
from caravan_cli.read.text.dialect import NO_NUMBERS, Shape, find_decimal, find_shape, spread
from caravan_cli.read.text.lines import Lines

_LONG_BLOCK = 50_000  # rows from which pandas repays the time it takes to import
_SAMPLED_ROWS = 100
_PADDING = 32


def read_delimited(content: bytes, options: ReadOptions, threads: int) -> Table:
    lines = Lines(content, options.encoding)
    if content.isspace() or not len(lines):
        raise CaravanError(f"it is empty; a signal needs {MIN_SAMPLES} or more values.")
    if options.skip_rows >= len(lines):
        raise CaravanError(
            f"--skip-rows {options.skip_rows} skips all its {len(lines)} lines; lower it."
        )
    shape = find_shape(lines, options)
    block = find_block(lines, shape, options.skip_rows)
    sampled = [lines[index] for index in spread(block.start, block.stop, _SAMPLED_ROWS)]
    dense = 3 * sum(not is_remark(line) for line in sampled) > len(sampled)
    rows = [split(line, shape.delimiter) for line in sampled] if dense else shape.rows
    keyed = [row[key] for row in rows for key in shape.keys if key < len(row)]
    decimal = options.decimal or find_decimal(
        [c for c in keyed if c.strip() and ":" not in c], shape.delimiter
    )

    notes = [
        f"line {line + 1} looks like data but was left out with the text around it."
        for line in block.strays[:1]
    ]
    height = block.stop - block.start
    cells = None
    if height >= _LONG_BLOCK and dense:
        from caravan_cli.read.text.bulk import read_bulk

        width = _affordable(np.array([len(row) for row in rows]), shape)
        cells = read_bulk(lines, block, shape, decimal, width, threads)
    names, units, sideways = block.names, block.units, False
    if cells is None:
        rows, numbers = _split_rows(lines, block, shape)
        left_out, sideways = height - len(rows), len(rows) < MIN_SAMPLES <= len(shape.keys)
        if sideways:
            (cells, names), units = _rows_as_signals(rows, numbers[0], shape), []
        else:
            cells = _rows_as_samples(rows, numbers, shape, block, notes)
    else:
        left_out = height - len(cells.lines)

    def spell(index: int, row: int) -> str:
        column = cells.columns[index]
        if isinstance(column, list):
            return plain_spelling(column[row], decimal)
        cell = split(lines[cells.lines[row] - 1], shape.delimiter)[index : index + 1]
        return plain_spelling("".join(cell), decimal)

    columns = [
        replace(
            _column(index + 1, column, cells.lines, decimal, sideways), spell=partial(spell, index)
        )
        for index, column in enumerate(cells.columns)
    ]
    for index, name in enumerate(names[: len(columns)]):
        columns[index] = replace(
            columns[index], name=name, unit=units[index] if index < len(units) else ""
        )
    delimiter = {mark: name for name, mark in DELIMITER_NAMES.items()}.get(
        shape.delimiter, shape.delimiter
    )
    details = {"encoding": lines.encoding, "delimiter": delimiter, "decimal": decimal}
    return Table(columns, cells.lines, len(lines) - height, left_out, None, details, notes)


def _split_rows(lines: Lines, block: Block, shape: Shape) -> tuple[list[list[str]], list[int]]:
    """The block's rows without its remarks, and their line numbers."""
    indices = list(lines.filled(range(block.start, block.stop), keep_marks=True))
    if 2 * len(indices) > block.stop - block.start:  # quicker to cut up at once
        texts = lines.between(block.start, block.stop)
        texts = [texts[index - block.start] for index in indices]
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
    rows: list[list[str]], numbers: list[int], shape: Shape, block: Block, notes: list[str]
) -> Cells:
    lengths = np.array([len(row) for row in rows], np.intp)
    if not len(rows):
        raise CaravanError(NO_NUMBERS)
    usual = int(np.bincount(lengths).argmax())
    for index in np.flatnonzero(lengths != usual):
        if _check_ragged(rows[index], numbers[index], usual, shape, block, notes):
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
    row: list[str], line: int, usual: int, shape: Shape, block: Block, notes: list[str]
) -> bool:
    """Refuse or flag a row whose cells may have slid into the wrong columns. True if flagged."""
    if any(kind_of(cell) == "text" for cell in row[: usual + 1]):
        return False
    count = f"line {line} has {len(row)} cells where most have {usual}"
    if shape.delimiter == SPACES and 1 < len(row) <= shape.keys[-1]:
        raise CaravanError(
            f"{count}, and spaces do not show which is missing; write NaN in its place."
        )
    if len(row) > usual and kind_of(row[usual]) == "number" and len(block.names) <= usual:
        if len(block.names) == usual and shape.delimiter == ",":
            raise CaravanError(f"{count}; mend it, or quote numbers that hold a comma.")
        notes.append(f"{count}; the extra ones were not read.")
        return True
    return False


def _rows_as_signals(rows: list[list[str]], line: int, shape: Shape) -> tuple[Cells, list[str]]:
    """A few long rows, each perhaps after a label, and those labels."""
    first = int(kind_of(rows[0][0]) == "text" or (shape.keys[0] > 0 and len(rows) > 1))
    names = [row[0].strip() for row in rows] if first else []
    for row in rows:
        while row and not row[-1].strip():
            row.pop()
    length = max(map(len, rows))
    columns = [(row + [""] * (length - len(row)))[first:] for row in rows]
    return Cells(columns, np.full(length - first, line)), names


def _column(
    number: int, cells: list[str] | Floats, lines: Integers, decimal: str, sideways: bool
) -> Column:
    if not isinstance(cells, list):
        return Column(number, cells)
    values = _plain_numbers(cells, decimal)
    if values is not None:
        return Column(number, values)
    kinds = [kind_of(cells[index]) for index in spread(0, len(cells), _SAMPLED_ROWS)]
    if kinds.count("time") + kinds.count("text") > kinds.count("number"):
        is_time = kinds.count("time") > kinds.count("text")
        return Column(number, np.full(len(cells), np.nan), texts=cells, is_time=is_time)

    parsed = [parse_number(cell, decimal) for cell in cells]
    bad = next((i for i, value in enumerate(parsed) if value is None or math.isinf(value)), None)
    fault = None
    if bad is not None:
        line = int(lines[bad]) + (number - 1 if sideways else 0)
        fault = _describe_fault(cells[bad].strip(), line, parsed[bad] is not None)
    values = np.array(parsed, np.float64)
    return Column(number, np.where(np.isinf(values), np.nan, values), fault=fault)


def _plain_numbers(cells: list[str], decimal: str) -> Floats | None:
    """The quick way, for a column of nothing but ordinary numbers."""
    joined = "\n".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    try:
        values = np.array(list(map(float, joined.replace(decimal, ".").split("\n"))))
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _describe_fault(cell: str, line: int, infinite: bool) -> str:
    if infinite:
        return (
            f"line {line}: {quoted(cell)} is infinite; leave the cell blank to have it estimated."
        )
    if kind_of(cell) == "number":
        return (
            f"line {line}: {quoted(cell)} has another decimal mark than the rest; "
            "mend it or set --decimal."
        )
    return (
        f"line {line}: {quoted(cell)} is not a number; mend or blank it, "
        f"or use --skip-rows {line} if the data start below it."
    )
