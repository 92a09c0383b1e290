"""Measure a peak from its outline alone, as the integrator of a chromatograph does."""

import numpy as np

from caravan_cli.stages.measure.peaks.figures import NO_SHAPE, Peak, top_of
from caravan_cli.stages.measure.peaks.outlines import Outline
from caravan_cli.stages.measure.peaks.scales import SCALE_PER_WIDTH, noise_power
from caravan_cli.stages.measure.peaks.survey import Survey


def integrated(found: Survey, outline: Outline) -> Peak:
    """Return a peak whose area is the trapezoidal sum of the observations above its baseline.

    The other figures are read off the estimate. The
    errors are those of the noise and of the two ends of the baseline. They do not allow for wings
    beyond the limits, or for how a vertical line divides two peaks.
    """
    problem, chance, top = found.problem, found.chance, outline.feature.top
    base = problem.known_baseline[top] + problem.estimate[top]
    for each in found.within(slice(top, top + 1)).values():
        if each is outline or (each.layer < outline.layer and each.height * outline.height > 0):
            base -= each.curve[top - each.rows.start]
    rows, feature, height, width = outline.rows, outline.feature, abs(outline.height), outline.width
    t, noise = problem.t[rows], problem.noise_sd[rows]
    weights = np.convolve(np.diff(t), [0.5, 0.5]) if len(t) > 1 else problem.steps[rows]
    area = weights @ (outline.curve + problem.observations[rows] - problem.estimate[rows])
    # A chance bump of the peak's own width can lift its top, or either of its feet.
    bump = float(chance.height_sd(np.array([feature.top]), np.array([feature.width]))[0])
    bump = min(bump, height / 3)
    colour = noise_power(problem, SCALE_PER_WIDTH * feature.width)[1]
    area_sd = np.sqrt(colour * np.sum((weights * noise) ** 2) + (bump * weights.sum()) ** 2 / 2)
    position, _, own_width = top_of(t, feature.sign * outline.curve, outline.centre, width, bump)
    relative = bump / height
    return Peak(
        outline=outline,
        values=np.array([position, outline.height, own_width or width, area]),
        sds=np.array([relative * width / 2, bump, relative * width * 1.5, area_sd]),
        base=float(base),
        shape=NO_SHAPE,
        rows=rows,
        curve=outline.own_curve,
        line=outline.curve,
        misfit=0.0,
    )
