"""Read the first lines of a growing table with the ordinary reader."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.blocks import Block, choose_blocks
from caravan_cli.readers.formats.catalogue import identify
from caravan_cli.readers.formats.json import cells_of_line, table_of_records
from caravan_cli.readers.ledger import Entry
from caravan_cli.readers.recording import Recording, signals_of_table
from caravan_cli.readers.table import Table
from caravan_cli.readers.text.cells import split
from caravan_cli.readers.text.delimited import read_delimited

_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LONGEST_PREAMBLE = 1000  # Chosen: the most lines before the rows begin.
ONLY_TEXT = (
    "`--follow` reads only delimited text and JSON Lines with one sample on each line; read this "
    "input without `--follow`."
)


@dataclass(frozen=True)
class Head:
    """The table that the first lines make. Its columns are the models for the later cells."""

    table: Table
    preamble: list[bytes]  # the lines above the first row
    keys: list[str | int] | None = None  # of JSON Lines, one for each column

    @property
    def encoding(self) -> str:
        return self.table.details.get("encoding", "utf-8")

    @cached_property
    def delimiter(self) -> str | None:
        return ReadOptions(delimiter=self.table.details.get("delimiter")).delimiter

    @property
    def decimal(self) -> str:
        return self.table.details.get("decimal", ".")

    def decoded(self, lines: list[bytes]) -> list[str]:
        """Return lines as text."""
        text = b"\n".join(lines).decode(self.encoding, "replace").replace("\ufeff", "")
        return text.split("\n") if lines else []

    def cells(self, text: str) -> list[str]:
        """Split a line into one cell for each column. JSON's new keys follow, as whole fields."""
        if self.keys is None:
            return split(text, self.delimiter or "")
        record = cells_of_line(text)
        return (
            []
            if record is None
            else [record.pop(key, "") for key in self.keys] + [*record.values()]
        )

    def recording(self, options: ReadOptions) -> Recording:
        """Choose the signals and x. A bad cell is no obstacle, since it becomes a missing value."""
        columns = [replace(column, fault=None) for column in self.table.columns]
        if options.columns:  # a channel that is named may start late
            columns = [
                replace(c, values=np.zeros(len(c.values)))
                if c.texts is None and np.isnan(c.values).all()
                else c
                for c in columns
            ]
        found = signals_of_table(replace(self.table, columns=columns, shape=None), options)
        axis, ledger = found.signals[0].axis, self.table.ledger
        if any(signal.axis is not axis or signal.part for signal in found.signals):
            raise CaravanError(ONLY_TEXT)
        if 0 in axis.columns:
            raise CaravanError(
                "`--follow` cannot read a date that is spread over several columns; "
                "add `--x-column none`, and name the signals with `--column`."
            )
        account = {**found.account, "blocks": 1, "lines": None}
        if ledger:  # the later lines get warnings of their own
            ledger.enter(Entry.SAMPLES, range(len(self.preamble) + 1, len(ledger) + 1))
        notices = found.notices + (ledger.notices() if ledger else [])
        # The head is not the whole table, so it cannot contradict a count.
        notices = [n for n in notices if n.code is not Code.COUNT_DIFFERS]
        return replace(found, account=account, notices=notices)


def has_enough(lines: list[bytes], rows: int) -> bool:
    """Return whether about this many rows have come, and enough alike ones to show a table."""
    if len(lines) < rows:
        return False
    forms = Counter(form for form in map(_form, lines[:_LONGEST_PREAMBLE]) if b"0" in form)
    return len(lines) >= _LONGEST_PREAMBLE or max(forms.values(), default=0) > MIN_SAMPLES


def read_head(lines: list[bytes], options: ReadOptions) -> Head:
    """Return the first table in these lines."""
    start = b"\n".join(lines[:_LONGEST_PREAMBLE])
    form = identify(start)
    if (form and form.name != "JSON") or start.startswith(b"\x1f\x8b") or b"\0" in start[:256]:
        raise CaravanError(ONLY_TEXT)
    texts = (line.decode(options.encoding or "utf-8-sig", "replace") for line in lines)
    records = [record for text in texts if (record := cells_of_line(text))]
    if 2 * len(records) > sum(map(bool, lines)):
        table = table_of_records(records, sum(map(len, lines)), options)
        return Head(table, [], list(dict.fromkeys(key for record in records for key in record)))
    try:
        table = _first_table(lines, options)
    except CaravanError:
        with suppress(CaravanError):  # a bad line must not end a run
            table = _first_table(_without_odd_lines(lines, options.skip_rows), options)
            return Head(table, lines[: table.lines[0] - 1])
        raise
    return Head(table, lines[: table.lines[0] - 1])


def _first_table(lines: list[bytes], options: ReadOptions) -> Table:
    """Return the table that an ordinary run would read, or else the first of its parts.

    A new header or a clock that is reset cuts a log into blocks, all of which are to be followed.
    """
    blocks = read_delimited(b"\n".join(lines) + b"\n", options, 1)
    longest = max(blocks, key=lambda block: block.samples)
    parts = [block for block in blocks if _is_alike(block, longest)]
    chosen = choose_blocks([b for b in blocks if b is longest or b not in parts], options)[0][0]
    table = (parts[0] if chosen is longest else chosen).load()
    is_interleaved = any(
        table.lines[0] < part.load().lines[0] < table.lines[-1] for part in parts[1:2]
    )
    if table.layout != "columns" or is_interleaved:
        raise CaravanError(ONLY_TEXT)
    return table


def _is_alike(block: Block, other: Block) -> bool:
    """Return whether two blocks share a name, or have the same columns and one has no names."""
    if any(block.names) and any(other.names):
        return not set(filter(None, block.names)).isdisjoint(other.names)
    return list(block.numbers) == list(other.numbers)


def _form(line: bytes) -> bytes:
    """Return what lines have in common that differ only in their numbers."""
    return b" ".join(_NUMBER.sub(b"0", line).split())


def _without_odd_lines(lines: list[bytes], skipped: int) -> list[bytes]:
    """Return the lines up to the first of the commonest form, and the common ones after it."""
    forms = list(map(_form, lines))
    counts = Counter(form for form in forms[skipped:] if b"0" in form)
    most = max(counts.values(), default=0)
    usual = [k for k in range(skipped, len(lines)) if most and 4 * counts[forms[k]] > most]
    return lines[: usual[0]] + [lines[k] for k in usual] if usual else lines
