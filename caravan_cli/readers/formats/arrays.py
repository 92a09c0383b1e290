"""Convert a NumPy array to a `Table`. All the binary formats share this module."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import Layout
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.table import Column, Table, check_width

Array = NDArray[Any]
NUMERIC = "fiubc"


def orient(shape: tuple[int, ...], layout: Layout | None) -> tuple[Layout, int]:
    """Return the layout of an array's signals, and the number of samples in each."""
    sides = [side for side in shape if side != 1]
    if len(sides) < 2 or layout == "wrapped":
        return layout if layout == "wrapped" else "columns", math.prod(shape)
    layout = layout or ("rows" if sides[0] < MIN_SAMPLES <= sides[-1] else "columns")
    return layout, sides[-1 if layout == "rows" else 0]


def table_of(array: Array, wanted: Layout | None, scales: dict[int, Floats] | None = None) -> Table:
    """Return the array's signals. `scales` holds the coordinates along any of its dimensions."""
    if array.dtype.names:
        fields = [name for name in array.dtype.names if _is_series(array.dtype[name])]
        if not fields:
            raise CaravanError("the array's records hold no numbers; save it as numbers.")
        return Table([column_of(n, array[name].ravel(), name) for n, name in enumerate(fields, 1)])
    if array.squeeze().ndim > 2 and wanted is None:
        raise CaravanError(
            f"the array has shape {array.shape}; add `--layout rows` if the signals run along its "
            "last axis, or `--layout columns` if along its first."
        )
    layout, samples = orient(array.shape, wanted)
    check_width(array.size // samples)
    signals = array.reshape(-1, samples) if layout == "rows" else array.reshape(samples, -1).T
    columns = [column_of(number, stored) for number, stored in enumerate(signals, 1)]
    if array.squeeze().ndim > 2 and layout != "wrapped":
        names = _pixel_names(array.shape, layout, scales or {})
        columns = named_by_position(columns, names)
    return Table(columns, shape=array.shape, layout=layout)


def position_name(coordinates: Iterable[float]) -> str:
    """Name a signal of a map by its coordinates, as numbers with a space between them."""
    return " ".join(f"{value:.10g}" for value in coordinates)


def named_by_position(columns: list[Column], names: list[str]) -> list[Column]:
    """Rename the signals of a map. `--column` still accepts the labels that they had."""
    return [
        replace(column, name=name, aliases=(column.label,))
        for column, name in zip(columns, names, strict=True)
    ]


def _pixel_names(shape: tuple[int, ...], layout: Layout, scales: dict[int, Floats]) -> list[str]:
    """Name each signal of a map. Along a dimension without a scale, its index stands in."""
    dimensions = [dimension for dimension, side in enumerate(shape) if side > 1]
    across = dimensions[:-1] if layout == "rows" else dimensions[1:]
    grids = [scales[d].tolist() if d in scales else list(range(shape[d])) for d in across]
    return [position_name(position) for position in product(*grids)]


def _is_series(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in NUMERIC + "M"


def column_of(number: int, stored: Array, name: str = "", unit: str = "") -> Column:
    """Return a column for a 1-D array of real numbers, complex numbers or timestamps."""
    if stored.dtype.kind in "MU":  # the only text that gets here is timestamps
        spelt = _timestamps(stored) if stored.dtype.kind == "M" else stored
        texts = ["" if text == "NaT" else text for text in spelt.tolist()]
        return Column(number, np.full(len(texts), np.nan), name, texts=texts, is_time=True)
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.real.astype(np.float64)
        imaginary = stored.imag.astype(np.float64) if stored.dtype.kind == "c" else None
    infinite = np.flatnonzero(np.isinf(values if imaginary is None else stored))
    fault = f"the value at index {infinite[0]} is infinite; make it NaN." if len(infinite) else None
    spell = partial(_spell, stored) if stored.dtype.kind in "iu" else None
    return Column(number, values, name, unit, fault=fault, spell=spell, imaginary=imaginary)


def along(axis: Column, columns: list[Column]) -> list[Column]:
    """Return the columns with `axis` declared as their x."""
    return [replace(column, axis=axis) for column in columns]


def seconds(samples: int, rate: float) -> Column:
    """Return a time axis for this many samples at this rate."""
    return Column(0, np.arange(samples) / rate, "time", "s")


def _timestamps(moments: Array) -> Array:
    """Format dates as text, to the second or as finely as any of them needs."""
    for unit in "s", "ms", "us":
        if np.array_equal(rounded := moments.astype(f"datetime64[{unit}]"), moments, True):
            return np.datetime_as_string(rounded)
    return np.datetime_as_string(moments)


def _spell(integers: Array, row: int) -> str:
    return str(integers[row])
