"""Poisson noise, whose variance is the signal itself."""

import numpy as np

from caravan_cli.arrays import Floats
from caravan_cli.errors import CaravanError
from caravan_cli.noise.model import Noise
from caravan_cli.noise.scale import clipped_rms
from caravan_cli.wavelets.convolve import moving_mean


def check_counts(x: Floats) -> None:
    if x.min() < 0:
        raise CaravanError(
            f"--noise poisson needs counts, but the signal goes down to {x.min():g}; "
            "use the raw counts, or --noise local."
        )


def poisson_noise(counts: Floats, rate: Floats | None = None) -> Noise:
    """The noise of counts, given an estimate of their rate if there is one yet.

    The counts themselves make up part of the variance. At low rates a few events in a row are
    far likelier than a normal tail allows, and would otherwise be kept as signal.
    """
    if rate is None:
        rate = moving_mean(counts, 8)
    variance = 0.75 * np.maximum(rate, 0.0) + 0.25 * counts
    return Noise("poisson", np.sqrt(np.maximum(variance, min(0.01, 0.1 * counts.mean()))))


def look_like_counts(x: Floats) -> bool:
    """Whether these are whole numbers whose variance matches their mean, low and high alike."""
    if len(x) < 64 or x.min() < 0 or (x != np.rint(x)).any():
        return False
    even, odd = x[: len(x) - 1 : 2], x[1::2]
    sums = even + odd
    # Given the sum of two Poisson neighbours, their difference has that sum as its variance.
    order = np.argsort(sums, kind="stable")[np.count_nonzero(sums == 0) :]
    if len(order) < 16:
        return False
    z = (even - odd)[order] / np.sqrt(sums[order])
    tolerance = 0.1 + 3 / np.sqrt(len(z))
    return all(abs(clipped_rms(half, 1.0) - 1) < tolerance for half in np.array_split(z, 2))


def keep_nonnegative(estimate: Floats) -> Floats:
    """Raise negative rates to 0 and take what that adds from their neighbours, against bias."""
    raised = np.maximum(estimate, 0.0)
    added, present = moving_mean(raised - estimate, 32), moving_mean(raised, 32)
    share: Floats = np.clip(added / np.maximum(present, 1e-12), 0.0, 1.0)
    return raised * (1 - share)
