"""Draw whole signals from the posterior of the paper's model on the DWT."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.gibbs.blocked import LevelSampler
from caravan_cli.core.shrinkage import LARGEST, removed_share
from caravan_cli.core.transforms.planning import plan_transform
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.stages.fit.levels import is_chunked
from caravan_cli.stages.fit.shrinking import SeriesFit, without_stairs
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.prepare.series import Series


def has_posterior(series: Series, fit: SeriesFit) -> bool:
    """Return whether the fit is the paper's, of independent and complete observations."""
    settings = fit.settings
    is_papers = (settings.method, settings.transform, settings.auto) == ("caravan", "dwt", False)
    if not (is_papers and series.is_plain) or fit.noise.source is NoiseSource.NONE:
        return False
    return not is_chunked(plan_transform(len(series.observations), settings))


class PosteriorCurves:
    """Draw each level's coefficients through the Gibbs core, and invert the transform."""

    def __init__(self, series: Series, fit: SeriesFit) -> None:
        noise, self._x = fit.noise, without_stairs(series, fit.noise).observations
        self._transform = transform = plan_transform(len(self._x), fit.settings)
        self._levels, removed = list[tuple[LevelSampler, Floats | float]](), []
        factors = [
            1.0 if noise.psd is None else noise.psd.band_factor_on(level)
            for level in range(1, transform.depth + 2)
        ]
        for level, values in enumerate(transform.forward(self._x), 1):
            sd = noise.sd_on_level(transform, level)
            y = np.clip(values / sd, -LARGEST, LARGEST)
            sampler = LevelSampler(y, fit.settings.prior)
            self._levels.append((sampler, sd * factors[level - 1] ** 0.5))
            removed.append(values * removed_share(y, sampler.mean))
        self._mean = self._x - transform.inverse(removed)

        # The scaling coefficients have a flat prior, so their error is the noise itself. It is
        # drawn without mirroring, as the band assumes.
        block = 1 << transform.depth
        length = -(-(transform.n + transform.wavelet.width(transform.depth)) // block) * block
        self._periodic = Transform(length, transform.wavelet, transform.depth, True, "periodic")
        self._smooth_sd = np.sqrt(factors[-1] * noise.smooth_variance(transform) * block)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return one curve."""
        details = [(sampler.draw(rng) - sampler.mean) * sd for sampler, sd in self._levels]
        white = rng.standard_normal(self._periodic.n)
        smooth = (white - self._periodic.inverse(self._periodic.forward(white)))[: len(self._x)]
        return np.asarray(self._mean + self._transform.inverse(details) + self._smooth_sd * smooth)
