"""What every fit is made of: readings, each with a weight and a place on an even grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, bridged

TAPS = np.arange(-2, 4)  # the grid points from which a place between two of them is read


@dataclass(frozen=True)
class Series:
    """Its rows are in the order of x. Arrays that are not by row are on the grid."""

    readings: Floats  # NaN where a row has none, or it was removed
    weights: Floats | None = None  # by row, from error bars; None if all are 1
    places: Floats | None = None  # by row; None for 0, 1, 2 and so on

    @cached_property
    def slots(self) -> Integers | slice:
        """Each row's nearest grid point."""
        return slice(None) if self.places is None else np.rint(self.places).astype(np.intp)

    @cached_property
    def is_on_grid(self) -> bool:
        return self.places is None or bool((self.places == self.slots).all())

    @cached_property
    def is_plain(self) -> bool:
        """Whether each grid point has one reading, and all are equally good."""
        return self.weights is None and self.places is None and not np.isnan(self.readings).any()

    @cached_property
    def row_precision(self) -> Floats:
        return np.where(np.isnan(self.readings), 0.0, 1.0 if self.weights is None else self.weights)

    @cached_property
    def precision(self) -> Floats:
        """0 where there is no reading. Those of repeats add up."""
        return self._sums(self.row_precision)

    @cached_property
    def values(self) -> Floats:
        """The weighted mean of the readings at each grid point, or NaN."""
        if self.places is None:
            return self.readings
        lowest = np.fmin.reduce(self.readings)
        pulls = self.pull(np.full(len(self.precision), lowest))
        return np.asarray(lowest + pulls / np.where(self.precision > 0, self.precision, np.nan))

    def pull(self, curve: Floats) -> Floats:
        """At each grid point, the precision times how far its readings lie above a curve."""
        return self._sums(self.row_precision * np.nan_to_num(self.readings - self.at_rows(curve)))

    def at_rows(self, curve: Floats) -> Floats:
        if self.is_on_grid:
            return curve[self.slots]
        columns, taps = self.interpolation()
        padded = np.pad(curve - curve[0], len(TAPS), "reflect", reflect_type="odd")
        return np.asarray(curve[0] + np.sum(taps * padded[columns + len(TAPS)], axis=0))

    def on_grid(self, by_row: Floats) -> float | Floats:
        """Of a quantity that changes slowly, if at all."""
        if np.ptp(by_row) <= 1e-9 * by_row[0]:
            return float(by_row[0])
        if self.places is None:
            return by_row
        return np.asarray(np.interp(np.arange(len(self.precision)), self.places, by_row))

    def interpolation(self) -> tuple[Integers, Floats]:
        """Grid points × rows, and their weights in Lagrange's polynomial. Some lie outside."""
        places = (
            np.arange(len(self.readings), dtype=np.float64) if self.places is None else self.places
        )
        cells, u = np.divmod(places, 1)
        near = np.zeros(1, np.intp) if self.is_on_grid else TAPS
        taps = np.ones((len(near), len(u)))
        for own, tap in zip(near, taps, strict=True):
            for other in near[near != own]:
                tap *= (u - other) / (own - other)
        return cells.astype(np.intp) + near[:, None], taps

    def step(self, t: Floats) -> float:
        """The grid's, in units of this x by row."""
        strides = np.ones(len(t) - 1) if self.places is None else np.diff(self.places)
        is_usual = (strides > 0) & (strides <= np.median(strides[strides > 0]))
        return float(np.diff(t)[is_usual].sum() / strides[is_usual].sum())

    def rows_at(self, points: Integers) -> Integers:
        """A row at or next to each of these grid points."""
        if self.places is None:
            return points
        return np.minimum(np.searchsorted(self.places, points - 0.5), len(self.places) - 1)

    def without(self, rows: Mask) -> "Series":
        return replace(self, readings=np.where(rows, np.nan, self.readings)) if rows.any() else self

    def during(self, points: slice) -> "Series":
        """The readings at these grid points, with places that count from the first."""
        if self.places is None:
            rows, places = points, None
        else:
            rows = slice(*np.searchsorted(self.places, [points.start - 0.5, points.stop - 0.5]))
            places = self.places[rows] - points.start
        return Series(
            self.readings[rows], None if self.weights is None else self.weights[rows], places
        )

    def as_read(self) -> Floats:
        """By row: the mean at its x, or a straight line where there is no reading."""
        return bridged(self.values[self.slots] if self.is_on_grid else self.readings).copy()

    def _sums(self, by_row: Floats) -> Floats:
        if isinstance(self.slots, slice):
            return by_row
        return np.asarray(np.bincount(self.slots, by_row), np.float64)
