"""Compute the position, height, width and area of each member of a fitted group.

A peak is its lines plus its share of their misfit. Where the shapes fit, that share is 0. Where
they do not, the peak takes the residual in proportion to its part in the model, as in Le Bail,
Duroy and Fourquet (1988), so its area is the sum of the observations above the baseline.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.measure.peaks.detection import BROADER
from caravan_cli.stages.measure.peaks.families import Family
from caravan_cli.stages.measure.peaks.groups import GroupFit
from caravan_cli.stages.measure.peaks.maxima import crossings
from caravan_cli.stages.measure.peaks.outlines import Outline
from caravan_cli.stages.measure.peaks.priors import Fits
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.shapes import (
    CENTRE,
    HEIGHT,
    LOG_WIDTH,
    MIXING,
    Wings,
    areas,
    curve_and_slopes,
    curve_of,
    relative_width,
)

NO_SHAPE = "none"
# Tuned: the part of a misfit that may go on as a far tail, which the baseline takes up.
_UNSEEN_TAIL = 0.1
_TABULATED = 1e-4  # Derived: the relative error of the tables of the shapes.
# Chosen: a peak of fewer samples than this cannot show its shape, so it takes all of its residual.
_RESOLVED = 2.5
_FARTHEST = 60.0  # Chosen: the widths on each side to which the curve of a line is kept.


@dataclass(frozen=True)
class Peak:
    """One measured peak of either sign, in the units of the `PeakProblem`."""

    outline: Outline
    values: Floats  # position, height, width and area
    sds: Floats
    base: float  # what it stands on, which includes broader peaks
    shape: str
    rows: slice
    curve: Floats  # at these rows, above its base
    line: Floats  # the part of that which its lines give
    misfit: float  # as a fraction of its height
    parameters: Floats | None = None  # of its line
    family: Family | None = None  # the likeliest
    is_exact: bool = True  # whether the model fits the data around it to within the noise

    @property
    def lorentzian_part(self) -> float:
        """How much of a Lorentzian's wings its line has, from 0 to 1."""
        if self.parameters is None or not self.family or self.family.wings == "logistic":
            return 0.0
        return float(np.clip(self.parameters[MIXING], 0, 1))


def is_hidden(problem: PeakProblem, peak: Peak) -> bool:
    """Return whether the top of a peak is clipped or missing."""
    rows = problem.rows_near(peak.values[0], 0.15 * peak.values[2])
    return bool(problem.is_clipped[rows].any() or not problem.precision[rows].any())


def measured(group: GroupFit, fits: Fits, whole: PeakProblem) -> list[Peak]:
    """Return the members of a group, averaged over these fits. `whole` is the signal."""
    problem, errors, best = group.errors.problem, group.errors, fits[0][1]
    wings, members = best.prior.family.wings, slice(group.count)
    curves, slopes = (
        np.array(each)
        for each in zip(
            *(curve_and_slopes(line, problem.t, wings) for line in best.lines.values), strict=True
        )
    )
    misfits = errors.of_shapes.sum(axis=0)
    claims = np.abs(curves) + 1e-3 * np.sqrt(errors.envelopes / 3) + 1e-30
    fractions = (claims / claims.sum(axis=0))[members]
    taken = fractions * misfits * errors.weights  # each member's share of the residual
    for share, fraction, each in zip(taken, fractions, group.peaks, strict=False):
        if each.width < _RESOLVED * np.interp(each.centre, problem.t, problem.steps):
            share[:] = np.maximum(
                share, fraction * (np.abs(problem.t - each.centre) < 2 * each.width)
            )
    # A sample beside a gap in x does not stand for all of it.
    steps = np.minimum(problem.steps, max(each.width for each in group.peaks[members]))
    tops = np.abs(problem.t - best.lines.centres[members, None]).argmin(axis=1)
    sums = np.zeros((group.count, 4, len(problem.t)))  # the residual's weights in each figure
    sums[:, 1], sums[:, 3] = (
        taken * (np.arange(len(problem.t)) == tops[:, None]),
        taken * steps,
    )
    mean = _averaged(fits, sums, slopes.reshape(-1, len(problem.t)))

    # Given the lines, a misfit is known up to the noise, and up to how it is to be divided.
    unknown = fractions * (taken * errors.factor * errors.noise + (1 - fractions) * misfits)
    unknown += fractions**2 * misfits * (problem.precision == 0)
    shares = taken * (mean.residual + problem.estimate - problem.observations)
    peaks = []
    for k, outline in enumerate(group.peaks[members]):
        values, variances, shape = mean.figures[k], mean.variances[k], str(problem.line_shape)
        variances[1] += unknown[k, tops[k]] * 3 / max(outline.width / problem.steps[tops[k]], 3)
        variances[3] += unknown[k] @ steps**2
        variances[3] += (_UNSEEN_TAIL * errors.misfits[k] * values[3]) ** 2
        variances += (_TABULATED * values[[2, 1, 2, 3]]) ** 2
        parameters = np.sum([share * lines[k] for share, lines, _ in mean.lines], axis=0)
        if shape == "auto":
            shape = best.prior.family.name_of(*parameters[MIXING:])
            if errors.misfits[k]:
                values[:3] = _with_misfit(problem, parameters, wings, shares[k])
            else:
                values[2] *= relative_width(parameters, wings)
        else:  # a shape that the user chose is reported as it was fitted
            extra = sums[k, :, :] @ mean.residual
            values, variances = values - extra, variances + extra**2
            values[3] = (
                values[1]
                * values[2]
                * areas(np.array([[1, 0, 0, *parameters[MIXING:]]]), wings)[0][0]
            )
        under = mean.baseline + problem.known_baseline
        for other, curve in zip(group.peaks, curves, strict=True):
            is_broader = (
                other.layer > outline.layer
                or other.feature.kind == "end"
                or other.width > BROADER * outline.width
            )
            if is_broader or other.feature.sign != outline.feature.sign:
                under = under + curve
        rows, line = _whole_line(whole, mean, k, problem.t[[0, -1]])
        peaks.append(
            Peak(
                outline=outline,
                values=values,
                sds=np.sqrt(variances),
                base=float(np.interp(values[0], problem.t, under)),
                shape=shape,
                rows=rows,
                curve=line + np.interp(whole.t[rows], problem.t, shares[k], 0, 0),
                line=line,
                misfit=float(errors.misfits[k]),
                parameters=parameters,
                family=best.prior.family,
                is_exact=not errors.misfits[k] and errors.factor == 1,
            )
        )
    return peaks


@dataclass(frozen=True)
class _Average:
    """The posterior means over the plausible fits."""

    figures: Floats  # members × 4
    variances: Floats
    baseline: Floats
    residual: Floats
    lines: list[tuple[float, Floats, Wings]]  # each family's probability, parameters and wings


def _averaged(fits: Fits, sums: Floats, slopes: Floats) -> _Average:
    """Average the figures, each of which is a function of a line plus a weighted sum of residuals.

    Within a family the fits differ little, so they are linearised about one state.
    """
    first, count = fits[0][1], len(sums)
    layout, members = first.layout, np.arange(count)
    of_residual = np.zeros((count, 4, len(layout.skyline.first)))
    of_residual[..., layout.lines.ravel()] = -sums @ slopes.T
    for k in members:
        for figure in 1, 3:
            of_residual[k, figure, layout.knots] = -first.spline.sums(sums[k, figure])
    shares, each_fit, variances = [], [], np.zeros((count, 4))
    baseline, residual, all_lines = np.zeros(len(first.t)), np.zeros(len(first.t)), []
    for family in dict.fromkeys(fit.prior.family for _, fit in fits):
        own = [(share, fit) for share, fit in fits if fit.prior.family is family]
        state, total = own[0][1], sum(share for share, _ in own)
        lines, (area, by_parameters) = state.lines, areas(state.lines.values[:count], family.wings)
        figures = np.column_stack(
            [each[:count] for each in (lines.centres, lines.heights, lines.widths, area)]
        )
        figures += sums @ state.residual
        gradients, places = of_residual.copy(), layout.lines[:count]
        for figure, parameter in enumerate((CENTRE, HEIGHT, LOG_WIDTH)):
            gradients[members, figure, places[:, parameter]] += (1, 1, lines.widths[:count])[figure]
        gradients[members[:, None], 3, places] += by_parameters
        mean_step = np.zeros(gradients.shape[-1])
        for share, fit in own:
            step, factors = fit.posterior(fit.prior)
            shares.append(share)
            each_fit.append(figures + gradients @ step)
            solved = [factors.solve(row) for row in gradients.reshape(4 * count, -1)]
            variances += share * np.abs(
                np.sum(gradients * np.reshape(solved, gradients.shape), axis=2)
            )
            mean_step += share / total * step
        moved = state.moved(mean_step)
        baseline += total * moved.baseline
        residual += total * moved.residual
        all_lines.append((total, moved.lines.values, family.wings))
    mean = np.average(each_fit, axis=0, weights=shares)
    variances += np.average((each_fit - mean) ** 2, axis=0, weights=shares)
    return _Average(mean, variances, baseline, residual, all_lines)


def _whole_line(
    whole: PeakProblem, mean: _Average, index: int, window: Floats
) -> tuple[slice, Floats]:
    """Return some rows of the signal and one line at them. Its far wings fade out smoothly."""
    _, lines, _ = mean.lines[0]
    centre, reach = lines[index, CENTRE], _FARTHEST * np.exp(lines[index, LOG_WIDTH])
    start, stop = np.searchsorted(
        whole.t, [min(centre - reach, window[0]), max(centre + reach, window[1])]
    )
    rows = slice(int(start), min(int(stop) + 1, len(whole.t)))
    line = sum(
        share * curve_of(each[index], whole.t[rows], wings) for share, each, wings in mean.lines
    )
    fading = np.clip(3 - 3 * np.abs(whole.t[rows] - centre) / reach, 0, 1)
    return rows, np.asarray(line * fading)


def _with_misfit(problem: PeakProblem, line: Floats, wings: Wings, extra: Floats) -> Floats:
    """Return the position, height and width of a line with its share of the residual."""
    (height, centre, log_width), places = line[:MIXING], np.linspace(-4, 4, 641)
    t = np.clip(centre + np.exp(log_width) * places, problem.t[0], problem.t[-1])
    curve = curve_of(line, t, wings) + np.interp(t, problem.t, extra)
    noise = 2 * float(np.interp(centre, problem.t, problem.noise_sd))
    figures = top_of(t, np.sign(height) * curve, centre, np.exp(log_width), noise)
    return np.asarray(figures * [1, np.sign(height), 1])


def top_of(t: Floats, curve: Floats, centre: float, width: float, noise: float) -> Floats:
    """Return the position, height and width of a curve's highest point near `centre`."""
    distances = np.abs(t - centre)
    is_near = distances <= max(width / 2, distances.min())
    top = np.argmax(np.where(is_near, curve, -np.inf), keepdims=True)
    highest = curve[top]
    # The middle of what is within the noise of the top is also the middle of a flat top.
    plateau, halves = (
        np.interp(crossings(curve, top, level)[:, 0], np.arange(len(t)), t)
        for level in (highest - np.minimum(noise, highest / 10), highest / 2)
    )
    return np.array([plateau.mean(), highest[0], halves[1] - halves[0]])
