"""Which model a group of peaks calls for: the baseline's degree, tails, and hidden pairs."""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.measure.group import Group, Window, loudness_at
from caravan_cli.measure.scrutiny import BROADER
from caravan_cli.measure.shapes import SKEW, WINGS, Peak, read_off

_CURVED, _TAILING, _DOUBLE = 9.0, 4.0, 16.0  # the fall in χ² that each refinement must bring
_HIGHEST_DEGREE = 5
_WIDENING = 10.0  # times a group's widest proposal, which on a flank is only a peak's tip
LEANING = 0.15  # the skew from which a tail or a second peak is worth trying
SUPPORTED = 4.6  # standard errors, which noise alone reaches once in about 30,000 samples
LARGEST_GROUP = 8
FIRST_SHAPE = (0.4, 0.0)


def with_baseline(peaks: list[Peak], found: list[Peak], window: Window) -> Group:
    """A straight one, unless the readings call for more."""
    group = Group.fit(peaks, found, window, 1)
    highest = min(_HIGHEST_DEGREE, len(window.t) - 5 * len(peaks) - 3)
    if highest < 2:
        return group
    # What each further degree would gain, were the peaks to adapt.
    polynomials = window.polynomials(highest) * window.weights[:, None]
    taken = np.column_stack([polynomials[:, :2], group.jacobian[: len(window.t)]])
    fresh = np.linalg.qr(
        np.column_stack([taken / (np.abs(taken).max(axis=0) + 1e-300), polynomials[:, 2:]])
    )[0][:, taken.shape[1] :]
    gains = (group.residual @ fresh) ** 2 / np.diag(window.covariance(fresh.T))
    degree = 1 + int(np.argmax(np.cumsum(np.append(0, gains - _CURVED))))
    return group if degree == 1 else Group.fit(peaks, found, window, degree)


def are_peaks(group: Group) -> Mask:
    """Whether each fit stayed with what was proposed, and did not turn into baseline."""
    t, proposed = group.window.t, max(found.width for found in group.found)
    widest = min(np.ptp(t) / 2, _WIDENING * proposed)

    def is_a_peak(peak: Peak, found: Peak) -> bool:
        is_near = abs(peak.centre - found.centre) < max(found.width, peak.width)
        is_inside = t[0] < peak.centre < t[-1] and peak.width < widest
        return bool(is_near and is_inside and np.isfinite(peak.parameters).all())

    return np.array(list(map(is_a_peak, group.peaks, group.found)))


def _tailing(peak: Peak, way: int) -> Peak:
    """A start for fitting the same peak with an exponential tail."""
    height, centre, log_width, _, skew = peak.parameters
    decay = 1 + 3 * abs(skew)
    narrower = log_width - np.log(1 + 0.35 * decay)
    start = [height * decay, centre - way * peak.width / 4, narrower, 0, np.log(decay)]
    return peak if peak.tail else Peak(np.array(start), way)


def _halves(peak: Peak) -> list[Peak]:
    height, centre, log_width = peak.parameters[:WINGS]
    places = centre - 0.3 * peak.width, centre + 0.3 * peak.width
    return [Peak(np.array([0.8 * height, at, log_width - 0.6, *FIRST_SHAPE])) for at in places]


def refined(group: Group, may_split: bool) -> Group:
    """With exponential tails, or with one peak as two, where that fits clearly better."""
    peaks, found = group.peaks, group.found
    best, loudness = (0.0, group), max(loudness_at(group.window, found[0]), 1.0)

    def attempt(
        peaks: list[Peak], firsts: list[Peak], price: float, pair: int | None = None
    ) -> None:
        nonlocal best
        if len(group.window.t) > 5 * len(peaks) + group.degree:
            tried = with_baseline(peaks, firsts, group.window)
            gain = (
                (group.cost - tried.cost) / loudness
                - price
                - _CURVED * (tried.degree - group.degree)
            )
            is_sound = are_peaks(tried).all()
            if gain > best[0] and is_sound and (pair is None or _is_a_pair(tried, pair)):
                best = gain, tried

    skews = np.array([0.0 if peak.tail else peak.parameters[SKEW] for peak in peaks])
    for way in -1, 1:
        leaning = way * skews > LEANING
        # Tails are the rule in a signal whose peaks lean that way on the whole.
        price = -_TAILING if way * found[0].parameters[SKEW] > LEANING else _TAILING
        if leaning.any():
            attempt([_tailing(peak, way) for peak in peaks], found, price)
        if leaning.any() and not leaning.all():
            own = [
                _tailing(p, way) if leans else p for p, leans in zip(peaks, leaning, strict=True)
            ]
            attempt(own, found, price)
    for index, peak in enumerate(peaks if may_split and len(peaks) < LARGEST_GROUP else ()):
        if not peak.tail and (peak.parameters[WINGS] < 0 or abs(skews[index]) > LEANING):
            spliced = (
                [*each[:index], *_halves(peak), *each[index + 1 :]] for each in (peaks, found)
            )
            attempt(next(spliced), next(spliced), _DOUBLE, index)
    return best[1]


def _is_a_pair(group: Group, index: int) -> bool:
    """Two like peaks that explain the readings. Any odd shape is fitted better by two."""
    first, second = group.peaks[index : index + 2]
    count = np.count_nonzero(group.window.weights)
    fits = group.residual @ group.residual < 1.3 * count + 4 * np.sqrt(2 * count)
    is_apart = abs(first.centre - second.centre) > 0.35 * (first.width + second.width)
    are_alike = 1 / BROADER < first.width / second.width < BROADER
    return bool(fits and is_apart and are_alike and group.significance().min() > SUPPORTED)


def measures_of(group: Group) -> list[tuple[Floats, Floats, float]]:
    """Where the baseline bends, the next degree up or down would do nearly as well."""
    own = group.measures()
    degrees = [
        d for d in (group.degree - 1, group.degree + 1) if d + 5 * len(own) < len(group.window.t)
    ]
    if group.degree == 1 or not degrees:
        return own
    others = [Group.fit(group.peaks, group.found, group.window, degree).peaks for degree in degrees]
    moved = [[read_off(p.parameters[None], p.tail)[0] for p in peaks] for peaks in others]
    doubts = np.mean(np.abs(np.array(moved) - [values for values, _, _ in own]), axis=0) / 2
    return [
        (values, np.hypot(sds, doubt), base)
        for (values, sds, base), doubt in zip(own, doubts, strict=True)
    ]
