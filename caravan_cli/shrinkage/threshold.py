"""Donoho and Johnstone's universal threshold, √(2 log N) noise deviations."""

import math

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.gibbs.posterior import Posterior, Query


def shrink(y: Floats, query: Query, samples: int, soft: bool) -> Posterior:
    threshold = math.sqrt(2 * math.log(samples))
    kept = y - np.copysign(threshold, y) if soft else y
    query.advance(1.0)
    return Posterior(np.where(np.abs(y) > threshold, kept, 0.0), fitted={"threshold": threshold})
