"""Pictures of one signal and its fit."""

import numpy as np

from caravan_cli.fit.clean.gaps import bridged
from caravan_cli.fit.pipeline import Fit, plan_transform
from caravan_cli.plots import canvas
from caravan_cli.plots.canvas import BLACK, BLUE, GREY, ORANGE
from caravan_cli.read.recording import Signal


def draw_fit(signal: Signal, fit: Fit, form: str) -> bytes:
    x = canvas.places(signal.axis)
    with canvas.page(2, 1, (7.5, 4.6), sharex=True, height_ratios=(3.2, 1)) as page:
        top, bottom = page.grid[:, 0]
        canvas.line(top, x, fit.observed, color=GREY, linewidth=0.5, label="observed")
        if band := fit.band():
            name = f"{100 * fit.settings.credible:g}% band"
            canvas.ribbon(top, x, *band, color=BLUE, alpha=0.3, zorder=2, label=name)
        if signal.truth is not None:
            canvas.line(top, x, signal.truth, color=ORANGE, linewidth=0.7, label="truth")
        canvas.line(top, x, fit.estimate, color=BLUE, label="estimate")
        top.set_ylabel(canvas.label(signal.label))
        canvas.legend_above(top)

        canvas.line(bottom, x, fit.observed - fit.estimate, color=GREY, linewidth=0.5)
        reach = np.broadcast_to(2 * fit.noise.deviation, len(x))
        for sign, name in (1, "±2 noise deviations"), (-1, ""):
            canvas.line(bottom, x, sign * reach, color=BLACK, linewidth=0.5, label=name)
        bottom.set_ylabel("residual")
        canvas.legend_above(bottom)
        canvas.finish_axis(bottom, signal.axis)
        page.figure.align_ylabels()
        return page.save(form)


def draw_simulation(signal: Signal, form: str) -> bytes:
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


def draw_coefficients(signal: Signal, fit: Fit, form: str) -> bytes:
    transform = plan_transform(len(fit.observed), fit.settings)
    x, depth = canvas.places(signal.axis), transform.depth
    with canvas.page(depth, 2, (7.5, 0.9 + 0.85 * depth), sharex=True, sharey="row") as page:
        sides = (
            ("Coefficients of the data", fit.observed, "#707070"),
            ("of the estimate", fit.estimate, BLUE),
        )
        for column, (title, values, colour) in zip(page.grid.T, sides, strict=True):
            column[0].set_title(title)
            levels = transform.forward(bridged(values))
            for level, axes in zip(transform.levels, column, strict=True):
                shown = levels[level - 1][transform.inside(level)] / transform.gain(level)
                axes.axhline(0, color=GREY, linewidth=0.4)
                canvas.stems(axes, x[transform.positions(level)], shown, color=colour)
                page.grid[level - 1, 0].set_ylabel(f"level {level}")
            canvas.finish_axis(column[-1], signal.axis)
        page.figure.align_ylabels()
        return page.save(form)


def draw_mra(signal: Signal, fit: Fit, form: str) -> bytes:
    transform = plan_transform(len(fit.observed), fit.settings)
    x, depth = canvas.places(signal.axis), transform.depth
    with canvas.page(depth + 1, 1, (7.5, 1.6 + 0.8 * depth), sharex=True) as page:
        for values, name, colour in (
            (fit.observed, "observed", GREY),
            (fit.estimate, "estimate", BLUE),
        ):
            details, smooth = transform.mra(bridged(values))
            for axes, part in zip(page.grid[:, 0], [*details, smooth], strict=True):
                canvas.line(axes, x, part, color=colour, linewidth=0.7, label=name)
        for level, axes in enumerate(page.grid[:, 0], 1):
            axes.set_ylabel(f"detail {level}" if level <= depth else f"smooth {depth}")
        page.grid[0, 0].set_title("Multiresolution analysis")
        canvas.legend_above(page.grid[0, 0])
        canvas.finish_axis(page.grid[-1, 0], signal.axis)
        page.figure.align_ylabels()
        return page.save(form)
