"""Find the covariance of fitted parameters, allowing for the spectrum of the noise.

The fit ignores correlation, and its covariance is the sandwich J⁺ C J⁺ᵀ, where J is the weighted
Jacobian and C the covariance of the noise. The residual of a good model shows C more clearly than
the signal does. So several spectra are averaged by the Whittle (1953) likelihood of the residual,
allowing for the slow noise that the model has absorbed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.stages.model.observations import Observations
from caravan_cli.stages.noise.psd import FREQUENCIES, spectrum_by_band

# Derived: a smaller singular value is within the error of a finite difference.
_SINGULAR = 3e-9
FEWEST_FOR_A_SPECTRUM = 50  # Chosen: fewer observations cannot show how their noise is correlated.
_DRIFT = 0.12  # Tuned: the prior probability of further noise at the lowest frequencies.
_AS_GIVEN = 5.0  # Chosen: the prior log odds that the noise is as the user has described it.
_POLES = (-0.5, 0.3, 0.6, 0.8, 0.9, 0.96)  # Chosen: the AR(1) noises that are tried.
_LOG_RANGE = 5.0  # Chosen: the range of the logarithm of a variance that is not known.


@dataclass(frozen=True)
class Covariance:
    """The uncertainty of the free parameters."""

    root: Floats  # the covariance is this times its transpose
    norms: Floats  # the change in the weighted model for a unit change in each parameter
    unseen: Floats  # each row is a change in the parameters that does not change the model
    inflation: Floats  # the factor by which the others raise each one's standard deviation
    freedom: float  # of the t distribution of the errors
    excess: float = 1.0  # the factor by which the residual has widened the errors of a given noise

    def cannot_tell(self, slopes: Floats) -> Mask:
        """Return which quantities the data leave open, given their slopes by the parameters.

        A product of two parameters can be known though neither of them is.
        """
        drift = np.abs(slopes @ self.unseen.T).max(axis=1, initial=0)
        return np.asarray(drift > 1e-3 * np.linalg.norm(slopes / self.norms, axis=1))


def covariance_of(jacobian: Floats, residual: Floats, data: Observations) -> Covariance:
    """Return the covariance for a Jacobian and a residual that are in units of the noise."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1.0
    basis, sizes, turns = np.linalg.svd(jacobian / norms, full_matrices=False)
    is_seen = sizes > _SINGULAR
    basis, spread = basis[:, is_seen], turns[is_seen].T / sizes[is_seen]
    inflation, spread = np.linalg.norm(spread, axis=1), spread / norms[:, None]
    freedom = len(residual) - basis.shape[1]
    variance = float(residual @ residual) / freedom
    plain = Covariance(
        spread * np.sqrt(variance), norms, turns[~is_seen] / norms, inflation, freedom
    )
    if data.is_plain or not basis.size:
        return plain

    frequencies = np.arange(len(residual) + 1) / (2 * len(residual))
    own = np.interp(frequencies, FREQUENCIES, data.spectrum)
    given = spread @ _root_of_sums(basis, own)
    if not variance:
        return replace(plain, root=given, freedom=np.inf)
    found = _residual_spectrum(basis, residual, frequencies, own, data.is_given)
    root = spread @ _root_of_sums(basis, found)
    root *= _local_excess(spread @ basis.T, residual, found)[:, None]
    if not data.is_given:
        return replace(plain, root=root)
    # A residual that is smaller than the given noise does not make the errors smaller.
    excess = float(
        np.max(np.linalg.norm(root, axis=1) / np.linalg.norm(given, axis=1).clip(1e-300))
    )
    if excess <= 1.1:
        return replace(plain, root=given, freedom=np.inf)
    return replace(plain, root=root, excess=excess)


def _root_of_sums(basis: Floats, spectrum: Floats) -> Floats:
    """Return a square root of the covariance of each column's sum with noise of this PSD."""
    waves = np.fft.rfft(basis, 2 * len(basis), axis=0)
    shares = np.r_[0.5, np.ones(len(basis) - 1), 0.5] / len(basis)
    sizes, turns = np.linalg.eigh(((waves.conj().T * (shares * spectrum)) @ waves).real)
    return np.asarray(turns * np.sqrt(np.abs(sizes)))


def _residual_spectrum(
    basis: Floats, residual: Floats, frequencies: Floats, own: Floats, is_given: bool
) -> Floats:
    """Return the posterior mean of the PSD, from the residual's cosine coefficients."""
    waves = dct(basis, norm="ortho", axis=0)
    # Higher frequencies hardly affect the parameters, so they must not decide among the spectra.
    reach = int(1.25 * np.searchsorted(np.cumsum(waves**2, axis=0).min(axis=1), 0.98))
    low = slice(min(max(reach, 2 * FEWEST_FOR_A_SPECTRUM + basis.shape[1]), len(residual)))
    squares, left = dct(residual, norm="ortho")[low] ** 2, 1 - np.sum(waves[low] ** 2, axis=1)
    freedom, found = left.sum(), []

    def judged(spectrum: Floats) -> tuple[float, float]:
        """Return the sum of the log variances and the χ², given what the fit has absorbed."""
        of_sums = waves[low].T @ (spectrum[low, None] * waves[low])
        expected = spectrum[low] * (2 * left - 1) + np.sum(
            waves[low] @ of_sums * waves[low], axis=1
        )
        expected = np.maximum(expected, 1e-9 * spectrum[low])
        return left @ np.log(expected), left @ (squares / expected)

    for prior, spectrum in _candidates(residual, frequencies, own, frequencies[low.stop]):
        volume, chi_squared = judged(spectrum)
        log = -(volume + freedom * (np.log(chi_squared / freedom) + 1)) / 2
        log += np.log(np.sqrt(4 * np.pi / freedom) / _LOG_RANGE)
        found.append((prior + log, spectrum * chi_squared / freedom))
    if is_given:
        found.append((_AS_GIVEN - sum(judged(own)) / 2, own))
    logs = np.array([log for log, _ in found])
    odds = np.exp(logs - logs.max())
    return np.asarray(sum(p * each for p, (_, each) in zip(odds / odds.sum(), found, strict=True)))


def _candidates(
    residual: Floats, frequencies: Floats, own: Floats, highest: float
) -> Iterator[tuple[float, Floats]]:
    """Yield the log prior probability and the shape of each PSD that the noise might have.

    They will be judged up to the frequency `highest`.
    """
    if len(residual) < FEWEST_FOR_A_SPECTRUM:
        yield 0.0, own
        return
    centres, powers, counts = spectrum_by_band(residual)
    smoothed = np.exp(np.interp(frequencies, centres, np.log(powers)))
    cost = np.sum(np.log(counts[centres < highest]) + 1) / 2  # of the freedom of those bands
    turn = np.cos(2 * np.pi * frequencies)
    yield from ((np.log(0.1 / len(_POLES)), 1 / (1 + p * p - 2 * p * turn)) for p in _POLES)
    slowest = np.maximum(frequencies, frequencies[1])
    knees = np.geomspace(2 * frequencies[1], 0.3, 8)
    for prior, shape in (
        (np.log(0.3), np.ones(len(own))),
        (np.log(0.45), own),
        (np.log(0.15) - cost, smoothed),
    ):
        yield prior + np.log(1 - _DRIFT), shape
        level = shape[frequencies < 0.05].min()
        for knee in knees:
            # It is 1/f noise, or a random walk that levels off below some corner.
            corners = np.geomspace(frequencies[1], knee / 2, 4)
            for drift in knee / slowest, *(knee**2 / (frequencies**2 + c**2) for c in corners):
                yield prior + np.log(_DRIFT / (5 * len(knees))), shape + level * drift


def _local_excess(influence: Floats, residual: Floats, spectrum: Floats) -> Floats:
    """Return the factor by which the residual is clearly larger where each parameter is measured.

    This is White's (1980) correction for a variance that the weights have missed.
    """
    shares = (influence / np.abs(influence).max(axis=1, keepdims=True).clip(1e-300)) ** 2
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
    ratios = shares @ residual**2 / np.mean(residual**2)
    errors = np.sqrt(2 * np.sum(shares**2, axis=1) * np.mean(spectrum**2)) / spectrum.mean()
    return np.asarray(np.sqrt(np.where(ratios > 1 + 2.5 * errors, ratios, 1.0)))
