"""Share out what the lines leave unexplained, so that their areas add up to the signal's.

Each peak gets the residual in proportion to its part in the model at that sample. This is the
intensity extraction of Rietveld (1969) and Le Bail, Duroy and Fourquet (1988). Every sample is
counted once, so no area can be listed twice, whatever the true shapes are.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.measure.peaks.joint import Lines
from caravan_cli.stages.measure.peaks.maxima import crossings
from caravan_cli.stages.measure.peaks.misfit import noise_variance
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.shapes import MIXING, TAIL, curve_of

_NEAREST = 4.0  # Tuned: the widths on each side within which a peak always takes its share.
# Chosen: the places, in widths, at which the top and the half-height points are sought.
_FINE = np.linspace(-3, 3, 481)
_WANDER = 0.5  # Tuned: the widths by which the top may lie from the line's centre.


@dataclass(frozen=True)
class Share:
    """One peak's part of the signal above the baseline."""

    rows: slice
    line: Floats  # its model
    fraction: Floats  # of the residual that it takes at each of the rows
    extra: Floats  # that fraction of the estimate's residual
    extra_area: float  # of that fraction of the observations' residual, which has no bias
    extra_area_sd: float  # from the noise
    modelled: float  # the part of the line that overlaps others or has no observations


def share_signal(
    problem: PeakProblem, lines: Lines, reach: Floats, baseline: Floats, fitted: Lines
) -> list[Share]:
    """Return each line's share of the signal, within `reach` of its centre.

    `fitted` are the lines of the fit, whose widths say in which band the noise matters.
    """
    spans = np.searchsorted(problem.t, [lines.centres - reach, lines.centres + reach]).T
    rows = [slice(*span) for span in spans]
    curves = [curve_of(line, problem.t[own]) for line, own in zip(lines.values, rows, strict=True)]
    # Far out, a line's wing says little about whose a residual is, and could even be below 0.
    noise = np.interp(lines.centres, problem.t, problem.noise_sd)
    wings = np.sqrt(np.abs(lines.heights * lines.values[:, MIXING]) / (4 * noise))
    claimed = lines.widths * np.maximum(wings, _NEAREST * (1 + np.abs(lines.values[:, TAIL])))
    model, all_claims, claims = baseline.copy(), np.zeros(len(problem.t)), []
    for index, (own, curve) in enumerate(zip(rows, curves, strict=True)):
        distance = np.abs(problem.t[own] - lines.centres[index])
        faint = 1e-3 * abs(lines.heights[index]) / (1 + (distance / lines.widths[index]) ** 2)
        claims.append(np.maximum(np.abs(curve), faint) * (distance < claimed[index]))
        model[own] += curve
        all_claims[own] += claims[-1]

    is_observed, variance = problem.precision > 0, noise_variance(problem, fitted)
    shares = []
    for own, curve, claim in zip(rows, curves, claims, strict=True):
        fraction = is_observed[own] * claim / np.where(claim > 0, all_claims[own], 1.0)
        weights = fraction * problem.steps[own]
        shares.append(
            Share(
                rows=own,
                line=curve,
                fraction=fraction,
                extra=fraction * (problem.estimate[own] - model[own]),
                extra_area=float(weights @ (problem.observations[own] - model[own])),
                extra_area_sd=float(np.sqrt(weights**2 @ variance[own])),
                modelled=float(claim @ (1 - fraction) / (claim.sum() or 1.0)),
            )
        )
    return shares


def top_of(problem: PeakProblem, line: Floats, share: Share) -> Floats:
    """Return the position, height and width of a line with its share of the residual."""
    height, centre, log_width = line[:MIXING]
    t = np.clip(centre + np.exp(log_width) * _FINE, 0, problem.t[-1])
    curve = curve_of(line, t) + np.interp(t, problem.t[share.rows], share.extra)
    curve *= np.sign(height)
    top = np.argmax(np.where(np.abs(_FINE) <= _WANDER, curve, -np.inf), keepdims=True)
    highest = curve[top]
    # The middle of what is within the noise of the top is also the middle of a flat top.
    level = highest - np.minimum(2 * np.interp(centre, problem.t, problem.noise_sd), highest / 10)
    plateau, halves = (
        np.interp(crossings(curve, top, each)[:, 0], np.arange(len(t)), t)
        for each in (level, highest / 2)
    )
    return np.array([plateau.mean(), np.sign(height) * highest[0], halves[1] - halves[0]])
