"""What is asked of a level's posterior, and what comes back."""

from dataclasses import dataclass, field

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.progress import Advance, ignore_progress


@dataclass(frozen=True)
class Query:
    """What to work out beyond means and variances."""

    credible: float | None = None  # the mass of the intervals; None asks for no quantiles
    tracked: Integers | None = None  # coefficients whose draws are kept; None asks for no draws
    seed: tuple[int, ...] = (0,)
    advance: Advance = ignore_progress

    def generator(self, chain: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, chain])


@dataclass(frozen=True)
class Draws:
    """Chains × draws of a and τ_gl, and chains × draws × tracked coefficients of β."""

    a: Floats
    tau_gl: Floats
    beta: Floats
    acceptance: dict[str, float] = field(default_factory=dict)  # of Metropolis steps, by parameter
    table_misfit: float | None = None  # in nats, if they were drawn from a table


@dataclass(frozen=True)
class Posterior:
    mean: Floats
    variance: Floats | None = None
    quantiles: Floats | None = None  # the rows lower, median and upper
    draws: Draws | None = None
    fitted: dict[str, float] = field(default_factory=dict)  # point estimates of hyperparameters


def moments_from_rho(y: Floats, rho: Floats, rho_squared: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of β from the posterior means of ρ and ρ²."""
    kept = np.maximum(1 - rho, 0.0)
    return y * kept, kept + y**2 * np.maximum(rho_squared - rho**2, 0.0)
