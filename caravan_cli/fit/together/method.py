"""Many signals on one axis: what they share is fitted once, and the rest signal by signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats, spread
from caravan_cli.base.errors import concerning
from caravan_cli.base.settings import Settings
from caravan_cli.base.text import quoted
from caravan_cli.fit.clean.gaps import bridged, missing_warning
from caravan_cli.fit.clean.order import Order, find_order
from caravan_cli.fit.clean.series import Cleaning, without_dirt
from caravan_cli.fit.clean.wild import without_overloads
from caravan_cli.fit.pipeline import Fit, check_signal, fit_signal, is_too_sparse, unfitted
from caravan_cli.fit.planning import plan_transform, resolve
from caravan_cli.fit.together.blend import Shared, fit_shared
from caravan_cli.fit.together.private import may_be_spikes
from caravan_cli.fit.together.remainder import Completed, Remainder
from caravan_cli.fit.together.shared_noise import SharedNoise, usual_noise
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise

_FEWEST = 4  # signals that can gain from each other
_SHORTEST = 32
_TRIED = 5  # signals that are fitted alone too, for their noise and as a yardstick
_WORTHWHILE = 0.8  # of their variance
_SHARED = "shared"


@dataclass(frozen=True)
class Member:
    name: str
    observed: Floats
    noise: Noise | None = None  # from its error bars


@dataclass(frozen=True)
class _Cleaned:
    observed: Floats
    values: Floats  # in order
    cleaning: Cleaning


def fit_together(
    members: Sequence[Member], x: Floats | None, settings: Settings, work: Work
) -> list[Fit]:
    every = range(len(members))
    filled = [index for index in every if not is_too_sparse(members[index].observed)] or every
    fitted = _fit_filled([members[index] for index in filled], x, settings, work)
    fits = dict(zip(filled, fitted, strict=True))
    return [fits.get(index) or unfitted(members[index].observed, settings) for index in every]


def _fit_filled(
    members: Sequence[Member], x: Floats | None, settings: Settings, work: Work
) -> list[Fit]:
    are_enough = len(members) >= _FEWEST and len(members[0].observed) >= _SHORTEST
    told, advance = list[float](), work.advance

    def tell(share: float) -> None:
        told.append(share)
        advance(share)

    work = replace(work, advance=tell)
    each = replace(work, threads=1)
    if are_enough:
        each = each.unreported(band=True)

    def alone(index: int, share: float) -> Fit:
        member = members[index]
        with concerning(quoted(member.name)):
            return fit_signal(member.observed, settings, each.part(share), member.noise, x)

    fits = _fit_related(members, x, settings, alone, work) if are_enough else {}
    left = [index for index in range(len(members)) if index not in fits]
    advance(max(0.75 * are_enough - sum(told), 0.0))  # for the steps that were skipped
    share = (0.25 if are_enough else 1.0) / max(len(left), 1)
    fits |= zip(left, work.map(partial(alone, share=share), left), strict=True)
    work.advance(0.0 if left else share)
    return [fits[index] for index in range(len(members))]


def _fit_related(
    members: Sequence[Member],
    x: Floats | None,
    settings: Settings,
    alone: Callable[[int, float], Fit],
    work: Work,
) -> dict[int, Fit]:
    """By index. Those that are left out gain nothing from the others."""
    order = find_order(x, without_overloads(members[0].observed)[0])
    cleaned = [_clean(member, order, settings) for member in members]
    related = [i for i, own in enumerate(cleaned) if np.nanmax(own.values) > np.nanmin(own.values)]
    if len(related) < _FEWEST:
        return {}
    tried = spread(0, len(related), _TRIED)
    singles = work.map(lambda place: alone(related[place], 0.01), tried)
    fits = {related[place]: fit for place, fit in zip(tried, singles, strict=True)}
    if any(fit.noise.name == "none" for fit in singles):
        return fits

    values = np.column_stack([cleaned[index].values for index in related])
    bars = _known_deviations([members[index] for index in related], order, settings)
    plain = replace(settings, despike=False, hum=None, sigma=None, noise=None)
    like = usual_noise([fit.noise for fit in singles])
    shared = _fit_shared(values, bars, like, order.x, settings.despike, plain, work.part(0.5))
    if shared is None:
        return fits
    rest = Remainder(values, shared, order.x, settings.despike, plain, work.part(0.2))

    def finish(place: int) -> Fit:
        index = related[place]
        own = rest.complete(place)
        fit = _as_fit(cleaned[index], own, shared.rank, settings)
        if not own.is_mostly_own:
            return fit
        single = fits.get(index) or alone(index, 0.0)
        return fit if _doubt(fit) < _WORTHWHILE * _doubt(single) else single

    sample = [finish(place) for place in tried]
    if np.mean([_doubt(a) / _doubt(b) for a, b in zip(sample, singles, strict=True)]) > _WORTHWHILE:
        return fits
    fits = {related[place]: fit for place, fit in zip(tried, sample, strict=True)}
    slow = [place for place in np.flatnonzero(rest.has_more).tolist() if place not in tried]
    fits |= zip([related[place] for place in slow], work.map(finish, slow), strict=True)
    return {index: fits.get(index) or finish(place) for place, index in enumerate(related)}


def _clean(member: Member, order: Order, settings: Settings) -> _Cleaned:
    with concerning(quoted(member.name)):
        observed, overloads = without_overloads(member.observed)
        check_signal(observed)
        values, cleaning = without_dirt(observed, order, settings)
    warnings = [*filter(None, [overloads]), *cleaning.warnings]
    return _Cleaned(observed, values, replace(cleaning, warnings=warnings))


def _known_deviations(members: list[Member], order: Order, settings: Settings) -> Floats | None:
    shape = len(members[0].observed), len(members)
    if settings.sigma is not None:
        return np.broadcast_to(settings.sigma, shape)
    bars = [np.broadcast_to(m.noise.deviation, shape[0]) for m in members if m.noise]
    rows = slice(None) if order.rows is None else order.rows
    return np.column_stack(bars)[rows] if len(bars) == len(members) else None


def _fit_shared(
    values: Floats,
    bars: Floats | None,
    like: Noise,
    x: Floats | None,
    despike: bool,
    plain: Settings,
    work: Work,
) -> Shared | None:
    seen = ~np.isnan(values)
    filled = values if seen.all() else np.apply_along_axis(bridged, 0, values)
    noise = SharedNoise.first(filled, seen, bars, like)
    if despike:
        seen &= ~may_be_spikes(filled, np.sqrt(noise.variance))
        filled = np.apply_along_axis(bridged, 0, np.where(seen, values, np.nan))
    return fit_shared(filled, seen, noise, x, plain, work)


def _doubt(fit: Fit) -> float:
    return np.inf if fit.sd is None else float(np.nanmean((fit.sd / fit.noise.sigma) ** 2))


def _as_fit(cleaned: _Cleaned, own: Completed, rank: int, settings: Settings) -> Fit:
    observed, order = cleaned.observed, cleaned.cleaning.order
    back = slice(None) if order is None else np.argsort(order)
    cleaning = cleaned.cleaning.with_spikes(np.flatnonzero(own.spikes[back]), settings.despike)
    noise = own.noise.during(back)
    estimate, sd = np.maximum(own.estimate[back], noise.lowest), np.sqrt(own.variance[back])
    estimate[cleaning.wild], sd[cleaning.wild] = observed[cleaning.wild], noise.sigma
    warnings = [*filter(None, [missing_warning(observed, estimate)]), *cleaning.warnings]
    resolved = resolve(settings, plan_transform(len(observed), settings), {})
    return Fit(
        observed, estimate, sd, resolved, noise, [], {}, {_SHARED: 1.0}, None, warnings, cleaning,
        rank=rank,
    )  # fmt: skip
