"""The pipeline of `--together`, for many signals on one axis.

The components that the signals share are found by `noise.sets` and denoised once by `fit.together`.
This module falls back on single fits wherever that would gain nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import spread_indices
from caravan_cli.base.errors import errors_about
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import quoted
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.together.blend import fit_shared
from caravan_cli.stages.fit.together.remainder import Remainder
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise, NoiseEstimate
from caravan_cli.stages.noise.sets.decomposition import decompose
from caravan_cli.stages.noise.sets.dependence import find_derived_signals
from caravan_cli.stages.noise.sets.shared_noise import usual_noise
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal, finished, fit_prepared
from caravan_cli.stages.prepare.grid import Grid
from caravan_cli.stages.prepare.preparing import Prepared, prepare
from caravan_cli.stages.prepare.units import Units

FEWEST = 4  # Chosen: the fewest signals that can gain from each other.
SHORTEST = 32  # Chosen: the fewest samples in which components can be found.
# Chosen: how many signals are also fitted alone, to learn the kind of noise and for comparison.
TRIED = 5
# Tuned: the shared fit is used if its variance is below this fraction of a single fit's, set with
# `benchmarks/sets.py`.
_WORTHWHILE = 0.8
_TOO_SMALL = f"needs {FEWEST} or more signals that vary, of {SHORTEST} or more samples"
_DERIVED = Notice(
    Code.DERIVED_SIGNAL,
    "this signal is a copy or a combination of others, such as their mean, so it was denoised on "
    "its own; leave it out if you do not need it.",
)


def fit_together(
    signals: Sequence[InputSignal], settings: Settings, execution: Execution
) -> list[Fit]:
    """Denoise related signals through their shared principal components.

    Parameters
    ----------
    signals : sequence of InputSignal
        They must have the same length and the same x.
    settings : Settings
        The choices of a transform and a shrinkage rule are ignored, with a notice.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    list of Fit
        One for each signal. Those that gain nothing from the others are fitted alone.

    Notes
    -----
    The model is Y = C W + R + noise, with samples down and signals across. The columns of C are the
    components, W holds each signal's weights, and R is whatever a signal has to itself. C, W and R
    are each denoised as by `auto`.
    """
    if len(signals) < FEWEST or len(signals[0].observed) < SHORTEST:
        return execution.distribute(partial(_fit_one_of_few, settings), signals)
    settings, unused = _without_transform_options(settings)
    each = replace(execution, threads=1)
    prepared = prepare_set(signals, settings)

    def alone(index: int, share: float) -> Fit:
        quiet = each.part(share).without_reports(band=True)
        return fit_alone(signals[index], prepared[index].grid, settings, quiet)

    varying = [
        index
        for index, own in enumerate(prepared)
        if np.nanmax(own.series.observations) > np.nanmin(own.series.observations)
    ]
    derived = {
        varying[place] for place in find_derived_signals([prepared[k].series for k in varying])
    }
    related = [index for index in varying if index not in derived]
    with execution.completing(0.75) as part:
        fits, obstacle = _fit_related(prepared, related, settings, partial(alone, share=0.0), part)
    left = [index for index in range(len(signals)) if index not in fits]
    fits |= zip(
        left, execution.map(partial(alone, share=0.25 / max(len(left), 1)), left), strict=True
    )
    execution.advance(0.0 if left else 0.25)

    def notices(index: int) -> list[Notice]:
        return unused + (
            [_fitted_alone_notice(obstacle)]
            if obstacle
            else ([_DERIVED] if index in derived else [])
        )

    return [
        replace(fits[index], notices=notices(index) + fits[index].notices)
        for index in range(len(signals))
    ]


def prepare_set(signals: Sequence[InputSignal], settings: Settings) -> list[Prepared]:
    """Prepare all the signals on one grid, and in the same standard units."""

    def prepared_on(grid: Grid | None, units: Units | None, signal: InputSignal) -> Prepared:
        with errors_about(quoted(signal.name)):
            axis = grid or signal.x
            return prepare(signal.observed, signal.errors, axis, settings, signal.blank, units)

    # The signal that varies most shows best whether the spacing of x matters.
    leader = prepared_on(None, None, max(signals, key=_half_range))
    # The origin must not lie beyond any signal, or that would lose digits.
    ends = [end.reduce(signal.observed) for signal in signals for end in (np.fmin, np.fmax)]
    units = Units() if settings.log else Units.of(np.array(ends), leader.units.unit)
    return list(map(partial(prepared_on, leader.grid, units), signals))


def fit_alone(signal: InputSignal, grid: Grid, settings: Settings, execution: Execution) -> Fit:
    """Fit one signal of a set on the set's grid, but in standard units of its own."""
    with errors_about(quoted(signal.name)):
        prepared = prepare(signal.observed, signal.errors, grid, settings, signal.blank)
        return fit_prepared(prepared, settings, execution)


def usual_noise_of(singles: list[Fit], units: Units) -> Noise:
    """Return the kind of noise that most of these single fits found, in the units of their set."""
    return usual_noise([fit.scaled_noise.restored(units.inverse) for fit in singles])


def _fitted_alone_notice(obstacle: str) -> Notice:
    """Return the notice that the signals were denoised one by one, with the reason."""
    text = f"`--together` {obstacle}, so each signal was denoised on its own, as by `--auto`."
    return Notice(Code.FITTED_ALONE, text)


def _fit_one_of_few(settings: Settings, signal: InputSignal, execution: Execution) -> Fit:
    """Fit one signal of a set that is too small, with all the tables of a single signal."""
    with errors_about(quoted(signal.name)):
        fit = denoise_signal(signal, settings, execution)
    return replace(fit, notices=[_fitted_alone_notice(_TOO_SMALL), *fit.notices])


def _without_transform_options(settings: Settings) -> tuple[Settings, list[Notice]]:
    """Reset the options that a set has no use for, so that the summary records what ran."""
    default = Settings()
    options = {
        "method": "`--method`",
        "estimate": "`--estimate`",
        "wavelet": "`--wavelet`",
        "j0": "`--j0`",
        "transform": f"`--{settings.transform}`",
    }
    given = [name for name in options if getattr(settings, name) != getattr(default, name)]
    if not given:
        return settings, []
    text = (
        "`--together` chooses its own transforms and shrinkage rule, so it ignored "
        f"{', '.join(options[name] for name in given)}; to set those, use `--all-columns` instead."
    )
    reset = replace(settings, **{name: getattr(default, name) for name in given})
    return reset, [Notice(Code.OPTION_UNUSED, text)]


def _half_range(signal: InputSignal) -> float:
    """Return half the range of the middle 90% of a signal's values."""
    seen = np.sort(signal.observed[np.isfinite(signal.observed)])
    return float(seen[-1 - len(seen) // 20] / 2 - seen[len(seen) // 20] / 2) if len(seen) else 0.0


def _fit_related(
    prepared: list[Prepared],
    related: list[int],
    settings: Settings,
    alone: Callable[[int], Fit],
    execution: Execution,
) -> tuple[dict[int, Fit], str | None]:
    """Return the fits that were made, by index, and the reason if none of them is a shared one."""
    if len(related) < FEWEST:
        return {}, _TOO_SMALL
    tried = spread_indices(0, len(related), TRIED)
    singles = execution.map(lambda place: alone(related[place]), tried)
    execution.advance(0.05)
    fits = {related[place]: fit for place, fit in zip(tried, singles, strict=True)}
    if any(fit.noise.source is NoiseSource.NONE for fit in singles):
        return fits, "found a signal without noise"

    signals = [prepared[index] for index in related]
    found = decompose(
        signals, usual_noise_of(singles, signals[0].units), settings, execution.part(0.2)
    )
    if found is None:
        return fits, "found no shared components"
    series = [own.series for own in signals]
    shared = fit_shared(series, found, settings, execution.part(0.45))
    del found
    rest = Remainder(series, shared, settings, execution.part(0.3))

    def finish(place: int) -> Fit:
        core, outliers, is_mostly_own = rest.complete(place)
        fitted = series[place].without(outliers) if settings.despike else series[place]
        noise = NoiseEstimate(core.noise, core.noise, None, outliers, fitted)
        fit = finished(signals[place], noise, core, settings)
        if not is_mostly_own:
            return fit
        single = fits.get(related[place]) or alone(related[place])
        return fit if _relative_variance(fit) < _WORTHWHILE * _relative_variance(single) else single

    sample = [finish(place) for place in tried]
    if (
        np.mean(
            [
                _relative_variance(a) / _relative_variance(b)
                for a, b in zip(sample, singles, strict=True)
            ]
        )
        > _WORTHWHILE
    ):
        return fits, "found too little in common between the signals to make them more accurate"
    fits = {related[place]: fit for place, fit in zip(tried, sample, strict=True)}
    slow = [place for place in np.flatnonzero(rest.has_more).tolist() if place not in tried]
    fits |= zip([related[place] for place in slow], execution.map(finish, slow), strict=True)
    return {index: fits.get(index) or finish(place) for place, index in enumerate(related)}, None


def _relative_variance(fit: Fit) -> float:
    """Return the mean variance of the estimate at the observed samples, over that of the noise."""
    variance, is_observed = fit.core.variance, ~np.isnan(fit.series.observations)
    return (
        np.inf
        if variance is None
        else float(np.mean(variance[is_observed])) / fit.core.noise.sigma**2
    )
