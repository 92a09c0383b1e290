"""Single options that several commands share, and the panels of the help."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from caravan_cli.options import settings as kinds
from caravan_cli.options.request import PlotFormat

FIRST, CLEANING, MEASURING, METHOD = "Start here", "Dirty data", "Measuring", "Method"
READING, OUTPUT, SAMPLER, BATCHES = "Reading files", "Output", "Sampler", "Batches"
LIVE = "Live data"
TableFormat = Literal["table", "csv", "json"]


def option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    """Return a Typer option that is shown in this panel of the help."""
    return Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


Auto = Annotated[
    bool,
    option(
        FIRST,
        None,
        "The most accurate method: it infers the noise and averages several estimators.",
        "--auto",
    ),
]
Columns = Annotated[
    list[str] | None,
    option(
        FIRST,
        "C",
        "The signal: a name, or a number from 1. Repeatable.",
        "--column",
    ),
]
Like = Annotated[
    Path | None,
    option(FIRST, "FOLDER", "Use the options of this earlier result. Options given here win."),
]
Plot = Annotated[bool, option(FIRST, None, "Also draw pictures.", "--plot")]


Wavelet = Annotated[
    str | None,
    option(
        METHOD,
        "NAME",
        "haar, d4, la8 (default), la16, c6, or any orthogonal wavelet of PyWavelets.",
    ),
]
Boundary = Annotated[kinds.Boundary, option(METHOD, "KIND", "reflect (default) or periodic.")]
Method = Annotated[kinds.Method, option(METHOD, "NAME", "caravan (default), ebayes, hard or soft.")]


Format = Annotated[
    TableFormat | None,
    option(
        OUTPUT,
        "FORMAT",
        "table, csv or json. Default: a table on a terminal, else csv.",
        "--format",
    ),
]
SideDir = Annotated[
    Path | None, option(OUTPUT, "DIR", "Where files go. Default: the current folder.", "--out-dir")
]
PlotForm = Annotated[
    Literal["png", "svg", "pdf"] | None,
    option(OUTPUT, "FORMAT", "png (default), svg or pdf. Implies --plot.", "--plot-format"),
]
Quiet = Annotated[
    bool,
    option(
        OUTPUT, None, "No progress and no summary. Warnings and errors remain.", "--quiet", "-q"
    ),
]

Jobs = Annotated[
    int | None,
    option(BATCHES, "N", "Cores to use. Default: all usable ones.", "--jobs", "-j", min=1),
]


def picture_format(plot: bool, form: PlotFormat | None) -> PlotFormat | None:
    """Return the format of the pictures, or None if none were asked for."""
    return form or ("png" if plot else None)
