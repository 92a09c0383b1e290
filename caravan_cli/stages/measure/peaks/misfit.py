"""Compute the weights of the peak fit, in which any misfit of the lines counts as noise.

The shape of a strong real peak is never exact. With plain weights, it would pull the baseline up
into itself.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.core.compiled import kernel
from caravan_cli.stages.measure.peaks.joint import Lines
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.shapes import MIXING
from caravan_cli.stages.noise.psd import FREQUENCIES

_CHANCE = 3.0  # Tuned: the local squared misfit that pure noise seldom exceeds.
_UNSEEN = 2.0  # Tuned: a factor on the excess, since the line has absorbed as much again.
# Tuned: the misfit that is assumed at first, as a fraction of a line's height.
_FIRST_MISFIT = 0.05
_TAIL_MISFIT = 0.02  # Tuned: the most that an unmodelled tail counts, in the same units.
_BESIDE = 2.0  # Tuned: the widths from a line at which a tail is looked for.
_TAIL = 10.0  # Tuned: the squared excess there that shows a tail.
# Tuned: the widths that the misfit of a Gaussian and of a Lorentzian line can reach.
_FARTHEST = 8.0, 60.0
# Tuned: the least noise power that is assumed in any band, relative to white noise.
_QUIETEST = 0.25
_WINDOWS = 10  # Tuned: the fewest windows that show how much the residual wanders.
# Tuned: converts a median difference to the error of a height; it is a little low for white noise.
_PER_MEDIAN = 0.5


def noise_variance(problem: PeakProblem, lines: Lines) -> Floats:
    """Return the variance of white noise that would disturb the lines as the real noise does."""
    return _band_power(problem, _scales(problem, lines)) * problem.noise_sd**2


def first_weights(problem: PeakProblem, lines: Lines) -> Floats:
    """Return the weights for a first fit, which allow each line a slight misfit."""
    return _weights(
        problem, lines, noise_variance(problem, lines), _as_variance(lines, _FIRST_MISFIT)
    )


def reweigh(problem: PeakProblem, lines: Lines, residual: Floats) -> tuple[Floats, Floats]:
    """Return weights that allow for the residual, and each line's relative misfit variance."""
    scales, is_observed = _scales(problem, lines), problem.precision > 0
    band_power, unit = _band_power(problem, scales), residual * np.sqrt(problem.precision)
    near, far = (scales / 4).astype(np.intp), scales.astype(np.intp) + 1
    few, many = (np.maximum(_sums(is_observed, reach), 1) for reach in (near, far))
    # A slower misfit is for the baseline to fit, so it must not lower the weights.
    means = _sums(unit, far) / many
    squares = (_sums(unit, near) / few - means) ** 2 / (band_power * (1 / few - 1 / many + 1e-9))
    excess = _UNSEEN * np.maximum(_sums(squares * is_observed, far) / many - _CHANCE, 0)
    misfit_variances = np.interp(
        lines.centres, problem.t, excess * band_power * problem.noise_sd**2
    )
    # Beside a line, though, observations that stay above the fit are likely its tail.
    for rows in np.minimum(
        np.searchsorted(problem.t, lines.around(-_BESIDE, _BESIDE)), len(unit) - 1
    ):
        above = np.maximum(np.sign(lines.heights) * means[rows], 0) ** 2 * many[rows]
        tails = _TAIL * (above - _TAIL * band_power[rows]) * problem.noise_sd[rows] ** 2
        misfit_variances = np.maximum(
            misfit_variances, np.minimum(tails, _as_variance(lines, _TAIL_MISFIT))
        )
    weights = _weights(
        problem, lines, band_power * (1 + excess) * problem.noise_sd**2, misfit_variances
    )
    return weights, np.interp(lines.centres, problem.t, excess)


def chance_bump_sd(problem: PeakProblem, lines: Lines, rest: Floats) -> Floats:
    """Return for each line the standard deviation of chance bumps of its width in `rest`."""
    sums, sizes = np.append(0, np.cumsum(rest)), []
    lengths = 2 ** np.arange(1, max((len(rest) // _WINDOWS).bit_length(), 2))
    # A smooth baseline cancels in the third differences of the means.
    for length in lengths.tolist():
        stride = max(length // 4, 1)
        own, lag = sums[::stride], length // stride
        for _ in range(4):
            own = own[lag:] - own[:-lag]
        unit = problem.noise_sd[2 * length - 1 :: stride][: len(own)]
        sizes.append(np.median(np.abs(own / unit)) / length if len(own) else 0.0)
    size = np.interp(np.log(2 * _widths(problem, lines)), np.log(lengths), sizes, right=0)
    size *= _PER_MEDIAN * np.interp(lines.centres, problem.t, problem.noise_sd)
    return np.asarray(size + 1e-9)


def _as_variance(lines: Lines, share: float) -> Floats:
    """Return the white-noise variance that is equivalent to a misfit of `share` of each height."""
    return (share * lines.heights) ** 2 * lines.widths / 2


def _weights(
    problem: PeakProblem, lines: Lines, variance: Floats, misfit_variances: Floats
) -> Floats:
    """Return the weights, given the noise variance and each line's misfit variance."""
    # The misfit falls off with the fourth power of the distance, until it is lost in the noise.
    noise = np.interp(lines.centres, problem.t, problem.noise_sd)
    farthest = np.interp(lines.values[:, MIXING], [0.5, 1.0], _FARTHEST)
    reach = lines.widths * np.minimum((misfit_variances / (_QUIETEST * noise**2)) ** 0.25, farthest)
    spans = np.searchsorted(problem.t, [lines.centres - reach, lines.centres + reach])
    _raise_wings(problem.t, lines.centres.copy(), lines.widths, spans, misfit_variances, variance)
    return (problem.precision > 0) / variance


@kernel
def _raise_wings(
    t: Floats,
    centres: Floats,
    widths: Floats,
    spans: Integers,
    misfit_variances: Floats,
    variance: Floats,
) -> None:
    """Raise `variance` in place around each line, to its misfit variance at the centre."""
    for line in range(len(centres)):
        for i in range(spans[0, line], spans[1, line]):
            u = (t[i] - centres[line]) / widths[line]
            variance[i] = max(variance[i], misfit_variances[line] / (1 + u * u) ** 2)


def _widths(problem: PeakProblem, lines: Lines) -> Floats:
    """Return the widths of the lines in samples."""
    low, high = problem.rows_at(lines.around(-0.5, 0.5))
    return np.asarray(np.maximum(high - low, 1))


def _scales(problem: PeakProblem, lines: Lines) -> Floats:
    """Return for each sample the width of the nearby lines, in samples."""
    if not len(lines):
        return np.full(len(problem.t), min(len(problem.t) / 32, 32))
    lines = lines.by_centre()
    return np.exp(np.interp(problem.t, lines.centres, np.log(_widths(problem, lines))))


def _band_power(problem: PeakProblem, scales: Floats) -> Floats:
    """Return the noise's relative power in the band that matters to a line of each width."""
    widths = np.geomspace(1, 512, 19)
    bands = (5 * widths[:, None] * FREQUENCIES) ** 2
    bands *= np.exp(-bands)
    powers = np.maximum(bands @ problem.spectrum / bands.sum(axis=1), _QUIETEST)
    return np.asarray(np.interp(scales, widths, powers))


def _sums(values: Floats | Mask, reach: Integers) -> Floats:
    """Return the sum over `reach` samples on each side of each sample."""
    sums, rows = np.append(0.0, np.cumsum(values)), np.arange(len(values))
    stops, starts = np.minimum(rows + reach + 1, len(rows)), np.maximum(rows - reach, 0)
    return np.asarray(sums[stops] - sums[starts])
