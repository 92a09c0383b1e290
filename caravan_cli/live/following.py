"""Turn the lines of a live input into the lines of the estimate table."""

from collections.abc import Callable, Iterable, Iterator

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.execution import Execution
from caravan_cli.base.text import counted, quoted
from caravan_cli.live.dialect import has_enough, settle
from caravan_cli.live.parsing import LineParser
from caravan_cli.live.window import Window
from caravan_cli.readers.recording import Recording
from caravan_cli.runs.inputs import with_blanks
from caravan_cli.runs.request import Request

_NAMED = 10  # Chosen: the most bad lines that get a warning of their own.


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
        Receives the first rows, once the dialect is known.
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
        self._waiting: list[bytes] = []
        self._state: tuple[LineParser, Window] | None = None
        self._lines = self._bad = 0

    def table(self, texts: Iterable[bytes], separator: str = ",") -> Iterator[bytes]:
        """Yield each part of the table as soon as it is ready. Each text holds whole lines."""
        for text in texts:
            self._waiting += text.splitlines()
            if self._state or has_enough(self._waiting, 2 * self._lag):
                yield b"".join(self._step(separator))
        if self._state is None and not any(map(bytes.strip, self._waiting)):
            raise CaravanError("it ended before any row came; check the program that writes it.")
        yield b"".join(self._step(separator))
        assert self._state is not None
        yield b"".join(self._state[1].finish(separator))
        if self._bad > _NAMED:
            self._warn(
                f"{counted(self._bad, 'line')} in all could not be read and became missing "
                "values; check the program that writes them."
            )

    def _step(self, separator: str) -> Iterator[bytes]:
        """Parse the waiting lines and yield the rows that are ready."""
        lines, self._waiting = self._waiting, []
        if self._state is None:
            parser, head, self._lines = settle(lines, self._request.read)
            head, lines = with_blanks(head, self._request), lines[self._lines :]
            self._settled(head)
            window = Window(head, parser, self._request, self._lag, self._execution, self._warn)
            self._state = parser, window
        parser, window = self._state
        rows = parser.parse(lines)
        for index in rows.bad_lines[: max(_NAMED - self._bad, 0)]:
            text = quoted(lines[index].decode(parser.encoding, "replace"), 40)
            self._warn(
                f"line {self._lines + index + 1:,} cannot be read ({text}), so it counts as a "
                "missing value; if such text marks a missing value, name it with --missing."
            )
        self._lines, self._bad = self._lines + len(lines), self._bad + len(rows.bad_lines)
        yield from window.add(rows, separator)
