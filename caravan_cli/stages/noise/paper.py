"""The paper's estimate of the noise, from the median absolute deviation (MAD) of wavelet levels.

`noise.estimate` uses it for runs without `--auto`.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import Psd
from caravan_cli.stages.noise.samples import UsableSamples
from caravan_cli.stages.noise.scale import clipped_rms, inside_levels, mad

# Tuned: the band assumes at least this fraction of a level's MAD variance.
_LEAST_BAND_SHARE = 0.25


def paper_noise(
    usable: UsableSamples, transform: Transform, per_level: bool, inferred: Noise
) -> Noise:
    """Estimate the noise from the MAD of the finest wavelet level, or of each level.

    Parameters
    ----------
    usable : UsableSamples
        The samples that show the noise, with any gaps closed up.
    transform : Transform
        Gives the wavelet, the boundary and the depth.
    per_level : bool
        Whether each level has its own estimate, as correlated noise needs.
    inferred : Noise
        The network's estimate. It only narrows the band of a `per_level` fit.

    Returns
    -------
    Noise
        Its standard deviations are in the units of the observations.

    Notes
    -----
    For the coefficients w of a level, σ = median(|w − median(w)|) / 0.6745.

    References
    ----------
    Donoho and Johnstone (1994).
    """
    depth = transform.depth if per_level else 1
    own = Transform(
        len(usable.values), transform.wavelet, depth, transform.decimated, transform.boundary
    )
    levels = inside_levels(usable.values, own)
    if usable.sizes is not None:
        levels = [_standardised(values, usable.sizes, own, j) for j, values in enumerate(levels, 1)]
    # Rounding leaves ties, which make the MAD jump or vanish.
    floor, is_rounded = usable.floor, bool(usable.quantisation_step)
    spreads = [
        max(clipped_rms(level, floor), floor) if is_rounded else mad(level)
        for level in levels
        if len(level) > 1
    ]
    sigmas = np.array(spreads or [0.0])
    fallback = float(np.std(np.diff(usable.values))) / 2**0.5
    variances = np.where(sigmas > 1e-13 * fallback, sigmas, sigmas.max() or fallback) ** 2
    if not per_level:
        return Noise(NoiseSource.MAD, float(np.sqrt(variances[0])))
    total = float(
        variances @ 0.5 ** np.arange(1, len(variances) + 1) + variances[-1] * 0.5 ** len(variances)
    )
    # A level's MAD counts dense signal as noise, and a band built on it would cover nearly always.
    even = replace(inferred, sd=inferred.sigma)
    quiet = np.array([even.sd_on_level(own, j) ** 2 for j in own.levels[: len(variances)]])
    band_factors = np.clip(quiet / variances, _LEAST_BAND_SHARE, 1.0)
    return Noise(
        NoiseSource.MAD, total**0.5, Psd(None, variances / total, tuple(band_factors.tolist()))
    )


def _standardised(values: Floats, sizes: Floats, transform: Transform, level: int) -> Floats:
    """Return the coefficients that are mostly observed, scaled to the noise of one observation."""
    variance = transform.coefficient_variance(sizes, level)[transform.inside(level)]
    is_observed = 2 * len(variance) * variance > variance.sum()
    return np.asarray(values[is_observed] / np.sqrt(variance[is_observed]))
