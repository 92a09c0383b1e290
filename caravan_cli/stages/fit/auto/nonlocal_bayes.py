"""The second fits of `--auto`, in which each patch learns its prior from similar patches.

A first fit decides which patches are similar, and supplies the prior. A beat that repeats is
therefore averaged over its repeats, and a peak is smoothed along the ways in which such peaks
differ.
"""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.compiled import inlined, kernel, summing_kernel
from caravan_cli.stages.fit.auto.patch_search import REACH, nearest_patches
from caravan_cli.stages.noise.model import Noise

_GROUP = 64  # Tuned: the most patches in a group.
_SAMPLES_A_PATCH = 8  # Tuned: a short signal has one patch in a group for this many samples.
_LONG = 8 * REACH  # Chosen: the samples beyond which fewer priors are learned, to save time.
_SPARING = 3  # Chosen: the factor by which they are fewer.
_STEADY_WIDTH = 384  # Tuned: the most samples in a patch of the Wiener filter.
_STEADY_HOP = 3  # Tuned: the step between those patches.
_CAUTION = 0.6  # Tuned: how much the noise variance is inflated to offset the noise in the pilot.
# Chosen: the ratio of signal to noise variance beyond which a covariance cannot be inverted.
_LOUDEST = 1e11


def fit_nonlocal_bayes(observed: Floats, pilot: Floats, noise: Noise, width: int) -> Floats:
    """Denoise a signal by non-local Bayes.

    Parameters
    ----------
    observed : ndarray, shape (n,)
        The observations.
    pilot : ndarray, shape (n,)
        An earlier estimate.
    noise : Noise
        The noise of the observations.
    width : int
        The number of samples in a patch.

    Returns
    -------
    ndarray, shape (n,)
        The estimate, which is a tapered average of the overlapping patches.

    Notes
    -----
    Similar patches of the pilot form a group, with the covariance C. Each patch y of the data in
    that group becomes m + C (C + N)⁻¹ (y − m), where m is their mean and N the covariance of the
    noise.

    References
    ----------
    Lebrun, Buades and Morel (2013).
    """
    n, count = len(observed), min(_GROUP, len(observed) // _SAMPLES_A_PATCH)
    hop = max(width, count // 2) * (1 if n <= _LONG else _SPARING)
    starts = np.unique(np.r_[0 : n - width : hop, n - width])
    variances = np.square(noise.sd) * np.ones(n)
    correlation = _correlation(noise, width)
    inverse = np.asarray(np.linalg.inv(correlation)) if noise.psd else None
    cosines, taper = _cosines(width), np.hanning(width + 2)[1:-1]
    spectrum = np.einsum("kw,kw->k", cosines @ correlation, cosines)
    removed, weight = np.zeros((2, n))
    for part in np.array_split(starts, -(-len(starts) * width // REACH)):
        noise_sd = float(np.sqrt(variances[part[0] : part[-1] + width].mean()))
        groups = nearest_patches(pilot, part, width, count, noise_sd)
        variance = (
            _stack(variances, groups, width)[0] if np.ndim(noise.sd) else variances[None, :width]
        )
        (centre, guides), (mean, patches) = (
            _stack(each, groups, width) for each in (pilot, observed)
        )

        # The group's mean has 1/count of the noise, and is shrunk in cosines.
        mean_noise = (variance.mean(axis=1, keepdims=True) / count) * spectrum
        share = mean_noise / (mean_noise + (centre @ cosines.T) ** 2)
        share[:, 0] = 0
        in_mean = ((mean @ cosines.T) * share) @ cosines

        usable = np.einsum("gkw,gkw->g", guides, guides) < count * _LOUDEST * variance.min(axis=1)
        guides[~usable] = 0.0
        root = np.sqrt(_noise_inflation(width, count) * variance)[:, None]
        noises = _noise_in(patches, guides, root, correlation, inverse)
        _add_patches(
            removed, groups, noises, in_mean, usable / variance.mean(axis=1), taper, weight
        )
    return np.where(weight > 0, observed - removed / np.where(weight > 0, weight, 1.0), pilot)


def _noise_inflation(width: int, count: int) -> float:
    """Return the factor on the noise variance.

    In a small group, the pilot's noise looks like signal.
    """
    return 1 + _CAUTION * math.sqrt(width / count)


def _noise_in(
    patches: Floats, guides: Floats, root: Floats, correlation: Floats, inverse: Floats | None
) -> Floats:
    """Return the posterior mean of the noise, taking the pilot's patches as draws from the prior.

    `patches` and `guides` are groups × patches × samples. `root` is the noise's standard deviation.
    """
    count, width = guides.shape[1:]
    if width <= count:
        covariance = count * root.mT * correlation * root
        return np.asarray(patches @ _solve(guides.mT @ guides + covariance, covariance))
    # By Woodbury's identity, with an unknown for each guide rather than for each sample.
    pulls = guides / root**2 if inverse is None else (guides / root) @ inverse / root
    mixing = _solve(pulls @ guides.mT + count * np.eye(count), pulls @ patches.mT)
    return np.asarray(patches - mixing.mT @ guides)


def _solve(matrices: Floats, targets: Floats) -> Floats:
    """Solve a stack of positive definite systems. At this size, that is faster than LAPACK."""
    solutions = np.array(np.broadcast_to(targets, matrices.shape), order="C")
    _eliminate(matrices, solutions)
    return solutions


@summing_kernel
def _eliminate(matrices: Floats, observed: Floats) -> None:
    """Solve each system in place by an L D Lᵀ factorisation that works row by row."""
    n = matrices.shape[1]
    scaled, row = np.empty(n), np.empty(n)
    for system in range(len(matrices)):
        a, b = matrices[system], observed[system]
        for i in range(n):
            for j in range(i + 1):
                total = 0.0
                for k in range(j):
                    total += scaled[k] * a[j, k]
                scaled[j] = a[i, j] - total
                a[i, j] = scaled[j] / a[j, j] if j < i else scaled[j]
            _take_rows(b, a[i], 0, i, i)
        for i in range(n - 1, -1, -1):
            for k in range(n):
                b[i, k], row[k] = b[i, k] / a[i, i], a[k, i]
            _take_rows(b, row, i + 1, n, i)


@inlined
def _take_rows(b: Floats, factors: Floats, start: int, stop: int, target: int) -> None:
    """Subtract multiples of the rows from `start` to `stop` from the row `target`."""
    own, last = b[target], stop - (stop - start) % 4
    for j in range(start, last, 4):
        p, q, r, s = b[j], b[j + 1], b[j + 2], b[j + 3]
        f, g, h, e = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        for k in range(len(own)):
            own[k] -= f * p[k] + g * q[k] + h * r[k] + e * s[k]
    for j in range(last, stop):
        p, f = b[j], factors[j]
        for k in range(len(own)):
            own[k] -= f * p[k]


def _stack(values: Floats, groups: Integers, width: int) -> tuple[Floats, Floats]:
    """Return each group's mean patch, and its patches minus that mean."""
    means, patches = np.zeros((len(groups), width)), np.empty((*groups.shape, width))
    _gather(values, groups, means, patches)
    return means, patches


def fit_wiener(observed: Floats, pilot: Floats, noise: Noise) -> Floats:
    """Apply an empirical Wiener filter to long patches, which preserves steady tones."""
    n, width = len(observed), min(len(observed) // 5, _STEADY_WIDTH)
    hop = _STEADY_HOP * (1 if n <= _LONG else _SPARING)
    starts = np.unique(np.r_[0 : n - width : hop, n - width])
    centre, variances = np.median(pilot), np.broadcast_to(np.square(noise.sd), n)
    guides, patches = (sliding_window_view(each - centre, width) for each in (pilot, observed))
    correlation, taper = _correlation(noise, width), np.sqrt(np.hanning(width + 2)[1:-1])
    removed, weight = np.zeros((2, n))
    for part in np.array_split(starts, -(-n * _STEADY_HOP // (2 * REACH * hop))):
        guide, variance = guides[part], variances[part[0] : part[-1] + width].mean()
        prior = guide.T @ guide / len(part)
        covariance = _noise_inflation(1, 1) * variance * correlation
        if np.trace(prior) > _LOUDEST * variance:
            return pilot
        noises = patches[part] @ np.linalg.solve(prior + covariance, covariance)
        _add_patches(
            removed, part[None], noises[None], np.zeros((1, width)), np.ones(1), taper, weight
        )
    return np.asarray(observed - removed / weight)


def _correlation(noise: Noise, width: int) -> Floats:
    """Return the noise's correlation matrix, with a little white noise to keep it invertible."""
    lags = noise.correlation(width) + 1e-4 * np.eye(1, width)[0]
    return sliding_window_view(np.concatenate([lags[:0:-1], lags]), width)[::-1].copy()


@kernel
def _gather(values: Floats, groups: Integers, means: Floats, patches: Floats) -> None:
    count, width = patches.shape[1:]
    for group in range(len(groups)):
        mean = means[group]
        for member in range(count):
            patch = values[groups[group, member] :]
            for lag in range(width):
                mean[lag] += patch[lag] * (1 / count)
        for member in range(count):
            patch, centred = values[groups[group, member] :], patches[group, member]
            for lag in range(width):
                centred[lag] = patch[lag] - mean[lag]


@kernel
def _add_patches(
    total: Floats,
    groups: Integers,
    patches: Floats,
    means: Floats,
    trust: Floats,
    taper: Floats,
    weight: Floats,
) -> None:
    """Add tapered patches to `total`, and their weights to `weight`."""
    for group in range(len(groups)):
        mean, own = means[group], trust[group]
        for member in range(groups.shape[1]):
            start, patch = groups[group, member], patches[group, member]
            sums, weights = total[start:], weight[start:]
            for lag in range(len(taper)):
                sums[lag] += own * taper[lag] * (mean[lag] + patch[lag])
                weights[lag] += own * taper[lag]


@cache
def _cosines(width: int) -> Floats:
    """Return the orthonormal matrix of the discrete cosine transform."""
    basis = np.cos(np.pi / width * np.outer(np.arange(width), np.arange(width) + 0.5))
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))
