"""One level as a hidden Markov model, for given values of a and τ_gl.

This module gives the likelihood and the posterior by the forward-backward algorithm. The tables
come from `lattice`, and the compiled loops from `passes`.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Singles
from caravan_cli.core.gibbs import lattice as tables
from caravan_cli.core.gibbs import passes
from caravan_cli.core.gibbs.lattice import Lattice, aligned
from caravan_cli.core.gibbs.posterior import moments_from_rho
from caravan_cli.core.gibbs.windows import Windows
from caravan_cli.options.settings import Prior

_CHUNK = 4096  # Chosen: the coefficients whose messages are held at once, which bounds the memory.


@dataclass(frozen=True)
class Node:
    """A value of the hyperparameters, and the share of their posterior that it stands for."""

    a: float
    tau_gl: float
    weight: float


class HiddenChain:
    """The hidden Markov model of one level, whose state is u = log θ.

    Parameters
    ----------
    y : ndarray, shape (n,)
        The observed coefficients, in units of their noise.
    prior : Prior
        The hyperparameters of the priors on `a`, `tau_gl` and the start of the chain.
    refinement : int, optional
        The number of states in each unit of u.
    """

    def __init__(self, y: Floats, prior: Prior, refinement: int = 1) -> None:
        self.y, self.prior = y, prior
        self.lattice = Lattice.covering(y, refinement)
        self._rows, self._fractions = self.lattice.locate(y)
        chunks, size = -(-len(y) // _CHUNK), min(len(y), _CHUNK)
        memory = aligned(2 + 2 * size + chunks, self.lattice.states)
        self._message, self._scratch, self._no_history = memory[0], memory[1], memory[:0]
        self._context, self._later = memory[2 : 2 + size], memory[2 + size : -chunks]
        self._checkpoints = memory[-chunks:]
        self._first, self._second = np.zeros((2, len(y)))

    def log_likelihood(self, a: float, tau_gl: float, windows: Windows | None = None) -> float:
        """Return log p(y

        a, τ_gl) up to a constant, or its estimate from weighted windows.
        """
        forward, _ = tables.transitions(self.lattice, a)
        emission = tables.emission(self.lattice, tau_gl)
        self._message[:] = self._start(a)
        if windows is None:
            return self._propagate(self._message, forward, emission, slice(None))
        return passes.propagate_windows(
            self._message,
            forward,
            emission,
            self._rows,
            self._fractions,
            windows.bounds,
            windows.weights,
            self._no_history,
            self._scratch,
        )

    def smooth(self, node: Node, mixture: Singles | None, tracked: Integers) -> Singles:
        """Add the node's share to the moments and to `mixture`, the posterior of each v.

        Returns the posterior of v under this node alone for the tracked coefficients.
        """
        forward, backward = tables.transitions(self.lattice, node.a)
        moments = tables.moment_tables(self.lattice, node.tau_gl)
        n, states = len(self.y), self.lattice.states
        chunks = [slice(start, min(start + _CHUNK, n)) for start in range(0, n, _CHUNK)]

        # Backward messages are kept at the chunks' ends alone and recomputed, to bound memory.
        context, later, checkpoints = self._context, self._later, self._checkpoints
        checkpoints[-1] = 1.0
        for index in range(len(chunks) - 1, 0, -1):
            checkpoints[index - 1] = checkpoints[index]
            self._propagate(checkpoints[index - 1], backward, moments[0], chunks[index], True)

        tracked_context, tracked_mixture = aligned(2, len(tracked), states)
        self._message[:] = self._start(node.a)
        for chunk, checkpoint in zip(chunks, checkpoints, strict=True):
            self._propagate(self._message, forward, moments[0], chunk, False, context)
            self._propagate(checkpoint, backward, moments[0], chunk, True, later)
            passes.combine(
                context,
                later,
                moments,
                self._rows[chunk],
                self._fractions[chunk],
                node.weight,
                self._first[chunk],
                self._second[chunk],
            )
            if mixture is not None:
                self._add_mixture(context, node.tau_gl, chunk, node.weight, mixture[chunk])
            for slot, index in enumerate(tracked.tolist()):
                if chunk.start <= index < chunk.stop:
                    tracked_context[slot] = context[index - chunk.start]
        if len(tracked):
            self._add_mixture(tracked_context, node.tau_gl, tracked, 1.0, tracked_mixture)
        result: Singles = tracked_mixture
        return result

    def draw_v(self, node: Node, rng: np.random.Generator) -> Floats:
        """Draw v for all coefficients at once, by forward filtering and backward sampling."""
        n, lattice = len(self.y), self.lattice
        forward, backward = tables.transitions(lattice, node.a)
        emission, arriving = tables.emission(lattice, node.tau_gl), aligned(n, lattice.states)
        self._message[:] = self._start(node.a)
        self._propagate(self._message, forward, emission, slice(None), False, arriving)
        uniforms, states = rng.random((n, 2)), np.empty(n, np.intp)
        passes.sample_backwards(
            arriving,
            backward,
            emission,
            tables.u_to_v(lattice, node.tau_gl),
            tables.likelihood_of_v(lattice),
            self._rows,
            self._fractions,
            uniforms,
            states,
        )
        return lattice.u[states]

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and variance of β, once nodes of total weight 1 have been smoothed."""
        factor = 1 + np.abs(self.y)
        return moments_from_rho(self.y, self._first / factor, self._second / factor**2)

    def _start(self, a: float) -> Floats:
        return tables.start(self.lattice, a, self.prior.a_0, self.prior.b_0)

    def _propagate(
        self,
        message: Singles,
        transition: Singles,
        emission: Singles,
        part: slice,
        backwards: bool = False,
        history: Singles | None = None,
    ) -> float:
        return passes.propagate(
            message,
            transition,
            emission,
            self._rows[part],
            self._fractions[part],
            backwards,
            self._no_history if history is None else history,
            self._scratch,
        )

    def _add_mixture(
        self, context: Singles, tau_gl: float, part: slice | Integers, weight: float, out: Singles
    ) -> None:
        passes.add_mixture(
            context,
            tables.u_to_v(self.lattice, tau_gl),
            tables.likelihood_of_v(self.lattice),
            self._rows[part],
            self._fractions[part],
            weight,
            out,
            self._scratch,
        )
