"""Derivatives with respect to x, from those of x and y along the rows.

Both x and y are signals of the row number t, so dy/dx = y′ / x′. This one rule serves for an x that
is rounded, noisy or unevenly spaced, and for a sweep that turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, bridged, runs_one_way
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.measure.derivatives.along_rows import slopes_along_rows
from caravan_cli.measure.derivatives.axis import (
    rounding_step,
    split_at_corners,
    straight_slope,
    unbroken_pieces,
)
from caravan_cli.measure.derivatives.samples import Slopes
from caravan_cli.measure.trace import Trace
from caravan_cli.transforms.convolve import moving_mean

_MOVING = 4.0  # standard deviations by which x′ must differ from 0 for the ratio to mean anything
_SLOPE_WINDOWS = 16  # parts of the signal, over each of which the slopes are averaged


@dataclass(frozen=True)
class Derivative:
    """A derivative in the order of the trace's rows, with NaN where there is none."""

    values: Floats
    sd: Floats
    white_sd: Floats  # of white noise that would disturb a broad feature as much as the error does


def differentiate(trace: Trace, x_trace: Trace | None, order: int) -> Derivative:
    """Estimate the first or second derivative of a signal with respect to its x.

    Parameters
    ----------
    trace
        The signal y.
    x_trace
        x, denoised as a signal of its own on the same rows, or None if x is exact.
    order
        1 or 2.

    Notes
    -----
    With primes for derivatives along the rows, dy/dx = y′ / x′ and
    d²y/dx² = (y″ − x″ dy/dx) / x′². The variances follow by the delta method.
    """
    found = np.full((3, len(trace.t)), np.nan)
    for unbroken in unbroken_pieces(trace):
        may_have_corners = x_trace is None and straight_slope(trace, unbroken) is None
        for rows in split_at_corners(trace, unbroken) if may_have_corners else [unbroken]:
            y = slopes_along_rows(trace, rows)
            x = _slopes_of_x(trace, x_trace, rows, y)
            found[:, rows] = _ratio(y, x, _is_moving(trace, rows, x), order)
    found[:, np.isnan(trace.estimate)] = np.nan
    return Derivative(*found)


def as_trace(derivative: Derivative, trace: Trace, x_trace: Trace | None) -> Trace:
    """Return the derivative as a signal in which peaks can be measured."""
    x = trace.x if x_trace is None else bridged(x_trace.estimate)
    way = 1.0 if x[-1] > x[0] else -1.0
    rising = np.maximum.accumulate(way * x)
    # Denoising can leave x with slight reversals where it hardly moves.
    slack = 0.0 if x_trace is None else float(np.median(x_trace.deviation))
    is_monotonic = bool(np.max(rising - way * x) <= slack) and rising[-1] > rising[0]
    is_known = ~np.isnan(derivative.values)
    if np.count_nonzero(is_known) < MIN_SAMPLES:
        raise CaravanError(
            "the derivative is blank in nearly all rows, so it has no peaks; check --x-column, or "
            "drop --peaks-of derivative."
        )
    return replace(
        trace,
        t=rising if is_monotonic else trace.t,
        x=way * rising if is_monotonic else x,
        observed=derivative.values,
        values=derivative.values,
        estimate=derivative.values,
        sd=derivative.sd,
        deviation=bridged(derivative.white_sd),
        precision=is_known * 1.0,
        spectrum=np.ones(len(trace.spectrum)),
        spectrum_bounds=None,
        quantum=0.0,
        runs_one_way=is_monotonic,
        is_logarithmic=False,
        as_wrapped=derivative.values,
        period=None,
    )


def _slopes_of_x(trace: Trace, x_trace: Trace | None, rows: Integers, y: Slopes) -> Slopes:
    nothing = np.zeros(len(rows))
    if (step := straight_slope(trace, rows)) is not None:
        return Slopes(np.array([nothing + step, nothing]), np.array([nothing, nothing]))
    if x_trace is None:
        exact = replace(trace, values=trace.x, estimate=trace.x, deviation=0 * trace.x, quantum=0.0)
        return slopes_along_rows(replace(exact, is_logarithmic=False, is_periodic=False), rows)
    quantum = rounding_step(trace.x[rows], trace.places[rows])
    own = np.maximum(x_trace.deviation[rows], quantum / 12**0.5)
    # Detail in x that is too small to show in y has been smoothed out of y′, if y had it. It must
    # be smoothed out of x′ too, so the noise of y counts as noise in x. It adds no uncertainty.
    width = len(rows) // _SLOPE_WINDOWS
    x_speed = moving_mean(np.abs(np.gradient(x_trace.estimate[rows])), width)
    y_power = y.mean[0] ** 2 + y.variance[0]
    y_speed = np.sqrt(moving_mean(y_power, width).clip(y_power.mean() / _SLOPE_WINDOWS) + 1e-300)
    deviation = np.zeros(len(trace.t))
    deviation[rows] = np.hypot(own, trace.deviation[rows] * x_speed / y_speed)
    share = (own / np.where(own > 0, deviation[rows], 1.0)) ** 2
    spectrum = np.median(share) * (x_trace.spectrum - trace.spectrum) + trace.spectrum
    noisier = replace(x_trace, deviation=deviation, spectrum=spectrum, quantum=quantum)
    slopes = slopes_along_rows(noisier, rows)
    return Slopes(slopes.mean, slopes.variance * share)


def _is_moving(trace: Trace, rows: Integers, x: Slopes) -> Mask:
    """Return where x′ is known not to be 0, as it is where a sweep turns or pauses."""
    if runs_one_way(trace.x[rows]):
        return np.asarray(x.mean[0] * np.sign(trace.x[rows[-1]] - trace.x[rows[0]]) > 0)
    return np.asarray(np.abs(x.mean[0]) > _MOVING * np.sqrt(x.variance[0]))


def _ratio(y: Slopes, x: Slopes, is_moving: Mask, order: int) -> Floats:
    """Return the derivative, its standard deviation, and that of equivalent white noise."""
    speed = np.where(is_moving, x.mean[0], np.nan)
    slope = y.mean[0] / speed
    # These are the variances of y′ − x′ dy/dx and of y″ − x″ dy/dx.
    first, second = y.variance + slope**2 * x.variance
    # An error's correlation length is about π times its size over the size of its own slope.
    length = np.clip(np.pi * np.sqrt(first / np.where(second > 0, second, np.inf)), 1, len(slope))
    value, sd = slope, np.sqrt(first) / np.abs(speed)
    if order == 2:
        value = (y.mean[1] - slope * x.mean[1]) / speed / speed
        sd = np.hypot(np.sqrt(second), x.mean[1] * sd) / speed / speed
        sd = np.hypot(sd, 2 * value * np.sqrt(x.variance[0]) / speed)
    return np.array([value, sd, sd * np.sqrt(length)])
