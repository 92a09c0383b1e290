"""Fit one chunk with several estimators, and average them.

First fits shrink the signal in several transforms. Second fits then learn a prior from the best
estimate so far. `weights` finds the average with the least estimated error.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto.band import blend_variance
from caravan_cli.stages.fit.auto.first_fits import FirstFit, StftFit, WaveletFit
from caravan_cli.stages.fit.auto.nonlocal_bayes import fit_nonlocal_bayes, fit_wiener
from caravan_cli.stages.fit.auto.spline import SmoothingSpline
from caravan_cli.stages.fit.auto.weights import RiskMinimiser
from caravan_cli.stages.noise.counts import with_mean
from caravan_cli.stages.noise.model import Noise

WAVELETS = ("haar", "d4", "la16")
COSINES = {"cosine128": 128, "cosine1024": 1024}
SPLINE = "spline"
STEADY = "steady"
PATCHES = {f"patches{width}": width for width in (20, 48, 128, 320)}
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
    observed: Floats, noise: Noise, estimators: list[str], settings: Settings, execution: Execution
) -> Blend:
    """Denoise evenly spaced samples by a weighted average of estimators.

    Parameters
    ----------
    observed : ndarray, shape (n,)
        The observations, without gaps.
    noise : Noise
        The noise of the observations.
    estimators : list of str
        Their names, with the wavelets first, then the other first fits, and then the second fits.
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
        mean = _first_fit("d4", observed, noise, settings).fit(observed)
        noise = with_mean(noise, observed, mean)
    sure, step = RiskMinimiser(observed, noise), 1 / len(estimators)
    second_names = [name for name in estimators if name in PATCHES or name == STEADY]
    first_names = [name for name in estimators if name not in second_names]

    def first_fit(name: str) -> tuple[FirstFit, list[Floats]]:
        estimator = _first_fit(name, observed, noise, settings)
        fit = [estimator.fit(each) for each in sure.inputs]
        execution.advance(step)
        return estimator, fit

    first_fits, fits = zip(*execution.map(first_fit, first_names), strict=True)
    first_weights, best = sure.combine(np.array(fits))
    gains = {}
    if non_wavelets := [name for name in first_names if name in COSINES or name == SPLINE]:
        _, wavelets_alone = sure.combine(np.array(fits[: -len(non_wavelets)]))
        gains = dict.fromkeys(non_wavelets, sure.risk(wavelets_alone) - sure.risk(best))

    # Each second fit starts from the best so far, which sharpens the patches that it compares.
    stages, weights = [best], np.ones((1, len(observed)))
    for name in second_names:
        pairs = list(zip(sure.inputs, best, strict=True))
        stages.append(np.array(execution.map(partial(_second_fit, name, noise), pairs)))
        risk_before = sure.risk(best)
        weights, best = sure.combine(np.array(stages), _SECOND_FIT_PENALTY)
        gains[name] = risk_before - sure.risk(best)
        execution.advance(step)

    variance, freedom = None, sure.freedom(best)
    if execution.band:
        weighted = list(zip(first_fits, first_weights, strict=True))
        variance = blend_variance(best[0], freedom, weighted, noise, execution)
    kept, *shares = weights.mean(axis=1).tolist()
    first_shares = dict(zip(first_names, first_weights.mean(axis=1).tolist(), strict=True))
    overall = {name: kept * share for name, share in first_shares.items()}
    overall |= dict(zip(second_names, shares, strict=True))
    return Blend(best[0].copy(), variance, noise.sd, first_shares, overall, gains, freedom)


def _first_fit(name: str, observed: Floats, noise: Noise, settings: Settings) -> FirstFit:
    """Return the first fit of this name, set up for `observed`."""
    if name == SPLINE:
        return SmoothingSpline(observed, noise)
    if name in COSINES:
        return StftFit(observed, COSINES[name], noise, settings)
    return WaveletFit(observed, find_wavelet(name), noise, settings)


def _second_fit(name: str, noise: Noise, signal_and_pilot: tuple[Floats, Floats]) -> Floats:
    """Run the second fit of this name, with a pilot estimate from which it learns its prior."""
    if name == STEADY:
        return fit_wiener(*signal_and_pilot, noise)
    return fit_nonlocal_bayes(*signal_and_pilot, noise, PATCHES[name])
