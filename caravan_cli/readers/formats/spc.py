"""Read Galactic (Thermo GRAMS) SPC files. Each subfile is a column."""

import io
import logging
import struct
from dataclasses import replace
from typing import Any

import numpy as np
from spc_io.low_level import SpcRaw

from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import column_of, named_by_position, position_name
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.table import Table, check_width

# Specified: the flags in the first byte.
_SHORT_Y, _MULTIPLE, _RANDOM_Z, _ORDERED_Z, _OWN_X = 0x01, 0x04, 0x08, 0x10, 0x40
_NEW, _BIG_ENDIAN, _OLD = b"KLM"
_HEADER = 512  # Specified: the bytes of the header.
_OLD_HEADER = 224  # Specified: the same in the old format.
_SUBHEADER = 32  # Specified: the bytes of a subfile's header.
_POINTS, _LOG = slice(4, 8), slice(248, 252)
_X_AXES = {
    1: "wavenumber (1/cm)", 2: "wavelength (µm)", 3: "wavelength (nm)", 4: "time (s)",
    5: "time (min)", 6: "frequency (Hz)", 7: "frequency (kHz)", 8: "frequency (MHz)", 9: "m/z",
    10: "shift (ppm)", 13: "Raman shift (1/cm)", 14: "energy (eV)", 17: "channel",
    18: "angle (°)", 23: "time (ms)", 24: "time (µs)", 25: "time (ns)",
}  # fmt: skip
_Y_AXES = {
    1: "interferogram", 2: "absorbance", 3: "Kubelka-Munk", 4: "counts", 5: "volts",
    10: "log(1/R)", 11: "percent", 12: "intensity", 128: "transmission", 129: "reflectance",
}  # fmt: skip


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return one block, whose columns are the subfiles."""
    if content[1] == _BIG_ENDIAN:
        raise CaravanError("it is SPC in big-endian order; export it as ordinary SPC or as text.")
    logging.getLogger("spc_io").setLevel(logging.ERROR)
    with reporting_damage():
        content = _from_old_format(content) if content[1] == _OLD else content
        file = SpcRaw.from_bytes_io(io.BytesIO(_data_alone(content)))
        header, x_name = file.main_header, _X_AXES.get(content[28], "x")
        check_width(len(file.subs))
        shared, columns = file.xarray, []
        if shared is None and not content[0] & _OWN_X:
            shared = np.linspace(header.ffirst, header.flast, header.fnpts)
        axis = None if shared is None else column_of(0, shared, x_name)
        for number, subfile in enumerate(file.subs, 1):
            if not content[0] & _MULTIPLE:  # spc-io takes the subfile's, which is often left at 0
                subfile.header.subexp = header.fexp
            name = _Y_AXES.get(content[29], "signal") + (f" {number}" if len(file.subs) > 1 else "")
            own = axis or column_of(0, subfile.xarray, x_name)
            columns.append(replace(column_of(number, subfile.yarray, name), axis=own))
        if header.fwplanes > 1 and len(columns) % header.fwplanes == 0:
            has_own_z = bool(content[0] & (_RANDOM_Z | _ORDERED_Z))
            columns = named_by_position(columns, _map_positions(file, has_own_z))
    return [Block.of(Table(columns))]


def _map_positions(file: Any, has_own_z: bool) -> list[str]:
    """Name each subfile of a map by its Z and its W, which are its two coordinates.

    spc-io's own values are right only if the map is square.
    """
    header, first, names = file.main_header, file.subs[0].header, []
    z_step = header.fzinc or first.subnext - first.subfirst or 1
    for index, subfile in enumerate(file.subs):
        plane, place = divmod(index, len(file.subs) // header.fwplanes)
        z = subfile.header.subfirst if has_own_z else first.subfirst + place * z_step
        w = first.subwlevel + plane * header.fwinc if header.fwinc else subfile.header.subwlevel
        names.append(position_name(float(f"{value:.7g}") for value in (z, w)))
    return names


def _data_alone(content: bytes) -> bytes:
    """Return the file without the optional parts on which spc-io fails. None affects the values."""
    header = bytearray(content[:_HEADER])
    header[0] &= ~_RANDOM_Z
    header[_LOG] = bytes(4)
    if header[0] & _OWN_X:  # then this is where a directory lies
        header[_POINTS] = bytes(4)
    elif 2 * int.from_bytes(header[_POINTS], "little") > len(content):
        raise damaged("it holds fewer points than it says")
    if not header[0] & _MULTIPLE:
        struct.pack_into("<I", header, 24, 1)
    return bytes(header) + content[_HEADER:]


def _from_old_format(old: bytes) -> bytes:
    """Convert the format from before 1996, which has a shorter header and swapped words."""
    flags, _, exponent, points, first, last, *axes = struct.unpack_from("<BBhfffBB", old)
    size = _SUBHEADER + int(points) * (2 if flags & _SHORT_Y else 4)
    count, rest = divmod(len(old) - _OLD_HEADER, size) if flags & _MULTIPLE else (1, 0)
    if rest:
        raise damaged("its last subfile is incomplete")
    words = np.frombuffer(old, "<u2", count * size // 2, _OLD_HEADER).reshape(count, -1).copy()
    if not flags & _SHORT_Y:
        values = words[:, _SUBHEADER // 2 :]
        values[:] = values.reshape(count, -1, 2)[:, :, ::-1].reshape(count, -1)
    header = struct.pack(
        "<BBxbIddIBB", flags, _NEW, exponent, int(points), first, last, count, *axes
    )
    return header.ljust(_HEADER, b"\0") + words.tobytes()
