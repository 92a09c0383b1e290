"""The error variance of a blend, from which its band is made.

A blend has no posterior, so the variance is calibrated on signals with a known truth.
"""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.stages.fit.auto.first_fits import FirstFit
from caravan_cli.stages.noise.model import Noise

# Tuned: added to both counts of degrees of freedom, since one probe cannot resolve fewer.
_FREEDOM = 10
_MINOR = 0.1  # Tuned: an estimator whose weight never exceeds this is left out of the band.
_EVEN_SHARE = 0.15  # Tuned: the fraction of the typical variance that is added everywhere.
# Tuned: the multiple of σ²/√n that is added for detail that no test could tell from noise.
_HIDDEN = 0.85
# Tuned: the fraction of the squared bias of a noise-free refit that is added, since that overstates
# the true bias.
_BIAS_SHARE = 0.7


def blend_variance(
    estimate: Floats,
    freedom: float,
    first_fits: list[tuple[FirstFit, Floats]],
    noise: Noise,
    execution: Execution,
) -> Floats:
    """Estimate the mean squared error of a blend at each sample.

    Parameters
    ----------
    estimate : ndarray, shape (n,)
        The denoised signal, in the units of the observations.
    freedom : float
        The degrees of freedom of the estimate.
    first_fits : list of (FirstFit, ndarray of shape (n,))
        The first fits, each with its weight at each sample.
    noise : Noise
        The noise of the observations.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    ndarray, shape (n,)
        The variance, in the squared units of the estimate.

    Notes
    -----
    The variance is s (v + 0.15 v̄) + 0.85 σ²/√n + 0.7 b². Here v is the weighted posterior variance
    of the first fits and v̄ its typical value. The factor s scales it to the degrees of freedom of
    the final fit. The bias b is the change when the estimate is shrunk once more, which is largest
    at peak tops and edges. The first term is raised if the upper bound of the noise implies more.
    """

    def parts(weighted_fit: tuple[FirstFit, Floats]) -> Floats:
        fit, weight = weighted_fit
        variance, worst = fit.variance(noise), noise.at_upper_bound()
        widest = variance if worst is noise else fit.variance(worst)
        # Shrinking the estimate again shows what shrinking took from peak tops and edges.
        return np.asarray(weight * np.array([variance, widest, fit.fit(estimate) - estimate]))

    leading = [weighted_fit for weighted_fit in first_fits if weighted_fit[1].max() > _MINOR]
    total_weight = np.sum([weight for _, weight in leading], axis=0)
    variance, widest, bias = np.sum(execution.map(parts, leading), axis=0) / total_weight
    noise_variance = np.square(noise.sd)
    # A posterior variance adds up to the degrees of freedom, of which the final fit has fewer.
    scale = np.clip((freedom + _FREEDOM) / (np.sum(variance / noise_variance) + _FREEDOM), 0.2, 1.5)
    typical = np.mean(np.sqrt(variance / noise_variance)) ** 2 * noise_variance
    total: Floats = np.maximum(scale * (variance + _EVEN_SHARE * typical), min(scale, 1) * widest)
    total += _HIDDEN * noise_variance / np.sqrt(len(estimate))
    total += _BIAS_SHARE * bias**2
    return total
