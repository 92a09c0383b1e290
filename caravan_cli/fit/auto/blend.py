"""`--auto`: several wavelets, each trusted along the signal as far as its risk allows."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.fit.auto.ends import end_parabola
from caravan_cli.fit.levels import Shrunk, shrink_levels
from caravan_cli.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise
from caravan_cli.transforms.convolve import moving_mean
from caravan_cli.transforms.transform import Transform

WAVELETS = ("haar", "d4", "la8", "la16")
# Each window has this many samples, or that fraction of a long signal.
_RISK_WINDOWS = ((40, 512), (160, 64), (640, 8), (2560, 2), (0, 1))
_OPTIMISM = 2.3  # Stein has 2, but on the MODWT the variance understates the divergence
_TEMPERATURE, _BAND_TEMPERATURE = 3.0, 8.0
_REFIT_TAPS = 4  # for filters this short, a zero coefficient means flat or straight
_DUST = 0.05
_REFIT_STEPS = 8
_HAAR_REFIT_GAIN = 0.55  # about what the refit leaves of the squared error on steps
_REFIT_VARIANCE = 0.02  # added to each prior variance, in units of the noise's


def blend(
    x: Floats, transforms: list[Transform], noise: Noise, settings: Settings, work: Work
) -> tuple[Shrunk, dict[str, float]]:
    """The blended fit, with the levels of the leading wavelet, and each wavelet's mean weight."""
    redundant = not transforms[0].decimated
    tempering = Tempering.for_length(len(x)) if redundant else UNTEMPERED
    step = work.part(1 / (len(transforms) + work.coefficients))
    plain = replace(step, band=True, coefficients=False)
    parabola = end_parabola(x, noise.deviation) if settings.boundary == "reflect" else 0.0

    def trend_for(transform: Transform) -> Floats | float:
        return 0.0 if _is_short(transform) else parabola

    def shrink(transform: Transform, share: Work) -> Shrunk:
        trend = trend_for(transform)
        fit = shrink_levels(x - trend, transform, noise, settings, share, tempering)
        return replace(fit, estimate=fit.estimate + trend)

    fits = [shrink(transform, plain) for transform in transforms]
    estimates = np.array([fit.estimate for fit in fits])
    variances = np.array([fit.variance for fit in fits])

    # Stein's estimate of the squared error: the posterior variance is σ² times the divergence.
    followed = np.array([fit.followed for fit in fits])
    risks = ((x - estimates) ** 2 + _OPTIMISM * followed) / np.square(noise.deviation)
    pooled = np.array(work.map(_pool, list(risks)))
    weights = _weights(pooled, _TEMPERATURE)

    def refit(index: int) -> None:
        if not redundant or weights[index].max() < 1e-3:
            return
        if _is_short(transforms[index]):
            estimates[index] = _refit_jointly(x, estimates[index], transforms[index], noise)
            if noise.colour is None and len(transforms[index].wavelet.low) == 2:
                variances[index] *= _HAAR_REFIT_GAIN
        trend = trend_for(transforms[index])
        estimates[index] -= _dust(estimates[index] - trend, transforms[index], noise)

    work.map(refit, range(len(fits)))
    estimate = x + (weights * (estimates - x)).sum(axis=0)
    # The risks are noisy, so the band also allows for wavelets that only just lost.
    disagreement = _weights(pooled, _BAND_TEMPERATURE) * (estimates - estimate) ** 2
    variance = (weights * variances + disagreement).sum(axis=0)

    shares = weights.mean(axis=1)
    leader = int(np.argmax(shares))
    if work.coefficients:  # they cost more than the fit, so only the leader's are worked out
        fits[leader] = shrink(transforms[leader], step)
    names = [transform.wavelet.name for transform in transforms]
    by_name = dict(zip(names, shares.tolist(), strict=True))
    return Shrunk(estimate, variance, fits[leader].levels), by_name


def _is_short(transform: Transform) -> bool:
    return len(transform.wavelet.low) <= _REFIT_TAPS


def _weights(risks: Floats, temperature: float) -> Floats:
    weights: Floats = np.exp((risks.min(axis=0) - risks) / temperature)
    weights /= weights.sum(axis=0)
    return weights


def _pool(risk: Floats) -> Floats:
    """The risk summed around each sample, averaged over windows from narrow to wide."""
    n = len(risk)
    widths = [max(width, n // parts) for width, parts in _RISK_WINDOWS]
    sums = (moving_mean(risk, width) * width if width < n else risk.sum() for width in widths)
    return sum(sums, np.zeros(n)) / len(widths)


def _dust(estimate: Floats, transform: Transform, noise: Noise) -> Floats:
    """What is left of coefficients far below the noise.

    The prior has no point mass at 0, so a trace of the noise survives everywhere. Over a long,
    simple signal that adds up to most of the error.
    """
    levels = zip(transform.levels, transform.forward(estimate), strict=True)
    return transform.inverse(
        [
            values / (1 + (values / noise.on_level(transform, level)) ** 2 / _DUST)
            for level, values in levels
        ]
    )


def _refit_jointly(x: Floats, pilot: Floats, transform: Transform, noise: Noise) -> Floats:
    """The one signal whose coefficients on all levels at once best fit the pilot's sizes.

    Inverting the MODWT averages the levels' opinions, so noise kept on a coarse level spills over
    stretches that the fine levels know to be flat. Solving (I + WᵀΛW) f = x, with Λ the noise
    variance over the pilot's squared coefficients, lets every level veto the others.
    """
    penalties = []
    for level, values in zip(transform.levels, transform.forward(pilot), strict=True):
        penalty, inside = np.zeros(len(values)), transform.inside(level)
        scaled = values / noise.on_level(transform, level)
        penalty[inside] = 1 / (scaled[inside] ** 2 + _REFIT_VARIANCE)
        penalties.append(penalty)

    def penalise(signal: Floats) -> Floats:
        levels = transform.forward(signal)
        for values, penalty in zip(levels, penalties, strict=True):
            values *= penalty
        return transform.adjoint(levels)

    # Conjugate gradients, from the pilot.
    estimate = pilot.copy()
    residual = direction = x - pilot - penalise(pilot)
    size = float(np.sum(residual**2))
    for _ in range(_REFIT_STEPS):
        image = direction + penalise(direction)
        curvature = float(np.sum(direction * image))
        if not curvature > 0:
            break
        estimate += size / curvature * direction
        residual = residual - size / curvature * image
        size, previous = float(np.sum(residual**2)), size
        direction = residual + size / previous * direction
    return estimate
