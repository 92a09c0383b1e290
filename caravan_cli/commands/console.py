"""Write to the terminal. Data go to standard output, and everything else to standard error."""

import errno
import functools
import os
import stat
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import typer

from caravan_cli.base.errors import CaravanError, UsageError, errors_about, explain
from caravan_cli.base.progress import Advance, ignore_progress
from caravan_cli.base.references import for_command_line
from caravan_cli.base.source import Source
from caravan_cli.base.text import counted, printable
from caravan_cli.readers.source import fetch

FAILED = 1  # Chosen: the exit status if an input failed.
WRONG_USAGE = 2  # Chosen: the exit status for wrong options.
NOT_CONVERGED = 3  # Chosen: the exit status of `diagnose` if the chains have not converged.

_SHOWN_WARNINGS = 20  # Chosen: the most warnings that are printed.
typed_flags: dict[str, str] = {}  # for an option with several flags, the one that the user typed
_cleanups: list[Callable[[], None]] = []


def at_interrupt(cleanup: Callable[[], None]) -> None:
    """Register a function to be called after Ctrl-C."""
    _cleanups.append(cleanup)


def clean_up() -> None:
    """Call the registered functions, just before an interrupted program exits."""
    for cleanup in reversed(_cleanups):
        cleanup()


def terminal_width(stream: TextIO) -> int | None:
    """Return the width of a terminal, or None if the stream is not one."""
    try:
        return os.get_terminal_size(stream.fileno()).columns or 80
    except (OSError, ValueError, AttributeError):
        return None


def _tell(text: str, label: str = "", colour: str = "") -> None:
    """Print a labelled message on standard error. It is escaped, as it may hold text from files."""
    text = for_command_line(text, typed_flags)
    lines = [printable(line) for line in (f"{label} {text}" if label else text).split("\n")]
    if width := terminal_width(sys.stderr):
        hang = " " * (len(label) + 1 if colour == "cyan" else 2)
        wrap = textwrap.TextWrapper(
            width - 1, subsequent_indent=hang, break_long_words=False, break_on_hyphens=False
        )
        lines = [wrap.fill(line) for line in lines]
        if label and not os.environ.get("NO_COLOR"):
            lines[0] = typer.style(label, fg=colour) + lines[0][len(label) :]
    with suppress(OSError):
        print("\n".join(lines), file=sys.stderr)


def warn(text: str) -> None:
    """Print a warning."""
    _tell(text, "warning:", "yellow")


def warn_of_all(texts: list[str], record: str) -> None:
    """Print warnings. If there are too many, name the `record` that has the rest."""
    for text in texts[:_SHOWN_WARNINGS]:
        warn(text)
    if len(texts) > _SHOWN_WARNINGS:
        warn(f"there are {len(texts) - _SHOWN_WARNINGS:,} more warnings; {record} has them all.")


def warn_of_passed_over(names: list[str]) -> None:
    """Warn of the files in a folder that were skipped because their type is unknown."""
    if names:
        warn(
            f"skipped {counted(len(names), 'file')} of unknown type, such as "
            f"{printable(names[0])}; to read such a file, name it on the command line."
        )


def complain(text: str) -> None:
    """Print an error."""
    _tell(text, "error:", "red")


class Reporter:
    """Prints progress and summaries, unless `--quiet` was given."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._has_said_compiling = quiet, False

    def say(self, text: str, label: str = "") -> None:
        """Print one labelled line of the summary."""
        if not self._quiet:
            _tell(text, f"{label:<7}" if label else "", "cyan")

    def wrote(self, names: list[str]) -> None:
        """Print the names of the files that were written."""
        if names:
            self.say(", ".join(names), "Wrote")

    def compiling(self) -> None:
        """Say once that numba is compiling."""
        if not self._has_said_compiling:
            self._has_said_compiling = True
            self.say("Compiling for this machine, which takes a few seconds on the first run.")

    def watch_compiler(self) -> None:
        """Arrange to tell the user if numba has to compile."""
        from caravan_cli.core.compiled import on_first_compile

        on_first_compile(self.compiling)

    @contextmanager
    def progress(self, title: str) -> Iterator[Advance]:
        """Show a progress bar on a terminal, and provide the callback that advances it."""
        if self._quiet or not terminal_width(sys.stderr):
            yield ignore_progress
            return
        from rich import progress
        from rich.console import Console

        bar = progress.Progress(
            progress.SpinnerColumn("line"),  # it turns through steps that have no share
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=Console(file=sys.stderr, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
        )
        at_interrupt(bar.stop)
        with bar:
            # At 100%, rich stops the spinner.
            task = bar.add_task(printable(title)[:28], total=1.001)
            yield lambda share: bar.advance(task, share)


def standard_output() -> TextIO:
    """Return standard output, or raise an error if the shell has closed it."""
    if sys.stdout is None:
        raise CaravanError("standard output is closed; redirect it to a file, or use `-o FILE`.")
    return sys.stdout


def write_out(chunks: Iterable[bytes]) -> None:
    """Write bytes to standard output."""
    write_to(standard_output().buffer, chunks)


def write_to(stream: BinaryIO, chunks: Iterable[bytes]) -> None:
    """Write bytes to a stream that may be a pipe."""
    try:
        stream.writelines(chunks)
        stream.flush()
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a closed pipe
            raise BrokenPipeError from None
        raise


def output_is_captured() -> bool:
    """Return whether standard output is a pipe or a file, and not a terminal or a device."""
    try:
        return not stat.S_ISCHR(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, AttributeError):
        return sys.stdout is not None and not sys.stdout.isatty()


def stdin_or_help(context: typer.Context) -> str:
    """Return "-" if data are piped in. Otherwise print the help and exit."""
    if sys.stdin is None or sys.stdin.isatty():
        typer.echo(context.get_help())
        raise typer.Exit(WRONG_USAGE)
    return "-"


def about(name: str | Path) -> AbstractContextManager[None]:
    """Put the input's name before errors that concern it."""
    return errors_about("standard input" if name == "-" else printable(str(name)))


def fetch_all(names: Iterable[str]) -> list[Source]:
    """Read the bytes of each input."""
    sources = []
    for name in names:
        with about(name):
            sources.append(fetch(name))
    return sources


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that any failure becomes a message and an exit status."""

    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        try:
            command(*arguments, **options)
        except typer.Exit:
            raise
        except BrokenPipeError:
            raise typer.Exit from None
        except Exception as error:
            if os.environ.get("CARAVAN_DEBUG"):
                raise
            complain(explain(error))
            raise typer.Exit(WRONG_USAGE if isinstance(error, UsageError) else FAILED) from None

    return run
