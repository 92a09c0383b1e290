"""Handle names, open files and processes alike on POSIX systems and on Windows.

Each function may be called on any system. Most do little or nothing except on Windows.
"""

import glob
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

IS_WINDOWS = sys.platform == "win32"
_EXTENDED = "\\\\?\\"
# Derived: the 260 characters of a path, less what caravan's own names add to a folder's.
_LONGEST_PLAIN = 170
_DEVICE = re.compile(r"(?i)(?:con|prn|aux|nul|(?:com|lpt)[1-9¹²³]) *(?:\..*)?")
_FORBIDDEN = re.compile(r'[<>:"|?*\0-\x1f]')
_IN_USE = (5, 32, 33)  # Specified: the errors for denied access, and for sharing and lock clashes.
_SHARE_ALL = 7  # Specified: the flags that let others read, write and delete an open file.
_QUERY_PROCESS = 0x1000  # Specified: the right to ask for the exit code of a process.
_NO_SUCH_PROCESS = 87  # Specified: the error for an unknown process number.
_ATTEMPTS = 10  # Chosen: the tries at a rename.
_PAUSE = 0.05  # Chosen: the seconds between two tries.


def expanded(name: str) -> list[str]:
    """Return the files that `*` and `?` in a name match, as Windows' shells do not expand them.

    No file can have those in its name. Brackets are ordinary characters there, and stay so.
    """
    if not IS_WINDOWS or not re.search(r"[*?]", name.removeprefix(_EXTENDED)):
        return [name]
    return sorted(glob.glob(name.replace("[", "[[]"), recursive=True)) or [name]  # noqa: PTH207


def extended(path: Path) -> Path:
    """Return a long path in the form to which the limit of 260 characters does not apply."""
    if not IS_WINDOWS:
        return path
    whole = os.path.abspath(path)  # noqa: PTH100 - this also removes ".."
    if len(whole) <= _LONGEST_PLAIN or whole.startswith((_EXTENDED, "\\\\.\\")):
        return path
    return Path(_EXTENDED + (f"UNC{whole[1:]}" if whole.startswith("\\\\") else whole))


def resolved(path: Path) -> Path:
    """Return the absolute path, with its links followed if the drive can tell where they lead."""
    try:
        return extended(path.resolve())
    except OSError:
        return extended(path.absolute())


def is_reserved(name: str) -> bool:
    """Return whether no file can have this name, as it means a device or has a forbidden sign."""
    return IS_WINDOWS and bool(_DEVICE.fullmatch(name) or _FORBIDDEN.search(name))


def unreserved(label: str) -> str:
    """Return a label that can begin the name of a file."""
    return "_" + _FORBIDDEN.sub("_", label) if is_reserved(label) else label


def is_in_use(error: OSError) -> bool:
    """Return whether an error may mean that another program has the file open."""
    return getattr(error, "winerror", None) in _IN_USE


def rename(source: Path, target: Path) -> None:
    """Rename a file over any other. A virus scanner can hold a new file for a moment."""
    for left in reversed(range(_ATTEMPTS)):
        try:
            source.replace(target)
            return
        except OSError as error:
            if not (left and is_in_use(error)):
                raise
            time.sleep(_PAUSE)


def open_shared(path: Path) -> BinaryIO:
    """Open a file for reading, without keeping other programs from renaming or deleting it."""
    if sys.platform != "win32":
        return path.open("rb", buffering=0)
    import _winapi
    import msvcrt

    access, mode = _winapi.GENERIC_READ, _winapi.OPEN_EXISTING
    handle = _winapi.CreateFile(str(extended(path)), access, _SHARE_ALL, 0, mode, 0, 0)
    return os.fdopen(msvcrt.open_osfhandle(handle, os.O_RDONLY), "rb", buffering=0)


def has_ended(process: int) -> bool:
    """Return whether the process with this number has certainly ended."""
    if sys.platform != "win32":
        try:
            os.kill(process, 0)
        except (OSError, OverflowError) as error:
            return isinstance(error, ProcessLookupError)
        return False
    import _winapi  # there, signal 0 would be Ctrl-C

    try:
        handle = _winapi.OpenProcess(_QUERY_PROCESS, False, process)
    except (OSError, OverflowError) as error:
        return getattr(error, "winerror", None) == _NO_SUCH_PROCESS
    try:
        return _winapi.GetExitCodeProcess(handle) != _winapi.STILL_ACTIVE
    finally:
        _winapi.CloseHandle(handle)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a lock on a folder, where the system can do that.

    Windows cannot lock a folder, so there all of a user's runs take turns at one file.
    """
    descriptor = None
    try:
        with suppress(OSError):
            if sys.platform == "win32":
                import tempfile

                descriptor = os.open(Path(tempfile.gettempdir(), "caravan.lock"), os.O_CREAT)
                while not _try_to_lock(descriptor):
                    time.sleep(_PAUSE)
            elif folder.is_dir():
                import fcntl

                descriptor = os.open(folder, os.O_RDONLY)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _try_to_lock(descriptor: int) -> bool:
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
    return True


def ignore_ctrl_c(is_ignored: bool) -> None:
    """Set whether Ctrl-C is ignored by this process, and by those that it starts meanwhile."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, is_ignored)
