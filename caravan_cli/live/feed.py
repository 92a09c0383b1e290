"""Read whole lines from a pipe or a growing file as they arrive, in bounded memory."""

import os
import queue
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.source import STDIN

_PIECE = 1 << 16  # Chosen: the bytes that are read at once.
# Chosen: the pieces that may wait, which bounds both the memory and the size of one step.
_PIECES = 32
_POLL = 0.05  # Chosen: the seconds between two looks at a file.
_LONGEST_LINE = 1 << 20  # Chosen: the longest line, in bytes.
_REMEMBERED = 64  # Chosen: the last bytes that are read again, to see whether a file was rewritten.


class _Event(Enum):
    END = auto()
    RESTART = auto()  # the file was truncated or replaced


class Feed:
    """The lines of one input. A thread reads on while a fit runs, so a slow fit takes larger steps.

    A pipe ends when it is closed, and so does a file on standard input. A named file never ends.
    """

    def __init__(self, name: str, warn: Callable[[str], None]) -> None:
        self._warn, self._is_stopped = warn, False
        self._queue = queue.Queue[bytes | _Event | OSError](_PIECES)
        self._path = None if name == STDIN else Path(name)
        if self._path is None and sys.stdin is None:
            raise CaravanError("standard input is closed; name a file.")
        if self._path is not None and (self._path.is_dir() or not self._path.exists()):
            raise CaravanError("there is no such file; name a text file, or create it first.")
        threading.Thread(target=self._read, daemon=True).start()

    def stop(self) -> None:
        """End the input after the lines that have been read. A signal handler may call this."""
        self._is_stopped = True

    def __iter__(self) -> Iterator[bytes]:
        """Yield all the whole lines that are waiting, whenever there are any."""
        unfinished = b""
        while True:
            is_last = self._is_stopped
            pieces, event = self._take()
            text = unfinished + b"".join(pieces)
            if event is _Event.END:  # then the last line is as whole as it will get
                yield text
                return
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            unfinished = text[end:]
            if end:
                yield text[:end]
            if len(unfinished) > _LONGEST_LINE:
                raise CaravanError("it has a line of over 1 MiB; --follow needs one sample a line.")
            if event is _Event.RESTART:
                self._warn(
                    "the file was truncated or replaced, so it is being read again from its "
                    "start; rows may appear twice if it was only rewritten."
                )
                unfinished = b""
            if is_last:
                return

    def _take(self) -> tuple[list[bytes], _Event | None]:
        """Wait a moment for input, and take what has come up to the next event."""
        pieces: list[bytes] = []
        with suppress(queue.Empty):
            while len(pieces) < _PIECES:
                item = self._queue.get(block=not pieces, timeout=_POLL)
                if isinstance(item, OSError):
                    raise CaravanError(f"it cannot be read ({item.strerror}); check it.")
                if isinstance(item, _Event):
                    return pieces, item
                pieces.append(item)
        return pieces, None

    def _read(self) -> None:
        """Put the input's bytes and events in the queue. This runs on its own thread."""
        try:
            if self._path is None:
                self._drain(sys.stdin.buffer)
            while self._path is not None:
                with self._path.open("rb", buffering=0) as stream:
                    if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                        self._drain(stream)
                        break
                    self._tail(self._path, stream)
                self._queue.put(_Event.RESTART)
            self._queue.put(_Event.END)
        except OSError as error:
            self._queue.put(error)

    def _drain(self, stream: BinaryIO) -> None:
        # A buffered stream's `read` would wait until it had a whole piece.
        read = getattr(stream, "read1", stream.read)
        while piece := read(_PIECE):
            self._queue.put(piece)

    def _tail(self, path: Path, stream: BinaryIO) -> None:
        """Follow an open file until it is rewritten, or another takes its name."""
        last, pause = b"", threading.Event()
        while True:
            is_replaced = False
            with suppress(FileNotFoundError):  # between two steps of a rotation
                is_replaced = not os.path.samestat(path.stat(), os.fstat(stream.fileno()))
            stream.seek(-len(last), os.SEEK_CUR)
            piece = stream.read(len(last) + _PIECE)
            if not piece.startswith(last):
                return
            if len(piece) > len(last):
                self._queue.put(piece[len(last) :])
                last = piece[-_REMEMBERED:]
            elif is_replaced:
                return
            else:
                pause.wait(_POLL)
