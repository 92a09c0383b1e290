"""Denoise all the signals of one input, either each on its own or together.

`runs.job` calls this module, which chooses between `single` and `together`.
"""

from collections.abc import Sequence

import numpy as np

from caravan_cli.base.errors import errors_about
from caravan_cli.base.execution import Execution
from caravan_cli.base.text import quoted
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.settings import MIN_SAMPLES, Settings
from caravan_cli.stages.pipeline.result import Fit, empty_fit
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal, with_measurements


def denoise_signals(
    signals: Sequence[InputSignal],
    settings: Settings,
    to_measure: MeasurementRequest,
    execution: Execution,
    together: bool,
) -> list[Fit]:
    """Return a fit of each signal. A signal with too few values gets a blank estimate."""
    counts = [int(np.count_nonzero(~np.isnan(signal.observed))) for signal in signals]
    # A masked pixel must not stop a map. But if the signals are too short, or none has enough
    # values, they are passed on, and `prepare` reports the error.
    most = max(counts)
    is_masked = [
        count < MIN_SAMPLES and len(signal.observed) >= MIN_SAMPLES and most >= MIN_SAMPLES
        for signal, count in zip(signals, counts, strict=True)
    ]
    usable = [index for index in range(len(signals)) if not is_masked[index]]

    def subject(index: int) -> str:
        return quoted(signals[index].name) if len(signals) > 1 else ""

    def alone(index: int, each: Execution) -> Fit:
        with errors_about(subject(index)):
            return denoise_signal(signals[index], settings, each, to_measure)

    def measured(index: int, fit: Fit, each: Execution) -> Fit:
        with errors_about(subject(index)):
            return with_measurements(fit, signals[index].x, settings, to_measure, each)

    if together:
        from caravan_cli.stages.pipeline.together import fit_together

        measuring = 0.5 if to_measure else 0.0
        shared = fit_together(
            [signals[index] for index in usable], settings, execution.part(1 - measuring)
        )
        each = execution.part(measuring / len(usable))
        fits = {
            index: measured(index, fit, each) for index, fit in zip(usable, shared, strict=True)
        }
    else:
        fits = dict(zip(usable, execution.distribute(alone, usable), strict=True))
    if settings.band == "simultaneous":
        from caravan_cli.stages.pipeline.curves import with_simultaneous_band

        fits = dict(zip(fits, execution.map(with_simultaneous_band, [*fits.values()]), strict=True))
    return [
        fits.get(index)
        or measured(index, empty_fit(signal.observed, settings), execution.part(0.0))
        for index, signal in enumerate(signals)
    ]
