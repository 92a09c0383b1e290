"""Make a Typer command from a choice of declared options and one function.

Typer splits the command line and prints the help. The declarations parse and check the values.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from caravan_cli.base import portable
from caravan_cli.base.errors import UsageError
from caravan_cli.base.references import for_command_line
from caravan_cli.base.text import quoted
from caravan_cli.commands import console
from caravan_cli.options.declaring import Group, Option
from caravan_cli.options.kinds import Choice, FileName, Flag, Several, Switch
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import Request
from caravan_cli.options.running import Running
from caravan_cli.options.settings import Settings
from caravan_cli.readers.source import fetch_blank

_WORDS = "caravan.words"  # the key of the typed words in a context's `meta`

# `--plot-format` for the commands that have no page to zoom into.
PICTURE_FORMAT = replace(
    Request.declared()["plot"],
    kind=Choice("FORMAT", Literal["png", "svg", "pdf"]),
    help="png (default), svg or pdf. Implies `--plot`.",
)
# The options of a fit that `compare` and `diagnose` share with `denoise`.
FITTING = (
    *ReadOptions.all_but("all_columns"),
    *Settings.all_but(
        "auto", "resolution", "method", "wavelet", "boundary", "estimate", "credible", "band"
    ),
    *Request.chosen("noise_from"),
    *Running.chosen("with_pictures", "like", "format", "out_dir", "quiet", "jobs"),
    PICTURE_FORMAT,
)


@dataclass(frozen=True)
class Argument:
    """A word on the command line that is no option."""

    name: str
    metavar: str
    help: str
    count: Literal["one", "optional", "any"]


@dataclass(frozen=True)
class Call:
    """What the user asked of a command.

    `values` holds, by name, the options that were typed or come from `--like`.
    """

    context: typer.Context
    arguments: dict[str, Any]
    values: dict[str, Any]

    @property
    def running(self) -> Running:
        """The options that say where to write and how to run."""
        return Running.of(self.values)

    def request(self, **changes: Any) -> Request:
        """Return the request that the options describe, after these changes to their values."""
        values = self.values | changes
        if values.get("with_pictures"):
            values.setdefault("plot", "png")
        request = Request.of(values)
        if request.settings.wavelet is not None:
            from caravan_cli.core.transforms.filters import find_wavelet

            find_wavelet(request.settings.wavelet)  # a wrong name fails before any input is read
        blank = values.get("noise_from")
        return (
            replace(request, noise_from=fetch_blank(blank)) if isinstance(blank, str) else request
        )


@dataclass(frozen=True)
class Command:
    """A command: its function, whose docstring is the help, and all that it takes."""

    function: Callable[[Call], None]
    arguments: Sequence[Argument]
    options: Sequence[Option]
    examples: Sequence[tuple[str, str]]  # each is a command line and its purpose

    @property
    def name(self) -> str:
        """The word that selects the command."""
        return self.function.__name__

    def register(self, app: typer.Typer) -> None:
        """Add the command to the application."""

        def callback(context: typer.Context, **given: Any) -> None:
            console.guarded(self._run)(context, given)

        in_order = sorted(self.options, key=lambda each: list(Group).index(each.group))
        parameters = [
            inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context),
            *map(_argument_parameter, self.arguments),
            *map(_option_parameter, in_order),
        ]
        vars(callback)["__signature__"] = inspect.Signature(parameters)
        callback.__annotations__ = {each.name: each.annotation for each in parameters}
        callback.__name__, callback.__doc__ = self.name, self.function.__doc__
        examples = "\n\n".join(f"[dim]{why}[/]\n{line}" for line, why in self.examples)
        own_class = type("DeclaredCommand", (_TyperCommand,), {"declared": self})
        app.command(cls=own_class, epilog=f"[bold]Examples[/]\n\n{examples}")(callback)

    def brief_help(self) -> str:
        """Return the help for `-h`, which fits one screen."""
        first = self.arguments[0]
        terms = {first.metavar: first.help} | {
            f"{each.flags[0]} {each.kind.metavar}": each.brief
            for each in sorted(self.options, key=lambda each: list(Group).index(each.group))
            if each.brief
        }
        width = max(map(len, terms)) + 2
        lines = [
            f"Usage: caravan {self.name} [OPTIONS] {first.metavar}",
            str(self.function.__doc__).partition("\n")[0],
            "",
            *(f"  {term:<{width}}{text}" for term, text in terms.items()),
            "",
            f"Example: {self.examples[0][0]}",
            f"For all {len(self.options)} options and more examples: caravan {self.name} --help",
        ]
        return "\n".join(lines)

    def _run(self, context: typer.Context, given: dict[str, Any]) -> None:
        values, words = dict[str, Any](), context.meta[_WORDS]
        typed = {word.partition("=")[0] if word.startswith("--") else word[:2] for word in words}
        for each in self.options:
            source = context.get_parameter_source(each.name)
            if source is None or source.name == "DEFAULT":
                continue
            value = given[each.name]
            if isinstance(each.kind, Switch):
                value = each.flags[0 if value else 1].removeprefix("--")
            elif spelling := next(filter(typed.__contains__, each.flags), None):
                console.typed_flags.update(dict.fromkeys(each.flags, spelling))
            values[each.name] = each.parse(value)
        if "like" in values:
            from caravan_cli.commands.like import saved_options

            saved = saved_options(values["like"], set(values))
            values |= {o.name: o.parse(saved[o.name]) for o in self.options if o.name in saved}
        for name in "output", "out_dir":
            _check_path(name, values.get(name))
        arguments = {each.name: _expanded(each, given[each.name]) for each in self.arguments}
        self.function(Call(context, arguments, values))


def _expanded(argument: Argument, given: Any) -> Any:
    """Return an argument with its patterns expanded, where the shell has not done that."""
    if argument.count == "any":
        return given and [name for word in given for name in portable.expanded(word)]
    names = portable.expanded(given) if isinstance(given, str) else []
    return names[0] if len(names) == 1 else given


def _check_path(name: str, path: Path | None) -> None:
    """Raise an error if the option's path cannot be made. `-o` may be a device, such as NUL."""
    parts = path.parts[bool(path.anchor) :] if path else ()
    for part in filter(portable.is_reserved, parts):
        if len(parts) > 1 or not (part.isalnum() and name == "output"):
            raise UsageError(
                f"Windows does not allow {quoted(part)} as the name of a file or a folder; "
                "choose another."
            )


class _TyperCommand(TyperCommand):
    declared: Command

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_WORDS] = list(args)
        console.typed_flags.clear()
        return super().parse_args(ctx, args)

    def get_params(self, ctx: Any) -> list[Any]:
        return without_types(super().get_params(ctx))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        if "--help" in ctx.meta.get(_WORDS, ()):
            super().format_help(ctx, formatter)
        else:
            formatter.write(self.declared.brief_help())


def without_types(parameters: list[Any]) -> list[Any]:
    """Return Typer's parameters without their conversions and the labels of their types.

    A conversion would import pydantic, and a label would make a flag look as if it took a value.
    """
    for parameter in parameters:
        if not parameter.required:
            parameter.process_value = partial(_unconverted, parameter)
        if parameter.param_type_name == "option" and parameter.metavar is None:
            parameter.metavar = ""
        if parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda **_: None
    return parameters


def _unconverted(parameter: Any, context: Any, value: Any) -> Any:
    """Return a value as it was typed. A flag such as `--version` acts through its callback."""
    if parameter.callback and value is True:
        return parameter.callback(context, parameter, value)
    return value


def _argument_parameter(argument: Argument) -> inspect.Parameter:
    shown = typer.Argument(
        metavar=argument.metavar, help=for_command_line(argument.help), show_default=False
    )
    value_type: Any = list[str] if argument.count == "any" else str
    default = inspect.Parameter.empty if argument.count == "one" else None
    return _parameter(argument.name, value_type, shown, default)


def _option_parameter(option: Option) -> inspect.Parameter:
    """Return the parameter from which Typer makes an option. Its type steers the completion."""
    kind, flags, default = option.kind, option.flags, option.default
    text = for_command_line(option.help)
    value_type: Any = str
    if isinstance(kind, Switch):
        value_type, flags = bool, ("/".join(flags),)
    elif isinstance(kind, Flag):
        value_type = bool
    elif isinstance(kind, Choice):
        value_type = kind.literal
    elif isinstance(kind, FileName):
        value_type = Path
    elif isinstance(kind, Several):
        value_type, default, text = list[str], None, f"{text} Repeatable."
    shown = typer.Option(
        *flags,
        help=text,
        metavar=kind.metavar or None,
        rich_help_panel=option.group.value,
        show_default=False,
    )
    return _parameter(option.name, value_type, shown, default)


def _parameter(name: str, value_type: Any, shown: Any, default: Any) -> inspect.Parameter:
    annotation = Annotated[value_type, shown]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
