"""Choose the baseline's order and stiffness, and the family of line shapes, by their evidence.

The final measurements are averaged over all the choices that the evidence cannot rule out.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.measure.peaks.families import Family
from caravan_cli.stages.measure.peaks.joint import JointFit, Prior

Fits = list[tuple[float, JointFit]]  # each with its probability, the likeliest first
PLAUSIBLE = 4.0  # Tuned: a prior is plausible within this many nats of the best evidence.
_STRIDE = 2.0  # Tuned: the step in the logarithm of the baseline's penalty.
_ODD = 0.1  # Chosen: the probability that a group's shapes are unlike those of its neighbours.
_MOST_FITS = 10  # Chosen: the most fits that are averaged.


class _Evidence:
    """The evidence for priors at one state of the fit, with searches for its maximum."""

    def __init__(self, joint: JointFit) -> None:
        weight = joint.spline.sums(joint.weights)
        weight = np.sort(weight[weight > 0])
        usual = math.log(weight[3 * len(weight) // 4])
        self._ends = [_STRIDE * round((usual + e) / _STRIDE) for e in joint.spline.limits.stiffness]
        self._orders = joint.spline.limits.orders
        self.of = cache(joint.evidence)

    def moved(self, prior: Prior, strides: int) -> Prior:
        """Return the prior with its stiffness changed by whole strides, within the limits."""
        stiffness = _STRIDE * (round(prior.stiffness / _STRIDE) + strides)
        return Prior(prior.order, min(max(stiffness, self._ends[0]), self._ends[1]), prior.family)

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


def with_best_penalty(joint: JointFit, of_order: bool = True) -> JointFit:
    """Return the fit under the penalty of the highest evidence. `of_order` frees its order."""
    evidence = _Evidence(joint)
    starts = evidence.in_each_order(joint.prior) if of_order else [evidence.climb(joint.prior, 2)]
    return joint.under(max(starts, key=evidence.of))


def in_each_family(joint: JointFit, families: tuple[Family, ...]) -> list[tuple[float, JointFit]]:
    """Return the log evidence and the fit for each family. Hopeless ones are not refined."""
    starts = [joint.in_family(family) for family in families]
    logs = np.array([each.evidence(each.prior) for each in starts])
    # Before the lines have moved, the evidence is only a first approximation.
    for k in np.flatnonzero(logs >= logs.max() - 3 * PLAUSIBLE):
        starts[k] = with_best_penalty(starts[k].descend(4), of_order=False)
        logs[k] = starts[k].evidence(starts[k].prior)
    return list(zip(logs.tolist(), starts, strict=True))


def family_priors(logs: Floats) -> Floats:
    """Return each group's log prior for each family, given the log evidences as groups × families.

    One instrument gives like peaks like shapes. So the groups have a family in common, from which
    each departs with a small probability. A faint peak then learns its wings from its neighbours.
    """
    logs = np.nan_to_num(logs, neginf=-1e300)
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    votes = np.log((1 - _ODD) * likelihoods + _ODD * likelihoods.mean(axis=1, keepdims=True))
    of_others = votes.sum(axis=0) - votes
    common = np.exp(of_others - of_others.max(axis=1, keepdims=True))
    common /= common.sum(axis=1, keepdims=True)
    return np.asarray(np.log((1 - _ODD) * common + _ODD / logs.shape[1]))


def plausible_fits(joints: list[tuple[float, JointFit]]) -> Fits:
    """Return fits under the priors that the evidence cannot rule out, with their probabilities.

    `joints` are fits to the same weighted data, each with its own family of shapes and with the
    log posterior of that family.
    """
    kept: list[tuple[JointFit, Prior, float]] = []
    least = max(log for log, _ in joints) - PLAUSIBLE
    for log, joint in joints:
        if log < least:
            continue
        evidence, own = _Evidence(joint), set[Prior]()
        pending = evidence.in_each_order(joint.prior)
        offset = log - evidence.of(joint.prior) if math.isfinite(log) else 0.0
        lowest = min(max(map(evidence.of, pending)), least - offset)
        lowest = max(lowest, max(map(evidence.of, pending)) - PLAUSIBLE)
        while pending:
            if (prior := pending.pop()) not in own and evidence.of(prior) >= lowest:
                own.add(prior)
                pending += [evidence.moved(prior, way) for way in (1, -1)]
        ordered = sorted(own, key=lambda prior: (prior.order, prior.stiffness))
        kept += [(joint, prior, evidence.of(prior) + offset) for prior in ordered]
    # Systematic resampling: a few stand for all.
    logs = np.nan_to_num([log for _, _, log in kept])
    odds = np.cumsum(np.exp(logs - logs.max()))
    picks = np.searchsorted(odds, (np.arange(_MOST_FITS) + 0.5) / _MOST_FITS * odds[-1])
    counts = np.bincount(picks)
    return [
        (counts[k] / _MOST_FITS, kept[k][0].under(kept[k][1]))
        for k in sorted(set(picks), key=lambda k: -logs[k])
    ]
