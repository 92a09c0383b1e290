"""Many signals on one axis: what they share is fitted once, and the rest signal by signal."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import spread
from caravan_cli.base.errors import concerning
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.settings import Settings
from caravan_cli.base.text import quoted
from caravan_cli.base.work import Work
from caravan_cli.check.notices import check
from caravan_cli.fit.together.blend import fit_shared
from caravan_cli.fit.together.remainder import Remainder
from caravan_cli.noise.estimate import NoiseEstimate
from caravan_cli.noise.model import Source
from caravan_cli.noise.sets.decomposition import decompose
from caravan_cli.noise.sets.dependence import find_derived_signals
from caravan_cli.noise.sets.shared_noise import usual_noise
from caravan_cli.pipeline.result import Fit, in_rows
from caravan_cli.pipeline.single import Member, denoise_signal, fit_prepared
from caravan_cli.prepare.grid import Grid
from caravan_cli.prepare.preparing import Prepared, prepare

FEWEST = 4  # signals that can gain from each other
SHORTEST = 32  # samples
TRIED = 5  # signals that are fitted alone too, for their noise and as a yardstick
_WORTHWHILE = 0.8  # of their variance
_TOO_SMALL = f"needs {FEWEST} or more signals that vary, of {SHORTEST} or more samples"
_DERIVED = Notice(
    Code.DERIVED_SIGNAL,
    "this signal is a copy or a combination of others, such as their mean, so it was denoised on "
    "its own; leave it out if you do not need it.",
)


def fit_together(members: Sequence[Member], settings: Settings, work: Work) -> list[Fit]:
    """Denoise signals that share the first one's x. Those that gain nothing are fitted alone."""
    if len(members) < FEWEST or len(members[0].observed) < SHORTEST:
        return work.share_out(partial(_fit_one_of_few, settings), members)
    settings, unused = _without_transform_options(settings)
    each = replace(work, threads=1)
    prepared = prepare_set(members, settings)

    def alone(index: int, share: float) -> Fit:
        with concerning(quoted(members[index].name)):
            return fit_prepared(prepared[index], settings, each.part(share).unreported(band=True))

    varying = [
        index
        for index, own in enumerate(prepared)
        if np.nanmax(own.series.readings) > np.nanmin(own.series.readings)
    ]
    derived = {
        varying[place] for place in find_derived_signals([prepared[k].series for k in varying])
    }
    related = [index for index in varying if index not in derived]
    with work.whole_of(0.75) as part:
        fits, obstacle = _fit_related(prepared, related, settings, partial(alone, share=0.0), part)
    left = [index for index in range(len(members)) if index not in fits]
    fits |= zip(left, work.map(partial(alone, share=0.25 / max(len(left), 1)), left), strict=True)
    work.advance(0.0 if left else 0.25)

    def notices(index: int) -> list[Notice]:
        return unused + ([_gave_up(obstacle)] if obstacle else [_DERIVED] * (index in derived))

    return [
        replace(fits[index], notices=notices(index) + fits[index].notices)
        for index in range(len(members))
    ]


def prepare_set(members: Sequence[Member], settings: Settings) -> list[Prepared]:
    """Prepare all the signals on one grid."""

    def prepared_on(grid: Grid | None, member: Member) -> Prepared:
        with concerning(quoted(member.name)):
            return prepare(member.observed, member.errors, grid or member.x, settings, member.blank)

    # The liveliest signal shows best whether the spacing of x matters.
    liveliest = max(members, key=_spread)
    return list(map(partial(prepared_on, prepared_on(None, liveliest).grid), members))


def _gave_up(obstacle: str) -> Notice:
    text = f"--together {obstacle}, so each signal was denoised on its own, as by --auto."
    return Notice(Code.FITTED_ALONE, text)


def _fit_one_of_few(settings: Settings, member: Member, work: Work) -> Fit:
    """Fit a member of a set that is too small, with all the tables of a single signal."""
    with concerning(quoted(member.name)):
        fit = denoise_signal(member, settings, work)
    return replace(fit, notices=[_gave_up(_TOO_SMALL), *fit.notices])


def _without_transform_options(settings: Settings) -> tuple[Settings, list[Notice]]:
    """Reset the options that a set has no use for, so that the summary records what ran."""
    default = Settings()
    options = {
        "method": "--method",
        "estimate": "--estimate",
        "wavelet": "--wavelet",
        "j0": "--j0",
        "transform": f"--{settings.transform}",
    }
    given = [name for name in options if getattr(settings, name) != getattr(default, name)]
    if not given:
        return settings, []
    text = (
        "--together chooses its own transforms and shrinkage rule, so it ignored "
        f"{', '.join(options[name] for name in given)}; to set those, use --all-columns instead."
    )
    reset = replace(settings, **{name: getattr(default, name) for name in given})
    return reset, [Notice(Code.OPTION_UNUSED, text)]


def _spread(member: Member) -> float:
    seen = np.sort(member.observed[np.isfinite(member.observed)])
    return float(seen[-1 - len(seen) // 20] / 2 - seen[len(seen) // 20] / 2) if len(seen) else 0.0


def _fit_related(
    prepared: list[Prepared],
    related: list[int],
    settings: Settings,
    alone: Callable[[int], Fit],
    work: Work,
) -> tuple[dict[int, Fit], str | None]:
    """Return the fits that were made, by index, and the reason if none of them is a shared one."""
    if len(related) < FEWEST:
        return {}, _TOO_SMALL
    tried = spread(0, len(related), TRIED)
    singles = work.map(lambda place: alone(related[place]), tried)
    work.advance(0.05)
    fits = {related[place]: fit for place, fit in zip(tried, singles, strict=True)}
    if any(fit.noise.source is Source.NONE for fit in singles):
        return fits, "found a signal without noise"

    members = [prepared[index] for index in related]
    found = decompose(
        members, usual_noise([fit.noise for fit in singles]), settings, work.part(0.2)
    )
    if found is None:
        return fits, "found no shared components"
    series = [own.series for own in members]
    shared = fit_shared(series, found, settings, work.part(0.45))
    del found
    rest = Remainder(series, shared, settings, work.part(0.3))

    def finish(place: int) -> Fit:
        core, outliers, is_mostly_own = rest.complete(place)
        fitted = series[place].without(outliers) if settings.despike else series[place]
        noise = NoiseEstimate(core.noise, core.noise, None, outliers, fitted)
        fit = in_rows(members[place], noise, core)
        fit = replace(fit, notices=check(members[place], noise, core.estimate, settings))
        if not is_mostly_own:
            return fit
        single = fits.get(related[place]) or alone(related[place])
        return fit if _doubt(fit) < _WORTHWHILE * _doubt(single) else single

    sample = [finish(place) for place in tried]
    if np.mean([_doubt(a) / _doubt(b) for a, b in zip(sample, singles, strict=True)]) > _WORTHWHILE:
        return fits, "found too little in common between the signals to make them more accurate"
    fits = {related[place]: fit for place, fit in zip(tried, sample, strict=True)}
    slow = [place for place in np.flatnonzero(rest.has_more).tolist() if place not in tried]
    fits |= zip([related[place] for place in slow], work.map(finish, slow), strict=True)
    return {index: fits.get(index) or finish(place) for place, index in enumerate(related)}, None


def _doubt(fit: Fit) -> float:
    """Where there are readings."""
    variance, is_read = fit.core.variance, ~np.isnan(fit.series.readings)
    return (
        np.inf if variance is None else float(np.mean(variance[is_read])) / fit.core.noise.sigma**2
    )
