"""Declare an option as a field of a record, and find the options of a record.

The record parses and checks its options when it is built, so every front end hands over what the
user gave, and gets the same values and the same errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from functools import cache
from typing import Any, Self

from caravan_cli.options.kinds import Kind


class Group(StrEnum):
    """The headings of `--help` and of the man pages, in their order."""

    FIRST = "Start here"
    CLEANING = "Dirty data"
    MEASURING = "Measuring"
    NOISE = "Noise"
    STUDY = "The study"
    PRIOR = "A draw from the prior"
    METHOD = "Method"
    READING = "Reading files"
    OUTPUT = "Output"
    BATCHES = "Batches"
    LIVE = "Live data"
    SAMPLER = "Sampler"


@dataclass(frozen=True)
class Option:
    """All that the front ends know of an option.

    Attributes
    ----------
    default, kind, group, help
        The value if the option is not given, the values it takes, and its heading and text in the
        help. The text may refer to other options as messages do.
    flags
        The spellings on the command line. By default there is one, which follows from the name.
    brief
        A few words for `-h`, which lists only the options that have them.
    keyword
        The Python keyword, if it differs from the name.
    python_help, annotation
        The text and the type of the Python keyword, if they differ from `help` and from the kind's.
    in_python
        What a message says to a Python caller in place of an option that has no keyword.
    question
        Options with the same question are alternatives, so with `--like` one that is given
        replaces all the saved ones.
    name
        The name of the field.
    """

    default: Any
    kind: Kind
    group: Group
    help: str
    flags: tuple[str, ...] = ()
    brief: str = ""
    keyword: str = ""
    python_help: str = ""
    annotation: str = ""
    in_python: str = ""
    question: str = ""
    name: str = ""

    def parse(self, given: Any) -> Any:
        """Return the checked value. None stands for the default."""
        return self.default if given is None else self.kind.parse(given, self.flags[0])


def option(default: Any, kind: Kind, group: Group, help: str, *flags: str, **more: str) -> Any:
    """Return the dataclass field for an option. `Option` describes the arguments."""
    declared = Option(default, kind, group, help, flags, **more)
    return field(default=default, metadata={"option": declared})


@dataclass(frozen=True)
class Options:
    """The base of the records whose fields are options."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            if (given := getattr(self, name)) is not declared.default:
                object.__setattr__(self, name, declared.parse(given))

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        """Return the record's options by name. The result must not be changed."""
        return {
            each.name: replace(
                found,
                name=each.name,
                flags=found.flags or ("--" + each.name.replace("_", "-"),),
                keyword=found.keyword or each.name,
            )
            for each in fields(cls)
            if (found := each.metadata.get("option"))
        }

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Return the record with those of the values that are its fields."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})

    @classmethod
    def chosen(cls, *names: str) -> list[Option]:
        """Return the options with these names, for a command."""
        return [cls.declared()[name] for name in names]

    @classmethod
    def all_but(cls, *names: str) -> list[Option]:
        """Return the options without these names, for a command."""
        return [each for name, each in cls.declared().items() if name not in names]
