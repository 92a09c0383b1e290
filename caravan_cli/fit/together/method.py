"""Many signals on one axis: what they share is fitted once, and the rest signal by signal."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import spread
from caravan_cli.base.errors import concerning
from caravan_cli.base.settings import Settings
from caravan_cli.base.text import quoted
from caravan_cli.fit.clean.grid import Grid
from caravan_cli.fit.clean.preparing import Prepared, prepare
from caravan_cli.fit.pipeline import Fit, Member, fit_prepared, fit_signal, in_rows
from caravan_cli.fit.together.blend import fit_shared
from caravan_cli.fit.together.remainder import Remainder
from caravan_cli.fit.together.shared_noise import usual_noise
from caravan_cli.fit.work import Work

_FEWEST = 4  # signals that can gain from each other
_SHORTEST = 32
_TRIED = 5  # signals that are fitted alone too, for their noise and as a yardstick
_WORTHWHILE = 0.8  # of their variance


def fit_together(members: Sequence[Member], settings: Settings, work: Work) -> list[Fit]:
    """They share the first one's x."""
    each = replace(work, threads=1)
    if len(members) < _FEWEST or len(members[0].observed) < _SHORTEST:

        def apart(member: Member) -> Fit:
            with concerning(quoted(member.name)):
                own = each.part(1 / len(members))
                return fit_signal(
                    member.observed, settings, own, member.errors, member.x, member.blank
                )

        return work.map(apart, members)

    def prepared_on(grid: Grid | None, member: Member) -> Prepared:
        with concerning(quoted(member.name)):
            return prepare(member.observed, member.errors, grid or member.x, settings, member.blank)

    # The liveliest signal shows best whether the spacing of x matters.
    liveliest = max(members, key=_spread)
    prepared = list(map(partial(prepared_on, prepared_on(None, liveliest).grid), members))

    def alone(index: int, share: float) -> Fit:
        with concerning(quoted(members[index].name)):
            return fit_prepared(prepared[index], settings, each.part(share).unreported(band=True))

    with work.whole_of(0.75) as related:
        fits = _fit_related(prepared, settings, partial(alone, share=0.0), related)
    left = [index for index in range(len(members)) if index not in fits]
    fits |= zip(left, work.map(partial(alone, share=0.25 / max(len(left), 1)), left), strict=True)
    work.advance(0.0 if left else 0.25)
    return [fits[index] for index in range(len(members))]


def _spread(member: Member) -> float:
    seen = np.sort(member.observed[np.isfinite(member.observed)])
    return float(seen[-1 - len(seen) // 20] / 2 - seen[len(seen) // 20] / 2) if len(seen) else 0.0


def _fit_related(
    prepared: list[Prepared], settings: Settings, alone: Callable[[int], Fit], work: Work
) -> dict[int, Fit]:
    """By index. Those that are left out gain nothing from the others."""
    related = [
        index
        for index, own in enumerate(prepared)
        if np.nanmax(own.series.readings) > np.nanmin(own.series.readings)
    ]
    if len(related) < _FEWEST:
        return {}
    tried = spread(0, len(related), _TRIED)
    singles = work.map(lambda place: alone(related[place]), tried)
    work.advance(0.05)
    fits = {related[place]: fit for place, fit in zip(tried, singles, strict=True)}
    if any(fit.noise.name == "none" for fit in singles):
        return fits

    members, like = (
        [prepared[index] for index in related],
        usual_noise([fit.noise for fit in singles]),
    )
    shared = fit_shared(members, like, settings, work.part(0.65))
    if shared is None:
        return fits
    rest = Remainder([own.series for own in members], shared, settings, work.part(0.3))

    def finish(place: int) -> Fit:
        core, is_spike, is_mostly_own = rest.complete(place)
        fit = in_rows(members[place].with_spikes(is_spike, settings.despike), core)
        if not is_mostly_own:
            return fit
        single = fits.get(related[place]) or alone(related[place])
        return fit if _doubt(fit) < _WORTHWHILE * _doubt(single) else single

    sample = [finish(place) for place in tried]
    if np.mean([_doubt(a) / _doubt(b) for a, b in zip(sample, singles, strict=True)]) > _WORTHWHILE:
        return fits
    fits = {related[place]: fit for place, fit in zip(tried, sample, strict=True)}
    slow = [place for place in np.flatnonzero(rest.has_more).tolist() if place not in tried]
    fits |= zip([related[place] for place in slow], work.map(finish, slow), strict=True)
    return {index: fits.get(index) or finish(place) for place, index in enumerate(related)}


def _doubt(fit: Fit) -> float:
    """Where there are readings."""
    variance, is_read = fit.core.variance, ~np.isnan(fit.prepared.series.readings)
    return (
        np.inf if variance is None else float(np.mean(variance[is_read])) / fit.core.noise.sigma**2
    )
