"""`--auto` on one stretch: first fits in many frames, then second fits from like patches."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.fit.auto.band import blend_variance
from caravan_cli.fit.auto.frames import CosineFrame, Frame, WaveletFrame
from caravan_cli.fit.auto.patches import fit_patches, fit_steady
from caravan_cli.fit.auto.smooth import Smoother
from caravan_cli.fit.auto.weights import Judge
from caravan_cli.fit.work import Work
from caravan_cli.noise.counts import with_level
from caravan_cli.noise.model import Noise
from caravan_cli.transforms.filters import find_wavelet

WAVELETS = ("haar", "d4", "la16")
COSINES = {"cosine128": 128, "cosine1024": 1024}
SPLINE = "spline"
STEADY = "steady"
PATCHES = {"patches20": 20, "patches48": 48, "patches128": 128}
# In noise variances. A second fit that gains less has most likely only matched the noise.
_TOLL = 8.0


@dataclass(frozen=True)
class Blend:
    estimate: Floats
    variance: Floats | None
    deviation: float | Floats  # of the noise, as last revised
    first_weights: dict[str, float]  # each frame's mean share of the first fit
    weights: dict[str, float]  # and each member's of the estimate
    gains: dict[str, float]  # by how much the risk fell when a member joined the wavelets
    freedom: float = 0.0  # the estimate's degrees of freedom


def blend(x: Floats, noise: Noise, members: list[str], settings: Settings, work: Work) -> Blend:
    """`members` lists wavelets, then cosines, then second fits."""
    if noise.growth:
        level = _frame("d4", x, noise, settings).fit(x)
        noise = with_level(noise, x, level)
    judge, step = Judge(x, noise), 1 / len(members)
    later = [name for name in members if name in PATCHES or name == STEADY]
    names = [name for name in members if name not in later]

    def first_fit(name: str) -> tuple[Frame, list[Floats]]:
        frame = _frame(name, x, noise, settings)
        fit = [frame.fit(each) for each in judge.inputs]
        work.advance(step)
        return frame, fit

    frames, fits = zip(*work.map(first_fit, names), strict=True)
    first_weights, best = judge.combine(np.array(fits))
    gains = {}
    if cosines := [name for name in names if name in COSINES or name == SPLINE]:
        _, wavelets_alone = judge.combine(np.array(fits[: -len(cosines)]))
        gains = dict.fromkeys(cosines, judge.risk(wavelets_alone) - judge.risk(best))

    # Each second fit starts from the best so far, which sharpens the patches that it compares.
    stages, weights = [best], np.ones((1, len(x)))
    for name in later:
        pairs = list(zip(judge.inputs, best, strict=True))
        stages.append(np.array(work.map(partial(_second_fit, name, noise), pairs)))
        before, (weights, best) = judge.risk(best), judge.combine(np.array(stages), _TOLL)
        gains[name] = before - judge.risk(best)
        work.advance(step)

    variance, freedom = None, judge.freedom(best)
    if work.band:
        weighted = list(zip(frames, first_weights, strict=True))
        variance = blend_variance(best[0], freedom, weighted, noise, work)
    kept, *shares = weights.mean(axis=1).tolist()
    first_shares = dict(zip(names, first_weights.mean(axis=1).tolist(), strict=True))
    overall = {name: kept * share for name, share in first_shares.items()}
    overall |= dict(zip(later, shares, strict=True))
    return Blend(best[0].copy(), variance, noise.deviation, first_shares, overall, gains, freedom)


def _frame(name: str, x: Floats, noise: Noise, settings: Settings) -> Frame:
    if name == SPLINE:
        return Smoother(x, noise)
    if name in COSINES:
        return CosineFrame(x, COSINES[name], noise, settings)
    return WaveletFrame(x, find_wavelet(name), noise, settings)


def _second_fit(name: str, noise: Noise, signal_and_pilot: tuple[Floats, Floats]) -> Floats:
    if name == STEADY:
        return fit_steady(*signal_and_pilot, noise)
    return fit_patches(*signal_and_pilot, noise, PATCHES[name])
