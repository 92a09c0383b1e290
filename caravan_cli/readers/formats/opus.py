"""Read Bruker OPUS files. Their blocks are the final spectrum and the steps that led to it."""

import struct
import tempfile
from pathlib import Path

import numpy as np
from brukeropus import read_opus

from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import along, column_of
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.table import Table

_X_AXES = {"WN": "wavenumber (1/cm)", "MI": "wavelength (µm)", "MIN": "time (min)", "PNT": "point"}
# Interferograms, phases, power spectra, the reference, and the sample before it is divided by it.
_STEPS = ("ig", "ph", "pw", "rf", "sm")


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each step of the processing. The final spectrum is the main one."""
    with reporting_damage(), tempfile.TemporaryDirectory() as folder:
        _check_directory(content)
        path = Path(folder, "spectrum.0")  # brukeropus reads only from a path
        path.write_bytes(content)
        file = read_opus(str(path))
        lost = [*file.parse_error_blocks, *file.unmatched_data_blocks]
        keys = sorted(file.all_data_keys, key=_progress, reverse=True)
        if any(
            (block.is_data() or block.is_data_series())
            and _progress(block.get_data_key()) > max(map(_progress, keys), default=-1)
            for block in lost
        ):
            raise damaged("its final spectrum cannot be read")
        blocks: list[Block] = []
        for key in keys:
            data = getattr(file, key)
            if data.y.shape[-1] != len(data.x):
                raise damaged(f"block {key} has {data.y.shape[-1]:,} of its {len(data.x):,} points")
            unit = data.params.dxu if "dxu" in set(data.params.keys()) else ""
            axis = column_of(0, data.x, _X_AXES.get(unit, "x"))
            rows = np.atleast_2d(data.y)
            columns = [
                column_of(number, row, data.label + (f" {number}" if len(rows) > 1 else ""))
                for number, row in enumerate(rows, 1)
            ]
            # Of two results, brukeropus lists the later one first.
            blocks.append(Block.of(Table(along(axis, columns)), key, "usual" if blocks else "main"))
    return blocks


def _progress(key: str) -> int:
    """Return how far along the processing a block of this name is."""
    return next((rank for rank, step in enumerate(_STEPS) if key.startswith(step)), len(_STEPS))


def _check_directory(content: bytes) -> None:
    """Raise an error if a block is cut off, since brukeropus would skip it without a word."""
    start, _, count = struct.unpack_from("<3i", content, 12)
    for index in range(count):
        _, words, offset = struct.unpack_from("<3i", content, start + 12 * index)
        if offset + 4 * words > len(content):
            raise damaged("a block runs past its end")
