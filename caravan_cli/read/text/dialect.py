"""The delimiter, the decimal mark and the shape of a data row, from lines spread over the file."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import spread
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import quoted
from caravan_cli.read.options import NO_DELIMITER, SPACES, ReadOptions
from caravan_cli.read.text.cells import any_number, bare, is_remark, kind_of, parse_number, split
from caravan_cli.read.text.lines import Lines

_SAMPLED_LINES = 40
_SAMPLED_CHARACTERS = 20_000
_COMPOSITE_VOTE = 0.9  # so that plain numbers win a tie
STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|+−.-]*\d""")


class NoNumbersError(CaravanError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "no rows of numbers were found; check the file, or set --delimiter, --encoding "
            "or --skip-rows."
        )


@dataclass(frozen=True)
class Shape:
    """What most data rows look like."""

    delimiter: str
    keys: tuple[int, ...]  # the cells that hold a number or a time
    rows: list[list[str]]  # sampled rows that have them all
    score: float
    composite: tuple[int, ...] = ()  # the keys whose numbers have a unit or are complex

    def cells(self, line: str) -> list[str]:
        row = split(line, self.delimiter)
        for key in self.composite:
            row[key : key + 1] = map(bare, row[key : key + 1])
        return row


def one_way(values: Sequence[float]) -> bool:
    return all(a < b for a, b in pairwise(values)) or all(a > b for a, b in pairwise(values))


def runs_down(rows: list[list[str]], key: int) -> bool:
    """Whether this cell of the rows could be their x."""
    cells = ["".join(row[key : key + 1]) for row in rows]
    if cells and kind_of(cells[0]) == "time":
        return True
    values = [any_number(cell) for cell in cells]
    return len(values) > 2 and one_way([math.nan if value is None else value for value in values])


def find_shape(
    lines: Lines, options: ReadOptions, region: range, numbers_first: bool = False
) -> Shape:
    texts = [lines[index] for index in spread(region.start, region.stop, _SAMPLED_LINES)]
    if sum(any(map(str.isdigit, text)) and not is_remark(text) for text in texts) < 8:
        # A short block among many comments or blank lines.
        filled = np.fromiter(lines.filled(region), np.intp)
        texts = [lines[filled[index]] for index in spread(0, len(filled), 100 * _SAMPLED_LINES)]
    sample = [text[:_SAMPLED_CHARACTERS] for text in texts if not is_remark(text)]
    if numbers_first:
        sample = list(filter(STARTS_WITH_NUMBER.match, sample))
    if options.delimiter is not None:
        candidates = [options.delimiter]
    else:  # ties go to the earlier one
        joined = "".join(sample)
        candidates = [mark for mark in ("\t", ";", "|", ",", SPACES) if mark in joined]
        candidates.append(NO_DELIMITER)
    shapes = {delimiter: _shape_under(sample, delimiter) for delimiter in candidates}
    best = max(shapes.values(), key=lambda shape: shape.score)
    if not best.score:
        raise NoNumbersError
    whole = shapes.get(NO_DELIMITER)
    if best.delimiter == "," and whole and len(whole.rows) >= len(best.rows) and len(best.keys) > 1:
        return best if _commas_separate(lines, region, best, options) else whole
    return best


def _shape_under(sample: list[str], delimiter: str) -> Shape:
    """Rows vote for their pattern, the more strongly the less text they hold."""
    votes: defaultdict[tuple[int, ...], float] = defaultdict(float)
    seen = []
    for line in sample:
        cells = split(line, delimiter)
        row = list(map(bare, cells))
        kinds = [kind_of(cell) for cell in row]
        if "number" in kinds:
            keys = tuple(i for i, kind in enumerate(kinds) if kind in ("number", "time"))
            weight = (len(keys) / (len(keys) + kinds.count("text"))) ** 3
            weight *= 1 if row == cells else _COMPOSITE_VOTE
            votes[keys] += weight
            seen.append((row, kinds, keys, weight, cells))
    if not votes:
        return Shape(delimiter, (), [], 0.0)
    keys = max(votes, key=lambda pattern: (votes[pattern], len(pattern)))
    score = sum(
        weight
        for _, kinds, _, weight, _ in seen
        if len(kinds) > keys[-1] and all(kinds[i] != "text" for i in keys)
    )
    usual = [(row, cells) for row, _, own, _, cells in seen if own == keys]
    dressed = [pair for pair in usual if pair[0] != pair[1]]
    composite = tuple(i for i in keys if 2 * sum(a[i] != b[i] for a, b in dressed) > len(usual))
    return Shape(delimiter, keys, [row for row, _ in usual], score, composite)


def _commas_separate(lines: Lines, region: range, shape: Shape, options: ReadOptions) -> bool:
    """Whether lines like 12,5 are two numbers rather than one."""
    if options.decimal is not None:
        return options.decimal == "."
    if any(
        row[0].strip() == "-0" or re.match(r"0\d+", row[1])
        for row in shape.rows
        if "." not in row[1]
    ):
        return False
    steps = [
        float(b[0]) - float(a[0])
        for a, b in pairwise(shape.rows)
        if a[0].isdigit() and b[0].isdigit()
    ]
    if len(steps) == len(shape.rows) - 1 and (
        all(s > 0 for s in steps) or all(s < 0 for s in steps)
    ):
        return True
    above = ""
    for index in region:
        if kind_of(lines[index]) == "number":
            break
        above = lines[index].strip() or above
    if above:
        return len(split(above, ",")) == len(shape.keys)
    raise CaravanError(
        f"{quoted(','.join(shape.rows[0]))} could be one number or two; "
        "say which with --decimal comma or --delimiter comma."
    )


def find_decimal(cells: list[str], delimiter: str) -> str:
    """The mark under which more cells are numbers."""
    marked = [cell for cell in cells if "," in cell]
    dotted = [cell for cell in cells if "." in cell]
    if not marked and (delimiter != ";" or not dotted):
        return "."
    point, comma = (
        sum(parse_number(cell, mark) is not None for cell in marked + dotted) for mark in ".,"
    )
    if point != comma:
        return "." if point > comma else ","
    # Every mark has three digits after it. Only plain whole numbers beside them hint at thousands.
    one_mark_in_all = len(cells) in (len(marked), len(dotted)) and not (marked and dotted)
    if one_mark_in_all and delimiter == ";":
        return "," if marked else "."
    raise CaravanError(
        f"{quoted((marked + dotted)[0].strip())} could have a decimal mark or a thousands mark; "
        "say which is the decimal one with --decimal point or --decimal comma."
    )
