"""Read Thermo OMNIC spectra (SPA).

A directory lists the parts of the file. One part describes the axes and another holds the values.
"""

import struct
from collections import defaultdict

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import along, column_of
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.table import Table

_COUNT_AT = 294  # Specified: the offset of the number of directory entries.
_DIRECTORY_AT = 304  # Specified: the offset of the first entry.
_ENTRY = struct.Struct("<HII6x")  # a part's kind, start and length
_DESCRIPTION = 2  # Specified: the kind of the part that describes the axes.
_VALUES = 3  # Specified: the kind of the part that holds the values.
_AXES = struct.Struct("<4xIB3xB3xff")  # points, the kinds of x and of y, and the first and last x
_X_AXES = {
    1: ("wavenumber", "1/cm"),
    2: ("point", ""),
    3: ("wavelength", "nm"),
    4: ("wavelength", "µm"),
    32: ("Raman shift", "1/cm"),
}
_Y_AXES = {
    11: ("reflectance", "%"),
    12: ("log(1/R)", ""),
    15: ("single beam", ""),
    16: ("transmittance", "%"),
    17: ("absorbance", ""),
    20: ("Kubelka-Munk", ""),
    22: ("interferogram", "V"),
}


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return one block with the spectrum."""
    with reporting_damage():
        parts = _parts(content)
        if len(parts[_VALUES]) > 1:
            raise CaravanError(
                "it is an OMNIC group (SPG), which caravan does not read; "
                "save its spectra from OMNIC as SPA or CSV files."
            )
        if not (parts[_DESCRIPTION] and parts[_VALUES]):
            raise damaged("its spectrum is missing")
        points, x_kind, y_kind, first, last = _AXES.unpack_from(parts[_DESCRIPTION][0])
        values = np.frombuffer(parts[_VALUES][0], "<f4")
        if len(values) != points:
            raise damaged(f"it has {len(values):,} of its {points:,} points")
        axis = column_of(0, np.linspace(first, last, points), *_X_AXES.get(x_kind, ("x", "")))
    spectrum = column_of(1, values, *_Y_AXES.get(y_kind, ("intensity", "")))
    return [Block.of(Table(along(axis, [spectrum])))]


def _parts(content: bytes) -> dict[int, list[memoryview]]:
    """Return the descriptions and the values that the directory lists, by their kind."""
    parts = defaultdict(list)
    for index in range(struct.unpack_from("<H", content, _COUNT_AT)[0]):
        kind, start, length = _ENTRY.unpack_from(content, _DIRECTORY_AT + index * _ENTRY.size)
        if kind in (_DESCRIPTION, _VALUES):
            if start + length > len(content):
                raise damaged("its spectrum runs past its end")
            parts[kind].append(memoryview(content)[start : start + length])
    return parts
