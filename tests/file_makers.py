"""Small files of each format, made from a signal of whole numbers."""

import io
import json
import struct
import zipfile
from functools import partial
from itertools import groupby
from pathlib import Path

import edfio
import h5py
import numpy as np
import pandas as pd
import xlwt
from nptdms import ChannelObject, TdmsWriter
from scipy.io import netcdf_file, savemat, wavfile


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def timeless(content):
    """The same zip archive without the time at which it was made."""

    def write(buffer):
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
            for name in old.namelist():
                if name != "docProps/core.xml":
                    new.writestr(zipfile.ZipInfo(name), old.read(name), zipfile.ZIP_DEFLATED)

    return written(write)


def workbook(kind, **sheets):
    def write_xls(buffer):
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for down, row in enumerate(rows):
                for across, cell in enumerate(row):
                    sheet.write(down, across, cell)
        book.save(buffer)

    def write_zip(buffer):
        with pd.ExcelWriter(buffer, engine={"xlsx": "openpyxl", "ods": "odf"}[kind]) as book:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)

    return written(write_xls) if kind == "xls" else timeless(written(write_zip))


def hdf5(fill, matlab=False):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512 * matlab) as file:
            fill(file)

    content = written(write)
    return b"MATLAB 7.3 MAT-file".ljust(512) + content[512:] if matlab else content


def mat(variables, **options):
    content = written(lambda buffer: savemat(buffer, variables, **options))
    return (
        content
        if options.get("format") == "4"
        else b"MATLAB 5.0 MAT-file".ljust(116) + content[116:]
    )


def edf(channels, bdf=False):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    ranges = {"physical_range": (-500, 500), "digital_range": (-1000, 1000)}
    signals = [
        signal(y * 1.0, len(y) / 4, label=name, physical_dimension="uV", **ranges)
        for name, y in channels.items()
    ]
    return written(file(signals).write)


def spc(x, *subfiles, form="float"):
    flags = 0x04 * (len(subfiles) > 1)
    exponent = -128 if form == "float" else 12

    def values(y):
        whole = (y * 2 ** (32 - 12)).astype("<i4")
        if form == "old":
            return whole.view("<u2").reshape(-1, 2)[:, ::-1].tobytes()
        return (y.astype("<f4") if form == "float" else whole).tobytes()

    own = exponent if flags else 0
    body = b"".join(struct.pack("<Bb", 0, own).ljust(32, b"\0") + values(y) for y in subfiles)
    if form == "old":
        header = struct.pack("<BBhfffBB", flags, 0x4D, exponent, len(x), x[0], x[-1], 3, 2)
        return header.ljust(224, b"\0") + body
    header = struct.pack(
        "<BBxbIddIBB", flags, 0x4B, exponent, len(x), x[0], x[-1], len(subfiles), 3, 2
    )
    return header.ljust(512, b"\0") + body


def opus(x, single_channel, absorbance):
    def status(y):
        numbers = {"FXV": x[0], "LXV": x[-1], "CSF": 1, "MXY": y.max(), "MNY": y.min()}
        return (
            b"".join(
                struct.pack("<4shhi", name, 0, 2, n) for name, n in ((b"DPF", 1), (b"NPT", len(y)))
            )
            + b"".join(struct.pack("<4shhd", name.encode(), 1, 4, n) for name, n in numbers.items())
            + struct.pack("<4shh4s", b"DXU", 3, 2, b"WN")
            + struct.pack("<4shh", b"END", 0, 0)
        )

    blocks = []
    for kind, y in ((1 << 10) + 7, single_channel), ((4 << 10) + 15, absorbance):
        blocks += [(kind, y.astype("<f4").tobytes()), (kind + 16, status(y))]
    entries, start = [struct.pack("<3i", 13 << 10, 120, 24)], 504
    for kind, body in blocks:
        entries.append(struct.pack("<3i", kind, len(body) // 4, start))
        start += len(body)
    header = b"\n\n\xfe\xfe" + struct.pack("<d3i", 920622, 24, 40, len(entries))
    return header + b"".join(entries).ljust(480, b"\0") + b"".join(body for _, body in blocks)


def _lettered(number, letters):
    digits = str(abs(number))
    return letters[9 + int(digits[0]) * (1 if number >= 0 else -1)] + digits[1:]


def asdf(y, form, width=9):
    """The table's lines: AFFN, PAC, SQZ or DIF, and the last two also with DUP."""
    lines, y = [], [int(value) for value in y]
    for at in range(0, len(y), width):
        own = y[at - (at > 0 and "DIF" in form) : at + width]
        tokens = [_lettered(value, "ihgfedcba@ABCDEFGHI") for value in own]
        if "DIF" in form:
            tokens[1:] = [_lettered(step, "rqponmlkj%JKLMNOPQR") for step in np.diff(own)]
        if form in ("AFFN", "PAC"):
            tokens = [f" {value:.4E}" if form == "AFFN" else f"{value:+}" for value in own]
        if "DUP" in form:
            runs = [(token, len(list(run))) for token, run in groupby(tokens)]
            tokens = [
                token + ("STUVWXYZs"[count - 1] if count > 1 else "") for token, count in runs
            ]
        lines.append(f"{at}{''.join(tokens)}\n")
    return "".join(lines)


def jcamp(x, y, form="DIFDUP", title="synthetic"):
    return (
        f"##TITLE={title}\n##JCAMP-DX=4.24 $$ a comment\n##XUNITS=1/CM\n##YFACTOR=1\n"
        f"##FIRSTX={x[0]}\n##LASTX={x[-1]}\n##NPOINTS={len(y)}\n"
        f"##XYDATA=(X++(Y..Y))\n{asdf(y, form)}##END=\n"
    )


def netcdf(attributes=(), **variables):
    """Each variable is its dimensions, its values and its attributes."""
    buffer = io.BytesIO()
    file = netcdf_file(buffer, "w")
    for name, value in dict(attributes).items():
        setattr(file, name, value)
    for name, (dimensions, values, own) in variables.items():
        values = np.asarray(values)
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in file.dimensions:
                file.createDimension(dimension, size)
        variable = file.createVariable(name, values.dtype, dimensions)
        variable.data[...] = values
        for key, value in own.items():
            setattr(variable, key, value)
    file.flush()
    return buffer.getvalue()


def tdms(*channels):
    """Each channel is its group, its name, its values and its properties."""
    buffer = io.BytesIO()
    with TdmsWriter(buffer) as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])
    return buffer.getvalue()


def bruker(folder, spectrum, decay, order="<"):
    def parameters(**values):
        records = "".join(f"##${key}= {value}\n" for key, value in values.items())
        return f"##TITLE= Parameter file\n##JCAMPDX= 5.0\n##$P= (0..1)\n0 0\n{records}##END=\n"

    processed, is_big = Path(folder, "pdata", "1"), int(order == ">")
    processed.mkdir(parents=True)
    Path(folder, "fid").write_bytes(decay.view(float).astype(f"{order}i4").tobytes())
    Path(folder, "acqus").write_text(
        parameters(AQ_mod=3, BYTORDA=is_big, DTYPA=0, NC=0, SW_h=4000.0, TD=2 * len(decay))
    )
    (processed / "1r").write_bytes((4 * spectrum).astype(f"{order}i4").tobytes())
    (processed / "procs").write_text(
        parameters(
            BYTORDP=is_big, DTYPP=0, NC_proc=-2, OFFSET=9.5, SF=400.0, SI=len(spectrum),
            SW_p=4000.0, XDIM=0,
        )
    )  # fmt: skip


def bruker_parameters(folder, name, **values):
    Path(folder, name).write_text("".join(f"##${k}= {v}\n" for k, v in values.items()))


def bruker_series(folder, spectra, delays=None):
    """Write processed spectra from 14 to −1 ppm: one alone, or one for each delay."""
    parameters = partial(bruker_parameters, folder)
    count, size = spectra.shape
    Path(folder, "pdata", "1").mkdir(parents=True)
    spectra.astype("<i4").tofile(Path(folder, "pdata", "1", "1r" if delays is None else "2rr"))
    parameters("acqus", TD=2 * size)
    parameters("pdata/1/procs", SI=size, XDIM=size, BYTORDP=0, SF=400, SW_p=6000, OFFSET=14)
    if delays is not None:
        Path(folder, "vdlist").write_text("".join(f"{delay}s\n" for delay in delays))
        parameters("acqu2s", TD=count, FnMODE=1)
        parameters("pdata/1/proc2s", SI=count, XDIM=count, FT_mod=0)


def wdf(x, spectra, positions):
    def chunk(name, body):
        return struct.pack("<4sIQ", name, 1, len(body) + 16) + body

    origins = struct.pack("<I", 2)
    for kind, values in zip((3, 4), np.transpose(positions), strict=True):
        origins += struct.pack("<II16x", kind | 1 << 31, 5) + values.astype("<f8").tobytes()
    counts = struct.pack("<44xIQQ", len(x), len(spectra), len(spectra)).ljust(496, b"\0")
    return (
        chunk(b"WDF1", counts)
        + chunk(b"ORGN", origins)
        + chunk(b"DATA", np.array(spectra, "<f4").tobytes())
        + chunk(b"XLST", struct.pack("<II", 1, 1) + np.array(x, "<f4").tobytes())
    )


def spa(x, y):
    head = b"Spectral Data File\r\n".ljust(294, b"\0") + struct.pack("<H8x", 2)
    directory = struct.pack("<HII6xHII6x", 2, 336, 24, 3, 360, 4 * len(y))
    axes = struct.pack("<4xIIIff", len(y), 1, 17, x[0], x[-1])
    return head + directory + axes + np.array(y, "<f4").tobytes()


def every_format(x, y):
    """Each holds y as its one clear signal."""
    rows = [["run 7", ""], ["x", "y"], *np.c_[x, y].tolist()]
    return {
        "npy": written(lambda buffer: np.save(buffer, y)),
        "npz": timeless(written(lambda buffer: np.savez_compressed(buffer, t=x, y=y, gain=[2]))),
        **{
            kind: workbook(kind, Notes=[["by", "lab"]], Data=rows)
            for kind in ("xlsx", "xls", "ods")
        },
        "wav": written(lambda buffer: wavfile.write(buffer, 8000, y.astype(np.int16))),
        "mat4": mat({"y": y}, format="4"),
        "mat5": mat({"run": {"name": "a long name", "time": x, "y": y}}),
        "mat7": mat({"y": y}, do_compression=True),
        "mat73": hdf5(lambda file: file.update({"time": x[:, None], "y": y[:, None]}), matlab=True),
        "hdf5": hdf5(lambda file: file.update({"scan/energy": x, "scan/y": y, "gain": [1, 2]})),
        "edf": edf({"ECG": y}),
        "bdf": edf({"ECG": y}, bdf=True),
        **{f"spc-{form}": spc(x, y, form=form) for form in ("float", "whole", "old")},
        "wdf": wdf(x, [y], [(0, 0)]),
        "spa": spa(x, y),
        "opus": opus(x, y[::-1], y),
        "parquet": written(pd.DataFrame({"x": x, "y": y}).to_parquet),
        "jcamp": jcamp(x, y).encode(),
        "netcdf": netcdf(q=(["q"], x, {}), y=(["q"], y, {})),
        "tdms": tdms(("run", "y", y, {"wf_start_offset": x[0], "wf_increment": x[1] - x[0]})),
        "json": json.dumps({"run": {"time": x.tolist(), "y": y.tolist()}, "gain": 2}).encode(),
    }
