"""Read MATLAB files up to version 7. Version 7.3 is read by `hdf5`."""

import io
import struct
import zlib
from collections.abc import Iterator

import numpy as np
from scipy.io import loadmat

from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import NUMERIC
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.formats.variables import Variable, blocks_of
from caravan_cli.readers.limits import check_unpacked

_HEADER = 128  # Specified: the bytes of the header.
_TAG = 8  # Specified: the bytes of an element's tag.
_COMPRESSED = 15  # Specified: the type code of a compressed element.
# Chosen: the bytes that are unpacked at once, which yield at most a thousand times as many.
_PIECE = 1 << 14


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each numeric array, including those in structs and cells."""
    with reporting_damage():
        if 0 not in content[:4]:  # version 4 has no header and no compression
            _check_elements(content)
        stored = loadmat(io.BytesIO(content))  # type: ignore[arg-type]
        named = [(name, value) for name, value in stored.items() if not name.startswith("__")]
        variables = [found for name, value in named for found in _walk(name, value)]
    return blocks_of(variables, options)


def _check_elements(content: bytes) -> None:
    """Raise an error if the file is cut short or unpacks to too much. SciPy checks neither."""
    order = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    start, unpacked = _HEADER, 0
    while start < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        start, stop = start + _TAG, start + _TAG + size
        if stop > len(content):
            raise damaged("a variable runs past its end")
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            for at in range(start, stop, _PIECE):
                unpacked += len(unpacker.decompress(content[at : min(at + _PIECE, stop)]))
                check_unpacked(unpacked, len(content))
        start = stop


def _walk(path: str, value: object) -> Iterator[Variable]:
    """Yield the numeric arrays within a variable, with their paths."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in NUMERIC:
        yield Variable(path, value.shape, value.view)
    elif value.dtype.hasobject:
        for number, item in enumerate(value.ravel("F"), 1):
            own = f"{path}/{number}" if value.size > 1 else path
            for field in value.dtype.names or ():
                yield from _walk(f"{own}/{field}", item[field])
            yield from _walk(own, item)
