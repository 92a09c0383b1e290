"""Read Renishaw WiRE files (WDF): single spectra, series and maps.

A file is a sequence of chunks, each with a four-letter name and a length. Every spectrum becomes a
column, which is named by its position on the map or in the series.
"""

import struct

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import along, column_of, position_name
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.table import Table, check_width

_CHUNK_HEADER = struct.Struct("<4s4xQ")  # the name, and the length with this header
_COUNTS, _COUNTS_AT = struct.Struct("<IQQ"), 44  # points, planned spectra and acquired spectra
_ORIGIN_HEADER = struct.Struct("<II16x")  # the kind of coordinate, and its unit
_IS_PRIMARY = 1 << 31  # Specified: the bit that marks the coordinates that the measurement scanned.
_CLOCK_UNIT = 24  # Specified: the unit code of a Windows file time.
_TICKS_PER_SECOND = 1e7  # Specified: its resolution.
_X_AXES = {
    1: ("Raman shift", "1/cm"),
    3: ("wavelength", "nm"),
    4: ("energy", "eV"),
    5: ("wavelength", "µm"),
    16: ("pixel", ""),
}


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return one block, whose columns are the spectra."""
    with reporting_damage():
        chunks, is_cut = _chunks(content)
        points, planned, acquired = _COUNTS.unpack_from(chunks[b"WDF1"], _COUNTS_AT)
        if not (points and acquired):
            raise CaravanError("it holds no spectrum; the measurement was saved before it began.")
        check_width(acquired)
        _check_lengths(chunks, points, acquired, planned)
        spectra = np.frombuffer(chunks[b"DATA"], "<f4", acquired * points).reshape(acquired, points)
        (unit,) = struct.unpack_from("<4xI", chunks[b"XLST"])
        x = np.frombuffer(chunks[b"XLST"], "<f4", points, 8)
        if acquired > 1 and b"ORGN" not in chunks and is_cut:
            raise damaged("it ends before the positions of its spectra")
        positions = _positions(chunks[b"ORGN"], planned, acquired) if b"ORGN" in chunks else []
    if acquired > 1 and positions:
        names = [position_name(position) for position in zip(*positions, strict=True)]
    else:
        names = ["intensity"] * acquired
    columns = [column_of(k + 1, spectrum, names[k]) for k, spectrum in enumerate(spectra)]
    table = Table(along(column_of(0, x, *_X_AXES.get(unit, ("x", ""))), columns))
    if acquired < planned:
        table = table.noting(
            Notice(
                Code.COUNT_DIFFERS,
                f"the measurement was stopped after {acquired:,} of its {planned:,} spectra, so "
                "only those were read; expect a map to be incomplete.",
            )
        )
    return [Block.of(table)]


def _check_lengths(
    chunks: dict[bytes, memoryview], points: int, acquired: int, planned: int
) -> None:
    """Raise an error unless the axis and the spectra have the stated number of points."""
    spectra, rest = divmod(len(chunks[b"DATA"]), 4 * points)
    is_whole = not rest and acquired <= spectra <= max(planned, acquired)
    if not is_whole or len(chunks[b"XLST"]) != 8 + 4 * points:
        raise damaged(f"its axis or its spectra do not have the stated {points:,} points")


def _chunks(content: bytes) -> tuple[dict[bytes, memoryview], bool]:
    """Return the content of the first chunk of each name, and whether the last one is cut off."""
    chunks: dict[bytes, memoryview] = {}
    start, is_cut = 0, False
    while start + _CHUNK_HEADER.size <= len(content):
        name, length = _CHUNK_HEADER.unpack_from(content, start)
        if not name.strip(b"\0"):  # padding
            break
        is_cut = length > len(content) - start
        if is_cut and name != b"ORGN" and {b"DATA", b"XLST"} <= chunks.keys():
            break  # WiRE itself can leave the last chunk of metadata short
        if is_cut or length < _CHUNK_HEADER.size:
            raise damaged("a chunk runs past its end")
        chunks.setdefault(name, memoryview(content)[start + _CHUNK_HEADER.size : start + length])
        start += length
    if not {b"DATA", b"XLST"} <= chunks.keys():
        raise damaged("its spectra or its axis are missing")
    return chunks, is_cut


def _positions(origins: memoryview, planned: int, acquired: int) -> list[Floats]:
    """Return each scanned coordinate of the spectra, with X before Y before Z.

    Clock times become seconds from the first spectrum.
    """
    found: dict[int, Floats] = {}
    for index in range(struct.unpack_from("<I", origins)[0]):
        start = 4 + index * (_ORIGIN_HEADER.size + 8 * planned)
        kind, unit = _ORIGIN_HEADER.unpack_from(origins, start)
        if kind & _IS_PRIMARY:
            is_clock = unit == _CLOCK_UNIT
            values = np.frombuffer(
                origins, "<i8" if is_clock else "<f8", acquired, start + _ORIGIN_HEADER.size
            )
            found[kind] = (values - values[0]) / _TICKS_PER_SECOND if is_clock else values
    return [found[kind] for kind in sorted(found)]
