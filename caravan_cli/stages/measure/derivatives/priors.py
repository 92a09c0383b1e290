"""The Gaussian process priors over which a derivative is averaged.

A chunk of the signal is reduced to the means of at most `BINS` bins. Each prior is written as a
sum of features with independent standard normal coefficients, and is then diagonalised. The
singular values of the features keep twice as many digits as the eigenvalues of a covariance matrix
would, which matters for precise signals. A straight line has a flat prior, so it is projected out.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from caravan_cli.base.arrays import Floats, Mask

BINS = 64  # Chosen: the most bins in a chunk, which bounds the size of the matrices.

# Each PSD is a function of the frequency over its corner. With it go the highest such ratio at
# which it matters, and the ratio of one corner to the next. The sharper the cut, the more corners.
_SPECTRA: tuple[tuple[Callable[[Floats], Floats], float, float], ...] = (
    (lambda ratio: (1 + ratio**2) ** -2, np.inf, 2.0),  # Matérn 3/2, the roughest
    (lambda ratio: (1 + ratio**2) ** -4, np.inf, 2.0),  # Matérn 7/2
    (lambda ratio: np.exp(-(ratio**2)), 8.0, 2**0.5),  # squared exponential
    (np.ones_like, 1.0, 2**0.5),  # band-limited
)
_DEGREES = (2, 3, 4, 5)  # Tuned: the degrees of the polynomial priors.
# Tuned: the ratios by which the Legendre coefficients of an analytic function fall.
_DECAYS = (0.1, 0.2, 0.35, 0.5, 0.65)
_HIGHEST_DEGREE = 23  # Chosen: the degree at which those series are cut off.


@dataclass(frozen=True)
class Priors:
    """All priors for one size of chunk.

    Derivatives are per sample. They are given at even points from its first sample to its last.
    """

    components: Floats  # priors × bins × components, with orthonormal columns
    scales: Floats  # priors × components: each one's standard deviation over the largest
    derivatives: Floats  # orders × priors × components × points, of each component
    unseen: Floats  # orders × priors × points: the variance of what the bins cannot show
    line_slope: Floats  # the weights on the bins that give the slope of a straight line
    is_rough: Mask  # for each prior


@lru_cache(maxsize=8)
def priors_for(bins: int, bin_size: int) -> Priors:
    """Build the priors for a chunk of `bins` bins with `bin_size` samples in each."""
    centres, half = np.arange(bins) - (bins - 1) / 2, (bins * bin_size - 1) / 2
    points = np.linspace(-half, half, 2 * bins - 1)
    line_slope = centres / (centres @ centres) / bin_size
    beside_line = np.linalg.svd([np.ones(bins), centres])[2][2:]

    families = [
        list(_fourier_features(centres * bin_size, points, bin_size, *each)) for each in _SPECTRA
    ]
    families.append(list(_legendre_features(centres * bin_size, points, bin_size)))
    parts = []
    for at_bins, derivatives in (features for family in families for features in family):
        derivatives[0] -= line_slope @ at_bins
        left, scales, right = np.linalg.svd(beside_line @ at_bins, full_matrices=False)
        seen = derivatives @ right.T / scales[0]
        unseen = np.sum((derivatives / scales[0] - seen @ right) ** 2, axis=2)
        missing = bins - 2 - len(scales)
        if missing:  # components without any variance complete the basis
            left = np.hstack([left, np.linalg.qr(left, "complete")[0][:, -missing:]])
        seen = np.pad(seen, ((0, 0), (0, 0), (0, missing))).transpose(0, 2, 1)
        parts.append((beside_line.T @ left, np.pad(scales / scales[0], (0, missing)), seen, unseen))
    components, scales, seen, unseen = map(np.array, zip(*parts, strict=True))
    return Priors(
        components=components,
        scales=scales,
        derivatives=seen.swapaxes(0, 1),
        unseen=unseen.swapaxes(0, 1),
        line_slope=line_slope,
        is_rough=np.arange(len(parts)) < len(families[0]),
    )


def _fourier_features(
    centres: Floats,
    points: Floats,
    bin_size: int,
    psd: Callable[[Floats], Floats],
    reach: float,
    ratio: float,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield for each corner the features' means over the bins, and their two derivatives."""
    length = len(centres) * bin_size
    for step in np.arange(np.log(1.5 * len(centres)) / np.log(ratio)):
        corner = np.pi / bin_size / ratio**step
        highest, edges = min(reach * corner, np.pi, 2 * np.pi / bin_size), [0.0]
        # The steps resolve the PSD, and are short enough that the sum does not repeat in a chunk.
        while edges[-1] < highest:
            stride = min(max(corner, edges[-1] * np.isinf(reach)) / 4, np.pi / 1.2 / length)
            edges.append(min(edges[-1] + stride, highest))
        omega = (np.array(edges[1:]) + edges[:-1]) / 2
        amplitudes = np.sqrt(psd(omega / corner) * np.diff(edges))
        averaging = np.sinc(omega * bin_size / (2 * np.pi)) / np.sinc(omega / (2 * np.pi))
        at_bins = np.exp(1j * np.outer(centres, omega)) * amplitudes * averaging
        waves = np.exp(1j * np.outer(points, omega)) * amplitudes
        derivatives = np.array([waves * 1j * omega, waves * -(omega**2)])
        yield at_bins.view(np.float64), derivatives.view(np.float64)


def _legendre_features(
    centres: Floats, points: Floats, bin_size: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the same for polynomials, and for series whose terms shrink geometrically."""
    degrees = np.arange(min(_HIGHEST_DEGREE + 1, len(centres) // 2))

    def derivative(places: Floats, order: int) -> Floats:
        series = legendre.legder(np.eye(len(degrees)), order, 1 / points[-1])
        return np.asarray(legendre.legval(places / points[-1], series)).T

    at_bins = derivative(centres, 0) + derivative(centres, 2) * (bin_size**2 - 1) / 24
    derivatives = np.array([derivative(points, 1), derivative(points, 2)])
    polynomials = [1.0 * (degrees <= degree) for degree in _DEGREES]
    for amplitudes in polynomials + [decay**degrees for decay in _DECAYS]:
        yield at_bins * amplitudes, derivatives * amplitudes
