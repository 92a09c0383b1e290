"""Long, clean data blocks, read by pandas on several threads."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from caravan_cli.base.arrays import Floats
from caravan_cli.read.options import NO_DELIMITER, SPACES
from caravan_cli.read.text.cells import MISSING, is_remark, kind_of, split
from caravan_cli.read.text.dialect import Shape
from caravan_cli.read.text.sections import Section
from caravan_cli.read.text.span import Cells

_ROWS_AT_ONCE = 500_000
_WIDEST_CELL = 256
_MISSING = [
    "NaN",
    *(spelling for word in MISSING for spelling in (word, word.upper(), word.title())),
]


def read_bulk(section: Section, decimal: str, width: int, threads: int) -> Cells | None:
    """None if the table has anything that needs a closer look."""
    lines, shape = section.lines, section.shape
    separator = {SPACES: r"\s+", NO_DELIMITER: "\x1f"}.get(shape.delimiter, shape.delimiter)
    usual = len(shape.rows[len(shape.rows) // 2])
    exactly = _exact_floats()

    def parse(span: tuple[int, int]) -> Cells:
        text = lines.span(*span)
        if b"\0" in text or separator == decimal:
            raise ValueError("pandas would misread this")
        if lines.longest(*span) > _WIDEST_CELL * width:
            raise ValueError("pandas would pad every row to the longest")
        frame = pd.read_csv(
            io.BytesIO(text), sep=separator, decimal=decimal, header=None, names=range(width),
            index_col=False, skip_blank_lines=False,
            skipinitialspace=b" " in text,  # it slows the parser, so only where it is needed
            keep_default_na=False, na_values=_MISSING, **exactly,
        )  # fmt: skip
        if len(frame) != span[1] - span[0]:
            raise ValueError("a quote runs over the end of a line")
        if width > usual and frame[usual].dtype.kind == "f" and frame[usual].count():
            raise ValueError("some rows have a number too many")
        keep = np.ones(len(frame), bool)
        for index in np.flatnonzero(frame[shape.keys[-1]].isna()).tolist():
            line = lines[span[0] + index]
            keep[index] = not is_remark(line, shape.delimiter)
            if keep[index] and shape.delimiter == SPACES and len(split(line, SPACES)) < width:
                raise ValueError("a row is short")
        rows = slice(None) if keep.all() else keep
        kept = frame[rows]
        return Cells(
            [_column(kept[index], index, shape) for index in range(width)],
            np.arange(span[0] + 1, span[1] + 1)[rows],
        )

    rounds = -(-(section.stop - section.start) // (threads * _ROWS_AT_ONCE))
    edges = np.unique(
        np.linspace(section.start, section.stop, threads * rounds + 1).astype(int)
    ).tolist()
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(threads) as pool:
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            parts = list(pool.map(parse, pairwise(edges)))
    except (ValueError, pd.errors.ParserWarning):
        return None
    columns = [_join([part.columns[index] for part in parts]) for index in range(width)]
    return Cells(columns, np.concatenate([part.lines for part in parts]))


@cache
def _exact_floats() -> dict[str, Any]:
    """Older parsers stop after 17 digits, leading zeros among them. The exact one is slower."""
    hard = b"0.0000000000000000012573022"
    is_exact = pd.read_csv(io.BytesIO(hard), header=None).iloc[0, 0] == float(hard)
    return {} if is_exact else {"float_precision": "round_trip"}


def _column(series: "pd.Series[float]", index: int, shape: Shape) -> list[str] | Floats:
    if series.dtype.kind in "fiu":
        values: Floats = np.asarray(series, np.float64)
        if not np.isinf(values).any():
            return values
    elif (
        index not in shape.keys
        or index in shape.composite
        or kind_of(shape.rows[0][index]) != "number"
    ):
        return series.fillna("").astype(str).tolist()
    raise ValueError("a column of numbers holds something else")


def _join(parts: list[list[str] | Floats]) -> list[str] | Floats:
    if not any(isinstance(part, list) for part in parts):
        return np.concatenate(parts)
    if all(isinstance(part, list) for part in parts):
        return [cell for part in parts if isinstance(part, list) for cell in part]
    # Text that is only in some stretches, such as a logger's events.
    return [
        cell if isinstance(cell, str) else "" if np.isnan(cell) else str(cell)
        for part in parts
        for cell in part
    ]
