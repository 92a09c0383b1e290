"""A signal's rows as the series that is fitted: cleaned, in order, and one slot for each x."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.settings import MIN_SAMPLES, Settings
from caravan_cli.fit.clean.gaps import bridged
from caravan_cli.fit.clean.order import Order, find_order
from caravan_cli.fit.clean.spacing import find_spacing
from caravan_cli.fit.clean.spikes import find_spikes
from caravan_cli.fit.clean.wild import find_wild, undeclared_code


@dataclass(frozen=True)
class Cleaning:
    """What was found in the rows, in their own order."""

    spikes: Integers  # removed under `despike`, and else only the evident ones
    wild: Integers  # kept out of the fit, but not removed
    hum: Floats | None = None
    hum_found: dict[str, Any] | None = None
    order: Integers | None = None  # the rows by x, if they were sorted
    warnings: list[str] = field(default_factory=list)
    has_code: bool = False  # a value that seems to mean no reading, which explains its spikes

    @property
    def rows(self) -> Integers | slice:
        return slice(None) if self.order is None else self.order

    def with_spikes(self, rows: Integers, are_removed: bool) -> "Cleaning":
        spikes = np.union1d(self.spikes, rows) if len(rows) else self.spikes
        if are_removed:
            return replace(self, spikes=spikes, wild=spikes[:0])
        if not len(spikes) or self.has_code:
            return replace(self, spikes=spikes)
        note = (
            f"spikes were kept, the first in row {spikes[0] + 1:,}; "
            "add --despike if they are no part of the signal."
        )
        return replace(self, spikes=spikes, warnings=[*self.warnings, note])


@dataclass(frozen=True)
class Series:
    values: Floats  # NaN where a slot has no reading
    cleaning: Cleaning
    guesses: Floats | None = None  # what was likely under the spikes, and NaN elsewhere
    slots: Integers | None = None  # each row's; None if they are the same
    counts: Floats | None = None  # the readings in each slot, where rows were pooled
    breaks: Integers = field(default_factory=lambda: np.zeros(0, np.intp))
    random_x: Floats | None = None  # if the slots are spaced at random

    @property
    def pieces(self) -> list[slice]:
        """Between the long gaps in x."""
        return [slice(*ends) for ends in pairwise([0, *self.breaks.tolist(), len(self.values)])]

    def to_rows(self, values: Floats) -> Floats:
        return values if self.slots is None else values[self.slots]

    def rows(self, slots: Integers) -> Integers:
        """A row in or next to each of these slots."""
        if self.slots is None:
            return slots
        taken, rows = np.unique(self.slots, return_index=True)
        return np.asarray(rows[np.minimum(np.searchsorted(taken, slots), len(rows) - 1)])

    def deviation_of_rows(self, deviation: float | Floats) -> float | Floats:
        if not isinstance(deviation, np.ndarray):
            return deviation
        each = self.to_rows(deviation if self.counts is None else deviation * np.sqrt(self.counts))
        return (
            float(each[0]) if self.counts is not None and np.allclose(each / each[0], 1) else each
        )

    def deviation_of_slots(self, deviation: float | Floats) -> float | Floats:
        if self.slots is None or (self.counts is None and not np.ndim(deviation)):
            return deviation
        each = np.broadcast_to(deviation, len(self.slots))
        unit = each.mean() or 1.0
        precision = np.bincount(self.slots, (unit / each) ** 2, len(self.values))
        return bridged(unit / np.sqrt(np.where(precision > 0, precision, np.nan)))


def prepare(
    observed: Floats, x: Floats | None, errors: Floats | None, settings: Settings
) -> Series:
    order = find_order(x, observed)
    values, cleaning = without_dirt(observed, order, settings)
    rows, x = cleaning.rows, order.x
    back = slice(None) if order.rows is None else np.argsort(order.rows)
    is_spike, guesses = find_spikes(values, only_evident=not settings.despike)
    series = Series(values, cleaning.with_spikes(np.flatnonzero(is_spike[back]), settings.despike))
    if settings.despike and is_spike.any():
        values, guesses = np.where(is_spike, np.nan, values), np.where(is_spike, guesses, np.nan)
        series = replace(series, values=values, guesses=guesses)
    if x is not None and not (x[1:] > x[:-1]).all():
        x, slots = np.unique(x, return_inverse=True)
        series = _moved(series, slots, len(x), None if errors is None else errors[rows])
    series = _spaced(series, x, settings)
    if order.rows is None:
        return series
    slots = np.arange(len(values)) if series.slots is None else series.slots
    return replace(series, slots=slots[back])


def without_dirt(observed: Floats, order: Order, settings: Settings) -> tuple[Floats, Cleaning]:
    """The values in order, without hum, and with NaN for the wild ones."""
    is_wild = find_wild(observed)
    values = observed if is_wild is None else np.where(is_wild, np.nan, observed)
    wild = np.zeros(0, np.intp) if is_wild is None else np.flatnonzero(is_wild)
    code = undeclared_code(observed)
    notes = [note for note in (order.warning, code) if note]
    cleaning = Cleaning(wild, wild, order=order.rows, warnings=notes, has_code=bool(code))
    values = values[cleaning.rows]
    if settings.hum is None:
        return values, cleaning
    from caravan_cli.fit.clean.hum import find_hum

    wave, found = find_hum(values, order.x, settings.hum)
    if not found:
        notes = [*notes, f"no hum was found near {settings.hum:g}; check --hum and x."]
    in_rows = wave if order.rows is None else wave[np.argsort(order.rows)]
    return values - wave, replace(cleaning, hum=in_rows, hum_found=found, warnings=notes)


def _moved(series: Series, slots: Integers, size: int, errors: Floats | None = None) -> Series:
    """The series with each value moved to a slot, where those that meet are averaged."""

    def means(values: Floats, weights: float | Floats) -> Floats:
        seen, centre = ~np.isnan(values), np.nan_to_num(np.fmin.reduce(values))
        total = np.bincount(slots, seen * weights, size)
        sums = np.bincount(slots, np.nan_to_num(values - centre) * weights, size)
        return np.asarray(centre + sums / np.where(total > 0, total, np.nan))

    counts = None
    if size < len(slots) or series.counts is not None:
        readings = ~np.isnan(series.values) if series.counts is None else series.counts
        counts = np.maximum(np.bincount(slots, readings, size), 1.0)
    values = means(series.values, 1.0 if errors is None else (errors.mean() / errors) ** 2)
    guesses = None if series.guesses is None else means(series.guesses, 1.0)
    own = slots if series.slots is None else slots[series.slots]
    return replace(series, values=values, guesses=guesses, slots=own, counts=counts)


def _spaced(series: Series, x: Floats | None, settings: Settings) -> Series:
    if np.count_nonzero(~np.isnan(series.values)) < MIN_SAMPLES:
        return series
    spacing = find_spacing(x, series.values)
    breaks, notes = spacing.breaks, []
    if spacing.dropped is not None:
        slots = np.arange(len(series.values)) + np.cumsum(spacing.dropped)
        series, breaks = _moved(series, slots, slots[-1] + 1), slots[breaks]
    if spacing.is_random and not settings.auto:
        notes.append("x is not evenly spaced, which only --auto allows for; add it.")
    cleaning = replace(series.cleaning, warnings=series.cleaning.warnings + notes)
    random_x = x if spacing.is_random and settings.auto else None
    return replace(series, cleaning=cleaning, breaks=breaks, random_x=random_x)
