"""The whole method for one signal, in one pass through the stages."""

from dataclasses import dataclass, replace

from caravan_cli.base.arrays import Floats
from caravan_cli.base.measuring import MeasurementRequest
from caravan_cli.base.settings import Settings
from caravan_cli.base.work import Work
from caravan_cli.check.noise_model import check_uncertainty
from caravan_cli.check.notices import check
from caravan_cli.fit.shrinking import fit_series
from caravan_cli.measure.measurements import measure, nothing_measured
from caravan_cli.noise.estimate import estimate_noise
from caravan_cli.pipeline.axis import denoise_axis
from caravan_cli.pipeline.result import Fit, in_rows
from caravan_cli.pipeline.trace import trace_of
from caravan_cli.prepare.preparing import Prepared, prepare

NO_QUESTIONS = MeasurementRequest()


@dataclass(frozen=True)
class Member:
    """One signal, with what else its input says about it."""

    name: str
    observed: Floats  # with NaN for missing values
    errors: Floats | None = None
    x: Floats | None = None
    blank: Floats | None = None  # noise alone


def denoise_signal(
    member: Member, settings: Settings, work: Work, questions: MeasurementRequest = NO_QUESTIONS
) -> Fit:
    """Prepare a signal, estimate its noise, fit it, check the fit, and measure it."""
    prepared = prepare(member.observed, member.errors, member.x, settings, member.blank)
    measuring = 0.5 if questions else 0.0
    fit = fit_prepared(prepared, settings, work.part(1 - measuring), is_measured=bool(questions))
    return with_measurements(fit, member.x, settings, questions, work.part(measuring))


def fit_prepared(
    prepared: Prepared, settings: Settings, work: Work, is_measured: bool = False
) -> Fit:
    """Run the stages from the noise to the checks."""
    noise = estimate_noise(prepared, settings, work, is_measured)
    core = fit_series(noise.series, noise.assumed, settings, work)
    fit = in_rows(prepared, noise, core)
    return replace(fit, notices=check(prepared, noise, core.estimate, settings))


def with_measurements(
    fit: Fit, x: Floats | None, settings: Settings, questions: MeasurementRequest, work: Work
) -> Fit:
    """Add the measurements. They rest on the fit that `auto` makes with the user's settings."""
    if not questions:
        return fit
    if fit.is_empty:
        work.advance(1.0)
        return replace(fit, measurements=nothing_measured(fit.estimate, questions))
    basis, notices = fit, list(fit.notices)
    if not fit.settings.auto or fit.sd is None or fit.settings.method != "caravan":
        auto = replace(settings, auto=True, method="caravan", estimate="mean", sampler="blocked")
        noise, quiet = fit.noise_estimate, work.part(0.3).unreported(band=True)
        core = fit_series(noise.series, noise.for_auto, auto, quiet)
        basis, work = in_rows(fit.prepared, noise, core), work.part(0.7)
        if noise.assumed.bounds is None:  # otherwise the first fit was checked already
            notices += check_uncertainty(noise.for_auto, noise.series, core.estimate)
    trace = trace_of(basis, x)
    x_trace = denoise_axis(trace, fit.prepared.grid, work) if questions.derivative else None
    found = measure(trace, x_trace, fit.estimate, questions, settings.credible, work)
    return replace(fit, measurements=found, notices=notices + found.notices)
