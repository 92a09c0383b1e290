"""The blocked sampler: Gibbs steps on (a, τ_gl) with every local variable integrated out.

The moments and quantiles of β are averages over the tabulated posterior of (a, τ_gl), not over
draws, so they carry no Monte Carlo error and the chains run only when draws are asked for.
"""

import math
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Singles
from caravan_cli.base.compiled import inlined, kernel
from caravan_cli.base.settings import Prior, Schedule
from caravan_cli.base.simd import LANES, load, splat, total, with_sign_of
from caravan_cli.gibbs.hidden_chain import HiddenChain
from caravan_cli.gibbs.hyperlattice import (
    HyperPosterior,
    corrected_guide,
    log_density,
    log_value,
    misfit,
    node_at,
    tabulate,
)
from caravan_cli.gibbs.lattice import aligned
from caravan_cli.gibbs.posterior import Draws, Posterior, Query
from caravan_cli.gibbs.quantiles import mixture_quantiles
from caravan_cli.gibbs.windows import representative_windows

_CYCLES_PER_CALL = 1 << 20


def sample(
    y: Floats, query: Query, prior: Prior, schedule: Schedule, refinement: int = 1
) -> Posterior:
    """`refinement` makes every lattice that many times finer, to check that it does not matter."""
    chain = HiddenChain(y, prior, refinement)
    density = log_density(chain.log_likelihood, prior)
    if windows := representative_windows(y):
        guide = log_density(partial(chain.log_likelihood, windows=windows), prior)
        tabulated, peak = corrected_guide(density, guide)
        hyper = None if query.tracked is None else tabulate(tabulated, refinement, peak)
        nodes = [node_at(peak)]  # the posterior of so long a level lies within one node
        owner = np.zeros(hyper.mass.shape if hyper else 0, np.intp)
    else:
        tabulated, hyper = density, tabulate(density, refinement)
        # The longer the level, the narrower the posterior and the fewer nodes it takes.
        nodes, owner = hyper.nodes(min(math.ceil(160 / math.sqrt(len(y))), 32) * refinement**2)
    query.advance(0.5)

    mixture = None if query.credible is None else aligned(len(y), chain.lattice.states)
    tracked = np.arange(0) if query.tracked is None else query.tracked
    tracked_mixtures = []
    for node in nodes:
        tracked_mixtures.append(chain.smooth(node, mixture, tracked))
        query.advance(0.5 / len(nodes))
    mean, variance = chain.moments()

    quantiles = draws = None
    if mixture is not None and query.credible is not None:
        quantiles = mixture_quantiles(y, mean, variance, mixture, chain.lattice.u, query.credible)
    if hyper and query.tracked is not None:
        rng = query.generator(0)
        cells = _run_chains(hyper, schedule, rng)
        beta = _draw_beta(
            y[tracked], np.array(tracked_mixtures), owner[cells], chain.lattice.u, rng
        )
        a, tau_gl = _values(hyper.z_a, cells[0], rng), _values(hyper.z_tau, cells[1], rng)
        draws = Draws(a, tau_gl, beta, table_misfit=misfit(hyper, density, tabulated))
    return Posterior(mean, variance, quantiles, draws)


def _distributions(masses: Floats | Singles) -> Singles:
    """Each row's distribution function, filled up with ones to whole vectors."""
    sums = masses.cumsum(axis=1, dtype=np.float64)
    table = np.ones((len(sums), -(-sums.shape[1] // LANES) * LANES), np.float32)
    table[:, : sums.shape[1]] = sums / sums[:, -1:]
    return table


@inlined
def _pick(distributions: Singles, row: int, uniform: float) -> int:
    """Invert one row's distribution function, by counting its values below `uniform`."""
    width, balance = distributions.shape[1], splat(0.0)
    for at in range(0, width, LANES):
        above = load(distributions, row * width + at) - splat(uniform)
        balance = balance + with_sign_of(splat(1.0), above)
    return int(width - total(balance)) // 2


@kernel
def _cycle(a_given_tau: Singles, tau_given_a: Singles, uniforms: Floats, path: Integers) -> None:
    """Fill `path[t, chain]` with the cells of a and τ_gl, going on from `path[0]`."""
    for t in range(len(uniforms)):
        for chain in range(path.shape[1]):
            a = _pick(a_given_tau, path[t, chain, 1], uniforms[t, chain, 0])
            path[t + 1, chain, 0] = a
            path[t + 1, chain, 1] = _pick(tau_given_a, a, uniforms[t, chain, 1])


@kernel
def _pick_each(distributions: Singles, rows: Integers, uniforms: Floats, out: Integers) -> None:
    for i in range(len(rows)):
        out[i] = _pick(distributions, rows[i], uniforms[i])


def _run_chains(
    hyper: HyperPosterior, schedule: Schedule, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Chains × draws of the cells of a and of τ_gl, from starts across the whole lattice."""
    a_given_tau, tau_given_a = _distributions(hyper.mass.T), _distributions(hyper.mass)
    state = np.linspace((0, 0), np.array(hyper.mass.shape) - 1, schedule.chains).astype(np.intp)
    wanted = np.arange(schedule.burn_in, schedule.iterations, schedule.thin)
    kept, batch = [], max(_CYCLES_PER_CALL // schedule.chains, 1)
    for done in range(0, schedule.iterations, batch):
        count = min(batch, schedule.iterations - done)
        path = np.empty((count + 1, schedule.chains, 2), np.intp)
        path[0] = state
        _cycle(a_given_tau, tau_given_a, rng.random((count, schedule.chains, 2)), path)
        kept.append(path[wanted[(wanted >= done) & (wanted < done + count)] - done + 1])
        state = path[-1]
    a, tau_gl = np.concatenate(kept).T
    return a, tau_gl


def _values(z: Floats, cells: Integers, rng: np.random.Generator) -> Floats:
    """A value drawn evenly from within each cell."""
    within = (rng.random(cells.shape) - 0.5) * (z[1] - z[0])
    return np.exp(np.maximum(log_value(z[cells] + within), -690.0))


def _draw_beta(
    y: Floats, mixtures: Singles, nodes: Integers, v: Floats, rng: np.random.Generator
) -> Floats:
    """Each tracked β from its own posterior under the node in which (a, τ_gl) fell."""
    rows = (nodes[..., None] * len(y) + np.arange(len(y))).ravel()
    states = np.empty_like(rows)
    _pick_each(_distributions(mixtures.reshape(-1, len(v))), rows, rng.random(len(rows)), states)
    kept = (1 / (1 + np.exp(-v)))[states].reshape(*nodes.shape, len(y))
    beta: Floats = kept * y + np.sqrt(kept) * rng.standard_normal(kept.shape)
    return beta
