"""Fit one chunk with several estimators, and average them.

First fits shrink the signal in several transforms. Second fits then learn a prior from the best
estimate so far. `weights` finds the average with the least estimated error.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto.band import blend_variance
from caravan_cli.stages.fit.auto.estimators import D4, Estimator, Family, SecondFit
from caravan_cli.stages.fit.auto.first_fits import FirstFit
from caravan_cli.stages.fit.auto.weights import RiskMinimiser
from caravan_cli.stages.noise.counts import with_mean
from caravan_cli.stages.noise.model import Noise

# Tuned: the noise variances that a second fit must gain, or it has probably only matched the noise.
_SECOND_FIT_PENALTY = 8.0


@dataclass(frozen=True)
class Blend:
    """A weighted average of estimators, with its variance and the share of each."""

    estimate: Floats
    variance: Floats | None
    noise_sd: float | Floats  # with any variance function evaluated on a first fit
    first_weights: dict[str, float]  # each estimator's mean share of the first fit
    weights: dict[str, float]  # each estimator's mean share of the final estimate
    gains: dict[str, float]  # by how much the risk fell when an estimator joined the wavelets
    freedom: float = 0.0  # the estimate's degrees of freedom


def blend(
    observed: Floats,
    noise: Noise,
    estimators: list[Estimator],
    settings: Settings,
    execution: Execution,
) -> Blend:
    """Denoise evenly spaced samples by a weighted average of estimators.

    Parameters
    ----------
    observed : ndarray, shape (n,)
        The observations, without gaps.
    noise : Noise
        The noise of the observations.
    estimators : list of Estimator
        The wavelets first, then the other first fits, and then the second fits.
    settings : Settings
        Gives the shrinkage rule, the depth and the boundary.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    Blend
        The weighted average, with the weight of each estimator.

    Notes
    -----
    The estimate is Σ w_k(t) f_k(t), with weights that are non-negative and sum to 1. They minimise
    Stein's unbiased estimate of the squared error, for which every estimator also fits a perturbed
    copy of the data.
    """
    if noise.variance_function:
        mean = _first_fit(D4, observed, noise, settings).fit(observed)
        noise = with_mean(noise, observed, mean)
    sure, step = RiskMinimiser(observed, noise), 1 / len(estimators)
    firsts = [each for each in estimators if each.first_fit]
    seconds = {each.name: each.second_fit for each in estimators if each.second_fit}

    def first_fit(member: Estimator) -> tuple[FirstFit, list[Floats]]:
        estimator = _first_fit(member, observed, noise, settings)
        fit = [estimator.fit(each) for each in sure.inputs]
        execution.advance(step)
        return estimator, fit

    first_fits, fits = zip(*execution.map(first_fit, firsts), strict=True)
    first_weights, best = sure.combine(np.array(fits))
    gains = {}
    if non_wavelets := [each.name for each in firsts if each.family is not Family.WAVELETS]:
        _, wavelets_alone = sure.combine(np.array(fits[: -len(non_wavelets)]))
        gains = dict.fromkeys(non_wavelets, sure.risk(wavelets_alone) - sure.risk(best))

    # Each second fit starts from the best so far, which sharpens the patches that it compares.
    stages, weights = [best], np.ones((1, len(observed)))
    for name, second_fit in seconds.items():
        pairs = list(zip(sure.inputs, best, strict=True))
        stages.append(np.array(execution.map(partial(_second_fit, second_fit, noise), pairs)))
        risk_before = sure.risk(best)
        weights, best = sure.combine(np.array(stages), _SECOND_FIT_PENALTY)
        gains[name] = risk_before - sure.risk(best)
        execution.advance(step)

    variance, freedom = None, sure.freedom(best)
    if execution.band:
        weighted = list(zip(first_fits, first_weights, strict=True))
        variance = blend_variance(best[0], freedom, weighted, noise, execution)
    kept, *shares = weights.mean(axis=1).tolist()
    first_names = [each.name for each in firsts]
    first_shares = dict(zip(first_names, first_weights.mean(axis=1).tolist(), strict=True))
    overall = {name: kept * share for name, share in first_shares.items()}
    overall |= dict(zip(seconds, shares, strict=True))
    return Blend(best[0].copy(), variance, noise.sd, first_shares, overall, gains, freedom)


def _first_fit(member: Estimator, observed: Floats, noise: Noise, settings: Settings) -> FirstFit:
    assert member.first_fit is not None
    return member.first_fit(observed, noise, settings)


def _second_fit(fit: SecondFit, noise: Noise, signal_and_pilot: tuple[Floats, Floats]) -> Floats:
    return fit(*signal_and_pilot, noise)
