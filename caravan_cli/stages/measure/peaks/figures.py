"""Compute the position, height, width and area of each peak, after the search has fitted the lines.

They come from the fitted lines, in the units of the `PeakProblem`. Where a line fits badly, and for
a clear maximum that no line fits, they come from the peak's share of the signal above the baseline.
"""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.stages.measure.peaks.baseline import Baseline
from caravan_cli.stages.measure.peaks.families import nearest_shape
from caravan_cli.stages.measure.peaks.joint import JointFit, Lines
from caravan_cli.stages.measure.peaks.misfit import reweigh
from caravan_cli.stages.measure.peaks.priors import Fits
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.proposals import ASKED, Candidates
from caravan_cli.stages.measure.peaks.shapes import (
    CENTRE,
    HEIGHT,
    LOG_WIDTH,
    MIXING,
    areas,
    curve_of,
)
from caravan_cli.stages.measure.peaks.sharing import Share, share_signal, top_of
from caravan_cli.stages.measure.peaks.unfitted import Unfitted, find_unfitted, skim

NO_SHAPE = "none"
_BROADER = 3.0  # Tuned: a line that is this many times as broad as another counts as its baseline.
_ROUGH = 0.3  # Chosen: the relative standard deviation of a peak that no line fits.
_ROUGH_REACH = 4.0  # Tuned: the widths on each side that such a peak covers.
# Tuned: the widths over which an error in the baseline counts towards a line's area.
_FOOTPRINT = 2.0
# Tuned: the plausible range of area over height times width; a box has 1 and a Lorentzian π/2.
_USUAL_AREAS = 0.8, 2.2
_ABOVE = 1.3  # Tuned: the factor by which a line may be higher than the observations.
_ABOVE_GAP = 10.0  # Tuned: the same where its top is missing or clipped.
# Chosen: the standard deviations at which a peak's share of the residual shows a misfit.
_SIGNIFICANT = 3.0
# Derived: a true Voigt line's area differs by up to this fraction from that of the best
# pseudo-Voigt line on a free baseline, since the data cannot show their far wings.
_VOIGT_ERROR = 0.02


@dataclass(frozen=True)
class Peak:
    """One peak of either sign."""

    values: Floats  # position, height, width and area
    sds: Floats
    base: float  # the broader lines beneath it, and those of the other sign
    shape: str
    rows: slice
    curve: Floats  # at these rows, above the baseline
    misfits: bool
    is_asked: bool  # whether `--peak-at` asked for it


def all_peaks(
    problem: PeakProblem, candidates: Candidates, fits: Fits, baseline: Baseline
) -> tuple[list[Peak], Unfitted]:
    """Return the peaks in the order of x, and what became of the clear maxima without a line."""
    joint = fits[0][1]
    spline = sum((share * fit.baseline for share, fit in fits), np.zeros(1))
    lines, values, sds = _averaged(problem, fits)
    is_firm = _are_sound(problem, lines, values, sds, spline)
    is_sound = is_firm | (lines.origins == ASKED)
    is_misfit = reweigh(problem, joint.lines, joint.residual)[1][is_sound] > 0
    reach, lines = joint.layout.reach[is_sound], lines[is_sound]
    values, sds, is_firm = values[is_sound], sds[is_sound], is_firm[is_sound]

    unfitted = find_unfitted(problem, candidates, lines, spline)
    every, reach = lines + unfitted.lines, np.append(reach, _ROUGH_REACH * unfitted.lines.widths)
    lowered = spline - unfitted.lowering
    above_baseline = np.where(problem.precision > 0, problem.estimate - lowered, np.nan)
    shares = share_signal(problem, every, reach, lowered, joint.lines)
    bases, baseline_sds = _lines_beneath(every, True), baseline.sd_at(every.centres)

    peaks = []
    for index, (line, share) in enumerate(zip(every.values, shares, strict=True)):
        has_line = index < len(lines)
        is_off = abs(share.extra_area) > _SIGNIFICANT * share.extra_area_sd
        peak = Peak(
            values=values[index] if has_line else np.zeros(4),
            sds=sds[index] if has_line else np.zeros(4),
            base=bases[index],
            shape=_shape_name(problem, line) if has_line else NO_SHAPE,
            rows=share.rows,
            curve=share.line,
            misfits=bool(not has_line or (is_firm[index] and (is_misfit[index] or is_off))),
            is_asked=every.origins[index] == ASKED,
        )
        if baseline.fits is not fits:
            peak = _with_baseline_error(peak, baseline_sds[index])
        if peak.misfits and len(share.line):
            peak = _from_share(problem, peak, line, share, baseline_sds[index])
            # The lines beneath may misfit too, but they cannot lift the peak above the signal.
            room = np.interp(peak.values[0], problem.t, above_baseline) - peak.values[1]
            peak = replace(peak, base=(min if line[HEIGHT] > 0 else max)(peak.base, room))
        is_valid = (peak.values[1:] * [line[HEIGHT], 1, line[HEIGHT]] > 0).all()
        if (maximum := unfitted.maxima[index]) >= 0 and peak.misfits:
            distance = abs(peak.values[0] - problem.t[candidates.tops[maximum]])
            if not is_valid or distance > max(peak.values[2] / 2, 1):
                peak = _skimmed(problem, candidates, maximum, lowered, peak.is_asked)
                is_valid = True
        if is_valid or peak.is_asked:
            peaks.append(peak)
    peaks += [_skimmed(problem, candidates, maximum, lowered, False) for maximum in unfitted.sunken]
    return sorted(peaks, key=lambda peak: peak.values[0]), unfitted


def _skimmed(
    problem: PeakProblem, candidates: Candidates, maximum: int, baseline: Floats, is_asked: bool
) -> Peak:
    """Measure a clear maximum above its own feet, as a last resort if its share is unlike it."""
    (rows, curve), top = skim(problem, candidates, maximum), candidates.tops[maximum]
    height, area = curve[top - rows.start], curve @ problem.steps[rows]
    width = problem.steps[rows][curve / height >= 0.5].sum()
    values = np.array([problem.t[top], height, width, area])
    return Peak(
        values=values,
        sds=_ROUGH * np.abs(values[[2, 1, 2, 3]]),
        base=problem.estimate[top] - height - baseline[top],
        shape=NO_SHAPE,
        rows=rows,
        curve=curve,
        misfits=True,
        is_asked=is_asked,
    )


def _with_baseline_error(peak: Peak, sd: float) -> Peak:
    """Add the uncertainty of a baseline that was held fixed while the lines were fitted."""
    _, height, width, _ = peak.values
    relative = sd / (np.hypot(height, peak.sds[1]) or np.inf)
    return replace(peak, sds=np.hypot(peak.sds, [0, sd, width * relative, _FOOTPRINT * width * sd]))


def _from_share(
    problem: PeakProblem, peak: Peak, line: Floats, share: Share, baseline_sd: float
) -> Peak:
    """Measure a peak from its share of the signal, unless the user has fixed its shape."""
    position, height, width = top_of(problem, line, share)
    t, steps, curve = problem.t[share.rows], problem.steps[share.rows], share.line + share.extra
    values = np.array([position, height, width, share.line @ steps + share.extra_area])
    if peak.shape != NO_SHAPE and problem.line_shape != "auto":
        return replace(peak, sds=np.hypot(peak.sds, values - peak.values))
    low, high = np.multiply(_USUAL_AREAS, abs(height) * width)
    is_usual = low < values[3] * np.sign(height) < high
    if not is_usual:
        # The share includes something that is not this peak, which is then left unlisted.
        curve = np.clip(curve / height, 0, 1) * height * (np.abs(t - position) <= max(width, 1))
        values[3] = curve @ steps
    rough_sds = _ROUGH * np.abs(values[[2, 1, 2, 3]])
    rough = replace(peak, values=values, sds=rough_sds, curve=curve, shape=NO_SHAPE)
    if peak.shape == NO_SHAPE or not is_usual:
        return rough

    # The line's uncertainty counts only as far as the figures still rest on it: where the peak
    # overlaps another or was not observed, and in the far wings.
    of_height = np.hypot(baseline_sd, np.interp(position, t, problem.noise_sd[share.rows]))
    relative = of_height / abs(height)
    of_area = np.hypot(share.extra_area_sd, baseline_sd * (share.fraction @ steps))
    of_area = np.hypot(of_area, peak.values[3] - share.line @ steps)
    measured = np.array([width * relative**0.5 / 4, of_height, width * relative, of_area])
    sds = np.sqrt(share.modelled * peak.sds**2 + measured**2)
    if 2 * sds[1] > abs(height):
        return rough
    return replace(peak, values=values, sds=sds, curve=curve)


def _shape_name(problem: PeakProblem, line: Floats) -> str:
    """Return the shape that the user chose, or the pure shape that the line is most like."""
    return nearest_shape(*line[MIXING:]) if problem.line_shape == "auto" else problem.line_shape


def _averaged(problem: PeakProblem, fits: Fits) -> tuple[Lines, Floats, Floats]:
    """Return the lines, their figures and the figures' sds, averaged over the plausible fits."""
    shares = np.array([share for share, _ in fits])
    each, variances = np.transpose([_read_off(joint) for _, joint in fits], (1, 0, 2, 3))
    values = np.einsum("f,fmk->mk", shares, each)
    variance = np.einsum("f,fmk->mk", shares, np.abs(variances) + (each - values) ** 2)
    parameters = np.einsum("f,fmk->mk", shares, [joint.lines.values for _, joint in fits])
    if problem.line_shape == "auto":
        mixing = np.clip(parameters[:, MIXING], 0, 1)
        variance[:, 3] += (_VOIGT_ERROR * 4 * mixing * (1 - mixing) * values[:, 3]) ** 2
    return replace(fits[0][1].lines, values=parameters), values, np.sqrt(variance)


def _read_off(joint: JointFit) -> Floats:
    """Return the figures of one fit, and their variances."""
    lines, covariances = joint.lines, joint.covariances
    (area, slopes), own = areas(lines.values), np.einsum("mii->im", covariances)
    values = lines.centres, lines.heights, lines.widths, area
    # A width errs in proportion to the true one, which may be larger than this.
    relative = own[LOG_WIDTH] * (1 + np.minimum(np.abs(own[LOG_WIDTH]) ** 0.5, 1))
    of_area = np.einsum("mi,mij,mj->m", slopes, covariances, slopes)
    return np.transpose(
        [values, (own[CENTRE], own[HEIGHT], relative * lines.widths**2, of_area)], (0, 2, 1)
    )


def _are_sound(
    problem: PeakProblem, lines: Lines, values: Floats, sds: Floats, baseline: Floats
) -> Mask:
    """Return which lines are significant, a sample or more wide, and no higher than the data."""
    position, height, width, area = values.T
    bases = np.interp(position, problem.t, baseline) + _lines_beneath(lines, False)
    around = problem.rows_at(position + np.outer([-0.3, 0, 0.3], width))
    rows = np.concatenate([np.floor(around), np.ceil(around)]).astype(np.intp)
    seen = np.max(np.sign(height) * (problem.observations[rows] - bases), axis=0)
    highest = np.where(problem.precision[rows].all(axis=0), _ABOVE, _ABOVE_GAP) * seen
    is_sound = np.abs(height) < highest + 4 * problem.noise_sd[rows[1]]
    is_sound &= (height * np.sign(lines.means[:, HEIGHT]) > 2 * sds[:, 1]) & (area * height > 0)
    return np.asarray(is_sound & (around[2] - around[0] > 0.6))


def _lines_beneath(lines: Lines, with_other_sign: bool) -> Floats:
    """Return under each line the sum of those that are far broader, or also of the other sign."""
    order, sums = np.argsort(lines.centres), np.zeros(len(lines))
    spans = np.searchsorted(lines.centres[order], lines.around(-2, 2)).T
    for index in np.flatnonzero(spans[:, 1] > spans[:, 0] + 1):
        near = order[slice(*spans[index])]
        is_opposite = with_other_sign & (lines.heights[near] * lines.heights[index] < 0)
        carried = near[is_opposite | (_BROADER * lines.widths[near] < lines.widths[index])]
        sums[carried] += curve_of(lines.values[index], lines.centres[carried])
    return sums
