"""Slopes and curvatures of the estimate.

Differences magnify the small steps and wiggles that the estimate keeps, so its wavelet coefficients
below the noise are first shrunk once more.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, bridged
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.measure.trace import Trace
from caravan_cli.noise.model import Noise, Source
from caravan_cli.noise.psd import Psd
from caravan_cli.prepare.grid import LONG_GAP
from caravan_cli.transforms.convolve import local_mean, moving_mean
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform

_DEEPEST = 10
_HIDDEN = 0.5  # of a level's share that the next finer one may hold unseen


def differentiate(trace: Trace, order: int) -> tuple[Floats, Floats]:
    """The derivative per unit of x and its deviation, in the order of the input's rows."""
    t, starts, slots = np.unique(trace.t, return_index=True, return_inverse=True)
    estimate, x, derivative = trace.estimate[starts], trace.x[starts], np.full((2, len(t)), np.nan)
    evened = local_mean(np.square(trace.gains * trace.deviation), 8) ** 0.5
    deviation = np.where(trace.gains == 1, trace.deviation, evened)[starts] / np.sqrt(
        np.bincount(slots)
    )
    breaks = np.flatnonzero(np.diff(trace.places[starts]) > LONG_GAP) + 1
    for piece in np.split(np.arange(len(t)), breaks):
        if np.count_nonzero(~np.isnan(estimate[piece])) >= MIN_SAMPLES:
            derivative[:, piece] = _of_piece(
                t[piece], bridged(estimate[piece]), deviation[piece], trace, order
            )
    if not trace.runs_one_way:
        derivative = _along(x, derivative, order)
    elif x[-1] < x[0]:
        derivative[0] *= (-1) ** order
    derivative[:, np.isnan(estimate)] = np.nan
    in_rows = np.empty((2, len(slots)))
    in_rows[:, trace.rows] = derivative[:, slots]
    return in_rows[0], in_rows[1]


def _of_piece(t: Floats, estimate: Floats, deviation: Floats, trace: Trace, order: int) -> Floats:
    grid = _smooth_grid(t)
    even = np.interp(grid, t, estimate) if grid is not t else estimate
    n, steps = len(t), np.gradient(grid)
    # Taken out, a parabola keeps the mirrored ends from flattening the slope.
    trend = _end_parabola(even)
    depth = min(max(n.bit_length() - 3, 1), _DEEPEST)
    transform = Transform(n, find_wavelet("la8"), depth, False, "reflect")
    psd = Psd(trace.spectrum) if np.ptp(trace.spectrum) else None
    noise = Noise(Source.ERROR_BARS, np.maximum(np.interp(grid, t, deviation), 1e-150), psd)
    removed, variance, coarser = list[Floats](), np.zeros(n), np.ones(n)
    for level, values in reversed(list(enumerate(transform.forward(even - trend), 1))):
        size = np.asarray(noise.on_level(transform, level))
        kept = 1 - 1 / (1 + np.minimum(np.abs(values / size), 1e9) ** 2)
        removed.insert(0, values * (1 - kept))
        # What is kept carries its noise, and what is not may hide signal like that a level up.
        share = transform.sample_variance(kept, level) * 2**level
        share = np.minimum(share + (_HIDDEN * coarser) ** 2 * (1 - share), 1)
        variance += share * transform.sample_variance(size**2, level) * _gain(level, order)
        coarser = share
    smooth = np.subtract(even, transform.inverse(removed))
    slope = np.gradient(smooth, grid, edge_order=2)
    if order == 2:
        bends = 2 * np.diff(np.diff(smooth) / np.diff(grid)) / (grid[2:] - grid[:-2])
        slope = np.pad(bends, 1, "edge")
    ends = 1 + 3 * np.exp(-np.minimum(np.arange(n), np.arange(n)[::-1]) / 16)
    sd = np.sqrt(variance) / steps**order * ends
    return np.array([np.interp(t, grid, each) for each in (slope, sd)])


def _gain(level: int, order: int) -> float:
    """The mean squared response of the differences over the level's octave."""
    omega = np.pi * 0.5**level * np.linspace(1, 2, 9)
    return float(np.mean((np.sin(omega) if order == 1 else 4 * np.sin(omega / 2) ** 2) ** 2))


def _smooth_grid(t: Floats) -> Floats:
    """t itself if its steps change slowly, and else a grid that is like it and does."""
    steps = np.diff(t)
    if np.quantile(np.abs(np.log(steps[1:] / steps[:-1])), 0.9) < 1e-3:
        return t
    grid = np.append(0, np.cumsum(moving_mean(steps, 64)))
    return np.asarray(t[0] + grid * (t[-1] - t[0]) / grid[-1])


def _end_parabola(values: Floats) -> Floats:
    n, reach = len(values), min(8, len(values) - 1)
    first, last = (values[reach] - values[0]) / reach, (values[-1] - values[-1 - reach]) / reach
    count = np.arange(n)
    return np.asarray(first * count + (last - first) * count**2 / (2 * n - 2))


def _along(x: Floats, by_row: Floats, order: int) -> Floats:
    """For a sweep, whose steps are taken as even. Where it turns there is no derivative."""
    steps = np.gradient(x)
    is_moving = np.abs(steps) > 0.5 * np.median(np.abs(steps))
    scale = np.where(is_moving, steps, np.nan) ** order
    return np.array([by_row[0] / scale, by_row[1] / np.abs(scale)])
