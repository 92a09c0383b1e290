"""The `Noise` record, which describes the noise to all later stages.

It can give the variance of the coefficients of any transform, and can simulate and whiten noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.core.transforms.stft import Stft
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.stages.noise.kinds import NoiseKind, NoiseSource
from caravan_cli.stages.noise.psd import DIFFERENCED, FREQUENCIES, Psd, blur
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.prepare.units import Units

_KIND_BY_SOURCE = {
    NoiseSource.NONE: NoiseKind.NONE,
    NoiseSource.ERROR_BARS: NoiseKind.GIVEN,
    NoiseSource.BLANK: NoiseKind.BLANK,
}


@dataclass(frozen=True)
class VarianceFunction:
    """The Poisson-Gaussian model: the variance is gain · (mean − origin).

    Beyond `base` it keeps its value there. A negative gain describes a detector whose output falls
    as more events arrive.
    """

    origin: float
    base: float
    gain: float = 1.0

    @classmethod
    def of_counts(cls, zero: float, count: float) -> "VarianceFunction":
        """Return the variance of Poisson counts that start at `zero`, and are `count` apart."""
        return cls(origin=zero, base=zero, gain=count)

    def at(self, mean: Floats) -> Floats:
        """Return the variance at these means."""
        return np.maximum(self.gain * (mean - self.origin), self.gain * (self.base - self.origin))


@dataclass(frozen=True)
class PsdBounds:
    """Posterior summaries of the PSD at FREQUENCIES, in units of the noise variance."""

    lower: Floats
    upper: Floats
    cautious: Floats  # between the median and `upper`; whatever has a baseline uses it
    extended: Floats  # `cautious`, continued below the lowest knot; gross integrals use it

    @property
    def sd_range(self) -> tuple[float, float]:
        """Return the lower and upper bounds of the standard deviation, in units of `Noise.sd`."""
        return float(np.sqrt(self.lower.mean())), float(np.sqrt(self.upper.mean()))


# Tuned: whitening does not amplify bands that are below this fraction of the mean PSD.
_FAINT = 0.3
_SILENT = 1e-3  # Chosen: the lowest relative PSD that is inverted.
COUNTING = VarianceFunction.of_counts(0.0, 1.0)  # in the data's own units


@dataclass(frozen=True)
class Noise:
    """Gaussian noise whose power at a sample and a frequency is `sd` squared times `spectrum`.

    PSD stands for power spectral density. The variance may change along the signal, but the shape
    of the PSD does not.
    """

    source: NoiseSource
    sd: float | Floats  # of one sample
    psd: Psd | None = None  # None for white noise
    bounds: PsdBounds | None = None  # None unless the network inferred the PSD
    variance_function: VarianceFunction | None = None  # if the variance follows the signal
    quantisation_step: float = 0.0  # the step to which the data are visibly rounded
    density: float | Floats = 1.0  # the observations behind each sample

    @property
    def kind(self) -> NoiseKind:
        """The traits that a summary records."""
        if self.source in _KIND_BY_SOURCE:
            return _KIND_BY_SOURCE[self.source]
        kind = NoiseKind.WHITE if self.psd is None else NoiseKind.LEVEL
        if self.variance_function:
            return kind | NoiseKind.POISSON
        return kind | NoiseKind.LOCAL if np.ndim(self.sd) else kind

    @property
    def sigma(self) -> float:
        """The root mean square of `sd` over the samples."""
        return float(np.sqrt(np.mean(np.square(self.sd))))

    @property
    def lowest(self) -> float:
        """The lower limit of the signal, which is the zero of counts and otherwise −inf."""
        function = self.variance_function
        return function.origin if function and function.origin == function.base else -np.inf

    @property
    def white_share(self) -> float:
        """The fraction of a sample's variance that its neighbours cannot predict."""
        if self.psd is None:
            return 1.0
        return float(self.psd.factors[0] / np.mean(1 / np.maximum(self.spectrum, _SILENT)))

    @property
    def innovation_variance(self) -> float | Floats:
        """The part of each sample's variance that its neighbours cannot predict."""
        return self.sd**2 * self.white_share

    @property
    def fine_share(self) -> float:
        """The variance of the second differences, over that of white noise as large."""
        if self.psd is None:
            return 1.0
        return float(np.mean(self.drawn_spectrum * DIFFERENCED**2)) / 6

    def with_density(self, density: float | Floats) -> "Noise":
        """Return the noise of samples that are each the mean of `density` observations."""
        if not np.ndim(density) and not np.ndim(self.density) and density == self.density:
            return self
        sd = self.sd * np.sqrt(self.density / density)
        is_even = np.ptp(sd) <= 1e-12 * np.max(sd)
        return replace(self, sd=float(np.max(sd)) if is_even else sd, density=density)

    def sd_on_level(self, transform: Transform, level: int) -> float | Floats:
        """Return the standard deviation of the noise in the coefficients of one wavelet level."""
        gain = self._gain(transform, level)
        if isinstance(self.sd, float):
            return self.sd * float(np.sqrt(gain))
        variance = self.sd**2
        # The bound stands in for whatever the convolution's rounding has wiped out.
        sd_on_level = np.maximum(transform.coefficient_variance(variance, level), variance.min())
        sd: Floats = np.sqrt(gain * sd_on_level)
        return sd

    def variance_on_cells(self, stft: Stft) -> Floats:
        """Return the variance of the noise in each time-frequency cell."""
        variances = np.square(self.sd)
        frames = stft.frame_variance(variances)[:, None] if np.ndim(variances) else variances
        return np.atleast_2d(
            frames * (1.0 if self.psd is None else blur(self.spectrum[None], stft.width))
        )

    def correlation(self, lags: int) -> Floats:
        """Return the autocorrelation at the first `lags` lags, starting with 0."""
        if self.psd is None:
            return np.eye(1, lags).ravel()
        length, turn = 2 * len(FREQUENCIES), np.exp(-2j * np.pi * FREQUENCIES[0] * np.arange(lags))
        return np.asarray((np.fft.fft(self.spectrum, length)[:lags] * turn).real / len(FREQUENCIES))

    def simulate(self, white: Floats) -> Floats:
        """Transform unit white noise into noise with this variance and spectrum."""
        if self.psd is not None:
            white = _filtered(white, self.spectrum)
        return white * self.sd

    def whiten(self, signals: Floats) -> Floats:
        """Filter signals along the last axis so that this noise would become nearly white."""
        if self.psd is None:
            return signals
        n, powers = signals.shape[-1], 1 / np.maximum(self.spectrum, _FAINT)
        powers /= np.mean(powers * self.spectrum)
        mirrored = np.concatenate([signals, signals[..., ::-1]], axis=-1)
        return _filtered(mirrored, powers)[..., :n]

    def at_upper_bound(self) -> "Noise":
        """Return the noise with the highest PSD that the data allow."""
        if self.bounds is None:
            return self
        return replace(self, psd=Psd(self.bounds.upper), bounds=None)

    def by_row(self, series: Series) -> "Noise":
        """Return the noise of each row, given that of an observation of weight 1 on the grid."""
        own, weights = self.subset(series.slots), series.weights
        return own if weights is None else replace(own, sd=own.sd / np.sqrt(weights))

    def restored(self, units: Units) -> "Noise":
        """Convert the noise from these standard units back."""
        function, unit = self.variance_function, units.unit
        if function is not None:
            origin, base = units.restore(np.array([function.origin, function.base])).tolist()
            function = VarianceFunction(origin, base, function.gain * unit)
        step = self.quantisation_step * unit
        return replace(self, sd=self.sd * unit, variance_function=function, quantisation_step=step)

    def subset(self, rows: Integers | slice) -> "Noise":
        """Return the noise at these samples."""
        sd, density = (
            each if isinstance(each, float) else each[rows] for each in (self.sd, self.density)
        )
        return replace(self, sd=sd, density=density)

    def of_means(self, runs: Integers) -> "Noise":
        """Return the approximate noise of the mean over each row of `runs` of samples."""
        count = runs.shape[1]
        variances = (
            np.square(self.subset(runs).sd) * self.spectrum[: len(FREQUENCIES) // count].mean()
        )
        return Noise(
            self.source, np.sqrt(np.broadcast_to(variances, runs.shape).mean(axis=1) / count)
        )

    @property
    def spectrum(self) -> Floats:
        """The PSD at FREQUENCIES, with a mean of 1."""
        if self.psd is None or self.psd.spectrum is None:
            return np.ones(len(FREQUENCIES))
        return self.psd.spectrum

    @property
    def drawn_spectrum(self) -> Floats:
        """The PSD, including any factors that were estimated for single wavelet levels."""
        if self.psd is None:
            return self.spectrum
        levels = np.minimum(-np.log2(2 * FREQUENCIES).astype(np.intp), len(self.psd.factors) - 1)
        return np.asarray(self.spectrum * self.psd.factors[levels])

    def smooth_variance(self, transform: Transform) -> float | Floats:
        """Return the variance that the unshrunk scaling coefficients add to the estimate."""
        gain = self._gain(transform, transform.depth + 1)
        return transform.smooth_variance(self.sd**2) * gain

    def _gain(self, transform: Transform, level: int) -> float:
        return 1.0 if self.psd is None else self.psd.gain(transform.wavelet, level)


def _filtered(signals: Floats, powers: Floats) -> Floats:
    """Filter signals along the last axis, with the power response `powers` at FREQUENCIES."""
    n = signals.shape[-1]
    gains = np.sqrt(np.interp(np.fft.rfftfreq(n), FREQUENCIES, powers))
    return np.fft.irfft(np.fft.rfft(signals) * gains, n)


@dataclass(frozen=True)
class NoiseEstimate:
    """The final account of a signal's noise. Each `Noise` is that of an observation of weight 1."""

    assumed: Noise  # by the fit that the user asked for
    for_auto: Noise  # by an `--auto` fit, on which measurements rest whatever the method is
    inferred: Noise | None  # from the data alone, to check `assumed`; None if that is not needed
    outliers: Mask  # by row of the series; without `--despike`, only the evident ones
    series: Series  # what is to be fitted: without the outliers, if they are to be removed
