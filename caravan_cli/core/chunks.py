"""Cut a long signal into overlapping chunks, and join the results again.

Every stage that works chunk by chunk uses this module. That keeps time and memory in proportion
to the length of the signal, and the overlap hides the seams.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers

_OVERLAPS_PER_CHUNK = 16  # Chosen: the length of a chunk over that of an overlap.


@dataclass(frozen=True)
class Chunks:
    """Equally long chunks that cover a signal of `n` samples."""

    n: int
    starts: list[int]  # the first is negative if the chunks wrap around the ends
    taper: Floats  # the weight of each sample of a chunk when the results are joined

    @classmethod
    def covering(cls, n: int, longest: int, is_periodic: bool = False) -> "Chunks":
        """Return the fewest chunks of at most `longest` samples, with a short overlap."""
        overlap = longest // _OVERLAPS_PER_CHUNK
        margin, unit = overlap // 2 * is_periodic, overlap // 4
        count = max(-(-(n + 2 * margin - overlap) // (longest - overlap)), 1)
        # A round length lets the deepest levels be mirrored without padding.
        length = -(-(n + 2 * margin + (count - 1) * overlap) // (count * unit)) * unit
        length = min(length, n + 2 * margin)
        starts = np.linspace(-margin, n + margin - length, count).astype(np.intp)
        rise = np.sin(np.pi / 2 * np.minimum(np.arange(1, length + 1) / overlap, 1.0)) ** 4
        return cls(n, starts.tolist(), rise * rise[::-1])

    @classmethod
    def half_overlapping(cls, n: int, length: int) -> "Chunks":
        """Return chunks of exactly `length` samples that overlap by half, with a Hann taper."""
        starts = np.linspace(0, n - length, -(2 * (length - n) // length) + 1).astype(np.intp)
        return cls(n, starts.tolist(), np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)

    @property
    def length(self) -> int:
        """The number of samples in each chunk."""
        return len(self.taper)

    def rows(self, start: int) -> Integers:
        """Return the indices of the samples in the chunk that begins at `start`."""
        return np.arange(start, start + self.length) % self.n

    def join(self, parts: Iterable[Floats | float], zero: Floats | None = None) -> Floats:
        """Return the tapered mean of one result for each chunk, whose samples run down axis 0.

        If `zero` is given, the differences from it are averaged, which keeps large values exact.
        """
        total, weight = None, np.zeros(self.n)
        for start, part in zip(self.starts, parts, strict=True):
            rows = self.rows(start)
            tapered = (self.taper * np.transpose(part if zero is None else part - zero[rows])).T
            if total is None:
                total = np.zeros((self.n, *tapered.shape[1:]))
            total[rows] += tapered
            weight[rows] += self.taper
        assert total is not None
        np.divide(total.T, weight, out=total.T)
        total += 0.0 if zero is None else zero
        return total
