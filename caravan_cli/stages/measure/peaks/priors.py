"""Choose the baseline's order and stiffness, and the family of line shapes, by their evidence.

The final measurements are averaged over all the choices that the evidence cannot rule out.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from caravan_cli.stages.measure.peaks.joint import JointFit, Prior

Fits = list[tuple[float, JointFit]]  # each with its probability, the likeliest first
PLAUSIBLE = 4.0  # Tuned: a prior is plausible within this many nats of the best evidence.
_STRIDE = 1.2  # Tuned: the step in the logarithm of the baseline's penalty.
_MOST_FITS = 10  # Chosen: the most fits that are averaged.


class _Evidence:
    """The evidence for priors at one state of the fit, with searches for its maximum."""

    def __init__(self, joint: JointFit) -> None:
        weight = joint.spline.sums(joint.weights)
        usual = np.log(np.quantile(weight[weight > 0], 0.75))
        self._ends = _STRIDE * np.round((usual + np.array(joint.spline.limits.stiffness)) / _STRIDE)
        self._orders = joint.spline.limits.orders
        self.of = cache(lambda prior: float(np.nan_to_num(joint.evidence(prior), nan=-np.inf)))

    def moved(self, prior: Prior, strides: int) -> Prior:
        """Return the prior with its stiffness changed by whole strides, within the limits."""
        stiffness = _STRIDE * (round(prior.stiffness / _STRIDE) + strides)
        return replace(prior, stiffness=float(np.clip(stiffness, *self._ends)))

    def climb(self, prior: Prior, strides: int) -> Prior:
        """Maximise the evidence over the stiffness, with ever shorter strides."""
        prior = self.moved(prior, 0)
        while strides:
            best = max((self.moved(prior, way * strides) for way in (0, 1, -1)), key=self.of)
            prior, strides = best, strides // 2 if best == prior else strides
        return prior

    def in_each_order(self, prior: Prior) -> list[Prior]:
        """Return the best prior for each order of the penalty."""
        return [
            self.climb(replace(prior, order=order), 1 if order == prior.order else 4)
            for order in self._orders
        ]


def with_best_prior(joint: JointFit, of_order: bool = True) -> JointFit:
    """Return the fit under the prior of the highest evidence. `of_order` lets the order change."""
    evidence = _Evidence(joint)
    starts = evidence.in_each_order(joint.prior) if of_order else [joint.prior]
    best = max((evidence.climb(prior, 1) for prior in starts), key=evidence.of)
    return joint.under(
        max((replace(best, family=name) for name in joint.families), key=evidence.of)
    )


def plausible_fits(joint: JointFit) -> Fits:
    """Return fits under the priors that the evidence cannot rule out, with their probabilities."""
    evidence = _Evidence(joint)
    pending, kept = evidence.in_each_order(joint.prior), set[Prior]()
    least = max(map(evidence.of, pending)) - PLAUSIBLE
    while pending:
        if (prior := pending.pop()) not in kept and evidence.of(prior) >= least:
            kept.add(prior)
            pending += [evidence.moved(prior, way) for way in (1, -1)]
            pending += [replace(prior, family=name) for name in joint.families]
    # Systematic resampling: a few stand for all.
    priors = sorted(kept, key=lambda prior: (prior.family, prior.order, prior.stiffness))
    logs = np.array([evidence.of(prior) for prior in priors])
    odds = np.cumsum(np.exp(logs - logs.max()))
    picks = np.searchsorted(odds, (np.arange(_MOST_FITS) + 0.5) / _MOST_FITS * odds[-1])
    counts = np.bincount(picks)
    return [
        (counts[k] / _MOST_FITS, joint.under(priors[k]).descend(8))
        for k in sorted(set(picks), key=lambda k: -logs[k])
    ]
