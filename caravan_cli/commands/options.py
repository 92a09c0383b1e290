"""Options that several commands share, and their translation into settings."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from caravan_cli.base import settings as kinds
from caravan_cli.base.errors import UsageError
from caravan_cli.base.settings import Prior, Questions, Settings
from caravan_cli.read import options as reading
from caravan_cli.read.options import ReadOptions, parse_decimal, parse_delimiter
from caravan_cli.runs.request import PlotFormat, Request, TableName

FIRST, METHOD, READING, OUTPUT, SAMPLER, BATCHES = (
    "Start here",
    "Method",
    "Reading files",
    "Output",
    "Sampler",
    "Batches",
)
CLEANING, MEASURING = "Dirty data", "Measuring"
TableFormat = Literal["table", "csv", "json"]


def option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


Auto = Annotated[
    bool,
    option(
        FIRST,
        None,
        "The most accurate result: finds the noise, and blends wavelets, cosines and repeats. "
        "Options given beside it are kept.",
        "--auto",
    ),
]
Columns = Annotated[
    list[str] | None,
    option(
        FIRST,
        "C",
        "The signal's column or channel: a name, or a number from 1. Repeatable.",
        "--column",
    ),
]
Plot = Annotated[bool, option(FIRST, None, "Also draw pictures.", "--plot")]

Together = Annotated[
    bool,
    option(
        METHOD,
        None,
        "Let signals on one axis, in one file or many, lend each other strength. Implies --auto.",
        "--together",
    ),
]
Despike = Annotated[
    bool,
    option(
        CLEANING, None, "Treat cosmic rays and dropouts as missing, and flag them.", "--despike"
    ),
]
Hum = Annotated[
    float | None,
    option(CLEANING, "F", "Remove mains hum near F cycles per unit of x, and its harmonics."),
]

Modwt = Annotated[
    bool | None,
    option(
        METHOD,
        None,
        "The transform. The MODWT is usually more accurate; the DWT is the default.",
        "--modwt/--dwt",
    ),
]
Depth = Annotated[
    int | None,
    option(METHOD, "N", "Levels to denoise. Default: from the length and the filter.", "--j0"),
]
Wavelet = Annotated[
    str | None,
    option(
        METHOD,
        "NAME",
        "haar, d4, la8 (default), la16, c6, or any orthogonal wavelet of PyWavelets.",
    ),
]
Boundary = Annotated[kinds.Boundary, option(METHOD, "KIND", "reflect (default) or periodic.")]
Noise = Annotated[
    kinds.NoiseModel | None,
    option(
        METHOD,
        "MODEL",
        "white (default); level for coloured noise; local for noise that drifts; "
        "poisson for counts.",
    ),
]
Sigma = Annotated[
    float | None,
    option(METHOD, "S", "The noise deviation, in the data's units. Default: estimated."),
]
SigmaColumn = Annotated[
    str | None, option(METHOD, "C", "The column of known error bars (one deviation).")
]
Method = Annotated[kinds.Method, option(METHOD, "NAME", "caravan (default), ebayes, hard or soft.")]
Estimate = Annotated[
    kinds.Estimate, option(METHOD, "KIND", "The posterior mean (default) or median.")
]

Block = Annotated[
    str | None,
    option(READING, "B", "Which table, sheet or variable: a number from 1, a name, or all."),
]
Layout = Annotated[
    reading.Layout | None,
    option(
        READING,
        "KIND",
        "columns, rows, or wrapped for one signal over many lines. Default: detected.",
    ),
]
Missing = Annotated[
    list[str] | None,
    option(CLEANING, "VALUE", "A number or word that means no reading. Repeatable."),
]
XColumn = Annotated[
    str | None, option(READING, "C", "The x axis's column, or none. Default: detected.")
]
Delimiter = Annotated[
    str | None,
    option(
        READING,
        "MARK",
        "comma, semicolon, tab, space, none, or the mark itself. Default: detected.",
    ),
]
Decimal = Annotated[str | None, option(READING, "MARK", "point or comma. Default: detected.")]
Encoding = Annotated[
    str | None, option(READING, "NAME", "Such as cp1252 or shift_jis. Default: detected.")
]
SkipRows = Annotated[int, option(READING, "N", "Ignore the first N lines.", min=0)]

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
    PlotFormat | None,
    option(
        OUTPUT,
        "FORMAT",
        "png (default), svg, pdf, or for denoise html. Implies --plot.",
        "--plot-format",
    ),
]
Quiet = Annotated[
    bool,
    option(
        OUTPUT, None, "No progress and no summary. Warnings and errors remain.", "--quiet", "-q"
    ),
]

Sampler = Annotated[
    kinds.Sampler, option(SAMPLER, "NAME", "blocked (default), or the paper's slow single-site.")
]
Iterations = Annotated[
    int | None,
    option(SAMPLER, "N", "Per chain, burn-in included. Default: 3,300; single-site 30,000."),
]
BurnIn = Annotated[
    int | None,
    option(SAMPLER, "N", "Iterations dropped. Default: an eleventh; single-site a third."),
]
Thin = Annotated[
    int | None,
    option(SAMPLER, "N", "Keep every Nth draw. Default: 1, or 6 of the default blocked run."),
]
Chains = Annotated[int, option(SAMPLER, "N", "Chains to run. Default: 4.")]
Priors = Annotated[
    list[str] | None,
    option(
        SAMPLER, "NAME=X", "Set a_a, b_a, a_0, b_0, a_gl or b_gl (all 0.1). Repeatable.", "--prior"
    ),
]
Seed = Annotated[int, option(SAMPLER, "N", "The same seed gives the same bytes. Default: 0.")]
Jobs = Annotated[
    int | None,
    option(BATCHES, "N", "Cores to use. Default: all usable ones.", "--jobs", "-j", min=1),
]


def request_from(given: dict[str, Any]) -> Request:
    coefficients = given.get("coefficients", False)
    together = given.get("together", False)
    reading, settings = reading_from(given), _settings_from(given)
    if together:
        settings = replace(settings, auto=True)
        reading = replace(reading, takes_several=True)
    return Request(reading, settings, plot_from(given), coefficients, together)


def _settings_from(given: dict[str, Any]) -> Settings:
    """From a command's arguments, by name. Those that it lacks keep their defaults."""
    values = {
        item.name: given[item.name] for item in fields(Settings) if given.get(item.name) is not None
    }
    if given.get("modwt") is not None:
        values["transform"] = "modwt" if given["modwt"] else "dwt"
    settings = Settings(
        **values, prior=Prior.of(dict(map(_parse_prior, given.get("priors") or ())))
    )
    if given.get("sigma_column") and (settings.sigma or settings.noise):
        raise UsageError("--sigma-column settles the noise; drop --sigma and --noise.")
    if settings.wavelet is not None:
        from caravan_cli.transforms.filters import find_wavelet

        find_wavelet(settings.wavelet)
    return settings


def reading_from(given: dict[str, Any]) -> ReadOptions:
    values = {item.name: given[item.name] for item in fields(ReadOptions) if item.name in given}
    values["columns"] = tuple(given.get("columns") or ())
    values["missing"] = tuple(given.get("missing") or ())
    values["delimiter"] = parse_delimiter(given["delimiter"])
    values["decimal"] = parse_decimal(given["decimal"])
    return ReadOptions(**values)


def plot_from(given: dict[str, Any]) -> PlotFormat | None:
    form: PlotFormat | None = given["plot_format"]
    if form == "html" and "together" not in given:
        raise UsageError("only denoise draws html; use --plot-format png, svg or pdf.")
    return form or ("png" if given["plot"] else None)


def questions_from(
    peaks: bool, dips: bool, ranges: list[str] | None, derivative: int | None, table: TableName
) -> Questions:
    if table == "integrals" and not ranges:
        raise UsageError("--table integrals has no ranges; add --integrate A:B.")
    peaks = peaks or (table == "peaks" and not dips)
    return Questions(peaks, dips, tuple(map(_parse_range, ranges or ())), derivative)


def _parse_range(text: str) -> tuple[float, float]:
    start, _, end = text.partition(":")
    try:
        return float(start), float(end)
    except ValueError:
        raise UsageError(f"--integrate {text!r} is not A:B; use one like 1.5:2.") from None


def _parse_prior(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise UsageError(f"--prior {text!r} is not NAME=VALUE; use one like a_a=1.") from None
