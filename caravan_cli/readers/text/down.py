"""Read the usual layout, `columns`, in which each line is a sample."""

from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import SPACES
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.table import Table, check_width
from caravan_cli.readers.text.cells import kind_of, plain_spelling, split
from caravan_cli.readers.text.columns import column_from_cells, with_unit_columns
from caravan_cli.readers.text.header import Header
from caravan_cli.readers.text.sections import Section

_LONG_BLOCK = 50_000  # Chosen: the rows from which pandas repays the time that it takes to import.
_MANY_CELLS = 1_000_000  # Chosen: the cells from which it does.
# Chosen: a row may have this many times the usual width, beyond which the table would be mostly
# blank.
_PADDING = 32


def read_down(section: Section, header: Header, decimal: str, threads: int) -> Table:
    """Return the columns of a table, with the names and units of its header."""
    lines, rows, delimiter = section.lines, section.rows, section.shape.delimiter
    width, widest, notes = _width(section, len(header.names))
    cells: list[list[str] | Floats] | None = None
    if (len(rows) >= _LONG_BLOCK or len(rows) * width >= _MANY_CELLS) and widest == width:
        from caravan_cli.readers.text.bulk import read_bulk

        cells = read_bulk(section, decimal, width, threads)
    if cells is None:
        cut = (split(text, delimiter)[:width] for text in lines.texts(rows))
        cells = [list(column) for column in islice(zip_longest(*cut, fillvalue=""), width)]

    def spell(index: int, row: int) -> str:
        return plain_spelling("".join(split(lines[rows[row]], delimiter)[index:][:1]), decimal)

    columns, numbers = [], section.numbers
    for index, own in enumerate(cells):
        name, unit = ("".join(each[index : index + 1]) for each in (header.names, header.units))
        column = column_from_cells(index + 1, own, numbers, decimal, name)
        column = replace(column, aliases=header.aliases(index), title=header.title(index))
        columns.append(replace(column, unit=column.unit or unit, spell=partial(spell, index)))
    return Table(with_unit_columns(columns, numbers), numbers, notices=notes)


def _width(section: Section, named: int) -> tuple[int, int, list[Notice]]:
    """Return how many cells to read of each row, the most that any row has, and any warning."""
    lines, shape = section.lines, section.shape
    uses = lines.uses(section.rows)
    rows = {form: split(lines.examples[form], shape.delimiter) for form in uses}
    lengths = np.array([len(row) for row in rows.values()])
    counts = np.bincount(lengths, list(uses.values()))
    # A few overlong rows must not cost a whole column for each of their cells.
    reaching = counts[::-1].cumsum()[::-1][: _PADDING * shape.width + 1]
    width = int(np.flatnonzero(reaching >= min(MIN_SAMPLES, len(section.rows) / 2))[-1])
    check_width(width)
    usual, notes = shape.width, list[Notice]()
    for form, row in rows.items():
        if len(row) == usual or any(kind_of(cell) == "text" for cell in row[: usual + 1]):
            continue
        line = section.rows[np.argmax(lines.forms[section.rows] == form)] + 1
        count = f"line {line} has {len(row)} cells where most have {usual}"
        if shape.delimiter == SPACES and 1 < len(row) <= shape.keys[-1]:
            raise CaravanError(
                f"{count}, and spaces do not show which is missing; write NaN in its place"
                + (
                    ", or add `--layout wrapped` if a single signal continues from line to line"
                    if not named
                    else ""
                )
                + "."
            )
        if len(row) > usual and kind_of(row[usual]) == "number" and named <= usual:
            if named == usual and shape.delimiter == ",":
                raise CaravanError(
                    f"{count}; correct it, or put quotes around numbers that contain a comma."
                )
            notes = notes or [
                Notice(
                    Code.UNEVEN_ROWS,
                    f"{count}, so its values may be shifted; check that its cells are in the right "
                    "columns.",
                )
            ]
    return width, int(lengths.max()), notes
