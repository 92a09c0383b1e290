"""The command `caravan peaks`, which is `denoise` with the table of peaks as its result."""

import csv
import io
import math
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from caravan_cli.base.errors import UsageError
from caravan_cli.commands import console, display
from caravan_cli.commands.declaring import Argument, Call, Command
from caravan_cli.commands.denoise import carry_out
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import Request
from caravan_cli.options.running import Running
from caravan_cli.options.settings import Settings

_FIGURES = ("position", "height", "width", "area")


def peaks(call: Call) -> None:
    """List the peaks of signals, with their positions, heights, widths and areas.

    A terminal shows the table, and a pipe gets it as CSV. A result folder is written only with
    --out-dir or --plot.
    """
    request = call.request(auto=True, peaks=call.values.get("peaks") or not call.values.get("dips"))
    running = call.running
    if running.resume and not (running.out_dir or request.plot):
        raise UsageError("`--resume` needs the folders of an earlier run; add `--out-dir DIR`.")
    is_shown = running.output is None and console.terminal_width(sys.stdout)
    running = replace(
        running,
        table="peak_table",
        output=running.output or Path("-"),
        out_dir=running.out_dir or (Path() if request.plot else None),
    )
    carry_out(call, request, running, _show if is_shown else console.write_out, lasting=False)


def _show(chunks: Iterable[bytes]) -> None:
    """Print the table for a terminal, in one part for each signal."""
    parts: dict[str, list[dict[str, str]]] = {}
    for row in csv.DictReader(io.StringIO(b"".join(chunks).decode())):
        title = ": ".join(row[key] for key in ("input", "signal") if key in row)
        parts.setdefault(title or "Peaks", []).append(row)
    if not parts:
        display.print_text("No peaks are listed.")
    for title, rows in parts.items():
        words = [key for key in ("name", "flags") if any(row[key] for row in rows)]
        keys = ["peak", *(["name"] if "name" in words else []), *_FIGURES]
        keys += ["flags"] if "flags" in words else []
        display.print_table(title, [{key: _cell(row, key) for key in keys} for row in rows])


def _cell(row: dict[str, str], key: str) -> str:
    if key not in _FIGURES:
        return row[key]
    return display.with_uncertainty(*(float(row[name] or math.nan) for name in (key, f"{key}_sd")))


_MEASURING = MeasurementRequest.declared()
_BRIEF = {
    "dips": "List the minima instead.",
    "min_prominence": "List only the peaks that are this prominent.",
    "peak_at": "List just the peak near X, or the tallest from A to B.",
    "line_shape": "auto, gaussian, voigt, none and others.",
}

COMMAND = Command(
    peaks,
    arguments=[Argument("inputs", "INPUT", "Data files, folders, or - for standard input.", "any")],
    options=[
        *ReadOptions.all_but(),
        *Settings.chosen("noise", "sigma", "resolution", "despike", "hum", "log", "wrap"),
        replace(_MEASURING["peaks"], help="With `--dips`, list the maxima too.", brief=""),
        *(
            replace(each, brief=_BRIEF.get(each.name, ""))
            for each in MeasurementRequest.all_but("peaks", "integrate")
        ),
        *(replace(each, brief="") for each in Request.chosen("plot", "noise_from", "together")),
        replace(
            Running.declared()["output"],
            help="Write the table to this file: .csv, .tsv or -.",
            brief="Write the table to this file.",
        ),
        replace(
            Running.declared()["out_dir"],
            help="Also write a result folder for each input, in this folder.",
            brief="Also write result folders, in this folder.",
        ),
        *Running.chosen("with_pictures", "like", "quiet", "jobs", "resume", "scheduler"),
    ],
    examples=(
        ("caravan peaks raman.txt --plot", "The table, and a picture to check it by."),
        ("caravan peaks gc.csv --min-prominence 500", "Only the prominent peaks."),
        ("caravan peaks runs/ --peak-at caffeine=4.1:4.5 -o areas.csv", "One row for each file."),
        ("caravan peaks hplc.csv --line-shape none", "Areas as chromatography software has them."),
    ),
)
