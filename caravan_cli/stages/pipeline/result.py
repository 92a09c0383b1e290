"""The `Fit` record, which is what the pipeline returns for one signal.

The stages work on a sorted series in standard units. This module converts their results back to the
rows and the units of the input.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.notice import Code, Notice
from caravan_cli.core.transforms.planning import plan_transform, resolve
from caravan_cli.options.settings import MIN_SAMPLES, Settings
from caravan_cli.stages.check.detail import tones_in_estimate
from caravan_cli.stages.fit.levels import Level
from caravan_cli.stages.fit.shrinking import SeriesFit
from caravan_cli.stages.measure.measurements import Measurements
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise, NoiseEstimate
from caravan_cli.stages.prepare.grid import Grid
from caravan_cli.stages.prepare.preparing import Prepared
from caravan_cli.stages.prepare.scales import Scale
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.prepare.units import Units


@dataclass(frozen=True)
class Fit:
    """The results of all the stages for one signal.

    `estimate`, `sd` and `noise` are in the input's order and units, while `noise_estimate` and
    `core` are those of the prepared series, in standard units. The properties that start with
    `scaled` are in the order of x and on the scale of `log` or `wrap`, but are not standardised.
    """

    prepared: Prepared
    noise_estimate: NoiseEstimate
    core: SeriesFit
    estimate: Floats
    sd: Floats | None
    noise: Noise
    notices: list[Notice] = field(default_factory=list)
    measurements: Measurements = field(default_factory=Measurements)
    band_factor: float | None = None  # the half-width of a simultaneous band, in units of `sd`

    @property
    def series(self) -> Series:
        """The series that was fitted."""
        return self.noise_estimate.series

    @property
    def scaled_observations(self) -> Floats:
        """The observations that were fitted, without any hum or outliers."""
        return self.prepared.units.restore(self.series.observations)

    @property
    def scaled_estimate(self) -> Floats:
        """The estimate of `scaled_observations`."""
        return self.prepared.units.restore(self.core.estimate)

    @property
    def scaled_noise(self) -> Noise:
        """The noise of each of `scaled_observations`."""
        return self.core.noise.by_row(self.series).restored(self.prepared.units)

    @cached_property
    def levels(self) -> list[Level]:
        """The results for each wavelet level of `scaled_observations`, by the input's rows."""
        order = self.prepared.grid.order
        levels = [level.times(self.prepared.units.unit) for level in self.core.levels]
        return levels if order is None else [level.placed(order.take) for level in levels]

    @cached_property
    def spikes(self) -> Integers:
        """The rows that were removed under `despike`, and otherwise the evident spikes."""
        return self.prepared.rows_of(self.noise_estimate.outliers)

    @property
    def unfitted(self) -> Integers:
        """The rows whose gross outliers were not fitted, and are their own estimate."""
        return _unfitted_rows(self.prepared, self.settings)

    @property
    def observed(self) -> Floats:
        return self.prepared.observed

    @property
    def settings(self) -> Settings:
        return self.core.settings

    @property
    def is_empty(self) -> bool:
        """Whether the signal had too few values to get an estimate."""
        return bool(np.isnan(self.estimate).all())

    @property
    def residual(self) -> Floats:
        """The observations minus any hum and the estimate, with NaN for what was not fitted."""
        observations, back = self.scaled_observations, self.prepared.grid.back
        if self.settings.log:
            return np.exp(observations[back]) - self.estimate
        return (observations - self.scaled_estimate)[back]

    @cached_property
    def tones(self) -> list[float]:
        """The frequencies of the steady tones that the estimate keeps, in cycles per unit of x."""
        series, t = self.series, self.prepared.grid.t
        if self.is_empty or not self.settings.auto or self.noise.source is NoiseSource.BLANK:
            return []
        step = 1.0 if t is None else series.step(t) * self.prepared.grid.unit
        tones, _ = tones_in_estimate(series, self.core.estimate)
        return sorted(tone.frequency / step for tone in tones)

    @property
    def outlier(self) -> Mask | None:
        """Which rows `despike` removed, or None without that setting."""
        rows = np.arange(len(self.observed))
        return np.isin(rows, self.spikes) if self.settings.despike else None

    @property
    def estimator(self) -> str:
        """The name of what made the estimate: "blend", a shrinkage rule, or "none"."""
        if self.core.estimator_weights:
            return "blend"
        return self.settings.method if self.core.levels else "none"

    @property
    def band_kind(self) -> str | None:
        """The kind of the band: "calibrated", "posterior" or "noise", or None if there is none."""
        if self.sd is None:
            return None
        return {"blend": "calibrated", "none": "noise"}.get(self.estimator, "posterior")

    @property
    def z(self) -> float:
        """The half-width of a pointwise interval, in standard deviations."""
        return NormalDist().inv_cdf((1 + self.settings.credible) / 2)

    def band(self) -> tuple[Floats, Floats] | None:
        """Return the lower and upper limits of the band, or None if the method gives none."""
        if self.sd is None:
            return None
        reach = (self.band_factor or self.z) * self.sd
        if self.settings.log:
            factor = np.exp(np.minimum(reach / self.estimate, 100.0))
            return self.estimate / factor, self.estimate * factor
        return np.maximum(self.estimate - reach, self.noise.lowest), self.estimate + reach


def in_rows(prepared: Prepared, noise_estimate: NoiseEstimate, core: SeriesFit) -> Fit:
    """Return the `Fit` of a series, with the units, the scale and the order of `prepare` undone."""
    series, scale, back = noise_estimate.series, prepared.scale, prepared.grid.back
    gross_outliers = _unfitted_rows(prepared, core.settings)
    units = prepared.units
    noise = core.noise.by_row(series).restored(units)
    estimate = scale.back(
        units.restore(core.estimate), units.restore(series.observations), noise.sd
    )
    slope = scale.slope(estimate)
    noise = replace(noise, sd=noise.sd * slope).subset(back)
    sd = None if core.variance is None else (np.sqrt(core.variance) * units.unit * slope)[back]
    estimate = estimate[back].copy() if len(gross_outliers) else estimate[back]
    estimate[gross_outliers] = prepared.observed[gross_outliers]
    if sd is not None:
        sd[gross_outliers] = np.broadcast_to(noise.sd, len(sd))[gross_outliers]
    return Fit(prepared, noise_estimate, core, estimate, sd, noise)


def _unfitted_rows(prepared: Prepared, settings: Settings) -> Integers:
    """Return the rows of the gross outliers that keep their value, as none does with `despike`."""
    return np.zeros(0, np.intp) if settings.despike else prepared.gross_outliers


def empty_fit(observed: Floats, settings: Settings) -> Fit:
    """Return the result for a signal with too few values, such as a masked pixel."""
    nothing, noise = np.full(len(observed), np.nan), Noise(NoiseSource.NONE, 0.0)
    prepared = Prepared(
        observed, Grid(), Scale(), Units(), Series(nothing), gross_outliers=np.zeros(0, np.intp)
    )
    no_outliers = np.zeros(len(observed), bool)
    resolved = resolve(settings, plan_transform(len(observed), settings), {})
    text = (
        f"this signal has fewer than {MIN_SAMPLES} values, which is too few to denoise, so its "
        "estimate is blank; check that the right column was read."
    )
    return Fit(
        prepared=prepared,
        noise_estimate=NoiseEstimate(noise, noise, None, no_outliers, prepared.series),
        core=SeriesFit(nothing, nothing, noise, resolved),
        estimate=nothing,
        sd=nothing,
        noise=noise,
        notices=[Notice(Code.TOO_FEW_VALUES, text)],
    )
