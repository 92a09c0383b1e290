"""The command `caravan peaks`, which is `denoise` with the table of peaks as its result."""

import math
from dataclasses import replace

from caravan_cli.commands import display
from caravan_cli.commands.declaring import Call, Command
from caravan_cli.commands.tabulating import INPUTS, OUTPUT_OPTIONS, SIGNAL_OPTIONS, Rows, tabulate
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.request import Request

_FIGURES = ("position", "height", "width", "area")


def peaks(call: Call) -> None:
    """List the peaks of signals, with their positions, heights, widths and areas.

    A terminal shows the table, and a pipe gets it as CSV. A result folder is written only with
    --out-dir or --plot.
    """
    request = call.request(auto=True, peaks=call.values.get("peaks") or not call.values.get("dips"))
    tabulate(call, request, "peak_table", _readable)


def _readable(rows: Rows) -> Rows:
    """Return the rows for a terminal, without the columns that are empty."""
    keys = [key for key in ("peak", "name", *_FIGURES, "flags") if any(row[key] for row in rows)]
    return [{key: _cell(row, key) for key in keys} for row in rows]


def _cell(row: dict[str, str], key: str) -> str:
    if key not in _FIGURES:
        return row[key]
    value, sd = (float(row[name] or math.nan) for name in (key, f"{key}_sd"))
    return display.with_uncertainty(value, sd)


_MEASURING = MeasurementRequest.declared()
_BRIEF = {
    "dips": "List the minima instead.",
    "min_prominence": "List only the peaks that are this prominent.",
    "peak_at": "List just the peak near X, or the tallest from A to B.",
    "line_shape": "auto, gaussian, voigt, none and others.",
}

COMMAND = Command(
    peaks,
    arguments=[INPUTS],
    options=[
        *SIGNAL_OPTIONS,
        replace(_MEASURING["peaks"], help="With `--dips`, list the maxima too.", brief=""),
        *(
            replace(each, brief=_BRIEF.get(each.name, ""))
            for each in MeasurementRequest.all_but("peaks", "integrate")
        ),
        *Request.chosen("plot"),
        *OUTPUT_OPTIONS,
    ],
    examples=(
        ("caravan peaks raman.txt --plot", "The table, and a picture to check it by."),
        ("caravan peaks gc.csv --min-prominence 500", "Only the prominent peaks."),
        ("caravan peaks runs/ --peak-at caffeine=4.1:4.5 -o areas.csv", "One row for each file."),
        ("caravan peaks hplc.csv --line-shape none", "Areas as chromatography software has them."),
    ),
)
