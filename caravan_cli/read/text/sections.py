"""A text file's tables, each with a shape of its own, and what sets them apart.

Text sets tables apart, unless it may be one spoilt row. Blank lines and comments do so where x
starts anew or a heading is repeated. The other interruptions count only when `--block` is given.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.text.cells import any_number, is_remark, kind_of
from caravan_cli.read.text.dialect import STARTS_WITH_NUMBER, Shape, find_shape, one_way
from caravan_cli.read.text.lines import Lines
from caravan_cli.read.text.span import Judge, Span, find_span
from caravan_cli.read.timestamps import to_seconds

PREAMBLE = 60  # lines above a table in which its heading and its count are looked for
_DEEPEST = 3  # tables between tables between tables
_HEADING = re.compile(r"[\[<$*=_]|-{5}|.*:$|(?i:end\b)")
_LEAP = 10  # steps of x


@dataclass(frozen=True)
class Section:
    lines: Lines
    shape: Shape
    top: int  # where the text that belongs to it starts
    start: int
    stop: int
    strays: tuple[int, ...] = ()  # lines nearby that look like rows, but were left out
    joined: int | None = None  # an interruption that may be the start of another signal

    @property
    def above(self) -> range:
        return range(max(self.top, self.start - PREAMBLE), self.start)


def find_sections(lines: Lines, options: ReadOptions) -> list[Section]:
    region = range(options.skip_rows, len(lines))
    shape = find_shape(lines, options, region)
    sections = list(_sections(lines, options, region, shape, False, 0))
    if options.block and sum(map(_is_long, sections)) < 2:
        sections = list(_sections(lines, options, region, shape, True, 0))
    tops = [region.start] + [section.stop for section in sections]
    return [
        replace(section, top=top, strays=tuple(_outside(section.strays, sections)))
        for section, top in zip(sections, tops, strict=False)
    ]


def titles(sections: list[Section]) -> list[str]:
    """For each, the first line above it that the others lack, a heading before all."""
    depth = min((len(section.above) for section in sections[1:]), default=0)
    texts = [[s.lines[index].strip() for index in s.above[-depth - 1 :]] for s in sections]
    shared = set.intersection(*map(set, texts))
    names = []
    for own in texts:
        worded = [text for text in own if text not in shared and re.search(r"[^\W\d]{2}", text)]
        name = next((text for text in worded[::-1] if text[0] in "[<"), "".join(worded[:1]))
        names.append(re.sub(r'[\s"]+', " ", name).strip("#%/!$*[]<>,;: "))
    return names


def _outside(strays: tuple[int, ...], sections: list[Section]) -> Iterator[int]:
    return (line for line in strays if not any(s.start <= line < s.stop for s in sections))


def _is_long(section: Section) -> bool:
    """Whether a signal could run down it or across it."""
    return max(section.stop - section.start, len(section.shape.keys)) >= MIN_SAMPLES


def _sections(
    lines: Lines, options: ReadOptions, region: range, shape: Shape, eager: bool, depth: int
) -> Iterator[Section]:
    span = find_span(lines, shape, region)
    pieces = _Cutter(lines, shape, span, region.start).cut(eager)
    if any(map(_is_long, pieces)):
        scraps = [piece for piece in pieces if not _is_long(piece)]
        strays = (*span.strays, *(s.start for s in scraps if not _is_set_off(s, pieces)))
        pieces = [replace(piece, strays=strays) for piece in pieces if _is_long(piece)]
    else:
        pieces = [Section(lines, shape, region.start, span.start, span.stop, span.strays)]
    done = region.start
    for piece in pieces:
        yield from _others(lines, options, range(done, piece.start), eager, depth)
        yield _reshaped(piece, options) if len(pieces) > 1 else piece
        done = piece.stop
    yield from _others(lines, options, range(done, region.stop), eager, depth)


def _is_set_off(scrap: Section, pieces: list[Section]) -> bool:
    """Whether a few rows plainly are settings or a summary, by their labels or a heading."""
    lines, following = scrap.lines, [p.start for p in pieces if p.start > scrap.start]
    around = [*scrap.above, *range(scrap.stop, following[0] if following else scrap.stop)]
    label = scrap.shape.cells(lines[scrap.start])[0]
    return kind_of(label) == "text" or any(_HEADING.match(lines[i].strip()) for i in around)


def _others(
    lines: Lines, options: ReadOptions, gap: range, eager: bool, depth: int
) -> list[Section]:
    """Tables of another shape. A list of settings is none: its lines start with words."""
    starts_with_number = (STARTS_WITH_NUMBER.match(lines[i]) for i in lines.filled(gap))
    if depth == _DEEPEST or len(gap) < MIN_SAMPLES:
        return []
    if len(list(islice(filter(None, starts_with_number), MIN_SAMPLES))) < MIN_SAMPLES:
        return []
    try:
        shape = find_shape(lines, options, gap, numbers_first=True)
        found = _sections(lines, options, gap, shape, eager, depth + 1)
        return [s for s in found if s.stop - s.start >= MIN_SAMPLES]
    except CaravanError:
        return []


def _reshaped(piece: Section, options: ReadOptions) -> Section:
    try:
        return replace(
            piece, shape=find_shape(piece.lines, options, range(piece.start, piece.stop))
        )
    except CaravanError:
        return piece


class _Cutter:
    def __init__(self, lines: Lines, shape: Shape, span: Span, top: int) -> None:
        self._lines, self._shape, self._span, self._top = lines, shape, span, top
        self._judge: Judge = span.judge

    def cut(self, eager: bool) -> list[Section]:
        lines, span = self._lines, self._span
        runs = lines.runs(range(span.start, span.stop), self._judge.belongs)
        first = next((run for run in runs if len(run) >= MIN_SAMPLES), runs[0])
        above = range(max(self._top, first.start - PREAMBLE), first.start)
        gists = {i: _gist(lines[i]) for i in above if not self._judge.belongs(i)}
        are_equal = len(set(map(len, runs))) == 1
        pieces = [Section(lines, self._shape, self._top, runs[0].start, runs[0].stop)]
        for before, after in pairwise(runs):
            between = range(before.stop, after.start)
            headings = {gist for i, gist in gists.items() if gist and i not in between}
            are_long = min(len(before), len(after)) >= MIN_SAMPLES
            texts = {lines[i].strip() for i in lines.filled(between) if not self._judge.is_empty(i)}
            turn = self._turn(before, after) if are_long else None
            if texts:
                is_heading = any(_HEADING.match(t) or _gist(t) in headings for t in texts)
                is_cut = len(texts) > 1 or is_heading or turn == "anew"
                is_cut |= are_long and are_equal and turn is None
                is_cut |= not are_long and str(len(after)) in lines[before[-1]].split()  # its count
            else:
                remarks = {_gist(lines[i]) for i in between[:PREAMBLE]} if are_long else set()
                is_cut = turn == "anew" or (turn != "on" and bool(remarks & headings))
            if is_cut or (eager and are_long):
                pieces.append(Section(lines, self._shape, before.stop, after.start, after.stop))
            else:
                is_doubtful = are_long and not texts and turn is None
                joined = pieces[-1].joined or (before.stop if is_doubtful else None)
                pieces[-1] = replace(pieces[-1], stop=after.stop, joined=joined)
        return pieces

    def _turn(self, before: range, after: range) -> str | None:
        """Whether the rows go `on`, `leap` ahead or start `anew`. None without an x to tell by."""
        indices = (*before[-MIN_SAMPLES:], *after[:MIN_SAMPLES])
        rows = [self._shape.cells(self._lines[index]) for index in indices]
        widths = [len(row) for row in rows]
        if len(set(widths[:MIN_SAMPLES])) == len(set(widths[MIN_SAMPLES:])) < len(set(widths)) == 2:
            return "anew"
        for key in self._shape.keys[:-1][:3]:
            cells = ["".join(row[key : key + 1]) for row in rows]
            numbers = [math.nan if (value := any_number(c)) is None else value for c in cells]
            x = to_seconds(cells).tolist() if kind_of(cells[0]) == "time" else numbers
            old, new = x[:MIN_SAMPLES], x[MIN_SAMPLES:]
            if one_way(old):
                step = (old[-1] - old[0]) / (len(old) - 1)
                leap, pace = (new[0] - old[-1]) / step, (new[-1] - new[0]) / (old[-1] - old[0])
                if abs(leap) < 3:
                    return "on"
                return "anew" if leap < 0 or (leap > _LEAP and abs(pace - 1) > 0.3) else "leap"
        return None


def _gist(line: str) -> str:
    """What the headings of a series of tables have in common: the first word."""
    word = re.search(r"[^\W\d_]+", line)
    return ("#" * is_remark(line) + word[0].lower()) if word else ""
