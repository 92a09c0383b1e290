"""The `Noise` record, which any transform can ask for the variance of its coefficients."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.noise.psd import DIFFERENCED, FREQUENCIES, Psd, blur
from caravan_cli.prepare.series import Series
from caravan_cli.transforms.stft import Stft
from caravan_cli.transforms.transform import Transform


class Source(Enum):
    """Where the description of a noise came from."""

    NONE = auto()  # the signal is constant or noise-free
    SIGMA = auto()
    ERROR_BARS = auto()
    BLANK = auto()
    POISSON = auto()  # the user said that the values are counts
    MAD = auto()
    NETWORK = auto()


@dataclass(frozen=True)
class VarianceFunction:
    """The Poisson-Gaussian model: the variance is gain · (mean − origin).

    Beyond `base` it keeps its value there. A negative gain describes a detector whose output falls
    as more events arrive.
    """

    origin: float
    base: float
    gain: float = 1.0

    def at(self, mean: Floats) -> Floats:
        """Return the variance at these means."""
        return np.maximum(self.gain * (mean - self.origin), self.gain * (self.base - self.origin))


@dataclass(frozen=True)
class PsdBounds:
    """These are posterior quantiles of the PSD at FREQUENCIES, over `Noise.sd` squared."""

    lower: Floats
    upper: Floats
    cautious: Floats  # between the median and `upper`; integrals and peaks use it

    @property
    def sd_range(self) -> tuple[float, float]:
        """Return the lower and upper bounds of the standard deviation, in units of `Noise.sd`."""
        return float(np.sqrt(self.lower.mean())), float(np.sqrt(self.upper.mean()))


_FAINT = 0.3  # of the mean spectrum; bands below it are not raised, since errors there are small
_SILENT = 1e-3  # of the mean spectrum
COUNTING = VarianceFunction(0.0, 0.0)


@dataclass(frozen=True)
class Noise:
    """Normal noise whose power at a sample and a frequency is `sd` squared times `spectrum`."""

    source: Source
    sd: float | Floats  # of one sample
    psd: Psd | None = None  # None for white noise
    bounds: PsdBounds | None = None  # None unless the network inferred the PSD
    variance_function: VarianceFunction | None = None  # if the variance follows the signal
    quantum: float = 0.0  # the step to which the data are visibly rounded
    density: float | Floats = 1.0  # the observations behind each sample

    @property
    def sigma(self) -> float:
        """The root mean square deviation of a sample."""
        return float(np.sqrt(np.mean(np.square(self.sd))))

    @property
    def lowest(self) -> float:
        """What the signal cannot be below."""
        function = self.variance_function
        return 0.0 if function and function.origin == function.base == 0 else -np.inf

    @property
    def white_share(self) -> float:
        """Of a sample's variance, the part that its neighbours cannot foretell."""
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

    def thinned(self, density: float | Floats) -> "Noise":
        """Of samples that each stand for this many readings."""
        if not np.ndim(density) and not np.ndim(self.density) and density == self.density:
            return self
        sd = self.sd * np.sqrt(self.density / density)
        is_even = np.ptp(sd) <= 1e-12 * np.max(sd)
        return replace(self, sd=float(np.max(sd)) if is_even else sd, density=density)

    def on_level(self, transform: Transform, level: int) -> float | Floats:
        """The deviation of the level's coefficients."""
        gain = self._gain(transform, level)
        if isinstance(self.sd, float):
            return self.sd * float(np.sqrt(gain))
        variance = self.sd**2
        # The bound stands in for whatever the convolution's rounding has wiped out.
        on_level = np.maximum(transform.coefficient_variance(variance, level), variance.min())
        sd: Floats = np.sqrt(gain * on_level)
        return sd

    def on_cells(self, stft: Stft) -> Floats:
        """The variance of each cell, in a shape that broadcasts to theirs."""
        size = np.square(self.sd)
        frames = stft.frame_variance(size)[:, None] if np.ndim(size) else size
        return np.atleast_2d(
            frames * (1.0 if self.psd is None else blur(self.spectrum[None], stft.width))
        )

    def correlation(self, lags: int) -> Floats:
        if self.psd is None:
            return np.eye(1, lags).ravel()
        size, turn = 2 * len(FREQUENCIES), np.exp(-2j * np.pi * FREQUENCIES[0] * np.arange(lags))
        return np.asarray((np.fft.fft(self.spectrum, size)[:lags] * turn).real / len(FREQUENCIES))

    def imitate(self, white: Floats) -> Floats:
        """Noise like this, made from white noise."""
        if self.psd is not None:
            white = _filtered(white, self.spectrum)
        return white * self.sd

    def whiten(self, signals: Floats) -> Floats:
        """Along the last axis, with the bands in which this noise is loud turned down."""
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
        own, weights = self.during(series.slots), series.weights
        return own if weights is None else replace(own, sd=own.sd / np.sqrt(weights))

    def during(self, rows: Integers | slice) -> "Noise":
        sd, density = (
            each if isinstance(each, float) else each[rows] for each in (self.sd, self.density)
        )
        return replace(self, sd=sd, density=density)

    def of_means(self, runs: Integers) -> "Noise":
        """About that of the mean over each row of neighbouring samples."""
        count = runs.shape[1]
        size = np.square(self.during(runs).sd) * self.spectrum[: len(FREQUENCIES) // count].mean()
        return Noise(self.source, np.sqrt(np.broadcast_to(size, runs.shape).mean(axis=1) / count))

    @property
    def spectrum(self) -> Floats:
        if self.psd is None or self.psd.spectrum is None:
            return np.ones(len(FREQUENCIES))
        return self.psd.spectrum

    @property
    def drawn_spectrum(self) -> Floats:
        """With the factors of the wavelet levels, each over its octave."""
        if self.psd is None:
            return self.spectrum
        levels = np.minimum(-np.log2(2 * FREQUENCIES).astype(np.intp), len(self.psd.factors) - 1)
        return np.asarray(self.spectrum * self.psd.factors[levels])

    def smooth_variance(self, transform: Transform) -> float | Floats:
        """What the unshrunk scaling coefficients add to the variance of the estimate."""
        gain = self._gain(transform, transform.depth + 1)
        return transform.smooth_variance(self.sd**2) * gain

    def _gain(self, transform: Transform, level: int) -> float:
        return 1.0 if self.psd is None else self.psd.gain(transform.wavelet, level)


def _filtered(signals: Floats, powers: Floats) -> Floats:
    n = signals.shape[-1]
    gains = np.sqrt(np.interp(np.fft.rfftfreq(n), FREQUENCIES, powers))
    return np.fft.irfft(np.fft.rfft(signals) * gains, n)
