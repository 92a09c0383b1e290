"""Turn the lines of a growing input into rows, across new headers and new files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from caravan_cli.base.errors import CaravanError, explain
from caravan_cli.base.text import counted, quoted
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.growing.head import Head, has_enough, read_head
from caravan_cli.readers.growing.rows import RowReader, Rows
from caravan_cli.readers.recording import Recording

_NAMED = 10  # Chosen: the most bad lines that get a warning of their own.


@dataclass
class _File:
    """The state of one file of a log, or of a pipe."""

    reader: RowReader | None = None  # None while its header waits for enough rows
    waiting: list[bytes] = field(default_factory=list)
    lines_read: int = 0


class RowStream:
    """Read the rows of one input, whose signals are chosen once, from its first lines.

    Parameters
    ----------
    options
        The reading options.
    patience
        The number of lines that are awaited before the signals are chosen.
    warn
        Receives each warning.
    """

    def __init__(self, options: ReadOptions, patience: int, warn: Callable[[str], None]) -> None:
        self._options, self._patience, self._warn = options, patience, warn
        self._files: dict[int, _File] = {}
        self._first: Head | None = None
        self._said, self._bad = set[str](), 0
        self.recording: Recording | None = None  # of the first lines, once there are enough

    def add(self, text: bytes, file: int) -> Iterator[Rows]:
        """Take whole lines of the file with this number, and yield the rows that they complete."""
        if self.recording is None and self._files:  # too few rows yet to tell the files apart
            self._files = {file: self._files.popitem()[1]}
        own = self._files.setdefault(file, _File())
        own.waiting += text.splitlines()
        patience = self._patience if self.recording is None else 0
        if own.reader or has_enough(own.waiting, patience):
            for number in sorted(number for number in self._files if number < file):
                yield from self._read(self._files[number], is_last=True)
                if number < file - 1:  # only the file before is still watched
                    del self._files[number]
            yield from self._read(own, is_last=False)

    def finish(self) -> Iterator[Rows]:
        """Yield the rows that are still waiting."""
        files = [self._files[number] for number in sorted(self._files)]
        if self.recording is None and not any(line.strip() for f in files for line in f.waiting):
            raise CaravanError("it ended before any row came; check the program that writes it.")
        for file in files:
            yield from self._read(file, is_last=True)
        if self._bad > _NAMED:
            self._warn(
                f"{counted(self._bad, 'line')} in all could not be read and became missing "
                "values; check the program that writes them."
            )

    def _read(self, file: _File, is_last: bool) -> Iterator[Rows]:
        """Read a file's waiting lines. Those under a new header wait until there are enough."""
        while file.waiting and (file.reader or is_last or has_enough(file.waiting, 0)):
            if (reader := file.reader or self._start(file)) is None:
                return
            batch = reader.read(file.waiting)
            for index in batch.bad_lines[: max(_NAMED - self._bad, 0)]:
                text = quoted(reader.head.decoded([file.waiting[index]])[0], 40)
                self._warn(
                    f"line {file.lines_read + index + 1:,} cannot be read ({text}), so its values "
                    "are missing; if such text marks a missing value, name it with `--missing`."
                )
            for text in batch.warnings:
                self._say_once(text)
            self._bad += len(batch.bad_lines)
            file.waiting, file.lines_read = file.waiting[batch.used :], file.lines_read + batch.used
            file.reader = None if file.waiting else reader
            yield batch.rows

    def _start(self, file: _File) -> RowReader | None:
        """Read the header of a file's waiting lines, and take it off them."""
        if self._first is None:
            head = self._first = read_head(file.waiting, self._options)
            self.recording = head.recording(self._options)
        elif (later := self._later_head(file)) is None:
            return None
        else:
            head = later
        assert self.recording is not None
        account, signals = self.recording.account, self.recording.signals
        bars = [account["sigma_column"]] if "sigma_column" in account else []
        columns, axis = [signal.column for signal in signals] + bars, [*signals[0].axis.columns]
        reader = RowReader(head, self._first, columns, axis, self._options)
        for text in reader.absent():
            self._warn(text)
        del file.waiting[: len(head.preamble)]
        file.lines_read += len(head.preamble)
        return reader

    def _later_head(self, file: _File) -> Head | None:
        """Return the head of lines that follow a new header, or None if they hold no table."""
        assert self._first is not None
        skipped = 0 if file.lines_read else self._options.skip_rows
        options = replace(self._options, layout="columns", columns=(), skip_rows=skipped)
        try:
            head = read_head(file.waiting, options)
            if head.delimiter == self._first.delimiter and head.keys is None:
                # A few rows may be too few to show the decimal mark.
                head = read_head(file.waiting, replace(options, decimal=self._first.decimal))
        except CaravanError as error:
            known = {line.strip() for line in self._first.preamble}
            if lost := sum(line.strip() not in {b"", *known} for line in file.waiting):
                self._warn(
                    f"{counted(lost, 'line')} under a new header were left out: {explain(error)}"
                )
            file.lines_read, file.waiting = file.lines_read + len(file.waiting), []
            return None
        return head

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._warn(text)
