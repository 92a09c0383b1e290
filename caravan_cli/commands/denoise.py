"""The command `caravan denoise`.

This module handles a single input. `many` handles batches, and `follow` live data.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from caravan_cli.base.errors import UsageError
from caravan_cli.base.progress import Advance, ignore_progress, part_of
from caravan_cli.commands import console, saving
from caravan_cli.commands import follow as live
from caravan_cli.commands.account import tell_summary
from caravan_cli.commands.declaring import Argument, Call, Command
from caravan_cli.options.request import REQUEST_OPTIONS, Request
from caravan_cli.options.running import Running, TableName
from caravan_cli.readers.experiment import is_batch

if TYPE_CHECKING:
    from caravan_cli.runs.job import JobResult

_ARRAYS = (".npy", ".wav")
_MEASUREMENTS = ("peaks", "peak_table", "components", "integrals")


def denoise(call: Call) -> None:
    """Denoise signals, with a band around each estimate.

    The result goes to the folder NAME.caravan, and its table also to a pipe.
    """
    running, implied = call.running, {}
    if running.table in ("peaks", "peak_table", "components") and not call.values.get("dips"):
        implied["peaks"] = True
    carry_out(call, call.request(**implied), running, running.table)


def carry_out(
    call: Call,
    request: Request,
    running: Running,
    table: TableName,
    show: Callable[[Iterable[bytes]], None] = console.write_out,
    lasting: bool = True,
) -> None:
    """Denoise the inputs of a call.

    `show` takes the `table` if that is meant for standard output. Unless `lasting` is set, a batch
    leaves result folders only if `--out-dir` asks for them.
    """
    if table == "integrals" and not request.to_measure.integrate:
        raise UsageError("`--table integrals` has no ranges; add `--integrate A:B`.")
    inputs = list(call.arguments["inputs"] or [console.stdin_or_help(call.context)])
    reporter = console.Reporter(running.quiet)
    many = len(inputs) > 1 or is_batch(Path(inputs[0]))
    if running.follow:
        live.check_followable(request, running, many)
        live.follow(inputs[0], request, running, reporter)
        return
    if running.lag is not None:
        console.warn("`--lag` has no effect without `--follow`; add that for live data.")
    as_batch = bool(many or running.resume or running.scheduler)
    _check_files(inputs, request, running, table, as_batch)
    if not as_batch:
        _denoise_one(inputs[0], request, running, table, reporter, show)
        return
    from caravan_cli.commands.many import denoise_many

    if running.output is None and running.out_dir is None and console.output_is_captured():
        running = replace(running, output=Path("-"))
    if not denoise_many(inputs, request, running, table, reporter, show, lasting):
        raise typer.Exit(console.FAILED)


def _check_files(
    inputs: list[str], request: Request, running: Running, table: TableName, as_batch: bool
) -> None:
    """Raise an error unless the inputs can be read, and the outputs written, as was asked."""
    output, out_dir = running.output, running.out_dir
    if table == "curves":
        _check_curves(request.curves, output, as_batch)
    if output is not None:
        if as_batch and table == "estimate":
            raise UsageError(
                "with several inputs, `--resume` or `--scheduler`, `-o` can only take "
                "`--table peaks`, components or integrals; use `--out-dir` instead."
            )
        saving.check_output(output, inputs + request.side_inputs, ".wav")
        asked = request.to_measure
        has_more = table != "estimate" or asked.derivative or asked.baseline
        if output.suffix.lower() in _ARRAYS and has_more and table != "curves":
            raise UsageError(f"{output} can hold only the estimate; end it in .csv or .tsv.")
    if "-" in inputs and as_batch:
        raise UsageError("standard input cannot be part of a batch; save it to a file first.")
    if request.together and running.scheduler:
        raise UsageError(
            "`--together` fits all the inputs at once on this machine; drop `--scheduler`."
        )
    if out_dir is not None and out_dir.exists() and not out_dir.is_dir():
        raise UsageError(f"`--out-dir {out_dir}` is a file; name a folder.")


def _denoise_one(
    name: str,
    request: Request,
    running: Running,
    table: TableName,
    reporter: console.Reporter,
    show: Callable[[Iterable[bytes]], None],
) -> None:
    """Denoise one input, write its results, and print the summary and the warnings."""
    from caravan_cli.readers.source import STDIN, identities
    from caravan_cli.runs import plan
    from caravan_cli.writers import publishing

    output, out_dir, target = running.output, running.out_dir, None
    if out_dir is not None or (output is None and name != STDIN):
        target = plan.assign_targets([name], out_dir or Path())[0].target
        publishing.recover(target.parent)
        plan.check_target(target, identities([name, *request.side_inputs]))
    if output is None and out_dir is None and (name == STDIN or console.output_is_captured()):
        output = Path("-")
    if target is None and table in _MEASUREMENTS and not request.plot:
        # Only measurements are written, so the fit on which they rest is the only one needed.
        request = replace(request, settings=replace(request.settings, auto=True))
    as_array = output is not None and output.suffix.lower() in _ARRAYS
    with live.saying_if_it_waits(name, reporter):
        (source,) = console.fetch_all([name])

    from caravan_cli.base.execution import Execution
    from caravan_cli.runs import job, outputs

    reporter.watch_compiler()
    console.at_interrupt(publishing.wind_up)
    whole = target is not None
    with reporter.progress(Path(source.name).name) as advance, console.about(name):
        execution = Execution(
            running.cores,
            band=whole or not as_array or table == "curves" or request.plot is not None,
            draws=whole or request.settings.sampler == "single-site",  # its estimate rests on them
            coefficients=whole,
            advance=advance,
        )
        result = job.process(source, request, execution)
    written = _write(name, result, request, table, output, target, reporter)
    if str(output) == "-":
        show(outputs.table(result, table))
    tell_summary(reporter, result.summary)
    reporter.wrote(written)
    if not whole:
        _warn_of_unwritten(request, table)
    if output is not None and output.suffix.lower() == ".wav":
        from caravan_cli.writers.sound import pause_warning

        if text := pause_warning(result.recording):
            console.warn(text)
    console.warn_of_all(result.summary.warnings, "summary.json in a result folder")


def _write(
    name: str,
    result: "JobResult",
    request: Request,
    table: TableName,
    output: Path | None,
    target: Path | None,
    reporter: console.Reporter,
) -> list[str]:
    """Write the result folder, the pictures and the table, and return the names of the files."""
    from caravan_cli.runs import outputs
    from caravan_cli.writers.publishing import publish

    spared = [name, *request.side_inputs]

    def save(path: Path, advance: Advance) -> str:
        with console.about(name):
            chunks = outputs.output_file(result, table, path.suffix.lower(), advance)
        return saving.save(path, chunks, spared)

    written, file = [], None if output is None or saving.is_stream(output) else output
    with reporter.progress("Writing") as advance:
        each = part_of(advance, 0.5 if target and file else 1.0)
        if target is not None:
            publish(target, outputs.folder_files(result, request, each))
            written.append(f"{target}/")
        elif request.plot:
            beside = saving.picture_base(name, output)
            for ending, picture in outputs.pictures(result, request.plot, levels_too=False):
                written.append(saving.save(Path(f"{beside}.{ending}"), [picture], spared))
        if file is not None:
            written.insert(0, save(file, each))
    # A stream may end on the terminal, where a bar would break into its rows.
    if output is not None and file is None and str(output) != "-":
        written.insert(0, save(output, ignore_progress))
    return written


def _check_curves(count: int | None, output: Path | None, is_batch: bool) -> None:
    """Raise an error unless `--table curves` can be written."""
    if not count:
        raise UsageError("`--table curves` needs the number of curves; add `--curves N`.")
    if is_batch:
        raise UsageError(
            "`--table curves` takes one input; drop it, and each folder has curves.npy."
        )
    if output is None or output.suffix.lower() != ".npy":
        raise UsageError("`--table curves` is an array; add `-o FILE.npy`.")


def _warn_of_unwritten(request: Request, table: TableName) -> None:
    """Warn of each table that was computed, but has no place in a single output."""
    asked = request.to_measure.tables + (["curves"] if request.curves else [])
    written = "peaks" if table in ("components", "peak_table") else table
    for lost in (name for name in asked if name != written):
        console.warn(
            f"the {lost} were not written; add `--table {lost}`, or `--out-dir` for all tables."
        )


COMMAND = Command(
    denoise,
    arguments=[Argument("inputs", "INPUT", "Data files, folders, or - for standard input.", "any")],
    options=[*REQUEST_OPTIONS.values(), *Running.all_but("format")],
    examples=(
        ("caravan denoise nmr.csv --auto --plot", "The most accurate result, with pictures."),
        ("caravan denoise nmr.csv --j0 4 --modwt", "The paper's method on four MODWT levels."),
        ("caravan denoise scope.csv --column CH2 -o clean.csv", "One column, and only the table."),
        ("caravan denoise raman.spc --despike --table peaks", "Peaks and their areas, to a pipe."),
        ("caravan denoise spectra/ --out-dir results --resume", "A folder of files, in parallel."),
    ),
)
