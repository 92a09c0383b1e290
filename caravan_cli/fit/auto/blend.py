"""`--auto` on one stretch: first fits in many transforms, then second fits by non-local Bayes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.auto.band import blend_variance
from caravan_cli.fit.auto.first_fits import FirstFit, StftFit, WaveletFit
from caravan_cli.fit.auto.nonlocal_bayes import fit_nonlocal_bayes, fit_wiener
from caravan_cli.fit.auto.smooth import Smoother
from caravan_cli.fit.auto.weights import RiskMinimiser
from caravan_cli.noise.counts import with_mean
from caravan_cli.noise.model import Noise
from caravan_cli.transforms.filters import find_wavelet

WAVELETS = ("haar", "d4", "la16")
COSINES = {"cosine128": 128, "cosine1024": 1024}
SPLINE = "spline"
STEADY = "steady"
PATCHES = {f"patches{width}": width for width in (20, 48, 128, 320)}
# In noise variances. A second fit that gains less has most likely only matched the noise.
_TOLL = 8.0


@dataclass(frozen=True)
class Blend:
    estimate: Floats
    variance: Floats | None
    noise_sd: float | Floats  # with any variance function evaluated on a first fit
    first_weights: dict[str, float]  # each member's mean share of the first fit
    weights: dict[str, float]  # and each member's of the estimate
    gains: dict[str, float]  # by how much the risk fell when a member joined the wavelets
    freedom: float = 0.0  # the estimate's degrees of freedom


def blend(x: Floats, noise: Noise, members: list[str], settings: Settings, work: Work) -> Blend:
    """`members` lists wavelets, then cosines, then second fits."""
    if noise.variance_function:
        mean = _first_fit("d4", x, noise, settings).fit(x)
        noise = with_mean(noise, x, mean)
    sure, step = RiskMinimiser(x, noise), 1 / len(members)
    later = [name for name in members if name in PATCHES or name == STEADY]
    names = [name for name in members if name not in later]

    def first_fit(name: str) -> tuple[FirstFit, list[Floats]]:
        member = _first_fit(name, x, noise, settings)
        fit = [member.fit(each) for each in sure.inputs]
        work.advance(step)
        return member, fit

    first_fits, fits = zip(*work.map(first_fit, names), strict=True)
    first_weights, best = sure.combine(np.array(fits))
    gains = {}
    if cosines := [name for name in names if name in COSINES or name == SPLINE]:
        _, wavelets_alone = sure.combine(np.array(fits[: -len(cosines)]))
        gains = dict.fromkeys(cosines, sure.risk(wavelets_alone) - sure.risk(best))

    # Each second fit starts from the best so far, which sharpens the patches that it compares.
    stages, weights = [best], np.ones((1, len(x)))
    for name in later:
        pairs = list(zip(sure.inputs, best, strict=True))
        stages.append(np.array(work.map(partial(_second_fit, name, noise), pairs)))
        before, (weights, best) = sure.risk(best), sure.combine(np.array(stages), _TOLL)
        gains[name] = before - sure.risk(best)
        work.advance(step)

    variance, freedom = None, sure.freedom(best)
    if work.band:
        weighted = list(zip(first_fits, first_weights, strict=True))
        variance = blend_variance(best[0], freedom, weighted, noise, work)
    kept, *shares = weights.mean(axis=1).tolist()
    first_shares = dict(zip(names, first_weights.mean(axis=1).tolist(), strict=True))
    overall = {name: kept * share for name, share in first_shares.items()}
    overall |= dict(zip(later, shares, strict=True))
    return Blend(best[0].copy(), variance, noise.sd, first_shares, overall, gains, freedom)


def _first_fit(name: str, x: Floats, noise: Noise, settings: Settings) -> FirstFit:
    if name == SPLINE:
        return Smoother(x, noise)
    if name in COSINES:
        return StftFit(x, COSINES[name], noise, settings)
    return WaveletFit(x, find_wavelet(name), noise, settings)


def _second_fit(name: str, noise: Noise, signal_and_pilot: tuple[Floats, Floats]) -> Floats:
    if name == STEADY:
        return fit_wiener(*signal_and_pilot, noise)
    return fit_nonlocal_bayes(*signal_and_pilot, noise, PATCHES[name])
