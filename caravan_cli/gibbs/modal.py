"""The caravan posterior at the most probable (a, τ_gl) of a coarse lattice.

Where many fits are averaged, this is as accurate as the whole table, at a sixth of the cost.
"""

from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.settings import Prior
from caravan_cli.gibbs.hidden_chain import HiddenChain, Node
from caravan_cli.gibbs.hyperlattice import coarse_mode, log_density
from caravan_cli.gibbs.posterior import Posterior
from caravan_cli.gibbs.windows import representative_windows

_LONG, _BLOCK, _MARGIN = 8192, 32, 2
_LONE = 2.5  # a coefficient that can raise the chain by itself


def learn(y: Floats, prior: Prior) -> Node:
    likelihood = HiddenChain(y, prior).log_likelihood
    if windows := representative_windows(y):
        likelihood = partial(likelihood, windows=windows)
    return coarse_mode(log_density(likelihood, prior))


def shrink(y: Floats, node: Node, prior: Prior) -> Posterior:
    """A long level is mostly empty. There the chain rests on its floor, and need not be run."""
    awake = _awake(y) if len(y) > _LONG else np.ones(len(y), bool)
    mean, variance = np.zeros((2, len(y)))
    if awake.any():
        chain = HiddenChain(y[awake], prior)
        chain.smooth(node, None, np.arange(0))
        mean[awake], variance[awake] = chain.moments()
    return Posterior(mean, variance)


def _awake(y: Floats) -> Mask:
    """In and around the blocks that are louder than the noise."""
    squares = np.pad(y * y, (0, -len(y) % _BLOCK), "edge").reshape(-1, _BLOCK)
    loud = (squares.mean(axis=1) > 1) | (squares.max(axis=1) > _LONE**2)
    near = np.convolve(loud, np.ones(2 * _MARGIN + 1), "same") > 0
    return np.repeat(near, _BLOCK)[: len(y)]
