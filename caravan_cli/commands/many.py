"""The command `caravan denoise` for a batch of inputs.

The work is done by `runs`, on local processes, on a cluster, or as one fit under `--together`.
"""

import csv
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from caravan_cli.base.errors import CaravanError, explain
from caravan_cli.base.notice import merge_repeats
from caravan_cli.base.portable import extended
from caravan_cli.base.references import for_command_line
from caravan_cli.base.text import counted, printable
from caravan_cli.commands import console, saving
from caravan_cli.options.modelling import FIT_COLUMNS
from caravan_cli.options.request import Request
from caravan_cli.options.running import Running, TableName
from caravan_cli.readers.source import identities
from caravan_cli.runs import plan, processes
from caravan_cli.runs.outcome import Outcome
from caravan_cli.runs.worker import run_here
from caravan_cli.writers import publishing, tables

_KILLED = Outcome(
    "failed", error="its worker was killed, perhaps because memory ran out; try `--jobs 1`."
)


def denoise_many(
    inputs: list[str],
    request: Request,
    running: Running,
    table: TableName,
    reporter: console.Reporter,
    show: Callable[[Iterable[bytes]], None],
    lasting: bool,
) -> bool:
    """Denoise each input into a result folder, and return whether all of them succeeded.

    `show` takes a table that is meant for standard output. The folders are temporary unless
    `lasting` is set, or `--out-dir` names their place.
    """
    if lasting or running.out_dir:
        return _run_batch(inputs, request, running, table, reporter, show, None)
    with tempfile.TemporaryDirectory(prefix="caravan-") as scratch:
        return _run_batch(inputs, request, running, table, reporter, show, Path(scratch))


def _run_batch(
    inputs: list[str],
    request: Request,
    running: Running,
    table: TableName,
    reporter: console.Reporter,
    show: Callable[[Iterable[bytes]], None],
    scratch: Path | None,
) -> bool:
    output, cores = running.output, running.cores
    out_dir = scratch or running.out_dir or Path()
    names, passed_over = plan.expand(inputs)
    console.warn_of_passed_over(passed_over)
    tasks = plan.assign_targets(names, out_dir)
    sources, spared = {}, names + request.side_inputs
    if request.together:
        from caravan_cli.runs.together import with_company

        sources = dict(zip(tasks, console.fetch_all(task.name for task in tasks), strict=True))
        request = replace(with_company(request, sources.values()), inputs=tuple(inputs))
    outcomes = _settled(tasks, spared, request, out_dir, running.resume)
    pending, extras = [task for task in tasks if task not in outcomes], []
    picture = out_dir / f"together.{request.plot}"

    if scratch:
        console.at_interrupt(partial(shutil.rmtree, scratch, ignore_errors=True))
    console.at_interrupt(partial(publishing.recover, out_dir))
    console.at_interrupt(publishing.wind_up)
    console.at_interrupt(processes.stop_workers)
    with reporter.progress(counted(len(pending), "input")) as advance:
        if sources and (pending or (request.plot and not picture.exists())):
            from caravan_cli.base.execution import Execution
            from caravan_cli.runs.together import run_together

            reporter.watch_compiler()
            execution = Execution(cores, draws=True, coefficients=True, advance=advance)
            done, overview = run_together(sources, pending, request, execution)
            outcomes |= zip(pending, done, strict=True)
            if overview:
                extras.append(saving.save(picture, [overview], spared))
        elif scheduler := running.scheduler:
            from caravan_cli.runs.cluster import run_on_cluster

            for index, outcome in run_on_cluster(pending, request, scheduler, console.warn):
                outcomes[pending[index]] = outcome
                advance(1 / len(pending))
        else:
            run = partial(run_here, request=request, threads=max(cores // max(len(pending), 1), 1))
            answers = processes.map_unordered(run, pending, cores, reporter.compiling, advance)
            outcomes |= {pending[index]: answer or _KILLED for index, answer in answers}

    in_order = {task: outcomes[task] for task in tasks}
    _tell_problems(in_order)
    rows = [row for task, outcome in in_order.items() for row in _report_rows(task, outcome)]
    report = saving.save(plan.report_path(out_dir), [tables.records(rows)], [])
    wanted = request.to_measure.tables + (
        [table] if table in ("components", "peak_table", "fit") else []
    )
    for name in [table] if scratch else wanted:
        path, columns = (
            plan.report_path(out_dir, f"batch-{name}"),
            FIT_COLUMNS if name == "fit" else request.to_measure.columns(name),
        )
        if output is not None and name == table:
            path = output
        if str(path) == "-":
            show(_gathered(in_order, name, columns, ","))
        else:
            chunks = _gathered(in_order, name, columns, tables.separator_for(path.suffix))
            extras.append(saving.save(path, chunks, spared))
    counts = Counter(outcome.status for outcome in outcomes.values())
    reporter.say(
        ", ".join(
            f"{counts[status]:,} {status}"
            for status in ("done", "skipped", "failed")
            if counts[status]
        ),
        "Inputs",
    )
    if scratch:
        reporter.wrote(extras)
    else:
        folders = counted(counts["done"], "result folder")
        reporter.say(f"{folders} and {', '.join([report, *extras])}", "Wrote")
    return not counts["failed"]


def _settled(
    tasks: list[plan.Task], spared: list[str], request: Request, out_dir: Path, resume: bool
) -> dict[plan.Task, Outcome]:
    """Return the outcomes of the tasks that cannot be written, or that `--resume` can skip."""
    outcomes, inputs = {}, identities(spared)
    publishing.recover(out_dir)
    for task in tasks:
        try:
            plan.check_target(task.target, inputs)
            if resume and (earlier := plan.finished(task, request)):
                outcomes[task] = earlier
        except (CaravanError, OSError) as error:
            outcomes[task] = Outcome("failed", error=explain(error))
    return outcomes


def _gathered(
    outcomes: dict[plan.Task, Outcome], name: str, columns: tuple[str, ...], separator: str
) -> Iterator[bytes]:
    """Yield one table of the measurements or the parameters of all the result folders."""
    yield tables.header(("input", "signal", *columns), separator)
    for task, outcome in outcomes.items():
        if outcome.summary:
            with extended(task.target / f"{name}.csv").open(encoding="utf-8", newline="") as stream:
                rows = list(csv.DictReader(stream))
            for row in rows:
                labels = task.name, row.get("signal", outcome.summary.signals[0].name)
                cells = (
                    *(tables.text_cell(each, separator) for each in labels),
                    *(
                        tables.text_cell(row[key], separator) if key == "name" else row[key]
                        for key in columns
                    ),
                )
                yield (separator.join(cells) + "\n").encode()


def _tell_problems(outcomes: dict[plan.Task, Outcome]) -> None:
    """Print each kind of warning once with its count, and then every error."""
    warnings = []
    for task, outcome in outcomes.items():
        if summary := outcome.summary:
            notices = summary.input_notices + [n for each in summary.signals for n in each.notices]
            warnings += [(printable(task.name), notice) for notice in notices]
    console.warn_of_all(merge_repeats(warnings, len(outcomes), "inputs"), "the batch table")
    for task, outcome in outcomes.items():
        if outcome.error:
            console.complain(f"{printable(task.name)}: {outcome.error}")


def _report_rows(task: plan.Task, outcome: Outcome) -> Iterator[dict[str, Any]]:
    """Yield the rows of `batch.csv`: one for each signal, or one for an input that failed."""
    row: dict[str, Any] = dict.fromkeys(plan.REPORT_COLUMNS) | {
        "input": task.name,
        "status": outcome.status,
    }
    if (summary := outcome.summary) is None:
        yield row | {"error": " ".join(for_command_line(outcome.error).split())}
        return
    for signal in summary.signals:
        yield row | {
            "result": str(task.target),
            "signal": signal.name,
            "samples": signal.samples,
            "noise": str(signal.noise),
            "sigma": signal.sigma,
            "converged": signal.converged,
            "warnings": " ".join(notice.text for notice in summary.input_notices + signal.notices),
        }
