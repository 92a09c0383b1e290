"""`--log` and `--wrap`: from the data's units to those in which the noise adds, and back."""

import math
from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, bridged
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import Settings
from caravan_cli.transforms.convolve import moving_mean

_SLACK = 1e-3  # of the period, for limits that were rounded, as 6.284 is


class Scale:
    """The plain one. All arrays are in the order of x."""

    def forward(self, values: Floats) -> Floats:
        return values

    def slope(self, values: Floats) -> float | Floats:
        """Of the data's units over the fit's, at these values in the data's."""
        return 1.0

    def back(self, curve: Floats, readings: Floats, deviation: float | Floats) -> Floats:
        """An estimate in the data's units, given the readings and their noise in the fit's."""
        return curve

    def moved(self, estimate: Floats, errors: Floats) -> Floats:
        """Add errors in the fit's units to an estimate in the data's."""
        return estimate + errors


class Logarithm(Scale):
    def forward(self, values: Floats) -> Floats:
        return np.log(np.where(values > 0, values, np.nan))

    def slope(self, values: Floats) -> float | Floats:
        return bridged(np.where(values > 0, values, np.nan))

    def back(self, curve: Floats, readings: Floats, deviation: float | Floats) -> Floats:
        """Duan's smearing makes it one of the mean, shared out by the noise's variance."""
        size, residual = np.square(deviation) * np.ones(len(curve)), readings - curve
        is_read = ~np.isnan(residual) & (size > 0)
        if not is_read.any():
            return np.exp(curve)
        weights = 1 / size[is_read]
        smear = math.log(np.average(np.exp(residual[is_read]), weights=weights)) * weights.mean()
        return np.asarray(np.exp(curve + max(smear, 0.0) * np.minimum(size, 4 / weights.mean())))

    def moved(self, estimate: Floats, errors: Floats) -> Floats:
        return np.asarray(estimate * np.exp(np.minimum(errors, 100.0)))


@dataclass(frozen=True)
class Circle(Scale):
    period: float
    lowest: float

    def forward(self, values: Floats) -> Floats:
        """Unwrapped, along the best of some guides: one noisy reading could slip a turn."""
        is_read, whole = ~np.isnan(values), values.copy()
        angles = 2 * np.pi / self.period * values[is_read]
        turns = [np.unwrap(angles) - angles]
        for width in 2, 6, 18:
            guide = np.arctan2(
                moving_mean(np.sin(angles), width), moving_mean(np.cos(angles), width)
            )
            turns.append(np.unwrap(guide) - angles)
        counts = [np.rint(each / (2 * np.pi)) for each in turns]
        best = min(counts, key=lambda count: _roughness(angles + 2 * np.pi * count))
        whole[is_read] += self.period * (best - np.rint(np.median(best)))
        return whole

    def back(self, curve: Floats, readings: Floats, deviation: float | Floats) -> Floats:
        return curve - self.period * np.floor((curve - self.lowest) / self.period)

    def moved(self, estimate: Floats, errors: Floats) -> Floats:
        return self.back(estimate + errors, estimate, 0.0)


def choose_scale(values: Floats, settings: Settings) -> Scale:
    """From values in the input's order, so that an error can name the row."""
    period = settings.wrap
    if period is None:
        return Logarithm() if settings.log else Scale()
    low, high, slack = np.nanmin(values), np.nanmax(values), _SLACK * period
    if high - low > period + 2 * slack:
        row = int(np.nanargmax(np.abs(values - np.nanmedian(values))))
        raise CaravanError(
            f"the values run from {low:.6g} to {high:.6g}, which does not fit in --wrap "
            f"{period:g} (see row {row + 1:,}); correct the period, or use --missing if that "
            "value marks a missing observation."
        )
    usual = (
        start
        for start in (0.0, -period / 2)
        if start - slack <= low <= high <= start + period + slack
    )
    return Circle(period, next(usual, float(low + high - period) / 2))


def _roughness(angles: Floats) -> float:
    return float(np.mean((angles - moving_mean(angles, 8)) ** 2))
