"""The blocked sampler, which is the default way to compute the caravan posterior.

All variables but the hyperparameters a and τ_gl are integrated out numerically, so the estimate has
no Monte Carlo error. The Gibbs chains run only if draws are asked for.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Singles
from caravan_cli.core.compiled import inlined, kernel
from caravan_cli.core.gibbs.hidden_chain import HiddenChain, Node
from caravan_cli.core.gibbs.hyperlattice import (
    Density,
    HyperPosterior,
    coarse_mode,
    corrected_guide,
    log_density,
    log_value,
    misfit,
    node_at,
    tabulate,
)
from caravan_cli.core.gibbs.lattice import aligned
from caravan_cli.core.gibbs.posterior import Draws, Posterior, Query
from caravan_cli.core.gibbs.quantiles import mixture_quantiles
from caravan_cli.core.gibbs.windows import representative_windows
from caravan_cli.core.simd import LANES, load, splat, total, with_sign_of
from caravan_cli.options.settings import Prior, Schedule

# Chosen: the Gibbs cycles in one compiled call, so that Ctrl-C is heard.
_CYCLES_PER_CALL = 1 << 20


def sample(
    y: Floats, query: Query, prior: Prior, schedule: Schedule, refinement: int = 1
) -> Posterior:
    """Compute the posterior of one level's coefficients under the caravan prior.

    Parameters
    ----------
    y : ndarray, shape (n,)
        The observed coefficients, in units of their noise.
    query : Query
        Whether quantiles and draws are wanted.
    prior : Prior
        The hyperparameters of the priors on `a`, `tau_gl` and the start of the chain.
    schedule : Schedule
        The length of the chains, which affects only the draws.
    refinement : int, optional
        Makes every lattice this many times finer. Tests use it to show that the lattices suffice.

    Returns
    -------
    Posterior
        The summaries of β, in the units of `y`.

    Notes
    -----
    The model is y_i ~ N(β_i, 1) and β_i ~ N(0, θ_i τ_i), where θ is an inverse gamma Markov chain.
    On a lattice of log θ this is a hidden Markov model, so a forward pass gives p(y | a, τ_gl).
    That is tabulated over a and τ_gl. Forward-backward passes at up to 32 representative values
    then give the posterior of each β_i.

    References
    ----------
    Gugushvili, van der Meulen, Schauer and Spreij (2019).
    """
    chain = HiddenChain(y, prior, refinement)
    table = _tabulate(chain, refinement, query.tracked is not None, query.is_brief)
    nodes, hyper = table.nodes, table.hyper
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
            y[tracked], np.array(tracked_mixtures), table.owner[cells], chain.lattice.u, rng
        )
        a, tau_gl = _values(hyper.z_a, cells[0], rng), _values(hyper.z_tau, cells[1], rng)
        missed = None if query.is_brief else misfit(hyper, table.density, table.tabulated)
        draws = Draws(a, tau_gl, beta, table_misfit=missed)
    return Posterior(mean, variance, quantiles, draws)


class LevelSampler:
    """Independent draws of all coefficients of a level from their joint posterior."""

    def __init__(self, y: Floats, prior: Prior) -> None:
        self._chain = HiddenChain(y, prior)
        self._nodes = _tabulate(self._chain, 1, is_for_chains=False).nodes
        self._cumulative = np.cumsum([node.weight for node in self._nodes])
        for node in self._nodes:
            self._chain.smooth(node, None, np.arange(0))
        self.mean = self._chain.moments()[0]

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw the hyperparameters, then the prior variances given those, and then β."""
        pick = np.searchsorted(self._cumulative, rng.random() * self._cumulative[-1])
        kept = 1 / (1 + np.exp(-self._chain.draw_v(self._nodes[pick], rng)))
        return np.asarray(kept * self._chain.y + np.sqrt(kept) * rng.standard_normal(len(kept)))


@dataclass(frozen=True)
class _Table:
    """The tabulated posterior of a and τ_gl."""

    density: Density
    tabulated: Density  # the same, or a cheaper stand-in for a long level
    hyper: HyperPosterior | None
    nodes: list[Node]
    owner: Integers  # the node of each cell


def _tabulate(
    chain: HiddenChain, refinement: int, is_for_chains: bool, is_brief: bool = False
) -> _Table:
    """Tabulate the posterior of a and τ_gl, and choose the nodes that represent it."""
    density = log_density(chain.log_likelihood, chain.prior)
    if windows := representative_windows(chain.y):
        guide = log_density(partial(chain.log_likelihood, windows=windows), chain.prior)
        tabulated, peak = corrected_guide(density, guide)
        hyper = tabulate(tabulated, refinement, peak) if is_for_chains else None
        owner = np.zeros(hyper.mass.shape if hyper else 0, np.intp)
        # The posterior of so long a level lies within one node.
        return _Table(density, tabulated, hyper, [node_at(peak)], owner)
    if is_brief:
        hyper = tabulate(density, refinement, coarse_mode(density))
        return _Table(density, density, hyper, *hyper.nodes(1))
    hyper = tabulate(density, refinement)
    # The longer the level, the narrower the posterior and the fewer nodes it takes.
    count = min(math.ceil(160 / math.sqrt(len(chain.y))), 32) * refinement**2
    return _Table(density, density, hyper, *hyper.nodes(count))


def _distributions(masses: Floats | Singles) -> Singles:
    """Return each row's cumulative distribution, padded with ones to whole vectors."""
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
    """Draw one state from each of these rows' distributions, into `out`."""
    for i in range(len(rows)):
        out[i] = _pick(distributions, rows[i], uniforms[i])


def _run_chains(
    hyper: HyperPosterior, schedule: Schedule, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Run Gibbs chains on the table, from starts all across it.

    Return the cells of a and of τ_gl, each as chains × draws.
    """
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
    """Return a hyperparameter value that is drawn uniformly from within each cell."""
    within = (rng.random(cells.shape) - 0.5) * (z[1] - z[0])
    return np.exp(np.maximum(log_value(z[cells] + within), -690.0))


def _draw_beta(
    y: Floats, mixtures: Singles, nodes: Integers, v: Floats, rng: np.random.Generator
) -> Floats:
    """Draw each tracked β from its posterior under the node in which (a, τ_gl) fell."""
    rows = (nodes[..., None] * len(y) + np.arange(len(y))).ravel()
    states = np.empty_like(rows)
    _pick_each(_distributions(mixtures.reshape(-1, len(v))), rows, rng.random(len(rows)), states)
    kept = (1 / (1 + np.exp(-v)))[states].reshape(*nodes.shape, len(y))
    beta: Floats = kept * y + np.sqrt(kept) * rng.standard_normal(kept.shape)
    return beta
