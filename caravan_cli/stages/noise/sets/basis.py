"""Regress each signal of a set on the shared components, allowing for gaps and error bars."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.noise.sets.shared_noise import SharedNoise

BLURRED = 2.0  # Tuned: a weight is poorly known if gaps multiply its standard deviation by this.
# Tuned: the prior variance of a signal's weights, over their variance among the other signals.
_PRIOR_INFLATION = 2.0


class Basis:
    """A constant and the components, mixed so that each weight has the noise of one sample."""

    def __init__(self, components: Floats, noise: SharedNoise) -> None:
        columns = np.column_stack([np.ones(len(components)), components])
        self._along, self._across, white = noise.along, noise.across, noise.standardise(columns)
        self.white, triangle = np.linalg.qr(white)
        is_new = np.abs(np.diag(triangle)) > 1e-9 * np.linalg.norm(white, axis=0)
        self.white, triangle = np.linalg.qr(white[:, is_new])
        self.mixing = np.zeros((len(is_new), len(triangle)))
        self.mixing[is_new] = np.linalg.inv(triangle)
        self.shapes = columns @ self.mixing
        self.probes = noise.whiten(self.white) / noise.along[:, None]  # these give the weights

    def regress(
        self, filled: Floats, values: Floats, shares: Floats
    ) -> tuple[Floats, Floats, Floats | float]:
        """Estimate each signal's weights on the components.

        Return the weights and their standard deviations, as components × signals, and the variance
        that they add at unobserved samples. A weight that a signal's own observations cannot
        determine is drawn towards those of the other signals.
        """
        probes, across = self.probes, self._across
        weights: Floats = probes.T @ filled
        weight_sds = np.tile(across, (len(weights), 1))
        lacking = np.flatnonzero(shares.min(axis=0) < 1)
        if not len(lacking):
            return weights, weight_sds, 0.0
        even, gap_variance = self.shapes / self._along[:, None], np.zeros(shares.shape)
        mean = weights.mean(axis=1)
        scatter = _PRIOR_INFLATION * np.atleast_2d(np.cov(weights))
        whole = even.T @ even
        for index in lacking:
            share, noise_variance = shares[:, index], across[index] ** 2
            prior = np.linalg.pinv(scatter / noise_variance + np.eye(len(mean)), hermitian=True)
            weighted = even.T * share
            inverse = np.linalg.inv(weighted @ even + prior)
            rest = (values[:, index] - self.shapes @ mean) / self._along
            fit = self.shapes @ (mean + inverse @ (weighted @ rest))
            weights[:, index] = probes.T @ (fit + share * (values[:, index] - fit))
            blur = np.sqrt(np.maximum(np.diag(inverse) * np.diag(whole), 1))
            weight_sds[:, index] *= blur
            gap_variance[:, index] = noise_variance * np.sum(
                self.shapes @ inverse * self.shapes, axis=1
            )
            gap_variance[:, index] *= 1 if blur.max() > BLURRED else 1 - share
        return weights, weight_sds, gap_variance
