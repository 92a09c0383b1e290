"""Hard and soft thresholding, which are offered for comparison."""

import math

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.gibbs.posterior import Posterior, Query


def shrink(y: Floats, query: Query, samples: int, soft: bool) -> Posterior:
    """Apply the universal threshold √(2 log N) to one level.

    Parameters
    ----------
    y : ndarray, shape (n,)
        The coefficients, in units of their noise.
    query : Query
        The posterior summaries that are wanted.
    samples : int
        The length N of the whole signal.
    soft : bool
        Whether the coefficients that are kept are also moved towards 0 by the threshold.

    Returns
    -------
    Posterior
        It has an estimate, but no variance.

    References
    ----------
    Donoho and Johnstone (1994).
    """
    threshold = math.sqrt(2 * math.log(samples))
    kept = y - np.copysign(threshold, y) if soft else y
    query.advance(1.0)
    return Posterior(np.where(np.abs(y) > threshold, kept, 0.0), fitted={"threshold": threshold})
