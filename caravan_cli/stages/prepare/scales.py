"""Transform the values so that their noise is additive, for `--log` and `--wrap`.

The fit works on the transformed values. `pipeline.result` applies the inverse.
"""

import math
from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.base.errors import CaravanError
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.options.settings import Settings

# Chosen: the fraction of a period by which values may exceed it, for limits that were rounded.
_SLACK = 1e-3


class Scale:
    """The identity transformation, and the interface of the others.

    Arrays are in the order of x.
    """

    def forward(self, values: Floats) -> Floats:
        """Convert values from the data's units to those of the fit."""
        return values

    def slope(self, values: Floats) -> float | Floats:
        """Return the derivative of the inverse transformation, at values in the data's units."""
        return 1.0

    def back(self, curve: Floats, observations: Floats, noise_sd: float | Floats) -> Floats:
        """Convert an estimate to the data's units, given its observations and their noise."""
        return curve

    def moved(self, estimate: Floats, errors: Floats) -> Floats:
        """Add errors in the fit's units to an estimate in the data's."""
        return estimate + errors


class Logarithm(Scale):
    """The logarithm, for noise in proportion to the signal. Values of 0 or less become missing."""

    def forward(self, values: Floats) -> Floats:
        return np.log(np.where(values > 0, values, np.nan))

    def slope(self, values: Floats) -> float | Floats:
        return interpolate_gaps(np.where(values > 0, values, np.nan))

    def back(self, curve: Floats, observations: Floats, noise_sd: float | Floats) -> Floats:
        """Return an estimate of the mean, by the smearing estimate of Duan (1983).

        The correction at each sample is in proportion to the variance of its noise.
        """
        noise_variance, residual = np.square(noise_sd) * np.ones(len(curve)), observations - curve
        is_observed = ~np.isnan(residual) & (noise_variance > 0)
        if not is_observed.any():
            return np.exp(curve)
        weights = 1 / noise_variance[is_observed]
        smear = (
            math.log(np.average(np.exp(residual[is_observed]), weights=weights)) * weights.mean()
        )
        return np.asarray(
            np.exp(curve + max(smear, 0.0) * np.minimum(noise_variance, 4 / weights.mean()))
        )

    def moved(self, estimate: Floats, errors: Floats) -> Floats:
        return np.asarray(estimate * np.exp(np.minimum(errors, 100.0)))


@dataclass(frozen=True)
class Circle(Scale):
    """Unwrapping, for angles that lie between `lowest` and `lowest + period`."""

    period: float
    lowest: float

    def forward(self, values: Floats) -> Floats:
        """Unwrap the values along the running circular mean that gives the smoothest result.

        Unwrapping from one sample to the next could slip a whole turn at a single noisy value.
        """
        is_observed, whole = ~np.isnan(values), values.copy()
        angles = 2 * np.pi / self.period * values[is_observed]
        turns = [np.unwrap(angles) - angles]
        for width in 2, 6, 18:
            guide = np.arctan2(
                moving_mean(np.sin(angles), width), moving_mean(np.cos(angles), width)
            )
            turns.append(np.unwrap(guide) - angles)
        counts = [np.rint(each / (2 * np.pi)) for each in turns]
        best = min(counts, key=lambda count: _roughness(angles + 2 * np.pi * count))
        whole[is_observed] += self.period * (best - np.rint(np.median(best)))
        return whole

    def back(self, curve: Floats, observations: Floats, noise_sd: float | Floats) -> Floats:
        return curve - self.period * np.floor((curve - self.lowest) / self.period)

    def moved(self, estimate: Floats, errors: Floats) -> Floats:
        return self.back(estimate + errors, estimate, 0.0)


def choose_scale(values: Floats, settings: Settings) -> Scale:
    """Return the transformation that the settings ask for. `values` are in the input's order."""
    period = settings.wrap
    if period is None:
        return Logarithm() if settings.log else Scale()
    low, high, slack = np.nanmin(values), np.nanmax(values), _SLACK * period
    if high - low > period + 2 * slack:
        row = int(np.nanargmax(np.abs(values - np.nanmedian(values))))
        raise CaravanError(
            f"the values run from {low:.6g} to {high:.6g}, which does not fit in "
            f"`--wrap {period:g}` (see row {row + 1:,}); correct the period, or use `--missing` if "
            "that value marks a missing observation."
        )
    usual = (
        start
        for start in (0.0, -period / 2)
        if start - slack <= low <= high <= start + period + slack
    )
    return Circle(period, next(usual, float(low + high - period) / 2))


def _roughness(angles: Floats) -> float:
    """Return the mean squared difference from a moving average."""
    return float(np.mean((angles - moving_mean(angles, 8)) ** 2))
