"""What the shared components leave of each signal: spikes, noise, and perhaps more."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, bridged, in_long_runs
from caravan_cli.base.settings import LONGEST_ESTIMATED, Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.shrinking import SeriesFit, fit_series
from caravan_cli.fit.together.blend import Shared
from caravan_cli.fit.together.private import has_structure
from caravan_cli.noise.model import Noise
from caravan_cli.noise.outliers import confirm_outliers, propose_outliers
from caravan_cli.noise.sets.shared_noise import growing_variance
from caravan_cli.prepare.series import Series
from caravan_cli.transforms.planning import plan_transform, resolve

_MINOR = 0.05  # of a signal's variance, below which its own part is no reason to fit it alone


class Remainder:
    def __init__(
        self, members: list[Series], shared: Shared, settings: Settings, work: Work
    ) -> None:
        self._members, self._shared = members, shared
        self._settings = resolve(settings, plan_transform(len(members[0].values), settings), {})
        self._plain = Settings(auto=True, boundary=settings.boundary, seed=settings.seed)
        self._residual = np.column_stack([own.readings for own in members]) - shared.estimate
        self._unknown = in_long_runs(
            np.asarray(np.isnan(self._residual).all(axis=1)), LONGEST_ESTIMATED
        )
        self._spikes = np.zeros(self._residual.shape, bool)
        self.has_more = has_structure(_whitened(self._residual, shared))
        # A sharp line that the signals share is gone from here, and so is spared.
        for place in np.flatnonzero(self.has_more).tolist():
            left = self._left(place)
            proposed = propose_outliers(left, only_evident=not settings.despike)
            self._spikes[:, place] = confirm_outliers(proposed, left, self._noise(place), Work())
        if settings.despike:
            self._residual[self._spikes] = np.nan
            self.has_more = has_structure(_whitened(self._residual, shared))
        each = work.part(1 / max(int(self.has_more.sum()), 1))
        self._work = replace(each.unreported(band=True), threads=1)

    def complete(self, place: int) -> tuple[SeriesFit, Mask, bool]:
        """The signal's fit, its spikes, and whether much of it is its own."""
        shared, noise, is_mostly_own = self._shared, self._noise(place), False
        estimate, variance = shared.estimate[:, place].copy(), shared.variance[:, place].copy()
        if self.has_more[place]:
            left = self._left(place)
            own = fit_series(left, _of_residual(noise, estimate, left), self._plain, self._work)
            assert own.variance is not None
            estimate, variance = estimate + own.estimate, variance + own.variance
            is_mostly_own = bool(np.nanvar(own.estimate) > _MINOR * np.nanvar(estimate))
        estimate[self._unknown] = variance[self._unknown] = np.nan
        fit = SeriesFit(
            np.maximum(estimate, noise.lowest), variance, noise, self._settings,
            member_weights={"shared": 1.0}, rank=shared.rank,
            shared_error=(shared.basis.shapes, shared.weight_sds[:, place]),
        )  # fmt: skip
        return fit, self._spikes[:, place], is_mostly_own

    def _left(self, place: int) -> Series:
        return replace(self._members[place], readings=self._residual[:, place].copy())

    def _noise(self, place: int) -> Noise:
        return self._shared.noise.of_signal(place, self._members[place])


def _whitened(residual: Floats, shared: Shared) -> Floats:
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
    """A peak of a signal's own brings noise of its own, where that grows with the mean."""
    if noise.variance_function is None:
        return noise
    shared, own = (
        growing_variance(noise.variance_function, each)
        for each in (mean, mean + bridged(left.readings))
    )
    louder = left.on_grid(np.sqrt(np.maximum((shared + own) / (2 * shared), 1)))
    return replace(noise, sd=noise.sd * louder, variance_function=None)
