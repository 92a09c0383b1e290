"""Read a Bruker NMR experiment: its spectra, its decay, or the rows of a pseudo-2D series.

The folder arrives as an archive, which `readers.experiment` has packed.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block, Standing, refusing
from caravan_cli.readers.formats.archive import members
from caravan_cli.readers.formats.arrays import along, column_of, seconds
from caravan_cli.readers.formats.catalogue import EXPERIMENT, damaged
from caravan_cli.readers.table import Column, Table, check_width
from caravan_cli.readers.text.units import factor_between

Parameters = Callable[[str], float]
_DOUBLES = 2  # Specified: the DTYPA or DTYPP of doubles; other values mean 32-bit integers.
# Specified: the values of AQ_mod for real data; the others alternate real and imaginary values.
_REAL_MODES = (0, 2)
_UNTRANSFORMED = 0  # Specified: the FT_mod of data that were not Fourier transformed.
# Specified: the values of FnMODE for a series; the others interleave the rows of a true 2-D
# experiment.
_NO_QUADRATURE = (0, 1)
_DELAY = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)([mun]?)s?")
# For parameters that old files lack.
_DEFAULTS = {"DTYPA": 0, "DTYPP": 0, "NC": 0, "NC_proc": 0, "XDIM": 0, "FnMODE": 0, "FT_mod": 6}


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each processed spectrum, for the decay, and for any series."""
    files = {name.removeprefix(EXPERIMENT): member for name, member in members(content)}
    blocks: list[Block] = []
    for folder in (name.removesuffix("1r") for name in files if name.endswith("1r")):
        about, name = _parameters(files, f"{folder}procs"), f"{folder}spectrum"
        try:
            block = _block(partial(_spectrum, files[f"{folder}1r"], about), about("SI"), name)
            is_first = all(other.standing == "aside" for other in blocks)
            blocks.append(replace(block, standing="main" if is_first else "usual"))
        except CaravanError as error:  # it matters only if this spectrum is chosen
            blocks.append(replace(refusing(error, 0), name=name, standing="aside"))
    has_spectrum = any(block.standing == "main" for block in blocks)
    if "fid" in files:
        about = _parameters(files, "acqus")
        count = about("TD") / (1 if about("AQ_mod") in _REAL_MODES else 2)
        decay = _block(partial(_decay, files["fid"], about, not has_spectrum), count, "fid")
        blocks.append(replace(decay, standing="aside"))
    for folder in (name.removesuffix("2rr") for name in files if name.endswith("2rr")):
        if _is_series(files, folder):
            # A row that the user has extracted as a 1-D spectrum comes first.
            standing: Standing = "aside" if has_spectrum else "main"
            blocks.append(Block.of(_series(files, folder), f"{folder}series", standing))
            has_spectrum = True
    if options.block is None:
        blocks = _mentioning_series(blocks)
    if not blocks:
        raise CaravanError(
            "it is a Bruker experiment with no 1-D spectrum (1r), decay (fid) or series of "
            "spectra, and caravan does not read true 2-D spectra; in TopSpin, process a series "
            "with xf2, or extract a row of it."
        )
    return blocks


def _mentioning_series(blocks: list[Block]) -> list[Block]:
    """Add a warning to a 1-D spectrum that is read in place of a series."""
    series = [b for b in blocks if b.name.endswith("series") and b.standing == "aside"]
    if not series:
        return blocks
    note = Notice(
        Code.UNUSED_BLOCK,
        f"the experiment also has a series of {len(series[0].numbers):,} spectra, which was left "
        f"out; `--block {series[0].name}` with `--all-columns` reads it.",
    )

    def load(block: Block) -> Table:
        return block.load().noting(note)

    return [replace(b, load=partial(load, b)) if b.standing == "main" else b for b in blocks]


def _block(load: Callable[[], Table], samples: float, name: str) -> Block:
    return Block(load, int(samples), name, names=("intensity",))


def _parameters(files: dict[str, bytes], name: str) -> Parameters:
    """Return a function that looks up a number in one of the parameter files."""

    def number(key: str) -> float:
        pattern = rb"(?m)^##\$%b= *(-?\d{1,20}(?:\.\d*)?(?:[eE][+-]?\d\d?)?)\s" % key.encode()
        if match := re.search(pattern, files.get(name, b"")):
            return float(match[1])
        if key in _DEFAULTS:
            return _DEFAULTS[key]
        raise damaged(f"{name} does not give {key}")

    return number


def _values(stored: bytes, count: float, order: float, kind: float, exponent: float) -> Floats:
    """Return `count` binary values, scaled by 2 to the power `exponent`."""
    dtype = np.dtype((">" if order else "<") + ("f8" if kind == _DOUBLES else "i4"))
    if not 0 < count <= len(stored) // dtype.itemsize or abs(exponent) > 300:
        raise damaged(f"it has {len(stored) // dtype.itemsize:,} of its {count:,.0f} values")
    with np.errstate(all="ignore"):
        return np.asarray(np.frombuffer(stored, dtype, int(count)) * 2.0**exponent)


def _spectrum(stored: bytes, about: Parameters) -> Table:
    y = _values(stored, *map(about, ("SI", "BYTORDP", "DTYPP", "NC_proc")))
    axis, notes = _axis(len(y), about)
    return Table([replace(column_of(1, y, "intensity"), axis=axis)], notices=notes)


def _axis(points: int, about: Parameters) -> tuple[Column, list[Notice]]:
    """Return the axis of processed data, with a warning if they are not a spectrum."""
    if not (about("SF") and about("SW_p")):
        raise damaged("its frequency or its spectral width is 0")
    if about("FT_mod") == _UNTRANSFORMED:
        note = Notice(
            Code.UNPROCESSED,
            "its processed data were not Fourier transformed (FT_mod is 0), so x is time; "
            "transform them in TopSpin to get a spectrum.",
        )
        return seconds(points, about("SW_p")), [note]
    ppm = about("OFFSET") - about("SW_p") / about("SF") * np.arange(points) / points
    return Column(0, ppm, "ppm"), []


def _is_series(files: dict[str, bytes], folder: str) -> bool:
    """Return whether the rows of 2-D data are spectra in their own right."""
    is_rows = _parameters(files, f"{folder}proc2s")("FT_mod") == _UNTRANSFORMED
    return is_rows and _parameters(files, "acqu2s")("FnMODE") in _NO_QUADRATURE


def _series(files: dict[str, bytes], folder: str) -> Table:
    """Return the acquired rows of a series. TopSpin stores them in tiles, and pads with rows."""
    across, down = (_parameters(files, folder + name) for name in ("procs", "proc2s"))
    points, rows = int(across("SI")), int(down("SI"))
    width, height = int(across("XDIM")) or points, int(down("XDIM")) or rows
    if min(points, rows, width, height) < 1 or points % width or rows % height:
        raise damaged("its tiles do not fit its size")
    values = _values(
        files[f"{folder}2rr"], rows * points, *map(across, ("BYTORDP", "DTYPP", "NC_proc"))
    )
    tiles = values.reshape(rows // height, points // width, height, width)
    spectra = tiles.swapaxes(1, 2).reshape(rows, points)
    if "acqu2s" in files:
        spectra = spectra[: max(int(_parameters(files, "acqu2s")("TD")), 1)]
    while len(spectra) > 1 and not spectra[-1].any():  # the run was stopped early
        spectra = spectra[:-1]
    check_width(len(spectra))
    names = _row_names(files.get("vdlist", b"").decode("latin-1"), len(spectra))
    axis, notes = _axis(points, across)
    columns = [
        replace(column_of(k + 1, spectrum, names[k]), aliases=(f"row {k + 1}",))
        for k, spectrum in enumerate(spectra)
    ]
    return Table(along(axis, columns), notices=notes)


def _row_names(delay_list: str, rows: int) -> list[str]:
    """Name the rows by their delays in seconds, or else by number. A short list starts again."""
    entries = [_DELAY.fullmatch(entry) for entry in delay_list.lower().split()]
    delays = [float(entry[1]) * factor_between(f"{entry[2]}s", "s") for entry in entries if entry]
    if not delays or len(delays) < len(entries):
        return [f"row {row + 1}" for row in range(rows)]
    return [f"{delays[row % len(delays)]:.10g} s" for row in range(rows)]


def _decay(stored: bytes, about: Parameters, is_all: bool) -> Table:
    """Return the free induction decay as it was recorded, including the digital filter's delay."""
    exponent = 0 if about("DTYPA") == _DOUBLES else about("NC")
    raw = _values(stored, about("TD"), about("BYTORDA"), about("DTYPA"), exponent)
    is_real, rate = about("AQ_mod") in _REAL_MODES, about("SW_h")
    y = raw if is_real else raw[: len(raw) // 2 * 2].view(np.complex128)
    if not rate:
        raise damaged("its rate is 0")
    time = seconds(len(y), rate * (2 if is_real else 1))
    note = Notice(
        Code.UNPROCESSED,
        "the experiment has no processed spectrum, so its raw decay (fid) was read; to denoise "
        "the spectrum, process it in TopSpin first.",
    )
    return Table(
        [replace(column_of(1, y, "intensity"), axis=time)], notices=[note] if is_all else []
    )
