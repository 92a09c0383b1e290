"""Derivatives by Gaussian process regression, which suits a signal that is smooth throughout.

The signal is cut into chunks that overlap by half. In each, the posterior is averaged over the
priors of `priors` and over their amplitude, in proportion to the marginal likelihood (Rasmussen and
Williams 2006, chapters 2 and 5). The ends of the signal need no extension, so they have no bias
from one.
"""

from collections.abc import Iterator

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.chunks import Chunks
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.stages.measure.derivatives.priors import BINS, Priors, priors_for
from caravan_cli.stages.measure.derivatives.samples import EvenSamples, Slopes
from caravan_cli.stages.noise.psd import FREQUENCIES

# Chosen: the chunks that inform each other's choice of prior, and are held in memory at once.
_POOLED = 128
_POOLING_ROUNDS = 2  # Tuned: the iterations of that empirical Bayes step.
# Tuned: the prior mass that stays spread evenly, so that a chunk can differ from the rest.
_UNPOOLED = 0.1
# Derived: noise below this fraction of a chunk's values is lost in floating-point rounding.
_FINEST = 1e-13
# Tuned: a prior's odds fall with this power of its effective number of components.
_SIMPLICITY = 4.0
_ROUNDING = 0.1  # Tuned: the fraction of the rounding error that one octave is expected to hold.


def process_slopes(samples: EvenSamples, bin_size: int) -> tuple[Slopes, float]:
    """Estimate the first two derivatives by Gaussian process regression.

    Parameters
    ----------
    samples : EvenSamples
        The observations on an even grid, with their noise.
    bin_size : int
        The regression is on the means of this many samples.

    Returns
    -------
    slopes : Slopes
        The posterior means and variances, each of shape (2, n), per sample.
    roughness : float
        The posterior probability of the roughest prior, averaged over the chunks that hold signal.

    References
    ----------
    Rasmussen and Williams (2006), chapters 2 and 5.
    """
    n = len(samples.values)
    bins = min(BINS, n // bin_size)
    length, priors = bins * bin_size, priors_for(bins, bin_size)
    chunks, roughness = Chunks.half_overlapping(n, length), np.zeros(2)
    covariance = _bin_covariance(samples.spectrum + _ROUNDING * samples.rounding, bins, bin_size)
    local = 1 / moving_mean(1 / samples.local_variance, 4 * bin_size).clip(
        1 / samples.local_variance.max()
    )

    def fitted_chunks() -> Iterator[Floats]:
        """Yield each chunk's two means and two variances, as samples × 4."""
        for batch in np.array_split(chunks.starts, -(-len(chunks.starts) // _POOLED)):
            rows = batch[:, None] + np.arange(length)
            means = samples.values[rows].reshape(len(batch), bins, bin_size).mean(axis=2)
            variances = np.maximum(samples.variance[rows].mean(axis=1), local[rows].min(axis=1))
            sds = np.maximum(np.sqrt(variances / bin_size), _FINEST * np.abs(means).max(axis=1))
            scaled = (means - means.mean(axis=1, keepdims=True)) / sds[:, None]
            mean, variance, evidence_of_roughness = _posterior(scaled, priors, covariance)
            roughness[:] += evidence_of_roughness
            mean = _at_samples(mean, length) * sds[:, None]
            variance = np.exp(_at_samples(np.log(variance), length))
            variance *= np.maximum(local[rows] / bin_size, sds[:, None] ** 2 / 4)
            yield from np.concatenate([mean, variance]).transpose(1, 2, 0)

    joined = chunks.join(fitted_chunks()).T.copy()
    return Slopes(joined[:2], joined[2:]), float(roughness[0] / roughness[1])


def _at_samples(curves: Floats, length: int) -> Floats:
    """Interpolate cubically along the last axis, from even points to the samples of a chunk.

    SciPy's splines would take longer to import than a short signal takes to differentiate.
    """
    places = np.linspace(0, curves.shape[-1] - 1, length)
    first = np.clip(places.astype(np.intp) - 1, 0, curves.shape[-1] - 4)
    taps = np.vander(places - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
    return np.asarray(sum(taps[:, k] * curves[..., first + k] for k in range(4)))


def _posterior(chunks: Floats, priors: Priors, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean and variance, as orders × chunks × points, and the evidence of roughness.

    The last is the number of degrees of freedom under the roughest prior, and under all of them.
    Correlated noise is taken as independent between components, which are nearly sinusoids.
    """
    noise = np.sum(priors.components * (covariance @ priors.components), axis=1)[:, None]
    scores = chunks @ priors.components  # priors × chunks × components
    amplitudes = 10 ** np.arange(0, np.log10(np.sum(chunks**2, axis=1).max() + 1) + 4, 0.5)
    amplitudes *= noise[..., 0].min()
    signal = amplitudes[:, None] * priors.scales[:, None] ** 2  # priors × amplitudes × components
    total = signal + noise
    log_likelihood = -(scores**2 @ (1 / total).mT + np.log(total).sum(axis=2)[:, None]) / 2
    # Without this, a signal that shows nothing but a line would get the band of the roughest prior.
    complexity = np.log(np.sum(priors.scales**2, axis=1))
    log_likelihood -= _SIMPLICITY / len(chunks) * complexity[:, None, None]

    weights = likelihood = np.exp(log_likelihood - log_likelihood.max(axis=(0, 2), keepdims=True))
    for _ in range(_POOLING_ROUNDS):  # empirical Bayes: the chunks' mean posterior is the prior
        pooled = np.mean(weights / weights.sum(axis=(0, 2), keepdims=True), axis=1, keepdims=True)
        weights = likelihood * (pooled + _UNPOOLED / pooled.size)
    weights /= weights.sum(axis=(0, 2), keepdims=True)
    of_prior = weights.sum(axis=2, keepdims=True)
    freedom = np.sum(weights @ (signal / total), axis=(1, 2))

    within = weights / (of_prior + 1e-300)
    gains = amplitudes[:, None] / total
    means = (within @ (gains * priors.scales[:, None]) * scores) @ priors.derivatives
    variances = within @ (gains * noise) @ priors.derivatives**2
    variances += (within @ amplitudes)[..., None] * priors.unseen[:, :, None]
    mean = np.sum(of_prior * means, axis=1)
    variance = np.sum(of_prior * (variances + (means - mean[:, None]) ** 2), axis=1)
    mean[0] += (chunks @ priors.line_slope)[:, None]
    variance[0] += priors.line_slope @ covariance @ priors.line_slope
    return mean, variance + 1e-300, np.array([freedom[priors.is_rough].sum(), freedom.sum()])


def _bin_covariance(spectrum: Floats, bins: int, bin_size: int) -> Floats:
    """Return the covariance of the noise in the bin means, over that which white noise has."""
    frequencies = (np.arange(8 * bins) + 0.5) / (8 * bins)  # per bin, with the first alias
    frequencies = frequencies[frequencies < bin_size / 2]
    averaging = (np.sinc(frequencies) / np.sinc(frequencies / bin_size)) ** 2
    folded = np.minimum(np.arange(len(frequencies)), 8 * bins - 1 - np.arange(len(frequencies)))
    powers = averaging * np.interp(frequencies / bin_size, FREQUENCIES, spectrum)
    powers = np.bincount(folded, powers) / np.bincount(folded, averaging)
    waves = np.cos(2 * np.pi * np.outer(np.arange(bins), frequencies[: len(powers)]))
    lags = np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
    return np.asarray(waves @ powers / len(powers))[lags]
