"""A trace in the units of the fit: t in usual steps, and values in usual noise deviations."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, bridged, run_ends
from caravan_cli.base.measuring import LineShape, MeasurementRequest
from caravan_cli.diagnostics.clipping import clipping_limits
from caravan_cli.measure.peaks.spline import SplineLimits
from caravan_cli.measure.trace import Trace

_UNEVEN = 4.0  # the mean step over the usual one, from which the knots follow the rows and not x
_LEAST = 1e-4  # of the range, which stands in for the noise where none was found
_ROUNDING = 2.5  # steps, which rounding alone can make a bump
_SMOOTH_ERROR = 4.0  # standard deviations of a derivative
_ABRUPT = 5.0  # noise deviations or rounding steps, by which readings fall beside a clipped top


@dataclass(frozen=True)
class Scene:
    """The data and the user's choices, to which lines and a baseline are fitted."""

    t: Floats
    along: Floats  # where the baseline's knots are even
    readings: Floats
    precision: Floats  # 0 where a reading is missing or clipped
    deviation: Floats
    estimate: Floats  # straight across those
    is_clipped: Mask
    spectrum: Floats
    least_height: Floats  # below which a bump may be an artefact, however broad it is
    step: float
    unit: float
    zero: float
    is_log_axis: bool  # whether t follows the logarithm of x
    is_derivative: bool
    line_shape: LineShape
    may_hold_peaks: Mask
    is_edge: Mask  # of a step in the baseline
    known_baseline: Floats  # a part that was subtracted from `readings` and `estimate` already
    limits: SplineLimits = field(default_factory=SplineLimits)  # on the rest of the baseline
    widest: float | None = None  # that a line may be, if the user has steered the baseline

    @classmethod
    def of(cls, trace: Trace, signs: tuple[int, ...], request: MeasurementRequest) -> "Scene":
        """Scale a trace. `signs` has 1 if peaks are to be listed, and −1 if dips are."""
        is_log_axis = request.baseline_scale is None and _is_log_axis(trace)
        own = np.sign(trace.t) * np.log(np.abs(trace.t)) if is_log_axis else trace.t
        steps, spread = np.diff(own), np.nanmax(trace.values) - np.nanmin(trace.values)
        deviation = np.maximum(
            trace.deviation, 0.0 if trace.deviation.all() else _LEAST * spread or 1.0
        )
        step, unit = float(np.median(steps[steps > 0])), float(np.median(deviation))
        t, zero = (own - own[0]) / step, float(np.nanmedian(trace.estimate))
        is_clipped = np.any([_clipped(trace, sign) for sign in signs], axis=0)
        is_read = ~(np.isnan(trace.values) | np.isnan(trace.estimate) | is_clipped)
        estimate = bridged(np.where(is_read, trace.estimate - zero, np.nan)) / unit
        deviation = deviation / unit
        least_height = np.full(len(t), _ROUNDING * trace.quantum)
        if request.peaks_of == "derivative":  # whose errors are smooth, and so look like bumps
            least_height = _SMOOTH_ERROR * bridged(trace.sd)
        return cls(
            t=t,
            along=t if t[-1] < _UNEVEN * len(t) or request.baseline_scale else trace.places,
            readings=np.where(is_read, (trace.values - zero) / unit, estimate),
            precision=is_read / deviation**2,
            deviation=deviation,
            estimate=estimate,
            is_clipped=is_clipped,
            spectrum=trace.spectrum,
            least_height=least_height / unit,
            step=step,
            unit=unit,
            zero=zero,
            is_log_axis=is_log_axis,
            is_derivative=request.peaks_of == "derivative",
            line_shape=request.line_shape or "auto",
            may_hold_peaks=np.ones(len(t), bool),
            is_edge=np.zeros(len(t), bool),
            known_baseline=np.zeros(len(t)),
        )

    @cached_property
    def steps(self) -> Floats:
        """The length of t that each sample stands for."""
        return np.asarray(np.gradient(self.t))

    def above(self, curve: Floats, limits: SplineLimits) -> "Scene":
        """Subtract a known part of the baseline, and set the limits on the rest."""
        return replace(
            self,
            readings=self.readings - curve,
            estimate=self.estimate - curve,
            known_baseline=self.known_baseline + curve,
            limits=limits,
        )

    def time_at(self, rows: Floats) -> Floats:
        return np.interp(rows, np.arange(len(self.t)), self.t)

    def rows_at(self, t: Floats) -> Floats:
        return np.interp(t, self.t, np.arange(len(self.t)))


def _is_log_axis(trace: Trace) -> bool:
    """Return whether x spans a decade or more, in steps that grow in proportion to it."""
    distinct = np.abs(np.unique(trace.t))
    if not trace.runs_one_way or trace.t[0] * trace.t[-1] <= 0 or len(distinct) < 3:
        return False
    low, high = np.quantile(np.abs(np.diff(np.log(distinct))), [0.1, 0.9])
    return bool(distinct.max() >= 10 * distinct.min() and high < 2 * low)


def _clipped(trace: Trace, sign: int) -> Mask:
    """Readings pile up at the limit, or a few share it and their neighbours are far from it."""
    y = sign * np.where(np.isnan(trace.values), np.nan, trace.observed)
    limit = float(np.nanmax(y))
    is_top = y == limit
    starts, stops = run_ends(is_top)
    beside = np.maximum(*np.pad(y, 2, constant_values=np.nan)[np.array([starts, stops + 3])])
    is_abrupt = limit - beside > _ABRUPT * np.maximum(trace.deviation[starts], trace.quantum)
    is_cut = (is_abrupt & (stops - starts >= 3)).any() or limit in clipping_limits(y)
    return np.asarray(is_top & is_cut)
