"""Areas above zero or the baseline. They sum the readings, which shrinking has not biased."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.measure.trace import Trace

if TYPE_CHECKING:
    from caravan_cli.measure.peaks.baseline import Baseline

_UNCERTAIN = 3.0  # the upper bound of an integral's standard deviation over the lower


def integrate(
    trace: Trace, start: float, end: float, credible: float, baseline: "Baseline | None"
) -> tuple[float, ...]:
    """The area, its deviation and its interval."""
    asked = f"--integrate {start:g}:{end:g}"
    weights = _trapezoids(trace.t, *np.sort(trace.locate(np.array([start, end]), asked)))
    under, doubt = (0.0, 0.0) if baseline is None else baseline.weighted_sum(weights)
    if baseline is None and trace.period:  # count from the zero that most of the range shows
        under = float(
            weights.sum() * trace.whole_periods(weights @ trace.unwrapping / weights.sum())
        )
    rows = slice(*np.flatnonzero(weights if weights.any() else [1])[[0, -1]] + [0, 1])
    weights, gains, estimate = weights[rows], trace.gains[rows], trace.estimate[rows]
    values = estimate + gains * np.nan_to_num(trace.values[rows] - estimate)
    if np.isnan(values[weights > 0]).any():
        raise CaravanError(
            f"{asked} covers a long gap or an extreme outlier; split the range, or add --despike."
        )

    variance = trace.variance_of_sum(weights * gains * trace.deviation[rows])
    # Where the estimate stands in for readings, it errs the same way throughout a gap.
    unread = np.nan_to_num(weights * trace.sd[rows]) * np.maximum(1 - gains, 0)
    variance += np.sum(np.bincount(np.cumsum(gains > 0.5), unread) ** 2)
    variance = max(variance + doubt, variance / 4)  # little is left where no peak stands
    area, sd = float(weights @ np.nan_to_num(values)) - under, float(np.sqrt(variance))
    reach = NormalDist().inv_cdf((1 + credible) / 2) * sd
    return area, sd, area - reach, area + reach


def check_integrals(trace: Trace, spans: Sequence[tuple[float, float]]) -> Iterator[Notice]:
    """Yield one notice if the slow part of the noise is too uncertain for the sd of an integral."""
    if trace.spectrum_bounds is None:
        return
    shortfalls = []
    for span in spans:
        weights = np.trim_zeros(_trapezoids(trace.t, *np.sort(trace.locate(np.array(span), ""))))
        low, high, used = (
            replace(trace, spectrum=spectrum).variance_of_sum(np.append(weights, 0.0))
            for spectrum in (*trace.spectrum_bounds, trace.spectrum)
        )
        if high > _UNCERTAIN**2 * low:
            shortfalls.append((high / used) ** 0.5)
    if shortfalls:
        yield Notice(
            Code.UNCERTAIN_INTEGRAL,
            "slow drift in the noise cannot be told from the signal here, so the uncertainty of "
            f"an integral could be {max(shortfalls):.1f} times the one given, or more; give a "
            "blank, or a range without signal, with --noise-from.",
        )


def _trapezoids(t: Floats, low: float, high: float) -> Floats:
    """Each sample's weight in the area under straight lines between them."""
    places, groups, counts = np.unique(t, return_inverse=True, return_counts=True)
    steps, weights = np.diff(places), np.zeros(len(places))
    first, last = (np.clip((edge - places[:-1]) / steps, 0, 1) for edge in (low, high))
    later = steps * (last**2 - first**2) / 2
    weights[1:] += later
    weights[:-1] += steps * (last - first) - later
    return np.asarray((weights / counts)[groups])
