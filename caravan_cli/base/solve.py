"""A few steps of conjugate gradients. Importing scipy's would take longer than the whole fit."""

from collections.abc import Callable

import numpy as np

from caravan_cli.base.arrays import Floats


def conjugate_gradients(times: Callable[[Floats], Floats], target: Floats, steps: int) -> Floats:
    """Towards the x with times(x) = target, from 0."""
    solution, residual, direction = np.zeros(len(target)), target, target
    size = float(np.sum(residual**2))
    for _ in range(steps):
        image = times(direction)
        curvature = float(np.sum(direction * image))
        if not (curvature > 0 and size > 0):
            break
        solution += size / curvature * direction
        residual = residual - size / curvature * image
        size, previous = float(np.sum(residual**2)), size
        direction = residual + size / previous * direction
    return solution
