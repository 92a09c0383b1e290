"""The command `caravan compare`. The comparisons themselves are in `study`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.commands import console, display, saving
from caravan_cli.commands.account import describe_reading
from caravan_cli.commands.declaring import FITTING, Argument, Call, Command
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.kinds import Choice, Flag, Number, Several, Text, Whole
from caravan_cli.options.request import Request
from caravan_cli.options.running import TableFormat
from caravan_cli.options.settings import MAX_SAMPLES, MIN_SAMPLES, Boundary

_HEADINGS = {"snr_gain_db": "SNR gain (dB)", "residual_autocorrelation": "residual autocorr."}


@dataclass(frozen=True)
class Comparing(Options):
    """The options that only `compare` has, or that it takes in a way of its own."""

    truth: str | None = option(
        None,
        Text("C|FILE"),
        Group.FIRST,
        "The clean signal: a column or a file. Default: a column named truth.",
        brief="The clean signal: a column or a file.",
    )
    repeats: bool = option(
        False,
        Flag(),
        Group.FIRST,
        "The signals are repeats: score each against the others.",
        brief="Score repeated signals against each other.",
    )
    study: str | None = option(
        None,
        Choice("paper", Literal["paper"]),
        Group.FIRST,
        "Run the paper's simulation study instead.",
        brief="Run the paper's simulation study instead.",
    )
    runs: int | None = option(
        None, Whole(1), Group.STUDY, "Noisy signals per setting. Default: 50."
    )
    signals: tuple[str, ...] = option(
        (),
        Several(Text("NAME")),
        Group.STUDY,
        "Test signals. Default: the paper's four.",
        "--signal",
    )
    sizes: tuple[int, ...] = option(
        (),
        Several(Whole(MIN_SAMPLES, MAX_SAMPLES)),
        Group.STUDY,
        "Lengths. Default: 512 and 256.",
        "-n",
        "--samples",
    )
    snrs: tuple[float, ...] = option(
        (), Several(Number("R")), Group.STUDY, "Signal-to-noise ratios. Default: 7 and 3.", "--snr"
    )
    wavelet: tuple[str, ...] = option(
        (),
        Several(Text("NAME")),
        Group.METHOD,
        "As for denoise, or several in a study. Default: la8.",
    )
    boundary: Boundary | None = option(
        None,
        Choice("KIND", Boundary),
        Group.METHOD,
        "reflect (default) or periodic (default in a study).",
    )


def compare(call: Call) -> None:
    """Compare caravan with EBayes, thresholding, Savitzky-Golay and Whittaker.

    With the truth or with repeats it gives each method's error, and else an estimate of that.

    The estimates are saved side by side in NAME.estimates.csv.
    """
    own, running = Comparing.of(call.values), call.running
    boundary = own.boundary or ("periodic" if own.study else "reflect")
    request = call.request(wavelet=next(iter(own.wavelet), None), boundary=boundary)
    # A blank does not imply `--auto` here, since that is one of the methods compared.
    request = replace(request, settings=replace(request.settings, auto=False))
    reporter, form = console.Reporter(running.quiet), display.choose_format(running.format)
    source, more = call.arguments["source"], call.arguments["more"] or ()
    out_dir, cores = running.out_dir, running.cores

    if own.study:
        if source or own.truth or own.repeats or request.noise_from:
            raise UsageError(
                "`--study` makes its own signals; drop the input, `--truth`, `--repeats` and "
                "`--noise-from`."
            )
        from caravan_cli.commands.study import Design, run_study

        design = Design(own.signals, own.sizes, own.snrs, own.wavelet, own.runs or 50)
        run_study(design, request, form, out_dir, cores, reporter)
    elif own.runs or own.signals or own.sizes or own.snrs or len(own.wavelet) > 1:
        raise UsageError(
            "`--runs`, `--signal`, `-n`, `--snr` and several wavelets belong to a study; add "
            "`--study paper`."
        )
    elif own.repeats:
        if own.truth:
            raise UsageError("with `--repeats` the other repeats are the truth; drop `--truth`.")
        from caravan_cli.commands.repeats import run_repeats

        inputs = [source or console.stdin_or_help(call.context), *more]
        run_repeats(inputs, request, form, out_dir, cores, reporter)
    elif more:
        raise UsageError("compare takes one input; add `--repeats` if they repeat one measurement.")
    else:
        name = source or console.stdin_or_help(call.context)
        _compare_one(name, own.truth, request, form, out_dir, cores, reporter)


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
            clean = read_recording(fetch(truth_file), ReadOptions()).only_signal("`--truth`")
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


COMMAND = Command(
    compare,
    arguments=[
        Argument("source", "INPUT", "A data file, or - for standard input.", "optional"),
        Argument("more", "MORE", "With `--repeats`, further files.", "any"),
    ],
    options=[*Comparing.all_but(), *FITTING],
    examples=(
        ("caravan compare nmr.csv --modwt --plot", "Estimated errors, without the truth."),
        ("caravan simulate doppler | caravan compare", "True errors on a synthetic signal."),
        ("caravan compare --study paper", "The paper's four tables."),
    ),
)
