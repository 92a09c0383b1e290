"""The command `caravan compare --study paper`. The study itself is in `study.paper`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.commands import console, display, saving
from caravan_cli.core.transforms.planning import plan_transform
from caravan_cli.options.request import Request
from caravan_cli.options.running import TableFormat
from caravan_cli.options.settings import DEFAULT_WAVELET, MIN_SAMPLES
from caravan_cli.runs import processes
from caravan_cli.study import paper
from caravan_cli.study.signals import PAPER_SIGNALS, clean_signal
from caravan_cli.writers import tables


@dataclass(frozen=True)
class Design:
    """The signals and settings of a study. An empty list stands for the paper's choice."""

    signals: Sequence[str]
    sizes: Sequence[int]
    snrs: Sequence[float]
    wavelets: Sequence[str]
    runs: int


def run_study(
    design: Design,
    request: Request,
    form: TableFormat,
    out_dir: Path | None,
    cores: int,
    reporter: console.Reporter,
) -> None:
    """Run the study on worker processes, and print its tables."""
    trials = _plan(design, request)
    errors: list[list[float]] = [[] for _ in trials]
    console.at_interrupt(processes.stop_workers)
    with reporter.progress(f"{len(trials):,} signals") as advance:
        for index, answer in processes.map_unordered(
            paper.run_trial, trials, cores, reporter.compiling, advance
        ):
            if answer is None:
                raise CaravanError(
                    "a worker was killed, perhaps because memory ran out; try `--jobs 1`."
                )
            errors[index] = answer
    rows = paper.tabulate_study(trials, errors, design.runs)
    grouped: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        title = f"{row['transform'].upper()}, N = {row['n']}, {row['j0']} levels, {row['wavelet']}"
        grouped.setdefault(title, []).append(row)

    written = (
        []
        if out_dir is None
        else [saving.save(out_dir / "paper.study.csv", [tables.records(rows)], [])]
    )
    if request.plot:
        from caravan_cli.writers.plots.comparison import draw_study

        path = (out_dir or Path()) / f"paper.study.{request.plot}"
        written.append(saving.save(path, [draw_study(grouped, request.plot)], []))
    if form == "table":
        for title, group in grouped.items():
            display.print_table(title, side_by_side(group))
        display.print_text(
            "Mean squared error ± its standard error, with the paper's figure in brackets."
        )
    else:
        console.write_out([tables.records(rows) if form == "csv" else tables.to_json(rows)])
    reporter.wrote(written)


def _plan(design: Design, request: Request) -> list[paper.Trial]:
    """Return the trials of a study, after checking that they can run."""
    sizes, snrs = list(design.sizes or paper.PAPER_SIZES), list(design.snrs or paper.PAPER_SNRS)
    signals = [name.lower() for name in design.signals or PAPER_SIGNALS]
    if request.settings.noise == "poisson":
        raise UsageError("a study's noise is normal; use `--noise white`, level or local.")
    trials = paper.plan_study(
        signals,
        sizes,
        snrs,
        list(design.wavelets or [DEFAULT_WAVELET]),
        design.runs,
        request.settings,
    )
    for trial in trials[:: design.runs]:  # fail now rather than in a worker
        clean_signal(trial.signal, MIN_SAMPLES)
        plan_transform(trial.n, trial.settings)
    return trials


def side_by_side(rows: list[dict[str, Any]]) -> list[dict[str, str]]:
    """Return a table with one row for each setting and one column for each method."""
    lines: dict[str, dict[str, str]] = {}
    for row in rows:
        setting = f"{row['signal']} {row['snr']:g}"
        digits = 1 if row["squared_error"] >= 9.995 else 2 if row["squared_error"] >= 0.3 else 4
        cell = f"{row['squared_error']:.{digits}f}"
        cell += "" if row["standard_error"] is None else f"±{row['standard_error']:.{digits}f}"
        cell += "" if row["paper"] is None else f" ({row['paper']})"
        lines.setdefault(setting, {"signal, SNR": setting})[row["method"]] = cell
    return list(lines.values())
