"""Shrinkage rules, each of which turns one level's noisy coefficients into a posterior.

Coefficients are in units of their noise. The caravan rule is in `gibbs`, and its rivals are here.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.gibbs.posterior import Posterior, Query
from caravan_cli.options.settings import Settings

# Derived: beyond this many noise standard deviations, double precision cannot represent the noise.
LARGEST = 1e15

Rule = Callable[[Floats, Query], Posterior]
Shrinker = Callable[[Floats], tuple[Floats, Floats]]  # gives the estimate and its slope in y


def choose_rule(settings: Settings, samples: int) -> Rule:
    """Return the rule that the settings name. Only its module is imported."""
    if settings.method == "caravan":
        from caravan_cli.core.gibbs import blocked

        sample: Callable[..., Posterior] = blocked.sample
        if settings.sampler == "single-site":
            from caravan_cli.core.gibbs import single_site

            sample = single_site.sample
        return partial(sample, prior=settings.prior, schedule=settings.schedule)
    if settings.method == "ebayes":
        from caravan_cli.core.shrinkage import ebayes

        return ebayes.shrink
    from caravan_cli.core.shrinkage import threshold

    return partial(threshold.shrink, samples=samples, soft=settings.method == "soft")


def learn_rule(settings: Settings, samples: int, y: Floats) -> Shrinker:
    """Return a quick rule for coefficients like `y`.

    The caravan rule learns its parameters once.
    """
    if (settings.method, settings.estimate) == ("caravan", "mean"):
        from caravan_cli.core.gibbs import modal

        node = modal.learn(y, settings.prior)
        return lambda y: point_and_slope(modal.shrink(y, node, settings.prior), False)
    rule = choose_rule(replace(settings, sampler="blocked"), samples)
    median = settings.estimate == "median"
    query = Query(settings.credible if median else None)
    return lambda y: point_and_slope(rule(y, query), median)


def point_and_slope(posterior: Posterior, median: bool) -> tuple[Floats, Floats]:
    """Return the point estimate, and its derivative with respect to the observed coefficient.

    In units of the noise, the derivative of a posterior mean equals the posterior variance.
    """
    point = posterior.quantiles[1] if median and posterior.quantiles is not None else posterior.mean
    return point, (point != 0) * 1.0 if posterior.variance is None else posterior.variance


def removed_share(y: Floats, point: Floats) -> Floats:
    """Return the fraction of each coefficient that shrinkage removed."""
    share: Floats = np.divide(y - point, y, out=np.ones(len(y)), where=y != 0)
    return share
