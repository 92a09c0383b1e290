"""Apply `--range`, which keeps only the rows whose x lies between two values."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, within
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.kinds import Span
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.recording import Recording, Signal


def rows_in_range(x: Floats, span: Span) -> Integers:
    """Return the rows whose x lies in the range, ends included."""
    rows = np.flatnonzero(within(x, span))
    if len(rows) < MIN_SAMPLES:
        low, high = np.fmin.reduce(x), np.fmax.reduce(x)
        raise CaravanError(
            f"`--range {span[0]:.10g}:{span[1]:.10g}` holds {len(rows)} of the {MIN_SAMPLES} rows "
            f"that denoising needs; widen it within x, which runs from {low:.10g} to {high:.10g}."
        )
    return rows


def within_range(recording: Recording, span: Span | None) -> Recording:
    """Cut each signal of a recording to the range. Each row keeps the x that it had."""
    if span is None:
        return recording
    axes = {id(signal.axis): signal.axis for signal in recording.signals}
    cuts = {key: _cut_axis(axis, span) for key, axis in axes.items()}
    signals = [_cut_signal(signal, *cuts[id(signal.axis)]) for signal in recording.signals]
    shape = recording.shape
    if shape is not None:
        is_last = recording.account["layout"] == "rows"
        shape = (*shape[:-1], -1) if is_last else (-1, *shape[1:])
    return replace(recording, signals=signals, shape=shape)


def _cut_axis(axis: Axis, span: Span) -> tuple[Axis, Integers]:
    rows = rows_in_range(axis.values if axis.given is None else axis.given, span)
    return replace(axis.take(rows), is_count=False, origin=axis.start), rows


def _cut_signal(signal: Signal, axis: Axis, rows: Integers) -> Signal:
    sigma, truth = (None if each is None else each[rows] for each in (signal.sigma, signal.truth))
    return replace(signal, values=signal.values[rows], axis=axis, sigma=sigma, truth=truth)
