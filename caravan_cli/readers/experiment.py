"""Treat the folder of a Bruker NMR experiment as one input.

Its files are packed into a zip archive in memory, which is then handled like any other file.
"""

import io
import os
from contextlib import suppress
from pathlib import Path

from caravan_cli.base.portable import extended
from caravan_cli.readers.formats.catalogue import EXPERIMENT

IS_A_RESULT = (
    "it is a result folder, not a signal; to denoise another file in the same way, use "
    "`--like` with this folder, and to judge the result, use caravan diagnose."
)
_FILES = ("acqus", "fid", "procs", "1r", "acqu2s", "vdlist", "proc2s", "2rr")


def is_experiment(path: Path) -> bool:
    """Return whether this is a Bruker experiment, or one of its folders of processed data."""
    with suppress(OSError):
        pairs = [("acqus", "fid"), ("acqus", "ser"), ("acqus", "pdata")]
        pairs += [("procs", "1r"), ("procs", "2rr")]
        return any((path / first).is_file() and (path / other).exists() for first, other in pairs)
    return False


def is_batch(path: Path) -> bool:
    """Return whether this is a folder of inputs."""
    path = extended(path)
    return os.path.isdir(path) and not is_experiment(path)  # noqa: PTH112 - this never raises


def is_result(path: Path) -> bool:
    """Return whether this is a result folder that caravan wrote."""
    with suppress(OSError, ValueError), (path / "summary.json").open("rb") as stream:
        return b'"program": "caravan"' in stream.read(256)
    return False


def parts_of(folder: Path) -> list[Path]:
    """Return the files of an experiment that caravan reads."""
    processed = sorted(folder.glob("pdata/*"), key=lambda path: path.name.zfill(9))
    paths = [place / name for place in (folder, *processed) for name in _FILES]
    return [path for path in paths if path.is_file()]


def packed(folder: Path) -> bytes:
    """Return an experiment as a zip archive.

    The same files give the same bytes, whatever their dates.
    """
    import zipfile  # not for --help

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in parts_of(folder):
            name = EXPERIMENT + path.relative_to(folder).as_posix()
            archive.writestr(zipfile.ZipInfo(name), path.read_bytes())
    return buffer.getvalue()
