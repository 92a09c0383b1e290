"""The fitted baseline with its uncertainty, and the options that steer it.

Those are `--baseline-at` and `--baseline-scale`. `table` applies them before the search for lines.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, interpolate_gaps, within
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.kinds import Span
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.peaks.misfit import noise_variance
from caravan_cli.stages.measure.peaks.priors import Fits, plausible_fits, with_best_prior
from caravan_cli.stages.measure.peaks.problem import PeakProblem, rounded
from caravan_cli.stages.measure.peaks.proposals import ADDED, Candidates, new_lines
from caravan_cli.stages.measure.peaks.search import first_joint
from caravan_cli.stages.measure.peaks.spline import LOOSEST, STIFFEST, Spline, SplineLimits

# Tuned: the most spline intervals of a baseline that is fitted to given ranges.
_ANCHORED_INTERVALS = 100
# Tuned: the signal is crowded if the widths of its clear features add up to this fraction of it.
_CROWDED = 0.4
_PROBES = 501  # Chosen: the points in each window of a running median.
_FEWEST_PER_INTERVAL = 2  # Chosen: the fewest samples between two knots.
_NO_SPLINE = SplineLimits(intervals=1, orders=(0,), stiffness=(STIFFEST, STIFFEST))


@dataclass(frozen=True)
class Baseline:
    """A baseline in the units of the `PeakProblem`, with the fits that give its uncertainty."""

    problem: PeakProblem
    fits: Fits
    lowering: Floats | float = 0.0  # under listed peaks that the spline had followed

    @cached_property
    def curve(self) -> Floats:
        """The posterior mean at each sample."""
        spline = sum((share * fit.baseline for share, fit in self.fits), np.zeros(1))
        spline = interpolate_gaps(np.where(self.problem.is_edge, np.nan, spline))
        return np.asarray(self.problem.known_baseline + spline - self.lowering)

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
        noise = noise_variance(self.problem, self.fits[0][1].lines)
        shares, sums, variances = np.transpose(
            [
                (p, weights @ fit.baseline, fit.variance_of_net_sum(weights, noise))
                for p, fit in self.fits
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


def with_anchors(
    problem: PeakProblem, signal: FittedSignal, spans: tuple[Span, ...]
) -> tuple[PeakProblem, Baseline]:
    """Fit the baseline to the ranges alone. Return what lies above it, and that baseline."""
    is_anchor = np.any([_rows_of(problem, signal, span) for span in spans], axis=0)
    above, baseline = _fitted_first(
        problem, replace(problem, precision=problem.precision * is_anchor)
    )
    return replace(above, may_hold_peaks=~is_anchor, widest=problem.t[-1]), baseline


def has_no_floor(problem: PeakProblem, candidates: Candidates) -> bool:
    """Return whether features of both signs cover most of the signal, as the waves of an ECG do.

    Their lines could then stand in for any baseline, so a joint fit cannot find it.
    """
    prominences = candidates.prominences[candidates.is_sure]
    widths = candidates.own_widths[candidates.is_sure]
    return bool(
        (prominences > 0).any()
        and (prominences < 0).any()
        and widths.sum() > _CROWDED * problem.t[-1]
    )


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
    intervals = problem.limits.intervals or min(_ANCHORED_INTERVALS, max(len(problem.t) // 6, 1))
    no_lines = new_lines(problem, np.zeros((0, 3)), ADDED)
    joint = first_joint(data, no_lines, Spline(problem.along, intervals, problem.limits))
    baseline = Baseline(data, plausible_fits(with_best_prior(joint.with_lines(no_lines))))
    return problem.above(baseline.curve, _NO_SPLINE), baseline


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
