"""The noise model of a set: one power spectral density (PSD), and a variance for each value."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import convolve1d

from caravan_cli.base.arrays import Floats, Mask, spread_indices
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.stages.noise.model import Noise, VarianceFunction
from caravan_cli.stages.noise.psd import FREQUENCIES, Psd
from caravan_cli.stages.prepare.series import Series

# Chosen: the signals from which the PSD and the changes of the variance are estimated.
_SAMPLED_SIGNALS = 256
_POOLED_VALUES = 1200  # Tuned: the values on which one local variance rests.
# Tuned: the window that smooths a signal before its variance function is evaluated.
_SMOOTHING = np.array([1.0, 2, 3, 4, 3, 2, 1])
# Tuned: the lowest rate that is assumed for counts, so that one event does not look like a peak.
_RARE = 0.3
_UNEVEN = 1.6  # Tuned: the ratio of local variances that chance does not reach.
# Tuned: the largest factor by which the residuals may change the single signals' PSD.
_MAX_PSD_CHANGE = 3.0
_COLOURED = 1.25  # Tuned: the ratio of the bands' powers that chance does not reach.
_FAINTEST = 1e-3  # Chosen: the lowest relative PSD that whitening inverts.


@dataclass(frozen=True)
class SharedNoise:
    """The noise of a set of signals, with samples down and signals across.

    `variance` is that of each value. It is approximately the square of the outer product of
    `along`, which has one entry for each sample, and `across`, which has one for each signal.
    """

    variance: Floats
    along: Floats
    across: Floats
    psd: Psd | None
    prior: Noise  # as single signals show it
    is_known: bool  # whether the variance was given, and so is not revised

    @classmethod
    def of(cls, variance: Floats, prior: Noise, psd: Psd | None, is_known: bool) -> "SharedNoise":
        """Factor the variance into `along` and `across` by Sinkhorn scaling.

        Data that are divided by both have the eigenvalues of noise with equal variance.
        """
        # Poor observations are replaced in part, so with error bars the precision is what is
        # scaled.
        along, power = np.ones(len(variance)), -1 if is_known else 1
        variances = variance**power
        for _ in range(3):
            across = (1 / along) @ variances / len(variances)
            along = variances @ (1 / across) / variances.shape[1]
        along, across = along**power, across**power
        along = np.ones(len(along)) if np.ptp(along) < 1e-6 else along
        return cls(variance, np.sqrt(along), np.sqrt(across), psd, prior, is_known)

    @classmethod
    def first(cls, filled: Floats, seen: Mask, bars: Floats | None, like: Noise) -> "SharedNoise":
        """Return a first estimate, from the error bars or else from the second differences."""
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
        """The function by which the variance follows the signal, or None."""
        return self.prior.variance_function

    def shares(self, seen: Mask) -> Floats:
        """Return each value's precision over that of its row and signal, limited to 1."""
        if not self.is_known:
            return np.broadcast_to(1.0, seen.shape) if seen.all() else seen.astype(np.float64)
        ratios = np.outer(self.along, self.across) ** 2 / self.variance
        return np.asarray(seen * np.where(ratios > 0.99, 1.0, ratios))

    def of_components(self, directions: Floats) -> Floats:
        """Return the noise variance of the components without any gaps, as samples × components."""
        if self.is_known:
            return np.outer(self.along**2, np.ones(directions.shape[1]))
        return np.asarray(self.variance @ (directions / self.across[:, None]) ** 2)

    def standardise(self, columns: Floats) -> Floats:
        """Give unit white noise to columns that have already been divided by `across`."""
        return self.whiten(columns / self.along[:, None])

    def whiten(self, columns: Floats) -> Floats:
        """Filter each column so that noise with this PSD becomes white."""
        if self.psd is None or self.psd.spectrum is None:
            return columns
        n = len(columns)
        powers = np.interp(np.arange(n) / (2 * n), FREQUENCIES, self.psd.spectrum)
        cosines = dct(columns, axis=0, norm="ortho")
        cosines /= np.sqrt(np.maximum(powers, _FAINTEST))[:, None]
        return np.asarray(idct(cosines, axis=0, norm="ortho"))

    def of_signal(self, index: int, series: Series) -> Noise:
        """Return the noise of one signal, for an observation of weight 1."""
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
        factor = _fine_variance(self.whiten(residual[:, None] / np.sqrt(variance)), seen[:, None])
        across = np.sqrt(np.mean(variance * factor / self.along[:, None] ** 2, axis=0))
        return replace(self, variance=variance * factor, across=across)

    def revised(
        self, fit: Floats, residual: Floats, seen: Mask, freedom: Floats, basis: Floats
    ) -> "SharedNoise":
        """Estimate the noise again from the residual of a fit.

        `freedom` is the fraction of each signal's noise that the fit left. The orthonormal `basis`
        of the fit shows from which frequency bands it took the rest.
        """
        if self.is_known:
            return self
        shape = np.ones((1, 1)) if self.growth is None else growing_variance(self.growth, fit)
        scaled = residual / np.sqrt(shape * freedom)
        variances = _fine_variance(self.whiten(scaled), seen)
        sampled = spread_indices(0, len(variances), _SAMPLED_SIGNALS)
        unit = scaled[:, sampled] / np.sqrt(variances[sampled])
        drift = _drift(self.whiten(unit), seen[:, sampled])
        like, gain = _with_residual_psd(self.prior, unit / np.sqrt(drift)[:, None], basis)
        variance = np.broadcast_to(shape * variances * gain, fit.shape)
        variance = variance * drift[:, None] if np.ptp(drift) else variance
        if self.growth:
            variance = np.maximum(variance, _RARE * (self.growth.gain * variances * gain) ** 2)
        return SharedNoise.of(variance, self.prior, like.psd, is_known=False)


@dataclass(frozen=True)
class Decomposition:
    """A set of signals as components and noise.

    Each value has a share, which is its precision over that of its row and signal, up to 1. The
    precision that it lacks is made up from the components, and does not count towards them or their
    weights.
    """

    values: Floats  # with the gaps filled from the other signals
    filled: Floats  # the same, with poor values moved towards the components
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
    """Return the kind of noise that most of these single signals show."""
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
    """Evaluate a variance function on smoothed means, so that no sample sets its own variance."""
    variance: Floats = growth.at(convolve1d(means, _SMOOTHING / _SMOOTHING.sum(), axis=0))
    least = min(_RARE * growth.gain**2, 0.1 * float(np.abs(variance).mean()))
    return np.asarray(np.maximum(variance, least))


def _fine_variance(columns: Floats, seen: Mask) -> Floats:
    """Estimate each column's white-noise variance from its second differences."""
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
    """Return the relative variance along the axis, or ones if it does not change significantly."""
    n, count = unit.shape
    width = min(max(2 * _POOLED_VALUES // count, 3), n)
    squares = np.pad(np.diff(unit, 2, axis=0) ** 2 / 6, ((1, 1), (0, 0)), "edge")
    local = np.full(n, 1.0)
    for _ in range(3):
        total = np.sum(np.minimum(squares, 16 * local[:, None]), axis=1, where=seen)
        local = (moving_mean(total, width) + 1) / (moving_mean(seen.sum(axis=1) * 1.0, width) + 1)
    return local if local.max() > _UNEVEN * local.min() else np.ones(n)


def _with_residual_psd(prior: Noise, unit: Floats, basis: Floats) -> tuple[Noise, float]:
    """Return the noise with the PSD of the residuals, and the factor on its variance."""
    n, count = unit.shape
    powers = dct(unit, axis=0, norm="ortho") ** 2
    least = min(max(_POOLED_VALUES // count, 8 + 2 * basis.shape[1]), n // 2)
    edges = np.r_[0, np.geomspace(least, n, 2 * (n // least).bit_length()).astype(np.intp)[:-1], n]
    edges = edges[np.r_[True, np.diff(edges) >= least][: len(edges)] | (edges == n)]
    left = 1 - np.sum(dct(basis, axis=0, norm="ortho") ** 2, axis=1)
    effective_bins = np.add.reduceat(left / left.mean(), edges[:-1]) + 1e-9
    bands = np.add.reduceat(powers, edges[:-1]) / effective_bins[:, None]
    bands = np.minimum(bands, 4 * np.median(bands, axis=1, keepdims=True)).mean(axis=1)
    if prior.psd is None and bands.max() < _COLOURED * bands.min():
        return prior, 1.0
    centres = (edges[1:] + edges[:-1] - 1) / (4 * n)
    # The prior's shape holds within a band, and beyond the first and the last.
    expected = np.interp(np.arange(n) / (2 * n), FREQUENCIES, prior.spectrum)
    ratios = bands * np.diff(edges) / np.add.reduceat(expected, edges[:-1])
    spectrum = prior.spectrum * np.clip(
        np.interp(FREQUENCIES, centres, ratios), 1 / _MAX_PSD_CHANGE, _MAX_PSD_CHANGE
    )
    psd = Psd(spectrum / spectrum.mean())
    return replace(prior, psd=psd), float(spectrum.mean())
