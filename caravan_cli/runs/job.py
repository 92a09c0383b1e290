"""Take one input from its bytes to its fits and its summary.

The command line, the batch workers and the Python API all run this job.
"""

from dataclasses import dataclass, replace
from typing import Any

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import coded_warnings, merge_repeats
from caravan_cli.base.text import printable, quoted
from caravan_cli.base.version import __version__
from caravan_cli.options.request import LONG_SIGNAL, Request, check_curves
from caravan_cli.readers.recording import Recording, Signal
from caravan_cli.readers.source import Source
from caravan_cli.runs.inputs import read_input, shared_axis
from caravan_cli.runs.repeating import command_for
from caravan_cli.stages.pipeline.many import denoise_signals
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.stages.pipeline.single import InputSignal
from caravan_cli.writers import folder
from caravan_cli.writers.methods import describe_methods
from caravan_cli.writers.summary import summarise_fit


@dataclass(frozen=True)
class JobResult:
    """An input's signals, the fit of each, and the content of its `summary.json`."""

    recording: Recording
    fits: list[Fit]
    summary: dict[str, Any]


def process(source: Source, request: Request, execution: Execution) -> JobResult:
    """Read an input, and denoise and measure its signals.

    Parameters
    ----------
    source : Source
        The bytes of the input, and its name.
    request : Request
        What to read, fit, measure and write.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    JobResult
        Nothing has been written yet. `runs.outputs` turns it into files.
    """
    recording = read_input(source, request, execution.threads)
    return result_of(source, recording, fit_all(recording.signals, request, execution), request)


def fit_all(signals: list[Signal], request: Request, execution: Execution) -> list[Fit]:
    """Return the fit of each signal. Long signals get a table of coefficients only on request."""
    settings, is_alone = request.settings, len(signals) == 1
    short = max(len(signal.values) for signal in signals) <= LONG_SIGNAL
    execution = replace(
        execution, coefficients=execution.coefficients and (short or request.coefficients)
    )
    if request.curves and len({len(signal.values) for signal in signals}) > 1:
        raise CaravanError(
            "the signals differ in length, so their curves cannot form one array; choose one "
            "with --column or --block."
        )
    check_curves(request.curves, sum(len(signal.values) for signal in signals))
    is_set = request.together and not is_alone
    shared = shared_axis(signals, "--together") if is_set else None
    inputs = [
        InputSignal(s.name, s.values, s.sigma, shared if is_set else s.axis.given, s.blank)
        for s in signals
    ]
    return denoise_signals(inputs, settings, request.to_measure, execution, together=is_set)


def result_of(source: Source, recording: Recording, fits: list[Fit], request: Request) -> JobResult:
    """Return the fits together with their summary."""
    entries = []
    for signal, fit in zip(recording.signals, fits, strict=True):
        entry = {"name": signal.name, "column": signal.column, **summarise_fit(fit)}
        if fit.measurements.peaks is not None:
            entry["peaks"] = len(fit.measurements.peaks)
        if request.curves:
            from caravan_cli.stages.pipeline.curves import kind_of_curves

            entry["curves"] = kind_of_curves(fit)
        entries.append(entry)
    warnings = merge_repeats(
        ((quoted(e["name"]), *warning) for e in entries for warning in coded_warnings(e)),
        len(entries),
        "signals",
    )
    summary: dict[str, Any] = {
        "format_version": folder.FORMAT_VERSION,
        "program": folder.PROGRAM,
        "version": __version__,
        "input": {
            "name": printable(source.name),
            "sha256": source.checksum,
            **recording.account,
            "warnings": recording.warnings,
        },
        "converged": all(entry["converged"] for entry in entries),
        "warnings": recording.warnings + warnings,
        "signals": entries,
        "request": request.record(),
    }
    blank = next(iter(request.side_inputs), None)
    inputs = request.inputs or ["-" if source.is_stdin else source.name]
    summary |= {
        "blank": blank and printable(blank),
        "command": printable(command_for(request.record(), inputs, blank)),
        "methods": describe_methods(summary),
    }
    return JobResult(recording, fits, summary)
