"""Integrate a signal over a range of x, above zero or above the baseline.

The integral sums the observations and not the estimate, since shrinkage would bias it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.stages.measure.fitted_signal import FittedSignal

if TYPE_CHECKING:
    from caravan_cli.stages.measure.peaks.baseline import Baseline

# Tuned: a warning is given if the bounds on an integral's standard deviation differ by this factor.
_UNCERTAIN = 3.0


def integrate(
    signal: FittedSignal, start: float, end: float, credible: float, baseline: "Baseline | None"
) -> tuple[float, ...]:
    """Integrate the observations from `start` to `end` by the trapezoidal rule.

    Parameters
    ----------
    signal : FittedSignal
        The observations, their estimate and their noise, along x.
    start, end : float
        The limits, in units of x and in either order.
    credible : float
        The probability with which the interval holds.
    baseline : Baseline or None
        If it is given, the area under it is subtracted.

    Returns
    -------
    area, sd, lower, upper : float
        In units of y times x.

    Notes
    -----
    For the trapezoidal weights w, the variance is wᵀ C w, where C is the covariance of the noise.
    The uncertainty of the baseline is added, as is that of the estimate where it fills a gap.
    """
    asked = f"`--integrate {signal.spell(start, end)}`"
    weights = _trapezoids(signal.t, *np.sort(signal.locate(np.array([start, end]), asked)))
    under, baseline_variance = (0.0, 0.0) if baseline is None else baseline.weighted_sum(weights)
    if baseline is None and signal.period:  # count from the zero that most of the range shows
        under = float(
            weights.sum() * signal.whole_periods(weights @ signal.unwrapping / weights.sum())
        )
    rows = slice(*np.flatnonzero(weights if weights.any() else [1])[[0, -1]] + [0, 1])
    weights, gains, estimate = weights[rows], signal.gains[rows], signal.estimate[rows]
    values = estimate + gains * np.nan_to_num(signal.values[rows] - estimate)
    if np.isnan(values[weights > 0]).any():
        raise CaravanError(
            f"{asked} covers a long gap or an extreme outlier; split the range, or add `--despike`."
        )

    variance = _for_sums(signal, baseline is not None).variance_of_sum(
        weights * gains * signal.noise_sd[rows]
    )
    # Where the estimate replaces observations, its error is fully correlated within each gap.
    unobserved = np.nan_to_num(weights * signal.sd[rows]) * np.maximum(1 - gains, 0)
    variance += np.sum(np.bincount(np.cumsum(gains > 0.5), unobserved) ** 2)
    # Little is left where no peak stands.
    variance = max(variance + baseline_variance, variance / 4)
    area, sd = float(weights @ np.nan_to_num(values)) - under, float(np.sqrt(variance))
    reach = NormalDist().inv_cdf((1 + credible) / 2) * sd
    return area, sd, area - reach, area + reach


def _for_sums(signal: FittedSignal, is_net: bool) -> FittedSignal:
    """Return the signal with the PSD for its integrals. A baseline cancels the slowest noise."""
    if is_net or signal.spectrum_bounds is None:
        return signal
    return replace(signal, spectrum=signal.spectrum_bounds.extended)


def check_integrals(
    signal: FittedSignal, spans: Sequence[tuple[float, float]], is_net: bool
) -> Iterator[Notice]:
    """Yield one notice if the slow part of the noise is too uncertain for the sd of an integral."""
    if (bounds := signal.spectrum_bounds) is None:
        return
    shortfalls = []
    for span in spans:
        weights = np.trim_zeros(_trapezoids(signal.t, *np.sort(signal.locate(np.array(span), ""))))
        low, high, used = (
            replace(signal, spectrum=spectrum).variance_of_sum(np.append(weights, 0.0))
            for spectrum in (bounds.lower, bounds.upper, _for_sums(signal, is_net).spectrum)
        )
        if high > max(_UNCERTAIN**2 * low, used):
            shortfalls.append((high / used) ** 0.5)
    if shortfalls:
        yield Notice(
            Code.UNCERTAIN_INTEGRAL,
            "slow drift in the noise cannot be told from the signal here, so the uncertainty of "
            f"an integral could be {max(shortfalls):.1f} times the one given, or more; give a "
            "blank or a range without signal with `--noise-from`, or the width of the narrowest "
            "feature with `--resolution`.",
        )


def _trapezoids(t: Floats, low: float, high: float) -> Floats:
    """Return each sample's weight in the trapezoidal rule from `low` to `high`."""
    places, groups, counts = np.unique(t, return_inverse=True, return_counts=True)
    steps, weights = np.diff(places), np.zeros(len(places))
    first, last = (np.clip((edge - places[:-1]) / steps, 0, 1) for edge in (low, high))
    later = steps * (last**2 - first**2) / 2
    weights[1:] += later
    weights[:-1] += steps * (last - first) - later
    return np.asarray((weights / counts)[groups])
