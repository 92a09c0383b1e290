"""Derivatives with respect to x, from those of x and y along the rows.

Both x and y are signals of the row number t, so dy/dx = y′ / x′. This one rule serves for an x that
is rounded, noisy or unevenly spaced, and for a sweep that turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, interpolate_gaps, is_strictly_monotonic
from caravan_cli.base.errors import CaravanError
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.stages.measure.derivatives.along_rows import slopes_along_rows
from caravan_cli.stages.measure.derivatives.axis import (
    rounding_step,
    split_at_corners,
    straight_slope,
    unbroken_pieces,
)
from caravan_cli.stages.measure.derivatives.samples import Slopes
from caravan_cli.stages.measure.fitted_signal import FittedSignal

# Tuned: the standard deviations by which x′ must differ from 0 for the ratio to be given.
_MOVING = 4.0
_SLOPE_WINDOWS = 16  # Tuned: the parts of the signal over each of which the slopes are averaged.


@dataclass(frozen=True)
class Derivative:
    """A derivative in the order of x, with NaN where there is none."""

    values: Floats
    sd: Floats
    white_sd: Floats  # of white noise that would disturb a broad feature as much as the error does


def differentiate(signal: FittedSignal, x_signal: FittedSignal | None, order: int) -> Derivative:
    """Estimate the first or second derivative of a signal with respect to its x.

    Parameters
    ----------
    signal : FittedSignal
        The signal y.
    x_signal : FittedSignal or None
        x, denoised as a signal of its own on the same rows, or None if x is exact.
    order : {1, 2}
        The order of the derivative.

    Returns
    -------
    Derivative
        Arrays of shape (n,), in units of y over x, or over x squared.

    Notes
    -----
    With primes for derivatives along the rows, dy/dx = y′ / x′ and d²y/dx² = (y″ − x″ dy/dx) / x′².
    The variances follow by the delta method.
    """
    found = np.full((3, len(signal.t)), np.nan)
    for unbroken in unbroken_pieces(signal):
        may_have_corners = x_signal is None and straight_slope(signal, unbroken) is None
        for rows in split_at_corners(signal, unbroken) if may_have_corners else [unbroken]:
            y = slopes_along_rows(signal, rows)
            x = _slopes_of_x(signal, x_signal, rows, y)
            found[:, rows] = _ratio(y, x, _is_moving(signal, rows, x), order)
    found[:, np.isnan(signal.estimate)] = np.nan
    return Derivative(*found)


def as_fitted_signal(
    derivative: Derivative, signal: FittedSignal, x_signal: FittedSignal | None
) -> FittedSignal:
    """Return the derivative as a signal in which peaks can be measured."""
    x = signal.x if x_signal is None else interpolate_gaps(x_signal.estimate)
    way = 1.0 if x[-1] > x[0] else -1.0
    rising = np.maximum.accumulate(way * x)
    # Denoising can leave x with slight reversals where it hardly moves.
    slack = 0.0 if x_signal is None else float(np.median(x_signal.noise_sd))
    is_monotonic = bool(np.max(rising - way * x) <= slack) and rising[-1] > rising[0]
    is_known = ~np.isnan(derivative.values)
    if np.count_nonzero(is_known) < MIN_SAMPLES:
        raise CaravanError(
            "the derivative is blank in nearly all rows, so it has no peaks; check `--x-column`, "
            "or drop `--peaks-of derivative`."
        )
    return replace(
        signal,
        t=rising if is_monotonic else signal.t,
        x=way * rising if is_monotonic else x,
        observed=derivative.values,
        values=derivative.values,
        estimate=derivative.values,
        sd=derivative.sd,
        noise_sd=interpolate_gaps(derivative.white_sd),
        precision=is_known * 1.0,
        spectrum=np.ones(len(signal.spectrum)),
        spectrum_bounds=None,
        quantisation_step=0.0,
        is_monotonic=is_monotonic,
        is_logarithmic=False,
        as_wrapped=derivative.values,
        period=None,
    )


def _slopes_of_x(
    signal: FittedSignal, x_signal: FittedSignal | None, rows: Integers, y: Slopes
) -> Slopes:
    """Return the derivatives of x along the rows, smoothed as much as those of y were."""
    nothing = np.zeros(len(rows))
    if (step := straight_slope(signal, rows)) is not None:
        return Slopes(np.array([nothing + step, nothing]), np.array([nothing, nothing]))
    if x_signal is None:
        exact = replace(
            signal, values=signal.x, estimate=signal.x, noise_sd=0 * signal.x, quantisation_step=0.0
        )
        return slopes_along_rows(replace(exact, is_logarithmic=False, is_periodic=False), rows)
    quantisation_step = rounding_step(signal.x[rows], signal.places[rows])
    own = np.maximum(x_signal.noise_sd[rows], quantisation_step / 12**0.5)
    # Detail in x that is too small to show in y has been smoothed out of y′, if y had it. It must
    # be smoothed out of x′ too, so the noise of y counts as noise in x. It adds no uncertainty.
    width = len(rows) // _SLOPE_WINDOWS
    x_speed = moving_mean(np.abs(np.gradient(x_signal.estimate[rows])), width)
    y_power = y.mean[0] ** 2 + y.variance[0]
    y_speed = np.sqrt(moving_mean(y_power, width).clip(y_power.mean() / _SLOPE_WINDOWS) + 1e-300)
    noise_sd = np.zeros(len(signal.t))
    noise_sd[rows] = np.hypot(own, signal.noise_sd[rows] * x_speed / y_speed)
    share = (own / np.where(own > 0, noise_sd[rows], 1.0)) ** 2
    spectrum = np.median(share) * (x_signal.spectrum - signal.spectrum) + signal.spectrum
    noisier = replace(
        x_signal, noise_sd=noise_sd, spectrum=spectrum, quantisation_step=quantisation_step
    )
    slopes = slopes_along_rows(noisier, rows)
    return Slopes(slopes.mean, slopes.variance * share)


def _is_moving(signal: FittedSignal, rows: Integers, x: Slopes) -> Mask:
    """Return where x′ is known not to be 0, as it is where a sweep turns or pauses."""
    if is_strictly_monotonic(signal.x[rows]):
        return np.asarray(x.mean[0] * np.sign(signal.x[rows[-1]] - signal.x[rows[0]]) > 0)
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
