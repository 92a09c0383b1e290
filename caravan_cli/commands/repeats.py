"""The command `caravan compare --repeats`. The scoring itself is in `study.repeats`."""

from dataclasses import replace
from pathlib import Path

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.execution import Execution
from caravan_cli.base.text import counted
from caravan_cli.commands import console, display, saving
from caravan_cli.options.request import Request
from caravan_cli.options.running import TableFormat
from caravan_cli.readers.source import stem
from caravan_cli.runs import plan
from caravan_cli.runs.inputs import read_set, shared_axis
from caravan_cli.study.repeats import FEWEST, compare_on_repeats
from caravan_cli.writers import tables


def run_repeats(
    inputs: list[str],
    request: Request,
    form: TableFormat,
    out_dir: Path | None,
    cores: int,
    reporter: console.Reporter,
) -> None:
    """Score all methods on repeated measurements, and print the table and the verdict."""
    names, passed_over = plan.expand(inputs)
    console.warn_of_passed_over(passed_over)
    sources = console.fetch_all(names)
    request = replace(request, read=replace(request.read, takes_several=True))
    recordings, signals = read_set(sources, request, Execution(cores))
    if len(signals) < FEWEST:
        raise CaravanError(
            f"`--repeats` found {counted(len(signals), 'signal')}, and needs {FEWEST} or more; "
            "name more files, or pick the columns with `--column`."
        )
    x = shared_axis(signals, "`--repeats`")
    reporter.watch_compiler()
    with reporter.progress("Comparing") as advance:
        ranking = compare_on_repeats(
            signals, x, request.settings, Execution(cores, advance=advance)
        )

    files = {} if out_dir is None else {"csv": tables.records(ranking.rows)}
    if request.plot:
        from caravan_cli.writers.plots.comparison import draw_repeats

        files[request.plot] = draw_repeats(signals[0], ranking.rows, ranking.errors, request.plot)
    base = (out_dir or Path()) / stem(
        str(Path(inputs[0]).absolute()) if Path(inputs[0]).is_dir() else inputs[0]
    )
    written = [
        saving.save(Path(f"{base}.repeats.{end}"), [own], names + request.side_inputs)
        for end, own in files.items()
    ]
    display.print_rows(
        "Noise left, judged by the other repeats (1 for the raw data)", ranking.rows, form
    )
    reporter.say(
        f"{len(signals):,} repeats of {len(signals[0].values):,} samples, {ranking.scored} of "
        f"them scored; their standard deviation is {ranking.sigma:.4g}",
        "Read",
    )
    reporter.say(ranking.verdict, "Best")
    reporter.wrote(written)
    for text in dict.fromkeys(
        [*(t for own in recordings for t in own.warnings), *ranking.warnings]
    ):
        console.warn(text)
