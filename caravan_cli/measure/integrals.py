"""Areas above zero. They sum the readings themselves, which shrinking has not biased."""

from statistics import NormalDist

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.measure.trace import Trace


def integrate(trace: Trace, start: float, end: float, credible: float) -> tuple[float, ...]:
    """The area, its deviation and its interval."""
    asked = f"--integrate {start:g}:{end:g}"
    if not trace.runs_one_way:
        raise CaravanError(
            f"{asked} needs an x that runs one way; add --x-column none to count rows."
        )
    way = 1 if trace.x[-1] > trace.x[0] else -1
    t, (low, high) = trace.t, sorted((way * start, way * end))
    steps = np.diff(np.unique(t))
    if low < t[0] - steps[0] * 1.001 or high > t[-1] + steps[-1] * 1.001:
        raise CaravanError(
            f"{asked} reaches beyond x, which runs from {trace.x[0]:.10g} to {trace.x[-1]:.10g}; "
            "narrow it."
        )
    weights = _trapezoids(t, low, high)
    rows = slice(*np.flatnonzero(weights if weights.any() else [1])[[0, -1]] + [0, 1])
    weights, gains, estimate = weights[rows], trace.gains[rows], trace.estimate[rows]
    values = estimate + gains * np.nan_to_num(trace.values[rows] - estimate)
    if np.isnan(values[weights > 0]).any():
        raise CaravanError(
            f"{asked} covers a long gap or a wild value; split it, or add --despike."
        )

    variance = trace.covariance((weights * gains * trace.deviation[rows])[None])[0, 0]
    # Where the estimate stands in for readings, it errs the same way throughout a gap.
    unread = np.nan_to_num(weights * trace.sd[rows]) * np.maximum(1 - gains, 0)
    variance += np.sum(np.bincount(np.cumsum(gains > 0.5), unread) ** 2)
    area, sd = float(weights @ np.nan_to_num(values)), float(np.sqrt(variance))
    reach = NormalDist().inv_cdf((1 + credible) / 2) * sd
    return area, sd, area - reach, area + reach


def _trapezoids(t: Floats, low: float, high: float) -> Floats:
    """Each sample's weight in the area under straight lines between them."""
    places, groups, counts = np.unique(t, return_inverse=True, return_counts=True)
    steps, weights = np.diff(places), np.zeros(len(places))
    first, last = (np.clip((edge - places[:-1]) / steps, 0, 1) for edge in (low, high))
    later = steps * (last**2 - first**2) / 2
    weights[1:] += later
    weights[:-1] += steps * (last - first) - later
    return np.asarray((weights / counts)[groups])
