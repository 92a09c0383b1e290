"""The options of `caravan fit`: the model, its starting values, and what is derived from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from caravan_cli.base.errors import UsageError
from caravan_cli.base.text import quoted
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.formula import Node, parse_formula
from caravan_cli.options.kinds import Kind, Several, Text

FIT_COLUMNS = ("parameter", "value", "sd", "lower", "upper")


@dataclass(frozen=True)
class Start:
    """What the user has said of one parameter. Equal bounds fix it."""

    name: str
    value: float | None = None
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, name: str, given: Any) -> "Start":
        """Check a starting value, or a start with two bounds, of which any may be None or empty."""
        parts = given if isinstance(given, list | tuple) else [given]
        try:
            numbers = [None if each is None or each == "" else float(each) for each in parts]
        except (TypeError, ValueError):
            numbers = []
        if len(numbers) not in (1, 3) or not math.isfinite(numbers[0] or 0):
            raise UsageError(
                f"the start of {quoted(name)} is no finite number; give a start, or a start with a "
                "lower and an upper bound."
            )
        known = [each for each in (*numbers[1:2], numbers[0], *numbers[2:]) if each is not None]
        if known != sorted(known) or any(map(math.isnan, known)):
            raise UsageError(
                f"the start of {quoted(name)} is not between its bounds; give the start, then the "
                "lower bound, and then the upper one."
            )
        return cls(name, *(None if each is None or math.isinf(each) else each for each in numbers))


def _name_and_rest(given: Any, flag: str, example: str) -> tuple[str, str]:
    name, equals, rest = str(given).partition("=")
    if not (equals and name.strip().isidentifier()):
        raise UsageError(
            f"`{flag} {quoted(str(given))}` does not start with a name and =; use one like "
            f"`{flag} {example}`."
        )
    return name.strip(), rest


class _StartText(Kind):
    metavar = "NAME=START"

    def parse(self, given: Any, flag: str) -> str:
        name, rest = _name_and_rest(given, flag, "tau=2.5")
        Start.of(name, rest.split(":"))
        return f"{name}={rest}"


class _NamedFormula(Kind):
    metavar = "NAME=FORMULA"

    def parse(self, given: Any, flag: str) -> str:
        name, rest = _name_and_rest(given, flag, "rate=1/tau")
        parse_formula(rest, flag)
        return f"{name}={rest}"


@dataclass(frozen=True)
class ModelRequest(Options):
    """A model that is to be fitted, as the command line gives it."""

    model: str = option(
        "",
        Text("FORMULA"),
        Group.FIRST,
        "A formula in x, such as 'a*exp(-x/tau) + c'. Every other name is a parameter.",
        brief="A formula in x. Other names are parameters.",
        in_python="the model",
    )
    param: tuple[str, ...] = option(
        (),
        Several(_StartText()),
        Group.FIRST,
        "A starting value, or NAME=START:LOW:HIGH with bounds. Other starts are searched for.",
        brief="A starting value. Add :LOW:HIGH for bounds.",
        in_python="a keyword for the parameter",
    )
    derive: tuple[str, ...] = option(
        (),
        Several(_NamedFormula()),
        Group.FIRST,
        "A further row, which is computed from the parameters with their covariance.",
        brief="A further row, computed from the parameters.",
        in_python="`derive`",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.model.strip():
            raise UsageError("there is no model; add one like `--model 'a*exp(-x/tau) + c'`.")
        check_names(parameters_of(self.tree), self.starts, self.derived)

    @property
    def tree(self) -> Node:
        """The parsed model."""
        return parse_formula(self.model, "--model")

    @property
    def starts(self) -> list[Start]:
        """The starting values and the bounds."""
        pairs = (each.split("=", 1) for each in self.param)
        return [Start.of(name, rest.split(":")) for name, rest in pairs]

    @property
    def derived(self) -> list[tuple[str, Node]]:
        """The name and the parsed formula of each further row."""
        pairs = (each.split("=", 1) for each in self.derive)
        return [(name, parse_formula(rest, "--derive")) for name, rest in pairs]


def parameters_of(tree: Node) -> list[str]:
    """Return the names of a model's parameters, in the order of their first use."""
    names = [name for name in tree.names if name != "x"]
    if not names or (names[1:] and "x" not in tree.names):
        raise UsageError(
            f"the model {'does not use x' if names else 'has no parameter'}; write it in x and in "
            "names of your own, as in a*x + b."
        )
    return names


def check_names(
    parameters: Sequence[str], starts: Sequence[Start], derived: Sequence[tuple[str, Node]]
) -> None:
    """Raise an error if a start or a derived row has a name that the model does not allow."""
    known = list(parameters)
    for start in starts:
        if start.name not in known:
            raise UsageError(
                f"the model has no parameter {quoted(start.name)}; use one of {', '.join(known)}."
            )
    for name, tree in derived:
        if name in known:
            raise UsageError(f"`--derive` names {quoted(name)} again; choose another name.")
        unknown = [each for each in tree.names if each not in known]
        if unknown or any(each.kind == "cumulative" for each in tree.walk()):
            raise UsageError(
                f"`--derive` cannot use {quoted([*unknown, 'cumulative'][0])}; use only "
                f"{', '.join(known)}."
            )
        known.append(name)
