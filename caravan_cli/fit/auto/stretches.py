"""A long signal is blended in overlapping stretches, so that time and memory grow gently."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.fit.auto.blend import Blend, blend
from caravan_cli.fit.auto.scouting import promising
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise

_STRETCH = 1 << 17
_DEPTHS = 4  # a stretch is at least this many times as long as the deepest level's scale
_OVERLAPS = 16  # to a stretch


def blend_in_stretches(
    x: Floats, noise: Noise, members: list[str], settings: Settings, work: Work
) -> Blend:
    longest = max(_STRETCH, _DEPTHS << int(settings.j0 or 1))
    if len(x) <= longest:
        return blend(x, noise, promising(x, noise, members, settings), settings, work)
    n, overlap = len(x), longest // _OVERLAPS
    margin = overlap // 2 if settings.boundary == "periodic" else 0
    count = -(-(n + 2 * margin - overlap) // (longest - overlap))
    # A round length lets the deepest levels be mirrored without padding.
    length = -(-(n + 2 * margin + (count - 1) * overlap) // (count * overlap // 4)) * (overlap // 4)
    starts = np.linspace(-margin, n + margin - length, count).astype(np.intp).tolist()
    settings, each = replace(settings, boundary="reflect"), replace(work.part(1 / count), threads=1)
    rise = np.sin(np.pi / 2 * np.minimum(np.arange(1, length + 1) / overlap, 1.0)) ** 4

    def fit(start: int) -> Blend:
        rows = np.arange(start, start + length) % n
        values, own = x[rows], noise.during(rows)
        return blend(values, own, promising(values, own, members, settings), settings, each)

    parts = work.map(fit, starts)

    def joined(pieces: list[Floats | float], zero: Floats) -> Floats:
        total, weight = np.zeros((2, n))
        for start, piece in zip(starts, pieces, strict=True):
            rows, fade = np.arange(start, start + length) % n, rise * rise[::-1]
            total[rows] += fade * (piece - zero[rows])
            weight[rows] += fade
        return np.asarray(zero + total / weight)

    def mean(shares: list[dict[str, float]]) -> dict[str, float]:
        return {
            name: sum(each.get(name, 0.0) for each in shares) / count
            for name in members
            if any(name in each for each in shares)
        }

    nothing, variances = np.zeros(n), [part.variance for part in parts if part.variance is not None]
    return Blend(
        joined([part.estimate for part in parts], x),
        joined(list(variances), nothing) if variances else None,
        joined([part.deviation for part in parts], nothing) if noise.growth else noise.deviation,
        mean([part.first_weights for part in parts]),
        mean([part.weights for part in parts]),
        {},
    )
