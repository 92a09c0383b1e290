"""NumPy's format. The header is checked before any allocation, and nothing is unpickled."""

import io
import math
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import NUMERIC, Array, table_of
from caravan_cli.readers.formats.catalogue import damaged, library_at_work
from caravan_cli.readers.limits import check_count
from caravan_cli.readers.options import ReadOptions


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    shape, dtype = read_header(content)[:2]
    if not holds_numbers(dtype):
        kind = "Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise CaravanError(f"the array holds {kind}; save it as numbers.")
    if min(shape, default=0) < 1:
        raise CaravanError(f"the array has shape {shape}; save a signal, or a table of them.")
    return [Block.of(table_of(read_array(content), options.layout))]


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    return not dtype.hasobject and (dtype.kind in NUMERIC or bool(dtype.names))


def read_header(content: bytes) -> tuple[tuple[int, ...], np.dtype[Any], bool, int]:
    """The shape, the type, whether it is in Fortran's order, and where the values start."""
    stream = io.BytesIO(content)
    with library_at_work():
        old = npy_format.read_magic(stream) == (1, 0)
        read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(stream)
    return shape, dtype, fortran_order, stream.tell()


def read_array(content: bytes) -> Array:
    shape, dtype, fortran_order, start = read_header(content)
    count = math.prod(shape)
    check_count(max(shape), count)
    if len(content) - start < count * dtype.itemsize:
        raise damaged(f"it should hold {count:,} values")
    array = np.frombuffer(content, dtype, count, start)
    return array.reshape(shape, order="F" if fortran_order else "C")
