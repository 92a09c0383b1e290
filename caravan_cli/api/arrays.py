"""Turn an array, a pandas object or an xarray into the recording that a file would give."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from caravan_cli.api.keywords import is_blank_array, real_array
from caravan_cli.api.times import Timeline, as_times, x_in_seconds
from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.request import Request
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.missing import without_codes
from caravan_cli.readers.recording import Recording, Signal

# Chosen: an array with fewer samples than this, and many more signals, may be transposed.
_FEW_SAMPLES = 64
# Tuned: the roughness below which a mean row looks like a signal, on generated sets.
_SMOOTH = 0.25
_ROUGH = 0.3  # Tuned: the roughness above which a mean column does not, on the same sets.


def table_of(array: Any, together: bool) -> Floats:
    """Return the values with samples down and signals across."""
    values = real_array(array, "the array" if together else "the signal")
    if together and (values.ndim != 2 or not values.size):
        raise CaravanError(
            f"the array has shape {values.shape}; pass samples down, signals across."
        )
    if together or (hasattr(array, "columns") and values.shape[1:] == (1,)):
        return values
    if values.ndim != 1:
        raise CaravanError(
            f"the signal has shape {values.shape}; pass one 1-D signal at a time, or use "
            "denoise_together."
        )
    return values[:, None]


def index_of(array: Any) -> Any:
    """Return the index of a Series or a DataFrame, or a DataArray's first coordinate, or None."""
    if hasattr(array, "iloc"):
        return array.index
    dimensions = getattr(array, "dims", None)
    return array.indexes.get(dimensions[0]) if dimensions else None


def recording_of(array: Any, table: Floats, given: Mapping[str, Any], together: bool) -> Recording:
    """Join the values with their x, their error bars and their blank."""
    if name := next(iter(given["reading"]), None):
        raise CaravanError(f"`{name}` says how to read a file; drop it, or pass a path.")
    table = without_codes(table, real_array(given["missing"], "missing").ravel().tolist())
    axis = _axis(x_of(array, given["x"]), given["rate"], len(table))
    own = getattr(array, "name", None)
    names = [f"column {number}" for number in range(1, table.shape[1] + 1)]
    labels = list(map(str, getattr(array, "columns", names if own is None or together else [own])))
    columns = zip(
        labels if len(set(labels)) == len(names) else names,
        table.T.copy(),
        bars_and_blanks(given, table, together),
        strict=True,
    )
    signals = [
        Signal(name, name, number, values, axis, sigma=bars, blank=blank)
        for number, (name, values, (bars, blank)) in enumerate(columns, 1)
    ]
    return Recording(signals, None, {"format": "array", "layout": "columns"}, [])


def bars_and_blanks(
    given: Mapping[str, Any], table: Floats, together: bool
) -> Iterator[tuple[Floats | None, Floats | None]]:
    """Yield each column's error bars and blank, where those were given as arrays."""
    bars = _error_bars(given["sigma"], table, together)
    yield from zip(bars, _blanks(given["noise_from"], table), strict=True)


def input_warnings(
    array: Any, table: Floats, given: Mapping[str, Any], request: Request
) -> Iterator[str]:
    """Yield a warning for each way in which the caller may have meant something else."""
    if given["x"] is None and given["rate"] is None and _index_matters(index_of(array), request):
        yield (
            "the index was ignored, so x counts the samples from 0; to use the index as x, "
            'pass x="index".'
        )
    if request.together and _looks_transposed(table):
        yield (
            f"the array looks transposed, since it was taken as {table.shape[1]:,} signals of "
            f"{len(table):,} samples but is smoother along its rows; if each row is a signal, "
            "pass array.T."
        )
    if request.together and np.shape(given["sigma"]) == table.shape[:1] == table.shape[1:]:
        yield (
            "the array is square, so sigma was taken as one value for each sample; for one for "
            "each signal, pass sigma[None, :], and to silence this, pass sigma[:, None]."
        )


def _index_matters(index: Any, request: Request) -> bool:
    """Return whether the results would differ if this index were x."""
    if index is None or len(index) < 2:
        return False
    try:
        if index.dtype.kind not in "iuf" and as_times(index, "the index") is None:
            return False
    except CaravanError:  # labels of several kinds, which could not be x
        return False
    x = x_in_seconds(index)
    steps, asked = np.diff(x), request.to_measure
    if not np.allclose(steps, steps[0], rtol=0.01, atol=0):
        return True
    is_counted = (
        asked or request.settings.hum or request.settings.resolution or request.read.x_range
    )
    return bool(is_counted or isinstance(request.noise_from, tuple)) and (x[0], steps[0]) != (0, 1)


def _looks_transposed(table: Floats) -> bool:
    """Return whether the mean row looks like a signal, and the mean column does not."""

    def roughness(profile: Floats) -> float:
        """Return a measure that is 1 for white noise, and near 0 for a smooth curve."""
        return float(np.mean(np.diff(profile) ** 2) / (2 * np.var(profile) or np.inf))

    samples, signals = table.shape
    if signals < 16 or samples < 2:
        return False
    finite = np.where(np.isfinite(table), table, 0.0)
    finite /= np.abs(finite).max() or 1.0
    down, across = roughness(finite.mean(axis=1)), roughness(finite.mean(axis=0))
    is_short = samples < _FEW_SAMPLES and signals > 4 * samples
    return 0 < across < min(_SMOOTH, down) and (down > _ROUGH or is_short)


def x_of(array: Any, x: Any) -> Any:
    """Return the values that the keyword `x` stands for, or None."""
    if not isinstance(x, str):
        return x
    if x != "index":
        raise CaravanError(f'x={x!r} is not valid; pass the values of x, or x="index".')
    if (index := index_of(array)) is None:
        raise CaravanError(
            'x="index" needs a Series, a DataFrame or a DataArray with a coordinate; pass the '
            "values of x instead."
        )
    return index


def _axis(x: Any, rate: float | None, samples: int) -> Axis:
    """Return the axis that the values of x, or else the rate, describe."""
    if x is None:
        return Axis.counting(samples, rate)
    if rate is not None:
        raise CaravanError("x and rate both give the axis; drop one.")
    if np.shape(x) != (samples,):
        raise CaravanError(
            f"x has shape {np.shape(x)}; give one for each of the {samples:,} samples."
        )
    unit = "" if Timeline.of_x(x) is None else " (s)"
    return Axis(str(getattr(x, "name", None) or "x") + unit, x_in_seconds(x))


def _error_bars(sigma: Any, table: Floats, together: bool) -> Sequence[Floats | None]:
    """Return each column's error bars. A single number is a setting instead."""
    if sigma is None or not (errors := real_array(sigma, "sigma")).ndim:
        return [None] * table.shape[1]
    per_sample = errors.shape == table.shape[:1]
    if not (together or per_sample):
        raise CaravanError(
            f"there are {errors.size:,} error bars for {len(table):,} samples; give one each."
        )
    try:
        return list(np.broadcast_to(errors[:, None] if per_sample else errors, table.shape).T)
    except ValueError:
        raise CaravanError(
            f"sigma has shape {errors.shape}; give one for each sample, signal or value."
        ) from None


def _blanks(noise_from: Any, table: Floats) -> Sequence[Floats | None]:
    """Return each column's blank, if that was given as an array."""
    if not is_blank_array(noise_from):
        return [None] * table.shape[1]
    given = real_array(noise_from, "noise_from")
    if given.ndim == 1 or (given.ndim == 2 and given.shape[1] in (1, table.shape[1])):
        return list(np.broadcast_to(given.T, (table.shape[1], len(given))).copy())
    raise CaravanError(
        f"noise_from has shape {given.shape}; give a pair of x, one blank, or one for each signal."
    )
