"""Take one input from its bytes to its fits and its summary.

The command line, the batch workers and the Python API all run this job.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.execution import Execution
from caravan_cli.base.source import Source
from caravan_cli.base.text import printable
from caravan_cli.base.version import __version__
from caravan_cli.options.request import LONG_SIGNAL, Request, check_curves
from caravan_cli.options.saved import command_for, request_to_json
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.recording import Recording, Signal
from caravan_cli.runs.inputs import read_input, shared_axis
from caravan_cli.stages.pipeline.many import denoise_signals
from caravan_cli.stages.pipeline.result import Fit, empty_fit
from caravan_cli.stages.pipeline.single import InputSignal
from caravan_cli.writers.methods import describe_methods
from caravan_cli.writers.summarising import summarise_fit
from caravan_cli.writers.summary import Summary

if TYPE_CHECKING:
    from caravan_cli.stages.model.fitting import ModelFit


@dataclass(frozen=True)
class JobResult:
    """An input's signals, the fit of each, and their summary."""

    recording: Recording
    fits: list[Fit]
    summary: Summary
    models: "list[ModelFit] | None" = None  # for `caravan fit`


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
    if request.to_fit and all(np.sum(~np.isnan(each.values)) < MIN_SAMPLES for each in signals):
        return [empty_fit(each.values, settings) for each in signals]  # a model needs fewer values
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
    """Return the fits together with their summary, and with any models."""
    entries, models = [], None
    if request.to_fit:
        from caravan_cli.runs.modelling import fit_models

        models = fit_models(recording.signals, fits, request.settings, request.to_fit)
        fits = [replace(fit, notices=own.notices) for fit, own in zip(fits, models, strict=True)]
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
    return JobResult(recording, fits, replace(summary, methods=describe_methods(summary)), models)
