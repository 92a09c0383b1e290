"""Filling short gaps so that oscillations run on through them, which a straight line does not."""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.solve import conjugate_gradients
from caravan_cli.transforms.cosines import Cosines

_WIDTH, _ROUNDS, _STEPS = 128, 6, 6


def inpaint(x: Floats, missing: Integers) -> Floats:
    """The values that are likeliest under the local spectrum, which is learnt in turn with them."""
    near = np.zeros(len(x) // _WIDTH + 3, bool)
    for offset in range(3):
        near[missing // _WIDTH + offset] = True
    rows = np.flatnonzero(np.repeat(near[1:], _WIDTH)[: len(x)])
    values, holes = x[rows] - np.median(x), np.searchsorted(rows, missing)
    unit = float(np.abs(values).max()) or 1.0
    values /= unit
    cosines = Cosines(len(rows), _WIDTH, "reflect")
    for _ in range(_ROUNDS):
        values[holes] += _correction(values, holes, cosines)
    filled = x.copy()
    filled[missing] = values[holes] * unit + np.median(x)
    return filled


def _correction(values: Floats, holes: Integers, cosines: Cosines) -> Floats:
    power = np.pad(np.abs(cosines.forward(values)) ** 2, ((2, 2), (1, 1)), "edge")
    power = power[:-4] + power[2:-2] + power[4:]
    weights = 1 / (power[:, :-2] + power[:, 1:-1] + power[:, 2:] + 1e-30)
    scale = 1 / np.sqrt(cosines.sample_variance(weights)[holes])

    def pull(signal: Floats) -> Floats:
        return scale * cosines.inverse(weights * cosines.forward(signal))[holes]

    def image(change: Floats) -> Floats:
        signal = np.zeros(len(values))
        signal[holes] = scale * change
        return pull(signal)

    return scale * conjugate_gradients(image, -pull(values), _STEPS)
