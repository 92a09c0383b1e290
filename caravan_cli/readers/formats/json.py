"""Read JSON and JSON Lines. Arrays of numbers are named by their paths, and records form tables."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import Array
from caravan_cli.readers.formats.catalogue import reporting_damage
from caravan_cli.readers.formats.variables import Variable, blocks_of
from caravan_cli.readers.limits import check_unpacked
from caravan_cli.readers.restarts import split_at_restarts
from caravan_cli.readers.table import Table, check_width
from caravan_cli.readers.text.cells import any_number, kind_of
from caravan_cli.readers.text.columns import column_of_records
from caravan_cli.readers.text.delimited import read_delimited
from caravan_cli.readers.text.keywords import concerns_step

Records = list[dict[str | int, Any]]

_SPACE = re.compile(r"\s*")
_NUMBERS = {int, float, type(None)}


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each array and each list of records."""
    with reporting_damage():
        text = content.decode(options.encoding or json.detect_encoding(content), "replace")
        if (documents := _documents(text.lstrip("\ufeff"))) is not None:
            found = list(_walk("", documents[0] if len(documents) == 1 else documents))
    if documents is None:
        return read_delimited(content, options, 1)
    blocks = blocks_of([item for item in found if isinstance(item, Variable)], options)
    for path, records in (item for item in found if isinstance(item, tuple)):
        table = table_of_records(records, len(content), options)
        blocks += [block for block in split_at_restarts(table, options, path) if block.numbers]
    return blocks


def _documents(text: str) -> list[Any] | None:
    """Return the JSON values that follow one another, or None if the text only starts like JSON."""
    decoder, documents, at = json.JSONDecoder(), list[Any](), 0
    while (space := _SPACE.match(text, at)) and (at := space.end()) < len(text):
        if documents and text[at] not in "[{":
            return None
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            if not documents and re.match(r"\s*\[[^\[{,\n]*\]", text):  # a heading or a time
                return None
            raise CaravanError(
                f"it is JSON that is incomplete or invalid on line {error.lineno} ({error.msg}); "
                "correct it, or export it again."
            ) from None
        documents.append(document)
    return documents


def _walk(path: str, value: Any) -> Iterator[Variable | tuple[str, Records]]:
    """Yield each array and each list of records within a value, with its path."""
    if type(value) in (int, float) and concerns_step(path.rpartition("/")[2]):
        yield _variable(path, [value], {})
    if not isinstance(value, dict | list):
        return
    items = list(value.values()) if isinstance(value, dict) else value
    kinds = set(map(type, items))
    if isinstance(value, dict):
        # pandas writes a column, or each row of a table, under its index.
        if kinds <= _NUMBERS and (x := _index(value)) is not None:
            is_count = x.dtype.kind != "U" and (x == np.arange(len(x))).all()
            yield _variable(
                path, items, {} if is_count else {0: Variable("index", x.shape, x.view)}
            )
        elif kinds == {dict} and len(items) >= MIN_SAMPLES and _are_rows(value):
            yield path, [{"index": key, **dict(_flat(row))} for key, row in value.items()]
            return
        for key, item in value.items():
            yield from _walk(f"{path}/{key}".lstrip("/"), item)
        return
    widths = {len(item) for item in items} if kinds == {list} else set()
    cells = {type(cell) for item in items for cell in item} if len(widths) == 1 else {list}
    if kinds <= _NUMBERS or cells <= _NUMBERS:
        yield _variable(path, items, {})
    elif kinds <= {str, *_NUMBERS}:
        texts = list(map(_spelt, items))
        if {kind_of(text) for text in texts[:MIN_SAMPLES]} - {"missing"} == {"time"}:
            yield Variable(path, (len(texts),), np.array([text[:64] for text in texts]).view)
        elif None not in (numbers := list(map(any_number, texts))):
            yield _variable(path, numbers, {})
    else:
        if len(items) >= MIN_SAMPLES and (kinds == {dict} or cells <= {str, bool, *_NUMBERS}):
            yield path, [dict(_flat(item)) for item in items]
        for number, item in enumerate(items, 1):
            if not isinstance(item, dict) or not {list, dict}.isdisjoint(map(type, item.values())):
                yield from _walk(f"{path}/{number}".lstrip("/"), item)


def _index(keyed: dict[str, Any]) -> Array | None:
    """Return the keys as numbers or as timestamps, or None if they are neither."""
    if keyed and all(kind_of(key) == "time" for key in islice(keyed, MIN_SAMPLES)):
        return np.array([key[:64] for key in keyed])
    if keyed and all(re.fullmatch(r"-?[1-8]?[0-9]{1,18}", key) for key in keyed):
        return np.array(list(map(int, keyed)), np.int64)
    numbers = [any_number(key) for key in keyed]
    return None if None in numbers else np.array(numbers, np.float64)


def _are_rows(keyed: dict[str, Any]) -> bool:
    """Return whether these are records of single values, under the labels of an index."""
    first = next(iter(keyed.values()))
    is_flat = {list, dict}.isdisjoint(map(type, first.values()))
    return is_flat and _index(first) is None and _index(keyed) is not None


def _variable(path: str, items: list[Any], axes: dict[int, Variable | None]) -> Variable:
    # Nanosecond timestamps have more digits than a double holds.
    are_integers = all(type(item) is int and abs(item) < 1 << 63 for item in items)
    array = np.array(items, np.int64 if are_integers else np.float64)
    return Variable(path, array.shape, array.view, axes=axes)


def _flat(record: Any, prefix: str = "") -> Iterator[tuple[str | int, Any]]:
    """Yield the scalar fields of a record, with nested keys joined by slashes."""
    if isinstance(record, list):
        yield from enumerate(record)
        return
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}/")
        elif not isinstance(value, list):
            yield prefix + key, value


def cells_of_line(text: str) -> dict[str | int, Any] | None:
    """Return the fields of one record of JSON Lines as text, or None if the line holds none."""
    if text.lstrip()[:1] not in ("{", "["):
        return None
    try:
        return {key: _spelt(value) for key, value in _flat(json.loads(text))}
    except (ValueError, RecursionError):
        return None


def _spelt(value: Any) -> str:
    return "" if value is None else str(value)


def table_of_records(records: Records, size: int, options: ReadOptions) -> Table:
    """Return a table with one row for each record."""
    keys = list(dict.fromkeys(key for record in records for key in record)) or [""]
    check_width(len(keys))
    check_unpacked(8 * len(keys) * len(records), size)
    columns = []
    for number, key in enumerate(keys, 1):
        cells, name = [_spelt(r.get(key)) for r in records], key if isinstance(key, str) else ""
        columns.append(column_of_records(number, cells, name, options.missing))
    return Table(columns)
