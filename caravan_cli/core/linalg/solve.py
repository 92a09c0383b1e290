"""The conjugate gradient method. Importing SciPy's would take longer than a whole short fit."""

from collections.abc import Callable

import numpy as np

from caravan_cli.base.arrays import Floats


def conjugate_gradients(times: Callable[[Floats], Floats], target: Floats, steps: int) -> Floats:
    """Approximate the x for which times(x) = target, by a fixed number of steps from 0."""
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
