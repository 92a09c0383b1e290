"""Two steps that remove the remaining noise from a wavelet fit of `--auto`."""

from collections.abc import Sequence

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.linalg.solve import conjugate_gradients
from caravan_cli.core.transforms.transform import Transform

LevelSds = Sequence[float | Floats]  # the standard deviation of the noise on each level

# Tuned: the noise variance that the Wiener filter assumes, as a fraction of the true one.
_WIENER_NOISE = 0.1
_REFIT_STEPS = 8  # Tuned: the conjugate gradient steps of the joint refit.
_REFIT_VARIANCE = 0.02  # Tuned: added to each prior variance, in units of the noise variance.


def wiener_rest(estimate: Floats, transform: Transform, noise_sds: LevelSds) -> Floats:
    """Return what an empirical Wiener filter removes from the coefficients far below the noise.

    The caravan prior has no point mass at 0, so a trace of the noise survives everywhere. Over a
    long, simple signal, that adds up to most of the error.

    References
    ----------
    Ghael, Sayeed and Baraniuk (1997).
    """
    levels = zip(noise_sds, transform.forward(estimate), strict=True)
    return transform.inverse(
        [values / (1 + (values / noise_sd) ** 2 / _WIENER_NOISE) for noise_sd, values in levels]
    )


def refit_jointly(
    observed: Floats, pilot: Floats, transform: Transform, noise_sds: LevelSds
) -> Floats:
    """Refit the signal under a prior on all wavelet levels at once.

    Inverting the MODWT averages the levels, so noise that is kept on a coarse level spreads over
    regions that the fine levels show to be flat. This solves (I + WᵀΛW) f = x instead, where W is
    the transform and Λ the noise variance over the pilot's squared coefficients.
    """
    penalties = []
    for level, values, noise_sd in zip(
        transform.levels, transform.forward(pilot), noise_sds, strict=True
    ):
        penalty, inside = np.zeros(len(values)), transform.inside(level)
        scaled = values / noise_sd
        penalty[inside] = 1 / (scaled[inside] ** 2 + _REFIT_VARIANCE)
        penalties.append(penalty)

    def penalise(signal: Floats) -> Floats:
        levels = transform.forward(signal)
        for values, penalty in zip(levels, penalties, strict=True):
            values *= penalty
        return transform.adjoint(levels)

    target = observed - pilot - penalise(pilot)
    return pilot + conjugate_gradients(lambda step: step + penalise(step), target, _REFIT_STEPS)
