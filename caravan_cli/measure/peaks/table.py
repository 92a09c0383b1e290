"""The peaks that are listed and the baseline, in the data's units."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.settings import Questions
from caravan_cli.base.work import Work
from caravan_cli.measure.peaks.figures import Figures, all_figures
from caravan_cli.measure.peaks.misfit import noise_variance
from caravan_cli.measure.peaks.priors import Fits
from caravan_cli.measure.peaks.proposals import Found, nearest_peaks
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.search import search
from caravan_cli.measure.trace import Trace

_SHADED = 2.0  # widths each way
_NAMED = 5  # peaks in a warning


@dataclass(frozen=True)
class Baseline:
    scene: Scene
    fits: Fits

    def weighted_sum(self, weights: Floats) -> tuple[float, float]:
        """Of its samples, and what taking that off adds to the variance of the readings' sum."""
        noise = noise_variance(self.scene, self.fits[0][1].lines)
        shares, sums, variances = np.transpose(
            [(p, weights @ fit.baseline, fit.doubt_of_sum(weights, noise)) for p, fit in self.fits]
        )
        mean, unit = float(shares @ sums), self.scene.unit
        variance = float(shares @ (variances + (sums - mean) ** 2))
        return mean * unit + self.scene.zero * float(weights.sum()), variance * unit**2


@dataclass(frozen=True)
class Drawing:
    """Along the trace."""

    baseline: Floats
    tops: Integers  # of the listed peaks
    owners: Integers  # for each row the listed peak that it is under, or −1


@dataclass(frozen=True)
class Peaks:
    rows: Floats  # each figure with its deviation, and then the baseline
    baseline: Baseline
    drawing: Drawing
    notices: list[Notice]


def measure_peaks(trace: Trace, questions: Questions, work: Work) -> Peaks:
    signs = (1,) * (questions.peaks or not questions.dips) + (-1,) * questions.dips
    scene = Scene.of(trace, signs)
    places = [trace.locate(np.array([x]), f"--peak-at {x:g}")[0] for x in questions.peak_at]
    asked = np.clip((np.unique(places) - trace.t[0]) / scene.step, 0, scene.t[-1])
    found = Found.of(scene, signs)
    fits = search(scene, found, asked, work.advance)
    baseline = sum((share * fit.baseline for share, fit in fits), np.zeros(1))
    figures = all_figures(scene, found, fits, baseline)
    if len(asked):
        figures = figures[nearest_peaks(asked, figures.values[:, 0])]
    else:
        heights = np.abs(figures.values[:, 1]) * scene.unit
        figures = figures[
            heights >= (questions.min_height or 0 if questions.peak_table else np.inf)
        ]

    tops = np.rint(scene.rows_at(figures.values[:, 0])).astype(np.intp)
    baseline = np.where(np.isnan(trace.estimate), np.nan, baseline * scene.unit + scene.zero)
    notices = []
    if figures.is_rough.any():
        text = (
            f"no line fits {_named(figures.is_rough)} apart from the baseline, so the figures come "
            "straight from the estimate, with wide deviations; --integrate needs no line."
        )
        notices.append(Notice(Code.NO_LINE_FITS, text))
    if (is_hidden := _is_hidden(scene, figures) & ~figures.is_rough).any():
        text = (
            f"the top of {_named(is_hidden)} is clipped or missing, so the figures come from the "
            "flanks; record it again to be sure."
        )
        notices.append(Notice(Code.HIDDEN_TOP, text))
    drawing = Drawing(baseline, tops, _owners(scene, figures))
    return Peaks(_in_units(trace, scene, figures), Baseline(scene, fits), drawing, notices)


def _in_units(trace: Trace, scene: Scene, figures: Figures) -> Floats:
    places = figures.values[:, 0]
    along = np.full(len(places), scene.step)
    if not trace.runs_one_way:  # then t counts rows
        along *= np.interp(places, scene.t, np.abs(np.gradient(trace.x)))
    units = np.column_stack([along, along * 0 + scene.unit, along, along * scene.unit])
    rows = np.stack([figures.values * units, figures.sds * units], axis=2).reshape(-1, 8)
    rows[:, 0] = np.interp(places, scene.t, trace.x)
    return np.column_stack([rows, figures.bases * scene.unit + scene.zero])


def _is_hidden(scene: Scene, figures: Figures) -> Mask:
    position, _, width, _ = figures.values.T
    rows = np.rint(scene.rows_at(position + np.outer(np.linspace(-0.15, 0.15, 5), width))).astype(
        np.intp
    )
    return np.asarray(scene.is_clipped[rows].any(axis=0) | ~scene.precision[rows].any(axis=0))


def _owners(scene: Scene, figures: Figures) -> Integers:
    owners, nearest = np.full(len(scene.t), -1), np.full(len(scene.t), _SHADED)
    for index, (position, _, width, _) in enumerate(figures.values):
        rows = slice(*np.searchsorted(scene.t, position + _SHADED * np.array([-width, width])))
        distances = np.abs(scene.t[rows] - position) / width
        owners[rows][distances < nearest[rows]] = index
        nearest[rows] = np.minimum(nearest[rows], distances)
    return owners


def _named(chosen: Mask) -> str:
    numbers = np.flatnonzero(chosen) + 1
    more = f" and {len(numbers) - _NAMED:,} more" * (len(numbers) > _NAMED)
    return f"peak{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_NAMED]))}{more}"
