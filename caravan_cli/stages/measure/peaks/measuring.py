"""Measure the peaks of a survey, group by group."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.progress import Advance
from caravan_cli.stages.measure.peaks.detection import APART
from caravan_cli.stages.measure.peaks.figures import Peak, is_hidden, measured
from caravan_cli.stages.measure.peaks.groups import GroupFit, fit_group, kindred, window_of
from caravan_cli.stages.measure.peaks.integration import integrated
from caravan_cli.stages.measure.peaks.outlines import Outline
from caravan_cli.stages.measure.peaks.priors import family_priors, plausible_fits
from caravan_cli.stages.measure.peaks.spline import SplineLimits
from caravan_cli.stages.measure.peaks.survey import Survey

# Chosen: a fit is given up if lines with this share of its area have left their outlines.
_STRAY = 0.1


def measure_all(found: Survey, advance: Advance) -> list[Peak]:
    """Measure each group, and return the peaks in the order of their outlines."""
    done: dict[int, Peak] = {}
    for groups in kindred(found.peaks):
        indices = [index for group in groups for index in group]
        members = [[found.peaks[index] for index in group] for group in groups]
        done.update(zip(indices, measure_groups(found, members, done), strict=True))
        advance(len(indices) / len(found.peaks))
    return [done[index] for index in range(len(found.peaks))]


def measure_groups(found: Survey, groups: list[list[Outline]], done: dict[int, Peak]) -> list[Peak]:
    """Measure the members of kindred groups in turn, given the peaks that are `done`."""
    problem, is_asked = found.problem, groups[0][0].feature.kind == "absent"
    if problem.line_shape == "none" and not is_asked:
        return [integrated(found, each) for members in groups for each in members]
    fitted, by_group = [_fit(found, members, done) for members in groups], []
    priors = family_priors(np.array([[log for log, _ in each.by_family] for each in fitted]))
    for group, own in zip(fitted, priors, strict=True):
        joints = [
            (log + prior, fit) for (log, fit), prior in zip(group.by_family, own, strict=True)
        ]
        by_group.append(measured(group, plausible_fits(joints), problem))
    peaks = [peak for each in by_group for peak in each]
    if is_asked:
        return peaks
    # An outline has no wings, so it counts for less where the lines clearly have them.
    wings = np.average(
        [peak.lorentzian_part for peak in peaks],
        weights=[np.sqrt(np.abs(peak.outline.height)) for peak in peaks],
    )
    return [
        peak for each in by_group for peak in _beside_outlines(found, each, (1 - float(wings)) / 2)
    ]


def _fit(found: Survey, members: list[Outline], done: dict[int, Peak]) -> GroupFit:
    """Fit the window around a group. Far narrower peaks that are `done` are subtracted first."""
    problem = found.problem
    rows, widths = window_of(problem, members), [each.width for each in members]
    skimmed, others = np.zeros(rows.stop - rows.start), list[Outline]()
    is_carried = False
    for index, each in found.within(rows).items():
        if index in done and APART * each.width < min(widths):
            own = np.arange(done[index].rows.start, done[index].rows.stop)
            skimmed += np.interp(np.arange(rows.start, rows.stop), own, done[index].curve, 0, 0)
        elif each.width > APART * max(widths):
            is_carried = True
        elif not any(each is member for member in members):
            others.append(each)
    part = problem.part(rows)
    part = replace(part, observations=part.observations - skimmed, estimate=part.estimate - skimmed)
    if is_carried:
        # The user's limits are for the baseline itself, and not for a broad peak.
        part = replace(part, limits=SplineLimits(breaks=part.limits.breaks))
    return fit_group(part, members, others)


def _beside_outlines(found: Survey, fitted: list[Peak], weight: float) -> list[Peak]:
    """Average the fit of a group with what its outlines alone give, which get this `weight`.

    If the model does not fit, the data cannot decide between its wings and the baseline, or between
    its division of two peaks and the valley. The difference between the two is then an error. All
    the members get one weight, so that their areas still add up.
    """
    problem, are_seen = found.problem, np.array([_is_the_peak_seen(each) for each in fitted])
    if are_seen.all() and (problem.line_shape != "auto" or all(each.is_exact for each in fitted)):
        return fitted
    plain = [integrated(found, each.outline) for each in fitted]
    sizes = np.fmax(*(np.abs([each.values[3] for each in peaks]) for peaks in (fitted, plain)))
    has_strayed, peaks = sizes[~are_seen].sum() > _STRAY * sizes.sum(), []
    for one, other, is_seen in zip(fitted, plain, are_seen, strict=True):
        # Only a line can supply what is cut off, clipped or missing.
        if is_seen and (
            one.outline.is_cut or is_hidden(problem, one) or problem.line_shape != "auto"
        ):
            peaks.append(one)
        elif is_seen and not has_strayed and _is_the_peak_seen(mean := _mixed(one, other, weight)):
            peaks.append(mean)
        else:
            doubt = np.fmin(abs(other.values[3] - one.values[3]), abs(other.values[3])) / 2
            peaks.append(replace(other, sds=np.hypot(other.sds, [0, 0, 0, doubt])))
    return peaks


def _mixed(fitted: Peak, plain: Peak, weight: float) -> Peak:
    """Return the mean and the standard deviations of a mixture of two measurements."""
    differences, curve = (plain.values - fitted.values) * [0, 1, 1, 1], (1 - weight) * fitted.curve
    curve[plain.rows.start - fitted.rows.start :][: len(plain.curve)] += weight * plain.curve
    return replace(
        fitted,
        values=fitted.values + weight * differences,
        sds=np.hypot(fitted.sds, np.sqrt(weight * (1 - weight)) * differences),
        base=fitted.base + weight * (plain.base - fitted.base),
        curve=curve,
    )


def _is_the_peak_seen(peak: Peak) -> bool:
    """Return whether a fitted line stands where its outline does, and is significant."""
    (position, height, _, area), outline = peak.values, peak.outline
    return bool(
        np.isfinite(peak.sds).all()
        and abs(position - outline.centre) <= max(outline.width / 2, 1)
        and outline.feature.sign * height >= 2 * peak.sds[1]
        and area * height > 0
    )
