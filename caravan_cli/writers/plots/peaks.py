"""Draw the measured peaks: on the whole signal, and in close views with the residual of the fit."""

from typing import Any

import numpy as np

from caravan_cli.writers.plots import canvas
from caravan_cli.writers.plots.canvas import BLACK, GREEN, GREY, ORANGE
from caravan_cli.writers.plots.curves import Curves, Features

_NUMBERED = 30  # Chosen: the most peaks in a panel that are numbered.
_SHADED = 200  # Chosen: the most peaks whose lines are drawn.
_VIEWS = 6  # Chosen: the most close views.
_IN_A_VIEW = 5  # Chosen: the most peaks around which one close view is framed.


def draw_peaks(axes: Any, x: Any, features: Features, rows: slice) -> None:
    """Draw the baseline, and each listed peak's fitted line on it. The tallest are numbered."""
    start, stop, _ = rows.indices(len(x))
    baseline = features.baseline
    canvas.line(axes, x[rows], baseline[rows], color=BLACK, linewidth=0.7, label="baseline")
    visible = [
        (slice(first, last), values[first - own.start : last - own.start])
        for own, values in features.lines
        if (first := max(own.start, start)) < (last := min(own.stop, stop))
    ]
    if len(visible) <= _SHADED:
        for own, values in visible:
            edges = np.minimum(baseline[own], values), np.maximum(baseline[own], values)
            canvas.ribbon(axes, x[own], *edges, color=GREEN, alpha=0.18, zorder=1)
            canvas.line(axes, x[own], values, color=GREEN, linewidth=0.6, zorder=1.5)
    indices = np.flatnonzero((features.tops >= start) & (features.tops < stop))
    if len(tops := features.tops[indices]):
        style = {"color": GREEN, "markersize": 4, "markerfacecolor": "none", "label": "peak"}
        axes.plot(x[tops], features.curve[tops], "o", **style)
    for index in indices[np.argsort(-features.heights[indices])[:_NUMBERED]]:
        place = x[features.tops[index]], features.curve[features.tops[index]]
        axes.annotate(
            str(index + 1), place, (3, 3), textcoords="offset points", color=GREEN, fontsize=7
        )


def peak_views(features: Features) -> list[tuple[slice, list[int]]]:
    """Return the rows of each close view, and the indices of its peaks. The tallest come first."""
    views, is_left = list[tuple[slice, list[int]]](), np.ones(len(features.tops), bool)
    (starts, stops), tops = features.limits.T, features.tops
    lengths = np.maximum(stops - starts, 4)
    for index in np.argsort(-features.heights):
        if not is_left[index] or len(views) == _VIEWS:
            continue
        gaps = np.maximum(starts - stops[index], starts[index] - stops)
        is_near = is_left & (gaps < lengths[index] / 2) & (lengths < 4 * lengths[index])
        near = np.flatnonzero(is_near)
        near = near[np.argsort(np.abs(tops[near] - tops[index]))[:_IN_A_VIEW]]
        margin = lengths[index] // 3 + 2
        rows = slice(max(starts[near].min() - margin, 0), stops[near].max() + margin + 1)
        is_left[near] = False
        views.append((rows, sorted(near.tolist())))
    return sorted(views, key=lambda view: view[1])


def draw_peak_view(
    axes: Any, below: Any, x: Any, curves: Curves, rows: slice, indices: list[int]
) -> None:
    """Draw some peaks with their limits on `axes`, and the residual of their fit `below`."""
    features = curves.features
    assert features is not None
    observed = features.curve if features.of_derivative else curves.ordinary
    dots = {"marker": ".", "markersize": 2} if len(x[rows]) < 200 else {}
    canvas.line(axes, x[rows], observed[rows], color=GREY, linewidth=0.6, **dots)
    draw_peaks(axes, x, features, rows)
    for row in np.unique(features.limits[indices]):
        for each in axes, below:
            each.axvline(x[row], color=ORANGE, linewidth=0.6, linestyle=":")
    numbers = ", ".join(str(index + 1) for index in indices)
    axes.set_title(f"Peak{'s' * (len(indices) > 1)} {numbers}, with limits")
    axes.tick_params(labelbottom=False)
    below.axhline(0, color=BLACK, linewidth=0.4)
    canvas.line(below, x[rows], (observed - features.model)[rows], color=GREY, linewidth=0.6)
    below.set_ylabel("less\nthe lines")
    canvas.few_ticks(below, x)
    canvas.finish_axis(below, curves.axis)
