"""The errors of a line fit: the noise, and the misfit of each peak's shape.

No shape is true for a peak far above the noise. With plain weights, its misfit would bend the
baseline and invent wings. So the misfit is a random error of the model, as in Kennedy and O'Hagan
(2001). It is greatest at the top of the peak, and its size is inferred from the residual.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.stages.measure.peaks.outlines import Outline
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.scales import SCALE_PER_WIDTH, noise_power

FIRST_MISFIT = 0.03  # Tuned: the misfit that is assumed at first, as a fraction of the height.
_SMOOTH = 1 / 3  # Tuned: the widths over which a misfit stays alike.
_UNSEEN = 2.0  # Tuned: a factor on its variance, since the fit has absorbed as much again.
# Tuned: the prior log odds that there is no misfit, and that the noise is as it was found.
_EXACT = 3.0
_WING = 3.0  # Tuned: the power of a Lorentzian with which the variance of a misfit falls off.
# Chosen: the sizes that are tried, for the misfit and for the factor on the noise's variance.
_MISFITS: Floats = np.append(0, 2.0 ** np.arange(-14, 0, 0.75))
_FACTORS: Floats = 2.0 ** np.arange(24.0)


@dataclass(frozen=True)
class Errors:
    """The variances of white errors that would disturb a fit as the real ones do."""

    problem: PeakProblem
    noise: Floats  # as it was found
    envelopes: Floats  # peaks × samples: the variance of a misfit as large as the peak's height
    blocks: Integers  # for each sample, the number of its block
    misfits: Floats  # for each peak, as a fraction of its height
    factor: float = 1.0  # on the variance of the noise, for the ripple of the baseline

    @classmethod
    def of(cls, problem: PeakProblem, peaks: list[Outline], width: float) -> "Errors":
        """Return the first guess, for a fit to peaks that are about `width` samples wide."""
        n = len(problem.t)
        step = float(np.median(problem.steps)) or 1.0
        envelopes = np.zeros((len(peaks), n))
        for envelope, peak in zip(envelopes, peaks, strict=True):
            own = np.interp(problem.t, peak.t, np.abs(peak.curve / peak.height), 0, 0)
            wing = (1 + 4 * ((problem.t - peak.centre) / peak.width) ** 2) ** -_WING
            length = max(_SMOOTH * peak.width / step, 1)
            envelope[:] = peak.height**2 * length * np.maximum(own, wing)
        noise = noise_power(problem, SCALE_PER_WIDTH * width)[1] * problem.noise_sd**2
        blocks = np.arange(n) // max(round(_SMOOTH * width), 1)
        return cls(problem, noise, envelopes, blocks, np.full(len(peaks), FIRST_MISFIT))

    @cached_property
    def of_shapes(self) -> Floats:
        """The variance of each peak's misfit, as peaks × samples."""
        return np.asarray(_UNSEEN * self.misfits[:, None] ** 2 * self.envelopes)

    @cached_property
    def weights(self) -> Floats:
        variance = self.factor * self.noise + self.of_shapes.sum(axis=0)
        return np.asarray((self.problem.precision > 0) / variance)

    def with_wings(self, lines: Floats) -> "Errors":
        """Let each misfit reach as far as its line does. `lines` is peaks × samples."""
        shapes = np.abs(lines) / np.abs(lines).max(axis=1, keepdims=True).clip(1e-30)
        tops = self.envelopes.max(axis=1, keepdims=True)
        return replace(self, envelopes=np.maximum(self.envelopes, tops * shapes))

    def given(self, residual: Floats) -> "Errors":
        """Return the likeliest errors, judged by the means of the residual in blocks."""
        is_observed = self.problem.precision > 0
        starts = np.flatnonzero(np.diff(self.blocks, prepend=-1))

        def sums(values: Floats) -> Floats:
            return np.asarray(np.add.reduceat(values * is_observed, starts, axis=-1))

        squares, noise, envelopes = (
            sums(residual) ** 2,
            sums(self.noise) + 1e-30,
            sums(self.envelopes),
        )

        def likeliest(rest: Floats, sizes: Floats, shape: Floats) -> int:
            variances = rest + sizes[:, None] * shape
            costs = np.sum(np.log(variances) + squares / variances, axis=1) / 2
            costs[0] -= _EXACT
            return int(costs.argmin())

        misfits, factor = self.misfits.copy(), self.factor
        for _ in range(2):
            factor = _FACTORS[likeliest(misfits**2 @ envelopes, _FACTORS, noise)]
            for k in np.argsort(-envelopes.sum(axis=1)):
                misfits[k] = 0
                rest = factor * noise + misfits**2 @ envelopes
                misfits[k] = _MISFITS[likeliest(rest, _MISFITS**2, envelopes[k])]
        return replace(self, misfits=misfits, factor=float(factor))
