"""Run the trained noise network with NumPy, so that users do not need PyTorch."""

import json
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from caravan_cli.base.arrays import Floats, Singles
from caravan_cli.stages.noise.network.architecture import Outputs, forward
from caravan_cli.stages.noise.network.features import Gridded, compute_features

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")


@cache
def load_weights() -> dict[str, Singles]:
    """Return the trained weights by name. The file's `runs` records how they were made."""
    with np.load(WEIGHTS_FILE, allow_pickle=False) as stored:
        values, shapes = stored["values"].astype(np.float32), json.loads(str(stored["shapes"]))
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = np.split(values, ends[:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


class NumpyBackend:
    """The `Backend` for inference."""

    def __init__(self, weights: Mapping[str, Singles]) -> None:
        self._weights = weights

    def parameter(self, name: str, shape: tuple[int, ...]) -> Singles:
        return self._weights[name]

    def dense(self, name: str, x: Singles, width: int) -> Singles:
        result = x @ self._weights[f"{name}.matrix"].T
        result += self._weights[f"{name}.bias"]
        return result

    def relu(self, x: Singles) -> Singles:
        return np.maximum(x, 0)

    def softplus(self, x: Singles) -> Singles:
        return np.logaddexp(x, 0)

    def softmax(self, x: Singles, axis: int) -> Singles:
        powers: Singles = np.exp(np.maximum(x - x.max(axis, keepdims=True), -40))
        powers /= powers.sum(axis, keepdims=True)
        return powers

    def normalise(self, x: Singles) -> Singles:
        centred: Singles = x - x.sum(-1, keepdims=True) / x.shape[-1]
        centred /= np.sqrt(np.vecdot(centred, centred)[..., None] / x.shape[-1] + 1e-5)
        return centred

    def concatenate(self, parts: list[Singles], axis: int) -> Singles:
        return np.concatenate(parts, axis)

    def with_neighbours(self, x: Singles, distance: int) -> Singles:
        joined = np.zeros((*x.shape[:2], 3, x.shape[2]), np.float32)
        joined[:, distance:, 0] = x[:, :-distance]
        joined[:, :, 1] = x
        joined[:, :-distance, 2] = x[:, distance:]
        return joined.reshape(*x.shape[:2], -1)


def run_network(signal: Gridded, told: Singles) -> Outputs:
    """Return the network's answer for one signal, in its units and without the batch axis.

    `told` comes from `encode_told`.
    """
    features, reference = compute_features([signal])
    outputs = forward(NumpyBackend(load_weights()), features, told[None], len(signal.values))
    single: list[Floats] = [np.asarray(each[0], np.float64) for each in outputs]
    return Outputs(single[0] + reference[0], *single[1:])
