"""Keep a flat-topped or saturated peak in one piece.

No line has a flat top, so two or more lines side by side fit such a peak better than one. They are
joined unless they also fit clearly better than one generalised normal curve, whose top can be flat.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.stages.measure.peaks.joint import JointFit, Lines
from caravan_cli.stages.measure.peaks.maxima import crossings
from caravan_cli.stages.measure.peaks.misfit import noise_variance
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.proposals import Candidates, new_lines
from caravan_cli.stages.measure.peaks.shapes import curve_of

# Tuned: the largest ratios of the heights and of the widths of lines that imitate a flat top.
_MOST_UNLIKE = 1.7, 3.0
_CLOSE = 1.25  # Tuned: the widths within which such lines lie of each other.
_PER_LINE = 10.0  # Tuned: the fall in χ² that each further line must bring.
# Tuned: the factor by which separate lines must lower a misfit that exceeds the noise.
_BETTER = 4.0


def with_flat_tops_joined(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> Lines:
    """Return the lines of a fit, with one line for each group that is a single flat peak."""
    lines, is_kept = joint.lines, np.ones(len(joint.lines), bool)
    joined, variance = [], noise_variance(problem, joint.lines)
    for group in _groups(candidates, lines):
        own = lines[group]
        start, stop = np.searchsorted(problem.t, own.around(-1.5, 1.5))
        rows = slice(start.min(), stop.max())
        t, residual = problem.t[rows], joint.residual[rows]
        total = np.sum([curve_of(line, t) for line in own.values], axis=0)
        weights = (problem.precision[rows] > 0) / variance[rows]
        if np.count_nonzero(weights) <= 5 * len(own):
            continue
        guess, misfit = _fit_flat_top(t, total, total + residual, weights)
        separate = float(weights @ residual**2)
        count = np.count_nonzero(weights)
        excess = max(separate - count - np.sqrt(2 * count), 0.0)
        if misfit < separate + _PER_LINE * (len(own) - 1) + (_BETTER - 1) * excess:
            origin = own.origins[np.lexsort((own.origins, candidates.is_kept(own)))[-1]]
            joined.append(new_lines(problem, guess[None], int(origin)))
            is_kept[group] = False
    return Lines.joined(lines[is_kept], *joined)


def _groups(candidates: Candidates, lines: Lines) -> list[Integers]:
    """Find the runs of similar lines that overlap and have at most one clear maximum."""
    order = np.argsort(lines.centres)
    own = lines[order]
    is_linked = np.diff(own.centres) < _CLOSE * (own.widths[1:] + own.widths[:-1]) / 2
    for sizes, most in zip((own.heights, own.widths), _MOST_UNLIKE, strict=True):
        ratios = sizes[1:] / np.where(sizes[:-1], sizes[:-1], np.inf)
        is_linked &= (ratios < most) & (ratios > 1 / most)
    runs = np.split(order, np.flatnonzero(~is_linked) + 1)
    return [run for run in runs if len(run) > 1 and candidates.is_kept(lines[run]).sum() <= 1]


def _fit_flat_top(
    t: Floats, start: Floats, values: Floats, weights: Floats
) -> tuple[Floats, float]:
    """Fit a generalised normal curve. Return its height, centre and log width, and its χ²."""
    from scipy.optimize import least_squares

    top = np.argmax(np.abs(start), keepdims=True)
    height = start[top[0]]
    ends = np.interp(crossings(start / height, top, np.array([0.5]))[:, 0], np.arange(len(t)), t)
    middle, width = ends.mean(), np.ptp(ends) or np.ptp(t)

    def residual(parameters: Floats) -> Floats:
        size, shift, log_width, power, wings = parameters
        u = np.abs((t - middle) / width - shift) * 2 / np.exp(log_width)
        # Saturation flattens the top and leaves the feet, so the power may differ between them.
        exponent = np.minimum(u, 1e3) ** np.where(u < 1, power, wings)
        return np.asarray((values - size * height * 0.5**exponent) * np.sqrt(weights))

    lower, upper = [0.5, -1, -1, 2, 1], [2, 1, 1, 40, 40]
    best = least_squares(residual, [1, 0, 0, 3, 3], bounds=(lower, upper), max_nfev=30)
    size, shift, log_width = best.x[:3]
    guess = size * height, middle + shift * width, np.log(width) + log_width
    return np.array(guess), 2 * float(best.cost)
