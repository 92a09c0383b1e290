"""Record what became of each line of a text file, for the summary and the warnings.

A line counts as a sample only once a signal holds it. So whichever step drops a row, it shows here.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from caravan_cli.base.arrays import Integers, as_slice
from caravan_cli.base.notice import Code, Notice

_LISTED = 4  # Chosen: the most runs of lines that a warning lists.


class Entry(IntEnum):
    """The kinds of line, under their names in `summary.json`."""

    SAMPLES = 0
    HEADINGS = 1
    COMMENTS = 2
    BLANK = 3
    METADATA = 4
    EVENTS = 5  # rows that are no samples, such as a logger's notes between its ticks
    OTHER_BLOCKS = 6
    MESSAGES = 7  # text among the rows
    UNUSED = 8  # numbers that nothing explains


class Ledger:
    """The kind of each line of a file. Lines count from 1, as users count them."""

    def __init__(self, size: int, continued: Integers) -> None:
        self._entries = np.full(size + 1, Entry.METADATA, np.uint8)
        self._continued = continued  # lines that a quoted cell has run on to

    def __len__(self) -> int:
        return len(self._entries) - 1

    def enter(self, entry: Entry, lines: Integers | Sequence[int]) -> None:
        """Record the kind of these lines."""
        own = np.asarray(lines, np.intp)
        self._entries[as_slice(own) if (own[1:] > own[:-1]).all() else own] = entry

    def lines_of(self, entry: Entry) -> Integers:
        """Return the numbers of the lines of one kind."""
        return np.setdiff1d(
            np.flatnonzero(self._entries[1:] == entry.value) + 1, self._continued, True
        )

    def left_out(self, first: int, last: int) -> int:
        """Return how many lines from `first` to `last` belong to no block."""
        own = self._entries[first : last + 1]
        rows = sum(np.count_nonzero(own == e.value) for e in (Entry.SAMPLES, Entry.OTHER_BLOCKS))
        continued = np.count_nonzero((self._continued > first) & (self._continued <= last))
        return int(len(own) - rows - continued)

    def counts(self) -> dict[str, int]:
        """Return the number of lines of each kind."""
        entries = self._entries.copy()
        for line in self._continued:
            entries[line] = entries[line - 1]
        return {e.name.lower(): int(np.count_nonzero(entries[1:] == e.value)) for e in Entry}

    def notices(self) -> list[Notice]:
        """Return the warnings about unused numbers and about text among the rows."""
        said = {
            Entry.UNUSED: "numbers were not read as samples in {}, because they do not fit the "
            "table; check that no data are missing from the result.",
            Entry.MESSAGES: "text among the rows was left out in {}; check that those lines are "
            "not damaged rows of data.",
        }
        codes = {Entry.UNUSED: Code.UNUSED_LINES, Entry.MESSAGES: Code.TEXT_AMONG_ROWS}
        return [
            Notice(codes[entry], text.format(_listed(lines)))
            for entry, text in said.items()
            if len(lines := self.lines_of(entry))
        ]


def _listed(lines: Integers) -> str:
    runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1)[:_LISTED] + 1)
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_LISTED]]
    more = f" and {len(runs[-1]):,} more" if len(runs) > _LISTED else ""
    noun = "lines" if len(lines) > 1 else "line"
    return f"{noun} {', '.join(texts)}{more}"
