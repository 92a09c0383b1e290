"""Rules that turn one level's coefficients, in units of their noise, into a posterior."""

from collections.abc import Callable
from functools import partial

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.gibbs.posterior import Posterior, Query

Rule = Callable[[Floats, Query], Posterior]


def choose_rule(settings: Settings, samples: int) -> Rule:
    """The rule that the settings name. Only that one is imported."""
    if settings.method == "caravan":
        from caravan_cli.gibbs import blocked, single_site

        sample = blocked.sample if settings.sampler == "blocked" else single_site.sample
        return partial(sample, prior=settings.prior, schedule=settings.schedule)
    if settings.method == "ebayes":
        from caravan_cli.shrinkage import ebayes

        return ebayes.shrink
    from caravan_cli.shrinkage import threshold

    return partial(threshold.shrink, samples=samples, soft=settings.method == "soft")
