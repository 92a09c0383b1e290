"""Format tables as CSV, JSON and NumPy files.

orjson formats the numbers, since it is exact and far faster than pandas.
"""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import orjson

from caravan_cli.base.arrays import Digits, Floats
from caravan_cli.base.text import printable

_ROWS_AT_ONCE = 16_384  # Chosen: the rows that are formatted together, which bounds the memory.
_FORMULA_STARTS = ("=", "+", "-", "@")


def separator_for(suffix: str) -> str:
    """Return a tab for the suffix .tsv, and otherwise a comma."""
    return "\t" if suffix.lower() == ".tsv" else ","


def text_cell(text: str, separator: str = ",") -> str:
    """Quote a cell as needed, so that a spreadsheet shows it and does not run it as a formula."""
    text = printable(text)
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text
    return (
        '"' + text.replace('"', '""') + '"'
        if separator in text or '"' in text or ";" in text
        else text
    )


def label(text: str, has_several_signals: bool) -> list[str]:
    """Return the cell that starts a row: `text` in a table of several signals, and else none."""
    return [text] if has_several_signals else []


def header(names: Sequence[str], separator: str = ",") -> bytes:
    """Return the first line of a table."""
    return (separator.join(text_cell(name, separator) for name in names) + "\n").encode()


def number_rows(
    columns: Sequence[Floats | Digits | list[str]], separator: str = ",", *labels: str
) -> Iterator[bytes]:
    """Yield the rows of a table, with NaN left blank.

    The first column may be text. Any `labels` are repeated at the start of each row.
    """
    first = columns[0]
    texts = first if isinstance(first, list) or first.dtype.kind == "S" else None
    numbers = [np.asarray(column) for column in columns[texts is not None :]]
    prefix = "".join(text_cell(label, separator) + separator for label in labels).encode()
    for start in range(0, len(numbers[0]), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        block = np.stack([column[part] for column in numbers], axis=1, dtype=np.float64)
        body = _format(block, separator)
        if texts is not None:
            cells = (_first_cell(text, separator) for text in texts[part])
            body = b"\n".join(map(bytes.__add__, cells, body.split(b"\n")))
        yield prefix + (body.replace(b"\n", b"\n" + prefix) if prefix else body) + b"\n"


def mixed_rows(columns: Sequence[Sequence[Any]], separator: str = ",", *labels: str) -> bytes:
    """Return the rows of a short table, in which any column may be text."""
    cells = [
        [text_cell(text, separator).encode() for text in column]
        if isinstance(column[0], str)
        else b"".join(number_rows([np.array(column, np.float64)])).splitlines()
        for column in columns
    ]
    first = [text_cell(label, separator).encode() for label in labels]
    return b"".join(
        separator.encode().join([*first, *row]) + b"\n" for row in zip(*cells, strict=True)
    )


def _first_cell(text: Any, separator: str) -> bytes:
    cell = text_cell(text, separator).encode() if isinstance(text, str) else bytes(text)
    return cell + separator.encode()


def _format(block: Floats, separator: str) -> bytes:
    """Format an array as rows without the last line end, by editing a JSON list in place."""
    text = bytearray(orjson.dumps(block.ravel(), option=orjson.OPT_SERIALIZE_NUMPY))
    marks = np.frombuffer(text, np.uint8)
    ends = np.append(np.flatnonzero(marks == ord(",")), len(marks) - 1)
    whole = ends[(marks[ends - 1] == ord("0")) & (marks[ends - 2] == ord("."))]
    marks[whole - 1] = marks[whole - 2] = ord("[")  # 3.0 becomes 3
    marks[ends[:-1]] = ord(separator)
    marks[ends[block.shape[1] - 1 : -1 : block.shape[1]]] = ord("\n")
    return bytes(text.translate(None, b"[]null"))


def records(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Return a small CSV table of mixed values, with the keys as its header."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    return (
        header(names)
        + "".join(",".join(_cell(row.get(name)) for name in names) + "\n" for row in rows).encode()
    )


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    return str(value).lower()


def to_json(value: Any) -> bytes:
    """Return strict JSON, in which NaN and infinity become null."""
    options = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    return orjson.dumps(value, option=options)


def npy_bytes(array: Floats) -> bytes:
    """Return an array as an NPY file."""
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def npy_header(shape: tuple[int, ...]) -> bytes:
    """Return the start of an NPY file of doubles, whose values can then be written in turn."""
    buffer = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, layout)
    return buffer.getvalue()


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Return an uncompressed NPZ file."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()
