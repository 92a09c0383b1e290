"""Take one input from its bytes to its fits and its summary.

The command line, the batch workers and the Python API all run this job.
"""

from dataclasses import dataclass, replace

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.execution import Execution
from caravan_cli.base.source import Source
from caravan_cli.base.text import printable
from caravan_cli.base.version import __version__
from caravan_cli.options.request import LONG_SIGNAL, Request, check_curves
from caravan_cli.options.saved import command_for, request_to_json
from caravan_cli.readers.recording import Recording, Signal
from caravan_cli.runs.inputs import read_input, shared_axis
from caravan_cli.stages.pipeline.many import denoise_signals
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.stages.pipeline.single import InputSignal
from caravan_cli.writers.methods import describe_methods
from caravan_cli.writers.summarising import summarise_fit
from caravan_cli.writers.summary import Summary


@dataclass(frozen=True)
class JobResult:
    """An input's signals, the fit of each, and their summary."""

    recording: Recording
    fits: list[Fit]
    summary: Summary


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
            "with `--column` or `--block`."
        )
    check_curves(request.curves or 0, sum(len(signal.values) for signal in signals))
    is_set = request.together and not is_alone
    shared = shared_axis(signals, "`--together`") if is_set else None
    inputs = [
        InputSignal(s.name, s.values, s.sigma, shared if is_set else s.axis.given, s.blank)
        for s in signals
    ]
    return denoise_signals(inputs, settings, request.to_measure, execution, together=is_set)


def result_of(source: Source, recording: Recording, fits: list[Fit], request: Request) -> JobResult:
    """Return the fits together with their summary."""
    entries = []
    for signal, fit in zip(recording.signals, fits, strict=True):
        entries.append(summarise_fit(fit, signal.name, signal.column))
        if request.curves:
            from caravan_cli.stages.pipeline.curves import kind_of_curves

            entries[-1] = replace(entries[-1], curves=kind_of_curves(fit))
    inputs = request.inputs or ["-" if source.is_stdin else source.name]
    summary = Summary(
        version=__version__,
        input_name=printable(source.name),
        input_checksum=source.checksum,
        account=recording.account,
        input_notices=recording.notices,
        signals=entries,
        request=replace(request, noise_from=None) if request.side_inputs else request,
        saved_request=request_to_json(request),
        blank=next(map(printable, request.side_inputs), None),
        command=printable(command_for(request, inputs)),
    )
    return JobResult(recording, fits, replace(summary, methods=describe_methods(summary)))
