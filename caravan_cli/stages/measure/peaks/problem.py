"""The `PeakProblem` record, which is the input of the peak fit.

It rescales a fitted signal, so that t counts typical steps of x and the values count typical
standard deviations of the noise. Both are rounded far below what matters. Whether a peak is found
can turn on a rounding error, so the same data in other units must give it the very same numbers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, interpolate_gaps, run_ends
from caravan_cli.options.measuring import LineShape, MeasurementRequest
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.peaks.spline import SplineLimits
from caravan_cli.stages.noise.psd import FREQUENCIES
from caravan_cli.stages.noise.scale import mad
from caravan_cli.stages.prepare.clipping import clipping_limits

# Tuned: if the mean step is this many times the median, the knots follow the rows and not x.
_UNEVEN = 4.0
_LEAST = 1e-4  # Chosen: the fraction of the range that stands in for the noise if none was found.
_ROUNDING = 2.5  # Tuned: the quantisation steps that a bump can reach through rounding alone.
# Tuned: the standard deviations that a bump in a derivative can reach by chance.
_SMOOTH_ERROR = 4.0
# Tuned: the noise standard deviations or quantisation steps by which values fall beside a clipped
# top.
_ABRUPT = 5.0
# Tuned: the highest ratio of the root mean square to the scaled MAD that passes for Gaussian noise.
# It was checked on synthetic smoothed noise and on short, crowded synthetic signals.
_EVEN = 1.4
_BITS = 14  # Chosen: the binary places to which a problem is rounded.


@dataclass(frozen=True)
class PeakProblem:
    """The data and the user's choices, to which lines and a baseline are fitted."""

    t: Floats
    along: Floats  # where the baseline's knots are even
    observations: Floats
    precision: Floats  # 0 where an observation is missing or clipped
    noise_sd: Floats
    estimate: Floats  # interpolated where the precision is 0
    is_clipped: Mask
    spectrum: Floats
    least_height: Floats  # below which a bump may be an artefact, however broad it is
    step: float  # the change in x for one unit of t
    unit: float  # the change in the data for one unit of the values
    zero: float  # the value of the data that is 0 here
    is_log_axis: bool  # whether t follows the logarithm of x
    is_derivative: bool
    is_logarithmic: bool  # whether the noise is in proportion to the signal
    line_shape: LineShape
    may_hold_peaks: Mask
    is_edge: Mask  # which samples lie on a step in the baseline
    known_baseline: Floats  # a part that was subtracted from `observations` and `estimate` already
    limits: SplineLimits = field(default_factory=SplineLimits)  # on the rest of the baseline
    # The greatest width of a line, if the user has steered the baseline.
    widest: float | None = None

    @classmethod
    def of(
        cls, signal: FittedSignal, signs: tuple[int, ...], request: MeasurementRequest
    ) -> "PeakProblem":
        """Rescale a signal. `signs` includes 1 if peaks are to be listed, and −1 if dips are."""
        is_log_axis = request.baseline_scale is None and _is_log_axis(signal)
        own = np.sign(signal.t) * np.log(np.abs(signal.t)) if is_log_axis else signal.t
        steps, spread = np.diff(own), np.nanmax(signal.values) - np.nanmin(signal.values)
        noise_sd = np.maximum(
            signal.noise_sd, 0.0 if signal.noise_sd.all() else _LEAST * spread or 1.0
        )
        step, unit = float(np.median(steps[steps > 0])), float(np.median(noise_sd))
        t, zero = rounded((own - own[0]) / step), float(np.nanmedian(signal.estimate))
        is_clipped = np.any([_clipped(signal, sign) for sign in signs], axis=0)
        is_observed = ~(np.isnan(signal.values) | np.isnan(signal.estimate) | is_clipped)
        estimate = interpolate_gaps(np.where(is_observed, signal.estimate - zero, np.nan)) / unit
        estimate, noise_sd = rounded(estimate), _significant(noise_sd / unit)
        least_height = np.full(len(t), _ROUNDING * signal.quantisation_step)
        if request.peaks_of == "derivative":  # whose errors are smooth, and so look like bumps
            least_height = _SMOOTH_ERROR * interpolate_gaps(signal.sd)
        return cls(
            t=t,
            along=t
            if t[-1] < _UNEVEN * len(t) or request.baseline_scale
            else rounded(signal.places),
            observations=np.where(is_observed, rounded((signal.values - zero) / unit), estimate),
            precision=is_observed / noise_sd**2,
            noise_sd=noise_sd,
            estimate=estimate,
            is_clipped=is_clipped,
            spectrum=_significant(signal.spectrum),
            least_height=rounded(least_height / unit),
            step=step,
            unit=unit,
            zero=zero,
            is_log_axis=is_log_axis,
            is_derivative=request.peaks_of == "derivative",
            is_logarithmic=signal.is_logarithmic and request.peaks_of != "derivative",
            line_shape=request.line_shape or "auto",
            may_hold_peaks=np.ones(len(t), bool),
            is_edge=np.zeros(len(t), bool),
            known_baseline=np.zeros(len(t)),
        )

    @cached_property
    def steps(self) -> Floats:
        """The length of t that each sample stands for."""
        return np.asarray(np.gradient(self.t))

    @cached_property
    def may_be_all_noise(self) -> bool:
        """Whether the second differences of the data have tails as light as Gaussian noise has."""
        bends = np.diff(self.observations, 2)
        return bool(np.sqrt(np.mean(bends**2)) < _EVEN * mad(bends))

    def above(self, curve: Floats, limits: SplineLimits) -> "PeakProblem":
        """Subtract a known part of the baseline, and set the limits on the rest."""
        return replace(
            self,
            observations=self.observations - curve,
            estimate=self.estimate - curve,
            known_baseline=self.known_baseline + curve,
            limits=limits,
        )

    def part(self, rows: slice) -> "PeakProblem":
        """Return the problem for these rows alone. Its t keeps its zero."""
        arrays: dict[str, Any] = {
            name: value[rows]
            for name in (each.name for each in fields(self))
            if isinstance(value := getattr(self, name), np.ndarray) and name != "spectrum"
        }
        breaks = _inner([row - rows.start for row in self.limits.breaks], len(self.t[rows]))
        share = np.ptp(self.t[rows]) / np.ptp(self.t)
        intervals = self.limits.intervals and max(round(share * self.limits.intervals), 1)
        limits = replace(self.limits, breaks=breaks, intervals=intervals)
        return replace(self, **arrays, limits=limits)

    def in_logarithms(self) -> "PeakProblem | None":
        """Return the problem for the logarithm of the data, or None unless the noise is even there.

        Its values count standard deviations of the noise.
        """
        level = self.zero / self.unit
        if not self.is_logarithmic or min(self.observations.min(), self.estimate.min()) <= -level:
            return None
        relative = np.median(self.noise_sd / (self.estimate + level))
        observations, estimate = (
            rounded(np.log1p(each / level) / relative)
            for each in (self.observations, self.estimate)
        )
        return replace(
            self,
            observations=observations,
            estimate=estimate,
            noise_sd=np.ones(len(self.t)),
            precision=np.sign(self.precision),
            is_logarithmic=False,
        )

    def binned(self, size: int) -> "PeakProblem":
        """Return the problem for the means of runs of `size` samples, which is quicker to fit."""
        if size < 2 or not self.precision.all():
            return self
        count = len(self.t) // size
        starts = np.arange(count) * len(self.t) // count
        sizes = np.diff(starts, append=len(self.t))

        def mean(values: Floats) -> Floats:
            return np.asarray(np.add.reduceat(values, starts) / sizes)

        t, estimate, precision = mean(self.t), mean(self.estimate), mean(self.precision)
        # Sheppard's correction undoes the broadening.
        spread = mean((self.t - t.repeat(sizes)) ** 2)
        if np.diff(t).all():
            slopes = np.diff(estimate) / np.diff(t)
            estimate[1:-1] -= spread[1:-1] * np.diff(slopes) / (t[2:] - t[:-2])
        noise = mean(self.precision * (self.observations - self.estimate)) / precision
        return replace(
            self.part(slice(0, count)),
            t=t,
            along=mean(self.along),
            observations=estimate + noise,
            precision=precision * sizes,
            noise_sd=(precision * sizes) ** -0.5,
            estimate=estimate,
            spectrum=np.interp(FREQUENCIES / size, FREQUENCIES, self.spectrum),
            known_baseline=mean(self.known_baseline),
            limits=replace(
                self.limits, breaks=_inner(np.searchsorted(starts, self.limits.breaks), count)
            ),
        )

    def rows_near(self, place: float, reach: float) -> slice:
        """Return the rows from the nearest to `place − reach` to the nearest to `place + reach`."""
        first, last = np.rint(self.rows_at(place + np.array([-reach, reach])))
        return slice(int(first), int(last) + 1)

    def time_at(self, rows: Floats) -> Floats:
        """Convert fractional sample numbers to t."""
        return np.interp(rows, np.arange(len(self.t)), self.t)

    def rows_at(self, t: Floats) -> Floats:
        """Convert t to fractional sample numbers."""
        return np.interp(t, self.t, np.arange(len(self.t)))


def _inner(breaks: Iterable[int], n: int) -> tuple[int, ...]:
    """Return the breaks that leave enough of `n` rows on each side for a spline."""
    kept = [0]
    for row in breaks:
        if kept[-1] + 4 <= row <= n - 4:
            kept.append(int(row))
    return tuple(kept[1:])


def rounded(values: Floats) -> Floats:
    """Round places, or values in units of the noise, to the precision of a `PeakProblem`."""
    return np.asarray(np.ldexp(np.rint(np.ldexp(values, _BITS)), -_BITS))


def _significant(sizes: Floats) -> Floats:
    """Round sizes to the same relative precision."""
    fractions, exponents = np.frexp(sizes)
    return np.asarray(np.ldexp(rounded(fractions), exponents))


def _is_log_axis(signal: FittedSignal) -> bool:
    """Return whether x spans a decade or more, in steps that grow in proportion to it."""
    distinct = np.abs(np.unique(signal.t))
    if not signal.is_monotonic or signal.t[0] * signal.t[-1] <= 0 or len(distinct) < 3:
        return False
    low, high = np.quantile(np.abs(np.diff(np.log(distinct))), [0.1, 0.9])
    return bool(distinct.max() >= 10 * distinct.min() and high < 2 * low)


def _clipped(signal: FittedSignal, sign: int) -> Mask:
    """Return the clipped samples.

    Many values share the limit, or a few do and fall off abruptly. A smooth top that is only
    rounded is flat too, but like a parabola it has fallen by just a few steps at twice its length.
    """
    y = sign * np.where(np.isnan(signal.values), np.nan, signal.observed)
    limit = float(np.nanmax(y))
    is_top = y == limit
    starts, stops = run_ends(is_top)
    beside = np.maximum(*np.pad(y, 2, constant_values=np.nan)[np.array([starts, stops + 3])])
    is_abrupt = limit - beside > _ABRUPT * np.maximum(
        signal.noise_sd[starts], signal.quantisation_step
    )
    longest, rounding = np.argmax(stops - starts), np.diff(np.unique(y[~np.isnan(y)]))
    reach = (stops - starts)[longest] // 2 + 1
    beyond = np.pad(y, reach, constant_values=np.nan)[
        [starts[longest], stops[longest] + 2 * reach - 1]
    ]
    if not np.any(limit - beyond > _ABRUPT * rounding.min(initial=np.inf)):
        return np.zeros(len(y), bool)
    is_cut = (is_abrupt & (stops - starts >= 3)).any() or limit in clipping_limits(y)
    return np.asarray(is_top & is_cut)
