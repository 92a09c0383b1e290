"""Find the tables in a text file. A table is a run of lines of one shape.

The structure is ambiguous only where other lines interrupt the rows or stand at their ends. There x
decides, and the values of a signal never do.
"""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, as_slice, spread_indices
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import NO_DELIMITER, SPACES, ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.text.cells import any_number, is_remark, kind_of, split
from caravan_cli.readers.text.dialect import (
    LineFit,
    NoNumbersError,
    Shape,
    find_shape,
    runs_down,
)
from caravan_cli.readers.text.lines import Lines, runs_of
from caravan_cli.readers.text.preambles import without_preambles
from caravan_cli.readers.timestamps import to_seconds

# How x goes on across a break: by about one step, without advancing, by a jump, or from a new
# start.
Turn = Literal["next", "on", "leap", "anew"]

PREAMBLE = 60  # Chosen: the lines above a table in which its heading and its count are sought.
LONGEST_PREAMBLE = 1000  # Chosen: the lines above a table in which its settings are sought.
_DEEPEST = 3  # Chosen: how deeply tables of other shapes are sought between tables.
_HEADING = re.compile(r"[\[<$*=_]|-{5}|.*:$|(?i:end\b)")
_TAG = re.compile(r"\[[^]]*]|<.*>|\$\S*")
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|+−.-]*\d""")
_LAST_NUMBER = re.compile(r"-?\d[\d.,]*$")
_NEAR = 3  # Tuned: the steps of x within which it continues across a break.
_LEAP = 10  # Tuned: the steps beyond which a change of pace starts a new table.
_SAMPLED_ROWS = 100  # Chosen: the most rows in a sample of a table.
_SAMPLED_CELLS = 5000  # Chosen: the most cells in it.
_LONGEST_RECORD = 64  # Chosen: the most lines over which one record is recognised to run.
_RECORD_LINES = 400  # Chosen: the lines that are searched for such records.


@dataclass(frozen=True, eq=False)
class Section:
    """The lines of one table."""

    lines: Lines
    shape: Shape
    rows: Integers  # the indices of its lines
    top: int = 0  # where the text that belongs to it starts
    messages: list[int] = field(default_factory=list)  # lines of text among the rows
    joined: int | None = None  # an interruption that may be the start of another signal

    @property
    def start(self) -> int:
        return int(self.rows[0])

    @property
    def stop(self) -> int:
        return int(self.rows[-1]) + 1

    @property
    def above(self) -> range:
        """The indices of the lines above the table that may belong to it."""
        return range(max(self.top, self.start - PREAMBLE), self.start)

    @property
    def is_long(self) -> bool:
        """Whether the table is large enough to hold a signal in either direction."""
        return max(len(self.rows), len(self.shape.keys)) >= MIN_SAMPLES

    @cached_property
    def numbers(self) -> Integers:
        """The numbers of its lines, counted from 1."""
        return self.rows + 1

    @cached_property
    def sample(self) -> list[list[str]]:
        """The cells of a sample of rows from all over the table."""
        count = min(max(_SAMPLED_CELLS // self.shape.width, 2 * MIN_SAMPLES), _SAMPLED_ROWS)
        texts = self.lines.texts(self.rows[spread_indices(0, len(self.rows), count)])
        return list(map(self.shape.cells, texts))

    def is_continued(self, before: Integers, after: Integers) -> bool:
        """Return whether x takes one step from the lines `before` to those `after`."""
        return bool(len(before) and len(after)) and self.turn(before, after) == "next"

    def turn(self, before: Integers, after: Integers) -> Turn | None:
        """Return how x goes on from the lines `before` to those `after`, or None."""
        sides = before[-MIN_SAMPLES:], after[:MIN_SAMPLES]
        rows = list(map(self.shape.cells, self.lines.texts(np.concatenate(sides))))
        for key in self.shape.keys[:-1][:3]:
            x = _places(["".join(row[key : key + 1]) for row in rows])
            old, new = (part[np.isfinite(part)] for part in np.split(x, [len(sides[0])]))
            guide = old if len(old) >= len(new) else new
            if len(guide) < 3 or not (len(old) and len(new)) or guide[0] == guide[-1]:
                continue
            step = (guide[-1] - guide[0]) / (len(guide) - 1)
            with np.errstate(all="ignore"):
                if not (np.diff(guide) / step >= 0).all():
                    continue
                leap = (new[0] - old[-1]) / step
                pace = (new[-1] - new[0]) / (old[-1] - old[0]) if len(old) == len(new) else 1.0
            if abs(leap) < _NEAR:
                return "next" if leap > 0 else "on"
            return "anew" if leap < 0 or (leap > _LEAP and abs(pace - 1) > 0.3) else "leap"
        return None


def _places(cells: list[str]) -> Floats:
    """Parse cells as values of x, ignoring any title that is joined to the front of one."""
    if 2 * sum(kind_of(cell) == "time" for cell in cells) > len(cells):
        return to_seconds([cell.strip() for cell in cells])
    found = (_LAST_NUMBER.search(cell) if kind_of(cell) == "text" else None for cell in cells)
    numbers = (any_number(m[0] if m else cell) for m, cell in zip(found, cells, strict=True))
    return np.array([math.nan if number is None else number for number in numbers])


def find_sections(lines: Lines, options: ReadOptions) -> list[Section]:
    """Return the tables of a file, in their order."""
    region = range(options.skip_rows, len(lines))
    sections = _sections(lines, options, region, False, 0)
    if options.block and len(sections) < 2:
        sections = _sections(lines, options, region, True, 0)
    tops = [region.start] + [section.stop for section in sections]
    return [replace(section, top=top) for section, top in zip(sections, tops, strict=False)]


def _sections(
    lines: Lines, options: ReadOptions, region: range, is_eager: bool, depth: int
) -> list[Section]:
    """Return the tables of the most common shape, and those of other shapes between them.

    A list of settings is no such table: its lines start with words.
    """

    def votes(text: str) -> bool:
        has_number = _STARTS_WITH_NUMBER.match(text) if depth else re.search(r"\d", text)
        return bool(has_number) and not is_remark(text)

    voters = np.flatnonzero(lines.each(votes, slice(region.start, region.stop)))
    voters += region.start
    if len(voters) < (MIN_SAMPLES if depth else 1):
        raise NoNumbersError
    shape = find_shape(lines, voters, options)
    _check_records(Section(lines, shape, voters))
    pieces = _Cutter(lines, shape, region).cut(is_eager)
    if not pieces:
        raise NoNumbersError
    kept = [p for p in pieces if (len(p.rows) >= MIN_SAMPLES if depth else p.is_long)]
    if len(kept) > 1:
        kept = [_reshaped(piece, options) for piece in kept]
    edges = [region.start, *(end for p in kept for end in (p.start, p.stop)), region.stop]
    found = list(kept)
    for gap in map(range, edges[::2], edges[1::2]):
        if depth < _DEEPEST and len(gap) >= MIN_SAMPLES:
            try:
                found += _sections(lines, options, gap, is_eager, depth + 1)
            except CaravanError:
                continue
    if not found and not depth:  # too short, which is said once its layout is known
        return [max(pieces, key=lambda piece: len(piece.rows))]
    return sorted(found, key=lambda section: section.start)


def _reshaped(piece: Section, options: ReadOptions) -> Section:
    """Return a table with the shape that its own rows have."""
    try:
        return replace(piece, shape=find_shape(piece.lines, piece.rows, options))
    except CaravanError:
        return piece


def _check_records(all_of: Section) -> None:
    """Raise an error if each record runs over several lines, as a cycle in their widths shows."""
    lines, rows = all_of.lines, all_of.rows[-2 * _RECORD_LINES :]
    rows = rows[lines.each(lambda text: bool(_STARTS_WITH_NUMBER.match(text)), rows) > 0]
    rows = rows[len(rows) // 4 :][:_RECORD_LINES]
    if len(lines.uses(rows)) < 2 or all_of.shape.width > _LONGEST_RECORD:
        return
    mark = SPACES if all_of.shape.delimiter in ("\t", NO_DELIMITER) else all_of.shape.delimiter
    texts = lines.texts(rows)
    widths = np.array([len(split(text, mark)) for text in texts])
    if not np.ptp(widths) or runs_down(all_of.sample, 0):
        return
    if len({text.count("\t") for text in texts}) == 1 and "\t" in texts[0]:
        return  # blank cells
    for period in range(2, min(len(rows) // 3, _LONGEST_RECORD) + 1):
        if (widths[period:] == widths[:-period]).all() and rows[period] - rows[0] <= period + 1:
            raise CaravanError(
                f"each of its records runs over {period} lines, which caravan does not read; "
                "export a table with one line for each x."
            )


class _Cutter:
    """Cuts the lines of one shape into tables, at the breaks that start a new one."""

    def __init__(self, lines: Lines, shape: Shape, region: range) -> None:
        self._lines, self._shape, self._region = lines, shape, region
        self._fits = np.full(len(lines), LineFit.TEXT, np.uint8)
        part = slice(region.start, region.stop)
        self._fits[part] = lines.each(shape.fit, part)
        x_continues = Section(lines, shape, np.zeros(0, np.intp)).is_continued
        self._fits[part] = without_preambles(lines, shape, region, self._fits[part], x_continues)
        self._whole = Section(lines, shape, np.flatnonzero(self._fits >= LineFit.RAGGED.value))

    def cut(self, is_eager: bool) -> list[Section]:
        """Return the tables. With `is_eager`, every break between long runs of rows starts one."""
        runs = self._runs()
        if not runs:
            return []
        first = next((run for run in runs if len(run) >= MIN_SAMPLES), runs[0])
        above = range(max(self._region.start, first[0] - PREAMBLE), first[0])
        gists = {i: _gist(self._lines[i]) for i in above if self._fits[i] < LineFit.RAGGED}
        are_equal = len(set(map(len, runs))) == 1
        pieces, parts, piece = list[Section](), [runs[0]], self._whole
        for before, after in pairwise(runs):
            gap = range(before[-1] + 1, after[0])
            texts = (gap.start + np.flatnonzero(self._fits[gap.start : gap.stop])).tolist()
            are_long = min(len(before), len(after)) >= MIN_SAMPLES
            latest = np.concatenate([part[-MIN_SAMPLES:] for part in parts[-2 * MIN_SAMPLES :]])
            turn = self._whole.turn(latest, after)
            headings = {gist for index, gist in gists.items() if gist and index not in gap}
            is_opening = len(parts) == 1 and not pieces and len(before) < MIN_SAMPLES <= len(after)
            if texts:
                is_cut = self._text_cuts(texts, turn, headings, before, after, is_opening)
                is_cut |= are_long and are_equal and turn is None and not self._are_damaged(texts)
            elif are_long and turn not in ("next", "on"):
                is_cut = any(_gist(self._lines[index]) in headings for index in gap[:PREAMBLE])
            else:
                is_cut = is_opening and turn == "leap" and len(before) == 1
            if is_cut or turn == "anew" or (is_eager and are_long):
                pieces.append(replace(piece, rows=np.concatenate(parts)))
                parts, piece = [after], replace(self._whole, messages=[])
                continue
            damaged = [
                i for i in texts if self._fits[i] == LineFit.DAMAGED or self._shape.width == 1
            ]
            piece.messages.extend(index for index in texts if index not in damaged)
            parts += [np.array(damaged, np.intp), after]
            if are_long and not texts and turn is None and piece.joined is None:
                piece = replace(piece, joined=gap.start)
        pieces.append(replace(piece, rows=np.concatenate(parts) if len(parts) > 1 else parts[0]))
        return [found for piece in pieces if (found := self._with_its_ends(piece))]

    def _runs(self) -> list[Integers]:
        """Return the runs of rows between the breaks that need a decision."""
        fits, rows = self._fits, self._whole.rows
        if not len(rows):
            return []
        ends = np.cumsum([len(run) for run in runs_of(rows)[:-1]], dtype=np.intp)
        if len(ends):
            sizes = np.diff(ends, prepend=0, append=len(rows))
            bounds = np.stack([rows[ends - 1] + 1, rows[ends]], axis=1).ravel()
            has_text = np.maximum.reduceat(fits, bounds)[::2] > LineFit.REMARK
            is_beside_long = np.maximum(sizes[1:], sizes[:-1]) >= MIN_SAMPLES
            is_quoted = np.isin(rows[ends] - 1, self._lines.continued)
            ends = ends[has_text | (is_beside_long & ~is_quoted)]
        runs = np.split(rows, ends)
        for run in runs:  # a long run without a whole row is a table of another shape
            if len(run) >= MIN_SAMPLES and not (fits[as_slice(run)] == LineFit.ROW.value).any():
                fits[run] = LineFit.TEXT
        return [run for run in runs if fits[run[0]] != LineFit.TEXT]

    def _are_damaged(self, texts: list[int]) -> bool:
        return all(self._fits[index] == LineFit.DAMAGED for index in texts)

    def _text_cuts(
        self,
        texts: list[int],
        turn: Turn | None,
        headings: set[str],
        before: Integers,
        after: Integers,
        is_opening: bool,
    ) -> bool:
        """Return whether text between rows heads a new table."""
        lines, shape = self._lines, self._shape
        words = [lines[index].strip() for index in texts[-PREAMBLE:]]
        has_names = shape.width > 1 and any(
            self._fits[index] == LineFit.TEXT and len(shape.cells(lines[index])) == shape.width
            for index in texts[-3:]
        )
        is_repeat = any(_gist(text) in headings for text in words)
        goes_on = turn in ("next", "on")  # then "[WARN] low battery" is a message
        if any(map(_TAG.fullmatch if goes_on else _HEADING.match, words)) or len(texts) > PREAMBLE:
            return True
        if goes_on or (has_names and (is_repeat or is_opening)):
            return has_names and (is_repeat or is_opening)
        if turn == "leap":
            return is_repeat or has_names or is_opening
        if self._are_damaged(texts) and not is_repeat:
            return False
        states_count = str(len(after)) in lines[before[-1]].split()
        return len(texts) > 1 or is_repeat or (is_opening and (len(before) == 1 or states_count))

    def _with_its_ends(self, piece: Section) -> Section | None:
        """Trim filler from a table's ends, and add irregular lines that continue x."""
        fits, rows = self._fits, piece.rows
        is_whole = fits[as_slice(rows)] == LineFit.ROW.value
        if not is_whole.any():
            return None
        first, last = int(is_whole.argmax()), len(rows) - int(is_whole[::-1].argmax())
        is_followed = bool(fits[rows[-1] + 1 : self._region.stop][:PREAMBLE].any())
        while first < last and self._is_filler(rows[first], False):
            first += 1
        while first < last and self._is_filler(rows[last - 1], is_followed):
            last -= 1
        if first == last:
            return None
        # A first and a last channel, such as 10 109, have the form of one number.
        ends = re.fullmatch(r"\s*(\d+) (\d{3})\s*", self._lines[rows[first]])
        if ends and self._shape.width == 1 and 0 < int(ends[2]) - int(ends[1]) == last - first - 2:
            first += 1
        core = rows[first:last]
        head, tail = self._outwards(piece, core, -1), self._outwards(piece, core, 1)
        rows = np.concatenate([head, core, tail]) if len(head) + len(tail) else core
        messages = [index for index in piece.messages if rows[0] < index < rows[-1]]
        return replace(piece, rows=rows, messages=messages)

    def _is_filler(self, index: int, even_blanks: bool) -> bool:
        """Return whether a line is only dashes, or only blank cells above more text."""
        if self._shape.fit(self._lines[index]) == LineFit.TEXT:  # though its form is that of a row
            return True
        cells = {cell.strip() for cell in self._shape.cells(self._lines[index])}
        return (even_blanks or cells != {""}) and not "".join(cells).strip("-–—")

    def _outwards(self, piece: Section, core: Integers, way: int) -> Integers:
        """Return the lines beyond one end of `core` through which x continues."""
        found: list[int] = []
        edge = core[::way][-MIN_SAMPLES:].tolist()
        while (index := edge[-1] + way) in self._region and self._fits[index] >= LineFit.DAMAGED:
            sides = (np.array(edge[-MIN_SAMPLES:][::way]), np.array([index]))[::way]
            if piece.turn(*sides) != "next":
                break
            found.append(index)
            edge.append(index)
        return np.array(found[::way], np.intp)


def _gist(line: str) -> str:
    """Return the first word of a line, which the headings of a series of tables have in common."""
    word = re.search(r"[^\W\d_]+", line)
    mark = "#" if is_remark(line) else ""
    return mark + word[0].lower() if word else ""
