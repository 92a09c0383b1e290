"""Write files so that they appear whole or not at all.

Each file is written under a hidden name, flushed to the disk, and then renamed.
"""

import errno
import os
import platform
import re
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedWriter, FileIO
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from caravan_cli.base import portable
from caravan_cli.base.errors import CaravanError

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_LEFTOVER = re.compile(rf"\.(.+)\.{_HOST}-(\d+)\.(partial|ready)")
_DESCRIPTOR = re.compile(r"/(?:dev|proc/\d+(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40  # Specified: the most symbolic links that Linux follows.
# Chosen: the files that are flushed together, which is far below any system's limit.
_OPEN_AT_ONCE = 16
_unfinished: set[Path] = set()
_open: set[FileIO] = set()


def write_file(target: Path, chunks: Iterable[bytes]) -> None:
    """Replace a file atomically, or write straight to a pipe or a device."""
    with explained(target):
        if is_stream(target):
            number = _descriptor(target)
            # Opening the name anew would empty a file that the shell opened for appending.
            with target.open("wb") if number is None else os.fdopen(os.dup(number), "wb") as stream:
                stream.writelines(chunks)
            return
        final = portable.resolved(target)
        with staged(final.parent, final.name) as staging:
            write_durably([(staging, chunks, final)])
            portable.rename(staging, final)
            flush_folder(final.parent)


def is_stream(path: Path) -> bool:
    """Return whether this is a pipe, a device, or a name such as /dev/stdout for an open file."""
    special = path.exists() and not path.is_file() and not path.is_dir()
    return special or _descriptor(path) is not None


def write_durably(files: Iterable[tuple[Path, Iterable[bytes], Path]]) -> None:
    """Write new files, and return once they are on the disk.

    Each item is a path, its content, and the file that it is to replace, whose owners and
    permissions it takes. Waiting for several files at once is quicker than for each in turn.
    """
    remaining = iter(files)
    while True:
        with ExitStack() as stack:
            streams = []
            for path, chunks, replaced in islice(remaining, _OPEN_AT_ONCE):
                streams.append(stack.enter_context(_created(path)))
                _copy_ownership(replaced, path)
                streams[-1].writelines(chunks)
                _start_writeback(streams[-1])
            for stream in streams:
                _reach_disk(stream.fileno())
        if not streams:
            return


@contextmanager
def _created(path: Path) -> Iterator[BinaryIO]:
    """Open a new file. It is listed before it is opened, so that no interrupt can miss it."""
    _open.add(file := FileIO.__new__(FileIO))
    try:
        FileIO.__init__(file, path, "wb")
        with BufferedWriter(file) as stream:
            yield stream
    finally:
        _open.discard(file)


def _copy_ownership(source: Path, target: Path) -> None:
    with suppress(OSError):
        earlier = source.stat()
        if hasattr(os, "chown"):
            with suppress(PermissionError):  # only root gives files away
                os.chown(target, -1, earlier.st_gid)
                os.chown(target, earlier.st_uid, -1)
        if not portable.IS_WINDOWS:  # where it would copy only the ban on changing the file
            shutil.copystat(source, target)


def _start_writeback(stream: BinaryIO) -> None:
    """Ask the system to start moving a file to the disk, without waiting for that."""
    stream.flush()
    if sys.platform == "linux":
        with suppress(OSError):
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush_folder(folder: Path) -> None:
    """Make the renames in a folder survive a power cut, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _reach_disk(descriptor)
        finally:
            os.close(descriptor)


def _reach_disk(descriptor: int) -> None:
    if sys.platform == "darwin":  # where fsync stops at the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system can
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


@contextmanager
def staged(folder: Path, name: str) -> Iterator[Path]:
    """Provide a hidden path in the folder, and remove it afterwards unless it has been renamed."""
    staging = folder / f".{name}.{_HOST}-{os.getpid()}.partial"
    _unfinished.add(staging)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield staging
    finally:
        remove(staging)
        _unfinished.discard(staging)


@contextmanager
def explained(target: Path) -> Iterator[None]:
    """Turn a failure to write `target` into an error that says what to do."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if portable.is_in_use(error) and error.filename2 and Path(error.filename2).is_file():
            raise in_use(target) from None
        full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        fix = "free some space or write elsewhere" if full else "write elsewhere"
        raise CaravanError(
            f"cannot write {target} ({error.strerror}); {fix}, with another `--out-dir` or `-o`."
        ) from None


def in_use(path: Path) -> CaravanError:
    """Return the error for a file that Windows will not let be replaced."""
    return CaravanError(
        f"{path} is open in another program, or is read-only, so it was not replaced; close it, "
        "and run again."
    )


def discard_unfinished() -> None:
    """Remove all the files that are still being written, before an interrupted program exits."""
    for file in list(_open):  # Windows cannot remove an open file
        file.close()
    for path in list(_unfinished):
        remove(path)


def sweep(folder: Path) -> list[tuple[Path, str]]:
    """Clean up after runs on this machine that were killed while writing.

    Return the folders that they left ready to be moved in, each with the name of its target.
    """
    ready = []
    with suppress(OSError):
        for entry in portable.extended(folder).iterdir():
            match = _LEFTOVER.fullmatch(entry.name)
            if match and portable.has_ended(int(match[2])):
                if match[3] == "ready":
                    ready.append((entry, match[1]))
                else:
                    remove(entry)
    return ready


def remove(path: Path) -> None:
    """Remove a file or a folder, if that is possible."""
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path.is_dir, this never raises
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _descriptor(path: Path) -> int | None:
    """Return the file descriptor that a path such as /dev/stdout stands for, or None."""
    for _ in range(_MOST_LINKS):
        path = portable.resolved(path.parent) / path.name
        if match := _DESCRIPTOR.fullmatch(path.as_posix()):
            return int(match[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None
