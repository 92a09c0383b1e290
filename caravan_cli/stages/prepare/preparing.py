"""The entry point of the `prepare` stage.

It builds the `Series` that the noise and fit stages work on, in standard units, and records what is
needed to convert their results back to the input's rows and units.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers, Mask, interpolate_gaps
from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import counted
from caravan_cli.options.settings import BLANK_SETTLES, MAX_SAMPLES, MIN_SAMPLES, RANGE, Settings
from caravan_cli.stages.prepare.blank import check_blank, remove_blank_tones, remove_fine_tones
from caravan_cli.stages.prepare.digitisation import Digitisation
from caravan_cli.stages.prepare.grid import Grid, find_grid
from caravan_cli.stages.prepare.gross_outliers import find_gross_outliers, without_overloads
from caravan_cli.stages.prepare.resolution import Resolution, find_resolution
from caravan_cli.stages.prepare.scales import Scale, choose_scale
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.prepare.units import Units, binary_unit

# Chosen: an observation with this many times its neighbours' weight is as good as exact.
_MAX_WEIGHT_RATIO = 1e6
# Derived: the largest ratio of a given noise to the signal's range, or its inverse, for which sums
# of variances fit in a double.
_NOISE_RANGE = 1e140


@dataclass(frozen=True)
class Prepared:
    """A signal that is ready for the noise stage."""

    observed: Floats  # by the input's rows
    grid: Grid
    scale: Scale
    units: Units  # which turn the values on that scale into those of the series
    series: Series
    gross_outliers: Integers  # the input's rows whose values are too extreme to take part in a fit
    # What the user has said of the noise, in the units of the series.
    sigma: float | None = None
    error_bar: float | None = None  # of an observation of weight 1
    blank: Floats | None = None  # noise alone
    resolution: Resolution | None = None
    hum: dict[str, Any] | None = None  # what was subtracted, as the summary gives it
    notices: list[Notice] = field(default_factory=list)

    def rows_of(self, outliers: Mask) -> Integers:
        """Return the input's rows that are gross outliers, or that this mask marks."""
        return np.union1d(self.gross_outliers, np.flatnonzero(outliers[self.grid.back]))


def prepare(
    observed: Floats,
    errors: Floats | None,
    axis: Floats | Grid | None,
    settings: Settings,
    blank: Floats | None = None,
    units: Units | None = None,
) -> Prepared:
    """Turn the observations of one signal into a `Series`.

    Parameters
    ----------
    observed : ndarray, shape (n,)
        The values in the input's order and units, with NaN for missing ones.
    errors : ndarray of shape (n,), or None
        Their known standard deviations, in the same units.
    axis : ndarray of shape (n,), Grid or None
        x, or the grid that was already found for another signal with the same x.
    settings : Settings
        `log`, `wrap`, `hum` and `resolution` take effect here.
    blank : ndarray, optional
        A recording of the noise alone.
    units : Units, optional
        The standard units that a set has in common. By default they are the signal's own.

    Returns
    -------
    Prepared
        The series, and what is needed to convert a fit back to the rows and units of the input.

    Notes
    -----
    Overload codes and gross outliers become missing. The values are then sorted, standardised and
    weighted, and any hum, the blank's tones and those beyond the resolution are subtracted.
    """
    observed, overloads = without_overloads(observed)
    check_length(observed)
    _check_range(observed)
    scale, notices = choose_scale(observed, settings), [overloads]
    if settings.log and (count := int(np.count_nonzero(observed <= 0))):
        text = (
            f"`--log` took {counted(count, 'value')} of 0 or less as missing, so the estimate may "
            "be too high there; if such values are real, drop `--log`."
        )
        notices.append(Notice(Code.NOT_POSITIVE, text))
        if np.count_nonzero(observed > 0) < MIN_SAMPLES:
            raise CaravanError(f"`--log` needs {MIN_SAMPLES} or more values above 0; drop it.")
    values = scale.forward(observed) if settings.log else observed
    is_gross, gross_outliers = find_gross_outliers(values), np.zeros(0, np.intp)
    if is_gross is not None:
        values, gross_outliers = np.where(is_gross, np.nan, values), np.flatnonzero(is_gross)
    grid = axis if isinstance(axis, Grid) else find_grid(axis, values)
    values = values[grid.rows] if settings.log else scale.forward(values[grid.rows])
    units = units or Units.of(values)
    values = units.standardise(values)

    weights = error_bar = None
    if errors is not None:
        errors = _validated_errors(errors, observed, settings) / scale.slope(observed)
        typical = float(np.median(errors))
        weights = _weights(typical / errors[grid.rows])
        error_bar = _standard_noise(typical, units, "the error bars")
    series, hum = Series(values, weights, grid.places), None
    check_length(series.values)
    if settings.hum is not None:
        from caravan_cli.stages.prepare.hum import find_hum

        waveform, hum, notice = find_hum(series, grid, settings.hum)
        hum = hum and hum | {"rms": units.unit * float(np.sqrt(np.mean(waveform**2)))}
        series, notices = replace(series, observations=values - waveform), [*notices, notice]
    if blank is not None:
        if error_bar or settings.sigma or settings.noise or settings.log:
            raise UsageError(BLANK_SETTLES)
        series, blank, blank_notices = remove_blank_tones(
            series, _standard_blank(blank, scale, units)
        )
        notices += blank_notices
    resolution = None
    if settings.resolution is not None:
        has_x = not (axis is None or isinstance(axis, Grid))
        resolution, notice = find_resolution(series, grid, settings.resolution, has_x)
        series = remove_fine_tones(series, resolution.highest_frequency) if resolution else series
        notices.append(notice)
    return Prepared(
        observed=observed,
        grid=grid,
        scale=scale,
        units=units,
        series=replace(series, digitisation=Digitisation.of(series.values, units)),
        gross_outliers=gross_outliers,
        sigma=settings.sigma and _standard_noise(float(settings.sigma), units, "`--sigma`"),
        error_bar=error_bar,
        blank=blank,
        resolution=resolution,
        hum=hum,
        notices=[notice for notice in (*notices, grid.notice) if notice],
    )


def check_length(observed: Floats) -> None:
    """Raise an error if a signal is too short or too long."""
    count = np.count_nonzero(~np.isnan(observed))
    if count < MIN_SAMPLES:
        raise CaravanError(f"the signal has {count} values; denoising needs {MIN_SAMPLES} or more.")
    if len(observed) > MAX_SAMPLES:
        raise CaravanError(f"the signal has over {MAX_SAMPLES:,} samples; split it into parts.")


def _check_range(observed: Floats) -> None:
    largest = max(np.nanmax(observed), -np.nanmin(observed))
    if largest == np.inf:
        index = int(np.argmax(np.isinf(observed)))
        raise CaravanError(f"the value at index {index} is infinite; remove it, or make it NaN.")
    if largest > RANGE or 0 < largest < 1 / RANGE:
        raise CaravanError(
            f"the values reach {largest:.3g}; rescale them to between 1e-100 and 1e100."
        )


def _standard_noise(size: float, units: Units, source: str) -> float:
    """Convert the size of a given noise to standard units."""
    if not 1 / _NOISE_RANGE < size / units.unit < _NOISE_RANGE:
        raise CaravanError(
            f"a noise of {size:.3g}, from {source}, is out of all proportion to the signal; give "
            "both in the same units."
        )
    return size / units.unit


def _standard_blank(blank: Floats, scale: Scale, units: Units) -> Floats:
    """Convert a blank to the signal's standard unit. Its offset is its own, and is of no use."""
    check_blank(blank)
    blank = scale.forward(blank)
    _standard_noise(binary_unit(blank), units, "the blank")
    return Units.of(blank, units.unit).standardise(blank)


def _validated_errors(errors: Floats, observed: Floats, settings: Settings) -> Floats:
    """Return validated error bars. Those of missing values are filled in by interpolation."""
    if settings.sigma is not None or settings.noise is not None:
        raise UsageError("error bars already describe the noise; drop `--sigma` and `--noise`.")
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
    return interpolate_gaps(np.where(usable, errors, np.nan))


def _weights(ratios: Floats) -> Floats | None:
    """Return the weights for these ratios of error bars, or None if all are equal."""
    if not np.ptp(ratios):
        return None
    weights: Floats = np.clip(ratios, 1e-30, 1e30) ** 2
    if weights.max() < _MAX_WEIGHT_RATIO * weights.min():
        return weights
    # Cap each weight relative to the fourth largest of the 17 around it. With a larger weight, an
    # observation's residual would be lost in rounding.
    near = np.sort(sliding_window_view(np.pad(weights, 8, "reflect"), 17), axis=1)
    return np.asarray(np.minimum(weights, _MAX_WEIGHT_RATIO * near[:, -4]))
