"""The shared part of a set of signals: denoised components, times each signal's weights."""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.settings import MIN_SAMPLES, Settings
from caravan_cli.fit.pipeline import fit_signal
from caravan_cli.fit.together.components import find_directions
from caravan_cli.fit.together.shared_noise import SharedNoise
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise

_DEEPEST = 10
_ROUNDS = 3  # in which the noise, the gaps and the directions settle


@dataclass(frozen=True)
class Shared:
    estimate: Floats
    variance: Floats
    noise: SharedNoise
    rank: int


def fit_shared(
    filled: Floats, seen: Mask, noise: SharedNoise, x: Floats | None, settings: Settings, work: Work
) -> Shared | None:
    """None if the signals have nothing in common. `filled` is changed where it was not seen."""
    for turn in range(_ROUNDS):
        # An offset is each signal's own affair, and would cost a component.
        offsets = np.average(filled, axis=0, weights=noise.along**-2)
        scaled = (filled - offsets) / noise.across
        white = noise.whiten(scaled)
        directions = find_directions(white)
        del white
        work.advance(0.1)
        if not directions.shape[1]:
            return None
        components = scaled @ directions
        if turn == _ROUNDS - 1:
            break
        basis = _Basis(components, noise)
        rough = basis.shapes @ basis.weigh(filled, seen)
        left = np.maximum(1 - np.sum(directions**2, axis=1), 0.1) * max(
            1 - basis.shapes.shape[1] / len(filled), 0.1
        )
        noise = noise.revised(rough, np.where(seen, filled - rough, 0), seen, left, basis.white)
        filled[~seen] = rough[~seen]

    rank, each = directions.shape[1], work.unreported(band=True)
    each = replace(each.part(0.7 / (2 * rank + 1)), threads=1)
    deviations = np.sqrt(noise.variance @ (directions / noise.across[:, None]) ** 2)

    def denoise(index: int) -> tuple[Floats, Floats]:
        own = deviations[:, index]
        given = Noise("given", float(own[0]) if np.ptp(own) < 1e-9 * own[0] else own, noise.colour)
        fit = fit_signal(components[:, index], settings, each, given, x)
        return fit.estimate, _variance(fit.sd, fit.estimate)

    estimates, variances = (
        np.transpose(part) for part in zip(*work.map(denoise, range(rank)), strict=True)
    )
    basis = _Basis(estimates, noise)
    weights = basis.weigh(filled, seen)
    unsure = noise.across / np.sqrt(seen.mean(axis=0))
    leader = int(np.argmax(weights.var(axis=1)))

    def smooth(index: int) -> tuple[Floats, Floats]:
        # Where one thing varies, such as a peak's place, the weights are functions of each other.
        orders = [np.arange(len(unsure)), np.argsort(weights[leader])][: 1 + (index != leader)]
        tries = [
            _along_the_set(weights[index], unsure, order, each.part(1 / len(orders)))
            for order in orders
        ]
        return min(tries, key=lambda fit: float(np.sum(fit[1] / unsure**2)))

    smoothed = work.map(smooth, range(len(weights)))
    weights, doubts = (np.array(part) for part in zip(*smoothed, strict=True))
    variance = basis.shapes**2 @ doubts
    variance *= noise.variance / noise.across**2 / noise.along[:, None] ** 2
    variance += variances @ (basis.mixing[1:] @ weights) ** 2
    return Shared(basis.shapes @ weights, variance, noise, rank)


class _Basis:
    """A constant and the components, mixed so that each weight has the noise of one sample."""

    def __init__(self, components: Floats, noise: SharedNoise) -> None:
        columns = np.column_stack([np.ones(len(components)), components])
        self._noise, white = noise, noise.whiten(columns)
        self.white, triangle = np.linalg.qr(white)
        is_new = np.abs(np.diag(triangle)) > 1e-9 * np.linalg.norm(white, axis=0)
        self.white, triangle = np.linalg.qr(white[:, is_new])
        self.mixing = np.zeros((len(is_new), len(triangle)))
        self.mixing[is_new] = np.linalg.inv(triangle)
        self.shapes = columns @ self.mixing

    def weigh(self, values: Floats, seen: Mask) -> Floats:
        """Least squares. A signal's gaps are first filled from its own readings."""
        probes = self._noise.flatten(self.white) / self._noise.along[:, None]
        weights: Floats = probes.T @ values
        even = self.shapes / self._noise.along[:, None]
        for index in np.flatnonzero(~seen.all(axis=0)):
            rows, start = seen[:, index], weights[:, index]
            rest = (values[rows, index] - self.shapes[rows] @ start) / self._noise.along[rows]
            gram = even[rows].T @ even[rows]
            step = np.linalg.solve(
                gram + 1e-3 * np.diag(np.sum(even**2, axis=0)), even[rows].T @ rest
            )
            whole = np.where(rows, values[:, index], self.shapes @ (start + step))
            weights[:, index] = probes.T @ whole
        return weights


def _along_the_set(
    weights: Floats, deviation: Floats, order: Integers, work: Work
) -> tuple[Floats, Floats]:
    """A weight may be the same for all, change slowly, or be nil for most. That is a signal too."""
    count = len(weights)
    if count < MIN_SAMPLES:
        work.advance(1.0)
        return weights, deviation**2
    wavelets = Settings(auto=True, j0=min(count.bit_length() - 2, _DEEPEST))
    fit, back = (
        fit_signal(weights[order], wavelets, work, Noise("given", deviation[order])),
        np.argsort(order),
    )
    return fit.estimate[back], _variance(fit.sd, fit.estimate)[back]


def _variance(sd: Floats | None, like: Floats) -> Floats:
    return np.zeros(len(like)) if sd is None else sd**2
