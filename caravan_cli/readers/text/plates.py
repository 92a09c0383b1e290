"""Recognise the grid of a microplate, whose cells are wells and not the samples of a signal."""

from string import ascii_uppercase

from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.text.cells import split, trimmed
from caravan_cli.readers.text.sections import Section

_PLATES = {12: 8, 24: 16}  # the rows of a plate, by its columns
_EXAMINED_ROWS = 32  # Chosen: the first rows, among which the heading is sought.


def refuse_plate(section: Section) -> None:
    """Raise an error if the table is headed by a plate's column numbers, above rows A, B, C ..."""
    lines, delimiter = section.lines, section.shape.delimiter

    if not min(_PLATES) <= section.shape.width <= 2 * max(_PLATES):
        return

    def cells(index: int) -> list[str]:
        return [cell.strip() for cell in trimmed(split(lines[index], delimiter))]

    for top in [max(section.start - 1, 0), *section.rows[:_EXAMINED_ROWS].tolist()]:
        heading = cells(top)
        for width, height in _PLATES.items():
            if heading[-width:] != [str(n + 1) for n in range(width)] or top + height >= len(lines):
                continue
            labels = [next(filter(None, cells(top + 1 + row)), "") for row in range(height)]
            if labels == list(ascii_uppercase[:height]):
                raise CaravanError(
                    f"line {top + 1} heads the grid of a {width * height}-well plate, which has "
                    "one value for each well; export the data as a list, with a column for each "
                    "well and a row for each wavelength or time."
                )
