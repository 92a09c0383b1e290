"""Find the shape of a table's rows: the delimiter, the width, and which cells hold numbers.

It also finds the decimal mark. `sections` uses the shape to tell rows from other lines.
"""

import re
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from caravan_cli.base.arrays import Integers, is_strictly_monotonic, spread_indices
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import quoted
from caravan_cli.options.reading import NO_DELIMITER, SPACES, ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.text.cells import (
    SHEET_ERROR,
    Kind,
    any_number,
    bare,
    is_remark,
    kind_of,
    parse_number,
    split,
    trimmed,
)
from caravan_cli.readers.text.lines import Lines

_VOTERS = 200  # Chosen: the most lines that vote for a delimiter.
_VOTING_CHARACTERS = 100_000  # Chosen: the most characters in those lines.
# Tuned: the weight that makes tabs win a tie against spaces, and plain numbers against units.
_SECOND_BEST = 0.8
_LABELLED_VOTE = 1 / 8  # Tuned: the weight of a line that starts with a word, as settings do.
# Tuned: a column with numbers in less than this fraction of the rows does not define a row.
_SPARSE = 0.1
_DIGITS = re.compile(r"\d+")
_WIDE = 64  # Chosen: plain rows with more cells than this are not examined cell by cell.
_PLAIN = re.compile(r"[-+.,;|\teE\d]*")
_VALUES = ("number", "time")


class NoNumbersError(CaravanError):
    """The error for a text without any table."""

    def __init__(self, *_: object) -> None:
        super().__init__("no rows of numbers were found; export the data as a table of numbers.")


class LineFit(IntEnum):
    """How well a line fits the shape of a table."""

    REMARK = 0  # blank, or a comment
    TEXT = 1
    DAMAGED = 2  # as wide as a row, with numbers, but with text where one belongs
    RAGGED = 3  # numbers where they belong, but more or fewer than a row has
    ROW = 4


@dataclass(frozen=True)
class Shape:
    """What the rows of a table have in common."""

    delimiter: str
    width: int
    keys: tuple[int, ...]  # the cells that hold a number or a time
    labels: tuple[int, ...] = ()  # those that hold text

    def cells(self, line: str) -> list[str]:
        """Split a line into cells, without their units or imaginary parts."""
        return list(map(bare, split(line, self.delimiter)))

    def fit(self, line: str) -> LineFit:
        """Return how well a line fits this shape."""
        if is_remark(line, self.delimiter):
            return LineFit.REMARK
        if self.width > _WIDE and _PLAIN.fullmatch(line) and line.count(self.delimiter) > _WIDE:
            return LineFit.ROW
        row = self.cells(line)
        kinds = [_kind(row[key]) for key in self.keys if key < len(row)]
        has_value = any(kind in _VALUES for kind in kinds)
        if "text" in kinds:
            return LineFit.DAMAGED if has_value and len(row) == self.width else LineFit.TEXT
        words = (place for place, cell in enumerate(row) if kind_of(cell) == "text")
        if not has_value and not set(words) <= set(self.labels):
            return LineFit.TEXT
        more = any(kind_of(cell) == "number" for cell in row[self.width : self.width + 1])
        is_whole = len(kinds) == len(self.keys) and not more
        # Signals that run across may differ in length.
        return LineFit.ROW if is_whole or kinds.count("number") >= MIN_SAMPLES else LineFit.RAGGED


def _kind(cell: str) -> Kind:
    """Return the kind of a cell.

    A spreadsheet's #DIV/0! counts as a number, to be reported later.
    """
    return "number" if SHEET_ERROR.match(cell) else kind_of(cell)


def runs_down(rows: list[list[str]], key: int) -> bool:
    """Return whether the cell at `key` could be the x of these rows."""
    cells = [cell for row in rows for cell in row[key : key + 1] if kind_of(cell) != "missing"]
    if cells and kind_of(cells[0]) == "time":
        return True
    values = [any_number(cell) for cell in cells]
    return len(values) > 2 and is_strictly_monotonic(np.array(values, np.float64))


@dataclass(frozen=True)
class _Vote:
    kinds: list[Kind]
    weight: float


def find_shape(lines: Lines, voters: Integers, options: ReadOptions) -> Shape:
    """Return the shape for which most of the digits in the lines `voters` are whole cells."""
    length = len(lines[voters[len(voters) // 2]]) + 1
    sample = voters[
        spread_indices(0, len(voters), min(max(_VOTING_CHARACTERS // length, 9), _VOTERS))
    ]
    forms = Counter(lines.examples[form] for form in lines.forms[sample].tolist())
    if options.delimiter is not None:
        candidates = [options.delimiter]
    else:  # ties go to the earlier one
        joined = "".join(forms)
        candidates = [mark for mark in ("\t", ";", "|", ",", SPACES) if mark in joined]
        candidates.append(NO_DELIMITER)
    found = {delimiter: _shape_under(delimiter, forms) for delimiter in candidates}
    score, best = max(found.values(), key=lambda pair: round(pair[0], 6))
    if not score:
        raise NoNumbersError
    if best.delimiter == "," and best.width > 1 and NO_DELIMITER in found:
        rival, whole = found[NO_DELIMITER]
        if rival >= 0.9 * score and not _commas_separate(lines, sample, best, options):
            return whole
    return best


def _shape_under(delimiter: str, forms: Counter[str]) -> tuple[float, Shape]:
    """Return the most common shape with this delimiter, and its score."""
    votes = [vote for line, count in forms.items() if (vote := _vote(line, delimiter, count))]
    widths: dict[int, float] = {}
    for vote in votes:
        widths[len(vote.kinds)] = widths.get(len(vote.kinds), 0.0) + vote.weight
    if not any(widths.values()):
        return 0.0, Shape(delimiter, 0, ())
    width = max(widths, key=lambda each: (widths[each], each))
    usual = [vote for vote in votes if len(vote.kinds) == width]
    kinds, weights = np.array([v.kinds for v in usual]), np.array([v.weight for v in usual])
    values, texts = weights @ np.isin(kinds, _VALUES), weights @ (kinds == "text")
    is_key = (values > texts) & (values >= _SPARSE * values.max())
    keys = np.flatnonzero(is_key if is_key.any() else values == values.max())
    labels = np.flatnonzero(2 * texts > weights.sum())
    # Where tabs part the cells, spaces would do so too, but cannot show a blank one.
    is_second = delimiter == SPACES and any("\t" in line for line in forms)
    score = widths[width] * (_SECOND_BEST if is_second else 1)
    return score, Shape(delimiter, width, tuple(keys.tolist()), tuple(labels.tolist()))


def _vote(line: str, delimiter: str, count: int) -> _Vote | None:
    """Return the kinds of a line's cells, weighted by how much of it is numbers, or None."""
    cells = split(line, delimiter)
    row = list(map(bare, cells))
    kinds = list(map(kind_of, row))
    if "number" not in kinds and not {"time", "missing"} <= set(kinds):
        return None
    # Runs of digits, so that a number counts the same whatever its length.
    runs = [len(_DIGITS.findall(cell)) for cell in row] if "text" in kinds else [1] * len(row)
    in_text = sum(count for count, kind in zip(runs, kinds, strict=True) if kind == "text")
    share = 1 - in_text / max(sum(runs), 1)
    weight = count * share**3 * (1 if row == cells else _SECOND_BEST)
    first = next(kind for kind in kinds if kind != "missing")
    return _Vote(kinds, weight * (_LABELLED_VOTE if first == "text" else 1))


def _commas_separate(lines: Lines, sample: Integers, shape: Shape, options: ReadOptions) -> bool:
    """Return whether lines such as 12,5 hold two numbers and not one."""
    if options.decimal is not None:
        return options.decimal == "."
    rows = [split(text, ",") for text in lines.texts(sample) if shape.fit(text) == LineFit.ROW]
    if {'""', "NaN", "nan", "NA"}.intersection(lines.examples):  # a lone cell that is missing
        return False
    if any(len(trimmed(row)) < len(row) or not row[0].strip() for row in rows):
        return True
    if any(row[0].strip() == "-0" or re.fullmatch(r"0\d+", row[1].strip()) for row in rows):
        return False
    if runs_down(rows, 0):
        return True
    first = int(np.argmax(lines.each(lambda text: shape.fit(text) == LineFit.ROW)))
    above = [text for text in lines.between(max(first - 8, 0), max(first, 1)) if text.strip()]
    if first and above:
        return len(split(above[-1], ",")) == shape.width
    raise CaravanError(
        f"{quoted(lines[first])} could be one number or two; "
        "say which with `--decimal comma` or `--delimiter comma`."
    )


def find_decimal(columns: list[list[str]], delimiter: str) -> str:
    """Return the decimal mark under which more cells are numbers. A tie may be an error."""
    cells = [cell for column in columns for cell in column]
    marked = [cell for cell in cells if "," in cell]
    dotted = [cell for cell in cells if "." in cell]
    if not marked and (delimiter != ";" or not dotted):
        return "."
    point, comma = (
        sum(parse_number(cell, mark) is not None for cell in marked + dotted) for mark in ".,"
    )
    if point != comma or not point:
        return "." if point >= comma else ","
    # Every mark has three digits after it.
    if not (marked and dotted):
        mark = "," if marked else "."
        is_ungrouped = any(re.fullmatch(r"-?\d{4,}", cell.strip()) for cell in cells)
        has_all = [all(mark in cell for cell in column) for column in columns if column]
        if is_ungrouped or (delimiter == ";" and (any(has_all) if marked else all(has_all))):
            return mark
    raise CaravanError(
        f"{quoted((marked + dotted)[0].strip())} could have a decimal mark or a thousands mark; "
        "say which is the decimal one with `--decimal point` or `--decimal comma`."
    )
