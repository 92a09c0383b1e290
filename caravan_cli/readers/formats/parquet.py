"""Read Apache Parquet. This needs pyarrow, which the extra `parquet` installs."""

from dataclasses import replace
from typing import Any

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import shortened
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import column_of
from caravan_cli.readers.formats.catalogue import reporting_damage
from caravan_cli.readers.limits import check_count, check_unpacked
from caravan_cli.readers.restarts import split_at_restarts
from caravan_cli.readers.table import Column, Table, check_width
from caravan_cli.readers.text.columns import column_of_records

try:
    import pyarrow as pa
    import pyarrow.parquet
except ImportError:
    raise CaravanError(
        "it is a Parquet file; install the extra `parquet`, or run `pip install pyarrow`."
    ) from None

_BATCH = 256  # Chosen: the rows that are unpacked between two checks of the size.
_LONGEST = 80  # Chosen: the characters of a text cell that can matter, as a label or a number.


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return the table, split into blocks wherever x starts again."""
    with reporting_damage():
        about = pyarrow.parquet.read_metadata(pa.BufferReader(content))
        check_width(about.num_columns)
        check_count(about.num_rows, about.num_rows * about.num_columns)
        groups = [about.row_group(index).total_byte_size for index in range(about.num_row_groups)]
        check_unpacked(
            max(sum(groups), 8 * about.num_rows, about.num_rows * about.num_columns), len(content)
        )
        schema, stored = _read(content, about)
        columns = [
            _column(number, stored[field.name], field.name, options.missing)
            if field.name in stored.column_names
            else Column(number, np.full(about.num_rows, np.nan), field.name)
            for number, field in enumerate(schema, 1)
        ]
        if options.rate is None:
            columns += _range_index(schema, about.num_rows, len(columns) + 1)
    return split_at_restarts(Table(columns), options) if about.num_rows else []


def _range_index(schema: Any, rows: int, number: int) -> list[Column]:
    """Return pandas' index as a last column, if the file only describes it as a range.

    The default index, which counts from 0 and has no name, says nothing about x.
    """
    for index in (schema.pandas_metadata or {}).get("index_columns", [])[:1]:
        if isinstance(index, dict) and index.get("kind") == "range":
            start, step, name = index["start"], index["step"], index.get("name")
            fits = len(range(start, index["stop"], step)) == rows  # other programs may cut rows
            if fits and (start, step, name) != (0, 1, None):
                return [column_of(number, start + step * np.arange(rows), str(name or "index"))]
    return []


def _read(content: bytes, about: Any) -> tuple[Any, Any]:
    """Return the schema, and the values of the fields that can hold numbers or labels.

    Repeated text stays in its dictionary, or else is unpacked in small batches within the size
    limits.
    """
    schema = about.schema.to_arrow_schema()
    names = [f.name for f in schema if not (pa.types.is_nested(f.type) or "binary" in str(f.type))]
    chunks = [
        about.row_group(group).column(index)
        for group in range(about.num_row_groups)
        for index in range(about.num_columns)
    ]
    differenced = {c.path_in_schema for c in chunks if any("BYTE_ARRAY" in e for e in c.encodings)}
    file = pyarrow.parquet.ParquetFile(
        pa.BufferReader(content),
        read_dictionary=[name for name in names if name not in differenced],
        page_checksum_verification=True,
    )
    if not differenced:
        return schema, file.read(names)
    batches, size = [], 0
    for batch in file.iter_batches(_BATCH, columns=names):
        size += sum(batch[name].nbytes for name in differenced.intersection(names))
        check_unpacked(size, len(content))
        batches.append(batch)
    return schema, pa.Table.from_batches(batches) if batches else file.read(names)


def _column(number: int, stored: Any, name: str, missing: tuple[str, ...]) -> Column:
    kind, types = stored.type, pa.types
    if types.is_decimal(kind):
        stored = stored.cast(pa.float64())
    if types.is_duration(kind):
        return column_of(number, stored.to_numpy() / np.timedelta64(1, "s"), name, "s")
    if types.is_timestamp(kind) and kind.tz:
        return _with_zone(number, stored, name)
    if types.is_integer(kind) or types.is_floating(stored.type) or types.is_timestamp(kind):
        return column_of(number, stored.to_numpy(), name)
    cells = [cell for chunk in stored.chunks for cell in _cells(chunk)]
    return column_of_records(number, cells, name, missing)


def _with_zone(number: int, stored: Any, name: str) -> Column:
    """Return a column of local times, each with its offset from UTC."""
    wall = stored.to_pandas().dt.tz_localize(None).to_numpy()
    column = column_of(number, wall, name)
    minutes = (
        np.nan_to_num((wall - stored.to_numpy()) / np.timedelta64(1, "m")).astype(int).tolist()
    )
    zones = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(minutes)}
    rows = zip(column.texts or [], minutes, strict=True)
    texts = [text and text + zones[offset] for text, offset in rows]
    return replace(column, texts=texts, zone=stored.type.tz)


def _cells(chunk: Any) -> list[str]:
    """Return the values of an Arrow array as short texts."""
    if pa.types.is_dictionary(chunk.type):
        words = [*_cells(chunk.dictionary), ""]
        return [words[index] for index in chunk.indices.fill_null(-1).to_pylist()]
    return ["" if cell is None else shortened(str(cell), _LONGEST) for cell in chunk.to_pylist()]
