"""Turn the lines of a live input into the lines of the estimate table."""

from collections.abc import Callable, Iterable, Iterator

from caravan_cli.base.execution import Execution
from caravan_cli.options.request import Request
from caravan_cli.readers.growing.rows import Rows
from caravan_cli.readers.growing.stream import RowStream
from caravan_cli.readers.recording import Recording
from caravan_cli.runs.inputs import with_blanks
from caravan_cli.runs.live.feed import Piece
from caravan_cli.runs.live.window import Window


class Follower:
    """Denoise lines as they come.

    Parameters
    ----------
    request
        The options, none of which may need the whole signal.
    lag
        The number of later rows for which each row waits at least.
    execution
        The threads that may be used.
    warn
        Receives each warning.
    settled
        Receives the first rows, once the signals have been chosen.
    """

    def __init__(
        self,
        request: Request,
        lag: int,
        execution: Execution,
        warn: Callable[[str], None],
        settled: Callable[[Recording], None] = lambda _: None,
    ) -> None:
        self._request, self._lag, self._execution = request, lag, execution
        self._warn, self._settled = warn, settled
        self._stream = RowStream(request.read, 2 * lag, warn)
        self._window: Window | None = None

    def table(self, pieces: Iterable[Piece], separator: str = ",") -> Iterator[bytes]:
        """Yield each part of the table as soon as it is ready."""
        for piece in pieces:
            yield b"".join(self._denoise(self._stream.add(piece.text, piece.file), separator))
        yield b"".join(self._denoise(self._stream.finish(), separator))
        assert self._window is not None
        yield b"".join(self._window.finish(separator))

    def _denoise(self, batches: Iterable[Rows], separator: str) -> Iterator[bytes]:
        """Add rows to the window, and yield those that are ready."""
        for rows in batches:
            if self._window is None:
                assert self._stream.recording is not None
                head = with_blanks(self._stream.recording, self._request)
                self._settled(head)
                self._window = Window(head, self._request, self._lag, self._execution, self._warn)
            yield from self._window.add(rows, separator)
