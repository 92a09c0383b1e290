"""Convergence statistics of Markov chains: R-hat, effective sample size (ESS) and standard error.

Every function takes an array of chains × draws. A statistic that is undefined is NaN.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from caravan_cli.base.arrays import Floats

MAX_RHAT = 1.01  # Specified: the limit that Vehtari et al. (2021) recommend.
MIN_ESS = 400  # Specified: their limit for four chains.
# Tuned: the largest acceptable `table_misfit`, in nats; interpolation alone costs up to 3.
MAX_MISFIT = 5.0


def summarise(draws: Floats) -> dict[str, float]:
    """Summarise the draws of one parameter.

    Parameters
    ----------
    draws : ndarray, shape (chains, draws)
        The draws of one parameter.

    Returns
    -------
    dict
        The mean, sd and quantiles, the rank-normalised split R-hat, the bulk and tail ESS, and the
        Monte Carlo standard error of the mean. They agree with R's package posterior.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
    """
    ordered = np.sort(draws, axis=None)
    places = np.array([0.05, 0.5, 0.95]) * (draws.size - 1)
    low, median, high = np.interp(places, np.arange(draws.size), ordered).tolist()
    halves = _split(draws)
    scores, sd = _normal_scores(halves), float(draws.std(ddof=1))
    bulk, plain, *tails = _effective_sizes(
        np.array([scores, halves, halves <= low, halves <= high])
    )
    return {
        "mean": float(draws.mean()),
        "sd": sd,
        "q05": low,
        "median": median,
        "q95": high,
        "rhat": float(np.max([_rhat(scores), _rhat(_normal_scores(np.abs(halves - median)))])),
        "ess_bulk": bulk,
        "ess_tail": float(np.min(tails)),
        "mcse_mean": sd / math.sqrt(plain),
    }


def has_converged(summary: Mapping[str, float]) -> bool:
    """Return whether a parameter's R-hat and both of its ESS are within their limits."""
    rhat, bulk, tail = (summary[name] or math.nan for name in ("rhat", "ess_bulk", "ess_tail"))
    return rhat <= MAX_RHAT and bulk >= MIN_ESS and tail >= MIN_ESS


def autocovariance(chains: Floats) -> Floats:
    """Return the autocovariance along the last axis, averaged over the axis before it."""
    n = chains.shape[-1]
    size = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(chains - chains.mean(axis=-1, keepdims=True), size)
    sums: Floats = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=-2), size)
    return sums[..., :n] / float(n)


def _split(draws: Floats) -> Floats:
    """Split each chain into its two halves."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


@lru_cache(maxsize=4)
def _scores_of_half_ranks(count: int) -> Floats:
    inverse = NormalDist().inv_cdf
    return np.array(
        [inverse((twice / 2 + 5 / 8) / (count + 1 / 4)) for twice in range(2 * count - 1)]
    )


def _normal_scores(draws: Floats) -> Floats:
    """Replace the draws by the normal quantiles of their ranks. Ties share their mean rank."""
    order, scores = draws.argsort(axis=None), np.empty(draws.size)
    ordered = draws.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    twice_rank = np.repeat(edges[1:] + edges[:-1] - 1, edges[1:] - edges[:-1])
    scores[order] = _scores_of_half_ranks(draws.size)[twice_rank]
    return scores.reshape(draws.shape)


def _rhat(chains: Floats) -> float:
    """Return the potential scale reduction factor of these chains."""
    n, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return (
        math.sqrt(chains.mean(axis=1).var(ddof=1) / within + (n - 1) / n)
        if within > 1e-20
        else math.nan
    )


def _effective_sizes(stack: Floats) -> list[float]:
    """Return the ESS of each chains × draws array, by Geyer's initial monotone sequence."""
    _, chains, n = stack.shape
    between = stack.mean(axis=2).var(axis=1, ddof=1)
    sizes = []
    for covariance, spread in zip(autocovariance(stack), between, strict=True):
        if not covariance[0] + spread > 0:
            sizes.append(math.nan)
            continue
        rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + spread)
        rho[0] = 1.0
        pairs = rho[: n // 2 * 2].reshape(-1, 2).sum(axis=1)[: max((n - 4) // 2, 0) + 1]
        last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
        closing = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0.0)
        time = -1 + 2 * np.minimum.accumulate(pairs[:last]).sum() + closing
        sizes.append(chains * n / max(float(time), 1 / math.log10(chains * n)))
    return sizes
