"""The baseline: how `--baseline-at` and `--baseline-scale` steer it, and its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, bridged
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.measuring import Span
from caravan_cli.measure.peaks.misfit import noise_variance
from caravan_cli.measure.peaks.priors import Fits, plausible_fits, with_best_prior
from caravan_cli.measure.peaks.proposals import ADDED, Found, new_lines
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.search import first_joint
from caravan_cli.measure.peaks.spline import LOOSEST, STIFFEST, Spline, SplineLimits
from caravan_cli.measure.trace import Trace

_ANCHORED_INTERVALS = 100
_CROWDED = 0.4  # of the signal, which the widths of its clear features add up to; tuned
_PROBES = 501  # in each window of a running median
_FEWEST_PER_INTERVAL = 2  # samples
_NO_SPLINE = SplineLimits(intervals=1, orders=(0,), stiffness=(STIFFEST, STIFFEST))


@dataclass(frozen=True)
class Baseline:
    """A baseline in the units of the scene, with the fits that give its uncertainty."""

    scene: Scene
    fits: Fits
    lowering: Floats | float = 0.0  # under listed peaks that the spline had followed

    @cached_property
    def curve(self) -> Floats:
        """The posterior mean at each sample."""
        spline = sum((share * fit.baseline for share, fit in self.fits), np.zeros(1))
        spline = bridged(np.where(self.scene.is_edge, np.nan, spline))
        return np.asarray(self.scene.known_baseline + spline - self.lowering)

    def sd_at(self, t: Floats) -> Floats:
        """Return the posterior standard deviation at these places."""
        rows = np.rint(self.scene.rows_at(t)).astype(np.intp)
        mean = sum(share * fit.baseline[rows] for share, fit in self.fits)
        variances = (
            share * (fit.baseline_variance(rows) + (fit.baseline[rows] - mean) ** 2)
            for share, fit in self.fits
        )
        return np.sqrt(sum(variances, np.zeros(len(rows))))

    def weighted_sum(self, weights: Floats) -> tuple[float, float]:
        """Return a weighted sum of the baseline, in the data's units.

        The second value is what subtracting it adds to the variance of the same sum of the data.
        """
        noise = noise_variance(self.scene, self.fits[0][1].lines)
        shares, sums, variances = np.transpose(
            [(p, weights @ fit.baseline, fit.doubt_of_sum(weights, noise)) for p, fit in self.fits]
        )
        variance = float(shares @ (variances + (sums - shares @ sums) ** 2))
        total = float(weights @ self.curve) * self.scene.unit + self.scene.zero * weights.sum()
        return total, variance * self.scene.unit**2


def with_scale(scene: Scene, trace: Trace, scale: float) -> Scene:
    """Allow the baseline only changes slower than `scale`, which is in units of x.

    With knots at least half that apart, the spline cannot follow a wave of a shorter period. Its
    penalty is kept low enough that it does follow one of a few times that period.
    """
    step = scene.step if trace.runs_one_way else float(np.mean(np.abs(np.diff(trace.x))))
    if not step:
        raise CaravanError("--baseline-scale needs an x that changes; add --x-column none.")
    intervals = min(2 * scene.t[-1] * step / scale, len(scene.t) / _FEWEST_PER_INTERVAL)
    limits = SplineLimits(int(intervals), stiffness=(LOOSEST, 0.0))
    if intervals < 1:
        limits = SplineLimits(intervals=1, orders=(2,), stiffness=(STIFFEST, STIFFEST))
    return replace(scene, limits=limits, widest=min(scale / step, scene.t[-1]))


def with_anchors(scene: Scene, trace: Trace, spans: tuple[Span, ...]) -> tuple[Scene, Baseline]:
    """Fit the baseline to the ranges alone. Return what lies above it, and that baseline."""
    is_anchor = np.any([_rows_of(scene, trace, span) for span in spans], axis=0)
    above, baseline = _fitted_first(scene, replace(scene, precision=scene.precision * is_anchor))
    return replace(above, may_hold_peaks=~is_anchor, widest=scene.t[-1]), baseline


def has_no_floor(scene: Scene, found: Found) -> bool:
    """Return whether features of both signs cover most of the signal, as the waves of an ECG do.

    Their lines could then stand in for any baseline, so a joint fit cannot find it.
    """
    prominences, widths = found.prominences[found.is_sure], found.own_widths[found.is_sure]
    return bool(
        (prominences > 0).any()
        and (prominences < 0).any()
        and widths.sum() > _CROWDED * scene.t[-1]
    )


def with_running_median(scene: Scene) -> tuple[Scene, Baseline]:
    """Fit the baseline to the running median over the scale. Return what lies above it too."""
    window = scene.widest or scene.t[-1]
    centres = np.linspace(0, scene.t[-1], int(min(8 * scene.t[-1] / window, len(scene.t))) + 1)
    starts = np.clip(centres - window / 2, 0, scene.t[-1] - window)
    probes = np.interp(starts[:, None] + np.linspace(0, window, _PROBES), scene.t, scene.estimate)
    median = np.interp(scene.t, centres, np.median(probes, axis=1))
    # The median of a window is about as uncertain as the mean of a few independent samples.
    samples = window / scene.t[-1] * len(scene.t)
    sd = np.hypot(
        scene.deviation, np.median(np.abs(scene.estimate - median)) * (samples / 8) ** 0.5
    )
    return _fitted_first(scene, replace(scene, readings=median, deviation=sd, precision=sd**-2))


def _fitted_first(scene: Scene, data: Scene) -> tuple[Scene, Baseline]:
    """Fit a baseline without lines to `data`, and subtract it from the scene."""
    intervals = scene.limits.intervals or min(_ANCHORED_INTERVALS, max(len(scene.t) // 6, 1))
    no_lines = new_lines(scene, np.zeros((0, 3)), ADDED)
    joint = first_joint(data, no_lines, Spline(scene.along, intervals, scene.limits))
    baseline = Baseline(data, plausible_fits(with_best_prior(joint.with_lines(no_lines))))
    return scene.above(baseline.curve, _NO_SPLINE), baseline


def _rows_of(scene: Scene, trace: Trace, span: Span) -> Mask:
    """Return the rows of one `--baseline-at` range, which may reach past an end of x."""
    asked = f"--baseline-at {span[0]:.10g}:{span[1]:.10g}"
    rows = (trace.x >= min(span)) & (trace.x <= max(span))
    if not (rows & (scene.precision > 0)).any():
        raise CaravanError(
            f"{asked} holds no observation; choose a range within x, which runs from "
            f"{trace.x.min():.10g} to {trace.x.max():.10g}."
        )
    return np.asarray(rows)
