"""Errors with about the right correlation, for the fits that have no posterior to draw from.

An error is fresh noise, passed through a filter that keeps what the fit may have got wrong. For a
wavelet coefficient with the signal power P and the noise variance N, the posterior variance is
N P / (P + N). So slow components and sharp features keep all of their noise, and the fine levels of
a flat region keep little. The result is then scaled to the standard deviation of the band.

Real errors have heavier tails than normal ones, since a fit can miss a faint feature altogether. So
each error is also scaled as a whole by a random factor, which gives it a t distribution.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.core.transforms.convolve import local_mean
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.stages.fit.shrinking import SeriesFit
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import Psd
from caravan_cli.stages.prepare.series import Series

_NEARBY = 16  # Tuned: the grid points over which the precision is averaged.
_PROBES = 48  # Chosen: the simulated errors from which their own variance is estimated.
_PROBE_REACH = 8  # Chosen: the samples on each side over which that variance is smoothed.
# Tuned: the signal power that no test could detect, in units of N over the root of a level's
# length.
_HIDDEN = 0.5
_FREEDOM = 7  # Tuned: the degrees of freedom of the t distribution.


class ApproximateCurves:
    """A source of curves that are the estimate plus a correlated random error.

    Parameters
    ----------
    series : Series
        The prepared observations, with their precisions.
    fit : SeriesFit
        It must have a variance. Each curve has the shape and the units of its estimate.
    """

    def __init__(self, series: Series, fit: SeriesFit) -> None:
        assert fit.variance is not None
        self._series, self._estimate, self._shared = series, fit.estimate, fit.shared_error
        variance = interpolate_gaps(fit.variance)
        if self._shared is not None:
            shared = self._shared[0] ** 2 @ self._shared[1] ** 2
            variance = np.maximum(variance - shared, variance / 10)
        self._noise = _noise_on_grid(series, fit.noise)
        n = len(series.precision)
        depth = min(fit.settings.j0 or 1, n.bit_length() - 1)
        self._transform = Transform(n, find_wavelet("la8"), depth, False, fit.settings.boundary, 8)
        self._removed = self._removed_shares(_on_grid(series, interpolate_gaps(fit.estimate)))

        rng = np.random.default_rng(0)
        own = sum(self._filtered_noise(rng) ** 2 for _ in range(_PROBES)) / _PROBES
        own = local_mean(np.asarray(own), min(_PROBE_REACH, n - 1))
        self._scale = np.sqrt(variance / own[series.slots])

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return one curve."""
        error = self._scale * self._series.at_rows(self._filtered_noise(rng))
        if self._shared is not None:
            shapes, sds = self._shared
            error += shapes @ (sds * rng.standard_normal(len(sds)))
        size = np.sqrt((_FREEDOM - 2) / rng.chisquare(_FREEDOM))
        return np.asarray(self._estimate + size * error)

    def _removed_shares(self, estimate: Floats) -> list[Floats]:
        """Return the share of each coefficient of the noise that the filter takes out."""
        shares, transform = [], self._transform
        for level, values in enumerate(transform.forward(estimate), 1):
            squares = (
                np.minimum(np.abs(values / self._noise.sd_on_level(transform, level)), 1e9) ** 2
            )
            power = np.maximum(squares, local_mean(squares, min(1 << level, 8, len(squares) - 1)))
            power += _HIDDEN / np.sqrt(transform.n / 2**level)
            shares.append(1 - np.sqrt(power / (power + 1)))
        return shares

    def _filtered_noise(self, rng: np.random.Generator) -> Floats:
        n, noise = self._transform.n, self._noise
        # Twice the length keeps correlated noise from joining the two ends.
        unit = replace(noise, sd=1.0).simulate(
            rng.standard_normal(n if noise.psd is None else 2 * n)
        )
        fresh = unit[:n] * noise.sd
        levels = zip(self._transform.forward(fresh), self._removed, strict=True)
        return fresh - self._transform.inverse([values * share for values, share in levels])


def _noise_on_grid(series: Series, noise: Noise) -> Noise:
    """Return the noise that the fit met at each grid point, with the highest plausible PSD."""
    spectrum, sd = noise.drawn_spectrum, noise.sd
    if noise.bounds is not None:
        spectrum = np.maximum(noise.bounds.upper, spectrum)
    if not series.is_plain:
        nearby = local_mean(series.precision, min(_NEARBY, len(series.precision) - 1))
        sd = sd / np.sqrt(interpolate_gaps(np.where(series.precision > 0, nearby, np.nan)))
    if not np.ptp(spectrum):
        return Noise(noise.source, sd * float(spectrum[0]) ** 0.5)
    return Noise(noise.source, sd, Psd(spectrum))


def _on_grid(series: Series, by_row: Floats) -> Floats:
    if series.places is None:
        return by_row
    return np.interp(np.arange(len(series.precision)), series.places, by_row)
