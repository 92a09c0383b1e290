"""The Typer application, which registers the commands."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from caravan_cli.base.version import __version__
from caravan_cli.commands import compare, denoise, diagnose, simulate
from caravan_cli.commands.declaring import without_types

COMMANDS = (denoise.COMMAND, simulate.COMMAND, compare.COMMAND, diagnose.COMMAND)


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    help="Denoise 1-D signals by Bayesian wavelet shrinkage with the caravan prior.",
    epilog="Start with: caravan denoise FILE --auto --plot",
    no_args_is_help=True,
    rich_markup_mode="rich",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"caravan {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Options that stand before a command."""


for _command in COMMANDS:
    _command.register(app)
