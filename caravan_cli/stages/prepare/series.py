"""The `Series` record, which is the input of the noise and fit stages.

It holds observations in standard units, each with a weight and a place on an even grid.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, interpolate_gaps
from caravan_cli.stages.prepare.digitisation import Digitisation

# Tuned: the offsets of the six grid points from which a place between two of them is interpolated.
TAPS = np.arange(-2, 4)


@dataclass(frozen=True)
class Series:
    """Observations in the order of x, with their weights and their places on an even grid.

    An array is either by row, with one entry for each observation, or on the grid. The two differ
    if x has gaps, repeats or uneven steps.
    """

    observations: Floats  # NaN where a row has none, or it was removed
    weights: Floats | None = None  # by row, from error bars; None if all are 1
    places: Floats | None = None  # by row; None for 0, 1, 2 and so on
    digitisation: Digitisation = field(default_factory=Digitisation)

    @cached_property
    def slots(self) -> Integers | slice:
        """Each row's nearest grid point."""
        return slice(None) if self.places is None else np.rint(self.places).astype(np.intp)

    @cached_property
    def is_on_grid(self) -> bool:
        """Whether every observation lies exactly on a grid point."""
        return self.places is None or bool((self.places == self.slots).all())

    @cached_property
    def is_plain(self) -> bool:
        """Whether each grid point has exactly one observation, and all have the same weight."""
        return (
            self.weights is None and self.places is None and not np.isnan(self.observations).any()
        )

    @cached_property
    def row_precision(self) -> Floats:
        """The weight of each row, which is 0 if its observation is missing."""
        return np.where(
            np.isnan(self.observations), 0.0, 1.0 if self.weights is None else self.weights
        )

    @cached_property
    def precision(self) -> Floats:
        """The sum of the weights at each grid point, which is 0 in a gap."""
        return self._sums(self.row_precision)

    @cached_property
    def values(self) -> Floats:
        """The weighted mean of the observations at each grid point, or NaN."""
        if self.places is None:
            return self.observations
        lowest = np.fmin.reduce(self.observations)
        pulls = self.weighted_residual(np.full(len(self.precision), lowest))
        return np.asarray(lowest + pulls / np.where(self.precision > 0, self.precision, np.nan))

    def weighted_residual(self, curve: Floats) -> Floats:
        """Return the sum of weight × (observation − curve) at each grid point."""
        return self._sums(
            self.row_precision * np.nan_to_num(self.observations - self.at_rows(curve))
        )

    def at_rows(self, curve: Floats) -> Floats:
        """Evaluate a curve on the grid at the place of each row."""
        if self.is_on_grid:
            return curve[self.slots]
        columns, taps = self.interpolation()
        padded = np.pad(curve - curve[0], len(TAPS), "reflect", reflect_type="odd")
        return np.asarray(curve[0] + np.sum(taps * padded[columns + len(TAPS)], axis=0))

    def on_grid(self, by_row: Floats) -> float | Floats:
        """Interpolate a slowly changing quantity from the rows to the grid.

        A constant becomes a float.
        """
        if np.ptp(by_row) <= 1e-9 * by_row[0]:
            return float(by_row[0])
        if self.places is None:
            return by_row
        return np.asarray(np.interp(np.arange(len(self.precision)), self.places, by_row))

    def interpolation(self) -> tuple[Integers, Floats]:
        """Return the grid points and the weights of Lagrange interpolation, each as taps × rows.

        Near the ends, some of the points lie outside the grid.
        """
        places = (
            np.arange(len(self.observations), dtype=np.float64)
            if self.places is None
            else self.places
        )
        cells, u = np.divmod(places, 1)
        near = np.zeros(1, np.intp) if self.is_on_grid else TAPS
        taps = np.ones((len(near), len(u)))
        for own, tap in zip(near, taps, strict=True):
            for other in near[near != own]:
                tap *= (u - other) / (own - other)
        return cells.astype(np.intp) + near[:, None], taps

    def step(self, t: Floats) -> float:
        """Return the step of the grid in units of `t`, which holds x for each row."""
        strides = np.ones(len(t) - 1) if self.places is None else np.diff(self.places)
        is_usual = (strides > 0) & (strides <= np.median(strides[strides > 0]))
        return float(np.diff(t)[is_usual].sum() / strides[is_usual].sum())

    def rows_at(self, points: Integers) -> Integers:
        """Return a row at or next to each of these grid points."""
        if self.places is None:
            return points
        return np.minimum(np.searchsorted(self.places, points - 0.5), len(self.places) - 1)

    def without(self, rows: Mask) -> "Series":
        """Return the series with these rows marked as missing."""
        return (
            replace(self, observations=np.where(rows, np.nan, self.observations))
            if rows.any()
            else self
        )

    def subset(self, points: slice) -> "Series":
        """Return the part at these grid points, with places that count from the first."""
        if self.places is None:
            rows, places = points, None
        else:
            rows = slice(*np.searchsorted(self.places, [points.start - 0.5, points.stop - 0.5]))
            places = self.places[rows] - points.start
        weights = None if self.weights is None else self.weights[rows]
        return Series(self.observations[rows], weights, places, self.digitisation)

    def as_observed(self) -> Floats:
        """Return for each row the mean of the observations at its x, with gaps interpolated."""
        return interpolate_gaps(
            self.values[self.slots] if self.is_on_grid else self.observations
        ).copy()

    def _sums(self, by_row: Floats) -> Floats:
        if isinstance(self.slots, slice):
            return by_row
        return np.asarray(np.bincount(self.slots, by_row), np.float64)
