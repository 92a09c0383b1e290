"""The first fits of `--auto`: one shrinkage rule in several transforms.

Each transform makes another kind of signal sparse. A first fit learns the rule's parameters from
the first signal that it sees, and can then refit any similar signal at little cost.
"""

import math
from typing import Protocol

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.shrinkage import LARGEST, Shrinker, learn_rule, removed_share
from caravan_cli.core.transforms.filters import Wavelet
from caravan_cli.core.transforms.stft import Stft
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto.polish import refit_jointly, wiener_rest
from caravan_cli.stages.fit.tempering import INFLATION, SHIFTS
from caravan_cli.stages.noise.model import Noise

# Tuned: the samples beyond which tempering grows stronger, since chance bursts of noise add up.
_LONG = 4096
# Derived: for filters this short, a zero coefficient means that the signal is flat or straight.
_SHORT_TAPS = 4


class FirstFit(Protocol):
    """The interface of an estimator that needs no pilot estimate."""

    def fit(self, observed: Floats) -> Floats:
        """Return the estimate of the signal in `observed`."""

    def variance(self, noise: Noise) -> Floats:
        """Return the posterior variance of the first call to `fit`, if the noise were this one."""


class _Shrinking:
    """A base class that learns one shrinkage rule for each sequence of coefficients."""

    def __init__(self, settings: Settings, n: int) -> None:
        self._settings, self._n = settings, n
        self._rules: dict[int, Shrinker] = {}
        self._slopes: dict[int, Floats] = {}

    def _removed_share(self, chain: int, y: Floats) -> Floats:
        """Return the fraction of each standardised coefficient that the rule removes."""
        y = np.clip(y, -LARGEST, LARGEST)
        if chain not in self._rules:
            self._rules[chain] = learn_rule(self._settings, self._n, y)
        point, slope = self._rules[chain](y)
        self._slopes.setdefault(chain, slope)
        return removed_share(y, point)


class WaveletFit(_Shrinking):
    """Tempered shrinkage of the maximal overlap wavelet transform, followed by `polish`."""

    def __init__(
        self, observed: Floats, wavelet: Wavelet, noise: Noise, settings: Settings
    ) -> None:
        super().__init__(settings, len(observed))
        decimated = settings.transform == "dwt"
        self._transform = Transform(
            len(observed), wavelet, int(settings.j0 or 1), decimated, settings.boundary, SHIFTS
        )
        self._noise_sds = [noise.sd_on_level(self._transform, j) for j in self._transform.levels]
        self._is_short = len(wavelet.low) <= _SHORT_TAPS

    def fit(self, observed: Floats) -> Floats:
        transform = self._transform
        inflation = (
            1.0 if transform.decimated else INFLATION * max(math.log(len(observed), _LONG), 1.0)
        )
        levels = enumerate(zip(transform.forward(observed), self._noise_sds, strict=True))
        estimate = observed - transform.inverse(
            [
                values * self._removed_share(j, values / (inflation * sd))
                for j, (values, sd) in levels
            ]
        )
        if not transform.decimated:
            if self._is_short:
                estimate = refit_jointly(observed, estimate, transform, self._noise_sds)
            estimate -= wiener_rest(estimate, transform, self._noise_sds)
        return estimate

    def variance(self, noise: Noise) -> Floats:
        transform = self._transform
        return (
            noise.smooth_variance(transform)
            + sum(
                transform.sample_variance(
                    self._slopes[j - 1] * noise.sd_on_level(transform, j) ** 2, j
                )
                for j in transform.levels
            )
            + np.zeros(self._n)
        )


class StftFit(_Shrinking):
    """Shrinkage of the short-time Fourier transform. The prior's chain runs along frequency."""

    def __init__(self, observed: Floats, width: int, noise: Noise, settings: Settings) -> None:
        super().__init__(settings, len(observed))
        self._stft = Stft(len(observed), width, settings.boundary)
        self._noise_sds = np.sqrt(noise.variance_on_cells(self._stft))
        self._trend = np.median(observed)

    def fit(self, observed: Floats) -> Floats:
        spectra = self._stft.forward(observed - self._trend)
        # The real and imaginary parts are shrunk by their magnitude, so that a tone's phase does
        # not matter.
        sizes = np.abs(spectra) / (math.sqrt(2) * self._noise_sds)
        share = self._removed_share(0, sizes.ravel())
        return observed - self._stft.inverse(spectra * share.reshape(spectra.shape))

    def variance(self, noise: Noise) -> Floats:
        slopes = self._slopes[0].reshape(-1, self._stft.width // 2 + 1)
        return self._stft.sample_variance(slopes * noise.variance_on_cells(self._stft))
