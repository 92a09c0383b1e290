"""A long signal as overlapping chunks, so that time and memory grow gently."""

from collections.abc import Sequence

import numpy as np

from caravan_cli.base.arrays import Floats, Integers

_OVERLAPS = 16  # to a chunk


class Chunks:
    def __init__(self, n: int, longest: int, is_periodic: bool = False) -> None:
        overlap = longest // _OVERLAPS
        margin, unit = overlap // 2 * is_periodic, overlap // 4
        count = max(-(-(n + 2 * margin - overlap) // (longest - overlap)), 1)
        # A round length lets the deepest levels be mirrored without padding.
        length = -(-(n + 2 * margin + (count - 1) * overlap) // (count * unit)) * unit
        self.length = length = min(length, n + 2 * margin)
        self.starts: list[int] = (
            np.linspace(-margin, n + margin - length, count).astype(np.intp).tolist()
        )
        rise = np.sin(np.pi / 2 * np.minimum(np.arange(1, length + 1) / overlap, 1.0)) ** 4
        self._n, self._fade = n, rise * rise[::-1]

    def rows(self, start: int) -> Integers:
        return np.arange(start, start + self.length) % self._n

    def join(self, parts: Sequence[Floats | float], zero: Floats | None = None) -> Floats:
        """Each fades into the next. Counting from `zero` keeps large values exact."""
        total, weight = np.zeros(self._n), np.zeros(self._n)
        for start, part in zip(self.starts, parts, strict=True):
            rows = self.rows(start)
            total[rows] += self._fade * (part if zero is None else part - zero[rows])
            weight[rows] += self._fade
        total /= weight
        total += 0.0 if zero is None else zero
        return total
