"""Read xlsx, xls and ods workbooks.

Each sheet is converted to tab-separated text, and then read by the rules for text.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import pairwise

import numpy as np
from python_calamine import CalamineWorkbook

from caravan_cli.base.errors import CaravanError, explain
from caravan_cli.base.text import quoted
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.blocks import Block, refusing
from caravan_cli.readers.formats.archive import members
from caravan_cli.readers.formats.catalogue import reporting_damage
from caravan_cli.readers.formats.unread import refuse_other_ole
from caravan_cli.readers.limits import check_unpacked
from caravan_cli.readers.text.cells import kind_of, plain_spelling
from caravan_cli.readers.text.delimited import read_delimited
from caravan_cli.readers.text.dialect import NoNumbersError, find_decimal

Grid = list[list[str]]
_CELL_BYTES = 8  # Chosen: the memory that each cell is assumed to need, for the size limit.
_BOOKS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each table of each sheet."""
    if content.startswith(b"PK"):
        _check_archive(content)
    else:
        refuse_other_ole(content)
    with reporting_damage():
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    blocks = []
    for name in book.sheet_names:
        with reporting_damage():
            sheet = book.get_sheet_by_name(name)
            height, width = sheet.end or (0, 0)
            check_unpacked(_CELL_BYTES * height * width, len(content))
            cells = sheet.to_python(skip_empty_area=False)
        try:
            found = list(_sheet_blocks(cells, options))
        except CaravanError as error:  # it matters only if this sheet is chosen
            found = [refusing(CaravanError(f"sheet {quoted(name)}: {explain(error)}"), len(cells))]
        blocks += [replace(b, name=name, place=b.place.replace("lines", "rows")) for b in found]
    return [block for block in blocks if block.samples >= MIN_SAMPLES]


def _check_archive(content: bytes) -> None:
    """Raise an error if the zip archive is not a workbook, or if a sheet would fill the memory.

    calamine allocates the whole rectangle around a sheet's cells, however far apart they are.
    """
    is_book = False
    for name, member in members(content):
        is_book |= name.lower().replace("\\", "/") in _BOOKS
        size = _ods_size(member) if name == "content.xml" else _xlsx_size(member)
        check_unpacked(_CELL_BYTES * size, len(content))
    if not is_book:
        raise CaravanError("it is a zip archive; unpack it, and name the files in it.")


def _xlsx_size(sheet: bytes) -> int:
    """Return the number of cells in the rectangle around the filled cells of an xlsx sheet."""
    places = re.findall(rb"""c r=["']([A-Z]+)(\d{1,12})[^>]*+(?<!/)>(?!</)""", sheet)
    width = max(map(_column_number, {letters for letters, _ in places}), default=0)
    return width * max((int(row) for _, row in places), default=0)


def _ods_size(sheets: bytes) -> int:
    """Return the number of cells in the largest sheet of an ods file, counting repeats."""
    largest = row = column = width = 0
    for kind, attributes in re.findall(
        rb"<\w+:(?:covered-)?table(-row|-cell|)\b(?!-)([^>]*)", sheets
    ):
        repeats = re.search(rb"""-repeated=["'](\d{1,12})""", attributes)
        count = int(repeats[1]) if repeats else 1
        if not kind:
            row = width = 0
        elif kind == b"-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes:
                width = max(width, column)
                largest = max(largest, row * width)
    return largest


def _column_number(letters: bytes) -> int:
    return sum((code - ord("@")) * 26**place for place, code in enumerate(letters[:-9:-1]))


def _sheet_blocks(cells: Sequence[Sequence[object]], options: ReadOptions) -> Iterator[Block]:
    """Yield the blocks of one sheet."""
    if not cells:
        return
    if len(cells[0]) == 1 and all(isinstance(row[0], str) for row in cells):  # pasted lines
        panels, told = [[[str(row[0])] for row in cells]], replace(options, encoding="utf-8")
    else:
        panels = _panels(_as_text(cells, options.decimal))
        told = replace(options, delimiter="\t", decimal=".", encoding="utf-8")
    for panel in panels:
        # In a lone column, an empty row is a blank cell.
        is_lone = sum(any(column) for column in zip(*panel, strict=True)) == 1
        empty = "\t".join(['""'] * len(panel[0])) * (is_lone and told.delimiter == "\t")
        text = "\n".join(line if line.strip() else empty for line in map("\t".join, panel))
        try:
            yield from read_delimited(text.encode(errors="replace"), told, 1)
        except NoNumbersError:
            continue


def _as_text(cells: Sequence[Sequence[object]], decimal: str | None) -> Grid:
    """Convert each cell to text, with a point as the decimal mark and durations in seconds."""
    typed = [cell for row in cells for cell in row if isinstance(cell, str) and cell]
    numbers = {cell for cell in typed if kind_of(cell) == "number"}
    decimal = decimal or (find_decimal([list(numbers)], ";") if "," in "".join(numbers) else ".")

    clocks = {place for row in cells for place, cell in enumerate(row) if _is_clock(cell)}

    def spell(place: int, cell: object) -> str:
        if place in clocks and isinstance(cell, date) and cell.year in (1900, 1904):
            return str(_since_epoch(cell))
        if isinstance(cell, timedelta):
            return str(cell.total_seconds())
        if not isinstance(cell, str):
            return str(cell).removesuffix(".0")
        return (cell in numbers and plain_spelling(cell, decimal)) or re.sub(r'[\s"]+', " ", cell)

    return [[spell(place, cell) for place, cell in enumerate(row)] for row in cells]


def _is_clock(cell: object) -> bool:
    is_typed = isinstance(cell, str) and re.fullmatch(r"\d\d?:\d\d:\d\d", cell) is not None
    return is_typed or isinstance(cell, time)


def _since_epoch(cell: date) -> timedelta:
    """Return the elapsed time behind a clock time past 24 hours, which is read as a date."""
    moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    if moment.year == 1904:
        return moment - datetime(1904, 1, 1)
    # Excel counts a 29 February 1900 that never was.
    return moment - datetime(1899, 12, 31 if moment.month < 3 else 30)


def _panels(grid: Grid) -> list[Grid]:
    """Split a sheet into the tables that stand side by side. Each keeps its column numbers."""
    numeric = np.array([[bool(re.match(r"-?\d[-+:.\deE ]*$", c)) for c in row] for row in grid])
    used = np.flatnonzero(numeric.sum(axis=0) >= MIN_SAMPLES)
    groups = [g for g in np.split(used, np.flatnonzero(np.diff(used) > 1) + 1) if len(g) > 1]
    rows = [numeric[:, group].sum(axis=1) > 1 for group in groups]
    cuts = [
        int(groups[index][0])
        for index in range(1, len(groups))
        if (rows[index] != rows[index - 1]).sum() > 2  # but for a heading or a total
    ]
    if not cuts:
        return [grid]
    return [
        [[""] * start + row[start:stop] for row in grid]
        for start, stop in pairwise([0, *cuts, len(grid[0])])
    ]
