"""How firmly a line stands, and what it must show in the estimate, as a fit can invent one."""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.measure.peaks.joint import Joint
from caravan_cli.measure.peaks.misfit import wandering
from caravan_cli.measure.peaks.proposals import ADDED, Found, are_narrow
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.shapes import CENTRE, HEIGHT, LOG_WIDTH

SUPPORTED = 4.6  # standard errors, which noise alone reaches once in about 30,000 samples
_FIRM = 3.0  # the same with the line's own shape free
_FALL = 0.3  # of its height, within a width and a half on each side
_BULGE = 0.07  # of its height; a Gaussian alone has four times that


def scores_of(scene: Scene, found: Found, joint: Joint) -> Floats:
    """Heights in standard errors; 0 for a line that is no peak, and enough for a sure one."""
    lines, covariances = joint.lines, joint.covariances
    sds = np.sqrt(np.abs(np.einsum("mii->mi", covariances))) + 1e-100
    correlations = np.nan_to_num(covariances / sds[..., None] / sds[:, None])
    free = np.nan_to_num(np.abs(lines.heights) / sds[:, HEIGHT])
    held = free * np.abs(np.linalg.inv(correlations + 1e-9 * np.eye(5))[:, HEIGHT, HEIGHT]) ** 0.5
    scores = np.minimum(held, free * SUPPORTED / _FIRM)
    bumps = np.abs(lines.heights) / wandering(scene, lines, scene.readings - joint.total)
    scores = np.minimum(scores, bumps)
    shows = _falls(scene, joint) & (_bulges(scene, joint) | (lines.origins != ADDED))
    scores = np.where(found.is_kept(lines), np.maximum(scores, SUPPORTED), scores * shows)
    scores *= _are_as_proposed(scene, joint)
    # Only lines that stand themselves can show a broader one to be their background.
    return np.asarray(scores * are_narrow(scene, lines, lines[scores >= SUPPORTED]))


def _are_as_proposed(scene: Scene, joint: Joint) -> Mask:
    lines = joint.lines
    heights, centres = lines.heights * np.sign(lines.means[:, HEIGHT]), lines.centres
    reach = np.maximum(lines.widths, np.exp(lines.means[:, LOG_WIDTH]))
    is_near = (np.abs(centres - lines.means[:, CENTRE]) < reach) & (centres > 0)
    is_near &= centres < scene.t[-1]
    return is_near & (heights > np.interp(centres, scene.t, scene.least_height))


def _bulges(scene: Scene, joint: Joint) -> Mask:
    """A shoulder does, and the stretch of a neighbour's tail that its line misses does not."""
    lines = joint.lines
    places = lines.around(0, -0.35, 0.35)
    top, left, right = np.interp(places, scene.t, scene.estimate) / lines.heights
    return np.asarray(top - (left + right) / 2 > _BULGE)


def _falls(scene: Scene, joint: Joint) -> Mask:
    """On both sides, by itself or against the slope farther out. The rim of a step does not."""
    lines = joint.lines
    places = lines.around(-4.5, -3, -1.5, 0, 1.5, 3, 4.5)
    under = np.interp(places, scene.t, scene.estimate - joint.total) / lines.heights
    slope, sides = (under[1] - under[0] + under[6] - under[5]) / 2, 0.9 + under[3] - under[[2, 4]]
    falls = sides.min(axis=0), np.minimum(sides[0] - slope, sides[1] + slope)
    return np.asarray(np.maximum(*falls) > _FALL)
