"""Collect the curves that a picture of a fit shows, in the order of x.

The static pictures and the web page share this module.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.recording import Signal
from caravan_cli.stages.pipeline.result import Fit

_CLOSE = 300  # Chosen: the most samples in a close view.
_CLOSEST = 60  # Chosen: the fewest.
_VISIBLE = 0.005  # Chosen: a line's wings are drawn down to this fraction of its height.
# Chosen: a derivative whose band is this many times the usual width does not set the scale.
_WIDE_BAND = 5.0


@dataclass(frozen=True)
class PlotData:
    """A signal and its fit."""

    signal: Signal
    fit: Fit


def band_label(fit: Fit) -> str:
    """Return the legend entry of the band."""
    kind = "calibrated error" if fit.band_kind == "calibrated" else fit.band_kind
    scope = "simultaneous " if fit.band_factor else ""
    return f"{100 * fit.settings.credible:g}% {scope}{kind} band"


@dataclass(frozen=True)
class Features:
    """The baseline and the listed peaks, on the curve in which they were found."""

    curve: Floats  # the estimate or the derivative
    baseline: Floats
    model: Floats  # the baseline with the lines of all peaks
    tops: Integers
    heights: Floats  # without their signs
    limits: Integers  # the first and the last row of each peak
    lines: list[tuple[slice, Floats]]  # each peak's rows, and its fitted line on the baseline
    of_derivative: bool

    @classmethod
    def of(cls, fit: Fit) -> "Features | None":
        """Collect them in the order of x, or return None if none were measured."""
        found, rows = fit.measurements, fit.prepared.grid.rows
        if found.drawn_baseline is None:
            return None
        of_derivative = found.request.peaks_of == "derivative"
        curve = found.derivative if of_derivative and found.derivative is not None else fit.estimate
        baseline, components = found.drawn_baseline[rows], found.components or []
        places = np.arange(len(curve))[fit.prepared.grid.back]
        lines = []
        for component in components:
            values = component.line[np.argsort(places[component.rows])]
            # Wings too low to see would only draw over the baseline and each other.
            seen = np.flatnonzero(np.abs(values) >= _VISIBLE * np.abs(values).max(initial=0))
            if len(seen):
                first = int(places[component.rows].min())
                own = slice(first + seen[0], first + seen[-1] + 1)
                lines.append((own, baseline[own] + values[seen[0] : seen[-1] + 1]))
        tops = places[np.array([component.top for component in components], np.intp)]
        limits = places[np.array([each.limits for each in components], np.intp).reshape(-1, 2)]
        return cls(
            curve=curve[rows],
            baseline=baseline,
            model=baseline * np.nan if found.peak_model is None else found.peak_model[rows],
            tops=tops,
            heights=np.array([np.abs(each.values).max(initial=0) for each in components]),
            limits=np.sort(limits, axis=1),
            lines=lines,
            of_derivative=of_derivative,
        )


@dataclass(frozen=True)
class Slope:
    """The derivative and its band."""

    values: Floats
    band: tuple[Floats, Floats]
    label: str

    @classmethod
    def of(cls, fit: Fit) -> "Slope | None":
        """Collect it in the order of x, or return None if it was not asked for."""
        found, rows = fit.measurements, fit.prepared.grid.rows
        if found.derivative is None or found.derivative_sd is None:
            return None
        reach = NormalDist().inv_cdf((1 + fit.settings.credible) / 2) * found.derivative_sd[rows]
        values = found.derivative[rows]
        label = ("second " if found.request.derivative == 2 else "") + "derivative"
        return cls(values, (values - reach, values + reach), label)

    @property
    def limits(self) -> tuple[float, float] | None:
        """The range to show. Near a turn of x the band is boundless, and must not set the scale."""
        known = ~np.isnan(self.values)
        if not known.any():
            return None
        reach = (self.band[1] - self.values)[known]
        usual = float(np.quantile(reach, 0.9))
        shown = self.values[known][
            reach <= np.maximum(_WIDE_BAND * usual, np.abs(self.values[known]) / 2)
        ]
        margin = max(usual, np.ptp(shown) / 20) or 1.0
        return float(shown.min() - margin), float(shown.max() + margin)


@dataclass(frozen=True)
class Curves:
    """Everything that is drawn for one signal, in the order of x."""

    axis: Axis
    observed: Floats
    estimate: Floats
    residual: Floats
    reach: Floats  # two noise standard deviations
    band: tuple[Floats, Floats] | None
    truth: Floats | None
    spikes: Integers
    features: Features | None
    slope: Slope | None
    ordinary: Floats  # the observed values that set the scale

    @classmethod
    def of(cls, shown: PlotData) -> "Curves":
        """Collect the curves of a fit."""
        signal, fit = shown.signal, shown.fit
        rows, n, band = fit.prepared.grid.rows, len(fit.observed), fit.band()
        is_spike = np.isin(np.arange(n), fit.spikes)[rows]
        ordinary = np.where(np.isnan(fit.series.observations), np.nan, fit.observed[rows])
        unit = fit.estimate if fit.settings.log else 1.0
        return cls(
            signal.axis if isinstance(rows, slice) else signal.axis.take(rows),
            fit.observed[rows],
            fit.estimate[rows],
            (fit.residual / unit)[rows],
            np.broadcast_to(2 * fit.noise.sd / unit, n)[rows],
            band and (band[0][rows], band[1][rows]),
            None if signal.truth is None else signal.truth[rows],
            np.flatnonzero(is_spike),
            Features.of(fit),
            Slope.of(fit),
            ordinary,
        )

    def close_views(self) -> dict[str, slice]:
        """Return the segments in which the estimate changes most and least."""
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
