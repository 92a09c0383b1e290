"""Read whole lines from a pipe or a growing file as they arrive, in bounded memory."""

import queue
import re
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

from caravan_cli.base import portable
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import quoted
from caravan_cli.readers.source import STDIN
from caravan_cli.runs.live.tail import BETWEEN_STEPS, PIECE, open_tail

# Chosen: the pieces that may wait, which bounds both the memory and the size of one step.
_PIECES = 32
_POLL = 0.05  # Chosen: the seconds between two looks at a file.
_LONGEST_LINE = 1 << 20  # Chosen: the longest line, in bytes.
# A logger that writes on at its old place after a truncation leaves a hole of NUL bytes before it.
_HOLE = re.compile(rb"(?<![^\r\n])\0+")
_CUT_LINE = re.compile(rb"\A\0+[^\r\n]*\s*")
_STARTED_AGAIN = (
    "the file was truncated or replaced, so it is being read again from its start; rows may appear "
    "twice if it was only rewritten."
)


class Piece(NamedTuple):
    """Some text of an input. A file's number goes up each time that it is truncated or replaced."""

    text: bytes
    file: int = 0


class Feed:
    """The lines of one input. A thread reads on while a fit runs, so a slow fit takes larger steps.

    A pipe ends when it is closed, and so does a file on standard input. A named file never ends.
    """

    def __init__(self, name: str, warn: Callable[[str], None]) -> None:
        self._warn, self._is_stopped = warn, False
        self._queue = queue.Queue[Piece | OSError | None](_PIECES)  # None ends the input
        self._path = None if name == STDIN else portable.extended(Path(name))
        if self._path is None and sys.stdin is None:
            raise CaravanError("standard input is closed; name a file.")
        if self._path is not None and (self._path.is_dir() or not self._path.exists()):
            raise CaravanError("there is no such file; name a text file, or create it first.")
        threading.Thread(target=self._read, daemon=True).start()

    def stop(self) -> None:
        """End the input after the lines that have been read. A signal handler may call this."""
        self._is_stopped = True

    def __iter__(self) -> Iterator[Piece]:
        """Yield all the whole lines that are waiting, whenever there are any."""
        unfinished, is_cut = {0: b""}, False
        while True:
            is_last = self._is_stopped
            pieces, has_ended = self._take()
            for file, group in groupby(pieces, lambda piece: piece.file):
                text = b"".join(piece.text for piece in group)
                if file not in unfinished:
                    self._warn(_STARTED_AGAIN)
                    self._warn_if_lost(unfinished.pop(file - 2, b""))
                    unfinished[file], is_cut = b"", bool(unfinished[file - 1])
                if is_cut and text and file == max(unfinished):
                    # The rest of a line that a truncation cut in two must not pass for a row.
                    is_cut = text.startswith(b"\0") and not re.search(rb"[\r\n]", text)
                    text = _CUT_LINE.sub(b"", text)
                text = unfinished[file] + text
                text = _HOLE.sub(b"", text) if b"\0" in text else text
                end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
                unfinished[file] = text[end:]
                if end:
                    yield Piece(text[:end], file)
                if len(unfinished[file]) > _LONGEST_LINE:
                    raise CaravanError(
                        "it has a line of over 1 MiB; `--follow` needs one sample a line."
                    )
            if has_ended:  # then the last line is as whole as it will get
                yield Piece(unfinished[0])
            if has_ended or is_last:
                self._warn_if_lost(unfinished.get(max(unfinished) - 1, b""))
                return

    def _warn_if_lost(self, line: bytes) -> None:
        if line.strip():
            text = quoted(line.decode(errors="replace"), 40)
            self._warn(f"the last line of an earlier file ({text}) had no end, so it was left out.")

    def _take(self) -> tuple[list[Piece], bool]:
        """Wait a moment for input. Return what has come, and whether that is all."""
        pieces: list[Piece] = []
        with suppress(queue.Empty):
            while len(pieces) < _PIECES:
                item = self._queue.get(block=not pieces, timeout=_POLL)
                if isinstance(item, OSError):
                    raise CaravanError(f"it cannot be read ({item.strerror}); check it.")
                if item is None:
                    return pieces, True
                pieces.append(item)
        return pieces, False

    def _read(self) -> None:
        """Put the input's bytes in the queue. This runs on its own thread."""
        try:
            if self._path is None:
                self._drain(sys.stdin.buffer)
            elif stat.S_ISREG(self._path.stat().st_mode):
                self._tail(self._path)
            else:
                with self._path.open("rb", buffering=0) as stream:
                    self._drain(stream)
            self._queue.put(None)
        except OSError as error:
            self._queue.put(error)

    def _drain(self, stream: BinaryIO) -> None:
        # A buffered stream's `read` would wait until it had a whole piece.
        read = getattr(stream, "read1", stream.read)
        while piece := read(PIECE):
            self._queue.put(Piece(piece))

    def _tail(self, path: Path) -> None:
        """Follow the file of this name for ever, and the one that had the name before it.

        A logger goes on writing to a file that was renamed, until it is told to open the new one.
        """
        pause, current, renamed = threading.Event(), open_tail(path, 0), None
        while True:
            is_replaced = not current.is_at(path)
            text = current.read()
            # What was written to the old file before this text must come first.
            while renamed and (late := renamed.read()):
                self._queue.put(Piece(late, renamed.number))
            if text:
                self._queue.put(Piece(text, current.number))
            elif text is None or is_replaced:
                with suppress(*BETWEEN_STEPS):
                    new = open_tail(path, current.number + 1)
                    for finished in renamed, current if text is None else None:
                        if finished:
                            finished.close()
                    current, renamed = new, None if text is None else current
                    self._queue.put(Piece(b"", current.number))
                    continue
            if not text:
                pause.wait(_POLL)
