"""The Typer application, which registers the four commands with their examples."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from caravan_cli.base.version import __version__
from caravan_cli.commands import compare, denoise, diagnose, simulate
from caravan_cli.commands.console import guarded
from caravan_cli.commands.groups import flattened

EXAMPLES = {
    "denoise": (
        ("caravan denoise nmr.csv --auto --plot", "The most accurate result, with pictures."),
        ("caravan denoise nmr.csv --j0 4 --modwt", "The paper's method on four MODWT levels."),
        ("caravan denoise scope.csv --column CH2 -o clean.csv", "One column, and only the table."),
        ("caravan denoise raman.spc --despike --table peaks", "Peaks and their areas, to a pipe."),
        ("caravan denoise spectra/ --out-dir results --resume", "A folder of files, in parallel."),
    ),
    "simulate": (
        ("caravan simulate doppler --snr 3 -o doppler.csv", "A test function in strong noise."),
        ("caravan simulate bumps --outlier 280 --outlier 470", "The paper's outlier experiment."),
        (
            "caravan simulate clean.csv --sigma 0.1 --replicates 20",
            "Noise on a signal of your own.",
        ),
    ),
    "compare": (
        ("caravan compare nmr.csv --modwt --plot", "Estimated errors, without the truth."),
        ("caravan simulate doppler | caravan compare", "True errors on a synthetic signal."),
        ("caravan compare --study paper", "The paper's four tables."),
    ),
    "diagnose": (
        ("caravan diagnose nmr.caravan --plot", "Judge a saved run."),
        ("caravan diagnose nmr.csv", "Find the --j0 and --noise for a signal."),
    ),
}


def _without_types(parameters: list[Any]) -> list[Any]:
    """Hide Typer's type labels, which would make a flag look as if it took a value."""
    for parameter in parameters:
        if parameter.param_type_name == "option" and parameter.metavar is None:
            parameter.metavar = ""
        if parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda **_: None
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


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


for _command in denoise.denoise, simulate.simulate, compare.compare, diagnose.diagnose:
    _examples = "\n\n".join(f"[dim]{why}[/]\n{line}" for line, why in EXAMPLES[_command.__name__])
    app.command(cls=_Command, epilog=f"[bold]Examples[/]\n\n{_examples}")(
        flattened(guarded(_command))
    )
