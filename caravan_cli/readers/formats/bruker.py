"""A Bruker NMR experiment, whose folder `source` has packed: its spectra, and its decay."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.archive import members
from caravan_cli.readers.formats.arrays import column_of, seconds
from caravan_cli.readers.formats.catalogue import EXPERIMENT, damaged
from caravan_cli.readers.options import ReadOptions
from caravan_cli.readers.table import Column, Table

Parameters = Callable[[str], float]
_DOUBLES = 2  # as a DTYPA or DTYPP; others are 32-bit integers
_REAL_MODES = (0, 2)  # of AQ_mod; the others alternate real and imaginary values


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    files = {name.removeprefix(EXPERIMENT): member for name, member in members(content)}
    blocks: list[Block] = []
    for name in (name for name in files if name.endswith("1r")):
        folder = name.removesuffix("1r")
        about = _parameters(files, f"{folder}procs")
        load = partial(_spectrum, files[name], about)
        block = _block(load, about("SI"), f"{folder}spectrum")
        blocks.append(replace(block, standing="usual" if blocks else "main"))
    if "fid" in files:
        about = _parameters(files, "acqus")
        count = about("TD") / (1 if about("AQ_mod") in _REAL_MODES else 2)
        decay = _block(partial(_decay, files["fid"], about, not blocks), count, "fid")
        blocks.append(replace(decay, standing="aside"))
    if not blocks:
        raise CaravanError(
            "it is a Bruker experiment with no 1-D spectrum (1r) or decay (fid); "
            "extract a row of it in TopSpin, or export the data as NPY."
        )
    return blocks


def _block(load: Callable[[], Table], samples: float, name: str) -> Block:
    return Block(load, int(samples), name, names=("intensity",))


def _parameters(files: dict[str, bytes], name: str) -> Parameters:
    def number(key: str) -> float:
        pattern = rb"(?m)^##\$%b= *(-?\d{1,20}(?:\.\d*)?(?:[eE][+-]?\d\d?)?)\s" % key.encode()
        if match := re.search(pattern, files.get(name, b"")):
            return float(match[1])
        if key.startswith(("DTYP", "NC")):  # which old files lack
            return 0.0
        raise damaged(f"{name} does not give {key}")

    return number


def _values(stored: bytes, count: float, order: float, kind: float, exponent: float) -> Floats:
    dtype = np.dtype((">" if order else "<") + ("f8" if kind == _DOUBLES else "i4"))
    if not 0 < count <= len(stored) // dtype.itemsize or abs(exponent) > 300:
        raise damaged(f"it has {len(stored) // dtype.itemsize:,} of its {count:,.0f} values")
    with np.errstate(all="ignore"):
        return np.asarray(np.frombuffer(stored, dtype, int(count)) * 2.0**exponent)


def _spectrum(stored: bytes, about: Parameters) -> Table:
    y = _values(stored, *map(about, ("SI", "BYTORDP", "DTYPP", "NC_proc")))
    if not about("SF"):
        raise damaged("its frequency is 0")
    ppm = about("OFFSET") - about("SW_p") / about("SF") * np.arange(len(y)) / len(y)
    return Table([replace(column_of(1, y, "intensity"), axis=Column(0, ppm, "ppm"))])


def _decay(stored: bytes, about: Parameters, is_all: bool) -> Table:
    """As it was recorded, with the digital filter's delay at its start."""
    raw = _values(stored, about("TD"), about("BYTORDA"), about("DTYPA"), 0)
    is_real, rate = about("AQ_mod") in _REAL_MODES, about("SW_h")
    y = raw if is_real else raw[: len(raw) // 2 * 2].view(np.complex128)
    if not rate:
        raise damaged("its rate is 0")
    time = seconds(len(y), rate * (2 if is_real else 1))
    note = "the experiment has no processed spectrum, so its decay (fid) was read."
    return Table([replace(column_of(1, y, "intensity"), axis=time)], warnings=[note] * is_all)
