"""The command `caravan denoise`.

This module handles a single input. `many` handles batches, and `follow` live data.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from caravan_cli.base.errors import UsageError
from caravan_cli.base.machine import usable_cores
from caravan_cli.base.progress import Advance, ignore_progress, part_of
from caravan_cli.commands import console, options, saving
from caravan_cli.commands import follow as live
from caravan_cli.commands.account import tell_summary
from caravan_cli.commands.groups import Fitting, Measuring, Reading, Sampling
from caravan_cli.commands.options import BATCHES, FIRST, LIVE, METHOD, OUTPUT, READING, option
from caravan_cli.options.request import PlotFormat, Request, TableName
from caravan_cli.options.settings import Band, Estimate
from caravan_cli.readers.experiment import is_batch

if TYPE_CHECKING:
    from caravan_cli.runs.job import JobResult

_ARRAYS = (".npy", ".wav")


def denoise(
    context: typer.Context,
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="INPUT",
            show_default=False,
            help="Data files, folders, or - for standard input.",
        ),
    ] = None,
    *,
    auto: options.Auto = False,
    columns: options.Columns = None,
    output: Annotated[
        Path | None,
        option(
            FIRST,
            "FILE",
            "Write just this file: .csv, .tsv, .npy, .wav or -.",
            "--output",
            "-o",
        ),
    ] = None,
    out_dir: Annotated[
        Path | None, option(FIRST, "DIR", "Where result folders go. Default: here.")
    ] = None,
    plot: options.Plot = False,
    like: options.Like = None,
    fitting: Fitting,
    measuring: Measuring,
    together: Annotated[
        bool,
        option(
            METHOD,
            None,
            "Denoise related signals through the components that they share. Implies --auto.",
            "--together",
        ),
    ] = False,
    wavelet: options.Wavelet = None,
    boundary: options.Boundary = "reflect",
    method: options.Method = "caravan",
    estimate: Annotated[
        Estimate, option(METHOD, "KIND", "The posterior mean (default) or median.")
    ] = "mean",
    credible: Annotated[
        float, option(METHOD, "P", "The probability that the band holds. Default: 0.95.")
    ] = 0.95,
    band: Annotated[
        Band,
        option(METHOD, "KIND", "pointwise (default), or simultaneous to hold the whole curve."),
    ] = "pointwise",
    all_columns: Annotated[
        bool, option(READING, None, "Denoise every signal column.", "--all-columns")
    ] = False,
    reading: Reading,
    coefficients: Annotated[
        bool,
        option(OUTPUT, None, "Write coefficients.csv even past 65,536 samples.", "--coefficients"),
    ] = False,
    curves: Annotated[
        int | None,
        option(
            OUTPUT,
            "N",
            "Also write N plausible noise-free signals (up to a million), as curves.npy.",
            min=1,
        ),
    ] = None,
    plot_format: Annotated[
        PlotFormat | None,
        option(OUTPUT, "FORMAT", "png (default), svg, pdf, or html to zoom into. Implies --plot."),
    ] = None,
    quiet: options.Quiet = False,
    jobs: options.Jobs = None,
    resume: Annotated[
        bool,
        option(
            BATCHES,
            None,
            "Skip inputs that already have a complete result from the same data, options and "
            "version.",
            "--resume",
        ),
    ] = False,
    scheduler: Annotated[
        str | None, option(BATCHES, "ADDRESS", "Run on the Dask cluster with this scheduler.")
    ] = None,
    follow: Annotated[
        bool,
        option(
            LIVE,
            None,
            "Read a pipe or a growing file, and write rows as they are ready.",
            "--follow",
        ),
    ] = False,
    lag: Annotated[
        int | None,
        option(
            LIVE, "N", "Each row waits for N to 2N later samples. Default: 32.", min=0, max=10**6
        ),
    ] = None,
    sampling: Sampling,
) -> None:
    """Denoise signals, with a band around each estimate.

    The result goes to the folder NAME.caravan, and its table also to a pipe.
    """
    settings = fitting.settings(sampling, wavelet, boundary)
    read, table = reading.options(columns, fitting.sigma_column), measuring.table
    is_auto = auto or together or fitting.noise_from is not None
    request = Request(
        replace(read, all_columns=all_columns, takes_several=together),
        replace(
            settings, auto=is_auto, method=method, estimate=estimate, credible=credible, band=band
        ),
        options.picture_format(plot, plot_format),
        coefficients,
        together,
        measuring.to_measure(),
        noise_from=fitting.blank(),
        curves=curves or 0,
    )
    inputs = inputs or [console.stdin_or_help(context)]
    reporter = console.Reporter(quiet)
    many = len(inputs) > 1 or is_batch(Path(inputs[0]))
    if follow:
        others = {"several inputs": many, "--out-dir": out_dir, "--resume": resume}
        live.check_followable(request, table, others | {"--scheduler": scheduler})
        lag = live.DEFAULT_LAG if lag is None else lag
        live.follow(inputs[0], request, lag, output, jobs or usable_cores(), reporter)
        return
    if lag is not None:
        console.warn("--lag has no effect without --follow; add that for live data.")
    if table == "curves":
        _check_curves(curves, output, is_batch=bool(many or resume or scheduler))
    if output is not None:
        if (many or resume or scheduler) and table == "estimate":
            raise UsageError(
                "with several inputs, --resume or --scheduler, -o can only take --table peaks, "
                "components or integrals; use --out-dir instead."
            )
        saving.check_output(output, inputs + request.side_inputs, ".wav")
        has_more = (
            table != "estimate" or request.to_measure.derivative or request.to_measure.baseline
        )
        if output.suffix.lower() in _ARRAYS and has_more and table != "curves":
            raise UsageError(f"{output} can hold only the estimate; end it in .csv or .tsv.")
    if "-" in inputs and (many or resume or scheduler):
        raise UsageError("standard input cannot be part of a batch; save it to a file first.")
    if together and scheduler:
        raise UsageError(
            "--together fits all the inputs at once on this machine; drop --scheduler."
        )
    if out_dir is not None and out_dir.exists() and not out_dir.is_dir():
        raise UsageError(f"--out-dir {out_dir} is a file; name a folder.")

    cores = jobs or usable_cores()
    if not (many or resume or scheduler):
        _denoise_one(inputs[0], request, table, output, out_dir, cores, reporter)
        return
    from caravan_cli.commands.many import denoise_many

    if output is None and out_dir is None and console.output_is_captured():
        output = Path("-")
    if not denoise_many(
        inputs, request, table, output, out_dir or Path(), cores, resume, scheduler, reporter
    ):
        raise typer.Exit(console.FAILED)


def _denoise_one(
    name: str,
    request: Request,
    table: TableName,
    output: Path | None,
    out_dir: Path | None,
    cores: int,
    reporter: console.Reporter,
) -> None:
    """Denoise one input, write its results, and print the summary and the warnings."""
    from caravan_cli.readers.source import STDIN, identities
    from caravan_cli.runs import plan
    from caravan_cli.writers import publishing

    target = None
    if out_dir is not None or (output is None and name != STDIN):
        target = plan.assign_targets([name], out_dir or Path())[0].target
        publishing.recover(target.parent)
        plan.check_target(target, identities([name, *request.side_inputs]))
    if output is None and out_dir is None and (name == STDIN or console.output_is_captured()):
        output = Path("-")
    as_array = output is not None and output.suffix.lower() in _ARRAYS
    with live.saying_if_it_waits(name, reporter):
        (source,) = console.fetch_all([name])

    from caravan_cli.base.execution import Execution
    from caravan_cli.runs import job

    reporter.watch_compiler()
    console.at_interrupt(publishing.wind_up)
    whole = target is not None
    with reporter.progress(Path(source.name).name) as advance, console.about(name):
        execution = Execution(
            cores,
            band=whole or not as_array or table == "curves" or request.plot is not None,
            draws=whole or request.settings.sampler == "single-site",  # its estimate rests on them
            coefficients=whole,
            advance=advance,
        )
        result = job.process(source, request, execution)
    written = _write(name, result, request, table, output, target, reporter)
    tell_summary(reporter, result.summary)
    reporter.wrote(written)
    if not whole:
        _warn_of_unwritten(request, table)
    if output is not None and output.suffix.lower() == ".wav":
        from caravan_cli.writers.sound import pause_warning

        if text := pause_warning(result.recording):
            console.warn(text)
    console.warn_of_all(result.summary["warnings"], "summary.json in a result folder")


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
    if str(output) == "-":
        console.write_out(outputs.table(result, table))
    elif output is not None and file is None:
        written.insert(0, save(output, ignore_progress))
    return written


def _check_curves(count: int | None, output: Path | None, is_batch: bool) -> None:
    """Raise an error unless `--table curves` can be written."""
    if not count:
        raise UsageError("--table curves needs the number of curves; add --curves N.")
    if is_batch:
        raise UsageError("--table curves takes one input; drop it, and each folder has curves.npy.")
    if output is None or output.suffix.lower() != ".npy":
        raise UsageError("--table curves is an array; add -o FILE.npy.")


def _warn_of_unwritten(request: Request, table: TableName) -> None:
    """Warn of each table that was computed, but has no place in a single output."""
    asked = request.to_measure.tables + (["curves"] if request.curves else [])
    written = "peaks" if table == "components" else table  # components describe the peaks too
    for lost in (name for name in asked if name != written):
        console.warn(
            f"the {lost} were not written; add --table {lost}, or --out-dir for all tables."
        )
