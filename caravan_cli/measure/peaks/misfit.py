"""The weights of the fit. Where the lines misfit, that counts as noise.

Otherwise a strong real peak, whose shape is never exact, would pull the baseline up into itself.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.compiled import kernel
from caravan_cli.measure.peaks.joint import Lines
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.shapes import MIXING
from caravan_cli.noise.psd import FREQUENCIES

_CHANCE = 3.0  # the local misfit that bare noise seldom passes
_UNSEEN = 2.0  # on the rest of it, as the line has taken up as much
_FIRST_MISFIT, _TAIL_MISFIT = 0.05, 0.02  # of a line's height
_BESIDE, _TAIL = 2.0, 10.0  # widths from a line, and the squared excess there that shows a tail
_FARTHEST = 8.0, 60.0  # widths that the misfit of a Gaussian and of a Lorentzian line can reach
_QUIETEST = 0.25  # of white noise's power
_WINDOWS = 10  # the fewest that show how the rest wanders
_PER_MEDIAN = 0.5  # turns a median difference into a height's error; a little low for white noise


def noise_variance(scene: Scene, lines: Lines) -> Floats:
    """Of white noise that would matter as much to the lines nearby."""
    return _loudness(scene, _scales(scene, lines)) * scene.deviation**2


def first_weights(scene: Scene, lines: Lines) -> Floats:
    return _weights(scene, lines, noise_variance(scene, lines), _as_variance(lines, _FIRST_MISFIT))


def reweigh(scene: Scene, lines: Lines, residual: Floats) -> tuple[Floats, Floats]:
    """The weights, and for each line the misfit's variance over the noise's."""
    scales, is_read = _scales(scene, lines), scene.precision > 0
    loudness, unit = _loudness(scene, scales), residual * np.sqrt(scene.precision)
    near, far = (scales / 4).astype(np.intp), scales.astype(np.intp) + 1
    few, many = (np.maximum(_sums(is_read, reach), 1) for reach in (near, far))
    # Slower misfit is the baseline's to mend, and must not excuse it.
    means = _sums(unit, far) / many
    squares = (_sums(unit, near) / few - means) ** 2 / (loudness * (1 / few - 1 / many + 1e-9))
    excess = _UNSEEN * np.maximum(_sums(squares * is_read, far) / many - _CHANCE, 0)
    doubts = np.interp(lines.centres, scene.t, excess * loudness * scene.deviation**2)
    # Beside a line, though, readings that stay above the fit are likely its tail.
    for rows in np.minimum(
        np.searchsorted(scene.t, lines.around(-_BESIDE, _BESIDE)), len(unit) - 1
    ):
        above = np.maximum(np.sign(lines.heights) * means[rows], 0) ** 2 * many[rows]
        tails = _TAIL * (above - _TAIL * loudness[rows]) * scene.deviation[rows] ** 2
        doubts = np.maximum(doubts, np.minimum(tails, _as_variance(lines, _TAIL_MISFIT)))
    weights = _weights(scene, lines, loudness * (1 + excess) * scene.deviation**2, doubts)
    return weights, np.interp(lines.centres, scene.t, excess)


def wandering(scene: Scene, lines: Lines, rest: Floats) -> Floats:
    """For each line, the deviation in height of the bumps as wide that the rest has by chance."""
    sums, sizes = np.append(0, np.cumsum(rest)), []
    lengths = 2 ** np.arange(1, max((len(rest) // _WINDOWS).bit_length(), 2))
    for (
        length
    ) in lengths.tolist():  # third differences of means, in which a smooth baseline cancels
        stride = max(length // 4, 1)
        own, lag = sums[::stride], length // stride
        for _ in range(4):
            own = own[lag:] - own[:-lag]
        unit = scene.deviation[2 * length - 1 :: stride][: len(own)]
        sizes.append(np.median(np.abs(own / unit)) / length if len(own) else 0.0)
    size = np.interp(np.log(2 * _widths(scene, lines)), np.log(lengths), sizes, right=0)
    size *= _PER_MEDIAN * np.interp(lines.centres, scene.t, scene.deviation)
    return np.asarray(size + 1e-9)


def _as_variance(lines: Lines, share: float) -> Floats:
    """Of white noise that matters as much as a misfit by this share of the height."""
    return (share * lines.heights) ** 2 * lines.widths / 2


def _weights(scene: Scene, lines: Lines, variance: Floats, doubts: Floats) -> Floats:
    # The misfit falls off with the fourth power of the distance, until it is lost in the noise.
    noise = np.interp(lines.centres, scene.t, scene.deviation)
    farthest = np.interp(lines.values[:, MIXING], [0.5, 1.0], _FARTHEST)
    reach = lines.widths * np.minimum((doubts / (_QUIETEST * noise**2)) ** 0.25, farthest)
    spans = np.searchsorted(scene.t, [lines.centres - reach, lines.centres + reach])
    _raise_wings(scene.t, lines.centres.copy(), lines.widths, spans, doubts, variance)
    return (scene.precision > 0) / variance


@kernel
def _raise_wings(
    t: Floats, centres: Floats, widths: Floats, spans: Integers, doubts: Floats, variance: Floats
) -> None:
    for line in range(len(centres)):
        for i in range(spans[0, line], spans[1, line]):
            u = (t[i] - centres[line]) / widths[line]
            variance[i] = max(variance[i], doubts[line] / (1 + u * u) ** 2)


def _widths(scene: Scene, lines: Lines) -> Floats:
    """In rows."""
    low, high = scene.rows_at(lines.around(-0.5, 0.5))
    return np.asarray(np.maximum(high - low, 1))


def _scales(scene: Scene, lines: Lines) -> Floats:
    """In rows: the width of the lines nearby."""
    if not len(lines):
        return np.full(len(scene.t), min(len(scene.t) / 32, 32))
    lines = lines.by_centre()
    return np.exp(np.interp(scene.t, lines.centres, np.log(_widths(scene, lines))))


def _loudness(scene: Scene, scales: Floats) -> Floats:
    """The noise's power in the band that a line of each width is measured in."""
    widths = np.geomspace(1, 512, 19)
    bands = (5 * widths[:, None] * FREQUENCIES) ** 2
    bands *= np.exp(-bands)
    powers = np.maximum(bands @ scene.spectrum / bands.sum(axis=1), _QUIETEST)
    return np.asarray(np.interp(scales, widths, powers))


def _sums(values: Floats | Mask, reach: Integers) -> Floats:
    sums, rows = np.append(0.0, np.cumsum(values)), np.arange(len(values))
    stops, starts = np.minimum(rows + reach + 1, len(rows)), np.maximum(rows - reach, 0)
    return np.asarray(sums[stops] - sums[starts])
