"""The whole method for one signal, in one pass through the stages."""

from dataclasses import dataclass, replace

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Questions, Settings
from caravan_cli.base.work import Work
from caravan_cli.check.noise_model import check_uncertainty
from caravan_cli.check.notices import check
from caravan_cli.fit.shrinking import fit_series
from caravan_cli.measure.measurements import measure
from caravan_cli.noise.estimate import estimate_noise
from caravan_cli.pipeline.result import Fit, in_rows
from caravan_cli.pipeline.trace import trace_of
from caravan_cli.prepare.preparing import Prepared, prepare

NO_QUESTIONS = Questions()


@dataclass(frozen=True)
class Member:
    """One signal, with what else its input says about it."""

    name: str
    observed: Floats  # with NaN for missing values
    errors: Floats | None = None
    x: Floats | None = None
    blank: Floats | None = None  # noise alone


def denoise_signal(
    member: Member, settings: Settings, work: Work, questions: Questions = NO_QUESTIONS
) -> Fit:
    """Prepare a signal, estimate its noise, fit it, check the fit, and measure it."""
    prepared = prepare(member.observed, member.errors, member.x, settings, member.blank)
    measuring = 0.5 if questions else 0.0
    fit = fit_prepared(prepared, settings, work.part(1 - measuring), is_measured=bool(questions))
    return with_measurements(fit, member.x, questions, work.part(measuring))


def fit_prepared(
    prepared: Prepared, settings: Settings, work: Work, is_measured: bool = False
) -> Fit:
    """Run the stages from the noise to the checks."""
    noise = estimate_noise(prepared, settings, work, is_measured)
    core = fit_series(noise.series, noise.assumed, settings, work)
    fit = in_rows(prepared, noise, core)
    return replace(fit, notices=check(prepared, noise, core.estimate, settings))


def with_measurements(fit: Fit, x: Floats | None, questions: Questions, work: Work) -> Fit:
    """Add the measurements. They rest on an `auto` fit, whatever method made the estimate."""
    if not questions:
        return fit
    basis, asked, notices = fit, fit.settings, list(fit.notices)
    if not fit.is_empty and (not asked.auto or fit.sd is None or asked.method != "caravan"):
        settings = Settings(auto=True, noise=asked.noise, credible=asked.credible, log=asked.log)
        noise, quiet = fit.noise_estimate, work.part(0.3).unreported(band=True)
        core = fit_series(noise.series, noise.for_auto, settings, quiet)
        basis, work = in_rows(fit.prepared, noise, core), work.part(0.7)
        if noise.assumed.bounds is None:  # otherwise the first fit was checked already
            notices += check_uncertainty(noise.for_auto, noise.series, core.estimate)
    trace = None if fit.is_empty else trace_of(basis, x)
    found = measure(trace, fit.estimate, questions, asked.credible, work)
    return replace(fit, measurements=found, notices=notices + found.notices)
