"""Find the lines above and between tables that have the shape of a row, but are none.

These are padding, which has only blank cells, and settings, which have a word where the rows begin
with a blank cell. A note beside a sample has the form of a setting, and must be told from one.
"""

import re
from collections.abc import Callable
from enum import IntEnum
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Integers
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.text.cells import kind_of
from caravan_cli.readers.text.dialect import LineFit, Shape
from caravan_cli.readers.text.forms import Bytes
from caravan_cli.readers.text.keywords import meaning_of, split_setting
from caravan_cli.readers.text.lines import Lines, runs_of

_HEADS_NOTES = re.compile(r"\W*(?:note|event|comment|mark|annot|remark|flag|tag|status)", re.I)


class _Start(IntEnum):
    """What a line begins with."""

    NOTHING = 0  # it has only blank cells
    WORD = 1  # where the rows have a blank cell
    VALUE = 2  # or whatever else the rows begin with


def without_preambles(
    lines: Lines,
    shape: Shape,
    region: range,
    fits: Bytes,
    x_continues: Callable[[Integers, Integers], bool],
) -> Bytes:
    """Return the `fits` of the lines in `region`, with padding and settings no longer as rows."""
    starts = lines.each(partial(_start_of, shape), slice(region.start, region.stop))
    are_rows = fits >= LineFit.RAGGED.value
    are_plain = are_rows & (starts == _Start.VALUE.value)
    if not are_plain.any() or np.array_equal(are_rows, are_plain):
        return fits
    fits, are_worded = fits.copy(), are_rows & (starts == _Start.WORD.value)
    among_rows = are_worded[1:-1] & are_plain[:-2] & are_plain[2:]
    has_notes = bool(among_rows.any())

    def plain_in(start: int, stop: int) -> Integers:
        start = max(start, 0)
        return np.flatnonzero(are_plain[start:stop]) + start + region.start

    for run in runs_of(np.flatnonzero(~are_plain)):
        own = np.array(run, np.intp)
        texts = own[~are_rows[own] & (fits[own] != LineFit.REMARK.value)]
        if not are_rows[own].any() or (run.start and not len(texts)):
            continue
        if len(worded := own[are_worded[own]]):
            indices = worded + region.start
            heading = lines[texts[-1] + region.start] if len(texts) else ""
            is_note = (
                x_continues(indices, plain_in(run.stop, run.stop + MIN_SAMPLES))
                or x_continues(plain_in(run.start - MIN_SAMPLES, run.start), indices)
                or _HEADS_NOTES.match(heading)
                or (has_notes and not is_setting(lines[indices[0]], shape))
            )
            if not is_note:
                fits[worded], texts = LineFit.TEXT, np.union1d(texts, worded)
        if len(texts):
            within = np.arange(texts[0] if run.start else 0, texts[-1])
            fits[within[starts[within] == _Start.NOTHING.value]] = LineFit.REMARK
    return fits


def is_setting(line: str, shape: Shape) -> bool:
    """Return whether a line begins with what is surely the name of a setting."""
    label = next((cell.strip() for cell in shape.cells(line) if cell.strip()), "")
    return label.endswith((":", "=")) or meaning_of(split_setting(label)[0]) is not None


def _start_of(shape: Shape, line: str) -> _Start:
    if not line.replace(shape.delimiter or " ", "").strip():
        return _Start.NOTHING
    before = enumerate(shape.cells(line)[: shape.keys[0]]) if shape.keys[0] else ()
    has_word = any(kind_of(cell) == "text" for k, cell in before if k not in shape.labels)
    return _Start.WORD if has_word and shape.labels[:1] != (0,) else _Start.VALUE
