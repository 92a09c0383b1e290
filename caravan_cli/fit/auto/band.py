"""The variance of a blend: the first fits' posterior variance, plus the bias of shrinking."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.work import Work
from caravan_cli.fit.auto.first_fits import FirstFit
from caravan_cli.noise.model import Noise

_FREEDOM = 10  # added to both counts of degrees of freedom, as one probe cannot tell fewer
_MINOR = 0.1  # of the first fit; a member that never has more hardly changes the band
_EVEN_SHARE = 0.15  # of the typical variance, added everywhere for detail that the noise hides
_HIDDEN = 0.85  # times σ²/√n, the least power that any test could tell from noise
_BIAS_SHARE = 0.7  # of the squared bias of a noise-free refit, which overstates a noisy one's


def blend_variance(
    estimate: Floats,
    freedom: float,
    first_fits: list[tuple[FirstFit, Floats]],
    noise: Noise,
    work: Work,
) -> Floats:
    """`first_fits` come with their weights, and `freedom` is the final fit's."""

    def parts(member: tuple[FirstFit, Floats]) -> Floats:
        fit, weight = member
        variance, worst = fit.variance(noise), noise.at_upper_bound()
        widest = variance if worst is noise else fit.variance(worst)
        # Shrinking the estimate again shows what shrinking took from peak tops and edges.
        return np.asarray(weight * np.array([variance, widest, fit.fit(estimate) - estimate]))

    leading = [member for member in first_fits if member[1].max() > _MINOR]
    total_weight = np.sum([weight for _, weight in leading], axis=0)
    variance, widest, bias = np.sum(work.map(parts, leading), axis=0) / total_weight
    size = np.square(noise.sd)
    # A posterior variance adds up to the degrees of freedom, of which the final fit has fewer.
    scale = np.clip((freedom + _FREEDOM) / (np.sum(variance / size) + _FREEDOM), 0.2, 1.5)
    typical = np.mean(np.sqrt(variance / size)) ** 2 * size
    total: Floats = np.maximum(scale * (variance + _EVEN_SHARE * typical), min(scale, 1) * widest)
    total += _HIDDEN * size / np.sqrt(len(estimate))
    total += _BIAS_SHARE * bias**2
    return total
