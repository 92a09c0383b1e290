"""Many signals on one axis: what they share is fitted once, and the rest signal by signal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.errors import concerning
from caravan_cli.base.settings import Settings
from caravan_cli.base.text import quoted
from caravan_cli.fit.clean.gaps import Gaps, bridged, missing_warning
from caravan_cli.fit.clean.order import find_order
from caravan_cli.fit.clean.series import Cleaning, without_dirt
from caravan_cli.fit.clean.spikes import find_spikes
from caravan_cli.fit.clean.wild import without_overloads
from caravan_cli.fit.pipeline import Fit, check_signal, fit_signal, plan_transform, resolve
from caravan_cli.fit.together.blend import Shared, fit_shared
from caravan_cli.fit.together.private import has_structure, may_be_spikes
from caravan_cli.fit.together.shared_noise import SharedNoise, fine_variance, growing_variance
from caravan_cli.fit.work import Work
from caravan_cli.noise.colour import Colour
from caravan_cli.noise.model import Noise
from caravan_cli.read.text.dialect import spread

FEWEST = 4  # signals that can gain from each other
_SHORTEST = 32
_TRIED = 5  # signals that are fitted alone too, for their noise and as a yardstick
_WORTHWHILE = 0.8  # of their variance
_MINOR = 0.05  # of a signal's variance, below which its own part is no reason to fit it alone
SHARED = "shared"


@dataclass(frozen=True)
class Member:
    name: str
    observed: Floats
    noise: Noise | None = None  # from its error bars


def fit_together(
    members: Sequence[Member], x: Floats | None, settings: Settings, work: Work
) -> list[Fit]:
    return _Set(members, x, settings, work).fit()


class _Set:
    def __init__(
        self, members: Sequence[Member], x: Floats | None, settings: Settings, work: Work
    ) -> None:
        self._members, self._x, self._settings, self._work = members, x, settings, work
        self._fits: dict[int, Fit] = {}
        is_few = len(members) < FEWEST
        self._each = (
            replace(work, threads=1)
            if is_few
            else replace(work, threads=1, draws=False, coefficients=False)
        )

    def fit(self) -> list[Fit]:
        count = len(self._members)
        if count >= FEWEST and len(self._members[0].observed) >= _SHORTEST:
            self._fit_related()
        left = [index for index in range(count) if index not in self._fits]
        share = 1.0 if len(left) == count and count < FEWEST else 0.25
        fits = self._work.map(
            lambda index: self._alone(index, self._each.part(share / len(left))), left
        )
        self._fits |= zip(left, fits, strict=True)
        return [self._fits[index] for index in range(count)]

    def _alone(self, index: int, work: Work) -> Fit:
        member = self._members[index]
        with concerning(quoted(member.name)):
            return fit_signal(member.observed, self._settings, work, member.noise, self._x)

    def _fit_related(self) -> None:
        order = find_order(self._x, without_overloads(self._members[0].observed)[0])
        rows, settings = slice(None) if order.rows is None else order.rows, self._settings
        cleaned = {}
        for index, member in enumerate(self._members):
            with concerning(quoted(member.name)):
                observed, overloads = without_overloads(member.observed)
                check_signal(observed)
                values, cleaning = without_dirt(observed, order, settings)
            if np.nanmax(values) > np.nanmin(values):
                cleaned[index] = (
                    observed,
                    values,
                    replace(cleaning, warnings=[*filter(None, [overloads]), *cleaning.warnings]),
                )
        related = list(cleaned)
        if len(related) < FEWEST:
            return
        tried = [related[place] for place in spread(0, len(related), _TRIED)]
        trial = replace(self._each, band=True).part(0.05 / len(tried))
        alone = dict(
            zip(tried, self._work.map(lambda index: self._alone(index, trial), tried), strict=True)
        )
        self._fits |= alone
        if any(fit.noise.name == "none" for fit in alone.values()):
            return

        values = np.column_stack([cleaned[index][1] for index in related])
        seen = ~np.isnan(values)
        filled = (
            values
            if seen.all() and not settings.despike
            else np.apply_along_axis(bridged, 0, values)
        )
        like = _usual_noise([fit.noise for fit in alone.values()])
        noise = self._first_noise(related, rows, filled, seen, like)
        trusted = seen
        if settings.despike:
            trusted = seen & ~may_be_spikes(filled, np.sqrt(noise.variance))
            filled = np.apply_along_axis(bridged, 0, np.where(trusted, values, np.nan))
        plain = replace(settings, despike=False, hum=None, sigma=None, noise=None)
        shared = fit_shared(filled, trusted, noise, order.x, plain, self._work.part(0.5))
        if shared is None:
            return

        residual = values - shared.estimate
        spikes = (
            self._despike(residual, shared) if settings.despike else np.zeros(values.shape, bool)
        )
        is_private = has_structure(_whitened(residual, shared))
        unknown = Gaps.of(np.where(seen.any(axis=1), 0.0, np.nan))
        back = slice(None) if order.rows is None else np.argsort(order.rows)
        each = self._each.part(0.2 / max(int(is_private.sum()), 1))

        def finish(place: int) -> Fit:
            index = related[place]
            observed, _, cleaning = cleaned[index]
            own = shared.noise.of_signal(place, like.name)
            estimate, variance = shared.estimate[:, place].copy(), shared.variance[:, place].copy()
            found = np.flatnonzero(spikes[back, place])
            if is_private[place]:
                given = _of_residual(own, estimate, values[:, place])
                rest = fit_signal(
                    residual[:, place], plain, replace(each, band=True), given, order.x
                )
                estimate += rest.estimate
                variance += 0 if rest.sd is None else rest.sd**2
                found = (
                    found
                    if settings.despike
                    else np.flatnonzero(
                        np.isin(np.arange(len(estimate)), rest.cleaning.spikes)[back]
                    )
                )
            estimate[unknown.missing[unknown.too_long]] = np.nan
            fit = _as_fit(
                observed,
                estimate[back],
                variance[back],
                own.during(back),
                cleaning.with_spikes(found, settings.despike),
                shared.rank,
                settings,
            )
            is_major = is_private[place] and np.nanvar(
                estimate - shared.estimate[:, place]
            ) > _MINOR * np.nanvar(estimate)
            if is_major:
                single = alone.get(index) or self._alone(index, replace(each, band=True).part(0))
                return min(single, fit, key=lambda f: _doubt(f) / (_WORTHWHILE if f is fit else 1))
            return fit

        sample = {index: finish(related.index(index)) for index in tried}
        if sum(_doubt(sample[index]) / _doubt(alone[index]) for index in tried) > _WORTHWHILE * len(
            tried
        ):
            return
        others = [place for place, index in enumerate(related) if index not in sample]
        self._fits |= sample | {
            related[place]: finish(place) for place in others if not is_private[place]
        }
        others = [place for place in others if is_private[place]]
        self._fits |= zip(
            [related[place] for place in others], self._work.map(finish, others), strict=True
        )

    def _first_noise(
        self, related: list[int], rows: slice | Integers, filled: Floats, seen: Mask, like: Noise
    ) -> SharedNoise:
        given = [self._members[index].noise for index in related]
        if all(given):
            bars = np.column_stack(
                [np.broadcast_to(noise.deviation, len(filled))[rows] for noise in given if noise]
            )
            return SharedNoise.of(bars**2, like, like.colour, is_known=True)
        if self._settings.sigma is not None:
            return SharedNoise.of(
                np.broadcast_to(self._settings.sigma**2, filled.shape), like, like.colour, True
            )
        shape = np.ones((1, 1))
        if like.growth:
            shape = growing_variance(like.growth, filled)
        even = SharedNoise.of(np.ones((len(filled), 1)), like, like.colour, is_known=False)
        bends = even.flatten((filled - filled.mean(axis=0)) / np.sqrt(shape))
        return SharedNoise.of(
            np.broadcast_to(shape * fine_variance(bends, seen), filled.shape),
            like,
            like.colour,
            False,
        )

    @staticmethod
    def _despike(residual: Floats, shared: Shared) -> Mask:
        """What all share is gone from the residual, so a sharp line of theirs is no spike."""
        spikes = np.zeros(residual.shape, bool)
        for place in np.flatnonzero(has_structure(_whitened(residual, shared))):
            spikes[:, place] = find_spikes(residual[:, place])[0]
        residual[spikes] = np.nan
        return spikes


def _usual_noise(found: list[Noise]) -> Noise:
    """What most of the signals that were fitted alone agree on."""
    growths = [noise.growth for noise in found if noise.growth]
    spectra = [noise.spectrum for noise in found if noise.colour]
    name = Counter(noise.name for noise in found).most_common(1)[0][0]
    growth = (
        sorted(growths, key=lambda g: g.origin)[len(growths) // 2]
        if 2 * len(growths) > len(found)
        else None
    )
    colour = Colour(np.mean(spectra, axis=0), np.ones(1)) if 2 * len(spectra) > len(found) else None
    return Noise(name, 1.0, colour, growth=growth)


def _whitened(residual: Floats, shared: Shared) -> Floats:
    noise = shared.noise
    unit = np.nan_to_num(residual / np.sqrt(noise.variance), copy=False)
    if noise.growth:  # few counts have a long tail, which a square root takes in
        count = noise.variance / growing_variance(replace(noise.growth, gain=1.0), shared.estimate)
        tail = count / np.sqrt(noise.variance)
        unit = 2 * unit / (1 + np.sqrt(np.maximum(1 + unit * tail, 0)))
        unit -= unit.mean(axis=1, keepdims=True) * (tail > 0.1)
    return noise.flatten(unit)


def _of_residual(noise: Noise, level: Floats, values: Floats) -> Noise:
    """A peak of a signal's own brings noise of its own, where that grows with the level."""
    if noise.growth is None:
        return noise
    shared, own = (growing_variance(noise.growth, each) for each in (level, bridged(values)))
    deviation = noise.deviation * np.sqrt(np.maximum((shared + own) / (2 * shared), 1))
    return replace(noise, deviation=deviation, growth=None)


def _doubt(fit: Fit) -> float:
    return np.inf if fit.sd is None else float(np.nanmean((fit.sd / fit.noise.sigma) ** 2))


def _as_fit(
    observed: Floats,
    estimate: Floats,
    variance: Floats,
    noise: Noise,
    cleaning: Cleaning,
    rank: int,
    settings: Settings,
) -> Fit:
    sd = np.where(np.isnan(estimate), np.nan, np.sqrt(variance))
    estimate = np.maximum(estimate, noise.lowest)
    estimate[cleaning.wild] = observed[cleaning.wild]
    sd[cleaning.wild] = noise.sigma
    warnings = [*filter(None, [missing_warning(observed, estimate)]), *cleaning.warnings]
    resolved = resolve(settings, plan_transform(len(observed), settings), {})
    return Fit(
        observed,
        estimate,
        sd,
        resolved,
        noise,
        [],
        {},
        {SHARED: 1.0},
        None,
        warnings,
        cleaning,
        rank=rank,
    )
