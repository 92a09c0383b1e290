"""Read the sampling rate, the start, the step and the multiplier from the text above a table.

A setting is used only if its name and its unit leave no doubt. Otherwise a warning quotes it. The
values of the table play no part.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import quoted
from caravan_cli.readers.stated import Spacing, Stated, unclear_step
from caravan_cli.readers.table import Table
from caravan_cli.readers.text.cells import any_number, kind_of, plain_spelling, split
from caravan_cli.readers.text.keywords import Meaning, concerns_step, meaning_of, split_setting
from caravan_cli.readers.text.sections import LONGEST_PREAMBLE, Section
from caravan_cli.readers.text.units import hertz_in, seconds_in

_MOST_CELLS = 256  # Chosen: the cells of a line that are searched.
_QUANTITY = re.compile(r"([-+]?[\d.,]{1,40}(?:[eE][-+]?\d{1,3})?) ?([^\d\s.,:+-]\S*)?")
_PER_SAMPLE = re.compile(r"\W*([\d.]+ ?\w+) ?/ ?sample\W*", re.IGNORECASE)
_AT_RATE = re.compile(r"(?:sampled|recorded|acquired|format \S+) at ([\d.]+ ?k?Hz)", re.IGNORECASE)
_TEMPERATURES = ("K", "C", "°C", "°F")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")


@dataclass(frozen=True)
class _Setting:
    """One setting, with a value for all the columns or one for each."""

    meaning: Meaning
    name: str
    unit: str
    values: dict[int, str]  # by their places on the line
    line: int

    def text(self, place: int | None) -> str | None:
        """Return the value for the column at this place, or None if that is not clear."""
        if len(distinct := set(self.values.values())) == 1:
            return distinct.pop()
        return None if place is None else self.values.get(place)

    def quantity(self, place: int | None, decimal: str) -> tuple[Fraction, str] | None:
        """Return that value as a number with its unit, or None."""
        match = _QUANTITY.fullmatch(self.text(place) or "")
        if not match or ((grouped := _GROUPED.fullmatch(match[1])) and grouped[1] != decimal):
            return None
        digits = plain_spelling(match[1], decimal) or plain_spelling(match[1], ",")
        digits = digits or plain_spelling(match[1], ".")
        if not digits or (float(digits) and not 1e-30 < abs(float(digits)) < 1e30):
            return None
        return Fraction(digits), match[2] or self.unit

    @property
    def is_neutral(self) -> bool:
        """Whether it would change nothing, as a step or as a factor."""
        return not self.unit and all(any_number(value) in (0, 1) for value in self.values.values())

    @property
    def quotation(self) -> str:
        """The setting as a warning cites it."""
        text = " ".join([self.name, *dict.fromkeys(self.values.values()), self.unit]).strip()
        return f"line {self.line} states {quoted(text, 48)}"


class Settings:
    """The settings above one table.

    A later table that has none takes those of the first table, if it has the same columns.
    """

    def __init__(self, section: Section, first: Section, decimal: str) -> None:
        self._decimal = decimal
        own = list(_settings_above(section, 0 if section is first else section.top, decimal))
        if not own and section is not first and section.shape == first.shape:
            own = list(_settings_above(first, 0, decimal))
        self._settings = own

    def applied_to(self, table: Table, stacked: int | None = None) -> Table:
        """Return the table with what is stated about each of its columns.

        If several signals are stacked in one column, `stacked` says which this is, from 1.
        """
        if not self._settings:
            return table
        is_aligned = table.layout == "columns" and len(table.columns) > 1
        given = {place for setting in self._settings for place in setting.values if is_aligned}
        places = [
            stacked or (c.number - 1 if c.number - 1 in given else None) for c in table.columns
        ]
        stated = {place: self._stated(place) for place in set(places)}
        columns = [replace(c, stated=stated[k]) for c, k in zip(table.columns, places, strict=True)]
        is_scaled = any(each.multiplier != 1 for each in stated.values())
        return replace(table, columns=columns).noting(
            *[] if is_scaled else self._unused_multiplier()
        )

    def _stated(self, place: int | None) -> Stated:
        spacing, unit = self._spacing(place), self._word("y unit", place)
        return Stated(spacing, self._multiplier(place), unit, None if spacing else self._unclear())

    def _quantity(self, meaning: Meaning, place: int | None) -> tuple[Fraction, str, int] | None:
        """Return the number, unit and line of a setting, unless it is absent or contradicted."""
        own = [setting for setting in self._settings if setting.meaning == meaning]
        found = {setting.quantity(place, self._decimal) for setting in own}
        quantity = found.pop() if len(found) == 1 else None
        return quantity and (*quantity, own[0].line)

    def _word(self, meaning: Meaning, place: int | None) -> str:
        words = (s.text(place) for s in self._settings if s.meaning == meaning)
        return next(filter(None, words), "")

    def _step(self, place: int | None) -> tuple[Fraction, str, int] | None:
        """Return the step of x, its unit and its line. A step outranks a rate.

        An oscilloscope may export fewer samples than it took, and then states both.
        """
        step = self._quantity("step", place)
        if step is None and (step := self._quantity("step beside a start", place)):
            has_start = self._quantity("start", place) or self._quantity("bare start", place)
            step = step if seconds_in(step[1]) or has_start else None
        if step and step[1] in _TEMPERATURES:  # as in "Delta T: 5 K"
            step = None
        if step and not hertz_in(step[1]):
            return step[0], step[1] or self._word("x unit", place), step[2]
        if (rate := self._quantity("rate", place)) and rate[0] > 0:
            number, unit, line = rate
            if seconds_in(unit):  # as loggers write "Sample rate: 10 s"
                return rate
            if factor := hertz_in(unit):
                return 1 / (number * factor), "s", line
        return step

    def _spacing(self, place: int | None) -> Spacing | None:
        """Return the x that the settings describe, with times in seconds, or None."""
        if not (found := self._step(place)) or not found[0]:
            return None
        step, unit, line = found
        if (scale := self._quantity("x multiplier", place)) and scale[0] not in (0, 1):
            step, unit = step * scale[0], self._word("x unit", place)
        start, start_unit = self._start(place, bool(seconds_in(unit)))
        if factor := seconds_in(unit):
            own_factor = seconds_in(start_unit or self._word("x unit", place) or unit)
            return Spacing(start * (own_factor or 0), step * factor, "s", line)
        return Spacing(start if start_unit in ("", unit) else Fraction(0), step, unit, line)

    def _start(self, place: int | None, is_time: bool) -> tuple[Fraction, str]:
        """Return the first x and its unit. Only in the EMSA format is it called the offset."""
        is_emsa = any(setting.name.lower() == "xperchan" for setting in self._settings)
        found = self._quantity("offset" if is_emsa else "start", place)
        if found is None and (found := self._quantity("bare start", place)):
            found = found if found[1] or not is_time else None  # it could be a date
        return found[:2] if found else (Fraction(0), "")

    def _multiplier(self, place: int | None) -> Fraction:
        found = self._quantity("multiplier", place)
        return found[0] if found and found[0] else Fraction(1)

    def _unclear(self) -> Notice | None:
        """Return the warning about a rate or a step that was not clear enough to use."""
        doubted = (s for s in self._settings if concerns_step(s.name) and not s.is_neutral)
        return next((unclear_step(setting.quotation) for setting in doubted), None)

    def _unused_multiplier(self) -> list[Notice]:
        """Return a warning if a setting may scale the values, but was not applied."""
        for setting in self._settings:
            if setting.meaning in ("multiplier", "possible multiplier") and not setting.is_neutral:
                text = (
                    f"{setting.quotation}, which was not applied, because the values may include "
                    "it already; if they are raw counts, multiply the results by it."
                )
                return [Notice(Code.UNPROCESSED, text)]
        return []


def _settings_above(section: Section, top: int, decimal: str) -> Iterator[_Setting]:
    """Yield the settings from the line `top` down to the table."""
    below, top = list[str](), max(top, section.start - LONGEST_PREAMBLE)
    texts = section.lines.between(top, section.start) if top < section.start else []
    for index, text in reversed(list(enumerate(texts, top))):
        text = text[: 32 * _MOST_CELLS]
        marks = [mark for mark in ("\t", ";", "," * (decimal != ",")) if mark and mark in text]
        cells = [c.strip() for c in (split(text, marks[0]) if marks else [text])[:_MOST_CELLS]]
        if match := _PER_SAMPLE.fullmatch(text):
            yield _Setting("step", "sample interval", "", {0: match[1]}, index + 1)
        if match := _AT_RATE.search(text):
            yield _Setting("possible step", "rate", "", {0: match[1]}, index + 1)
        for place, cell in enumerate(cells):
            name, unit, value = split_setting(cell)
            if (meaning := meaning_of(name)) is None:
                continue
            if not value and place > section.shape.keys[-1] and place < len(below):
                # A heading with no column under it has its value on the next line.
                values = {place: below[place]} if kind_of(below[place]) == "number" else {}
                unit = unit or "s" * (below[0] == "Sequence")  # Rigol's times have no unit
            else:
                values, trailing = _values_after(cells, place, value, meaning.endswith("unit"))
                unit = unit or trailing or "Hz" * name.lower().endswith("second")
            if values and not (place and not value and meaning.endswith("unit")):
                yield _Setting(meaning, name, unit, values, index + 1)
        below = cells


def _values_after(
    cells: list[str], place: int, own: str, are_words: bool
) -> tuple[dict[int, str], str]:
    """Return the values of the setting that is named at `place`, and a unit that follows them."""
    values: dict[int, str] = {}
    for index, cell in enumerate([own, *cells[place + 1 :]], place):
        if cell and not (_QUANTITY.fullmatch(cell) or (are_words and not own) or index == place):
            return values, cell if hertz_in(cell) or seconds_in(cell) else ""
        if cell and (are_words or _QUANTITY.fullmatch(cell)):
            values[index] = cell
    return values, ""
