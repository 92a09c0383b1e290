"""`--auto`: several wavelets, each trusted along the signal as far as its risk allows."""

from dataclasses import replace

import numpy as np

from caravan_cli.arrays import Floats
from caravan_cli.levels import Shrunk, shrink_levels
from caravan_cli.noise.model import Noise
from caravan_cli.settings import Settings
from caravan_cli.wavelets.convolve import moving_mean
from caravan_cli.wavelets.transform import Transform
from caravan_cli.work import Work

WAVELETS = ("haar", "d4", "la8", "la16")
_RISK_WINDOWS = (40, 160, 640, 2560, 10240)
_OPTIMISM = 2.4  # Stein has 2, but on the MODWT the variance understates the divergence
_TEMPERATURE = 2.5
_REFIT_TAPS = 4  # for filters this short, a zero coefficient means flat or straight
_REFIT_STEPS = 8
_HAAR_REFIT_GAIN = 0.55  # about what the refit leaves of the squared error on steps
_REFIT_VARIANCE = 0.02  # added to each prior variance, in units of the noise's


def blend(
    x: Floats, transforms: list[Transform], noise: Noise, settings: Settings, work: Work
) -> tuple[Shrunk, dict[str, float]]:
    """The blended fit, with the levels of the leading wavelet, and each wavelet's mean weight."""
    temper = not transforms[0].decimated
    detailed = work.draws or work.coefficients
    step = work.part(1 / (len(transforms) + detailed))
    plain = replace(step.without_details(), band=True)
    fits = [shrink_levels(x, transform, noise, settings, plain, temper) for transform in transforms]
    estimates = np.array([fit.estimate for fit in fits])
    variances = np.array([fit.variance for fit in fits])

    # Stein's estimate of the squared error: the posterior variance is σ² times the divergence.
    risks = ((x - estimates) ** 2 + _OPTIMISM * variances) / np.square(noise.deviation)
    pooled = np.array(work.map(_pool, list(risks)))
    weights = np.exp((pooled.min(axis=0) - pooled) / _TEMPERATURE)
    weights /= weights.sum(axis=0)

    def refit(index: int) -> None:
        short = len(transforms[index].wavelet.low) <= _REFIT_TAPS
        if temper and short and weights[index].max() > 1e-3:
            estimates[index] = _refit_jointly(x, estimates[index], transforms[index], noise)
            if noise.colour is None and len(transforms[index].wavelet.low) == 2:
                variances[index] *= _HAAR_REFIT_GAIN

    work.map(refit, range(len(fits)))
    estimate = x + (weights * (estimates - x)).sum(axis=0)
    variance = (weights * (variances + (estimates - estimate) ** 2)).sum(axis=0)

    shares = weights.mean(axis=1)
    leader = int(np.argmax(shares))
    if detailed:
        fits[leader] = shrink_levels(x, transforms[leader], noise, settings, step, temper)
    names = [transform.wavelet.name for transform in transforms]
    return Shrunk(estimate, variance, fits[leader].levels), dict(
        zip(names, shares.tolist(), strict=True)
    )


def _pool(risk: Floats) -> Floats:
    """The risk summed around each sample, averaged over windows from narrow to wide."""
    n = len(risk)
    sums = (
        moving_mean(risk, width) * width if width < n else risk.sum() for width in _RISK_WINDOWS
    )
    return sum(sums, np.zeros(n)) / len(_RISK_WINDOWS)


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
