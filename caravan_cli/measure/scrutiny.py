"""What a fitted peak must show in the readings themselves, as a flexible model can invent one."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.measure.shapes import Peak
from caravan_cli.measure.trace import Trace

BROADER = 3.0  # times, from which a peak is the baseline of another
_BROAD = 100  # samples within two widths on each side
_FALL = 0.3  # of its height, on each side


class Scrutiny:
    def __init__(self, trace: Trace, peaks: list[Peak], model: Floats) -> None:
        self._trace, self._model, self._slope = trace, model, trace.steady_slope()
        self._centres, self._widths = np.reshape([[p.centre, p.width] for p in peaks], (-1, 2)).T

    def passes(self, peak: Peak, place: float, height: float, width: float) -> bool:
        trace = self._trace
        start, stop = np.searchsorted(trace.t, place + 2 * width * np.array([-1, 1]))
        rows = slice(max(start - 1, 0), stop + 1)
        offsets = trace.t[rows] - place
        others = self._model[rows] - peak.at(trace.t[rows])
        is_under = (np.abs(self._centres - place) < 2 * width) & (BROADER * self._widths < width)
        u, readings = offsets / width, trace.values[rows] - (0 if is_under.any() else others)
        return any(
            _fall(u, trace.estimate[rows] - others - trend) > _FALL * height
            and (len(u) < _BROAD or _bulge(u, readings - trend) > _FALL * height)
            for trend in (0.0, self._slope * offsets)
        )


def _fall(u: Floats, curve: Floats) -> float:
    """A bent baseline can make a peak of a mere shoulder, as at the rim of a dip."""
    top = np.fmax.reduce(curve[np.abs(u) <= max(0.5, np.abs(u).min())])
    return float(top - max(np.fmin.reduce(curve[side], initial=np.inf) for side in (u < 0, u > 0)))


def _bulge(u: Floats, values: Floats) -> float:
    """Narrow dips, or errors in narrow peaks' wings, mimic a broad peak, but not to a median."""
    zones = [values[~np.isnan(values) & zone] for zone in (np.abs(u) < 0.3, u < -0.7, u > 0.7)]
    middle, *sides = (np.median(zone) if len(zone) else np.nan for zone in zones)
    return float(middle - np.max(sides))
