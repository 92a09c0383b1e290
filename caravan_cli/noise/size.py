"""How the noise's variance changes along the signal: not at all, with the level, or by drifting.

One likelihood scores all three. A frame of the plane holds noise alone, and is then equally loud
in all its tiles, or it holds signal too and may be any amount louder.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.noise.model import COUNTING, Growth
from caravan_cli.noise.plane import Plane
from caravan_cli.noise.readings import Readings
from caravan_cli.noise.spectrum import SIGNAL_RANGE

_TILE, _TILE_READINGS = 4, 2.4  # bins, and how many independent ones they are worth
_BUSY_FRAMES, _BUSY_TILES = 0.2, 0.05  # the shares that hold signal: of frames, and in the others
_ALIKE = 1.8  # the factor per tile that signal gains by being about as loud in all tiles of a frame
_STEP, _SPAN = 0.1, 24.0  # of the grid of log variances
_BLOCKS = 256  # of frames, at most
_PACES = 0.01 * 2.0 ** np.arange(6)  # the log variance's step from block to block
_STOPBAND = 0.02  # of the mean spectrum; bins below it hold more of the signal's edges than noise
_EVENTS = 8  # if fewer lift the level to its top, they are spikes in the signal
_PROPORTIONAL = 9.0  # log odds beforehand for growth from 0, which has no shape to fit
_CLEARER = 0.15  # in log power


@dataclass(frozen=True)
class Sizes:
    """The best account of each kind, and its log likelihood over that of even noise."""

    growth: Growth
    growth_evidence: float
    counts_evidence: float  # for a variance that equals the level, which leaves nothing to fit
    drift: Floats
    drift_evidence: float


def clearest(planes: list[Plane]) -> Plane:
    """The narrowest plane whose quiet part is not clearly louder than that of a wider one."""
    planes = [plane for plane in planes[1:6] if len(plane.starts) > 2 * _TILE - 2] or planes[:1]
    best, lowest = planes[0], math.inf
    for plane in planes:
        tiles = np.log(_tiles(plane.power) + 1e-300)
        group = min(planes[-1].width // plane.width, len(tiles))
        stretches = np.sort(tiles[: len(tiles) // group * group].reshape(len(tiles) // group, -1))
        quiet = float(stretches[:, : -(-stretches.shape[1] // 3)].mean())
        if quiet < lowest - _CLEARER:
            best, lowest = plane, quiet
    return best


def fit_sizes(readings: Readings, plane: Plane, colour: Floats) -> Sizes:
    """`colour` is what the plane's bins show of the spectrum."""
    x, least = readings.values, readings.floor**2
    # A frame without any events says nothing, unless rounding has hidden the noise.
    live = (plane.power.max(axis=1) > 0) | (least > 0)
    power = np.maximum(plane.power[live], 1e-300) / colour
    typical, passed = np.log(power).mean(axis=0), colour > min(_STOPBAND, colour.max() / 2)
    clean = passed & (typical < np.quantile(typical[passed], 0.25) + 1 + 2 / len(power) ** 0.5)
    logs = np.log(np.maximum(_tiles(power[:, clean]), least))
    levels = plane.frame_means(x)[live]

    even = _peak(_log_likelihood(logs)[0][0])
    growth, grown, counted = _fit_growth(logs, levels, readings)
    drift, drifting = _fit_drift(logs, plane.starts[live] + plane.width / 2, len(x))
    return Sizes(growth, grown - even, counted - even, drift, drifting - even)


def _peak(values: Floats) -> float:
    """The top between grid points, which on a long signal is many nats above the best of them."""
    at = int(np.argmax(values))
    if not 0 < at < len(values) - 1:
        return float(values[at])
    before, top, after = values[at - 1 : at + 2]
    return float(top + (after - before) ** 2 / (8 * (2 * top - before - after)))


def _tiles(power: Floats) -> Floats:
    size = min(_TILE, power.shape[1])
    tiles: Floats = power[:, power.shape[1] % size :].reshape(len(power), -1, size).mean(axis=2)
    return tiles


def _log_likelihood(logs: Floats, blocks: int = 1) -> tuple[Floats, Floats]:
    """From frames × tiles of log power: blocks of frames × log variances, and those variances."""
    frames, low = len(logs), float(np.partition(logs, logs.size // 500, None)[logs.size // 500]) - 1
    size = int(min(logs.max() - low, _SPAN) / _STEP) + 2
    k, above = _TILE_READINGS, _STEP * np.arange(-size, size + 31)
    noise = np.exp(np.maximum(k * (above + math.log(k) - np.exp(above)) - math.lgamma(k), -25))
    signal = np.cumsum(noise) * _STEP / SIGNAL_RANGE
    tables = np.log(
        [(1 - _BUSY_TILES) * noise + _BUSY_TILES * signal, _ALIKE * signal + noise / 4]
    ).astype(np.float32)
    # Row c holds the likelihood of a tile in cell c under each variance of the grid.
    rows = np.lib.stride_tricks.sliding_window_view(tables[:, ::-1], size, axis=1)[:, ::-1][:, 1:]
    cells = np.clip(np.rint((logs - low) / _STEP), 0, size + 30).astype(np.intp)
    calm, busy = sum((rows[:, column] for column in cells.T), np.zeros(1, np.float32))
    busy += math.log(_BUSY_FRAMES / (1 - _BUSY_FRAMES) / _ALIKE)
    either = np.maximum(calm, busy) + np.log1p(np.exp(-np.minimum(np.abs(calm - busy), 30)))
    edges = -(-np.arange(blocks) * frames // blocks)
    return np.add.reduceat(either, edges, dtype=np.float64), low + _STEP * np.arange(size)


def _fit_growth(logs: Floats, levels: Floats, readings: Readings) -> tuple[Growth, float, float]:
    """The best growth with its log likelihood, and that of plain counts."""
    base, top = float(np.quantile(levels, 0.02)), float(levels.max())
    origins = base - (top - base) / 3.0 ** np.arange(9)
    candidates = [Growth(origin, base) for origin in origins.tolist() if origin < base]
    lowest = readings.floor**2 / (readings.count or readings.quantum or 1) or 1e-300
    best, highest, counted = COUNTING, -math.inf, -math.inf
    for growth in candidates + [COUNTING] * bool(readings.minimum >= 0):
        (likelihood,), grid = _log_likelihood(
            logs - np.log(np.maximum(growth.at(levels), lowest))[:, None]
        )
        gain, score = math.exp(grid[likelihood.argmax()]), _peak(likelihood)
        if growth is COUNTING:
            counted = float(
                np.interp(math.log(readings.count or 1), grid, likelihood, -math.inf, -math.inf)
            )
            score += _PROPORTIONAL
        elif _EVENTS * gain > top - base:
            continue
        if score > highest:
            best, highest = replace(growth, gain=gain), score
    return best, highest, counted


def _fit_drift(logs: Floats, centres: Floats, n: int) -> tuple[Floats, float]:
    """The log variance as a random walk, at the pace of the highest likelihood."""
    blocks = min(len(logs), _BLOCKS)
    log_likelihood, grid = _log_likelihood(logs, blocks)
    tops = log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(log_likelihood - tops, -400))
    v = (_PACES[:, None, None] / _STEP) ** 2  # of a two-sided geometric step
    decay = np.log((1 + v - np.sqrt(1 + 2 * v)) / v)
    moves = np.exp(np.maximum(decay * np.abs(grid[:, None] - grid) / _STEP, -140))
    moves /= moves.sum(axis=2, keepdims=True)

    forward, totals = np.empty((blocks, len(moves), len(grid))), np.empty((blocks, len(moves)))
    message = np.ones((len(moves), len(grid)))
    for block in range(blocks):
        message = message * likelihood[block]
        totals[block] = message.sum(axis=1)
        forward[block] = message / totals[block, :, None]
        message = (forward[block, :, None] @ moves)[:, 0]
    evidence = np.log(totals).sum(axis=0) + tops.sum()
    pace, later, means = int(np.argmax(evidence)), np.ones(len(grid)), np.empty(blocks)
    for block in reversed(range(blocks)):
        posterior = forward[block, pace] * later
        means[block] = posterior @ grid / posterior.sum()
        later = moves[pace] @ (later * likelihood[block])
        later /= later.max()

    owners = np.arange(len(logs)) * blocks // len(logs)
    places = np.bincount(owners, centres) / np.bincount(owners)
    return np.exp(np.interp(np.arange(n), places, means)), float(evidence[pace])
