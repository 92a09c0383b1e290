"""Read the new bytes of a file, which may be renamed or truncated meanwhile."""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from caravan_cli.base import portable

PIECE = 1 << 16  # Chosen: the bytes that are read at once.
_REMEMBERED = 64  # Chosen: the last bytes that are read again, to see whether a file was rewritten.
# The errors between two steps of a rotation. On Windows, a writer may also have the file to itself.
BETWEEN_STEPS = (FileNotFoundError, *[PermissionError] * portable.IS_WINDOWS)


class Tail:
    """A file that is kept open."""

    def __init__(self, path: Path, number: int) -> None:
        self._stream, self.number = portable.open_shared(path), number
        self._identity, self._position, self._last = os.fstat(self._stream.fileno()), 0, b""

    def read(self) -> bytes | None:
        """Return the next bytes, if any, or None if the file was truncated or rewritten."""
        return self._read_from(self._stream)

    def is_at(self, path: Path) -> bool:
        """Return whether no other file has taken its name."""
        with suppress(*BETWEEN_STEPS):
            return os.path.samestat(path.stat(), self._identity)
        return True

    def close(self) -> None:
        self._stream.close()

    def _read_from(self, stream: BinaryIO) -> bytes | None:
        stream.seek(self._position - len(self._last))
        piece = stream.read(len(self._last) + PIECE)
        if not piece.startswith(self._last):
            return None
        new, self._last = piece[len(self._last) :], piece[-_REMEMBERED:]
        self._position += len(new)
        return new


class _ReopenedTail(Tail):
    """A file that is open only while it is read, and is found again in its folder if renamed.

    On Windows, a logger could not put another file in the place of an open one.
    """

    def __init__(self, path: Path, number: int) -> None:
        super().__init__(path, number)
        self.close()
        self._path: Path | None = path

    def read(self) -> bytes | None:
        with suppress(*BETWEEN_STEPS):
            if self._path and not self._is(self._path):
                self._path = next(filter(self._is, self._path.parent.iterdir()), None)
            if self._path:
                with portable.open_shared(self._path) as stream:
                    if os.path.samestat(os.fstat(stream.fileno()), self._identity):
                        return self._read_from(stream)
        return b""

    def is_at(self, path: Path) -> bool:
        return self._path is not None and super().is_at(path)

    def _is(self, path: Path) -> bool:
        with suppress(OSError):
            return os.path.samestat(path.stat(), self._identity)
        return False


def open_tail(path: Path, number: int) -> Tail:
    """Start to read a file from its beginning. `number` tells it from others of that name."""
    return (_ReopenedTail if portable.IS_WINDOWS else Tail)(path, number)
