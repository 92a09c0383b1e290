"""The whole method for one signal, in one pass through the stages.

This is the best place to start reading the code.
"""

from dataclasses import dataclass, replace

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.settings import Settings
from caravan_cli.stages.check.noise_model import check_uncertainty
from caravan_cli.stages.check.notices import check
from caravan_cli.stages.fit.shrinking import SeriesFit, fit_series
from caravan_cli.stages.noise.estimate import estimate_noise
from caravan_cli.stages.noise.model import NoiseEstimate
from caravan_cli.stages.pipeline.result import Fit, in_rows
from caravan_cli.stages.prepare.preparing import Prepared, prepare

NOTHING_TO_MEASURE = MeasurementRequest()


@dataclass(frozen=True)
class InputSignal:
    """One signal, with whatever else its input says about it."""

    name: str
    observed: Floats  # with NaN for missing values
    errors: Floats | None = None  # known standard deviations
    x: Floats | None = None
    blank: Floats | None = None  # a recording of the noise alone


def denoise_signal(
    signal: InputSignal,
    settings: Settings,
    execution: Execution,
    to_measure: MeasurementRequest = NOTHING_TO_MEASURE,
) -> Fit:
    """Prepare a signal, estimate its noise, fit it, check the fit, and measure it.

    Parameters
    ----------
    signal : InputSignal
        Observations of shape (n,), in the input's order and units.
    settings : Settings
        The method.
    execution : Execution
        The threads, the optional outputs and the progress callback.
    to_measure : MeasurementRequest, optional
        The peaks, integrals and derivatives that are wanted.

    Returns
    -------
    Fit
        The estimate, its standard deviation, the noise, the measurements and any warnings.
    """
    prepared = prepare(signal.observed, signal.errors, signal.x, settings, signal.blank)
    measuring = 0.5 if to_measure else 0.0  # its share of the progress bar
    fit = fit_prepared(
        prepared, settings, execution.part(1 - measuring), is_measured=bool(to_measure)
    )
    return with_measurements(fit, signal.x, settings, to_measure, execution.part(measuring))


def fit_prepared(
    prepared: Prepared, settings: Settings, execution: Execution, is_measured: bool = False
) -> Fit:
    """Estimate the noise of a prepared signal, fit the signal, and check the fit."""
    noise = estimate_noise(prepared, settings, execution, is_measured)
    core = fit_series(noise.series, noise.assumed, settings, execution)
    return finished(prepared, noise, core, settings, is_measured)


def finished(
    prepared: Prepared,
    noise: NoiseEstimate,
    core: SeriesFit,
    settings: Settings,
    is_measured: bool = False,
) -> Fit:
    """Apply any resolution to the fit of a series, check it, and return it in the input's terms."""
    if prepared.resolution is not None:
        from caravan_cli.stages.fit.low_pass import within_resolution

        core = within_resolution(core, prepared.resolution)
    notices = check(prepared, noise, core.estimate, settings, is_measured)
    return replace(in_rows(prepared, noise, core), notices=notices)


def with_measurements(
    fit: Fit,
    x: Floats | None,
    settings: Settings,
    to_measure: MeasurementRequest,
    execution: Execution,
) -> Fit:
    """Return the fit with the requested measurements added.

    Measurements always rest on an `auto` fit with the user's other settings. If `fit` is not one, a
    second fit is made under the noise that was already estimated.
    """
    if not to_measure:
        return fit
    from caravan_cli.stages.measure.measurements import nothing_measured
    from caravan_cli.stages.pipeline.measuring import measure_fit

    if fit.is_empty:
        execution.advance(1.0)
        return replace(fit, measurements=nothing_measured(fit.estimate, to_measure))
    basis, notices = fit, list(fit.notices)
    if not fit.settings.auto or fit.sd is None or fit.settings.method != "caravan":
        auto = replace(settings, auto=True, method="caravan", estimate="mean", sampler="blocked")
        noise, quiet = fit.noise_estimate, execution.part(0.3).without_reports(band=True)
        core = fit_series(noise.series, noise.for_auto, auto, quiet)
        basis, execution = in_rows(fit.prepared, noise, core), execution.part(0.7)
        if noise.assumed.bounds is None:  # otherwise the first fit was checked already
            notices += check_uncertainty(noise.for_auto, noise.series, core.estimate)
    found = measure_fit(basis, x, fit.estimate, to_measure, execution)
    return replace(fit, measurements=found, notices=notices + found.notices)
