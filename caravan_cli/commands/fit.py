"""The command `caravan fit`, which fits the user's own model."""

from dataclasses import replace

from caravan_cli.commands import display
from caravan_cli.commands.declaring import PICTURE_FORMAT, Call, Command
from caravan_cli.commands.tabulating import INPUTS, OUTPUT_OPTIONS, SIGNAL_OPTIONS, tabulate
from caravan_cli.options.modelling import ModelRequest
from caravan_cli.options.settings import Settings


def fit(call: Call) -> None:
    """Fit a formula to signals, with errors that allow for their noise.

    A terminal shows the table, and a pipe gets it as CSV. A result folder is written only with
    --out-dir or --plot.
    """
    request = call.request(auto=True, to_fit=ModelRequest.of(call.values))
    tabulate(call, request, "fit", _readable)


def _readable(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    """Return the rows for a terminal, rounded to their uncertainties."""
    shown = []
    for row in rows:
        value, sd, *ends = (float(row[key] or "nan") for key in ("value", "sd", "lower", "upper"))
        lower, upper = (display.with_uncertainty(end, sd, is_shown=False) for end in ends)
        interval = f"{lower} to {upper}" if sd < float("inf") else "unknown"
        shown.append(
            {
                "parameter": row["parameter"],
                "value": display.with_uncertainty(value, sd),
                "interval": interval if sd else "fixed",
            }
        )
    return shown


_NOISE_HELP = "white for ordinary least squares, or poisson for counts. Default: inferred."

COMMAND = Command(
    fit,
    arguments=[INPUTS],
    options=[
        *ModelRequest.all_but(),
        *(
            replace(each, help=_NOISE_HELP, brief="white for ordinary least squares.")
            if each.name == "noise"
            else each
            for each in SIGNAL_OPTIONS
        ),
        replace(
            Settings.declared()["credible"],
            help="The probability with which the intervals hold. Default: 0.95.",
        ),
        PICTURE_FORMAT,
        *OUTPUT_OPTIONS,
    ],
    examples=(
        ("caravan fit decay.csv --model 'a*exp(-x/tau) + c' --plot", "A decay, with a picture."),
        (
            "caravan fit decay.csv --model 'a*exp(-x/tau)' --derive 'half_life=tau*log(2)'",
            "A further quantity, with its error.",
        ),
        (
            "caravan fit runs/ --model 'voigt(x, a, c, s) + b' --param c=92 -o lines.csv",
            "One table for a series of spectra.",
        ),
    ),
)
