"""The one rule that combines fits: convex weights of the least Stein risk.

Every fit is also made of the signal plus a faint probe. How far it follows the probe is
what Stein's estimate of its error needs, whatever the fit and the noise are.
"""

import math

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.compiled import kernel
from caravan_cli.fit.sure import MonteCarloSure
from caravan_cli.noise.model import Noise

_PROBE = 0.35  # of the noise: large enough to feel the jumps of a threshold or of a match
_OPTIMISM = 1.15  # the weights follow the noise too, which the fits' own slopes do not show
_TIES = 2.0  # noise variances on each squared weight, so that fits that are about as good share it
_BLOCK = 128  # samples
_CHANCE = 15.0  # the fall in risk, in noise variances, at which local weights count half


class RiskMinimiser:
    """A fit is 2 × samples: the estimates from `inputs`, the signal and its probed copy."""

    def __init__(self, x: Floats, noise: Noise) -> None:
        probe = noise.imitate(np.random.default_rng(0).choice([-1.0, 1.0], len(x)))
        probe *= math.copysign(1.0, np.sum(probe * (x - x.mean())))  # so that −x gives −estimate
        self._x, self._noise, self._sure = x, noise, MonteCarloSure(x, probe, _PROBE)
        self._whitened = MonteCarloSure(x, noise.whiten(probe), _PROBE)
        self._size = np.broadcast_to(np.square(noise.sd), len(x))
        self.inputs = np.array([x, self._sure.perturbed])

    def combine(self, fits: Floats, toll: float = 0.0) -> tuple[Floats, Floats]:
        """Each fit's weight at each sample, and their blend. All but the first pay the toll."""
        weights = _weights(*self._terms(fits), self._size, toll)
        return weights, self._x + np.einsum("mn,min->in", weights, fits - self._x)

    def risk(self, fit: Floats) -> float:
        """The squared error in noise variances, plus the number of samples."""
        residual, price = self._terms(fit[None])
        return float(np.sum((residual**2 + 2 * price) / self._size))

    def freedom(self, fit: Floats) -> float:
        return float(np.sum(self._sure.covariance(fit[1] - fit[0]) / self._size))

    def _terms(self, fits: Floats) -> tuple[Floats, Floats]:
        """Residuals, and the price of following the noise.

        Coloured noise is whitened first, or its few loudest bands would decide by chance.
        """
        whiten = self._noise.whiten
        covariances = self._whitened.covariance(whiten(fits[:, 1] - fits[:, 0]))
        return whiten(fits[:, 0] - self._x), _OPTIMISM * covariances


def _weights(residuals: Floats, prices: Floats, size: Floats, toll: float) -> Floats:
    """The best over the whole signal, but where others nearby are better beyond chance."""
    count, n = residuals.shape
    padding = ((0, 0), (0, -n % _BLOCK))
    unit = np.pad(size, padding[1], "edge").reshape(-1, _BLOCK).mean(axis=1)
    blocks = np.pad(residuals, padding).reshape(count, -1, _BLOCK).transpose(1, 0, 2)
    grams = blocks @ blocks.transpose(0, 2, 1) / unit[:, None, None]
    prices = (np.pad(prices, padding).reshape(count, -1, _BLOCK).sum(axis=2) / unit).T

    ties, tolls = _TIES * np.eye(count), toll * (np.arange(count) > 0)
    (overall,) = _minimise(grams.sum(axis=0)[None] + ties, prices.sum(axis=0)[None] + tolls)
    grams, prices = _nearby(grams) + ties, _nearby(prices)
    local = _minimise(grams, prices)
    slopes = np.einsum("bij,bj->bi", grams, overall + local) + 2 * prices
    odds = np.clip(np.sum((overall - local) * slopes, axis=1) / _CHANCE, 0.0, 1e3) ** 4
    weights = overall + (odds / (1 + odds))[:, None] * (local - overall)
    centres = _BLOCK * (np.arange(len(blocks)) + 0.5)
    return np.array([np.interp(np.arange(n), centres, each) for each in weights.T])


def _nearby(blocks: Floats) -> Floats:
    """Sums under a triangle that reaches three blocks each way."""
    total = blocks.copy()
    for lag in 1, 2, 3:
        total[lag:] += (1 - lag / 4) * blocks[:-lag]
        total[:-lag] += (1 - lag / 4) * blocks[lag:]
    return total


def _minimise(grams: Floats, prices: Floats) -> Floats:
    """For each problem, the convex w of least w·G·w + 2 p·w."""
    best = np.argmin(np.einsum("pii->pi", grams) + 2 * prices, axis=1)
    weights: Floats = np.eye(prices.shape[1])[best]
    slopes = np.ascontiguousarray(grams[np.arange(len(best)), best] + prices)
    _shift_weight(np.ascontiguousarray(grams), slopes, weights)
    return weights


@kernel
def _shift_weight(grams: Floats, slopes: Floats, weights: Floats) -> None:
    """From the worst fit that has any to the best: the pairwise Frank-Wolfe method."""
    for problem in range(len(grams)):
        gram, slope, weight = grams[problem], slopes[problem], weights[problem]
        for _ in range(100):
            up, down = 0, -1
            for k in range(len(slope)):
                up = k if slope[k] < slope[up] else up
                down = k if weight[k] > 0 and (down < 0 or slope[k] > slope[down]) else down
            gain = slope[down] - slope[up]
            if not gain > 0.01:
                break
            curvature = max(gram[up, up] - 2 * gram[up, down] + gram[down, down], 1.0)
            step = min(gain / curvature, weight[down])
            weight[up] += step
            weight[down] -= step
            for k in range(len(slope)):
                slope[k] += step * (gram[up, k] - gram[down, k])
