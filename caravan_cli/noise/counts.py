"""Poisson noise, whose variance is the signal itself."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.noise.model import Noise
from caravan_cli.noise.scale import clipped_rms, inside_levels, quiet_places
from caravan_cli.transforms.convolve import moving_mean
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform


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
    transform = Transform(len(x), find_wavelet("la8"), 2, False, "reflect")
    # Each coefficient over the deviation that the counts under it would have if they were Poisson.
    variances = [
        transform.coefficient_variance(x, level)[transform.inside(level)] for level in (1, 2)
    ]
    first, second = (
        values / np.sqrt(variance + 1e-9)
        for values, variance in zip(inside_levels(x, transform), variances, strict=True)
    )
    usable = variances[0] > 0.05
    if usable.mean() > 0.9:
        usable &= quiet_places(second, 1)
    z = first[usable][np.argsort(moving_mean(x, 16)[usable], kind="stable")]
    if len(z) < 32:
        return False
    tolerance = 0.12 + 3.5 / np.sqrt(len(z))
    return all(abs(clipped_rms(half, 1.0) - 1) < tolerance for half in np.array_split(z, 2))


def keep_nonnegative(estimate: Floats) -> Floats:
    """Raise negative rates to 0 and take what that adds from their neighbours, against bias."""
    raised = np.maximum(estimate, 0.0)
    added, present = moving_mean(raised - estimate, 32), moving_mean(raised, 32)
    share: Floats = np.clip(added / np.maximum(present, 1e-12), 0.0, 1.0)
    return raised * (1 - share)
