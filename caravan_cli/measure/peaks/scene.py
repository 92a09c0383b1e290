"""A trace in the units of the fit: t in usual steps, and values in usual noise deviations."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, bridged, run_ends
from caravan_cli.diagnostics.clipping import clipping_limits
from caravan_cli.measure.trace import Trace

_UNEVEN = 4.0  # the mean step over the usual one, from which the knots follow the rows and not x
_LEAST = 1e-4  # of the range, which stands in for the noise where none was found
_ABRUPT = 5.0  # noise deviations or rounding steps, by which readings fall beside a clipped top


@dataclass(frozen=True)
class Scene:
    t: Floats
    along: Floats  # where the baseline's knots are even
    readings: Floats
    precision: Floats  # 0 where a reading is missing or clipped
    deviation: Floats
    estimate: Floats  # straight across those
    is_clipped: Mask
    spectrum: Floats
    quantum: float
    step: float
    unit: float
    zero: float

    @classmethod
    def of(cls, trace: Trace, signs: tuple[int, ...]) -> "Scene":
        steps, spread = np.diff(trace.t), np.nanmax(trace.values) - np.nanmin(trace.values)
        deviation = np.maximum(
            trace.deviation, 0.0 if trace.deviation.all() else _LEAST * spread or 1.0
        )
        step, unit = float(np.median(steps[steps > 0])), float(np.median(deviation))
        t, zero = (trace.t - trace.t[0]) / step, float(np.nanmedian(trace.estimate))
        is_clipped = np.any([_clipped(trace, sign) for sign in signs], axis=0)
        is_read = ~(np.isnan(trace.values) | np.isnan(trace.estimate) | is_clipped)
        estimate = bridged(np.where(is_read, trace.estimate - zero, np.nan)) / unit
        deviation = deviation / unit
        return cls(
            t, t if t[-1] < _UNEVEN * len(t) else trace.places,
            np.where(is_read, (trace.values - zero) / unit, estimate), is_read / deviation**2,
            deviation, estimate, is_clipped, trace.spectrum, trace.quantum / unit, step, unit, zero,
        )  # fmt: skip

    def time_at(self, rows: Floats) -> Floats:
        return np.interp(rows, np.arange(len(self.t)), self.t)

    def rows_at(self, t: Floats) -> Floats:
        return np.interp(t, self.t, np.arange(len(self.t)))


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
