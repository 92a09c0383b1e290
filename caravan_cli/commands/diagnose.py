"""The command `caravan diagnose`. The judgement itself is in `study.verdict`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from caravan_cli.base.errors import CaravanError, UsageError, explain
from caravan_cli.base.portable import resolved
from caravan_cli.base.references import for_command_line
from caravan_cli.base.text import printable
from caravan_cli.commands import console, display, saving
from caravan_cli.commands.declaring import FITTING, Argument, Call, Command
from caravan_cli.options.request import Request
from caravan_cli.options.settings import Settings
from caravan_cli.readers.experiment import is_batch

if TYPE_CHECKING:
    from caravan_cli.writers.folder import SavedSignal
    from caravan_cli.writers.summary import Summary

Report = dict[str, Any]
_MOST_PARAGRAPHS = 4  # Chosen: the most methods paragraphs that are printed beside CSV or JSON.
_HEADINGS = {
    "mcse_mean": "MCSE",
    "rhat": "R-hat",
    "ess_bulk": "ESS bulk",
    "ess_tail": "ESS tail",
    "acceptance": "accepted",
    "converged": "ok",
    "mad": "MAD",
    "energy_share": "share of variance",
}


def diagnose(call: Call) -> None:
    """Judge a run: has it converged, and is the residual noise?

    A signal file is fitted first, and gets a suggested --j0 and --noise.

    The exit status is 3 if the chains have not converged.
    """
    request, running = call.request(), call.running
    inputs = list(call.arguments["inputs"] or [console.stdin_or_help(call.context)])
    reporter, form = console.Reporter(running.quiet), display.choose_format(running.format)
    out_dir = running.out_dir

    from caravan_cli.runs.plan import assign_targets
    from caravan_cli.writers import tables

    reports, written, failed, spared = [], [], False, inputs + request.side_inputs
    for task in assign_targets(inputs, out_dir or Path()):
        try:
            with console.about(task.name):
                found = (
                    _from_folder(task.name, request)
                    if is_batch(Path(task.name))
                    else _from_signal(task.name, request, running.cores, reporter)
                )
        except UsageError:
            raise
        except CaravanError as error:
            console.complain(explain(error))
            failed = True
            continue
        for index, (report, pictures) in enumerate(found, 1):
            reports.append({"input": printable(task.name), **report})
            base = f"{task.target.with_suffix('')}{f'-{index}' if len(found) > 1 else ''}"
            written += [
                saving.save(Path(f"{base}.{name}"), [picture], spared)
                for name, picture in pictures.items()
            ]
    if out_dir is not None and reports:
        written.append(saving.save(out_dir / "diagnosis.json", [tables.to_json(reports)], spared))

    if form == "table":
        for report in reports:
            _print_report(report)
    elif reports:
        flat = [row for report in reports for row in _flat_rows(report)]
        console.write_out([tables.records(flat) if form == "csv" else tables.to_json(reports)])
        for report in reports:
            reporter.say(f"{report['input']}: {' '.join(report['verdict'])}")
        for methods in dict.fromkeys(report["methods"] for report in reports[:_MOST_PARAGRAPHS]):
            reporter.say(methods, "Methods")
    reporter.wrote(written)
    if failed or not all(report["converged"] for report in reports):
        raise typer.Exit(console.FAILED if failed else console.NOT_CONVERGED)


def _from_folder(name: str, request: Request) -> list[tuple[Report, dict[str, bytes]]]:
    """Return the report and the pictures for each signal of a result folder."""
    from caravan_cli.study.verdict import judge
    from caravan_cli.writers.folder import damaged, open_folder, read_summary
    from caravan_cli.writers.publishing import recover

    recover(resolved(Path(name)).parent)
    try:
        signals, summary = open_folder(Path(name)), read_summary(Path(name))
        return [
            (
                judge(saved.summary, saved.residual, bool(saved.summary.hum))
                | _how_it_ran(summary, number),
                _pictures(saved, {}, request),
            )
            for number, saved in enumerate(signals)
        ]
    except CaravanError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError):
        raise damaged("its summary or its draws are incomplete") from None


def _from_signal(
    name: str, request: Request, cores: int, reporter: console.Reporter
) -> list[tuple[Report, dict[str, bytes]]]:
    """Fit a data file, and return the report and the pictures for each of its signals."""
    from caravan_cli.base.execution import Execution
    from caravan_cli.readers.source import fetch
    from caravan_cli.runs.job import process
    from caravan_cli.study.suggest import look_at_levels
    from caravan_cli.study.verdict import judge, option_that_gave_noise
    from caravan_cli.writers.folder import SavedSignal
    from caravan_cli.writers.summarising import named_draws

    reporter.watch_compiler()
    with reporter.progress(Path(name).name) as advance:
        result = process(
            fetch(name),
            request,
            Execution(cores, band=False, draws=True, advance=advance),
        )
    for text in result.summary.warnings:
        console.warn(text)
    found = []
    for number, (fit, summary) in enumerate(zip(result.fits, result.summary.signals, strict=True)):
        left = fit.scaled_observations - fit.scaled_estimate
        saved = SavedSignal(summary, left[fit.prepared.grid.back], named_draws(fit))
        report = judge(summary, saved.residual) | look_at_levels(fit)
        report |= _how_it_ran(result.summary, number)
        if suggested := report.get("suggested"):
            advice = f"`--j0 {suggested['j0']}` `--noise {suggested['noise']}`, or `--auto`"
            if given := option_that_gave_noise(summary):
                advice += f", in place of {given}"
            report["verdict"].append(for_command_line(f"Suggested: {advice}."))
        pictures = _pictures(saved, report, request)
        if pictures and fit.noise.sigma:
            from caravan_cli.writers.plots.diagnosis import draw_noise

            pictures[f"noise.{request.plot}"] = draw_noise(fit, str(request.plot))
        found.append((report, pictures))
    return found


def _how_it_ran(summary: "Summary", number: int) -> Report:
    """Return the command and the methods paragraph for one signal of a summary."""
    from caravan_cli.writers.methods import describe_methods

    own = summary.of_one_signal(number)
    return {"command": own.command, "methods": own.methods or describe_methods(own)}


def _pictures(saved: "SavedSignal", report: Report, request: Request) -> dict[str, bytes]:
    """Return the diagnostic pictures of one signal, by the endings of their file names."""
    form = request.plot
    if form is None or all(map(math.isnan, saved.residual)):
        return {}
    from caravan_cli.writers.plots import diagnosis

    pictures = {f"residual.{form}": diagnosis.draw_residual(saved.residual, form)}
    if "levels" in report:
        pictures[f"levels.{form}"] = diagnosis.draw_levels(report["levels"], form)
    for level in saved.summary.levels:
        if level.chains:
            pictures[f"chains-{level.level}.{form}"] = diagnosis.draw_chains(
                saved.draws, level, saved.summary.settings.auto, form
            )
    return pictures


def _print_report(report: Report) -> None:
    sections = {"levels": "Levels", "chains": "Chains", "residual": "Residual"}
    for key, title in sections.items():
        if report.get(key):
            display.print_table(
                f"{title} of {report['input']} ({report['signal'][:30]})", report[key], _HEADINGS
            )
    for sentence in report["verdict"]:
        display.print_text(sentence)
    display.print_text(f"Methods: {report['methods']}")
    if report["command"]:
        print(f"Command: {printable(report['command'])}", flush=True)  # unwrapped, to be copied


def _flat_rows(report: Report) -> Iterator[Report]:
    """Yield one CSV row for each level and parameter, each with the results for the whole run."""
    from caravan_cli.study.verdict import CHAIN_COLUMNS, CHECKS

    checks = dict.fromkeys(CHECKS) | {
        check["check"]: check["result"] for check in report["residual"]
    }
    suggested = report.get("suggested", {})
    levels = {row["level"]: row for row in report.get("levels", ())}
    for row in report["chains"] or [dict.fromkeys(CHAIN_COLUMNS)]:
        yield {
            "input": report["input"],
            "signal": report["signal"],
            **row,
            **{
                key: levels.get(row["level"], {}).get(key)
                for key in ("noise", "mad", "energy_share")
            },
            **{f"residual_{name}": result for name, result in checks.items()},
            **{f"suggested_{key}": suggested.get(key) for key in ("j0", "noise")},
        }


COMMAND = Command(
    diagnose,
    arguments=[Argument("inputs", "INPUT", "Result folders, or signal files to fit first.", "any")],
    options=[*Settings.chosen("auto", "resolution", "wavelet", "boundary", "method"), *FITTING],
    examples=(
        ("caravan diagnose nmr.caravan --plot", "Judge a saved run."),
        ("caravan diagnose nmr.csv", "Find the depth and the noise model for a signal."),
    ),
)
