"""The empirical Bayes rule (EBayes), which is the paper's main point of comparison."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import erfcx, log_ndtr, ndtri_exp, softmax

from caravan_cli.base.arrays import Floats
from caravan_cli.core.gibbs.posterior import Posterior, Query

_RATES = (0.04, 3.0)  # Specified: the bounds on the Laplace rate in R's EbayesThresh.
# Specified: as in EbayesThresh, larger coefficients count as this many standard deviations in the
# fit.
_CAP = 35.0
_DISTINCT_SIZES = 4096  # Chosen: longer levels are binned, to save time.


def _log_mills(z: Floats) -> Floats:
    """Return log(Φ(z) / φ(z)), without overflow on either side."""
    below = np.log(erfcx(-np.minimum(z, 0) / math.sqrt(2)) * math.sqrt(math.pi / 2))
    return np.where(z < 0, below, log_ndtr(z) + z**2 / 2 + math.log(2 * math.pi) / 2)


def _log_odds(size: Floats, rate: float) -> tuple[Floats, Floats]:
    """Return the log Bayes factors against β = 0, for a β with the sign of y and with the other."""
    half = math.log(rate / 2)
    return half + _log_mills(size - rate), half + _log_mills(-size - rate)


def _weight(threshold: float, rate: float) -> float:
    """Return the weight w at which the posterior median becomes nonzero at this threshold."""
    near, far = _log_odds(np.array([threshold]), rate)
    return 1 / (1 + max(math.exp(near[0]) - math.exp(far[0]), 0.0))


def fit_prior(y: Floats) -> tuple[float, float]:
    """Return the most likely w and a among those whose threshold is at most √(2 log n)."""
    size, counts = np.abs(y), np.ones(len(y))
    if len(y) > _DISTINCT_SIZES:
        bins = np.bincount(np.rint(np.minimum(size, 2 * _CAP) * 256).astype(np.intp))
        size, counts = np.flatnonzero(bins) / 256, bins[bins > 0].astype(np.float64)

    def loss(point: Floats) -> tuple[float, Floats]:
        """Return the negative log likelihood and its gradient, at a threshold and a rate."""
        threshold, rate = point
        z = np.append(size, threshold) * np.array([[1.0], [-1.0]]) - rate
        mills = _log_mills(np.minimum(z, _CAP))
        slopes = np.where(z < _CAP, z + np.exp(-mills), 0.0)
        halves, by_rate = math.log(rate / 2) + mills, 1 / rate - slopes
        near, far = np.exp(halves[:, -1])
        against = max(near - far, 1e-300)  # (1 − w) / w
        odds = np.logaddexp(*halves[:, :-1])
        each = np.logaddexp(math.log(against), odds)
        by_against = counts @ np.exp(-each) - counts.sum() / (1 + against)
        gradient = by_against * np.array(
            [
                near * slopes[0, -1] + far * slopes[1, -1],
                near * by_rate[0, -1] - far * by_rate[1, -1],
            ]
        )
        gradient[1] += np.sum(np.exp(halves[:, :-1] - each) * by_rate[:, :-1] * counts)
        return counts.sum() * math.log1p(against) - float(counts @ each), -gradient

    bounds = [(0.0, math.sqrt(2 * math.log(max(len(y), 2)))), _RATES]
    best = minimize(loss, [1.0, 0.5], method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-12).x
    # The cap puts kinks along the rate, at which the search can stall with the threshold unsettled.
    bounds[1] = best[1], best[1]
    best = minimize(loss, best, method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-12).x
    return _weight(best[0], best[1]), float(best[1])


def _positive_part(centre: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of N(centre, 1), truncated to positive values."""
    hazard = np.exp(-_log_mills(centre))
    return centre + hazard, np.clip(1 - hazard * (centre + hazard), 0.0, 1.0)


def _upper_quantile(tail: float, share: Floats, centre: Floats) -> Floats:
    """Return the point above which the positive part of the posterior has the mass `tail`, or 0."""
    log_ratio = math.log(tail) - np.log(np.maximum(share, tail))
    beyond = centre - ndtri_exp(np.minimum(log_ratio + log_ndtr(centre), -1e-300))
    return np.where(share > tail, beyond, 0.0)


def shrink(y: Floats, query: Query) -> Posterior:
    """Apply the EBayes rule to one level.

    Parameters
    ----------
    y : ndarray, shape (n,)
        The coefficients, in units of their noise.
    query : Query
        The posterior summaries that are wanted.

    Returns
    -------
    Posterior
        The summaries of each coefficient, with the fitted weight and rate.

    Notes
    -----
    The model is y ~ N(β, 1). Each β is 0, or with probability w a Laplace variable of rate a. Both
    w and a are fitted by marginal maximum likelihood.

    References
    ----------
    Johnstone and Silverman (2005).
    """
    weight, rate = fit_prior(y)
    size, sign = np.abs(y), np.where(y < 0, -1.0, 1.0)
    spike = np.full(len(y), math.log(max(1 - weight, 1e-300) / weight))
    near, far, zero = softmax(np.array([*_log_odds(size, rate), spike]), axis=0)
    near_mean, near_variance = _positive_part(size - rate)
    far_mean, far_variance = _positive_part(-size - rate)
    mean = near * near_mean - far * far_mean
    variance = (
        near * (near_variance + (near_mean - mean) ** 2)
        + far * (far_variance + (far_mean + mean) ** 2)
        + zero * mean**2
    )

    quantiles = None
    if query.credible is not None:
        outside = (1 - query.credible) / 2
        of_size = np.array(
            [
                _upper_quantile(1 - mass, near, size - rate)
                - _upper_quantile(mass, far, -size - rate)
                for mass in (outside, 0.5, 1 - outside)
            ]
        )
        quantiles = np.where(y < 0, -of_size[::-1], of_size)
    query.advance(1.0)
    return Posterior(sign * mean, variance, quantiles, fitted={"weight": weight, "rate": rate})
