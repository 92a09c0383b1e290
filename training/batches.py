"""Turn simulated recordings into the network's inputs and targets."""

from typing import Any, NamedTuple

import numpy as np

from caravan_cli.stages.noise.network.features import (
    HOP,
    LONGEST,
    POOL,
    Features,
    compute_features,
    encode_told,
)
from training.draws import chance, log_uniform, weighted
from training.simulator import draw_recording

_LENGTHS = {(8, 32): 0.06, (32, 200): 0.28, (200, 1100): 0.43, (1100, LONGEST + 1): 0.23}
_PADDED_LENGTHS = HOP * POOL * np.unique(np.rint(np.geomspace(1, LONGEST / HOP / POOL, 30)))
_TOLD_CORRELATED = 0.12  # the share of correlated noises for which the user says so
_TOLD_RESOLUTION = 0.13  # the share of recordings for which the user gives a resolution


class Batch(NamedTuple):
    """Examples of one length. The targets are as in `Outputs`."""

    features: Features
    told: Any
    log_psd: Any
    log_variance: Any
    is_white: Any
    variance_kind: Any


def draw_batch(rng: np.random.Generator, size: int, n: int | None = None) -> Batch:
    """Draw this many examples. Without n, draw their length too, and fewer long examples."""
    if n is None:
        n = int(log_uniform(rng, *weighted(rng, _LENGTHS)))
        # PyTorch compiles a kernel for each shape, so the padded lengths come from a short list.
        padded = int(_PADDED_LENGTHS[np.searchsorted(_PADDED_LENGTHS, n)])
        n = padded - (padded - n) % (HOP * POOL)
        size = int(size * min((600 / padded) ** 0.5, 1))
    resolutions = [
        log_uniform(rng, 1.5, n / 4) * chance(rng, _TOLD_RESOLUTION) for _ in range(size)
    ]
    examples, gridded = zip(*(draw_recording(rng, n, each) for each in resolutions), strict=True)
    features, reference = compute_features(gridded)
    log_variance = np.log([example.variance for example in examples])
    mean = log_variance.mean(axis=1, keepdims=True)
    log_psd = np.log([example.psd for example in examples]) + mean - reference[:, None]
    is_white = np.array([example.is_white for example in examples])
    is_told = ~is_white & (rng.random(size) < _TOLD_CORRELATED)
    return Batch(
        features=features,
        told=np.array(list(map(encode_told, is_told, resolutions))),
        log_psd=log_psd.astype(np.float32),
        log_variance=(log_variance - mean).astype(np.float32),
        is_white=is_white.astype(np.float32),
        variance_kind=np.array([example.variance_kind for example in examples]),
    )
