"""Second fits: each patch of the signal learns its prior from the patches that look like it.

The likeness and the prior, a normal one, both come from a first fit. So a beat that repeats is
averaged over its repeats, and a peak is smoothed along the ways in which such peaks differ.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.compiled import kernel
from caravan_cli.noise.model import Noise

_GROUP, _SAMPLES_A_PATCH = 48, 8  # a short signal has smaller groups
_STEADY_WIDTH, _STEADY_HOP = 384, 3
_REACH = 2048  # samples each way in which like patches are sought
_CAUTION = 2.0  # on the noise's variance, as a first fit keeps noise that then looks like signal
_LOUDEST = 1e11  # times the noise's variance; past this, a covariance cannot be inverted
_AT_ONCE = 64


def fit_patches(x: Floats, pilot: Floats, noise: Noise, width: int) -> Floats:
    n, count = len(x), min(_GROUP, len(x) // _SAMPLES_A_PATCH)
    starts = np.unique(np.r_[0 : n - width : width, n - width])
    guides, residuals = (sliding_window_view(each, width) for each in (pilot, x - pilot))
    sizes = sliding_window_view(np.broadcast_to(np.square(noise.deviation), n), width)
    correlation = _correlation(noise, width)
    cosines, taper = _cosines(width), np.hanning(width + 2)[1:-1]
    spectrum = np.einsum("kw,kw->k", cosines @ correlation, cosines)
    change, weight = np.zeros(n), np.full(n, 1e-300)

    for part in np.array_split(starts, -(-len(starts) * width // _REACH)):
        groups = _like_patches(guides, part, count, float(sizes[part].mean()))
        guide, residual = guides[groups], residuals[groups]
        size = sizes[groups].mean(axis=1)
        centre, shift = guide.mean(axis=1), residual.mean(axis=1)
        # The group's mean has 1/count of the noise, and is shrunk in cosines.
        mean_noise = (size.mean(axis=1, keepdims=True) / count) * spectrum
        removed = mean_noise / (mean_noise + (centre @ cosines.T) ** 2)
        removed[:, 0] = 0
        from_mean = (((centre + shift) @ cosines.T) * removed) @ cosines
        guide -= centre[:, None]
        prior = guide.transpose(0, 2, 1) @ guide / count
        usable = np.einsum("gww->g", prior) < _LOUDEST * size.min(axis=1)
        prior[~usable] = 0.0
        root = np.sqrt(_CAUTION * size)
        covariance = root[:, :, None] * correlation * root[:, None, :]
        rest = guide + residual - shift[:, None]
        from_rest = covariance @ np.linalg.solve(prior + covariance, rest.transpose(0, 2, 1))
        moved = residual - from_mean[:, None] - from_rest.transpose(0, 2, 1)
        trust = usable / size.mean(axis=1)
        _add_patches(
            change,
            groups.ravel(),
            np.ascontiguousarray(moved).reshape(-1, width),
            np.repeat(trust, count),
            taper,
            weight,
        )
    return np.asarray(pilot + change / weight)


def fit_steady(x: Floats, pilot: Floats, noise: Noise) -> Floats:
    """One prior for all long patches nearby, which holds lasting tones right up to the ends."""
    n, width = len(x), min(len(x) // 5, _STEADY_WIDTH)
    starts = np.unique(np.r_[0 : n - width : _STEADY_HOP, n - width])
    centre, sizes = np.median(pilot), np.broadcast_to(np.square(noise.deviation), n)
    guides, patches = (sliding_window_view(each - centre, width) for each in (pilot, x))
    correlation, taper = _correlation(noise, width), np.sqrt(np.hanning(width + 2)[1:-1])
    removed, weight = np.zeros((2, n))
    for part in np.array_split(starts, -(-n // (2 * _REACH))):
        guide, size = guides[part], sizes[part[0] : part[-1] + width].mean()
        prior, covariance = guide.T @ guide / len(part), _CAUTION * size * correlation
        if np.trace(prior) > _LOUDEST * size:
            return pilot
        noises = patches[part] @ np.linalg.solve(prior + covariance, covariance)
        _add_patches(removed, part, noises, np.ones(len(part)), taper, weight)
    return np.asarray(x - removed / weight)


def _correlation(noise: Noise, width: int) -> Floats:
    """With a trace of white noise, so that a steep spectrum leaves it invertible."""
    lags = np.arange(width)
    return np.asarray(noise.correlation(width)[abs(lags[:, None] - lags)] + 1e-4 * np.eye(width))


def _like_patches(guides: Floats, starts: Integers, count: int, size: float) -> Integers:
    """For each start, itself and the patches nearest to it in shape.

    Distance in time costs up to one noise variance. Otherwise faint traces of noise in a flat pilot
    would pick the matches, and the group would confirm them.
    """
    first = max(starts[0] - _REACH, 0)
    near = guides[first : starts[-1] + _REACH]
    near = near - near.mean(axis=1, keepdims=True)
    groups = np.empty((len(starts), count), np.intp)
    _keep_nearest(
        near[starts - first] @ near.T,
        np.einsum("pw,pw->p", near, near),
        starts - first,
        size / _REACH,
        groups,
    )
    return first + groups


@kernel
def _add_patches(
    total: Floats, starts: Integers, patches: Floats, trust: Floats, taper: Floats, weight: Floats
) -> None:
    for patch in range(len(starts)):
        for lag in range(len(taper)):
            share = trust[patch] * taper[lag]
            total[starts[patch] + lag] += share * patches[patch, lag]
            weight[starts[patch] + lag] += share


@kernel
def _keep_nearest(
    products: Floats, energies: Floats, own: Integers, toll: float, groups: Integers
) -> None:
    """Fill each row of `groups`, nearest first, by insertion: few patches come near enough."""
    count = groups.shape[1]
    for row in range(len(own)):
        distances, group = np.full(count, np.inf), groups[row]
        for patch in range(len(energies)):
            distance = (
                energies[patch] - 2 * products[row, patch] + toll * abs(patch - own[row])
                if patch != own[row]
                else -np.inf
            )
            if distance < distances[-1]:
                at = count - 1
                while at and distances[at - 1] > distance:
                    distances[at], group[at] = distances[at - 1], group[at - 1]
                    at -= 1
                distances[at], group[at] = distance, patch


@cache
def _cosines(width: int) -> Floats:
    basis = np.cos(np.pi / width * np.outer(np.arange(width), np.arange(width) + 0.5))
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))
