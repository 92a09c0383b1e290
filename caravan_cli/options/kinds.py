"""The kinds of value that options take.

A kind accepts the text of a command line, a Python value or the JSON of a saved request, and turns
each into the same checked value. It also spells that value for a command line again.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from caravan_cli.base.errors import UsageError
from caravan_cli.base.text import quoted

Span = tuple[float, float]  # two values of x, in either order


class Kind:
    """The base of all kinds.

    Attributes
    ----------
    metavar
        What stands for the value in the help.
    annotation
        The type of the Python keyword, as source code. A `Choice` has its words instead.
    """

    metavar: str
    annotation = "str"

    def parse(self, given: Any, flag: str) -> Any:
        """Return the checked value. Parsing that again does not change it."""
        return str(given)

    def spell(self, value: Any) -> list[str]:
        """Return the value as it is typed, with one item for each use of the flag."""
        return [str(value)]

    def is_one(self, given: Any) -> bool:
        """Return whether this is a single value, and not a list of them."""
        return not isinstance(given, list | tuple)


@dataclass(frozen=True)
class Text(Kind):
    """A word or a name. `convert` may check it and return another value in its place."""

    metavar: str
    convert: Callable[[str], Any] = str

    def parse(self, given: Any, flag: str) -> Any:
        return self.convert(str(given))


@dataclass(frozen=True)
class FileName(Kind):
    """The path of a file or a folder."""

    metavar: str

    def parse(self, given: Any, flag: str) -> Path:
        return Path(given)


class Flag(Kind):
    """An option without a value."""

    metavar = ""
    annotation = "bool"

    def parse(self, given: Any, flag: str) -> bool:
        return bool(given)


@dataclass(frozen=True)
class Choice(Kind):
    """One of the words of a `Literal` type."""

    metavar: str
    literal: Any

    def parse(self, given: Any, flag: str) -> str:
        if given not in (words := get_args(self.literal)):
            raise UsageError(f"unknown `{flag} {_shown(given)}`; use one of {', '.join(words)}.")
        return str(given)


class Switch(Choice):
    """A choice between two words, each of which is a flag of its own on the command line."""


@dataclass(frozen=True)
class Whole(Kind):
    """A whole number from `lowest` to `highest`."""

    lowest: int
    highest: int | None = None
    metavar: str = "N"
    complaint: str = ""
    annotation = "int"

    def parse(self, given: Any, flag: str) -> int:
        value = None
        with suppress(TypeError, ValueError):
            value = int(given) if isinstance(given, str) else operator.index(given)
        if value is None and (real := _real(given)) is not None and real.is_integer():
            value = int(real)
        if value is None or not self.lowest <= value <= (self.highest or math.inf):
            limit = f"to {self.highest:,}" if self.highest else "up"
            usual = f"is impossible; use a whole number from {self.lowest} {limit}"
            shown = _shown(given if value is None else value)
            raise UsageError(f"`{flag} {shown}` {self.complaint or usual}.")
        return value


@dataclass(frozen=True)
class Number(Kind):
    """A number for which `is_valid` holds. By default that is any finite number above 0."""

    metavar: str
    complaint: str = "is impossible; use a finite number above 0"
    is_valid: Callable[[float], bool] = lambda value: 0 < value < math.inf
    annotation = "float"

    def parse(self, given: Any, flag: str) -> float:
        if (value := _real(given)) is None or not self.is_valid(value):
            shown = _shown(given if value is None else value)
            raise UsageError(f"`{flag} {shown}` {self.complaint}.")
        return value


class Period(Number):
    """A number, or a multiple of π such as 2pi."""

    annotation = "float | str"

    def parse(self, given: Any, flag: str) -> float:
        text = str(given).strip().lower().replace("π", "pi")
        if text.endswith("pi"):
            multiple = _real(text.removesuffix("pi").rstrip("* ") or 1)
            given = given if multiple is None else math.pi * multiple
        return super().parse(given, flag)


class Range(Kind):
    """Two different values of x, as a pair or as the text A:B."""

    metavar = "A:B"
    annotation = "ArrayLike"

    def parse(self, given: Any, flag: str) -> Any:
        ends = given.split(":") if isinstance(given, str) else given
        is_pair = isinstance(ends, list | tuple) and len(ends) == 2
        start, end = map(_real, ends) if is_pair else (None, None)
        if start is None or end is None:
            what = "A:B" if isinstance(given, str) else "a pair"
            raise UsageError(
                f"`{flag} {_shown(given)}` is not {what}; use one like `{flag} 1.5:2`."
            )
        if not math.isfinite(end - start) or start == end:
            raise UsageError(
                f"`{flag} {start:g}:{end:g}` is not a range; give two different numbers, as in "
                f"`{flag} 1.5:2`."
            )
        return start, end

    def spell(self, value: Any) -> list[str]:
        return [":".join(repr(float(end)).removesuffix(".0") for end in value)]

    def is_one(self, given: Any) -> bool:
        if not isinstance(given, list | tuple):
            return True
        return bool(given) and not any(
            isinstance(end, list | tuple) or ":" in str(end) for end in given
        )


class Several(Kind):
    """Any number of values of another kind. On the command line the flag is repeated."""

    def __init__(self, item: Kind, annotation: str = "ArrayLike") -> None:
        self.item, self.metavar, self.annotation = item, item.metavar, annotation

    def parse(self, given: Any, flag: str) -> Any:
        return tuple(self.item.parse(each, flag) for each in self._items(given))

    def spell(self, value: Any) -> list[str]:
        return [text for each in value for text in self.item.spell(each)]

    def _items(self, given: Any) -> Iterator[Any]:
        if self.item.is_one(given):
            yield given
        else:
            for each in given:
                yield from self._items(each)


def _real(given: Any) -> float | None:
    """Return the number that is given, or None if it is something else."""
    try:
        return float(given)
    except (TypeError, ValueError, OverflowError):
        return None


def _shown(given: Any) -> str:
    if isinstance(given, str):
        return quoted(given)
    if isinstance(given, Sequence):
        return ":".join(map(_shown, given[:4]))
    return f"{given:g}" if isinstance(given, float) else str(given)
