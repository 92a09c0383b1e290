"""The names and units above a table's columns."""

import re

from caravan_cli.read.options import SPACES
from caravan_cli.read.text.cells import COMMENT_MARKS, is_remark, split
from caravan_cli.read.text.dialect import Shape, runs_down
from caravan_cli.read.text.lines import Lines
from caravan_cli.read.text.units import UNIT


def find_header(lines: Lines, shape: Shape, top: int, first: int) -> tuple[list[str], list[str]]:
    """The names and the units: the one or two rows of labels just above the data."""
    found: list[list[str]] = []
    for index in range(first - 1, max(first - 8, top - 1), -1):
        line = lines[index].strip(" ")
        if not re.search(r"[^\W_]|%", line):  # blank, or a rule
            continue
        row = _labels(line, shape)
        labels = [row[key] if key < len(row) else "" for key in shape.keys]
        if labels[-1] and labels.count("") <= 1:
            found.append(row)
            if len(found) == 2 or not any(map(_is_unit, labels)):
                break
        elif found or not (labels[-1] or is_remark(line)):
            break
    return (found[-1], found[0] if len(found) == 2 else []) if found else ([], [])


def _labels(line: str, shape: Shape) -> list[str]:
    width, first_cell = len(shape.rows[0]), line.split(shape.delimiter or None)[0]
    # A # that is a cell of its own heads a counter.
    if line.startswith(COMMENT_MARKS) and (len(first_cell) > 1 or not shape.delimiter.strip(" ")):
        if re.search("[=:]", line):  # a setting
            return []
        line = line.lstrip("#%/! ")
    if len(shape.keys) == 1 and re.fullmatch(r"[-+\d\s.,]+", line):  # a count or a range
        return []
    row = split(line, shape.delimiter)
    if shape.delimiter == SPACES and len(row) > width:  # names with spaces in them
        row = re.split(r"\s{2,}|\t", line.strip())
        row = row if len(row) == width else []
    if len(row) == width - 1 == shape.keys[-1] and width > 2 and line[:1] == line[-1:] == '"':
        row = ["", *row]  # R names every column but that of its row numbers
    return [cell.strip().strip("'") for cell in row]


def _is_unit(label: str) -> bool:
    return bool(re.fullmatch(r"[(\[].*[)\]]", label) or (label != "C" and UNIT.fullmatch(label)))


def is_header_of_numbers(row: list[str], shape: Shape) -> bool:
    """A first row with no x, such as `,254.0`, or pandas' `0,1,2` for unnamed columns."""
    others = [other for other in shape.rows if other != row]
    if len(row) > 1 and not row[0].strip() and shape.keys[0] == 0 and runs_down(others, 0):
        return all(cell.strip() for cell in row[1 : shape.keys[-1] + 1])
    indexed = len(row) > 1 and not row[0]
    names = row[indexed:]
    if names != [str(number) for number in range(len(names))]:
        return False
    return indexed or (bool(others) and not any(o[-1].lstrip("-").isdigit() for o in others))
