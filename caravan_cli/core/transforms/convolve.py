"""Convolution and moving averages.

Short filters are applied directly, and long windows by the FFT or by running sums.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats
from caravan_cli.core.compiled import kernel

_BLOCK = 2048  # Chosen: the samples that stay in the fastest cache while all taps pass over them.
_DIRECT_TAPS = 128  # Chosen: longer windows are applied by the FFT.
_NO_ADVANCE: Any = np.intp(0)  # a plain 0 would compile a second signature


@kernel
def _add_filtered(out: Floats, x: Floats, taps: Floats, stride: int, advance: int) -> None:
    """Add the result of `circular_filter` to `out`."""
    n = len(x)
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        for lag in range(len(taps)):
            tap, at = taps[lag], start
            while at < stop:  # at most twice: up to the wrap, and after it
                origin = (at + advance - stride * lag) % n
                count = min(stop - at, n - origin)
                target, source = out[at : at + count], x[origin : origin + count]
                for i in range(count):
                    target[i] += tap * source[i]
                at += count


@kernel
def split(x: Floats, filters: Floats, spacing: int, whole: Floats, out: Floats) -> None:
    """Apply one stage of the pyramid algorithm, with each filter's output in a row of `out`.

    `whole` is workspace as long as `x` if the stage is decimated, and else empty.
    """
    for row in range(2):
        target = whole if len(whole) else out[row]
        target[:] = 0.0
        _add_filtered(target, x, filters[row], spacing, _NO_ADVANCE)
        for i in range(len(whole) // 2):
            out[row, i] = whole[2 * i + 1]


@kernel
def merge(
    detail: Floats, smooth: Floats, filters: Floats, spacing: int, spread: Floats, out: Floats
) -> None:
    """Add the adjoint of `split` to `out`. `spread` is like its workspace, but holds zeros."""
    for row in range(2):
        source = smooth if row else detail
        for i in range(len(spread) // 2):
            spread[2 * i + 1] = source[i]
        _add_filtered(out, spread if len(spread) else source, filters[row], -spacing, _NO_ADVANCE)


def circular_filter(x: Floats, taps: Floats, stride: int = 1, advance: int = 0) -> Floats:
    """Return out[t] = Σ taps[l] · x[(t + advance − stride·l) mod n]."""
    out = np.zeros(len(x))
    _add_filtered(out, np.require(x, np.float64, ["C", "W"]), np.array(taps), stride, advance)
    return out


def circular_smooth(x: Floats, window: Floats, advance: int) -> Floats:
    """Apply `circular_filter` with a window of any length.

    `x` and `window` must not be negative.
    """
    n = len(x)
    if len(window) > n:
        window = np.bincount(np.arange(len(window)) % n, window).astype(np.float64)
    taps = len(window)
    if taps <= _DIRECT_TAPS:
        return circular_filter(x, window, 1, advance)
    size = 1 << (min(6 * taps, n + taps) - 1).bit_length()
    hop = size - taps + 1
    extended = np.resize(np.roll(x, taps - 1 - advance), -(-n // hop) * hop + taps - 1)
    spectra = np.fft.rfft(sliding_window_view(extended, size)[::hop])
    spectra *= np.fft.rfft(window, size)
    return np.maximum(np.fft.irfft(spectra)[:, taps - 1 :].reshape(-1)[:n], 0.0)


def moving_mean(x: Floats, width: int) -> Floats:
    """Return the mean under a triangular window that reaches `width` samples each way.

    The signal is mirrored at its ends.
    """
    half = min(max(width // 2, 1), len(x))
    for _ in range(2):
        sums = np.cumsum(np.concatenate([[0.0], x[:half][::-1], x, x[-half:][::-1]]))
        x = (sums[2 * half + 1 :] - sums[: -2 * half - 1]) / (2 * half + 1)
    return x


def local_mean(x: Floats, reach: int) -> Floats:
    """Return a triangular moving average by direct convolution.

    Use this in place of `moving_mean` if the values differ so much that running sums would lose the
    small ones.
    """
    window = reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
    return np.convolve(np.pad(x, reach, "symmetric"), window / window.sum(), "valid")
