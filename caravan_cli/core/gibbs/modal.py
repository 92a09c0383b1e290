"""The caravan posterior at the most probable (a, τ_gl) of a coarse lattice.

`--auto` uses this. Where many fits are averaged, it is as accurate as the whole table of `blocked`,
at a sixth of the cost.
"""

from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.core.gibbs.hidden_chain import HiddenChain, Node
from caravan_cli.core.gibbs.hyperlattice import coarse_mode, log_density, node_at
from caravan_cli.core.gibbs.posterior import Posterior
from caravan_cli.core.gibbs.windows import representative_windows
from caravan_cli.options.settings import Prior

_LONG = 8192  # Chosen: the coefficients beyond which the quiet parts of a level are skipped.
_BLOCK = 32  # Tuned: the coefficients in a block that is tested for signal.
_MARGIN = 2  # Tuned: the blocks on each side of an active one that are also fitted.
_LONE = 2.5  # Tuned: the size at which a single coefficient makes its block active.


def learn(y: Floats, prior: Prior) -> Node:
    """Return the most probable a and τ_gl for the standardised coefficients `y`."""
    likelihood = HiddenChain(y, prior).log_likelihood
    if windows := representative_windows(y):
        likelihood = partial(likelihood, windows=windows)
    return node_at(coarse_mode(log_density(likelihood, prior)))


def shrink(y: Floats, node: Node, prior: Prior) -> Posterior:
    """Return the posterior mean and variance at one node.

    Quiet parts of a long level are set to 0.
    """
    is_active = _is_active(y) if len(y) > _LONG else np.ones(len(y), bool)
    mean, variance = np.zeros((2, len(y)))
    if is_active.any():
        chain = HiddenChain(y[is_active], prior)
        chain.smooth(node, None, np.arange(0))
        mean[is_active], variance[is_active] = chain.moments()
    return Posterior(mean, variance)


def _is_active(y: Floats) -> Mask:
    """Return a mask of the blocks that exceed the noise, and of their neighbours."""
    squares = np.pad(y * y, (0, -len(y) % _BLOCK), "edge").reshape(-1, _BLOCK)
    loud = (squares.mean(axis=1) > 1) | (squares.max(axis=1) > _LONE**2)
    near = np.convolve(loud, np.ones(2 * _MARGIN + 1), "same") > 0
    return np.repeat(near, _BLOCK)[: len(y)]
