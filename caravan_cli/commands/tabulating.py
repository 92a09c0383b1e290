"""What `caravan peaks` and `caravan fit` share: a run of `denoise` whose result is one table."""

import csv
import io
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from caravan_cli.base.errors import UsageError
from caravan_cli.commands import console, display
from caravan_cli.commands.declaring import Argument, Call
from caravan_cli.commands.denoise import carry_out
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import Request
from caravan_cli.options.running import Running, TableName
from caravan_cli.options.settings import Settings

Rows = list[dict[str, str]]

INPUTS = Argument("inputs", "INPUT", "Data files, folders, or - for standard input.", "any")
SIGNAL_OPTIONS = (
    *ReadOptions.all_but(),
    *Settings.chosen("noise", "sigma", "resolution", "despike", "hum", "log", "wrap"),
    *(replace(each, brief="") for each in Request.chosen("noise_from", "together")),
)
OUTPUT_OPTIONS = (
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
)
_TITLES = {"peak_table": "Peaks", "fit": "Parameters"}


def tabulate(
    call: Call, request: Request, table: TableName, readable: Callable[[Rows], Rows]
) -> None:
    """Carry out a request for one table. On a terminal, `readable` turns its rows into text."""
    running = call.running
    if running.resume and not (running.out_dir or request.plot):
        raise UsageError("`--resume` needs the folders of an earlier run; add `--out-dir DIR`.")
    is_shown = running.output is None and console.terminal_width(sys.stdout)
    running = replace(
        running,
        output=running.output or Path("-"),
        out_dir=running.out_dir or (Path() if request.plot else None),
    )
    show = partial(_show, _TITLES[table], readable) if is_shown else console.write_out
    carry_out(call, request, running, table, show, lasting=False)


def _show(title: str, readable: Callable[[Rows], Rows], chunks: Iterable[bytes]) -> None:
    """Print the table for a terminal, in one part for each signal."""
    parts: dict[str, Rows] = {}
    for row in csv.DictReader(io.StringIO(b"".join(chunks).decode())):
        own = ": ".join(row[key] for key in ("input", "signal") if key in row)
        parts.setdefault(own or title, []).append(row)
    if not parts:
        display.print_text(f"No {title.lower()} are listed.")
    for own, rows in parts.items():
        display.print_table(own, readable(rows))
