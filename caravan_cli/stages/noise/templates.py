"""Give the odds that a sharp feature is a spike, by comparing templates of what a window can hold.

Each template is a Gaussian prior for the window, in units of the noise, with its prior log odds.
There are templates of real features, and each can have a spike on top. `spikes` calls `spike_odds`.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.noise.partitions import best_partition

REACH = 12  # Tuned: the samples on each side of the middle of a window.
# Chosen: the heights of the templates, in noise standard deviations.
HEIGHTS = 8.0 * 3.0 ** np.arange(6)

_T = np.arange(-REACH, REACH + 1.0)  # Derived: the positions in a window.
_LAGS = np.abs(_T[:, None] - _T)  # Derived: the distances between them.
_WAVY = -4.0  # Tuned: the log odds of a smooth wave, against a window of pure noise.
_LINE = -9.0  # Tuned: the same for a spectral line.
_NARROW = -15.0  # Tuned: the same for a line that is under 4 samples wide.
_SUDDEN = -12.0  # Tuned: the same for a sudden onset.
_SPIKE = -11.0  # Tuned: the same for a spike.
_LOUDER = -4.0  # Tuned: the same for noise that is stronger than around the window.
_POLE = -18.0  # Tuned: the same for a dispersion line.
_FREEDOM = 4  # Tuned: the degrees of freedom of the prior on the variance of such stronger noise.
# Tuned: the roughness of a line as a fraction of its height, as from unequal pixel gains.
_ROUGH = 0.07
_ALIKE = 0.9  # Tuned: the correlation between the samples of a spike.


def _smooth(length: float) -> Floats:
    """Return the squared exponential covariance matrix with this correlation length."""
    return np.asarray(np.exp(-0.5 * (_LAGS / length) ** 2))


def _line(width: float, centre: float, roughness: float) -> Floats:
    """Return the covariance matrix of a line that is between Gaussian and Lorentzian."""
    u = 2 * (_T - centre) / width
    core, wings = 0.5 ** (u * u), 1 / (1 + u * u)
    parts = np.array([0.7 * core + 0.3 * wings, (wings - core) / 2, 0.35 * u * core])
    rough = 0.02 * _smooth(width / 2) + roughness**2 * np.eye(len(_T))
    return np.asarray(parts.T @ parts + np.outer(wings, wings) * rough)


def _features() -> Iterator[tuple[float, Floats]]:
    """Yield the log odds and the covariance matrix of each real feature of unit height."""
    for length in 1.5, 2.5, 4.0, 8.0:
        yield _WAVY, (_smooth(length) + 1e-4 * np.eye(len(_T))) / 25
    for centre in -0.5, 0.5:
        yield _NARROW, _line(2.5, centre, _ROUGH)
        side = np.sign(_T - centre)
        pole = 1 / (0.5 + np.abs(_T - centre))  # as in a dispersion line
        yield _POLE, np.outer(pole, pole) * np.exp(-_LAGS / 8) * (np.outer(side, side) > 0)
        for way, length in product((-1, 1), (5.0, 20.0)):
            onset = (side == way) * np.exp(-np.abs(_T) / length)
            yield _SUDDEN, np.outer(onset, onset) * np.exp(-_LAGS / 50)
    for way, (near, far) in product((-1, 1), ((2, 6), (6, REACH))):  # another spike beside it
        yield _SPIKE, np.diag((way * _T >= near) & (way * _T <= far)) / 4
    for width, centres in (4.0, (-3, -1.5, -0.5, 0.5, 1.5, 3)), (6.5, (-9, -6, -3, -1, 1, 3, 6, 9)):
        yield from ((_LINE, _line(width, centre, _ROUGH / 5)) for centre in centres)
        yield from (
            (_LINE - 2, _line(width, centre, _ROUGH)) for centre in centres if abs(centre) <= 3
        )


def _profiles() -> Floats:
    """Return the shapes of spikes: one to four samples wide, or a sharp start with a tail."""
    t = _T
    boxes = [(t >= -back) & (t < width - back) for width in range(1, 5) for back in range(width)]
    humps = [np.interp(t, [-back - 1, 0, 4 - back], [0, 1, 0]) for back in (1, 2)]
    humps.append(np.interp(t, [-2, 0, 2], [0, 1, 0]))
    tails = [
        np.where((lag >= -back) & (lag <= length), fall ** np.maximum(lag, 0), 0)
        for lag, back, (fall, length) in product((t, -t), (0, 1), ((0.3, 3), (0.42, 5), (0.55, 7)))
    ]
    return np.array(boxes + humps + tails, np.float64)


@cache
def _covariances() -> tuple[Floats, Floats]:
    """Return the log odds and the covariance matrices of all templates, at all heights."""
    quiet = np.eye(len(_T)) + 1e4 * (1 + np.outer(_T, _T) / REACH**2) + 4 * _smooth(REACH)
    listed = [(odds, quiet + h * h * shape) for odds, shape in _features() for h in HEIGHTS]
    odds, covariances = map(np.array, zip((0.0, quiet), *listed, strict=True))
    return odds, covariances


@lru_cache(maxsize=8)
def _templates(start: int, stop: int) -> tuple[Floats, Floats]:
    """Return each template's precision matrix, and its log odds less half its log determinant.

    Only the samples from `start` to `stop` of the window were recorded.
    """
    odds, covariances = _covariances()
    seen, precisions = covariances[:, start:stop, start:stop], np.zeros(covariances.shape)
    precisions[:, start:stop, start:stop] = np.linalg.inv(seen)
    return precisions, odds - np.linalg.slogdet(seen)[1] / 2


class _SpikeModel(NamedTuple):
    """One profile of a spike, on top of each template."""

    rows: slice  # of the window
    covariances: Floats  # of the spike's samples, given the window
    log_odds: Floats  # less half the log determinant that the spike adds


@lru_cache(maxsize=32)
def _spike_models(height: float, start: int, stop: int) -> list[_SpikeModel]:
    """Return a model for each shape of spike that fits within the recorded part of the window."""
    precisions, odds = _templates(start, stop)
    models = []
    for profile in _profiles():
        first, last = np.flatnonzero(profile)[[0, -1]].tolist()
        # At an end of the recording, nothing shows that a wider excursion comes back.
        if first < last and (first <= start or last >= stop - 1):
            continue
        rows, eye = slice(first, last + 1), np.eye(last + 1 - first)
        prior = height**2 * np.outer(profile[rows], profile[rows]) * (_ALIKE + (1 - _ALIKE) * eye)
        covariances = np.linalg.inv(np.linalg.inv(prior) + precisions[:, rows, rows])
        cost = (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(covariances)[1]) / 2
        models.append(_SpikeModel(rows, np.asarray(covariances, np.float64), odds + _SPIKE - cost))
    return models


def spike_odds(
    windows: Floats, height: float, start: int, stop: int, needed: Floats
) -> tuple[Floats, Floats]:
    """Return the log odds that each window has a spike in its middle, and that spike's shape.

    The middle stands out by about `height`. Samples before `start` and from `stop` on lie beyond
    the ends of the recording, and are ignored. Log odds below `needed` may be overstated.
    """
    precisions, odds = _templates(start, stop)
    pulls = windows @ precisions
    misfits = np.sum(pulls * windows, axis=2)
    models, terms, spikes = _spike_models(height, start, stop), [], []
    for model in models:
        spikes.append(pulls[..., model.rows] @ model.covariances)
        left = misfits - np.vecdot(spikes[-1], pulls[..., model.rows])
        terms.append(model.log_odds[:, None] + _log_likelihood(np.maximum(left, 0)))
    with_spike = _log_sum(np.vstack(terms))
    without = _log_sum(odds[:, None] + _log_likelihood(misfits))
    if (is_open := with_spike - without > needed).any():
        is_cut = start > 0, stop < len(_T)
        misfit, cost = best_partition(windows[is_open, start:stop], height, is_cut)
        without[is_open] = np.logaddexp(without[is_open], _log_likelihood(misfit) - cost)

    shapes = np.zeros(windows.shape)
    for window, best in enumerate(np.vstack(terms).argmax(axis=0).tolist()):
        profile, template = divmod(best, len(odds))
        shapes[window, models[profile].rows] = spikes[profile][template, window]
    return with_spike - without, shapes * (np.abs(shapes) > 1)


def _log_likelihood(misfit: Floats) -> Floats:
    """Return the log likelihood of a squared misfit, allowing for locally stronger noise."""
    count = len(_T) + _FREEDOM
    louder = _LOUDER - count / 2 * (np.log(np.maximum(misfit / count, 1)) + 1)
    return np.asarray(np.maximum(-misfit / 2, louder))


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))
