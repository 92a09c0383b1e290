"""The command `caravan compare`. The comparisons themselves are in `study`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.machine import usable_cores
from caravan_cli.commands import console, display, options, saving
from caravan_cli.commands.account import describe_reading
from caravan_cli.commands.groups import Fitting, Reading, Sampling
from caravan_cli.commands.options import FIRST, METHOD, TableFormat, option
from caravan_cli.options import settings as kinds
from caravan_cli.options.request import Request

_STUDY = "The study"
_HEADINGS = {"snr_gain_db": "SNR gain (dB)", "residual_autocorrelation": "residual autocorr."}


def compare(
    context: typer.Context,
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="INPUT", show_default=False, help="A data file, or - for standard input."
        ),
    ] = None,
    more: Annotated[
        list[str] | None,
        typer.Argument(metavar="MORE", show_default=False, help="With --repeats, further files."),
    ] = None,
    *,
    truth: Annotated[
        str | None,
        option(
            FIRST, "C|FILE", "The clean signal: a column or a file. Default: a column named truth."
        ),
    ] = None,
    repeats: Annotated[
        bool,
        option(FIRST, None, "The signals are repeats: score each against the others.", "--repeats"),
    ] = False,
    columns: options.Columns = None,
    study: Annotated[
        Literal["paper"] | None, option(FIRST, "paper", "Run the paper's simulation study instead.")
    ] = None,
    plot: options.Plot = False,
    runs: Annotated[
        int | None, option(_STUDY, "N", "Noisy signals per setting. Default: 50.", min=1)
    ] = None,
    signals: Annotated[
        list[str] | None,
        option(_STUDY, "NAME", "Test signals. Default: the paper's four. Repeatable.", "--signal"),
    ] = None,
    sizes: Annotated[
        list[int] | None,
        option(_STUDY, "N", "Lengths. Default: 512 and 256. Repeatable.", "-n", "--samples"),
    ] = None,
    snrs: Annotated[
        list[float] | None,
        option(_STUDY, "R", "Signal-to-noise ratios. Default: 7 and 3. Repeatable.", "--snr"),
    ] = None,
    like: options.Like = None,
    fitting: Fitting,
    wavelets: Annotated[
        list[str] | None,
        option(METHOD, "NAME", "As for denoise. Default: la8. Repeatable in a study.", "--wavelet"),
    ] = None,
    boundary: Annotated[
        kinds.Boundary | None,
        option(METHOD, "KIND", "reflect (default) or periodic (default in a study)."),
    ] = None,
    reading: Reading,
    form: options.Format = None,
    out_dir: options.SideDir = None,
    plot_format: options.PlotForm = None,
    quiet: options.Quiet = False,
    jobs: options.Jobs = None,
    sampling: Sampling,
) -> None:
    """Compare caravan with EBayes, thresholding, Savitzky-Golay and Whittaker.

    With the truth or with repeats it gives each method's error, and else an estimate of that.

    The estimates are saved side by side in NAME.estimates.csv.
    """
    ends = boundary or ("periodic" if study else "reflect")
    request = Request(
        reading.options(columns, fitting.sigma_column),
        fitting.settings(sampling, wavelets[0] if wavelets else None, ends),
        options.picture_format(plot, plot_format),
        noise_from=fitting.blank(),
    )
    reporter, form = console.Reporter(quiet), display.choose_format(form)

    cores = jobs or usable_cores()
    if study:
        if source or truth or repeats or fitting.noise_from:
            raise UsageError(
                "--study makes its own signals; "
                "drop the input, --truth, --repeats and --noise-from."
            )
        from caravan_cli.commands.study import Design, run_study

        run_study(
            Design(signals, sizes, snrs, wavelets, runs or 50),
            request,
            form,
            out_dir,
            cores,
            reporter,
        )
    elif runs or signals or sizes or snrs or len(wavelets or ()) > 1:
        raise UsageError(
            "--runs, --signal, -n, --snr and several wavelets belong to a study; add --study paper."
        )
    elif repeats:
        if truth:
            raise UsageError("with --repeats the other repeats are the truth; drop --truth.")
        from caravan_cli.commands.repeats import run_repeats

        inputs = [source or console.stdin_or_help(context), *(more or ())]
        run_repeats(inputs, request, form, out_dir, cores, reporter)
    elif more:
        raise UsageError("compare takes one input; add --repeats if they repeat one measurement.")
    else:
        name = source or console.stdin_or_help(context)
        _compare_one(name, truth, request, form, out_dir, cores, reporter)


def _compare_one(
    name: str,
    truth: str | None,
    request: Request,
    form: TableFormat,
    out_dir: Path | None,
    cores: int,
    reporter: console.Reporter,
) -> None:
    """Compare all methods on one signal, and write the table and the estimates."""
    from caravan_cli.base.execution import Execution
    from caravan_cli.options.reading import ReadOptions
    from caravan_cli.readers.ranges import within_range
    from caravan_cli.readers.recording import read_recording
    from caravan_cli.readers.source import STDIN, fetch, stem
    from caravan_cli.runs.inputs import read_input
    from caravan_cli.study.compare import compare_methods
    from caravan_cli.writers import tables
    from caravan_cli.writers.descriptions import describe_noise

    truth_file = truth if truth and Path(truth).is_file() else None
    with console.about(name):
        read = replace(request.read, truth_column=None if truth_file else truth)
        # A file of the truth has all rows, so it is joined before --range picks some.
        whole = replace(request, read=replace(read, x_range=None))
        recording = read_input(fetch(name), whole)
        signal = recording.only_signal("compare")
    if truth_file:
        with console.about(truth_file):
            clean = read_recording(fetch(truth_file), ReadOptions()).only_signal("--truth")
            if len(clean.values) != len(signal.values):
                raise CaravanError(
                    f"it has {len(clean.values):,} rows; "
                    f"give the truth for all {len(signal.values):,}."
                )
        signal = replace(signal, truth=clean.values if clean.truth is None else clean.truth)
    with console.about(name):
        recording = within_range(replace(recording, signals=[signal]), read.x_range)
        (signal,) = recording.signals

    reporter.watch_compiler()
    with console.about(name), reporter.progress("Comparing") as advance:
        result = compare_methods(signal, request.settings, Execution(cores, advance=advance))

    files: dict[str, Any] = {}
    if name != STDIN or out_dir is not None:
        columns = {
            "observed": signal.values,
            **({} if signal.truth is None else {"truth": signal.truth}),
            **result.estimates,
        }
        files["estimates.csv"] = [
            tables.header(["x", *columns]),
            *tables.number_rows([signal.axis.cells, *columns.values()]),
        ]
    if out_dir is not None:
        files["comparison.csv"] = [tables.records(result.rows)]
    if request.plot:
        from caravan_cli.writers.plots.comparison import draw_methods

        files[f"comparison.{request.plot}"] = [
            draw_methods(signal, result.estimates, result.rows, request.plot)
        ]
    base = (out_dir or Path()) / stem(name)
    written = [
        saving.save(
            Path(f"{base}.{ending}"), chunks, [name, truth_file or name, *request.side_inputs]
        )
        for ending, chunks in files.items()
    ]

    title = "Without the truth (errors are estimates; trust their order more than their size)"
    display.print_rows(
        title if signal.truth is None else "Against the truth", result.rows, form, _HEADINGS
    )
    reporter.say(
        describe_reading(recording.account, [(signal.column, signal.name, len(signal.values))]),
        "Read",
    )
    if result.noise:
        reporter.say(describe_noise(result.noise, request.settings.log), "Noise")
    reporter.wrote(written)
    for text in recording.warnings + result.warnings:
        console.warn(text)
