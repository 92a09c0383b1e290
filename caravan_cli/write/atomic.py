"""Outputs appear whole or not at all: each is written under a hidden name and then renamed."""

import ctypes
import errno
import os
import platform
import re
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from caravan_cli.base.errors import CaravanError

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_LEFTOVER = re.compile(rf"\.(.+)\.{_HOST}-(\d+)\.(partial|previous)")
_unfinished: set[Path] = set()


def write_file(target: Path, chunks: Iterable[bytes]) -> None:
    if target.exists() and not target.is_file() and not target.is_dir():  # a pipe or a device
        with _explained(target):
            _write(target, chunks)
        return
    with _staged(target) as (staging, final):
        _write(staging, chunks)
        staging.replace(final)


def write_folder(
    target: Path, files: Iterable[tuple[str, Iterable[bytes]]], owned: set[str]
) -> None:
    """Of an earlier folder, the files named in `owned` go and whatever else is in it stays."""
    with _staged(target) as (staging, final):
        staging.mkdir()
        for name, chunks in files:
            _write(staging / name, chunks)
        if not final.exists():
            staging.rename(final)
            return
        for entry in final.iterdir():
            if entry.name not in owned:
                _carry_over(entry, staging / entry.name)
        if not _exchange(staging, final):
            previous = staging.with_suffix(".previous")
            final.rename(previous)
            try:
                staging.rename(final)
            finally:
                _restore_or_remove(previous, final)


def discard_unfinished() -> None:
    """For a program about to exit at once."""
    for path in list(_unfinished):
        _remove(path)


def sweep(folder: Path) -> None:
    """Clear up after runs on this machine that were killed while writing."""
    with suppress(OSError):
        for entry in folder.iterdir():
            match = _LEFTOVER.fullmatch(entry.name)
            if match and _has_ended(int(match[2])):
                if match[3] == "previous":
                    _restore_or_remove(entry, folder / match[1])
                else:
                    _remove(entry)


def _has_ended(process: int) -> bool:
    if os.name != "posix":  # on Windows, signal 0 is Ctrl-C
        return False
    try:
        os.kill(process, 0)
    except (OSError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        fix = "free some space or write elsewhere" if full else "write elsewhere"
        raise CaravanError(
            f"cannot write {target} ({error.strerror}); {fix} with --out-dir or -o."
        ) from None


@contextmanager
def _staged(target: Path) -> Iterator[tuple[Path, Path]]:
    final = target.resolve()
    staging = final.with_name(f".{final.name}.{_HOST}-{os.getpid()}.partial")
    _unfinished.add(staging)
    try:
        with _explained(target):
            final.parent.mkdir(parents=True, exist_ok=True)
            yield staging, final
    finally:
        _remove(staging)
        _unfinished.discard(staging)


def _write(path: Path, chunks: Iterable[bytes]) -> None:
    with path.open("wb") as stream:
        stream.writelines(chunks)


def _remove(path: Path) -> None:
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path.is_dir, this never raises
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _restore_or_remove(previous: Path, final: Path) -> None:
    if final.exists():
        _remove(previous)
    else:
        previous.rename(final)


def _carry_over(entry: Path, copy: Path) -> None:
    if os.path.lexists(copy):
        raise CaravanError(f"{entry} is not caravan's own and would be overwritten; move it away.")
    if entry.is_dir() and not entry.is_symlink():
        shutil.copytree(entry, copy, symlinks=True)
    else:
        shutil.copy2(entry, copy, follow_symlinks=False)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    if sys.platform not in ("linux", "darwin"):
        return False
    library, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(here, one, here, other, swap) == 0)
    return hasattr(library, "renamex_np") and bool(library.renamex_np(one, other, swap) == 0)
