"""Fit what the shared components leave of each signal: its spikes and its own features."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, in_long_runs, interpolate_gaps
from caravan_cli.base.execution import Execution
from caravan_cli.core.transforms.planning import plan_transform, resolve
from caravan_cli.options.settings import LONGEST_ESTIMATED, Settings
from caravan_cli.stages.fit.shrinking import SeriesFit, fit_series
from caravan_cli.stages.fit.together.blend import Shared
from caravan_cli.stages.fit.together.structure import has_structure
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.outliers import confirm_outliers, propose_outliers
from caravan_cli.stages.noise.sets.shared_noise import growing_variance
from caravan_cli.stages.prepare.series import Series

# Tuned: a signal whose own part exceeds this fraction of its variance is also tried alone.
_MINOR = 0.05


class Remainder:
    """The residuals of a set after its shared part. `has_more` marks those with structure."""

    def __init__(
        self, signals: list[Series], shared: Shared, settings: Settings, execution: Execution
    ) -> None:
        self._signals, self._shared = signals, shared
        self._settings = resolve(settings, plan_transform(len(signals[0].values), settings), {})
        self._plain = Settings(auto=True, boundary=settings.boundary, seed=settings.seed)
        self._residual = np.column_stack([own.observations for own in signals]) - shared.estimate
        self._unknown = in_long_runs(
            np.asarray(np.isnan(self._residual).all(axis=1)), LONGEST_ESTIMATED
        )
        self._spikes = np.zeros(self._residual.shape, bool)
        self.has_more = has_structure(_whitened(self._residual, shared))
        # A sharp line that the signals share is gone from here, and so is spared.
        for place in np.flatnonzero(self.has_more).tolist():
            left = self._left(place)
            proposed = propose_outliers(left, only_evident=not settings.despike)
            self._spikes[:, place] = confirm_outliers(
                proposed, left, self._noise(place), Execution()
            )
        if settings.despike:
            self._residual[self._spikes] = np.nan
            self.has_more = has_structure(_whitened(self._residual, shared))
        each = execution.part(1 / max(int(self.has_more.sum()), 1))
        self._execution = replace(each.without_reports(band=True), threads=1)

    def complete(self, place: int) -> tuple[SeriesFit, Mask, bool]:
        """Return one signal's whole fit, its spikes, and whether much of it is not shared."""
        shared, noise, is_mostly_own = self._shared, self._noise(place), False
        estimate, variance = shared.estimate[:, place].copy(), shared.variance[:, place].copy()
        if self.has_more[place]:
            left = self._left(place)
            own = fit_series(
                left, _of_residual(noise, estimate, left), self._plain, self._execution
            )
            assert own.variance is not None
            estimate, variance = estimate + own.estimate, variance + own.variance
            is_mostly_own = bool(np.nanvar(own.estimate) > _MINOR * np.nanvar(estimate))
        estimate[self._unknown] = variance[self._unknown] = np.nan
        fit = SeriesFit(
            np.maximum(estimate, noise.lowest),
            variance,
            noise,
            self._settings,
            estimator_weights={"shared": 1.0},
            rank=shared.rank,
            shared_error=(shared.basis.shapes, shared.weight_sds[:, place]),
        )
        return fit, self._spikes[:, place], is_mostly_own

    def _left(self, place: int) -> Series:
        signal = self._signals[place]  # whose rounding and counts a residual does not have
        return Series(self._residual[:, place].copy(), signal.weights, signal.places)

    def _noise(self, place: int) -> Noise:
        return self._shared.noise.of_signal(place, self._signals[place])


def _whitened(residual: Floats, shared: Shared) -> Floats:
    """Return the residuals, transformed so that their noise is about white and standard normal."""
    noise = shared.noise
    unit = np.nan_to_num(residual / np.sqrt(noise.variance), copy=False)
    if noise.growth:  # few counts have a long tail, which a square root takes in
        count = noise.variance / growing_variance(
            replace(noise.growth, gain=np.sign(noise.growth.gain)), shared.estimate
        )
        tail = np.sign(noise.growth.gain) * count / np.sqrt(noise.variance)
        unit = 2 * unit / (1 + np.sqrt(np.maximum(1 + unit * tail, 0)))
        unit -= unit.mean(axis=1, keepdims=True) * (np.abs(tail) > 0.1)
    return noise.whiten(unit)


def _of_residual(noise: Noise, mean: Floats, left: Series) -> Noise:
    """Return the noise of a residual. Under a variance function, a peak in it adds noise."""
    if noise.variance_function is None:
        return noise
    shared, own = (
        growing_variance(noise.variance_function, each)
        for each in (mean, mean + interpolate_gaps(left.observations))
    )
    louder = left.on_grid(np.sqrt(np.maximum((shared + own) / (2 * shared), 1)))
    return replace(noise, sd=noise.sd * louder, variance_function=None)
