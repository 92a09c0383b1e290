"""Parse long, clean tables with pandas on several threads. `down` falls back on plain Python."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from caravan_cli.base.arrays import Floats
from caravan_cli.options.reading import NO_DELIMITER, SPACES
from caravan_cli.readers.text.cells import MISSING, kind_of, split
from caravan_cli.readers.text.sections import Section

_CELLS_AT_ONCE = 250_000  # Chosen: few enough for each part to reuse the memory of the one before.
_FEWEST_ROWS = 10_000  # Chosen: the fewest rows in a part.
_MISSING = [
    "NaN",
    *(spelling for word in MISSING for spelling in (word, word.upper(), word.title())),
]


def read_bulk(
    section: Section, decimal: str, width: int, threads: int
) -> list[list[str] | Floats] | None:
    """Return each column as text or as numbers, or None if pandas cannot be trusted with a cell."""
    lines, rows, delimiter = section.lines, section.rows, section.shape.delimiter
    separator = {SPACES: r"\s+", NO_DELIMITER: "\x1f"}.get(delimiter, delimiter)
    exactly = exact_float_options()
    middle = split(lines[rows[len(rows) // 2]], delimiter)
    numeric = {key for key in section.shape.keys if kind_of("".join(middle[key:][:1])) == "number"}

    numbers = [np.empty(len(rows)) for _ in range(width)]

    def parse(part: slice) -> dict[int, list[str]]:
        """Fill in the numbers of some rows, and return the columns that hold text."""
        text = lines.joined(rows[part])
        frame = pd.read_csv(
            io.BytesIO(text),
            sep=separator,
            decimal=decimal,
            header=None,
            names=range(width),
            index_col=False,
            skip_blank_lines=False,
            dtype=dict.fromkeys(numeric, np.float64),
            skipinitialspace=b" " in text,  # it slows the parser, so only where it is needed
            keep_default_na=False,
            na_values=_MISSING,
            **exactly,
        )
        if len(frame) != len(rows[part]):
            raise ValueError("a quote runs over the end of a line")
        texts = {}
        for index in range(width):
            series = frame[index]
            if series.dtype.kind in "fiu" and not np.isinf(values := series.to_numpy()).any():
                numbers[index][part] = values
            elif series.dtype.kind == "f":
                raise ValueError("a number is infinite")
            else:
                texts[index] = series.fillna("").astype(str).tolist()
        return texts

    if any("\0" in text for text in lines.examples) or separator == decimal:
        return None  # pandas would misread these
    size = max(_CELLS_AT_ONCE // width, _FEWEST_ROWS)
    parts = [slice(start, start + size) for start in range(0, len(rows), size)]
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(threads) as pool:
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            found = list(pool.map(parse, parts))
    except (ValueError, pd.errors.ParserWarning):
        return None
    columns: list[list[str] | Floats] = list(numbers)
    for index in set().union(*found):  # text may be only in some parts, as a logger's events are
        columns[index] = [
            cell
            for part, texts in zip(parts, found, strict=True)
            for cell in texts.get(index) or ["" if v != v else str(v) for v in numbers[index][part]]
        ]
    return columns


@cache
def exact_float_options() -> dict[str, Any]:
    """Return the keywords with which `pandas.read_csv` parses floats exactly.

    Older versions stop after 17 digits, including leading zeros, unless they are told otherwise.
    """
    hard = b"0.0000000000000000012573022"
    is_exact = pd.read_csv(io.BytesIO(hard), header=None).iloc[0, 0] == float(hard)
    return {} if is_exact else {"float_precision": "round_trip"}
