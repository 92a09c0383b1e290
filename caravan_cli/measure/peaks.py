"""Peaks: proposed by the estimate, and then measured and tested on the readings themselves.

Shrinking lowers a faint peak, so nothing is read off the estimate.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import find_peaks

from caravan_cli.base.arrays import Floats, bridged
from caravan_cli.base.progress import Advance
from caravan_cli.measure.group import Group, Window
from caravan_cli.measure.refining import (
    FIRST_SHAPE,
    LARGEST_GROUP,
    LEANING,
    SUPPORTED,
    are_peaks,
    measures_of,
    refined,
    with_baseline,
)
from caravan_cli.measure.scrutiny import BROADER, Scrutiny
from caravan_cli.measure.shapes import SHAPE, WINGS, Peak
from caravan_cli.measure.trace import Trace

_PROPOSED = 2.0  # noise deviations times the root of the width
_FIRM = 3.0  # standard errors of the height, with the shape free
_OVERLAP = 1.5  # times their summed widths, within which two peaks are fitted together
_FAR = 60  # widths, beyond which the wings are nil
_ROUNDS = 3
_FIRMNESS = 0.15  # of the first guess at the shape, in peaks


@dataclass(frozen=True, eq=False)
class _Candidate:
    found: Peak
    now: Peak


def measure_peaks(trace: Trace, advance: Advance) -> list[tuple[float, Floats]]:
    """Each one's place along the trace, and its row of the table."""
    candidates = [_Candidate(peak, peak) for peak in _proposals(trace)]
    model, groups = np.zeros(len(trace.t)), list[Group]()

    def add(members: list[_Candidate], sign: int) -> None:
        for peak in (member.now for member in members):
            rows = slice(
                *np.searchsorted(trace.t, peak.centre + _FAR * peak.width * np.array([-1, 1]))
            )
            model[rows] += sign * peak.at(trace.t[rows])

    def model_under(group: Group) -> Floats:
        rows = np.searchsorted(trace.t, [peak.centre for peak in group.peaks])
        return model[np.minimum(rows, len(model) - 1)]

    add(candidates, 1)
    for turn in range(_ROUNDS):
        clusters, candidates, groups, assumed = _clusters(candidates), [], [], []
        for members in clusters:
            add(members, -1)
            if group := _fit(members, trace, model, is_last=turn == _ROUNDS - 1):
                fitted = [_Candidate(*pair) for pair in zip(group.found, group.peaks, strict=True)]
                add(fitted, 1)
                candidates += fitted
                groups.append(group)
                assumed.append(model_under(group))
            advance(1 / (_ROUNDS * len(clusters)))
        candidates = _with_common_shape(candidates, groups)
        if turn == 0 and candidates:
            trace = trace.with_colour_of(trace.values - model)
    peaks, rows = [candidate.now for candidate in candidates], []
    scrutiny = Scrutiny(trace, peaks, model)
    for group, then in zip(groups, assumed, strict=True):
        # What neighbours have given up since this group was fitted was baseline after all.
        shifts = then - model_under(group)
        # One that leans on the shapes of its neighbours has a firm amplitude, but no firm height.
        is_plain = group.significance() > 2 * SUPPORTED
        for peak, plain, shift, (values, sds, base) in zip(
            group.peaks, is_plain, shifts, measures_of(group), strict=True
        ):
            if (plain or values[1] > _FIRM * sds[1]) and scrutiny.passes(peak, *values[:3]):
                rows.append(_row(trace, peaks, values, sds, base + shift))
    return rows


def _with_common_shape(candidates: list[_Candidate], groups: list[Group]) -> list[_Candidate]:
    """With priors about the shape that the peaks have on the whole, as a fixed one biases areas."""
    if not groups:
        return candidates
    shares = np.concatenate([group.shape_evidence() for group in groups])
    is_skewed = np.array([[not candidate.now.tail] for candidate in candidates])
    tails = np.mean([candidate.now.tail for candidate in candidates])
    before, now = (
        np.array([getattr(c, which).parameters[SHAPE] for c in candidates])
        for which in ("found", "now")
    )
    shift = np.sum(is_skewed * (now - before), axis=0) / (
        np.sum(is_skewed * shares, axis=0) + _FIRMNESS
    )
    common = np.clip(before[0] + shift, (-0.3, -1), (1.3, 1))
    common[1] += tails * (2 * LEANING - abs(common[1]))
    return [
        replace(c, found=Peak(np.append(c.found.parameters[:WINGS], common))) for c in candidates
    ]


def _proposals(trace: Trace) -> list[Peak]:
    """The estimate's maxima, and the narrow ones that only a steady slope hides."""
    if np.isnan(trace.estimate).all() or not trace.deviation.all():
        return []
    t, estimate, count = trace.t, bridged(trace.estimate), np.arange(len(trace.t))
    slope = trace.steady_slope()
    peaks: list[Peak] = []
    for curve, widest in (estimate - slope * (t - t[0]), len(t) / 16), (estimate, np.inf):
        tops, traits = find_peaks(curve, prominence=0.2 * trace.deviation, width=(0, widest))
        strength = traits["prominences"] / trace.deviation[tops] * np.sqrt(traits["widths"])
        left, right = (np.interp(traits[side], count, t) for side in ("left_ips", "right_ips"))
        known = np.array([[peak.centre, peak.width] for peak in peaks]).reshape(-1, 2)
        for index in np.flatnonzero(strength > _PROPOSED):
            at, width = t[tops[index]], right[index] - left[index]
            near = known[slice(*np.searchsorted(known[:, 0], [at - width, at + width]))]
            if width > 0 and not (np.abs(near[:, 0] - at) < near[:, 1] / 2).any():
                peaks.append(
                    Peak(np.array([traits["prominences"][index], at, np.log(width), *FIRST_SHAPE]))
                )
    return peaks


def _clusters(candidates: list[_Candidate]) -> list[list[_Candidate]]:
    """Tallest first, as the wings of those matter to the rest."""
    ordered = sorted(candidates, key=lambda candidate: candidate.now.centre)
    centres, widths = np.reshape([[c.now.centre, c.now.width] for c in ordered], (-1, 2)).T
    gaps = np.diff(centres) / (widths[1:] + widths[:-1])
    clusters, pending = [], np.split(np.arange(len(ordered)), np.flatnonzero(gaps > _OVERLAP) + 1)
    while pending:
        rows = pending.pop()
        if len(rows) > LARGEST_GROUP:
            middle = rows[len(rows) // 4 : 3 * len(rows) // 4]
            pending += np.split(rows, [middle[np.argmax(gaps[middle])] + 1 - rows[0]])
        elif len(rows):
            clusters.append([ordered[row] for row in rows])
    return sorted(
        clusters, key=lambda members: -max(member.now.parameters[0] for member in members)
    )


def _fit(members: list[_Candidate], trace: Trace, others: Floats, is_last: bool) -> Group | None:
    found, peaks = [member.found for member in members], [member.now for member in members]
    needed = SUPPORTED if is_last else SUPPORTED - 1  # the others are not yet in their places
    while peaks:
        # Anew each time, as the reach of a broad peak that is gone would strain the baseline.
        window = Window.around(peaks, trace, others)
        if np.count_nonzero(window.weights) <= 5 * len(peaks) + 2:
            break
        group = with_baseline(peaks, found, window)
        support = np.where(are_peaks(group), group.significance(), -np.inf)
        weakest = int(np.argmin(np.nan_to_num(support, nan=-np.inf)))
        if support[weakest] > needed:
            return refined(group, may_split=not is_last)
        del peaks[weakest], found[weakest]
    return None


def _row(
    trace: Trace, peaks: list[Peak], values: Floats, sds: Floats, baseline: float
) -> tuple[float, Floats]:
    place, width = values[0], values[2]
    under = (
        p for p in peaks if p.width > BROADER * width and abs(p.centre - place) < _FAR * p.width
    )
    baseline += sum(float(peak.at(values[:1])[0]) for peak in under)
    position, scale = float(np.interp(place, trace.t, trace.x)), 1.0
    if not trace.runs_one_way:  # then t counts rows
        scale = float(np.interp(place, trace.t, np.abs(np.gradient(trace.x))))
    figures = np.transpose([values, sds]) * np.array([scale, 1, scale, scale])[:, None]
    figures[0, 0] = position
    return place, np.append(figures, baseline)
