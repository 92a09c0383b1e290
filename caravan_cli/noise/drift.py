"""Noise whose size drifts along the signal, read from the finest level."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats
from caravan_cli.noise.scale import median, quiet_places
from caravan_cli.transforms.convolve import moving_mean

_BLOCK = 8  # samples pooled before smoothing; the noise of neighbouring blocks is independent
_MAX_BLOCKS = 2048
_PILOT_BLOCKS = 17  # a burst shorter than half of this is signal, not drift
_TREND_BONUS = 2.0  # in log likelihood: a wiggle must earn its place
_PSEUDO_SAMPLES = 6.0  # by which a narrow window leans on the next wider one


@dataclass(frozen=True)
class Drift:
    deviation: Floats  # at each sample
    evidence: float  # cross-validated log likelihood over that of even noise

    @property
    def ratio(self) -> float:
        low, high = np.quantile(self.deviation, [0.02, 0.98])
        return float(high / low)


def fit_drift(finest: Floats, second: Floats, floor: float) -> Drift:
    """From the MODWT's first two levels. No deviation comes out below `floor`."""
    n = len(finest)
    block = max(_BLOCK, -(-n // _MAX_BLOCKS))
    starts = np.arange(0, n, block)
    floor = max(floor, 1e-4 * median(np.abs(finest)), 1e-120)
    squares = np.maximum(finest**2, floor**2 / 100)

    def per_sample(variance: Floats) -> Floats:
        logs = np.log(np.maximum(variance, floor**2))
        return np.exp(np.interp(np.arange(n), starts + (block - 1) / 2, logs) / 2)

    # A running median finds the drift roughly, so that signal can be told from it.
    powers = np.add.reduceat(squares, starts) / np.diff(starts, append=n)
    half = min(_PILOT_BLOCKS, len(powers) - 1) // 2
    medians = np.sort(sliding_window_view(powers, 2 * half + 1))[:, half]
    deviation = per_sample(np.pad(medians, half, "edge"))
    for _ in range(2):
        loud = ~(quiet_places(second / deviation, 1) & quiet_places(finest / deviation, 2))
        usable = ~loud & (np.abs(finest) < 4 * deviation)
        counts = np.add.reduceat(usable.astype(np.float64), starts)
        variance, evidence = _smooth(np.add.reduceat(squares * usable, starts), counts)
        deviation = per_sample(variance)
    return Drift(deviation, evidence)


def _information(energy: Floats, counts: Floats) -> float:
    """Half the degrees of freedom per sample, from how much neighbouring blocks differ."""
    full = (counts[1:] == counts.max()) & (counts[:-1] == counts.max())
    if full.sum() < 8:
        return 0.25
    contrast = np.mean((np.diff(energy)[full] / (energy[1:] + energy[:-1])[full]) ** 2)
    return float(np.clip((1 / max(contrast, 1e-9) - 1) / 2 / counts.max(), 0.02, 0.25))


def _trend(energy: Floats, counts: Floats) -> Floats:
    """The best exponential for the variance. It carries the drift across unusable stretches."""
    place = np.linspace(-0.5, 0.5, len(energy))
    curves = np.exp(np.linspace(-12, 12, 97)[:, None] * place)
    curves *= ((energy / curves).sum(axis=1) / counts.sum())[:, None]
    best: Floats = curves[np.argmin((counts * np.log(curves)).sum(axis=1))]
    return best


def _smooth(energy: Floats, counts: Floats) -> tuple[Floats, float]:
    """Variance per block, and the evidence for drift.

    Windows of all widths are weighted, place by place, by how well they predict a left-out block.
    """
    blocks = len(energy)
    if not counts.any():
        return np.zeros(blocks), 0.0
    information, trend = _information(energy, counts), _trend(energy, counts)

    def loss(variance: float | Floats) -> Floats:
        return information * (energy / variance + counts * np.log(variance))

    fits, losses, relative = [trend], [loss(trend)], energy / trend
    wider = wider_left_out = np.ones(blocks)
    for width in 2 ** np.arange(blocks.bit_length() - 2, 0, -1):
        window = np.exp(-0.5 * np.linspace(-3, 3, 3 * width + 1) ** 2)
        total, count = (
            np.convolve(part, window)[len(window) // 2 :][:blocks] for part in (relative, counts)
        )
        others = np.maximum(total - relative, 0.0) + _PSEUDO_SAMPLES * wider_left_out
        wider_left_out = others / (count - counts + _PSEUDO_SAMPLES)
        wider = (total + _PSEUDO_SAMPLES * wider) / (count + _PSEUDO_SAMPLES)
        fits.append(trend * wider)
        losses.append(loss(trend * wider_left_out))
    risks = np.array(
        [moving_mean(each, 32) * min(32, blocks) + 0.5 * each.sum() for each in losses]
    )
    risks[0] -= _TREND_BONUS
    weights = np.exp(risks.min(axis=0) - risks)
    variance = np.exp((weights * np.log(fits)).sum(axis=0) / weights.sum(axis=0))
    even = loss(energy.sum() / counts.sum()).sum()
    return variance, float(even - min(each.sum() for each in losses))
