"""The paper's Gibbs sampler, which updates one variable at a time.

It follows the lemma in the paper's Appendix B, with σ = 1. Arrays count from 0, so theta[i] is
θᵢ₊₁, which lies between lam[i] = λᵢ and lam[i + 1].
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.compiled import inlined, kernel
from caravan_cli.core.gibbs.lattice import FLOOR, Lattice
from caravan_cli.core.gibbs.posterior import Draws, Posterior, Query, moments_from_rho
from caravan_cli.core.gibbs.quantiles import mixture_quantiles
from caravan_cli.options.settings import Prior, Schedule

_C_A = 1.5  # Specified: the paper's Metropolis step for a is this over log₂ n.
_C_GL = 2.5  # Specified: the same for τ_gl.
# Derived: variances are kept within this factor of 1, so that their products cannot overflow when θ
# sinks on pure noise.
_LIMIT = 1e100
_BINS_PER_UNIT = 2  # Chosen: the bins for each unit of v in the histogram that gives the quantiles.
_UPDATES_PER_CALL = 1 << 20  # Chosen: about a tenth of a second of work, so that Ctrl-C is heard.


class State(NamedTuple):
    """The current value of every variable of one chain."""

    beta: Floats
    theta: Floats
    lam: Floats
    tau: Floats
    hyper: Floats  # a and τ_gl
    accepted: Floats  # their accepted Metropolis steps


@kernel
def _inverse_gamma(rng: Generator, shape: float, scale: float) -> float:
    """Draw from an inverse gamma distribution."""
    return min(max(scale / max(rng.standard_gamma(shape), 1e-300), 1 / _LIMIT), _LIMIT)


@inlined
def _log_conditional(x: float, count: int, shape: float, rate: float) -> float:
    """Return the log full conditional of log x, which has the same form for a and for τ_gl."""
    return (shape + count * x) * math.log(x) - count * math.lgamma(x) - rate * x


@kernel
def _metropolis(
    rng: Generator, x: float, step: float, count: int, shape: float, rate: float
) -> float:
    """Make one random-walk Metropolis step on log x, and return the new x."""
    proposal = x * math.exp(step * rng.standard_normal())
    gain = _log_conditional(proposal, count, shape, rate) - _log_conditional(x, count, shape, rate)
    return proposal if math.log(rng.random()) < gain and proposal > 1 / _LIMIT else x


@kernel
def sweep(rng: Generator, y: Floats, prior: tuple[float, ...], state: State) -> None:
    """Draw every variable once from its full conditional."""
    a_a, b_a, a_0, b_0, a_gl, b_gl = prior
    beta, theta, lam, tau, hyper, accepted = state
    n, a, tau_gl = len(y), hyper[0], hyper[1]

    for i in range(n):
        xi_1 = 1 / (1 / (theta[i] * tau[i]) + 1)
        xi_2 = xi_1 * y[i]  # the paper misprints this as y / ξ₁
        beta[i] = xi_2 + math.sqrt(xi_1) * rng.standard_normal()

    for i in range(n - 1):
        scale = a / lam[i] + a / lam[i + 1] + beta[i] ** 2 / (2 * tau[i])
        theta[i] = _inverse_gamma(rng, 2 * a + 0.5, scale)
    theta[-1] = _inverse_gamma(rng, a + 0.5, a / lam[-1] + beta[-1] ** 2 / (2 * tau[-1]))

    lam[0] = _inverse_gamma(rng, a_0 + a, b_0 + a / theta[0])
    for i in range(1, n):
        lam[i] = _inverse_gamma(rng, 2 * a, a / theta[i - 1] + a / theta[i])

    for i in range(n):
        tau[i] = _inverse_gamma(rng, tau_gl + 0.5, tau_gl + beta[i] ** 2 / (2 * theta[i]))

    rate_gl, rate_a = b_gl, b_a
    for i in range(n):
        rate_gl += math.log(tau[i]) + 1 / tau[i]
        rate_a += math.log(lam[i] * theta[i]) + 1 / (lam[i] * theta[i])
        if i > 0:
            rate_a += math.log(lam[i] * theta[i - 1]) + 1 / (lam[i] * theta[i - 1])
    log_n = math.log2(max(n, 2))
    hyper[1] = _metropolis(rng, tau_gl, _C_GL / log_n, n, a_gl, rate_gl)
    hyper[0] = _metropolis(rng, a, _C_A / log_n, 2 * n - 1, a_a, rate_a)
    accepted[0] += hyper[0] != a
    accepted[1] += hyper[1] != tau_gl


@kernel
def _run(
    rng: Generator,
    y: Floats,
    prior: tuple[float, ...],
    state: State,
    slots: Integers,
    tracked: Integers,
    trace: Floats,
    rho_sums: Floats,
    mixture: Floats,
    rho_of_bin: Floats,
) -> None:
    """Make one sweep for each slot.

    A sweep whose slot is not negative fills that row of `trace`.
    """
    for slot in slots:
        sweep(rng, y, prior, state)
        if slot < 0:
            continue
        trace[slot, 0], trace[slot, 1] = state.hyper[0], state.hyper[1]
        for k in range(len(tracked)):
            trace[slot, 2 + k] = state.beta[tracked[k]]
        for i in range(len(y)):
            variance = state.theta[i] * state.tau[i]
            rho = 1 / (1 + variance)
            rho_sums[0, i] += rho
            rho_sums[1, i] += rho**2
            if len(mixture):  # a histogram of v gives quantiles without keeping the draws
                place = (math.log(variance) - FLOOR) * _BINS_PER_UNIT
                below = int(min(max(place, 0.0), len(rho_of_bin) - 2))
                # Split between two bins so that the mean of ρ, and so of β, stays exact.
                share = (rho_of_bin[below] - rho) / (rho_of_bin[below] - rho_of_bin[below + 1])
                share = min(max(share, 0.0), 1.0)
                mixture[i, below] += 1 - share
                mixture[i, below + 1] += share


def _start(y: Floats, position: float) -> State:
    """Return a starting state, from rough and small at `position` 0 to smooth and large at 1."""
    factor = 9.0 ** (position - 0.5)
    theta = (y**2 + 0.1) * factor
    return State(y.copy(), theta, 1 / theta, np.ones(len(y)), np.full(2, 1.5 * factor), np.zeros(2))


def sample(y: Floats, query: Query, prior: Prior, schedule: Schedule) -> Posterior:
    """Sample the posterior of one level's coefficients with the paper's Gibbs sampler.

    Parameters
    ----------
    y : ndarray, shape (n,)
        The observed coefficients, in units of their noise.
    query : Query
        The posterior summaries that are wanted.
    prior : Prior
        The hyperparameters of the priors on `a`, `tau_gl` and the start of the chain.
    schedule : Schedule
        The number of chains and their length.

    Returns
    -------
    Posterior
        Its summaries are Rao-Blackwellised averages over the draws.

    Notes
    -----
    β, θ, λ and τ have conjugate full conditionals. The hyperparameters a and τ_gl take Metropolis
    steps, and mix slowly.

    References
    ----------
    Gugushvili, van der Meulen, Schauer and Spreij (2019), Appendix B.
    """
    n, lattice = len(y), Lattice.covering(y, _BINS_PER_UNIT)
    tracked = np.arange(0) if query.tracked is None else query.tracked
    traces = np.empty((schedule.chains, schedule.kept, 2 + len(tracked)))
    rho_sums, accepted = np.zeros((2, n)), np.zeros(2)
    mixture = np.zeros((0 if query.credible is None else n, lattice.states))
    rho_of_bin = 1 / (1 + np.exp(lattice.u))
    constants = tuple(float(value) for value in vars(prior).values())
    batch = max(_UPDATES_PER_CALL // n, 1)

    for chain, trace in enumerate(traces):
        rng, state = query.generator(chain), _start(y, (chain + 0.5) / schedule.chains)
        for done in range(0, schedule.iterations, batch):
            since = np.arange(done, min(done + batch, schedule.iterations)) - schedule.burn_in
            slots = np.where(
                (since >= 0) & (since % schedule.thin == 0), since // schedule.thin, -1
            )
            _run(rng, y, constants, state, slots, tracked, trace, rho_sums, mixture, rho_of_bin)
            query.advance(len(slots) / (schedule.iterations * schedule.chains))
        accepted += state.accepted

    count = schedule.chains * schedule.kept
    mean, variance = moments_from_rho(y, rho_sums[0] / count, rho_sums[1] / count)
    quantiles = draws = None
    if query.credible is not None:
        shares = (mixture / count).astype(np.float32)
        quantiles = mixture_quantiles(y, mean, variance, shares, lattice.u, query.credible)
    if query.tracked is not None:
        rates = accepted / (schedule.chains * schedule.iterations)
        acceptance = {"a": float(rates[0]), "tau_gl": float(rates[1])}
        draws = Draws(traces[..., 0], traces[..., 1], traces[..., 2:], acceptance)
    return Posterior(mean, variance, quantiles, draws)
