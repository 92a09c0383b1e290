"""A delimited text file as blocks: its sections, each read in the layout that it has."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from caravan_cli.base.arrays import spread
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.read.blocks import Block
from caravan_cli.read.options import DELIMITER_NAMES, ReadOptions
from caravan_cli.read.table import Table
from caravan_cli.read.text.across import find_top_row, read_across, runs_across
from caravan_cli.read.text.cells import is_remark, split
from caravan_cli.read.text.counts import Counts
from caravan_cli.read.text.dialect import find_decimal
from caravan_cli.read.text.down import read_down
from caravan_cli.read.text.header import find_header, is_header_of_numbers
from caravan_cli.read.text.lines import Lines
from caravan_cli.read.text.markers import without_markers, without_number_header
from caravan_cli.read.text.restarts import split_at_restarts
from caravan_cli.read.text.sections import Section, find_sections, titles
from caravan_cli.read.text.wrapped import evidence_of_wrapping, read_wrapped

_SAMPLED_CELLS = 2000
_SAMPLED_ROWS = 100
_MAY_WRAP = (
    "the values look like one signal that runs on from line to line; "
    "if so, add --layout wrapped and choose no column."
)


def read_delimited(content: bytes, options: ReadOptions, threads: int) -> list[Block]:
    lines = Lines(content, options.encoding, options.missing)
    if content.isspace() or not len(lines):
        raise CaravanError(f"it is empty; a signal needs {MIN_SAMPLES} or more values.")
    if options.skip_rows >= len(lines):
        raise CaravanError(
            f"--skip-rows {options.skip_rows} skips all its {len(lines)} lines; lower it."
        )
    sections, blocks = find_sections(lines, options), []
    for section, title in zip(sections, titles(sections), strict=True):
        place = f"lines {section.start + 1} to {section.stop}"
        try:
            found = _blocks_of(section, title, options, threads)
        except CaravanError as error:  # it matters only if this block is chosen
            found = [replace(refusing(error, section.stop - section.start), name=title)]
        blocks += [replace(found[0], place=place)] if len(found) == 1 else found
    return blocks


def refusing(error: CaravanError, samples: int) -> Block:
    def load() -> NoReturn:
        raise error

    return Block(load, samples)


def _blocks_of(section: Section, title: str, options: ReadOptions, threads: int) -> list[Block]:
    lines, decimal = section.lines, options.decimal or _decimal_of(section)
    counts = Counts.above(section)
    table = _read(section, counts, decimal, options, threads)
    if table.layout == "columns":
        table = without_markers(without_number_header(table))
    delimiters = {mark: name for name, mark in DELIMITER_NAMES.items()}
    delimiter = delimiters.get(section.shape.delimiter, section.shape.delimiter)
    table = replace(
        table,
        skipped=table.skipped + len(lines) - (section.stop - section.start),
        details={"encoding": lines.encoding, "delimiter": delimiter, "decimal": decimal},
    )
    is_counted = len(table) in counts.hinted
    if stacked := _stacked(table, counts, options):
        return stacked
    if section.strays and not is_counted and table.layout != "rows":
        line = min(section.strays, key=lambda stray: abs(stray - section.start)) + 1
        table = table.noting(
            f"line {line} looks like data but was left out with the text around it."
        )
    if section.joined and not is_counted and table.layout != "rows":
        table = table.noting(
            f"the values were read on past the break at line {section.joined + 1}; "
            "if another signal starts there, add --block all."
        )
    if table.layout == "columns" and len(blocks := split_at_restarts(table, options, title)) > 1:
        return blocks
    table = blocks[0].load() if table.layout == "columns" else table
    return [Block.of(table.noting(*counts.disagreement(len(table))), title)]


def _decimal_of(section: Section) -> str:
    shape = section.shape
    sampled = [section.lines[i] for i in spread(section.start, section.stop, _SAMPLED_ROWS)]
    dense = 3 * sum(not is_remark(line) for line in sampled) > len(sampled)
    rows = [shape.cells(line) for line in sampled] if dense else shape.rows
    keys = shape.keys[:: len(shape.keys) * len(rows) // _SAMPLED_CELLS + 1]
    cells = [row[key] for row in rows for key in keys if key < len(row)]
    return find_decimal([c for c in cells if c.strip() and ":" not in c], shape.delimiter)


def _read(
    section: Section, counts: Counts, decimal: str, options: ReadOptions, threads: int
) -> Table:
    lines, shape, layout = section.lines, section.shape, options.layout
    top, notes = find_top_row(section), list[str]()
    names, units = find_header(lines, shape, section.top, section.start)
    is_named = len(names) == len(shape.rows[0]) or (len(names) > shape.keys[-1] > 1)
    if layout is None and (counts.hinted or not is_named):
        evidence = evidence_of_wrapping(section, counts)
        if evidence == "values" and (options.columns or options.all_columns or top or is_named):
            notes += [_MAY_WRAP] * (not (top or is_named))
        elif evidence:
            layout = "wrapped"
    if layout is None:
        is_across, doubts = runs_across(section, top, bool(names), options)
        layout, notes = "rows" if is_across else "columns", notes + doubts
    if layout == "wrapped":
        return read_wrapped(section, counts, decimal)
    if layout == "rows":
        return read_across(section, top, decimal)

    first = split(lines[section.start], shape.delimiter)
    heads_it = top is not None and top.line == section.start and not top.is_counter
    if section.stop - section.start > 1 and (
        heads_it or (not names and is_header_of_numbers(first, shape))
    ):
        names = [cell.strip() for cell in (top.cells if top and heads_it else first)]
        section = replace(section, start=section.start + 1)
        table = read_down(section, names, [], decimal, threads)
        return replace(table, skipped=1).noting(*notes)
    return read_down(section, names, units, decimal, threads).noting(*notes)


def _stacked(table: Table, counts: Counts, options: ReadOptions) -> list[Block]:
    """Signals one after another with nothing but the stated count between them."""
    total, sizes = len(table), counts.stated
    if len(table.columns) > 1 or table.layout == "rows" or total in counts.hinted:
        return []
    is_sure = len(sizes) > 1 and sum(sizes) == total
    if not is_sure:
        size = sizes[0] if sizes else total // 2 if total // 2 in counts.hinted else total + 1
        if total % size or not (options.block or table.layout == "wrapped"):
            return []
        sizes = (size,) * (total // size)
    parts = [table.take(rows) for rows in np.split(np.arange(total), np.cumsum(sizes)[:-1])]
    if is_sure or options.block:
        return [Block.of(part) for part in parts]
    note = f"only the stated {sizes[0]:,} values were read; --block 2 reads those that follow."
    return [Block.of(parts[0].noting(note), standing="main"), *map(Block.of, parts[1:])]
