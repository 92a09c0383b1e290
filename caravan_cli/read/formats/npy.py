"""NumPy's format. The header is checked before any allocation, and nothing is unpickled."""

import io
import math
import tokenize
import warnings
from functools import partial

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MAX_SAMPLES, MIN_SAMPLES
from caravan_cli.read.table import Column, Table, check_width

_MAX_VALUES = 10 * MAX_SAMPLES


def read_npy(content: bytes) -> Table:
    stream = io.BytesIO(content)
    try:
        old = npy_format.read_magic(stream) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shape, fortran_order, dtype = read_header(stream)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise CaravanError(
            "the NPY header is damaged or cut short; save the array again."
        ) from None

    if dtype.kind == "c":
        raise CaravanError(
            "the array is complex; save its real and imaginary parts as two columns."
        )
    if dtype.kind not in "fiub":
        kind = "Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise CaravanError(f"the array holds {kind}; save it as real numbers.")
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise CaravanError(
            f"the array has shape {shape}; save a 1-D signal, or a 2-D table with samples down."
        )
    count = math.prod(shape)
    if max(shape) > MAX_SAMPLES or count > _MAX_VALUES:
        raise CaravanError(
            f"the header claims {count:,} values, past the limit of {MAX_SAMPLES:,} samples "
            f"and {_MAX_VALUES:,} values; split the array."
        )
    if len(content) - stream.tell() < count * dtype.itemsize:
        raise CaravanError(f"the file is cut short of its {count:,} values; save or copy it again.")
    if len(shape) == 2 and 1 < shape[0] < MIN_SAMPLES <= shape[1]:
        raise CaravanError(
            f"the array has shape {shape}, but samples must run down; save its transpose."
        )

    check_width(shape[1] if len(shape) == 2 and shape[0] > 1 else 1)

    array = np.frombuffer(content, dtype, count, stream.tell())
    array = array.reshape(shape, order="F" if fortran_order else "C")
    columns = []
    for number, stored in enumerate(array.reshape(count if shape[0] == 1 else shape[0], -1).T, 1):
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float64)
        infinite = np.flatnonzero(np.isinf(values))
        fault = (
            f"the value at index {infinite[0]} is infinite; make it NaN." if len(infinite) else None
        )
        spell = partial(_spell, stored) if dtype.kind in "iu" else None
        columns.append(Column(number, values, fault=fault, spell=spell))
    return Table(columns, shape=shape)


def _spell(integers: NDArray[np.integer], row: int) -> str:
    return str(integers[row])
