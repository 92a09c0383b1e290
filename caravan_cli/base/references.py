"""References to options in messages.

A message is written once, as a template in which each option stands in backticks, with or without
a value: "add `--noise poisson`, or set `--sigma`". Each front end renders the references in its own
terms, and leaves the rest of the text as it is.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

_REFERENCE = re.compile(r"`(--?[a-z][a-z0-9-]*)([ =][^`]*)?`")


class Reference(NamedTuple):
    """An option's flag, and the text that follows it on a command line."""

    flag: str
    rest: str

    @property
    def values(self) -> list[str]:
        """The values, of which there are several if the flag is repeated."""
        return re.split(f" {self.flag}[ =]", self.rest[1:]) if self.rest else []


def render(template: str, spell: Callable[[Reference], str]) -> str:
    """Return the message with each reference replaced by its spelling."""
    return _REFERENCE.sub(lambda match: spell(Reference(match[1], match[2] or "")), template)


def for_command_line(template: str, typed: Mapping[str, str] | None = None) -> str:
    """Return the message for a shell. `typed` maps flags to the synonyms that the user chose."""
    return render(template, lambda each: (typed or {}).get(each.flag, each.flag) + each.rest)
