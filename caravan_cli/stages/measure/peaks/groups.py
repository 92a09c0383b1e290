"""Divide the peaks into groups, and fit lines and a baseline to the data around each group.

A group is a run of peaks with no baseline between them. Other peaks in its window get lines too,
but they are measured in their own groups. So data that are far away cannot change a result, and
the time grows in proportion to the length of the signal.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.measure.peaks.detection import APART, BROADER
from caravan_cli.stages.measure.peaks.families import ALLOWED, Family
from caravan_cli.stages.measure.peaks.joint import JointFit, Lines, Prior
from caravan_cli.stages.measure.peaks.misfit import Errors
from caravan_cli.stages.measure.peaks.outlines import NEARBY, Outline
from caravan_cli.stages.measure.peaks.priors import (
    in_each_family,
    with_best_penalty,
)
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.shapes import HEIGHT, curve_of
from caravan_cli.stages.measure.peaks.spline import Spline

_LARGEST = 8  # Chosen: a longer run of peaks is divided at its lowest valley.
_KINDRED = 40  # Chosen: the most groups that learn their family of shapes from each other.
_SAMPLES = 8  # Chosen: the fewest means of samples for each width, if samples are averaged.
# Tuned: the prior standard deviations of a line's height and centre, as fractions of the outline's
# height and width, and that of its log width.
_SPREADS = np.array([1.0, 0.25, 0.4])
# Chosen: the factors on those for a line that was asked for, where the estimate shows no peak.
_UNSEEN = np.array([100, 0.3, 0.3])


@dataclass(frozen=True)
class GroupFit:
    """The fits to the window around a group. The first `count` of the peaks are its members."""

    peaks: list[Outline]
    count: int
    errors: Errors
    by_family: list[tuple[float, JointFit]]  # each with its log evidence


def grouped(peaks: list[Outline]) -> list[list[int]]:
    """Return the indices of the members of each group, with the narrowest groups first."""
    # Two peaks are linked if they share a row above the baseline, and are not far apart in width.
    starts = np.array([each.rows.start + (not each.is_joined[0]) for each in peaks], np.intp)
    links, reaching = [], list[int]()
    for index in np.argsort(starts, kind="stable").tolist():
        peak = peaks[index]
        reaching = [k for k in reaching if peaks[k].rows.stop > starts[index]]
        links += [
            (index, k)
            for k in reaching
            if 1 / APART <= peaks[k].width / peak.width <= APART
            and peaks[k].height * peak.height > 0
        ]
        reaching.append(index)
    graph = coo_array(
        (np.ones(len(links)), np.array(links, np.intp).reshape(-1, 2).T), (len(peaks),) * 2
    )
    by_root: dict[int, list[int]] = {}
    for index, label in enumerate(connected_components(graph, directed=False)[1].tolist()):
        by_root.setdefault(label, []).append(index)
    runs = list(by_root.values())
    groups = []
    while runs:
        if len(run := runs.pop()) <= _LARGEST:
            groups.append(run)
            continue
        middle = range(len(run) // 4, len(run) - len(run) // 4)
        cut = min(middle, key=lambda k: abs(peaks[run[k]].curve[0]))
        runs += run[:cut], run[cut:]
    return sorted(groups, key=lambda group: min(peaks[index].width for index in group))


def kindred(peaks: list[Outline]) -> Iterator[list[list[int]]]:
    """Yield sets of neighbouring groups of like width, with the narrowest first."""
    groups = grouped(peaks) if peaks else []
    widths = np.array([min(peaks[index].width for index in group) for group in groups])
    start = 0
    while start < len(groups):
        stop = int(np.searchsorted(widths, BROADER * widths[start], "right"))
        alike = sorted(groups[start:stop])
        for part in np.array_split(np.arange(len(alike)), -(-len(alike) // _KINDRED)):
            yield [alike[k] for k in part]
        start = stop


def window_of(problem: PeakProblem, members: list[Outline]) -> slice:
    """Return the rows to which a group is fitted."""
    ends = [each.centre + way * NEARBY * each.width for each in members for way in (-1, 1)]
    start, stop = np.searchsorted(problem.t, [min(ends), max(ends)])
    start = min(start, *(each.rows.start - 4 for each in members))
    stop = max(stop, *(each.rows.stop + 4 for each in members))
    return slice(max(int(start), 0), min(int(stop), len(problem.t)))


def fit_group(problem: PeakProblem, members: list[Outline], others: list[Outline]) -> GroupFit:
    """Fit one line for each peak, and a baseline, to the `problem` of a group's window."""
    peaks, families = members + others, ALLOWED[problem.line_shape]
    narrowest = min(each.width for each in peaks) / (np.median(problem.steps) or 1)
    problem = problem.binned(int(min(narrowest, len(problem.t) / 4) / _SAMPLES))
    width = max(min(each.width for each in members) / float(np.median(problem.steps) or 1), 1)
    errors, n = Errors.of(problem, peaks, width), len(problem.t)
    # The knots are one width apart.
    intervals = problem.limits.intervals or int(np.clip(n / width, 4, max(min(n // 4, 100), 1)))
    lines = first_lines(peaks, families[0])
    joint = first_fit(problem, lines, errors.weights, intervals, families[0])
    joint = with_best_penalty(joint.descend(4)).descend(4)
    curves = [curve_of(each, problem.t, families[0].wings) for each in joint.lines.values]
    errors = errors.with_wings(np.array(curves))
    for _ in range(3):
        before, errors = errors, errors.given(joint.residual)
        joint = with_best_penalty(replace(joint, weights=errors.weights), of_order=False).descend(6)
        is_settled = np.allclose(errors.weights, before.weights, rtol=0.5, atol=0)
        if is_settled or (errors.factor == 1 and not errors.misfits.any()):
            break
    return GroupFit(peaks, len(members), errors, in_each_family(joint, families))


def first_lines(peaks: list[Outline], family: Family) -> Lines:
    """Return one line for each outline, with its prior."""
    heights, centres, widths = np.reshape([(p.height, p.centre, p.width) for p in peaks], (-1, 3)).T
    means, ones = np.column_stack([heights, centres, np.log(widths)]), np.ones(len(peaks))
    spreads = np.column_stack([np.abs(heights), widths, ones]) * _SPREADS
    is_absent = np.array([each.feature.kind == "absent" for each in peaks], bool)
    means[is_absent, HEIGHT] = 0
    spreads[is_absent] *= _UNSEEN
    shapes = np.outer(ones, np.where(family.is_free, [0.1, 0], family.mean))
    return Lines(np.hstack([means, shapes]), means, spreads)


def first_fit(
    problem: PeakProblem, lines: Lines, weights: Floats, intervals: int, family: Family
) -> JointFit:
    """Return the starting point of a fit, with a fairly stiff baseline under these lines."""
    spline = Spline(problem.along, intervals, problem.limits)
    order = 2 if 2 in spline.limits.orders else spline.limits.orders[0]
    stiffness = np.log(spline.sums(weights).mean()) + np.clip(3, *spline.limits.stiffness)
    return JointFit(
        t=problem.t,
        observations=problem.observations,
        weights=weights,
        spline=spline,
        lines=lines,
        coefficients=np.zeros(spline.size),
        common=family.mean,
        prior=Prior(order, float(stiffness), family),
    ).with_lines(lines)
