"""The derivatives of one signal with respect to its place on the grid of rows.

Two estimators are combined, each where its estimated error is the smaller: a Gaussian process and
the differences of the wavelet estimate.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, interpolate_gaps
from caravan_cli.core.transforms.convolve import local_mean, moving_mean
from caravan_cli.stages.measure.derivatives.gaussian_process import process_slopes
from caravan_cli.stages.measure.derivatives.priors import BINS
from caravan_cli.stages.measure.derivatives.samples import (
    EvenSamples,
    Slopes,
    central_differences,
    truncation_variance,
)
from caravan_cli.stages.measure.derivatives.wavelets import wavelet_slopes
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.noise.psd import FREQUENCIES

_NEARBY = 16  # Tuned: the grid points over which the precision is averaged.
# Tuned: the bins of the Gaussian process in the shortest period that holds signal.
_BINS_PER_PERIOD = 4
# Tuned: the squared gap between the estimators that their variances explain, as a multiple of
# those.
_BY_CHANCE = 1.5
_LONGEST_WRAP = 4096  # Chosen: the most samples by which a periodic signal is continued.


def slopes_along_rows(signal: FittedSignal, rows: Integers) -> Slopes:
    """Return the first two derivatives of consecutive rows with respect to `signal.places`."""
    places = signal.places[rows] - np.rint(signal.places[rows[0]])
    curves = signal.values[rows], interpolate_gaps(signal.estimate[rows]), signal.noise_sd[rows]
    if signal.is_logarithmic:
        curves = np.log(curves[0]), np.log(curves[1]), curves[2] / curves[1]
    samples = _on_grid(places, *curves, signal)
    wraps = signal.is_periodic and len(rows) == len(signal.t)
    margin = min(len(samples.values), _LONGEST_WRAP) if wraps else 0
    slopes = _combined(_wrapped(samples, margin))
    grid = np.arange(slopes.mean.shape[1]) - margin
    mean, variance = (
        np.array([np.interp(places, grid, each) for each in pair])
        for pair in (slopes.mean, slopes.variance)
    )
    if signal.is_logarithmic:
        # With y = exp(g), y′ = y g′ and y″ = y (g″ + g′²).
        variance[1] += 4 * mean[0] ** 2 * variance[0]
        mean[1] += mean[0] ** 2
        y = np.exp(curves[1])
        mean, variance = y * mean, y**2 * variance + (np.nan_to_num(signal.sd[rows]) * mean) ** 2
    return Slopes(mean, variance)


def _combined(samples: EvenSamples) -> Slopes:
    """Weigh the two estimators by their errors, and add up the uncertainty."""
    if not samples.local_variance.any():
        differences = central_differences(samples.estimate)
        return Slopes(differences, truncation_variance(differences))
    # In units of the noise, squared variances stay within the range of a float.
    unit = float(np.median(samples.local_variance)) ** 0.5
    samples = EvenSamples(
        values=samples.values / unit,
        estimate=samples.estimate / unit,
        variance=samples.variance / unit**2,
        local_variance=samples.local_variance / unit**2,
        spectrum=samples.spectrum,
        rounding=samples.rounding,
    )
    wavelets = wavelet_slopes(samples)
    widest = -(-len(samples.values) // BINS)
    bin_size = max(min(wavelets.shortest_period // _BINS_PER_PERIOD, widest), 1)
    (smooth, roughness), sharp = process_slopes(samples, bin_size), wavelets.slopes

    def averaged(rows: Floats, bins: int) -> Floats:
        # Running sums are quicker over wide bins, but can lose small values beside large ones.
        mean = local_mean if bin_size <= BINS else moving_mean
        return np.array([mean(row, bins * bin_size) for row in rows])

    # What the process misses of a sharp feature shows as a gap that the variances do not explain.
    gap = averaged((smooth.mean - sharp.mean) ** 2, 2)
    missed = np.maximum(gap - _BY_CHANCE * (smooth.variance + sharp.variance), 0)
    weight = averaged((sharp.variance / np.hypot(sharp.variance, smooth.variance + missed)) ** 2, 1)
    variance = smooth.variance + weight * missed + roughness * wavelets.hidden_variance
    variance += (1 - weight) * (sharp.variance + truncation_variance(sharp.mean))
    return Slopes(unit * (weight * smooth.mean + (1 - weight) * sharp.mean), unit**2 * variance)


def _on_grid(
    places: Floats, values: Floats, estimate: Floats, sd: Floats, signal: FittedSignal
) -> EvenSamples:
    """Turn observations of uneven place and precision into pseudo-observations on a grid."""
    slots = np.rint(places).astype(np.intp)
    distinct, firsts = np.unique(places, return_index=True)
    curve = estimate[firsts]
    if not np.array_equal(distinct, np.arange(slots[-1] + 1)):
        from scipy.interpolate import CubicSpline

        # One point of each slot is enough, and points that nearly coincide would upset a spline.
        firsts = np.unique(
            np.searchsorted(places, np.arange(slots[-1] + 1)).clip(0, len(places) - 1)
        )
        curve = CubicSpline(places[firsts], estimate[firsts])(np.arange(slots[-1] + 1))
    sd = np.maximum(sd, signal.quantisation_step / 12**0.5)
    if not sd.all():
        return EvenSamples(curve, curve, 0 * curve, 0 * curve, signal.spectrum, 0 * signal.spectrum)

    unit = float(np.median(sd))
    weights = np.where(np.isnan(values), 0.0, (unit / sd) ** 2)
    precision = np.asarray(np.bincount(slots, weights), np.float64)
    nearby = local_mean(precision, _NEARBY)
    nearby = np.maximum(nearby, np.interp(np.arange(len(curve)), places, (unit / sd) ** 2) / BINS)
    return EvenSamples(
        values=curve + np.bincount(slots, weights * np.nan_to_num(values - estimate)) / nearby,
        estimate=curve,
        variance=unit**2 * precision / nearby**2,
        local_variance=unit**2 / nearby,
        spectrum=signal.spectrum,
        rounding=_rounding_spectrum(signal.quantisation_step / unit),
    )


def _rounding_spectrum(quantisation_step: float) -> Floats:
    """Return a bound on the PSD of rounding errors, given the step in noise standard deviations.

    Without noise to dither it, the error is a sawtooth whose frequency follows the slope, so any
    octave may hold all of its variance. Dither damps it exponentially (Widrow and Kollár 2008).
    """
    if not quantisation_step:
        return np.zeros(len(FREQUENCIES))
    damping = np.exp(-4 * np.pi**2 * max(quantisation_step**-2 - 1 / 12, 0.0))
    return np.asarray(damping * quantisation_step**2 / 12 / (2 * np.log(2) * FREQUENCIES))


def _wrapped(samples: EvenSamples, margin: int) -> EvenSamples:
    """Continue a periodic signal by `margin` samples at each end."""
    names = "values", "estimate", "variance", "local_variance"
    return replace(
        samples, **{name: np.pad(getattr(samples, name), margin, "wrap") for name in names}
    )
