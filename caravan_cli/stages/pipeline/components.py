"""Learn the components and the noise of a set once, and apply them to signals that come later.

This is the form of `--together` that the scikit-learn transformer uses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps, spread_indices
from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.together.blend import Shared, fit_shared
from caravan_cli.stages.fit.together.remainder import Remainder
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.sets.basis import Basis
from caravan_cli.stages.noise.sets.decomposition import decompose
from caravan_cli.stages.noise.sets.shared_noise import SharedNoise
from caravan_cli.stages.pipeline.single import InputSignal
from caravan_cli.stages.pipeline.together import (
    FEWEST,
    SHORTEST,
    TRIED,
    fit_alone,
    prepare_set,
    usual_noise_of,
)
from caravan_cli.stages.prepare.grid import Grid
from caravan_cli.stages.prepare.preparing import prepare
from caravan_cli.stages.prepare.units import Units


@dataclass(frozen=True)
class Components:
    """What a set has in common. It holds nothing of any single signal."""

    basis: Basis
    noise: SharedNoise  # of one typical signal
    rank: int
    grid: Grid
    units: Units
    settings: Settings

    def apply(self, observed: Floats) -> Floats:
        """Denoise one signal: regress it on the components, and denoise what they leave."""
        prepared = prepare(observed, None, self.grid, self.settings, units=self.units)
        series, shapes = prepared.series, self.basis.shapes
        is_observed = ~np.isnan(series.observations)
        shared = self._regress(series.observations)
        noise = self.noise.resized(shared, np.nan_to_num(series.observations - shared), is_observed)
        sds = np.full((shapes.shape[1], 1), noise.across[0])
        part = Shared(shared[:, None], shapes**2 @ sds**2, noise, self.rank, self.basis, sds)
        fit, outliers, _ = Remainder([series], part, self.settings, Execution()).complete(0)
        if self.settings.despike and outliers.any():  # they had pulled the regression
            cleaned = np.where(outliers[self.grid.back], np.nan, observed)
            return replace(self, settings=replace(self.settings, despike=False)).apply(cleaned)
        estimate, observations = map(self.units.restore, (fit.estimate, series.observations))
        sd = fit.noise.by_row(series).restored(self.units).sd
        return prepared.scale.back(estimate, observations, sd)[self.grid.back]

    def _regress(self, values: Floats) -> Floats:
        """Return the generalised least-squares fit. Gaps are first filled by a weighted one."""
        shapes, is_observed = self.basis.shapes, ~np.isnan(values)
        if not is_observed.all():
            weights = is_observed / self.noise.along
            rough = np.linalg.lstsq(shapes * weights[:, None], interpolate_gaps(values) * weights)[
                0
            ]
            values = np.where(is_observed, values, shapes @ rough)
        return np.asarray(shapes @ (self.basis.probes.T @ values))


def learn_components(
    signals: Sequence[InputSignal], settings: Settings, execution: Execution
) -> Components | None:
    """Return the components of a set, or None if it is too small or has none."""
    if len(signals) < FEWEST or len(signals[0].observed) < SHORTEST:
        return None
    everyone = prepare_set(signals, settings)
    grid, units = everyone[0].grid, everyone[0].units
    varying = [k for k, own in enumerate(everyone) if np.ptp(interpolate_gaps(own.series.values))]
    if len(varying) < FEWEST:
        return None
    tried = [signals[varying[place]] for place in spread_indices(0, len(varying), TRIED)]
    singles = execution.map(
        lambda one: fit_alone(one, grid, settings, Execution(band=False)), tried
    )
    if any(fit.noise.source is NoiseSource.NONE for fit in singles):
        return None
    prepared = [everyone[index] for index in varying]
    found = decompose(prepared, usual_noise_of(singles, units), settings, execution)
    if found is None:
        return None
    shared = fit_shared([own.series for own in prepared], found, settings, execution)
    return Components(shared.basis, shared.noise.typical(), shared.rank, grid, units, settings)
