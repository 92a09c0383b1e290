"""What the shared components leave of each signal: spikes, noise, and perhaps more."""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.settings import Settings
from caravan_cli.fit.clean.gaps import Gaps, bridged
from caravan_cli.fit.clean.spikes import find_spikes
from caravan_cli.fit.pipeline import fit_signal
from caravan_cli.fit.together.blend import Shared
from caravan_cli.fit.together.private import has_structure
from caravan_cli.fit.together.shared_noise import growing_variance
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise

_MINOR = 0.05  # of a signal's variance, below which its own part is no reason to fit it alone


@dataclass(frozen=True)
class Completed:
    estimate: Floats
    variance: Floats
    noise: Noise
    spikes: Mask
    is_mostly_own: bool


class Remainder:
    def __init__(
        self,
        values: Floats,
        shared: Shared,
        x: Floats | None,
        despike: bool,
        plain: Settings,
        work: Work,
    ) -> None:
        self._shared, self._x, self._despike, self._plain = shared, x, despike, plain
        self._residual, self._spikes = values - shared.estimate, np.zeros(values.shape, bool)
        self.has_more = has_structure(_whitened(self._residual, shared))
        if despike:  # a sharp line that the signals share is gone from here, and so is spared
            for place in np.flatnonzero(self.has_more):
                self._spikes[:, place] = find_spikes(self._residual[:, place])[0]
            self._residual[self._spikes] = np.nan
            self.has_more = has_structure(_whitened(self._residual, shared))
        unread = Gaps.of(np.where(np.isnan(values).all(axis=1), np.nan, 0.0))
        self._unknown = unread.missing[unread.too_long]
        each = work.part(1 / max(int(self.has_more.sum()), 1))
        self._work = replace(each.unreported(band=True), threads=1)

    def complete(self, place: int) -> Completed:
        common, noise = self._shared.estimate[:, place], self._shared.noise.of_signal(place)
        estimate, variance = common.copy(), self._shared.variance[:, place].copy()
        spikes, is_mostly_own = self._spikes[:, place].copy(), False
        if self.has_more[place]:
            residual = self._residual[:, place]
            given = _of_residual(noise, common, common + residual)
            own = fit_signal(residual, self._plain, self._work, given, self._x)
            estimate += own.estimate
            variance += 0 if own.sd is None else own.sd**2
            spikes[own.cleaning.spikes] |= not self._despike  # the evident ones, for a warning
            is_mostly_own = bool(np.nanvar(own.estimate) > _MINOR * np.nanvar(estimate))
        estimate[self._unknown] = variance[self._unknown] = np.nan
        return Completed(estimate, variance, noise, spikes, is_mostly_own)


def _whitened(residual: Floats, shared: Shared) -> Floats:
    noise = shared.noise
    unit = np.nan_to_num(residual / np.sqrt(noise.variance), copy=False)
    if noise.growth:  # few counts have a long tail, which a square root takes in
        count = noise.variance / growing_variance(replace(noise.growth, gain=1.0), shared.estimate)
        tail = count / np.sqrt(noise.variance)
        unit = 2 * unit / (1 + np.sqrt(np.maximum(1 + unit * tail, 0)))
        unit -= unit.mean(axis=1, keepdims=True) * (tail > 0.1)
    return noise.flatten(unit)


def _of_residual(noise: Noise, level: Floats, values: Floats) -> Noise:
    """A peak of a signal's own brings noise of its own, where that grows with the level."""
    if noise.growth is None:
        return noise
    shared, own = (growing_variance(noise.growth, each) for each in (level, bridged(values)))
    deviation = noise.deviation * np.sqrt(np.maximum((shared + own) / (2 * shared), 1))
    return replace(noise, deviation=deviation, growth=None)
