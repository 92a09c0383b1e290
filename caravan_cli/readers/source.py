"""Fetch the bytes of an input, and unpack them within the size limits. This is the first step."""

import errno
import gzip
import io
import os
import stat
import sys
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.portable import extended, resolved
from caravan_cli.base.source import Source
from caravan_cli.base.text import printable
from caravan_cli.options.settings import MAX_SAMPLES
from caravan_cli.readers.experiment import IS_A_RESULT, is_experiment, is_result, packed, parts_of
from caravan_cli.readers.formats.catalogue import identify
from caravan_cli.readers.formats.unread import refuse_wfdb_signals
from caravan_cli.readers.limits import MAX_BYTES, TOO_LARGE, check_unpacked

STDIN = "-"
MAX_LINE_BYTES = 64 << 20  # Chosen: the longest line of text.
_CHUNK = 1 << 20  # Chosen: the bytes that are read between two checks of the limits.
_GZIP_MAGIC = b"\x1f\x8b"


def unpacked(source: Source) -> bytes:
    """Return the bytes of an input, unpacked if they are gzipped."""
    if not source.raw.startswith(_GZIP_MAGIC):
        return source.raw
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(source.raw)) as stream:
            return _drain(stream, len(source.raw))
    except (OSError, EOFError, zlib.error) as error:
        raise CaravanError(f"the gzip data are damaged ({error}); copy the file again.") from None


def fetch_blank(name: str) -> Source:
    """Read the file of `--noise-from`, once for all the inputs of a run."""
    with errors_about(f"the blank {printable(name)}"):
        return fetch(name)


def fetch(name: str) -> Source:
    """Read a file, a Bruker experiment folder, or standard input for the name "-"."""
    try:
        if name == STDIN:
            if sys.stdin is None:
                raise CaravanError("standard input is closed; name a file.")
            return Source("stdin", _drain(sys.stdin.buffer), is_stdin=True)
        path = extended(Path(name))
        if is_experiment(path):
            if sum(part.stat().st_size for part in parts_of(path)) > MAX_BYTES:
                raise CaravanError(TOO_LARGE)
            return Source(name, packed(path))
        if path.name in ("1r", "2rr", "fid", "ser") and is_experiment(path.parent):
            raise CaravanError(
                f"it is a part of a Bruker experiment; name its folder, {path.parent}"
                + (", with `--block fid`" if path.name == "fid" else "")
                + "."
            )
        if path.is_dir():
            raise CaravanError(
                IS_A_RESULT if is_result(path) else "it is a folder; name a file in it."
            )
        refuse_wfdb_signals(path)
        if path.stat().st_size > MAX_BYTES:
            raise CaravanError(TOO_LARGE)
        if path.is_file() and path.stat().st_size <= MAX_SAMPLES:  # too small to pass a limit
            return Source(name, path.read_bytes())
        with path.open("rb") as stream:
            return Source(name, _drain(stream))
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.EINVAL):  # on Windows, also an unmatched pattern
            raise CaravanError("there is no such file; check the name and the folder.") from None
        raise CaravanError(
            f"it cannot be read ({error.strerror}); check its permissions."
        ) from None


def identity(name: str | Path) -> tuple[int, int] | None:
    """Return the device and inode of a regular file, which all its names share, or None."""
    try:
        found = os.fstat(sys.stdin.fileno()) if name == STDIN else extended(Path(name)).stat()
    except (OSError, ValueError, AttributeError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def identities(names: Iterable[str]) -> set[tuple[int, int]]:
    """Return the identities of those names that are regular files."""
    return {found for name in names if (found := identity(name))}


def stem(name: str) -> str:
    """Return the input's name without its folder and extension. Outputs are named after it."""
    path = Path("stdin" if name == STDIN else name)
    if name != STDIN and is_experiment(path):
        return resolved(path).name
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem


def _drain(stream: io.BufferedIOBase | BinaryIO, size: int = MAX_BYTES) -> bytes:
    """Read to the end, but stop as soon as a limit is passed."""
    kept = io.BytesIO()
    lines = line_bytes = 0
    binary = None
    while chunk := stream.read(_CHUNK):
        if binary is None:
            binary = chunk.startswith(_GZIP_MAGIC) or identify(chunk) is not None
        kept.write(chunk)
        if kept.tell() > MAX_BYTES:
            raise CaravanError(TOO_LARGE)
        check_unpacked(kept.tell(), size)
        if not binary:
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            lines, line_bytes = lines + ends, 0 if ends else line_bytes + len(chunk)
            if line_bytes > MAX_LINE_BYTES:
                raise CaravanError(
                    f"a line is longer than {MAX_LINE_BYTES >> 20} MiB; save one sample per line."
                )
            if lines > MAX_SAMPLES:
                raise CaravanError(f"it has over {MAX_SAMPLES:,} lines; split it into parts.")
    return kept.getvalue()
