"""The records that are passed to a shrinkage rule and returned by it."""

from dataclasses import dataclass, field

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.progress import Advance, ignore_progress


@dataclass(frozen=True)
class Query:
    """What a rule should compute besides the posterior means and variances."""

    credible: float | None = None  # the mass of the intervals; None asks for no quantiles
    tracked: Integers | None = None  # coefficients whose draws are kept; None asks for no draws
    seed: tuple[int, ...] = (0,)
    advance: Advance = ignore_progress
    is_brief: bool = False  # whether the posterior around the nearest mode is enough

    def generator(self, chain: int) -> np.random.Generator:
        """Return the random number generator of one chain."""
        return np.random.default_rng([*self.seed, chain])


@dataclass(frozen=True)
class Draws:
    """Draws from the posterior.

    `a` and `tau_gl` are chains × draws, and `beta` is chains × draws × tracked coefficients.
    """

    a: Floats
    tau_gl: Floats
    beta: Floats
    acceptance: dict[str, float] = field(default_factory=dict)  # of Metropolis steps, by parameter
    table_misfit: float | None = None  # in nats, if they were drawn from a table


@dataclass(frozen=True)
class Posterior:
    """The posterior summaries of one level's coefficients, in units of their noise."""

    mean: Floats
    variance: Floats | None = None
    quantiles: Floats | None = None  # the rows lower, median and upper
    draws: Draws | None = None
    fitted: dict[str, float] = field(default_factory=dict)  # point estimates of hyperparameters


def moments_from_rho(y: Floats, rho: Floats, rho_squared: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of β, given the posterior means of ρ and ρ²."""
    kept = np.maximum(1 - rho, 0.0)
    return y * kept, kept + y**2 * np.maximum(rho_squared - rho**2, 0.0)
