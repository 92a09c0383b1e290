"""The compiled loops of the forward-backward algorithm, which `hidden_chain` calls.

A table has one row per knot of |y| and one column per state. Coefficient i lies `fractions[i]` of
the way from row `rows[i]` to the next. The number of states is a multiple of LANES.

No probability is below TINY, and transition matrices come divided by it. So no product falls into
the denormal range of float32, where processors are a hundred times slower.
"""

import math
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Singles
from caravan_cli.core.compiled import inlined, kernel
from caravan_cli.core.simd import LANES, larger, load, load_one, splat, store, total

# Chosen: the smallest probability, which also limits what one gross outlier can do to its level.
TINY = 1e-15


@inlined
def _times_matrix(vector: Singles, start: int, matrix: Singles, column: int) -> Any:
    """Return LANES entries of the product of a vector and a matrix.

    Two running sums hide the latency of the additions. Four would fill every register of AVX2.
    """
    height, width = matrix.shape
    even = odd = splat(0.0)
    for row in range(0, height, 2):
        at = row * width + column
        even = even + load_one(vector, start + row) * load(matrix, at)
        odd = odd + load_one(vector, start + row + 1) * load(matrix, at + width)
    return even + odd


@inlined
def _look_up(table: Singles, at: int, width: int, fraction: Any) -> Any:
    """Interpolate LANES entries between one row of a table and the next."""
    below = load(table, at)
    return below + fraction * (load(table, at + width) - below)


@kernel
def multiply(left: Singles, right: Singles, out: Singles) -> None:
    """Compute a matrix product into `out`.

    BLAS is avoided, as its threads would compete with ours.
    """
    for row in range(left.shape[0]):
        for column in range(0, right.shape[1], LANES):
            product = _times_matrix(left, row * left.shape[1], right, column)
            store(out, row * right.shape[1] + column, product)


@kernel
def propagate(
    message: Singles,
    transition: Singles,
    emission: Singles,
    rows: Integers,
    fractions: Singles,
    backwards: bool,
    history: Singles,
    scratch: Singles,
) -> float:
    """Carry `message` past the coefficients, in place, and return their log likelihood.

    Unless `history` is empty, its row i receives the message as it arrives at coefficient i.
    """
    n, states = len(rows), len(message)
    record = len(history) > 0
    log_likelihood, likelihood = 0.0, 1.0
    for step in range(n):
        i = n - 1 - step if backwards else step
        fraction, at = load_one(fractions, i), rows[i] * states
        mass = splat(0.0)
        for state in range(0, states, LANES):
            arriving = load(message, state)
            if record:
                store(history, i * states + state, arriving)
            weighted = arriving * _look_up(emission, at + state, states, fraction)
            store(scratch, state, weighted)
            mass = mass + weighted
        # Normalising after the product keeps the slow sum off the critical path.
        evidence = total(mass)
        rescale = splat(np.float32(TINY) / evidence)
        for state in range(0, states, LANES):
            store(message, state, _times_matrix(scratch, 0, transition, state) * rescale)
        likelihood *= evidence
        if likelihood < 1e-200:
            log_likelihood += math.log(likelihood)
            likelihood = 1.0
    return log_likelihood + math.log(likelihood)


@kernel
def propagate_windows(
    message: Singles,
    transition: Singles,
    emission: Singles,
    rows: Integers,
    fractions: Singles,
    bounds: Integers,
    weights: Floats,
    no_history: Singles,
    scratch: Singles,
) -> float:
    """Return the weighted sum of the windows' log likelihoods, in one call without the GIL."""
    log_likelihood, backwards = 0.0, len(weights) < 0  # a literal would compile a second signature
    for index in range(len(weights)):
        part = slice(bounds[index, 0], bounds[index, 1])
        log_likelihood += weights[index] * propagate(
            message,
            transition,
            emission,
            rows[part],
            fractions[part],
            backwards,
            no_history,
            scratch,
        )
    return log_likelihood


@kernel
def combine(
    context: Singles,
    later: Singles,
    tables: Singles,
    rows: Integers,
    fractions: Singles,
    weight: float,
    first: Floats,
    second: Floats,
) -> None:
    """Add `weight` times the posterior means of `tables[1]` and `tables[2]` to first and second.

    `context` holds the forward messages and `later` the backward ones. `context` is left holding
    their normalised product: the distribution of u given all other coefficients.
    """
    states, plane = tables.shape[2], tables.shape[1] * tables.shape[2]
    for i in range(len(rows)):
        here, fraction, at = i * states, load_one(fractions, i), rows[i] * states
        mass = splat(0.0)
        for state in range(0, states, LANES):
            mass = mass + load(context, here + state) * load(later, here + state)
        rescale = splat(np.float32(1.0) / total(mass))
        evidence = once = twice = splat(0.0)
        for state in range(0, states, LANES):
            both = load(context, here + state) * load(later, here + state)
            prior = larger(both * rescale, splat(1e-20))
            store(context, here + state, prior)
            evidence = evidence + prior * _look_up(tables, at + state, states, fraction)
            once = once + prior * _look_up(tables, plane + at + state, states, fraction)
            twice = twice + prior * _look_up(tables, 2 * plane + at + state, states, fraction)
        share = weight / total(evidence)
        first[i] += share * total(once)
        second[i] += share * total(twice)


@kernel
def add_mixture(
    context: Singles,
    u_to_v: Singles,
    likelihood: Singles,
    rows: Integers,
    fractions: Singles,
    weight: float,
    mixture: Singles,
    scratch: Singles,
) -> None:
    """Add `weight` times each coefficient's posterior distribution of v to its row of `mixture`."""
    states = len(u_to_v)
    for i in range(len(rows)):
        here, fraction, at = i * states, load_one(fractions, i), rows[i] * states
        mass = splat(0.0)
        for state in range(0, states, LANES):
            prior = _times_matrix(context, here, u_to_v, state)
            posterior = prior * _look_up(likelihood, at + state, states, fraction)
            store(scratch, state, posterior)
            mass = mass + posterior
        share = splat(weight / total(mass))
        for state in range(0, states, LANES):
            added = load(mixture, here + state) + share * load(scratch, state)
            store(mixture, here + state, larger(added, splat(TINY)))


@inlined
def _draw_state(
    prior: Floats, table: Singles, row: int, fraction: float, uniform: float, sums: Floats
) -> int:
    """Draw a state in proportion to `prior` times the interpolated row of `table`."""
    mass = 0.0
    for state in range(len(sums)):
        mass += prior[state] * (
            table[row, state] + fraction * (table[row + 1, state] - table[row, state])
        )
        sums[state] = mass
    return min(int(np.searchsorted(sums, uniform * mass, side="right")), len(sums) - 1)


@kernel
def sample_backwards(
    arriving: Singles,
    backward: Singles,
    emission: Singles,
    u_to_v: Singles,
    likelihood: Singles,
    rows: Integers,
    fractions: Singles,
    uniforms: Floats,
    states: Integers,
) -> None:
    """Draw each u given the next, and then v given that u. Put the states of v in `states`.

    `arriving` holds the forward messages.
    """
    prior, sums, u = np.empty(len(backward)), np.empty(len(backward)), -1
    for i in range(len(rows) - 1, -1, -1):
        for state in range(len(prior)):
            prior[state] = np.float64(arriving[i, state]) * (backward[u, state] if u >= 0 else 1.0)
        u = _draw_state(prior, emission, rows[i], fractions[i], uniforms[i, 0], sums)
        for state in range(len(prior)):
            prior[state] = u_to_v[u, state]
        states[i] = _draw_state(prior, likelihood, rows[i], fractions[i], uniforms[i, 1], sums)
