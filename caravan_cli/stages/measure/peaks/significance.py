"""Test the significance of fitted lines, for `search` to prune the weak ones.

A line must also be visible in the estimate, since a fit can invent one to patch a neighbour's
shape.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.stages.measure.peaks.joint import JointFit
from caravan_cli.stages.measure.peaks.misfit import chance_bump_sd
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.proposals import ADDED, Candidates, are_narrow
from caravan_cli.stages.measure.peaks.shapes import CENTRE, HEIGHT, LOG_WIDTH

# Derived: the standard errors of a significant height, which noise alone reaches once in about
# 30,000 samples.
SUPPORTED = 4.6
_FIRM = 3.0  # Tuned: the same with the line's own shape left free.
# Tuned: the fraction of its height by which a peak must fall within 1.5 widths on each side.
_FALL = 0.3
# Tuned: the least curvature of its top, as a fraction of its height; a Gaussian has four times
# this.
_BULGE = 0.07


def scores_of(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> Floats:
    """Return each line's height in standard errors.

    A line that is not a peak scores 0, and that of a clear maximum scores at least SUPPORTED.
    """
    lines, covariances = joint.lines, joint.covariances
    sds = np.sqrt(np.abs(np.einsum("mii->mi", covariances))) + 1e-100
    correlations = np.nan_to_num(covariances / sds[..., None] / sds[:, None])
    free = np.nan_to_num(np.abs(lines.heights) / sds[:, HEIGHT])
    held = free * np.abs(np.linalg.inv(correlations + 1e-9 * np.eye(5))[:, HEIGHT, HEIGHT]) ** 0.5
    scores = np.minimum(held, free * SUPPORTED / _FIRM)
    bumps = np.abs(lines.heights) / chance_bump_sd(
        problem, lines, problem.observations - joint.total
    )
    scores = np.minimum(scores, bumps)
    shows = _falls(problem, joint) & (_bulges(problem, joint) | (lines.origins != ADDED))
    scores = np.where(candidates.is_kept(lines), np.maximum(scores, SUPPORTED), scores * shows)
    scores *= _are_as_proposed(problem, joint)
    # Only significant lines can show a broader one to be their background.
    return np.asarray(scores * are_narrow(problem, lines, lines[scores >= SUPPORTED]))


def _are_as_proposed(problem: PeakProblem, joint: JointFit) -> Mask:
    """Return which lines have kept their sign and stayed near where they were proposed."""
    lines = joint.lines
    heights, centres = lines.heights * np.sign(lines.means[:, HEIGHT]), lines.centres
    reach = np.maximum(lines.widths, np.exp(lines.means[:, LOG_WIDTH]))
    is_near = (np.abs(centres - lines.means[:, CENTRE]) < reach) & (centres > 0)
    is_near &= centres < problem.t[-1]
    return is_near & (heights > np.interp(centres, problem.t, problem.least_height))


def _bulges(problem: PeakProblem, joint: JointFit) -> Mask:
    """Return which lines sit on a bulge of the estimate, as a shoulder does and a tail does not."""
    lines = joint.lines
    places = lines.around(0, -0.35, 0.35)
    top, left, right = np.interp(places, problem.t, problem.estimate) / lines.heights
    return np.asarray(top - (left + right) / 2 > _BULGE)


def _falls(problem: PeakProblem, joint: JointFit) -> Mask:
    """Return which lines fall on both sides, allowing for a slope. The rim of a step does not."""
    lines = joint.lines
    places = lines.around(-4.5, -3, -1.5, 0, 1.5, 3, 4.5)
    under = np.interp(places, problem.t, problem.estimate - joint.total) / lines.heights
    slope, sides = (under[1] - under[0] + under[6] - under[5]) / 2, 0.9 + under[3] - under[[2, 4]]
    falls = sides.min(axis=0), np.minimum(sides[0] - slope, sides[1] + slope)
    return np.asarray(np.maximum(*falls) > _FALL)
