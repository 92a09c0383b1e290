"""Search for the set of lines that best explains a signal.

Each trial starts with a stiffer baseline, so that the baseline cannot take the place of a new line.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.progress import Advance
from caravan_cli.stages.measure.peaks import proposals
from caravan_cli.stages.measure.peaks.families import ALLOWED, FAMILIES
from caravan_cli.stages.measure.peaks.flat_tops import with_flat_tops_joined
from caravan_cli.stages.measure.peaks.joint import JointFit, Lines, Prior
from caravan_cli.stages.measure.peaks.misfit import chance_bump_sd, first_weights, reweigh
from caravan_cli.stages.measure.peaks.picking import with_asked_lines
from caravan_cli.stages.measure.peaks.priors import PLAUSIBLE, Fits, plausible_fits, with_best_prior
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.proposals import HALF, Candidates
from caravan_cli.stages.measure.peaks.shapes import MIXING
from caravan_cli.stages.measure.peaks.significance import SUPPORTED, scores_of
from caravan_cli.stages.measure.peaks.spline import Spline

_FEWEST_INTERVALS = 24  # Tuned: the fewest intervals of the baseline's spline.
_MANY_INTERVALS = 400  # Tuned: the most intervals, unless there are very many peaks.
_KNOTS = 0.4  # Tuned: the spacing of the knots, in typical line widths.
_STIFFER = 5.0  # Tuned: what a trial adds to the logarithm of the penalty.
_MOST_HUMPS = 4  # Tuned: more humps than this are a wandering baseline.
_KEPT = 0.95  # Tuned: the fraction of the clear maxima's lines that a trial must keep.
_MANY = 150  # Chosen: the number of proposals from which weak ones are dropped before fitting.
_ODD = 0.15  # Tuned: a tail, or a mixing below 0, of this size suggests two lines.
_APART = 0.35  # Tuned: the least distance between two halves, as a fraction of their summed widths.
# Chosen: a fit with more samples and matrix entries than this gets fewer iterations, since its
# prior is soon certain.
_LARGE = 120_000


def search(problem: PeakProblem, candidates: Candidates, asked: Floats, advance: Advance) -> Fits:
    """Decide which lines a signal has, and fit them together with the baseline.

    Parameters
    ----------
    problem : PeakProblem
        The observations that the lines and the baseline are fitted to.
    candidates : Candidates
        The extrema of the estimate, whose lines are the starting point.
    asked : ndarray, shape (requests, 2)
        For each `--peak-at`, its place and the half-width of its window, or 0.
    advance : callable
        Receives the progress.

    Returns
    -------
    list of (float, JointFit)
        A fit under each plausible prior, with its probability. The likeliest comes first.

    Notes
    -----
    The steps are to prune insignificant lines, split lines that fit badly, add lines that the
    residual shows, turn humps of the baseline into lines, and join lines that imitate a flat top.
    """
    lines = _promising(problem, candidates, candidates.lines, problem.observations)
    joint = first_joint(problem, lines, _spline_for(problem, candidates, lines))
    joint = with_best_prior(joint.with_lines(lines)).descend(4)
    advance(1 / 7)
    joint = _settled(problem, joint)
    for step in _pruned, _with_halves, _with_hidden, _with_humps, _with_flat_tops:
        advance(4 / 35)
        joint = step(problem, candidates, joint)
    advance(1 / 7)
    if len(asked):
        joint = joint.with_lines(with_asked_lines(problem, candidates, joint.lines, asked)).descend(
            6
        )
    fits = plausible_fits(joint)
    advance(1 / 7)
    return fits


def first_joint(problem: PeakProblem, lines: Lines, spline: Spline) -> JointFit:
    """Return the starting point of a fit."""
    weights, family = first_weights(problem, lines), ALLOWED[problem.line_shape][-1]
    order = 2 if 2 in spline.limits.orders else spline.limits.orders[0]
    stiffness = np.log(spline.sums(weights).mean()) + np.clip(3, *spline.limits.stiffness)
    return JointFit(
        t=problem.t,
        observations=problem.observations,
        weights=weights,
        spline=spline,
        lines=lines,
        coefficients=np.zeros(spline.size),
        common=FAMILIES[family].mean,
        prior=Prior(order, float(stiffness), family),
        families=(family,),
    )


def _promising(problem: PeakProblem, candidates: Candidates, lines: Lines, rest: Floats) -> Lines:
    """Return the lines that stand out from the ripple around them. A few are all kept."""
    if len(lines) < _MANY:
        return lines
    bumps = np.abs(lines.heights) / chance_bump_sd(problem, lines, rest)
    return lines[candidates.is_kept(lines) | (bumps > SUPPORTED * 0.6)]


def _spline_for(problem: PeakProblem, candidates: Candidates, lines: Lines) -> Spline:
    """Return a spline whose knots are too far apart for the baseline to imitate a line."""
    if problem.limits.intervals:
        return Spline(problem.along, problem.limits.intervals, problem.limits)
    lines = lines[candidates.is_kept(lines)] if candidates.is_kept(lines).any() else lines
    sizes = np.abs(lines.heights) * lines.widths
    fine = problem.t[-1] / (_KNOTS * np.average(lines.widths, weights=sizes)) if len(lines) else 0
    most = max(min(len(problem.t) // 6, max(_MANY_INTERVALS, 3 * int(candidates.is_sure.sum()))), 1)
    return Spline(problem.along, int(min(max(fine, _FEWEST_INTERVALS), most)), problem.limits)


def _is_large(joint: JointFit) -> bool:
    return joint.layout.skyline.size + len(joint.t) > _LARGE


def _settled(problem: PeakProblem, joint: JointFit, rounds: int = 3) -> JointFit:
    """Update the weights, the prior and the lines in turn, until they hardly change."""
    for turn in range(rounds):
        before, (weights, misfits) = joint, reweigh(problem, joint.lines, joint.residual)
        # Weights that allow for a misfit would let the simplest shape win, and keep the misfit.
        fits = not misfits.any() or np.median(misfits) == 0
        families = ALLOWED[problem.line_shape][problem.line_shape == "auto" and not fits :]
        joint = replace(joint, weights=weights, held=None, families=families)
        if rounds > 1:
            joint = with_best_prior(joint, of_order=not turn and rounds > 2)
        joint = joint.descend(3 if _is_large(joint) else 5)
        has_moved = np.mean(np.abs(weights - before.weights) > (weights + before.weights) / 3)
        if abs(joint.prior.stiffness - before.prior.stiffness) < 2 and has_moved < 0.02:
            break
    return joint


def _stiffer(joint: JointFit, lines: Lines) -> JointFit:
    """Return a fit of these lines with a stiffer baseline."""
    prior = replace(joint.prior, stiffness=joint.prior.stiffness + _STIFFER)
    return replace(joint, prior=prior).with_lines(lines)


def _tried(problem: PeakProblem, joint: JointFit, lines: Lines) -> JointFit:
    """Return a converged trial fit of these lines."""
    if _is_large(joint):
        return _settled(problem, joint.with_lines(lines).descend(4), 1)
    return _settled(problem, _stiffer(joint, lines).descend(5))


def _gain(trial: JointFit, joint: JointFit) -> float:
    """Return the log evidence for `trial` over `joint`, with the weights of the trial for both."""
    other = with_best_prior(replace(joint, weights=trial.weights), of_order=False)
    return trial.evidence(trial.prior) - other.evidence(other.prior)


def _pruned(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> JointFit:
    """Remove insignificant lines.

    Of overlapping ones the weakest goes first, which may save the rest.
    """
    for left in reversed(range(2 if _is_large(joint) else 4)):
        order = np.argsort(joint.lines.centres)
        scores, lines = scores_of(problem, candidates, joint)[order], joint.lines[order]
        is_weak = scores < SUPPORTED
        if not is_weak.any():
            break
        if left:
            overlap = np.diff(lines.centres) < lines.widths[1:] + lines.widths[:-1]
            is_weak[1:] &= ~(overlap & (scores[:-1] < scores[1:]))
            is_weak[:-1] &= ~(overlap & (scores[1:] < scores[:-1]))
        joint = joint.with_lines(lines[~is_weak]).descend(1)
        joint = _settled(problem, joint, 1 if _is_large(joint) else 2)
    return joint


def _with_halves(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> JointFit:
    """Split lines in two, where both halves are significant and together remove the misfit."""
    lines, misfits = joint.lines, reweigh(problem, joint.lines, joint.residual)[1]
    mixing, tail = lines.values[:, MIXING:].T
    is_odd = (misfits > 0) | (mixing < -_ODD) | (np.abs(tail) > _ODD)
    is_odd &= scores_of(problem, candidates, joint) > 1.5 * SUPPORTED
    is_odd |= lines.widths > problem.t[-1] / _FEWEST_INTERVALS  # there the baseline hides both
    if not is_odd.any():
        return joint
    trial = _tried(
        problem, joint, Lines.joined(*proposals.halves(problem, lines[is_odd]), lines[~is_odd])
    )
    pairs = np.arange(2 * is_odd.sum()).reshape(2, -1)
    left, right = (trial.lines[each] for each in pairs)
    is_pair = scores_of(problem, candidates, trial)[pairs].min(axis=0) > SUPPORTED
    is_pair &= right.centres - left.centres > _APART * (left.widths + right.widths)
    after = reweigh(problem, trial.lines, trial.residual)[1][pairs].max(axis=0)
    is_pair &= after <= misfits[is_odd] / 10
    if not is_pair.any():
        return joint
    is_left = np.abs(left.heights) > np.abs(right.heights)
    left = replace(left, origins=np.where(is_left, lines.origins[is_odd], HALF))
    right = replace(right, origins=np.where(is_left, HALF, lines.origins[is_odd]))
    is_odd[is_odd] = is_pair
    trial = trial.with_lines(lines[~is_odd] + left[is_pair] + right[is_pair]).descend(4)
    trial = _settled(problem, trial, 1 if _is_large(trial) else 2)
    return trial if _gain(trial, joint) > 0 else joint


def _with_hidden(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> JointFit:
    """Add the lines that only the residual shows."""
    for _ in range(1 if _is_large(joint) else 2):
        count, misfits = len(joint.lines), reweigh(problem, joint.lines, joint.residual)[1]
        more = proposals.hidden_lines(
            problem, candidates, _stiffer(joint, joint.lines), misfits > 0
        )
        more = _promising(problem, candidates, more, problem.observations - joint.total)
        spline = _spline_for(problem, candidates, joint.lines + more)
        start = joint
        if not _is_large(joint) and not 0.7 < spline.size / joint.spline.size < 1.4:
            start = joint.on(spline)
        elif not len(more):
            break
        trial = _pruned(problem, candidates, _tried(problem, start, joint.lines + more))
        if candidates.is_kept(trial.lines).sum() < _KEPT * candidates.is_kept(joint.lines).sum():
            break  # the trial has lost clear peaks, so it has diverged
        joint = trial
        if len(joint.lines) <= 1.1 * count:
            break
    return joint


def _with_humps(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> JointFit:
    """Turn humps of the baseline into broad lines, if the evidence clearly favours that."""
    if not 0 < len(more := proposals.hump_lines(problem, candidates, joint)) <= _MOST_HUMPS:
        return joint
    trial = _settled(problem, _stiffer(joint, joint.lines + more).descend(5))
    trial = _pruned(problem, candidates, trial)
    is_better = len(trial.lines) > len(joint.lines) and _gain(trial, joint) > PLAUSIBLE
    return trial if is_better else joint


def _with_flat_tops(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> JointFit:
    """Join the lines that together imitate one flat-topped peak."""
    lines = with_flat_tops_joined(problem, candidates, joint)
    if len(lines) == len(joint.lines):
        return joint
    # The joined lines misfit, so their first weights must not rest on the residual.
    weights = np.minimum(joint.weights, first_weights(problem, lines))
    return _settled(problem, replace(joint, weights=weights).with_lines(lines).descend(5))
