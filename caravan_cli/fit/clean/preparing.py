"""From an input's rows to the `Series`, with what it takes to go back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers, Mask, bridged
from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.settings import BLANK_SETTLES, MAX_SAMPLES, MIN_SAMPLES, RANGE, Settings
from caravan_cli.base.text import counted
from caravan_cli.diagnostics.values import misfits
from caravan_cli.fit.clean.grid import Grid, find_grid
from caravan_cli.fit.clean.scales import Scale, choose_scale
from caravan_cli.fit.clean.series import Series
from caravan_cli.fit.clean.wild import find_wild, undeclared_code, without_overloads
from caravan_cli.noise.model import Noise

_EXACT = 1e6  # times its neighbours' weight, at which a reading is as good as exact


@dataclass(frozen=True)
class Prepared:
    observed: Floats  # like `wild` and `spikes`, by the input's rows
    grid: Grid
    scale: Scale
    series: Series
    given: Noise | None  # what `sigma`, error bars or a blank say of a reading of weight 1
    wild: Integers  # kept out of the fit, but not removed
    spikes: Integers  # removed under `despike`, and else only the evident ones
    hum: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    explains_spikes: bool = False  # a warning has named their likely cause

    def with_spikes(self, is_spike: Mask, are_removed: bool) -> "Prepared":
        """`is_spike` is by row of the series."""
        spikes = np.union1d(self.spikes, np.flatnonzero(is_spike[self.grid.back]))
        if are_removed:
            return replace(
                self, series=self.series.without(is_spike), spikes=spikes, wild=spikes[:0]
            )
        if not len(spikes) or self.explains_spikes:
            return replace(self, spikes=spikes)
        note = (
            f"spikes were kept, the first in row {spikes[0] + 1:,}; "
            "add --despike if they are no part of the signal."
        )
        return replace(self, spikes=spikes, warnings=[*self.warnings, note])


def prepare(
    observed: Floats,
    errors: Floats | None,
    axis: Floats | Grid | None,
    settings: Settings,
    blank: Floats | None = None,
) -> Prepared:
    """`axis` is x, or the grid that was found for another signal on it."""
    observed, overloads = without_overloads(observed)
    check_signal(observed)
    scale, notes = choose_scale(observed, settings), [overloads]
    if settings.log and (count := int(np.count_nonzero(observed <= 0))):
        notes.append(f"--log took {counted(count, 'value')} of 0 or less as missing.")
        if np.count_nonzero(observed > 0) < MIN_SAMPLES:
            raise CaravanError(f"--log needs {MIN_SAMPLES} or more values above 0; drop it.")
    values = scale.forward(observed) if settings.log else observed
    is_wild, wild = find_wild(values), np.zeros(0, np.intp)
    if is_wild is not None:
        values, wild = np.where(is_wild, np.nan, values), np.flatnonzero(is_wild)
    grid = axis if isinstance(axis, Grid) else find_grid(axis, values)
    values = values[grid.rows] if settings.log else scale.forward(values[grid.rows])

    weights, given = None, Noise("white", float(settings.sigma)) if settings.sigma else None
    if errors is not None:
        errors = _checked(errors, observed, settings) / scale.slope(observed)
        given = Noise("given", float(np.median(errors)))
        weights = _weights(given.deviation / errors[grid.rows])
    series, hum = Series(values, weights, grid.places), None
    check_signal(series.values)
    if settings.hum is not None:
        from caravan_cli.fit.clean.hum import find_hum

        wave, hum, note = find_hum(series, grid, settings.hum)
        series, notes = replace(series, readings=values - wave), [*notes, note]
    if blank is not None:
        from caravan_cli.fit.clean.blank import use_blank

        if given or settings.noise or settings.log:
            raise UsageError(BLANK_SETTLES)
        series, given, remarks = use_blank(series, scale.forward(blank))
        notes += remarks
    causes = [
        note
        for note in (
            undeclared_code(observed),
            *misfits(observed[grid.rows], series.readings, errors is None, settings),
        )
        if note
    ]
    warnings = [note for note in (*notes, grid.warning, *causes) if note]
    return Prepared(observed, grid, scale, series, given, wild, wild, hum, warnings, bool(causes))


def check_signal(observed: Floats) -> None:
    count = np.count_nonzero(~np.isnan(observed))
    if count < MIN_SAMPLES:
        raise CaravanError(f"the signal has {count} values; denoising needs {MIN_SAMPLES} or more.")
    if len(observed) > MAX_SAMPLES:
        raise CaravanError(f"the signal has over {MAX_SAMPLES:,} samples; split it into parts.")
    largest = max(np.nanmax(observed), -np.nanmin(observed))
    if largest == np.inf:
        index = int(np.argmax(np.isinf(observed)))
        raise CaravanError(f"the value at index {index} is infinite; remove it, or make it NaN.")
    if largest > RANGE or 0 < largest < 1 / RANGE:
        raise CaravanError(
            f"the values reach {largest:.3g}; rescale them to between 1e-100 and 1e100."
        )


def _checked(errors: Floats, observed: Floats, settings: Settings) -> Floats:
    """Where a value is missing, its error bar may be too."""
    if settings.sigma is not None or settings.noise is not None:
        raise UsageError("error bars settle the noise; drop --sigma and --noise.")
    if errors.shape != observed.shape:
        raise CaravanError(
            f"there are {errors.size:,} error bars for {len(observed):,} samples; give one each."
        )
    usable = (errors > 1 / RANGE) & (errors < RANGE)
    if len(unusable := np.flatnonzero(~usable & ~np.isnan(observed))):
        raise CaravanError(
            f"the error bar of row {unusable[0] + 1:,} is {errors[unusable[0]]:g}; each must be "
            "above 0, so correct it or leave that row's value blank."
        )
    return bridged(np.where(usable, errors, np.nan))


def _weights(ratios: Floats) -> Floats | None:
    if not np.ptp(ratios):
        return None
    weights: Floats = np.clip(ratios, 1e-30, 1e30) ** 2
    if weights.max() < _EXACT * weights.min():
        return weights
    # Past this, a reading's residual would be lost in rounding.
    near = np.sort(sliding_window_view(np.pad(weights, 8, "reflect"), 17), axis=1)
    return np.asarray(np.minimum(weights, _EXACT * near[:, -4]))
