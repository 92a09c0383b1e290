"""The command `caravan denoise --follow`. The sliding window itself is in `runs.live`."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.portable import extended
from caravan_cli.commands import console, saving
from caravan_cli.commands.account import describe_reading
from caravan_cli.options.reading import FROM_FILE
from caravan_cli.options.request import Request
from caravan_cli.options.running import DEFAULT_LAG, Running

if TYPE_CHECKING:
    from caravan_cli.readers.recording import Recording
    from caravan_cli.runs.live.feed import Feed

# Chosen: the seconds on an open pipe after which a run without --follow says that it is waiting.
_PATIENCE = 3.0


def check_followable(request: Request, running: Running, has_many_inputs: bool) -> None:
    """Refuse the options that need the whole signal, and those that concern a batch."""
    asked, settings, read = request.to_measure, request.settings, request.read
    whole = {
        f"`--table {running.table}`": running.table != "estimate",
        "`--peaks-of`": asked.peaks_of != "signal",
        "measuring peaks": asked.peak_table,
        "a baseline": asked.baseline,
        "`--integrate`": asked.integrate,
        "`--together`": request.together,
        "`--curves`": request.curves,
        "`--band simultaneous`": settings.band == "simultaneous",
        "`--boundary periodic`": settings.boundary == "periodic",
        "`--plot`": request.plot,
        "`--coefficients`": request.coefficients,
        "`--range`": read.x_range,
        "`--calibrate file`": read.calibrate == (FROM_FILE,),
        "`--block`": read.block,
        f"`--layout {read.layout}`": read.layout not in (None, "columns"),
        "`--noise-from A:B`": isinstance(request.noise_from, tuple),
    }
    others = {
        "several inputs": has_many_inputs,
        "`--out-dir`": running.out_dir,
        "`--resume`": running.resume,
        "`--scheduler`": running.scheduler,
    }
    if name := next(filter(whole.get, whole), None):
        raise UsageError(
            f"{name} needs the whole signal, so it cannot be used with `--follow`; drop one of "
            "them."
        )
    if name := next(filter(others.get, others), None):
        raise UsageError(
            f"`--follow` writes one table from one input, so it cannot take {name}; drop one."
        )


def follow(name: str, request: Request, running: Running, reporter: console.Reporter) -> None:
    """Write rows as they are ready, until the input ends or the run is interrupted."""
    from caravan_cli.base.execution import Execution
    from caravan_cli.runs.live.feed import Feed
    from caravan_cli.runs.live.following import Follower
    from caravan_cli.writers.tables import separator_for

    output, lag = running.output, DEFAULT_LAG if running.lag is None else running.lag
    if output is not None:
        saving.check_output(output, [name, *request.side_inputs])
        if output.suffix.lower() == ".npy":
            raise UsageError("`--follow` writes rows of text; end `-o` in .csv or .tsv.")

    def settled(head: "Recording") -> None:
        first = [(each.column, each.name, len(each.values)) for each in head.signals]
        reporter.say(f"at first {describe_reading(head.account, first)}", "Read")
        for text in head.warnings:
            console.warn(text)

    reporter.watch_compiler()
    with console.about(name), ExitStack() as stack:
        feed, stream = Feed(name, console.warn), None
        stack.enter_context(_finishing_at_interrupt(feed))
        follower = Follower(request, lag, Execution(running.cores), console.warn, settled)
        for text in filter(
            None, follower.table(feed, separator_for(output.suffix if output else ""))
        ):
            # An earlier output stays until there is a row to put in its place.
            stream = stream or _opened(output, stack)
            console.write_to(stream, [text])


@contextmanager
def saying_if_it_waits(name: str, reporter: console.Reporter) -> Iterator[None]:
    """Tell a user at a terminal why nothing happens while a pipe stays open."""
    text = "Waiting for the end of the input. For data that go on arriving, add `--follow`."
    timer = threading.Timer(_PATIENCE, reporter.say, [text])
    timer.daemon = True
    if (name == "-" or Path(name).is_fifo()) and console.terminal_width(sys.stderr):
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _opened(output: Path | None, stack: ExitStack) -> BinaryIO:
    if output is None or str(output) == "-":
        return console.standard_output().buffer
    try:
        extended(output).parent.mkdir(parents=True, exist_ok=True)
        return stack.enter_context(
            extended(output).open("ab" if saving.is_stream(output) else "wb")
        )
    except OSError as error:
        raise CaravanError(
            f"{output} cannot be written ({error.strerror}); choose another `-o`."
        ) from None


@contextmanager
def _finishing_at_interrupt(feed: "Feed") -> Iterator[None]:
    """Let the first Ctrl-C or SIGTERM end the input, and take effect once all rows are written."""
    earlier = {
        number: handler
        for number in (signal.SIGINT, signal.SIGTERM)
        if (handler := signal.getsignal(number)) != signal.SIG_IGN
    }
    received: list[int] = []

    def restore() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def interrupted(number: int, _: object) -> None:
        received.append(number)
        restore()  # so that a second one stops the run at once
        feed.stop()

    for number in earlier:
        signal.signal(number, interrupted)
    try:
        yield
    finally:
        restore()
        for each in received:
            signal.raise_signal(each)
