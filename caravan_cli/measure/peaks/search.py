"""Which lines a signal has. Each trial starts under a stiffer baseline, which cannot stand in."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.progress import Advance
from caravan_cli.measure.peaks import proposals
from caravan_cli.measure.peaks.families import ALLOWED, FAMILIES
from caravan_cli.measure.peaks.flat_tops import with_flat_tops_joined
from caravan_cli.measure.peaks.joint import Joint, Lines, Prior
from caravan_cli.measure.peaks.misfit import first_weights, reweigh, wandering
from caravan_cli.measure.peaks.picking import with_asked_lines
from caravan_cli.measure.peaks.priors import PLAUSIBLE, Fits, plausible_fits, with_best_prior
from caravan_cli.measure.peaks.proposals import HALF, Found
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.scrutiny import SUPPORTED, scores_of
from caravan_cli.measure.peaks.shapes import MIXING
from caravan_cli.measure.peaks.spline import Spline

_FEWEST_INTERVALS, _MANY_INTERVALS = 24, 400
_KNOTS = 0.4  # widths apart
_STIFFER = 5.0  # in the logarithm of the penalty
_MOST_HUMPS = 4  # more are a baseline that wanders
_KEPT = 0.95  # of the lines of clear maxima, which a trial must keep
_MANY = 150  # lines
_ODD = 0.15  # a tail, or a mixing below 0
_APART = 0.35  # of their summed widths, for the halves of a line
# A larger fit gets fewer rounds. Its prior is soon certain, and a stray line harms only itself.
_LARGE = 120_000  # samples and entries of its matrix


def search(scene: Scene, found: Found, asked: Floats, advance: Advance) -> Fits:
    """Decide which lines there are, and fit them with the baseline under each plausible prior.

    `asked` has a row for each `--peak-at`: the place, and the half-width of its window or 0.
    """
    lines = _promising(scene, found, found.lines, scene.readings)
    joint = first_joint(scene, lines, _spline_for(scene, found, lines))
    joint = with_best_prior(joint.with_lines(lines)).descend(4)
    advance(1 / 7)
    joint = _settled(scene, joint)
    for step in _pruned, _with_halves, _with_hidden, _with_humps, _with_flat_tops:
        advance(4 / 35)
        joint = step(scene, found, joint)
    advance(1 / 7)
    if len(asked):
        joint = joint.with_lines(with_asked_lines(scene, found, joint.lines, asked)).descend(6)
    fits = plausible_fits(joint)
    advance(1 / 7)
    return fits


def first_joint(scene: Scene, lines: Lines, spline: Spline) -> Joint:
    """Return the starting point of a fit."""
    weights, family = first_weights(scene, lines), ALLOWED[scene.line_shape][-1]
    order = 2 if 2 in spline.limits.orders else spline.limits.orders[0]
    stiffness = np.log(spline.sums(weights).mean()) + np.clip(3, *spline.limits.stiffness)
    return Joint(
        t=scene.t,
        readings=scene.readings,
        weights=weights,
        spline=spline,
        lines=lines,
        coefficients=np.zeros(spline.size),
        common=FAMILIES[family].mean,
        prior=Prior(order, float(stiffness), family),
        families=(family,),
    )


def _promising(scene: Scene, found: Found, lines: Lines, rest: Floats) -> Lines:
    """Of many, those that stand out at all from the ripple around them."""
    if len(lines) < _MANY:
        return lines
    bumps = np.abs(lines.heights) / wandering(scene, lines, rest)
    return lines[found.is_kept(lines) | (bumps > SUPPORTED * 0.6)]


def _spline_for(scene: Scene, found: Found, lines: Lines) -> Spline:
    """Knots are not much closer than the lines are wide, so the baseline cannot mimic one."""
    if scene.limits.intervals:
        return Spline(scene.along, scene.limits.intervals, scene.limits)
    lines = lines[found.is_kept(lines)] if found.is_kept(lines).any() else lines
    sizes = np.abs(lines.heights) * lines.widths
    fine = scene.t[-1] / (_KNOTS * np.average(lines.widths, weights=sizes)) if len(lines) else 0
    most = max(min(len(scene.t) // 6, max(_MANY_INTERVALS, 3 * int(found.is_sure.sum()))), 1)
    return Spline(scene.along, int(min(max(fine, _FEWEST_INTERVALS), most)), scene.limits)


def _is_large(joint: Joint) -> bool:
    return joint.layout.skyline.size + len(joint.t) > _LARGE


def _settled(scene: Scene, joint: Joint, rounds: int = 3) -> Joint:
    """Weights, prior and lines in turn."""
    for turn in range(rounds):
        before, (weights, misfits) = joint, reweigh(scene, joint.lines, joint.residual)
        # Weights that allow for a misfit would let the simplest shape win, and keep the misfit.
        fits = not misfits.any() or np.median(misfits) == 0
        families = ALLOWED[scene.line_shape][scene.line_shape == "auto" and not fits :]
        joint = replace(joint, weights=weights, held=None, families=families)
        if rounds > 1:
            joint = with_best_prior(joint, of_order=not turn and rounds > 2)
        joint = joint.descend(3 if _is_large(joint) else 5)
        has_moved = np.mean(np.abs(weights - before.weights) > (weights + before.weights) / 3)
        if abs(joint.prior.stiffness - before.prior.stiffness) < 2 and has_moved < 0.02:
            break
    return joint


def _stiffer(joint: Joint, lines: Lines) -> Joint:
    prior = replace(joint.prior, stiffness=joint.prior.stiffness + _STIFFER)
    return replace(joint, prior=prior).with_lines(lines)


def _tried(scene: Scene, joint: Joint, lines: Lines) -> Joint:
    if _is_large(joint):
        return _settled(scene, joint.with_lines(lines).descend(4), 1)
    return _settled(scene, _stiffer(joint, lines).descend(5))


def _gain(trial: Joint, joint: Joint) -> float:
    """In the evidence, under the weights of the first."""
    other = with_best_prior(replace(joint, weights=trial.weights), of_order=False)
    return trial.evidence(trial.prior) - other.evidence(other.prior)


def _pruned(scene: Scene, found: Found, joint: Joint) -> Joint:
    """Of weak lines that overlap, the weakest goes first, as the others may then stand."""
    for left in reversed(range(2 if _is_large(joint) else 4)):
        order = np.argsort(joint.lines.centres)
        scores, lines = scores_of(scene, found, joint)[order], joint.lines[order]
        is_weak = scores < SUPPORTED
        if not is_weak.any():
            break
        if left:
            overlap = np.diff(lines.centres) < lines.widths[1:] + lines.widths[:-1]
            is_weak[1:] &= ~(overlap & (scores[:-1] < scores[1:]))
            is_weak[:-1] &= ~(overlap & (scores[1:] < scores[:-1]))
        joint = joint.with_lines(lines[~is_weak]).descend(1)
        joint = _settled(scene, joint, 1 if _is_large(joint) else 2)
    return joint


def _with_halves(scene: Scene, found: Found, joint: Joint) -> Joint:
    """A line becomes two if both stand and explain the readings, as two fit any shape better."""
    lines, misfits = joint.lines, reweigh(scene, joint.lines, joint.residual)[1]
    mixing, tail = lines.values[:, MIXING:].T
    is_odd = (misfits > 0) | (mixing < -_ODD) | (np.abs(tail) > _ODD)
    is_odd &= scores_of(scene, found, joint) > 1.5 * SUPPORTED
    is_odd |= lines.widths > scene.t[-1] / _FEWEST_INTERVALS  # there the baseline hides both
    if not is_odd.any():
        return joint
    trial = _tried(
        scene, joint, Lines.joined(*proposals.halves(scene, lines[is_odd]), lines[~is_odd])
    )
    pairs = np.arange(2 * is_odd.sum()).reshape(2, -1)
    left, right = (trial.lines[each] for each in pairs)
    is_pair = scores_of(scene, found, trial)[pairs].min(axis=0) > SUPPORTED
    is_pair &= right.centres - left.centres > _APART * (left.widths + right.widths)
    after = reweigh(scene, trial.lines, trial.residual)[1][pairs].max(axis=0)
    is_pair &= after <= misfits[is_odd] / 10
    if not is_pair.any():
        return joint
    is_left = np.abs(left.heights) > np.abs(right.heights)
    left = replace(left, origins=np.where(is_left, lines.origins[is_odd], HALF))
    right = replace(right, origins=np.where(is_left, HALF, lines.origins[is_odd]))
    is_odd[is_odd] = is_pair
    trial = trial.with_lines(lines[~is_odd] + left[is_pair] + right[is_pair]).descend(4)
    trial = _settled(scene, trial, 1 if _is_large(trial) else 2)
    return trial if _gain(trial, joint) > 0 else joint


def _with_hidden(scene: Scene, found: Found, joint: Joint) -> Joint:
    for _ in range(1 if _is_large(joint) else 2):
        count, misfits = len(joint.lines), reweigh(scene, joint.lines, joint.residual)[1]
        more = proposals.hidden(scene, found, _stiffer(joint, joint.lines), misfits > 0)
        more = _promising(scene, found, more, scene.readings - joint.total)
        spline = _spline_for(scene, found, joint.lines + more)
        start = joint
        if not _is_large(joint) and not 0.7 < spline.size / joint.spline.size < 1.4:
            start = joint.on(spline)
        elif not len(more):
            break
        trial = _pruned(scene, found, _tried(scene, start, joint.lines + more))
        if found.is_kept(trial.lines).sum() < _KEPT * found.is_kept(joint.lines).sum():
            break  # the trial has lost its way
        joint = trial
        if len(joint.lines) <= 1.1 * count:
            break
    return joint


def _with_humps(scene: Scene, found: Found, joint: Joint) -> Joint:
    """A hump in the baseline becomes a broad line, if the evidence is clearly for it."""
    if not 0 < len(more := proposals.humps(scene, found, joint)) <= _MOST_HUMPS:
        return joint
    trial = _settled(scene, _stiffer(joint, joint.lines + more).descend(5))
    trial = _pruned(scene, found, trial)
    is_better = len(trial.lines) > len(joint.lines) and _gain(trial, joint) > PLAUSIBLE
    return trial if is_better else joint


def _with_flat_tops(scene: Scene, found: Found, joint: Joint) -> Joint:
    lines = with_flat_tops_joined(scene, found, joint)
    if len(lines) == len(joint.lines):
        return joint
    # The joined lines misfit, so their first weights must not rest on the residual.
    weights = np.minimum(joint.weights, first_weights(scene, lines))
    return _settled(scene, replace(joint, weights=weights).with_lines(lines).descend(5))
