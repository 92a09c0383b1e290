"""Compute the inputs of the noise network from a batch of equally long signals.

Training and inference share this module, so any change to it requires new weights. Each signal is
centred, divided by a robust scale and given a positive skewness. The features therefore do not
depend on the units, the offset or the sign of the data.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers, Singles

# Chosen: the frequencies at which the network reports the PSD, in cycles per sample.
KNOTS = np.r_[np.geomspace(0.0012, 0.06, 12), np.linspace(0.079, 0.5, 24)]
# Derived: the limits of each knot's band.
BAND_EDGES = np.r_[0.0, (KNOTS[1:] + KNOTS[:-1]) / 2, 0.5]
HOP = 8  # Chosen: the samples in a frame.
POOL = 4  # Chosen: the frames in a coarse frame.
LONGEST = 4096  # Chosen: the length of the longest signal in training.

_ORDERS = (1, 2, 4)  # Chosen: the orders of the differences.
# Chosen: each spectrogram's width in samples, and its step in frames.
_WINDOWS = ((16, 1), (64, 1), (256, POOL))
# Chosen: the half-widths of the moving averages that are subtracted.
_DETAIL_SCALES = (1, 3, 8, 24)
# Chosen: those that summarise a spectrogram over time.
_SPECTROGRAM_QUANTILES = (0.1, 0.3, 0.5, 0.85)
# Chosen: those that summarise the sizes of the differences.
_MAGNITUDE_QUANTILES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 0.9, 0.99)
# Chosen: those that describe the distribution of the details.
_SHAPE_QUANTILES = (0.0, 0.01, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.99, 1.0)
# Chosen: added to a level between 0 and 1 before its logarithm is taken.
_LEVEL_OFFSETS = (0.002, 0.05)
_LARGEST = 1e12  # Derived: the limit of a scaled value, so that squares fit in single precision.
_TINY = 1e-7  # Chosen: added to a power before its logarithm is taken.
LOG_UNIT = 4.0  # Chosen: logarithms are divided by this, to bring them near the unit range.


class Gridded(NamedTuple):
    """One signal on an even grid. All arrays have one entry for each grid point."""

    values: Floats  # with straight lines across the gaps
    precision: Floats  # 0 in a gap
    differences: Floats  # one row for each order, with unit variance under white noise


class Features(NamedTuple):
    """The network's inputs. The first axis of each counts the signals."""

    frames: Any  # frames × channels
    spectrograms: Any  # frames × (windows · knots), as log powers over `reference`
    knots: Any  # knots × channels
    reference: Any  # knots × 1: a low quantile of the data's own log power
    summary: Any  # channels
    levels: Any  # frames × HOP × channels: log signal levels that the variance may follow


def encode_told(is_correlated: bool, resolution: float) -> Singles:
    """Return what the user has said, as a flag and then one number for each knot.

    `resolution` is the width of the narrowest feature in grid steps, or 0 if it is not known. A
    knot's number rises from 0 to 1 as its frequency becomes too high for such features.
    """
    return _single(np.append(is_correlated, np.tanh((KNOTS * resolution) ** 2 / 1.5)))


def on_grid(
    values: Floats, places: Floats | None = None, precision: Floats | None = None
) -> Gridded:
    """Put observations on the grid 0, 1, 2 and so on.

    `places` rise strictly from 0, and `precision` is the inverse of each observation's relative
    variance. Divided differences are blind to a polynomial at any spacing, so a steep signal does
    not look noisy beside a gap.
    """
    if places is None and precision is None:
        rows = [np.diff(values, order) / _difference_norm(order) for order in _ORDERS]
        return Gridded(values, np.ones(len(values)), np.array(_centred(rows)))
    places = np.arange(len(values), dtype=np.float64) if places is None else places
    precision = np.ones(len(values)) if precision is None else precision
    slots = np.rint(places).astype(np.intp)
    grid = np.arange(slots[-1] + 1)
    rows = [_divided_differences(values, places, precision, order) for order in _ORDERS]
    latest = np.maximum(np.searchsorted(slots, grid, "right") - 1, 0)
    return Gridded(
        np.interp(grid, places, values),
        np.asarray(np.bincount(slots, precision), np.float64),
        np.array(_centred(rows))[:, latest],
    )


@cache
def _difference_norm(order: int) -> float:
    return float(np.linalg.norm(np.diff(np.eye(order + 1), order)))


def _centred(rows: list[Floats]) -> list[Floats]:
    """Pad the differences of each order to the length of the signal."""
    return [
        np.concatenate([row[: order // 2], row, row[len(row) - (order + 1) // 2 :]])
        for order, row in zip(_ORDERS, rows, strict=True)
    ]


def _divided_differences(values: Floats, places: Floats, precision: Floats, order: int) -> Floats:
    count = len(values) - order
    t, y, p = (
        np.array([each[lag : lag + count] for lag in range(order + 1)])
        for each in (places, values, precision)
    )
    weights = 1 / np.prod(t[:, None] - t + np.eye(order + 1)[..., None], axis=1)
    return np.asarray(np.sum(weights * (y - y[0]), axis=0) / np.sqrt(np.sum(weights**2 / p, 0)))


def compute_features(signals: Sequence[Gridded]) -> tuple[Features, Floats]:
    """Return the features, and for each signal the log variance that they are relative to."""
    values, precision, differences = (np.array(each) for each in zip(*signals, strict=True))
    n = values.shape[1]
    rounding_errors = 16 * np.finfo(float).eps * np.abs(values).max(axis=1)
    differences[np.abs(differences) <= rounding_errors[:, None, None]] = 0
    scale = _robust_scale(differences[:, 1])
    values = values - values[:, :1]
    values -= values.mean(axis=1, keepdims=True)
    values /= scale
    sign = _orientation(values)
    values = np.clip(sign * values, -_LARGEST, _LARGEST)
    differences = _single(np.clip(differences * (sign / scale)[:, None], -_LARGEST, _LARGEST))

    steps = _single(np.diff(values))
    details = _single(np.stack([values - _box_mean(values, r) for r in _DETAIL_SCALES], axis=1))
    shapes, details = _shape_statistics(details)
    magnitudes = _single(np.log(np.abs(differences) + np.float32(_TINY**0.5)) / LOG_UNIT)
    level, levels = _levels(values)
    is_tie, is_gap = differences[:, :1] == 0, precision == 0
    log_precision = np.log(precision + is_gap)

    padding = _mirrored(n, 0, -n % (HOP * POOL))
    contrasts = 2 * (magnitudes - magnitudes.mean(axis=2, keepdims=True))
    signed = np.arcsinh(np.concatenate([differences[:, :2], details[:, 1:3]], axis=1))
    fine = np.concatenate([signed, contrasts, is_tie, level], axis=1)
    fine = _by_frame(fine[..., padding])
    levels = _by_frame(levels[..., padding])
    coarse = _by_frame(_single(np.stack([is_gap, log_precision], axis=1))[..., padding])
    spectrograms, statistics = _spectrograms(steps, fine.shape[1])
    frames = np.concatenate(
        [
            fine.reshape(*fine.shape[:2], -1),
            coarse.mean(axis=2),
            levels.mean(axis=2),
            np.broadcast_to(_frame_positions(n), (*fine.shape[:2], 3)),
            2 * (spectrograms - spectrograms.mean(axis=1, keepdims=True)),
        ],
        axis=2,
    )
    summary = np.column_stack(
        [
            shapes,
            _variance_statistics(contrasts, level),
            _quantiles(magnitudes, _MAGNITUDE_QUANTILES).reshape(len(values), -1),
            np.mean(np.tanh(differences[:, 0]) ** 3, axis=1) * LOG_UNIT,
            is_tie[:, 0].mean(axis=1),
            is_gap.mean(axis=1),
            log_precision.std(axis=1),
            np.log1p(np.ptp(values, axis=1)) / LOG_UNIT,
            np.full(len(values), np.log(n / 256)),
        ]
    )
    statistics = np.concatenate([statistics, _periodogram_statistics(steps)], axis=2)
    knots, reference = _contrasts(statistics)
    spectrograms = spectrograms - np.tile(reference[:, None, :, 0], len(_WINDOWS))
    levels = levels - levels.mean(axis=(1, 2), keepdims=True)
    features = Features(*map(_single, (frames, spectrograms, knots, reference, summary, levels)))
    return features, 2 * np.log(scale[:, 0])


def _single(values: Any) -> Singles:
    return np.asarray(values, np.float32)


def _robust_scale(second_differences: Floats) -> Floats:
    """Return the median size of the second differences that are not 0."""
    sizes = np.sort(np.abs(second_differences), axis=1)
    ties = np.count_nonzero(sizes == 0, axis=1)
    middle = np.minimum((ties + sizes.shape[1]) // 2, sizes.shape[1] - 1)
    return np.asarray(np.maximum(np.take_along_axis(sizes, middle[:, None], axis=1), 1e-140))


def _orientation(centred: Floats) -> Floats:
    """Return the sign that gives each signal a positive skewness."""
    return np.where(np.sum(centred * np.abs(centred), axis=1, keepdims=True) < 0, -1.0, 1.0)


@lru_cache(maxsize=32)
def _mirrored(n: int, before: int, after: int) -> Integers:
    return np.pad(np.arange(n), (before, after), "symmetric")


def _box_mean(values: Floats, reach: int) -> Floats:
    sums = np.cumsum(values[:, _mirrored(values.shape[1], reach + 1, reach)], axis=1)
    return (sums[:, 2 * reach + 1 :] - sums[:, : -2 * reach - 1]) / (2 * reach + 1)


def _by_frame(channels: Singles) -> Singles:
    """Turn signals × channels × samples into signals × frames × HOP × channels."""
    return channels.reshape(*channels.shape[:2], -1, HOP).transpose(0, 2, 3, 1)


def _quantiles(values: Singles, shares: tuple[float, ...]) -> Singles:
    ranks = np.rint(np.array(shares) * (values.shape[-1] - 1)).astype(np.intp)
    return np.sort(values, axis=-1)[..., ranks]


def _shape_statistics(details: Singles) -> tuple[Singles, Singles]:
    """Describe how far the details are from normal. Also return them in units of their spread."""
    quantiles = _quantiles(details, _SHAPE_QUANTILES)
    spread = quantiles[..., [-3]] - quantiles[..., [2]] + np.float32(_TINY**0.5)
    described = np.concatenate([np.arcsinh(3 * quantiles / spread), np.log(spread) / 2], axis=2)
    return described.reshape(len(details), -1), _single(2 * details / spread)


def _variance_statistics(magnitudes: Singles, level: Singles) -> Singles:
    """Return how the log size of the differences changes with the level and along the signal."""
    n = level.shape[2]
    waves = _single(np.cos(np.pi / n * np.outer(np.arange(n) + 0.5, np.arange(1, 7))))
    logs = np.log(np.concatenate([level, 1 - level], axis=1) + np.float32(_LEVEL_OFFSETS[1]))
    logs -= logs.mean(axis=2, keepdims=True)
    logs /= np.sqrt(np.mean(logs**2, axis=2, keepdims=True) + _TINY)
    # In standard errors, so that the same value is the same evidence at any length.
    scores = np.concatenate([magnitudes @ logs.mT, np.abs(magnitudes @ waves)], axis=2) / n**0.5
    return _single(np.arcsinh(scores).reshape(len(scores), -1))


def _contrasts(statistics: Singles) -> tuple[Singles, Singles]:
    """Express each knot's log powers by their differences, which carry the information.

    Return those, and the reference that they are taken from.
    """
    per_window = len(_SPECTROGRAM_QUANTILES) + 1
    reference = statistics[..., 1 : 1 + per_window * len(_WINDOWS) : per_window].mean(2)[..., None]
    high = reference[:, len(KNOTS) // 3 :]
    contrasts = [
        statistics - reference,
        reference - high.mean(axis=1, keepdims=True),
        reference - high.min(axis=1, keepdims=True),
        np.diff(reference, axis=1, prepend=reference[:, :1]),
    ]
    compressed = np.arcsinh(LOG_UNIT * np.concatenate(contrasts, axis=2)) / 2
    return np.concatenate([compressed, reference / 2], axis=2), reference


def _levels(values: Floats) -> tuple[Singles, Singles]:
    """Return the smoothed signal between 0 and 1, and logarithms of it and of its complement."""
    smoothed = np.stack([_box_mean(values, reach) for reach in (1, 4)], axis=1)
    smoothed -= smoothed.min(axis=2, keepdims=True)
    level = _single(smoothed / (smoothed.max(axis=2, keepdims=True) + _TINY))
    both = np.concatenate([level, 1 - level[:, :1]], axis=1)
    logs = [np.log(both + np.float32(offset)) / LOG_UNIT for offset in _LEVEL_OFFSETS]
    return level[:, :1], np.concatenate(logs, axis=1)


@lru_cache(maxsize=32)
def _frame_positions(n: int) -> Singles:
    """Return each frame's nearness to the two ends, and the share of it that is padding."""
    starts = np.arange(0, n + -n % (HOP * POOL), HOP)
    along = np.minimum((starts + HOP / 2) / n, 1)
    padding = np.clip((starts + HOP - n) / HOP, 0, 1)
    return _single(np.column_stack([np.exp(-8 * along), np.exp(8 * (along - 1)), padding]))


def _taper(width: int) -> Singles:
    taper = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** (2 if width <= 16 else 3)
    return _single(taper / np.linalg.norm(taper))


@cache
def _fourier_matrix(width: int) -> Singles:
    """Return the tapered cosines and sines. At these widths, a product is quicker than an FFT."""
    waves = np.fft.rfft(np.diag(_taper(width)))[:, 1:]
    return _single(np.hstack([waves.real, waves.imag]))


def _undo_differencing(size: int) -> Floats:
    return np.asarray((2 * np.sin(np.pi * np.arange(1, size // 2 + 1) / size)) ** -2)


@cache
def _bins_to_knots(width: int) -> Singles:
    """Return the matrix that averages a spectrogram's bins over each knot's band."""
    centres = np.arange(1, width // 2 + 1)[:, None] / width
    overlap = np.minimum(centres + 0.5 / width, BAND_EDGES[1:])
    overlap = np.maximum(overlap - np.maximum(centres - 0.5 / width, BAND_EDGES[:-1]), 0)
    overlap[0] += overlap.sum(axis=0) == 0
    return _single(overlap / overlap.sum(axis=0) * _undo_differencing(width)[:, None])


def _log_power(power: Singles) -> Singles:
    return _single(np.log(power + np.float32(_TINY)) / LOG_UNIT)


def _spectrograms(steps: Singles, frames: int) -> tuple[Singles, Singles]:
    """Return the log powers of each frame, and their statistics over time at each knot.

    The spectra are those of the differenced signal, whose slow parts leak far less.
    """
    logs, statistics, n = [], [], steps.shape[1]
    for width, stride in _WINDOWS:
        margin = (width - HOP * stride) // 2
        padded = steps[:, _mirrored(n, margin, margin + frames * HOP - n)]
        windows = sliding_window_view(padded, width, axis=1)[:, :: HOP * stride]
        parts = np.square(windows.reshape(-1, width) @ _fourier_matrix(width))
        power = (parts[:, : width // 2] + parts[:, width // 2 :]) @ _bins_to_knots(width)
        power = power.reshape(len(steps), -1, len(KNOTS))
        logs.append(np.repeat(_log_power(power), stride, axis=1))
        inside = power[:, : n // (HOP * stride) + 1].transpose(0, 2, 1).copy()
        statistics += [_quantiles(inside, _SPECTROGRAM_QUANTILES), inside.mean(2, keepdims=True)]
    return np.concatenate(logs, axis=2), _log_power(np.concatenate(statistics, axis=2))


def _periodogram_statistics(steps: Singles) -> Singles:
    """Return the quartiles and the maximum of the whole signal's periodogram in each band."""
    size = max(1 << (steps.shape[1] - 1).bit_length(), 512)
    spectra = np.fft.rfft(steps * _taper(steps.shape[1]), size)[:, 1:]
    power = (spectra.real**2 + spectra.imag**2) * _single(_undo_differencing(size))
    members, ranks = _band_members(size)
    padded = np.concatenate([power, np.full((len(power), 1), np.inf, np.float32)], axis=1)
    return _log_power(np.take_along_axis(np.sort(padded[:, members]), ranks[None], axis=2))


@cache
def _band_members(size: int) -> tuple[Integers, Integers]:
    """Return each band's bins, padded with −1, and the ranks of their quartiles and maximum."""
    edges = np.rint(BAND_EDGES * size).astype(np.intp)
    counts = np.maximum(np.diff(edges), 1)[:, None]
    offsets = np.arange(counts.max())
    members = np.where(offsets < counts, edges[:-1, None] + offsets, -1)
    return members, np.rint((counts - 1) * np.linspace(0, 1, 5)[1:]).astype(np.intp)
