"""What a picture of a fit shows, in the order of x, and where to look closely."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.pipeline.result import Fit
from caravan_cli.read.axis import Axis
from caravan_cli.read.recording import Signal

_CLOSE, _CLOSEST = 300, 60  # samples in a close view: the most, and the fewest


@dataclass(frozen=True)
class Shown:
    signal: Signal
    fit: Fit


def estimate_label(fit: Fit) -> str:
    return "estimate" + " (a blend)" * (fit.estimator == "blend")


def band_label(fit: Fit) -> str:
    kind = "calibrated error" if fit.band_kind == "calibrated" else fit.band_kind
    return f"{100 * fit.settings.credible:g}% {kind} band"


@dataclass(frozen=True)
class Curves:
    axis: Axis
    observed: Floats
    estimate: Floats
    residual: Floats
    reach: Floats  # two noise deviations
    band: tuple[Floats, Floats] | None
    truth: Floats | None
    spikes: Integers
    peaks: Integers
    baseline: Floats | None
    shaded: list[Floats]  # the estimate over the odd peaks and over the even ones, and else NaN
    ordinary: Floats  # the observed values that set the scale

    @classmethod
    def of(cls, shown: Shown) -> "Curves":
        signal, fit = shown.signal, shown.fit
        rows, n, band = fit.prepared.grid.rows, len(fit.observed), fit.band()
        is_spike = np.isin(np.arange(n), fit.spikes)[rows]
        ordinary = np.where(np.isnan(fit.series.readings), np.nan, fit.observed[rows])
        unit = fit.estimate if fit.settings.log else 1.0
        drawing = shown.fit.measurements.drawing
        owners = drawing.owners if drawing else np.full(n, -1)
        return cls(
            signal.axis if isinstance(rows, slice) else signal.axis.take(rows),
            fit.observed[rows],
            fit.estimate[rows],
            (fit.residual / unit)[rows],
            np.broadcast_to(2 * fit.noise.sd / unit, n)[rows],
            band and (band[0][rows], band[1][rows]),
            None if signal.truth is None else signal.truth[rows],
            np.flatnonzero(is_spike),
            drawing.tops if drawing else np.zeros(0, np.intp),
            drawing.baseline if drawing else None,
            [
                np.where((owners >= 0) & (owners % 2 == k), fit.estimate[rows], np.nan)
                for k in (0, 1)
            ]
            * bool((owners >= 0).any()),
            ordinary,
        )

    def close_views(self) -> dict[str, slice]:
        """The stretches in which the estimate moves most and least."""
        n = len(self.estimate)
        size = min(max(n // 10, _CLOSEST), _CLOSE)
        if n < 4 * size or not self.reach.all():
            return {}
        is_known = ~np.isnan(self.residual)
        moves = np.nan_to_num(np.abs(np.diff(np.where(is_known, self.estimate, np.nan))))
        totals = _windows(moves, size)
        # Weighing the middle of a window most puts the feature there.
        busy = int(np.argmax(totals + _windows(moves, size // 3)[size // 3 :][: len(totals)]))
        # Gaps and padding are quieter still, but show nothing.
        known, live = (_windows(each, size) for each in (is_known[1:], np.diff(self.observed) != 0))
        is_full = (known >= 0.9 * known.max()) & (live >= 0.9 * np.median(live))
        quiet = int(np.argmin(np.where(is_full, totals, np.inf)))
        return {"busiest": slice(busy, busy + size), "quietest": slice(quiet, quiet + size)}


def _windows(values: Any, size: int) -> Floats:
    sums = np.append(0.0, np.cumsum(values))
    return np.asarray(sums[size:] - sums[:-size])
