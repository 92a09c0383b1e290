"""Draw the pictures of one signal and its fit, for `--plot`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from caravan_cli.base.arrays import interpolate_gaps
from caravan_cli.core.transforms.planning import plan_transform
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.readers.recording import Signal
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.writers.plots import canvas
from caravan_cli.writers.plots.canvas import BLACK, BLUE, GREY, ORANGE
from caravan_cli.writers.plots.curves import Curves, Features, PlotData, Slope, band_label
from caravan_cli.writers.plots.peaks import draw_peak_view, draw_peaks, peak_views

_SHADES = ("#FBF1DC", "#E4F4EE")  # these tie each close view to its place in the whole


def draw_fit(shown: PlotData, form: str) -> bytes:
    """Return the main picture of a fit as a file."""
    with fit_page(shown) as page:
        return page.save(form)


@contextmanager
def fit_page(shown: PlotData) -> Iterator[canvas.Page]:
    """Draw the signal, any derivative, the residual, and close views of the peaks if it has any."""
    signal, fit, curves = shown.signal, shown.fit, Curves.of(shown)
    x, of_peaks = canvas.places(curves.axis), peak_views(curves.features) if curves.features else []
    views = {} if of_peaks else curves.close_views()
    heights = [3.2, *([2.1] if curves.slope is not None else []), 1, *([2.1] if views else [])]
    residual_row = heights.index(1)
    heights += [1.9, 0.7] * ((len(of_peaks) + 1) // 2)
    with canvas.page(0, 0, (7.5, 0.4 + sum(heights))) as page:
        layout = page.figure.add_gridspec(len(heights), 2, height_ratios=heights)
        top = page.figure.add_subplot(layout[0, :])
        bottom = page.figure.add_subplot(layout[residual_row, :], sharex=top)
        top.tick_params(labelbottom=False)
        _draw_curves(top, x, curves, slice(None), fit)
        top.set_ylabel(canvas.label(signal.label))
        canvas.legend_above(top)
        if fit.settings.log:
            top.set_yscale("log")
            canvas.plain_log_ticks(top.yaxis)

        if curves.slope is not None:
            middle = page.figure.add_subplot(layout[1, :], sharex=top)
            middle.tick_params(labelbottom=False)
            draw_slope(middle, x, curves.slope, curves.features, fit)
            canvas.legend_above(middle)

        canvas.line(bottom, x, curves.residual, color=GREY, linewidth=0.5)
        for sign, name in (1, "±2 σ of the noise"), (-1, ""):
            canvas.line(bottom, x, sign * curves.reach, color=BLACK, linewidth=0.5, label=name)
        bottom.set_ylabel(
            ("relative\n" if fit.settings.log else "")
            + "residual"
            + (" less hum" if fit.prepared.hum is not None else "")
        )
        canvas.legend_above(bottom)
        canvas.finish_axis(bottom, curves.axis)

        for place, (name, rows) in enumerate(views.items()):
            close = page.figure.add_subplot(layout[-1, place], facecolor=_SHADES[place])
            _draw_curves(close, x, curves, rows, fit)
            close.set_title(f"The {name} {rows.stop - rows.start} samples")
            canvas.few_ticks(close, x)
            canvas.finish_axis(close, curves.axis)
            ends = x[rows.start], x[rows.stop - 1]
            top.axvspan(*ends, color=_SHADES[place], linewidth=2, zorder=0)
        for place, (rows, indices) in enumerate(of_peaks):
            row, column = residual_row + 1 + place // 2 * 2, place % 2 if of_peaks[1:] else slice(2)
            close = page.figure.add_subplot(layout[row, column])
            below = page.figure.add_subplot(layout[row + 1, column], sharex=close)
            draw_peak_view(close, below, x, curves, rows, indices)
        page.figure.align_ylabels()
        yield page


def _draw_curves(axes: Any, x: Any, curves: Curves, rows: slice, fit: Fit) -> None:
    """Draw the observations, the band, the estimate and any marks, for these rows."""
    own = x[rows]
    canvas.line(axes, own, curves.observed[rows], color=GREY, linewidth=0.5, label="observed")
    if curves.band:
        name, (lower, upper) = band_label(fit), curves.band
        canvas.ribbon(
            axes, own, lower[rows], upper[rows], color=BLUE, alpha=0.3, zorder=2, label=name
        )
    if curves.truth is not None:
        canvas.line(axes, own, curves.truth[rows], color=ORANGE, linewidth=0.7, label="truth")
    canvas.line(axes, own, curves.estimate[rows], color=BLUE, label="estimate")

    mark_features(axes, x, curves, rows, fit)


def draw_slope(axes: Any, x: Any, slope: Slope, features: Features | None, fit: Fit) -> None:
    """Draw the derivative with its band, and any peaks that were found in it."""
    name = f"{100 * fit.settings.credible:g}% band"
    canvas.ribbon(axes, x, *slope.band, color=BLUE, alpha=0.3, zorder=2, label=name)
    canvas.line(axes, x, slope.values, color=BLUE, label=slope.label)
    if features and features.of_derivative:
        draw_peaks(axes, x, features, slice(None))
    axes.set_ylabel(slope.label)
    axes.set_ylim(slope.limits)


def mark_features(axes: Any, x: Any, curves: Curves, rows: slice, fit: Fit) -> None:
    """Mark the signal's baseline, peaks and spikes."""
    start, stop, _ = rows.indices(len(x))
    if curves.features and not curves.features.of_derivative:
        draw_peaks(axes, x, curves.features, rows)
    spikes = curves.spikes[(curves.spikes >= start) & (curves.spikes < stop)]
    low, high = np.fmin.reduce(curves.ordinary[rows]), np.fmax.reduce(curves.ordinary[rows])
    if len(spikes) and high > low:  # those off the scale sit on its edge
        limits = low - (high - low) / 10, high + (high - low) / 10
        name = "spike, " + ("removed" if fit.settings.despike else "kept")
        heights = np.clip(curves.observed[spikes], *limits)
        axes.plot(x[spikes], heights, "x", color=ORANGE, markersize=4, clip_on=False, label=name)
        axes.set_ylim(limits)


def draw_simulation(signal: Signal, form: str) -> bytes:
    """Draw a synthetic noisy signal with its truth."""
    x = canvas.places(signal.axis)
    with canvas.page(1, 1, (7.5, 3.4)) as page:
        axes = page.grid[0, 0]
        canvas.line(axes, x, signal.values, color=GREY, linewidth=0.6, label="observed (synthetic)")
        if signal.truth is not None:
            canvas.line(axes, x, signal.truth, color=BLUE, label="truth")
        axes.set_ylabel(canvas.label(signal.label))
        canvas.legend_above(axes)
        canvas.finish_axis(axes, signal.axis)
        return page.save(form)


def draw_coefficients(shown: PlotData, form: str) -> bytes:
    """Draw the wavelet coefficients of the data beside those of the estimate."""
    signal, fit = shown.signal, shown.fit
    transform = _transform_of(fit)
    x, depth = canvas.places(signal.axis)[fit.prepared.grid.rows], transform.depth
    with canvas.page(depth, 2, (7.5, 0.9 + 0.85 * depth), sharex=True, sharey="row") as page:
        sides = (
            ("Coefficients of the data", fit.scaled_observations, "#707070"),
            ("of the estimate", fit.scaled_estimate, BLUE),
        )
        for column, (title, values, colour) in zip(page.grid.T, sides, strict=True):
            column[0].set_title(title)
            levels = transform.forward(interpolate_gaps(values))
            for level, axes in zip(transform.levels, column, strict=True):
                own = levels[level - 1][transform.inside(level)] / transform.gain(level)
                axes.axhline(0, color=GREY, linewidth=0.4)
                canvas.stems(axes, x[transform.positions(level)], own, color=colour)
                page.grid[level - 1, 0].set_ylabel(f"level {level}")
            canvas.finish_axis(column[-1], signal.axis)
        page.figure.align_ylabels()
        return page.save(form)


def draw_mra(shown: PlotData, form: str) -> bytes:
    """Draw the multiresolution analysis of the data and of the estimate."""
    signal, fit = shown.signal, shown.fit
    transform = _transform_of(fit)
    x, depth = canvas.places(signal.axis)[fit.prepared.grid.rows], transform.depth
    with canvas.page(depth + 1, 1, (7.5, 1.6 + 0.8 * depth), sharex=True) as page:
        for values, name, colour in (
            (fit.scaled_observations, "observed", GREY),
            (fit.scaled_estimate, "estimate", BLUE),
        ):
            details, smooth = transform.mra(interpolate_gaps(values))
            for axes, part in zip(page.grid[:, 0], [*details, smooth], strict=True):
                canvas.line(axes, x, part, color=colour, linewidth=0.7, label=name)
        for level, axes in enumerate(page.grid[:, 0], 1):
            axes.set_ylabel(f"detail {level}" if level <= depth else f"smooth {depth}")
        page.grid[0, 0].set_title("Multiresolution analysis")
        canvas.legend_above(page.grid[0, 0])
        canvas.finish_axis(page.grid[-1, 0], signal.axis)
        page.figure.align_ylabels()
        return page.save(form)


def _transform_of(fit: Fit) -> Transform:
    """Return the fit's transform for the input's rows, which may be fewer than the grid points."""
    n = len(fit.observed)
    return plan_transform(
        n, replace(fit.settings, j0=min(fit.settings.j0 or 1, n.bit_length() - 1))
    )
