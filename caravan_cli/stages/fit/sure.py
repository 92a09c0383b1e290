"""Monte Carlo SURE: estimate the squared error of any denoiser without knowing the truth.

`--auto` uses it to weigh its estimators, and `compare` to rank whole methods.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats


@dataclass(frozen=True)
class MonteCarloSure:
    """Stein's unbiased risk estimate (SURE), with its covariance term found by perturbation.

    Attributes
    ----------
    observed : ndarray, shape (n,)
        The data y.
    probe : ndarray, shape (n,)
        A random vector b that has the covariance of the noise.
    step : float
        The multiple ε of the probe that is added to the data. A finite step also registers the
        jumps of a threshold, which a derivative would miss.

    Notes
    -----
    At each sample, the expected squared error of a denoiser f is the expectation of
    (f(y) − y)² + 2 cov(f(y), y) − σ². The covariance is estimated by b (f(y + εb) − f(y)) / ε.

    References
    ----------
    Stein (1981); Ramani, Blu and Unser (2008).
    """

    observed: Floats
    probe: Floats
    step: float

    @property
    def perturbed(self) -> Floats:
        """The data y + εb, which the denoiser must fit as well."""
        return self.observed + self.step * self.probe

    def covariance(self, change: Floats) -> Floats:
        """Return cov(f(y), y) at each sample, given `change` = f(y + εb) − f(y)."""
        return np.asarray(self.probe * change / self.step)
