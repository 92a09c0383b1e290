"""Find the weights with which `--auto` averages its estimators.

The weights are non-negative, sum to 1, and minimise the Monte Carlo SURE of `fit.sure`.
"""

import math

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.compiled import kernel
from caravan_cli.stages.fit.sure import MonteCarloSure
from caravan_cli.stages.noise.model import Noise

_PROBE = 0.35  # Tuned: the size of the perturbation, as a fraction of the noise.
# Tuned: a factor on the covariance term, since the weights themselves also follow the noise.
_OPTIMISM = 1.15
# Tuned: a ridge on the weights, in noise variances, so that equally good estimators share the
# weight.
_RIDGE = 2.0
_BLOCK = 128  # Tuned: the samples for which one local set of weights is found.
# Tuned: the fall in risk, in noise variances, at which the local weights count half.
_CHANCE = 15.0


class RiskMinimiser:
    """Weigh estimators of one signal by their estimated squared error, or risk.

    Each estimator is run on both rows of `inputs`, which are the signal and a perturbed copy. A fit
    is therefore an array of shape (2, n).
    """

    def __init__(self, observed: Floats, noise: Noise) -> None:
        probe = noise.simulate(np.random.default_rng(0).choice([-1.0, 1.0], len(observed)))
        probe *= math.copysign(
            1.0, np.sum(probe * (observed - observed.mean()))
        )  # keeps the sign symmetry
        self._observed = observed
        self._noise = noise
        self._sure = MonteCarloSure(observed, probe, _PROBE)
        self._whitened = MonteCarloSure(observed, noise.whiten(probe), _PROBE)
        self._noise_variance = np.broadcast_to(np.square(noise.sd), len(observed))
        self.inputs = np.array([observed, self._sure.perturbed])

    def combine(self, fits: Floats, penalty: float = 0.0) -> tuple[Floats, Floats]:
        """Find the weighted average of fits that has the least estimated risk.

        Parameters
        ----------
        fits : ndarray, shape (estimators, 2, n)
            Each estimator's fits of the two `inputs`: the signal, and the signal plus the probe.
        penalty : float, optional
            Each estimator after the first is penalised by this many noise variances, so that it
            must lower the risk by more than chance would.

        Returns
        -------
        weights : ndarray, shape (estimators, n)
            They are not negative, and add up to 1 at each sample.
        average : ndarray, shape (2, n)
            The weighted average of the fits, for each of the two inputs.

        Notes
        -----
        The risk is quadratic in the weights. It is minimised over the whole signal, and again over
        about 500 samples around each block. The local weights are used where they are significantly
        better.

        References
        ----------
        Blu and Luisier (2007); Lacoste-Julien and Jaggi (2015).
        """
        weights = _weights(*self._terms(fits), self._noise_variance, penalty)
        return weights, self._observed + np.einsum("mn,min->in", weights, fits - self._observed)

    def risk(self, fit: Floats) -> float:
        """Return the estimated squared error in noise variances, plus the number of samples."""
        residual, covariance = self._terms(fit[None])
        return float(np.sum((residual**2 + 2 * covariance) / self._noise_variance))

    def freedom(self, fit: Floats) -> float:
        """Return the effective degrees of freedom of a fit."""
        return float(np.sum(self._sure.covariance(fit[1] - fit[0]) / self._noise_variance))

    def _terms(self, fits: Floats) -> tuple[Floats, Floats]:
        """Return the two terms of SURE at each sample: the residuals and the covariances.

        Correlated noise is whitened first, or its few strongest bands would decide by chance.
        """
        whiten = self._noise.whiten
        covariances = self._whitened.covariance(whiten(fits[:, 1] - fits[:, 0]))
        return whiten(fits[:, 0] - self._observed), _OPTIMISM * covariances


def _weights(
    residuals: Floats, linear_terms: Floats, noise_variance: Floats, penalty: float
) -> Floats:
    """Return the best weights for the whole signal, or local ones where those are better."""
    count, n = residuals.shape
    padding = ((0, 0), (0, -n % _BLOCK))
    unit = np.pad(noise_variance, padding[1], "edge").reshape(-1, _BLOCK).mean(axis=1)
    blocks = np.pad(residuals, padding).reshape(count, -1, _BLOCK).transpose(1, 0, 2)
    grams = blocks @ blocks.transpose(0, 2, 1) / unit[:, None, None]
    linear_terms = (np.pad(linear_terms, padding).reshape(count, -1, _BLOCK).sum(axis=2) / unit).T

    ridge, penalties = _RIDGE * np.eye(count), penalty * (np.arange(count) > 0)
    (overall,) = _minimise(
        grams.sum(axis=0)[None] + ridge, linear_terms.sum(axis=0)[None] + penalties
    )
    grams, linear_terms = _nearby(grams) + ridge, _nearby(linear_terms)
    local = _minimise(grams, linear_terms)
    slopes = np.einsum("bij,bj->bi", grams, overall + local) + 2 * linear_terms
    odds = np.clip(np.sum((overall - local) * slopes, axis=1) / _CHANCE, 0.0, 1e3) ** 4
    weights = overall + (odds / (1 + odds))[:, None] * (local - overall)
    centres = _BLOCK * (np.arange(len(blocks)) + 0.5)
    return np.array([np.interp(np.arange(n), centres, each) for each in weights.T])


def _nearby(blocks: Floats) -> Floats:
    """Sum each block with its three neighbours on either side, under a triangular window."""
    total = blocks.copy()
    for lag in 1, 2, 3:
        total[lag:] += (1 - lag / 4) * blocks[:-lag]
        total[:-lag] += (1 - lag / 4) * blocks[lag:]
    return total


def _minimise(grams: Floats, linear_terms: Floats) -> Floats:
    """Return for each problem the convex weights w that minimise wᵀ G w + 2 pᵀ w."""
    best = np.argmin(np.einsum("pii->pi", grams) + 2 * linear_terms, axis=1)
    weights: Floats = np.eye(linear_terms.shape[1])[best]
    slopes = np.ascontiguousarray(grams[np.arange(len(best)), best] + linear_terms)
    _shift_weight(np.ascontiguousarray(grams), slopes, weights)
    return weights


@kernel
def _shift_weight(grams: Floats, slopes: Floats, weights: Floats) -> None:
    """Move weight from the worst estimator to the best, by the pairwise Frank-Wolfe method."""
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
