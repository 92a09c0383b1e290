"""Warn about the columns of a table that became neither a signal nor an x. `roles` calls this."""

import re

from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import listed, quoted
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.axis_search import may_be_axis
from caravan_cli.readers.table import Column, Table

_MENTIONED = 4  # Chosen: the most columns that a warning names.
_EXAMINED = 256  # Chosen: the most columns, and cells of a column, that are examined.
_DECIMAL_NUMBER = re.compile(r"(?<![\w.,:])\d+[.,]\d+(?![.,:]?\d)")


def left_out(columns: list[Column], table: Table) -> list[Notice]:
    """Warn about columns of numbers that a request for all signals did not take."""
    if not columns:
        return []
    mentions = _mentions(columns, table)
    return [
        Notice(
            Code.UNUSED_COLUMN,
            f"left out {mentions}, which did not look like a signal; name it with `--column` to "
            "have it denoised.",
        )
    ]


def possible_axes(columns: list[Column], table: Table) -> list[Notice]:
    """Warn that x is the row number, although one of these columns could be x."""
    found = next(filter(may_be_axis, columns[:_EXAMINED]), None)
    if found is None:
        return []
    return [
        Notice(
            Code.UNCLEAR_X,
            f"x is the sample number, although {_mentions([found], table)} could be x; add "
            f"`--x-column {found.number}` if it is, or `--x-column none` if it is not.",
        )
    ]


def unread_numbers(columns: list[Column], table: Table) -> list[Notice]:
    """Warn about columns that were read as text, although they hold varying decimal numbers."""
    found = [column for column in columns if not column.is_time and _hides_numbers(column)]
    if not found:
        return []
    example = quoted(next(cell for cell in found[0].texts or () if cell).strip())
    return [
        Notice(
            Code.UNUSED_COLUMN,
            f"left out {_mentions(found, table)}, where cells such as {example} are not plain "
            "numbers; if that is a signal, export each number in a cell of its own, or use "
            "`--missing` for a word that marks a missing value.",
        )
    ]


def _hides_numbers(column: Column) -> bool:
    cells = (column.texts or [])[:_EXAMINED]
    numbers = [match[0] for cell in cells if (match := _DECIMAL_NUMBER.search(cell))]
    is_one_word = len(set(cells)) - len(set(numbers)) == 1  # which may mark a missing value
    return (is_one_word or 2 * len(numbers) > len(cells)) and len(set(numbers)) >= MIN_SAMPLES


def _mentions(columns: list[Column], table: Table) -> str:
    mentions = listed([column.mention for column in columns], _MENTIONED)
    return mentions.replace("column ", "row ") if table.layout == "rows" else mentions
