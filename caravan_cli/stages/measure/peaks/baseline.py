"""The fitted baseline with its uncertainty, and the options that steer it.

Those are `--baseline-at` and `--baseline-scale`. `table` applies them before the peaks are sought.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, interpolate_gaps, within
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.progress import ignore_progress
from caravan_cli.options.kinds import Span
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.peaks.detection import least_clear
from caravan_cli.stages.measure.peaks.families import ALLOWED
from caravan_cli.stages.measure.peaks.figures import Peak
from caravan_cli.stages.measure.peaks.groups import first_fit, first_lines
from caravan_cli.stages.measure.peaks.maxima import find_maxima
from caravan_cli.stages.measure.peaks.measuring import measure_all
from caravan_cli.stages.measure.peaks.outlines import NEARBY
from caravan_cli.stages.measure.peaks.priors import Fits, plausible_fits, with_best_penalty
from caravan_cli.stages.measure.peaks.problem import PeakProblem, rounded
from caravan_cli.stages.measure.peaks.scales import SCALE_PER_WIDTH, noise_power
from caravan_cli.stages.measure.peaks.spline import LOOSEST, STIFFEST, SplineLimits
from caravan_cli.stages.measure.peaks.survey import Survey, survey

_INTERVALS = 100  # Chosen: the spline intervals of a baseline if no peaks set its scale.
# Tuned: the signal is crowded if the widths of its clear features add up to this fraction of it.
_CROWDED = 0.4
_MISSED = 3.0  # Chosen: the standard deviations by which the baseline may miss the estimate.
_PROBES = 501  # Chosen: the points in each window of a running median.
_FEWEST_PER_INTERVAL = 2  # Chosen: the fewest samples between two knots.
_NO_SPLINE = SplineLimits(intervals=1, orders=(0,), stiffness=(STIFFEST, STIFFEST))


@dataclass(frozen=True)
class Baseline:
    """A baseline in the units of the `PeakProblem`, with the fits that give its uncertainty."""

    problem: PeakProblem
    fits: Fits
    peaks: tuple[Peak, ...] = ()  # whose curves were subtracted from its data
    shift: Floats | float = 0.0  # what is added to the spline

    @cached_property
    def curve(self) -> Floats:
        """The posterior mean at each sample."""
        spline = sum((share * fit.baseline for share, fit in self.fits), np.zeros(1))
        spline = interpolate_gaps(np.where(self.problem.is_edge, np.nan, spline))
        return np.asarray(self.problem.known_baseline + spline + self.shift)

    @cached_property
    def _with_lines(self) -> Fits:
        """The same fits with the peaks' lines as further unknowns, which hide the baseline."""
        families = Counter(peak.family for peak in self.peaks if peak.family)
        family = families.most_common(1)[0][0] if families else self.fits[0][1].prior.family
        lines = first_lines([peak.outline for peak in self.peaks], family)
        for values, peak in zip(lines.values, self.peaks, strict=True):
            values[:] = values if peak.parameters is None else peak.parameters
        return [
            (share, replace(fit, lines=lines, prior=replace(fit.prior, family=family), held=None))
            for share, fit in self.fits
        ]

    def sd_at(self, t: Floats) -> Floats:
        """Return the posterior standard deviation at these places."""
        rows = np.rint(self.problem.rows_at(t)).astype(np.intp)
        mean = sum(share * fit.baseline[rows] for share, fit in self.fits)
        variances = (
            share * (fit.baseline_variance(rows) + (fit.baseline[rows] - mean) ** 2)
            for share, fit in self.fits
        )
        return np.sqrt(sum(variances, np.zeros(len(rows))))

    def weighted_sum(self, weights: Floats) -> tuple[float, float]:
        """Return a weighted sum of the baseline, in the units of the signal.

        The second value is what subtracting it adds to the variance of the same sum of the data.
        """
        noise = 1 / np.where(self.problem.precision > 0, self.fits[0][1].weights, np.inf)
        shares, sums, variances = np.transpose(
            [
                (p, weights @ fit.baseline, fit.variance_of_net_sum(weights, noise))
                for p, fit in self._with_lines
            ]
        )
        variance = float(shares @ (variances + (sums - shares @ sums) ** 2))
        total = float(weights @ self.curve) * self.problem.unit + self.problem.zero * weights.sum()
        return total, variance * self.problem.unit**2


def with_scale(problem: PeakProblem, signal: FittedSignal, scale: float) -> PeakProblem:
    """Allow the baseline only changes slower than `scale`, which is in units of x.

    With knots at least half that apart, the spline cannot follow a wave of a shorter period. Its
    penalty is kept low enough that it does follow one of a few times that period.
    """
    step = problem.step if signal.is_monotonic else float(np.mean(np.abs(np.diff(signal.x))))
    if not step:
        raise CaravanError("`--baseline-scale` needs an x that changes; add `--x-column none`.")
    steps = float(rounded(np.clip(scale / step, 1, 4 * problem.t[-1])))
    intervals = min(2 * problem.t[-1] / steps, len(problem.t) / _FEWEST_PER_INTERVAL)
    limits = SplineLimits(int(intervals), stiffness=(LOOSEST, 0.0))
    if intervals < 1:
        limits = SplineLimits(intervals=1, orders=(2,), stiffness=(STIFFEST, STIFFEST))
    return replace(problem, limits=limits, widest=min(steps, problem.t[-1]))


def under_peaks(found: Survey, peaks: list[Peak]) -> Baseline:
    """Return one continuous baseline, which is fitted to what the peaks leave of the data."""
    problem = found.problem
    if problem.line_shape == "none":
        removed = problem.estimate - found.floor
    else:
        removed = sum_of(found, peaks, with_misfit=True)
    # A wing that does not fit leaves a pedestal, which the baseline should bridge.
    doubt = np.zeros(len(problem.t))
    for peak in (each for each in peaks if not each.is_exact):
        wing = np.minimum(np.abs(peak.line), abs(peak.values[1]) / 20) * peak.lorentzian_part
        doubt[peak.rows] += NEARBY * peak.outline.feature.width * wing**2
    precision = problem.precision / (1 + problem.precision * doubt)
    flanks = np.zeros(len(problem.t))  # of peaks beyond the ends, which the spline could not follow
    for other in found.others if problem.widest is None else ():
        flanks[other.rows] += other.curve * (other.feature.kind == "end")
    data = replace(problem, observations=problem.observations - removed, precision=precision)
    data = data.above(flanks, problem.limits)
    widths = [peak.outline.feature.width for peak in peaks] or [len(problem.t) / _INTERVALS]
    baseline = Baseline(data, _spline_fits(data, float(np.median(widths))), tuple(peaks))
    if problem.line_shape != "none" or not peaks:
        if problem.widest is not None:
            return baseline
        # One stiffness cannot suit a whole signal, so the baseline takes up what it clearly misses.
        missed = problem.known_baseline + problem.estimate - removed - baseline.curve
        allowed = _MISSED * np.sqrt(problem.noise_sd**2 + doubt)
        shift = np.where(problem.precision > 0, missed - np.clip(missed, -allowed, allowed), np.nan)
        return replace(baseline, shift=interpolate_gaps(shift))
    shift = np.full(len(problem.t), np.nan)
    for peak in peaks:
        shift[peak.rows] = (problem.known_baseline + found.floor - baseline.curve)[peak.rows]
    return replace(baseline, shift=interpolate_gaps(shift))


def sum_of(found: Survey, peaks: list[Peak], with_misfit: bool) -> Floats:
    """Return the sum of the peaks, and of the features of the other sign."""
    total = np.zeros(len(found.problem.t))
    for peak in peaks:
        total[peak.rows] += peak.curve if with_misfit else peak.line
    for other in found.others:
        total[other.rows] += other.curve * (other.feature.kind != "end")
    return total


def with_anchors(
    problem: PeakProblem, signal: FittedSignal, spans: tuple[Span, ...], signs: tuple[int, ...]
) -> tuple[PeakProblem, Baseline]:
    """Fit the baseline to the ranges alone. Return what lies above it, and that baseline.

    The peaks are first measured without the ranges, so that their wings can be taken out of those.
    """
    is_anchor = np.any([_rows_of(problem, signal, span) for span in spans], axis=0)
    problem = replace(problem, may_hold_peaks=~is_anchor, widest=problem.t[-1])
    found, wings = survey(problem, signs), np.zeros(len(problem.t))
    peaks = measure_all(found, ignore_progress)
    for peak in peaks:
        # Wings that the data do not clearly show must not move the baseline.
        wings[peak.rows] += peak.line * (peak.is_exact and peak.sds[3] < abs(peak.values[3]) / 20)
    data = replace(
        problem, observations=problem.observations - wings, precision=problem.precision * is_anchor
    )
    return _fitted_first(problem, data)


def has_no_floor(problem: PeakProblem) -> bool:
    """Return whether features of both signs cover most of the signal, as the waves of an ECG do.

    Their lines could then stand in for any baseline, so a fit cannot find it.
    """
    widths = []
    for sign in 1, -1:
        least = least_clear(problem, np.arange(len(problem.t)))
        maxima = find_maxima(sign * problem.estimate, least, problem.noise_sd)
        widths.append(maxima.widths[maxima.widths < (problem.widest or np.inf)])
    return all(map(len, widths)) and sum(map(np.sum, widths)) > _CROWDED * len(problem.t)


def with_running_median(problem: PeakProblem) -> tuple[PeakProblem, Baseline]:
    """Fit the baseline to the running median over the scale. Return what lies above it too."""
    window = problem.widest or problem.t[-1]
    centres = np.linspace(
        0, problem.t[-1], int(min(8 * problem.t[-1] / window, len(problem.t))) + 1
    )
    starts = np.clip(centres - window / 2, 0, problem.t[-1] - window)
    probes = np.interp(
        starts[:, None] + np.linspace(0, window, _PROBES), problem.t, problem.estimate
    )
    median = np.interp(problem.t, centres, np.median(probes, axis=1))
    # The median of a window is about as uncertain as the mean of a few independent samples.
    samples = window / problem.t[-1] * len(problem.t)
    sd = np.hypot(
        problem.noise_sd, np.median(np.abs(problem.estimate - median)) * (samples / 8) ** 0.5
    )
    return _fitted_first(
        problem, replace(problem, observations=median, noise_sd=sd, precision=sd**-2)
    )


def _fitted_first(problem: PeakProblem, data: PeakProblem) -> tuple[PeakProblem, Baseline]:
    """Fit a baseline without lines to `data`, and subtract it from `problem`."""
    baseline = Baseline(data, _spline_fits(data, len(problem.t) / _INTERVALS))
    return problem.above(baseline.curve, _NO_SPLINE), baseline


def _spline_fits(data: PeakProblem, spacing: float) -> Fits:
    """Fit a spline alone. Its knots are `spacing` samples apart, unless the user set a scale."""
    spacing, family = max(spacing, 3 * _FEWEST_PER_INTERVAL), ALLOWED["auto"][0]
    intervals = data.limits.intervals or max(int(len(data.t) / spacing), 1)
    weights = data.precision / noise_power(data, SCALE_PER_WIDTH * spacing)[1]
    joint = first_fit(data, first_lines([], family), weights, intervals, family)
    return [
        (share, fit.descend(1)) for share, fit in plausible_fits([(0.0, with_best_penalty(joint))])
    ]


def _rows_of(problem: PeakProblem, signal: FittedSignal, span: Span) -> Mask:
    """Return the rows of one `--baseline-at` range, which may reach past an end of x."""
    asked = f"`--baseline-at {signal.spell(*span)}`"
    rows = within(signal.x, span)
    if not (rows & (problem.precision > 0)).any():
        raise CaravanError(
            f"{asked} holds no observation; choose a range within x, which runs from "
            f"{signal.spell(signal.x.min())} to {signal.spell(signal.x.max())}."
        )
    return rows
