"""The paper's estimate of the noise: the median absolute deviation (MAD) of wavelet levels."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.noise.model import Noise, Source
from caravan_cli.noise.psd import Psd
from caravan_cli.noise.readings import Readings
from caravan_cli.noise.scale import clipped_rms, inside_levels, mad
from caravan_cli.transforms.transform import Transform

_LEAST_BAND_SHARE = 0.25  # of a level's MAD variance, below which the band does not go


def paper_noise(
    readings: Readings, transform: Transform, per_level: bool, inferred: Noise
) -> Noise:
    """Return the MAD of the finest level, or of each level.

    The noise that the network `inferred` affects only the band of the second form.
    """
    depth = transform.depth if per_level else 1
    own = Transform(
        len(readings.values), transform.wavelet, depth, transform.decimated, transform.boundary
    )
    levels = inside_levels(readings.values, own)
    if readings.sizes is not None:
        levels = [
            _per_reading(values, readings.sizes, own, j) for j, values in enumerate(levels, 1)
        ]
    # Rounding leaves ties, which make the MAD jump or vanish.
    sigmas = np.array([
        max(clipped_rms(level, readings.floor), readings.floor) if readings.quantum else mad(level)
        for level in levels
        if len(level) > 1
    ] or [0.0])  # fmt: skip
    fallback = float(np.std(np.diff(readings.values))) / 2**0.5
    variances = np.where(sigmas > 1e-13 * fallback, sigmas, sigmas.max() or fallback) ** 2
    if not per_level:
        return Noise(Source.MAD, float(np.sqrt(variances[0])))
    total = float(
        variances @ 0.5 ** np.arange(1, len(variances) + 1) + variances[-1] * 0.5 ** len(variances)
    )
    # A level's MAD counts dense signal as noise, and a band built on it would cover nearly always.
    even = replace(inferred, sd=inferred.sigma)
    quiet = np.array([even.on_level(own, j) ** 2 for j in own.levels[: len(variances)]])
    doubt = np.clip(quiet / variances, _LEAST_BAND_SHARE, 1.0)
    return Noise(Source.MAD, total**0.5, Psd(None, variances / total, tuple(doubt.tolist())))


def _per_reading(values: Floats, sizes: Floats, transform: Transform, level: int) -> Floats:
    """Of the coefficients that rest most on readings."""
    variance = transform.coefficient_variance(sizes, level)[transform.inside(level)]
    is_read = 2 * len(variance) * variance > variance.sum()
    return np.asarray(values[is_read] / np.sqrt(variance[is_read]))
