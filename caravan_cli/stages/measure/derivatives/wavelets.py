"""Derivatives by differencing the estimate, which suits a signal with sharp features.

Differences magnify the small steps and wiggles that the estimate keeps, so its wavelet coefficients
first pass through an empirical Wiener filter.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.stages.measure.derivatives.samples import EvenSamples, Slopes, central_differences
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import Psd

_DEEPEST = 10  # Chosen: the most wavelet levels.
_END_SAMPLES = 16  # Tuned: the samples near each end over which the standard deviation is raised.
_END_FACTOR = 4.0  # Tuned: the factor by which it is raised at the ends.
# Tuned: the multiple of the rounding error's PSD that is assumed, which puts a single stair well
# below the noise.
_ROUNDING = 64.0
_BUSY = 0.05  # Tuned: a level holds signal if this fraction of its coefficients exceed the noise.
# Tuned: the fraction of a level's power that the next finer level may hold below the noise.
_HIDDEN = 1 / 3


@dataclass(frozen=True)
class WaveletSlopes:
    """The derivatives, with what the wavelet coefficients say about the signal."""

    slopes: Slopes  # whose variance is that of the noise on the coefficients that are kept
    hidden_variance: Floats  # that a rough signal's finer detail would add
    shortest_period: int  # in samples, of the finest level that is busy


def wavelet_slopes(samples: EvenSamples) -> WaveletSlopes:
    """Filter the estimate once more, and take its central differences."""
    estimate, n = samples.estimate, len(samples.estimate)
    depth = min(max(n.bit_length() - 3, 1), _DEEPEST)
    transform = Transform(n, find_wavelet("la8"), depth, False, "reflect")
    psd = Psd(samples.spectrum + _ROUNDING * samples.rounding)
    noise = Noise(NoiseSource.ERROR_BARS, np.sqrt(samples.local_variance), psd)
    levels = transform.forward(estimate - _end_parabola(estimate))

    removed, variance, hidden = list[Floats](), np.zeros((2, n)), np.zeros((2, n))
    expected, shortest_period = np.zeros(n), n
    for level, coefficients in reversed(list(enumerate(levels, 1))):
        sd = np.asarray(noise.sd_on_level(transform, level))
        kept = 1 - 1 / (1 + np.minimum(np.abs(coefficients / sd), 1e9) ** 2)
        removed.insert(0, coefficients * (1 - kept))
        share = transform.sample_variance(kept, level) * 2**level
        if_all_kept = _difference_gains(level) * transform.sample_variance(sd**2, level)
        variance += share * if_all_kept
        hidden += np.maximum(expected - share, 0) * if_all_kept
        expected = _HIDDEN * np.maximum(expected, share)
        margin = min(4 << level, n // 3)  # within which the mirrored ends look like signal
        if np.mean(kept[transform.inside(level)][margin : n - margin] > 0.5) > _BUSY:
            shortest_period = 1 << level

    from_end = np.minimum(np.arange(n), np.arange(n)[::-1])
    variance *= (1 + (_END_FACTOR - 1) * np.exp(-from_end / _END_SAMPLES)) ** 2
    differences = central_differences(estimate - transform.inverse(removed))
    return WaveletSlopes(Slopes(differences, variance), hidden, shortest_period)


def _difference_gains(level: int) -> Floats:
    """Return the mean squared response of the two differences over a level's octave."""
    omega = np.pi * 0.5**level * np.linspace(1, 2, 9)
    responses = np.array([np.sin(omega), 4 * np.sin(omega / 2) ** 2])
    return np.asarray(np.mean(responses**2, axis=1, keepdims=True))


def _end_parabola(curve: Floats) -> Floats:
    """Return a parabola with the curve's slopes at both ends, which mirroring would flatten."""
    n, reach = len(curve), min(8, len(curve) - 1)
    first, last = (curve[reach] - curve[0]) / reach, (curve[-1] - curve[-1 - reach]) / reach
    count = np.arange(n)
    return np.asarray(first * count + (last - first) * count**2 / (2 * n - 2))
