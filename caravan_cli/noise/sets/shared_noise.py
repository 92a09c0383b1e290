"""The noise of a set of signals: one colour, and a size for each sample of each signal."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import convolve1d

from caravan_cli.base.arrays import Floats, Mask, spread
from caravan_cli.noise.model import Noise, VarianceFunction
from caravan_cli.noise.psd import FREQUENCIES, Psd
from caravan_cli.prepare.series import Series
from caravan_cli.transforms.convolve import moving_mean

_GLANCE = 256  # signals that show the colour, and how the size changes along the axis
_READINGS = 1200  # that one estimate of a local variance rests on
_SMOOTHING = np.array([1.0, 2, 3, 4, 3, 2, 1])
_RARE = 0.3  # counts; at lower rates, one event would stand out like a peak
_UNEVEN = 1.6  # the ratio of local variances that chance does not reach
_LOUDER = 3.0  # times the spectrum that a signal's own floor shows, which errs low
_COLOURED = 1.25  # the ratio of the bands' powers that chance does not reach
_FAINTEST = 1e-3  # of the mean spectrum


@dataclass(frozen=True)
class SharedNoise:
    """The variance is about (along × across)², and exactly `variance`. Samples run down."""

    variance: Floats
    along: Floats
    across: Floats
    psd: Psd | None
    prior: Noise  # as single signals show it
    is_known: bool  # its size was given, and is not revised

    @classmethod
    def of(cls, variance: Floats, prior: Noise, psd: Psd | None, is_known: bool) -> "SharedNoise":
        """Scales that even out the variance by rows and columns make its spectrum a plain one's."""
        # Poor readings are topped up, so with error bars it is the precision that is evened.
        along, power = np.ones(len(variance)), -1 if is_known else 1
        sizes = variance**power
        for _ in range(3):
            across = (1 / along) @ sizes / len(sizes)
            along = sizes @ (1 / across) / sizes.shape[1]
        along, across = along**power, across**power
        along = np.ones(len(along)) if np.ptp(along) < 1e-6 else along
        return cls(variance, np.sqrt(along), np.sqrt(across), psd, prior, is_known)

    @classmethod
    def first(cls, filled: Floats, seen: Mask, bars: Floats | None, like: Noise) -> "SharedNoise":
        """From the error bars, or else from the signals' own bends."""
        if bars is not None:
            return cls.of(bars**2, like, like.psd, is_known=True)
        shape = (
            growing_variance(like.variance_function, filled)
            if like.variance_function
            else np.ones((1, 1))
        )
        even = cls.of(np.ones((len(filled), 1)), like, like.psd, is_known=False)
        flat = even.whiten((filled - filled.mean(axis=0)) / np.sqrt(shape))
        variance = np.broadcast_to(shape * _fine_variance(flat, seen), filled.shape)
        return cls.of(variance, like, like.psd, is_known=False)

    @property
    def growth(self) -> VarianceFunction | None:
        return self.prior.variance_function

    def shares(self, seen: Mask) -> Floats:
        """Each value's precision over that of its row and signal, up to 1."""
        if not self.is_known:
            return np.broadcast_to(1.0, seen.shape) if seen.all() else seen.astype(np.float64)
        ratios = np.outer(self.along, self.across) ** 2 / self.variance
        return np.asarray(seen * np.where(ratios > 0.99, 1.0, ratios))

    def of_components(self, directions: Floats) -> Floats:
        """Rows × components: their variance, were every value read."""
        if self.is_known:
            return np.outer(self.along**2, np.ones(directions.shape[1]))
        return np.asarray(self.variance @ (directions / self.across[:, None]) ** 2)

    def standardise(self, columns: Floats) -> Floats:
        """Of columns that are in units of `across`."""
        return self.whiten(columns / self.along[:, None])

    def whiten(self, columns: Floats) -> Floats:
        if self.psd is None or self.psd.spectrum is None:
            return columns
        n = len(columns)
        powers = np.interp(np.arange(n) / (2 * n), FREQUENCIES, self.psd.spectrum)
        cosines = dct(columns, axis=0, norm="ortho")
        cosines /= np.sqrt(np.maximum(powers, _FAINTEST))[:, None]
        return np.asarray(idct(cosines, axis=0, norm="ortho"))

    def of_signal(self, index: int, series: Series) -> Noise:
        """Of a reading of weight 1."""
        own = self.variance[:, index] * (1.0 if series.weights is None else series.weights)
        return Noise(
            self.prior.source, series.on_grid(np.sqrt(own)), self.psd, variance_function=self.growth
        )

    def typical(self) -> "SharedNoise":
        """Return the noise of one signal of the usual size."""
        variance = np.median(self.variance, axis=1, keepdims=True)
        return replace(self, variance=variance, across=np.median(self.across, keepdims=True))

    def resized(self, fit: Floats, residual: Floats, seen: Mask) -> "SharedNoise":
        """Return a `typical` noise at the size that the residual of one further signal shows."""
        if self.is_known:
            return self
        variance = self.variance
        if self.growth:
            variance = growing_variance(self.growth, fit[:, None])
        size = _fine_variance(self.whiten(residual[:, None] / np.sqrt(variance)), seen[:, None])
        across = np.sqrt(np.mean(variance * size / self.along[:, None] ** 2, axis=0))
        return replace(self, variance=variance * size, across=across)

    def revised(
        self, fit: Floats, residual: Floats, seen: Mask, freedom: Floats, basis: Floats
    ) -> "SharedNoise":
        """From what a fit leaves. `freedom` is the share of each signal's noise that it left.

        Its orthonormal `basis` took most from the bands in which that lies.
        """
        if self.is_known:
            return self
        shape = np.ones((1, 1)) if self.growth is None else growing_variance(self.growth, fit)
        scaled = residual / np.sqrt(shape * freedom)
        sizes = _fine_variance(self.whiten(scaled), seen)
        glance = spread(0, len(sizes), _GLANCE)
        unit = scaled[:, glance] / np.sqrt(sizes[glance])
        drift = _drift(self.whiten(unit), seen[:, glance])
        like, gain = _recoloured(self.prior, unit / np.sqrt(drift)[:, None], basis)
        variance = np.broadcast_to(shape * sizes * gain, fit.shape)
        variance = variance * drift[:, None] if np.ptp(drift) else variance
        if self.growth:
            variance = np.maximum(variance, _RARE * (self.growth.gain * sizes * gain) ** 2)
        return SharedNoise.of(variance, self.prior, like.psd, is_known=False)


@dataclass(frozen=True)
class Decomposition:
    """A set of signals as components and noise.

    Each value has a share: its precision over that of its row and signal, up to 1. What it lacks is
    topped up from the components, and counts for nothing in them or in their weights.
    """

    values: Floats  # with the gaps filled from the other signals
    filled: Floats  # the same, topped up
    shares: Floats
    noise: SharedNoise  # the part that is independent from signal to signal
    common: Floats  # the variance that each signal's noise shares with others, over that of its own
    component_series: list[tuple[Series, Noise]]

    @property
    def total_noise(self) -> SharedNoise:
        """The whole noise of each signal. Error bars include the common part already."""
        if self.noise.is_known or not self.common.any():
            return self.noise
        variance = self.noise.variance * (1 + self.common)
        return SharedNoise.of(variance, self.noise.prior, self.noise.psd, is_known=False)


def usual_noise(found: list[Noise]) -> Noise:
    """What most of the signals that were fitted alone agree on."""
    growths = [noise.variance_function for noise in found if noise.variance_function]
    spectra = [noise.spectrum for noise in found if noise.psd]
    growth = (
        sorted(growths, key=lambda g: g.origin)[len(growths) // 2]
        if 2 * len(growths) > len(found)
        else None
    )
    psd = Psd(np.mean(spectra, axis=0)) if 2 * len(spectra) > len(found) else None
    return Noise(found[0].source, 1.0, psd, variance_function=growth)


def growing_variance(growth: VarianceFunction, means: Floats) -> Floats:
    """Of smoothed levels, so that a sample's noise does not set its own variance."""
    variance: Floats = growth.at(convolve1d(means, _SMOOTHING / _SMOOTHING.sum(), axis=0))
    least = min(_RARE * growth.gain**2, 0.1 * float(np.abs(variance).mean()))
    return np.asarray(np.maximum(variance, least))


def _fine_variance(columns: Floats, seen: Mask) -> Floats:
    """Each column's variance, were it white noise; from its bends, so that signal hardly counts."""
    squares = np.diff(columns, 2, axis=0) ** 2 / 6
    usable = seen[2:] & seen[1:-1] & seen[:-2]
    usable[:, ~usable.any(axis=0)] = True
    variance = np.mean(squares, axis=0, where=usable)
    for _ in range(3):
        variance = np.mean(np.minimum(squares, 16 * variance), axis=0, where=usable)
    # The plain variance is the steadier one, where the two agree.
    whole = np.mean(np.minimum(columns**2, 25 * variance), axis=0, where=seen)
    agree = np.abs(whole - variance) < 3 * variance / np.sqrt(usable.sum(axis=0))
    return np.asarray(np.maximum(np.where(agree, whole, variance), 1e-280))


def _drift(unit: Floats, seen: Mask) -> Floats:
    n, count = unit.shape
    width = min(max(2 * _READINGS // count, 3), n)
    bends = np.pad(np.diff(unit, 2, axis=0) ** 2 / 6, ((1, 1), (0, 0)), "edge")
    local = np.full(n, 1.0)
    for _ in range(3):
        total = np.sum(np.minimum(bends, 16 * local[:, None]), axis=1, where=seen)
        local = (moving_mean(total, width) + 1) / (moving_mean(seen.sum(axis=1) * 1.0, width) + 1)
    return local if local.max() > _UNEVEN * local.min() else np.ones(n)


def _recoloured(prior: Noise, unit: Floats, basis: Floats) -> tuple[Noise, float]:
    """With the spectrum that most of the signals' residuals have, and its mean."""
    n, count = unit.shape
    powers = dct(unit, axis=0, norm="ortho") ** 2
    least = min(max(_READINGS // count, 8 + 2 * basis.shape[1]), n // 2)
    edges = np.r_[0, np.geomspace(least, n, 2 * (n // least).bit_length()).astype(np.intp)[:-1], n]
    edges = edges[np.r_[True, np.diff(edges) >= least][: len(edges)] | (edges == n)]
    left = 1 - np.sum(dct(basis, axis=0, norm="ortho") ** 2, axis=1)
    readings = np.add.reduceat(left / left.mean(), edges[:-1]) + 1e-9
    bands = np.add.reduceat(powers, edges[:-1]) / readings[:, None]
    bands = np.minimum(bands, 4 * np.median(bands, axis=1, keepdims=True)).mean(axis=1)
    if prior.psd is None and bands.max() < _COLOURED * bands.min():
        return prior, 1.0
    centres = (edges[1:] + edges[:-1] - 1) / (4 * n)
    # The prior's shape holds within a band, and beyond the first and the last.
    expected = np.interp(np.arange(n) / (2 * n), FREQUENCIES, prior.spectrum)
    ratios = bands * np.diff(edges) / np.add.reduceat(expected, edges[:-1])
    spectrum = prior.spectrum * np.clip(
        np.interp(FREQUENCIES, centres, ratios), 1 / _LOUDER, _LOUDER
    )
    psd = Psd(spectrum / spectrum.mean())
    return replace(prior, psd=psd), float(spectrum.mean())
