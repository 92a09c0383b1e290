"""The `FittedSignal` record, which is the input of all measurements."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.core.transforms.convolve import local_mean
from caravan_cli.stages.noise.model import PsdBounds
from caravan_cli.stages.noise.psd import FREQUENCIES

_NEARBY = 16  # Tuned: the samples on each side over which the precision is averaged.


@dataclass(frozen=True)
class FittedSignal:
    """A signal with its fit and its noise, in the order of x and in standard units."""

    t: Floats  # x, or −x where that falls, or the row number where x runs neither way
    x: Floats
    x_unit: float  # in the data's units, for messages only
    rows: Integers  # the input's row of each sample
    observed: Floats
    values: Floats  # cleaned, with NaN where there is no observation
    estimate: Floats
    sd: Floats
    noise_sd: Floats  # the standard deviation of the noise
    precision: Floats  # the series' own, which is 0 without an observation
    places: Floats  # on the grid of the series
    spectrum: Floats  # the noise's relative PSD, which is raised if it is uncertain
    spectrum_bounds: PsdBounds | None  # if it was inferred
    quantisation_step: float  # the step to which the observations are visibly rounded, or 0
    is_monotonic: bool
    is_logarithmic: bool  # whether the noise is in proportion to the signal
    is_periodic: bool
    as_wrapped: Floats  # the estimate as it is reported, whereas `estimate` is unwrapped
    period: float | None  # with which the values wrap

    @property
    def gains(self) -> Floats:
        """Each sample's precision over the mean precision nearby."""
        if not np.ptp(self.precision):
            return np.ones(len(self.t))
        nearby = local_mean(self.precision, _NEARBY)
        return self.precision / np.where(nearby > 0, nearby, 1.0)

    def whole_periods(self, differences: Floats) -> Floats:
        """Round differences of values to whole periods, or to 0 if the values do not wrap."""
        if self.period is None:
            return np.zeros(np.shape(differences))
        return self.period * np.rint(np.nan_to_num(differences) / self.period)

    @cached_property
    def unwrapping(self) -> Floats:
        """The whole periods that were added to each sample to make the signal continuous."""
        return self.whole_periods(self.estimate - self.as_wrapped)

    def spell(self, *places: float, digits: int = 10) -> str:
        """Write a value or a range of x as the user knows it, for a message."""
        return ":".join(f"{x * self.x_unit:.{digits}g}" for x in places)

    def locate(self, x: Floats, asked: str) -> Floats:
        """Convert values of x to t.

        They may lie one step past the ends, or an error names `asked`.
        """
        if not self.is_monotonic:
            raise CaravanError(
                f"{asked} needs an x that only rises or only falls; add `--x-column none` to use "
                "the sample number as x."
            )
        t, steps = x if self.x[-1] > self.x[0] else -x, np.diff(np.unique(self.t)) * 1.001
        if t.min() < self.t[0] - steps[0] or t.max() > self.t[-1] + steps[-1]:
            raise CaravanError(
                f"{asked} reaches beyond x, which runs from {self.spell(self.x[0])} to "
                f"{self.spell(self.x[-1])}; keep within that."
            )
        return t

    def variance_of_sum(self, weights: Floats) -> float:
        """Return the variance of a weighted sum of consecutive samples of unit noise."""
        if not np.ptp(self.spectrum):
            return float(self.spectrum[0] * np.sum(weights**2))
        size = 2 * len(weights)
        powers = np.interp(np.abs(np.fft.fftfreq(size)), FREQUENCIES, self.spectrum)
        return float(np.mean(np.abs(np.fft.fft(weights, size)) ** 2 * powers))
