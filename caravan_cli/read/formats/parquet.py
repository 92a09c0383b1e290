"""Apache Parquet, which needs the extra `parquet`."""

from typing import Any

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.read.blocks import Block
from caravan_cli.read.formats.arrays import column_of
from caravan_cli.read.formats.catalogue import library_at_work
from caravan_cli.read.limits import check_count, check_unpacked
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.table import Column, Table, check_width
from caravan_cli.read.text.columns import column_from_cells
from caravan_cli.read.text.restarts import split_at_restarts

try:
    import pyarrow as pa
    import pyarrow.compute
    import pyarrow.parquet
except ImportError:
    raise CaravanError(
        "it is a Parquet file; install the extra `parquet`, or run `pip install pyarrow`."
    ) from None


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    with library_at_work():
        file = pyarrow.parquet.ParquetFile(
            pa.BufferReader(content), page_checksum_verification=True
        )
        about = file.metadata
        check_width(about.num_columns)
        check_count(about.num_rows, about.num_rows * about.num_columns)
        groups = [about.row_group(index).total_byte_size for index in range(about.num_row_groups)]
        check_unpacked(
            max(sum(groups), 8 * about.num_rows, about.num_rows * about.num_columns), len(content)
        )
        stored = file.read()
        columns = [_column(n, stored[n - 1], name) for n, name in enumerate(stored.column_names, 1)]
    return split_at_restarts(Table(columns), options) if len(stored) else []


def _column(number: int, stored: Any, name: str) -> Column:
    kind, types = stored.type, pa.types
    if types.is_timestamp(kind) and kind.tz and kind.tz[0] in "+-":  # the clock on the wall there
        stored = pyarrow.compute.local_timestamp(stored)
    if types.is_decimal(kind):
        stored = stored.cast(pa.float64())
    if types.is_duration(kind):
        return column_of(number, stored.to_numpy() / np.timedelta64(1, "s"), name, "s")
    if types.is_integer(kind) or types.is_floating(stored.type) or types.is_timestamp(kind):
        return column_of(number, stored.to_numpy(), name)
    if types.is_nested(kind) or types.is_binary(kind):
        return Column(number, np.full(len(stored), np.nan), name)
    cells = ["" if cell is None else str(cell) for cell in stored.to_pylist()]
    return column_from_cells(number, cells, np.arange(1, len(cells) + 1), ".", name)
