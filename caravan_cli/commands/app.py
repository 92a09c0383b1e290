"""The Typer application, which registers the commands."""

from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from caravan_cli.base.version import __version__
from caravan_cli.commands.declaring import Command, without_types

# Each is a module with a `COMMAND`.
NAMES = ("denoise", "peaks", "fit", "simulate", "compare", "diagnose")


def command_named(name: str) -> Command:
    """Import a command, and return its declaration."""
    command: Command = import_module(f"caravan_cli.commands.{name}").COMMAND
    return command


def build_app(first_word: str = "") -> typer.Typer:
    """Return the application. If `first_word` names a command, only that one is loaded."""
    app = typer.Typer(
        cls=_Group,
        callback=_program,
        help="Denoise 1-D signals by Bayesian wavelet shrinkage with the caravan prior.",
        epilog="Start with: caravan denoise FILE --auto --plot",
        no_args_is_help=True,
        rich_markup_mode="rich",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [first_word] if first_word in NAMES else NAMES:
        command_named(name).register(app)
    return app


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return without_types(super().get_params(ctx))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"caravan {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Options that stand before a command."""
