"""Missing samples: bridged for the transform, then estimated if the gap is short."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.transforms.convolve import moving_mean

LONGEST_ESTIMATED = 32


@dataclass(frozen=True)
class Gaps:
    missing: Integers
    before: Integers  # per missing sample, how far back the last observed one is
    after: Integers
    too_long: Mask

    @classmethod
    def of(cls, x: Floats) -> "Gaps":
        absent = np.isnan(x)
        missing = np.flatnonzero(absent)
        if not len(missing):
            return cls(missing, missing, missing, absent[:0])
        observed = np.concatenate([[-1], np.flatnonzero(~absent), [len(x)]])
        following = np.searchsorted(observed, missing)
        before, after = missing - observed[following - 1], observed[following] - missing
        return cls(missing, before, after, before + after - 1 > LONGEST_ESTIMATED)

    @property
    def short(self) -> Integers:
        return self.missing[~self.too_long]

    def bridge(self, x: Floats) -> Floats:
        """x with straight lines across the gaps."""
        if not len(self.missing):
            return x
        whole, observed = x.copy(), np.flatnonzero(~np.isnan(x))
        whole[self.missing] = np.interp(self.missing, observed, x[observed])
        return whole

    def widen(self, variance: Floats, estimate: Floats, noise: float | Floats) -> None:
        """Add what the signal may have done unseen, judged by how much it moves nearby."""
        n = len(estimate)
        distance = np.minimum(self.before, self.after)
        at_end = (self.missing < self.before) | (self.missing + self.after == n)
        distance[at_end] = (self.before + self.after - distance)[at_end]
        length = self.before + self.after - 1
        unseen = np.broadcast_to(np.square(noise), n)[self.missing] * np.minimum(length / 4, 1.0)
        for lag in np.unique(distance[~self.too_long]):
            chosen = (distance == lag) & ~self.too_long
            padded = np.pad(estimate, lag, "reflect")
            bend = estimate - (padded[: -2 * lag] + padded[2 * lag :]) / 2
            nearby = moving_mean(bend**2, 4 * lag + 4)[self.missing[chosen]]
            unseen[chosen] += 2 * np.maximum(nearby, 0.0)
        variance[self.missing] += unseen


def bridged(x: Floats) -> Floats:
    """x with straight lines across its gaps, for callers that need nothing else of them."""
    return Gaps.of(x).bridge(x)


def missing_warning(observed: Floats, estimate: Floats) -> str | None:
    count, left = np.count_nonzero(np.isnan(observed)), np.count_nonzero(np.isnan(estimate))
    if left:
        return (
            f"{count:,} values are missing; the {left:,} in gaps longer than "
            f"{LONGEST_ESTIMATED} samples have no estimate, and any others a wider band."
        )
    if count:
        some = "1 value is" if count == 1 else f"{count:,} values are"
        return f"{some} missing, and estimated from the neighbours with a wider band."
    return None
