"""Read NumPy's NPY format.

The header is checked before any allocation, and nothing is unpickled.
"""

import io
import math
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import NUMERIC, Array, table_of
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.limits import check_count


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return one block, whose columns are the signals of the array."""
    shape, dtype = read_header(content)[:2]
    if not holds_numbers(dtype):
        kind = "Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise CaravanError(f"the array holds {kind}; save it as numbers.")
    if min(shape, default=0) < 1:
        raise CaravanError(f"the array has shape {shape}; save a signal, or a table of them.")
    return [Block.of(table_of(read_array(content), options.layout))]


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    """Return whether a data type is numeric or a record, and free of Python objects."""
    return not dtype.hasobject and (dtype.kind in NUMERIC or bool(dtype.names))


def read_header(content: bytes) -> tuple[tuple[int, ...], np.dtype[Any], bool, int]:
    """Return the shape, the type, whether the order is Fortran's, and the offset of the values."""
    stream = io.BytesIO(content)
    with reporting_damage():
        old = npy_format.read_magic(stream) == (1, 0)
        read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(stream)
    return shape, dtype, fortran_order, stream.tell()


def read_array(content: bytes) -> Array:
    """Return the array as a view of the file's bytes."""
    shape, dtype, fortran_order, start = read_header(content)
    count = math.prod(shape)
    check_count(max(shape, default=1), count)
    if len(content) - start < count * dtype.itemsize:
        raise damaged(f"it should hold {count:,} values")
    array = np.frombuffer(content, dtype, count, start)
    return array.reshape(shape, order="F" if fortran_order else "C")
