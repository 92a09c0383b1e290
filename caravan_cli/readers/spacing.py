"""Decide whether the spacing that a file states gives x, or a column or an option does."""

import re
from dataclasses import replace

import numpy as np

from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.axis_search import is_counter, is_named_axis, known
from caravan_cli.readers.stated import Spacing
from caravan_cli.readers.table import Column

_COUNTS = re.compile(r"(?<![a-z])(seq|index|sample|point|n\b|no\b|nr\b|#)", re.IGNORECASE)
_AGREEMENT = 1e-3  # Chosen: the relative difference within which two rates are the same.


def spacing_of(
    signal: Column, axis: tuple[Column, ...], options: ReadOptions
) -> tuple[Spacing | None, list[Notice]]:
    """Return the spacing that turns a signal's count of samples into x, and any warning.

    `axis` holds the columns that would otherwise be its x. A stated spacing replaces only the
    sample number or a column that counts the samples, and never what the user asked for.
    """
    spacing = signal.stated.spacing
    if options.x_column is not None:
        return None, []
    if axis and not counts_samples(axis[0]):
        if spacing is None or spacing.step == 1 or not _steps_by_one(axis[0]):
            return None, []
        text = (
            f"x is {axis[0].mention}, which goes up by 1, although line {spacing.line} states a "
            f"step of {float(spacing.step):g}; if it only counts the samples, add "
            f"`--x-column none` and `--rate {float(1 / spacing.step):g}`."
        )
        return None, [Notice(Code.UNCLEAR_X, text)]
    if options.rate is not None:
        if spacing is None or abs(options.rate * spacing.step - 1) < _AGREEMENT:
            return None, []
        text = (
            f"x was computed from `--rate`, although line {spacing.line} states a rate of "
            f"{float(1 / spacing.step):g}; drop `--rate` to use that."
        )
        return None, [Notice(Code.UNCLEAR_X, text)]
    if spacing is None:
        return None, [notice] if (notice := signal.stated.unclear_step) else []
    # An oscilloscope's sequence counts from 0, wherever the exported part begins.
    if axis and axis[0].values[0] == 1 and axis[0].unit.lower() != "sequence":
        return replace(spacing, start=spacing.start - spacing.step), []
    return spacing, []


def _steps_by_one(column: Column) -> bool:
    return column.texts is None and bool((np.diff(known(column)) == 1).all())


def counts_samples(column: Column) -> bool:
    """Return whether a column numbers the samples, and is not a quantity in its own right."""
    if column.texts is not None or column.number == 0:
        return False
    if _COUNTS.search(f"{column.name} {column.unit}") and not re.search("(?i)time", column.name):
        return _steps_by_one(column)
    return is_counter(column) and not is_named_axis(column)
