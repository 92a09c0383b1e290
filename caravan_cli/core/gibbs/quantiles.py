"""Posterior quantiles of the coefficients, which both samplers use.

The posterior of each β is a mixture of normal distributions over the lattice of v.
"""

import math
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, Singles
from caravan_cli.core.compiled import inlined, kernel
from caravan_cli.core.simd import LANES, larger, load, smaller, splat, total, with_sign_of

_HALVINGS = 13  # Chosen: the bisection steps, which narrow a bracket 8,192-fold.
_CHUNK = 1 << 16  # Chosen: the coefficients in one compiled call.


@inlined
def _erf(x: Any) -> Any:
    """Return the error function, by formula 7.1.28 of Abramowitz and Stegun (1964)."""
    z = smaller(larger(x, splat(0.0) - x), splat(5.0))
    sum_ = splat(0.0002765672) + z * splat(0.0000430638)
    sum_ = splat(0.0092705272) + z * (splat(0.0001520143) + z * sum_)
    sum_ = splat(1.0) + z * (splat(0.0705230784) + z * (splat(0.0422820123) + z * sum_))
    square = sum_ * sum_
    fourth = square * square
    eighth = fourth * fourth
    return with_sign_of(splat(1.0) - splat(1.0) / (eighth * eighth), x)


@kernel
def _bisect(
    y: Floats, mixture: Singles, rho: Singles, slope: Singles, masses: Floats, brackets: Floats
) -> None:
    """Narrow `brackets[q, i]`, the bounds on a quantile of β − y, to that quantile."""
    states = len(rho)
    for i in range(len(y)):
        observed = splat(y[i])
        for _ in range(_HALVINGS):
            for q in range(len(masses)):  # innermost, so that the searches overlap in time
                low, high = brackets[q, i, 0], brackets[q, i, 1]
                middle = 0.5 * (low + high)
                balance = splat(0.0)
                for state in range(0, states, LANES):
                    z = (splat(middle) + observed * load(rho, state)) * load(slope, state)
                    balance = balance + load(mixture, i * states + state) * _erf(z)
                below = np.float64(total(balance) < 2 * masses[q] - 1)
                brackets[q, i, 0] = low + below * (middle - low)
                brackets[q, i, 1] = middle + below * (high - middle)


def mixture_quantiles(
    y: Floats, mean: Floats, variance: Floats, mixture: Singles, v: Floats, credible: float
) -> Floats:
    """Return the lower limit, the median and the upper limit of each β, with shape (3, n).

    `mixture` holds the probabilities of the states `v`. `mean` and `variance` only bound the
    search.
    """
    masses = np.array([(1 - credible) / 2, 0.5, (1 + credible) / 2])
    rho = np.maximum(1 / (1 + np.exp(v)), 1e-30)
    slope = np.sqrt((1 + np.exp(-v)) / 2)
    # Cantelli's inequality says how far from the mean a quantile can be.
    tail = math.sqrt(masses[2] / masses[0])
    reach = np.array([[-tail, 1.0], [-1.0, 1.0], [-1.0, tail]])[:, None, :]
    quantiles = np.empty((3, len(y)))
    for start in range(0, len(y), _CHUNK):
        part = slice(start, start + _CHUNK)
        brackets = (mean - y)[part, None] + reach * (np.sqrt(variance[part, None]) + 0.01)
        _bisect(
            y[part],
            mixture[part],
            rho.astype(np.float32),
            slope.astype(np.float32),
            masses,
            brackets,
        )
        quantiles[:, part] = y[part] + 0.5 * (brackets[..., 0] + brackets[..., 1])
    return quantiles
