"""Draw one picture of a whole set of signals, for `--together`."""

import numpy as np

from caravan_cli.readers.axis import Axis
from caravan_cli.writers.plots import canvas
from caravan_cli.writers.plots.canvas import BLUE, GREY
from caravan_cli.writers.plots.curves import Curves, PlotData, band_label
from caravan_cli.writers.plots.fit import draw_slope, mark_features

_ROWS = 400  # Chosen: the most rows of an image.
_COLUMNS = 1500  # Chosen: its most columns.
_EXAMPLES = 3  # Chosen: the signals that are also drawn as curves.
_RESIDUAL_RANGE = 4  # Chosen: the colour scale of the residual, in noise standard deviations.


def draw_overview(plotted: list[PlotData], form: str) -> bytes:
    """Draw the observations, estimates and residuals as images, beside a few single signals."""
    signals, fits = [each.signal for each in plotted], [each.fit for each in plotted]
    order, count = fits[0].prepared.grid.rows, len(fits)
    axis = signals[0].axis if isinstance(order, slice) else signals[0].axis.take(order)
    x, shown = canvas.places(axis), np.unique(np.linspace(0, count - 1, _ROWS).astype(np.intp))
    if np.isnan(axis.values).any() or np.ptp(np.sign(np.diff(axis.values))) > 1:
        # An image needs an x in order.
        axis = Axis.counting(len(x))
        x = axis.values
    step = -(-len(x) // _COLUMNS)
    curves = (Curves.of(plotted[index]) for index in shown)
    layers = [
        [c.observed, c.estimate, 2 * c.residual / np.where(c.reach > 0, c.reach, 1)] for c in curves
    ]
    images = np.array([[layer[::step] for layer in own] for own in layers]).transpose(1, 0, 2)
    limits = tuple(np.nanquantile(images[1], [0.002, 0.998]).tolist())
    panels = (
        ("Observed", "viridis", limits),
        ("Estimate", "viridis", limits),
        ("Residual, in units of the noise's σ", "RdBu_r", (-_RESIDUAL_RANGE, _RESIDUAL_RANGE)),
    )
    has_slopes = any(fit.measurements.derivative is not None for fit in fits)
    with canvas.page(3, 2 + has_slopes, (9.0 + 4 * has_slopes, 6.6), sharex=True) as page:
        for axes, image, (title, colours, (low, high)) in zip(
            page.grid[:, 0], images, panels, strict=True
        ):
            mesh = axes.pcolormesh(
                x[::step],
                shown + 1,
                image,
                cmap=colours,
                vmin=low,
                vmax=high,
                shading="nearest",
                rasterized=True,
            )
            axes.set(title=title, ylabel="signal")
            axes.invert_yaxis()
            page.figure.colorbar(mesh, ax=axes, pad=0.01)
        examples = np.linspace(0, count - 1, _EXAMPLES).astype(np.intp)
        for axes, index in zip(page.grid[:, 1], examples, strict=True):
            fit = fits[index]
            canvas.line(axes, x, fit.observed[order], color=GREY, linewidth=0.4)
            if band := fit.band():
                style = {"color": BLUE, "alpha": 0.3, "zorder": 2, "label": band_label(fit)}
                canvas.ribbon(axes, x, band[0][order], band[1][order], **style)
            canvas.line(axes, x, fit.estimate[order], color=BLUE, linewidth=0.8)
            axes.set_title(f"Signal {index + 1} of {count:,}: {canvas.label(signals[index].name)}")
            mark_features(axes, x, Curves.of(plotted[index]), slice(None), fit)
        for axes, index in zip(page.grid[:, -1], examples, strict=True):
            if (own := Curves.of(plotted[index])).slope:
                draw_slope(axes, x, own.slope, own.features, fits[index])
        page.figure.legend(
            *page.grid[0, 1].get_legend_handles_labels(), loc="outside upper right", ncols=3
        )
        for axes in page.grid[-1]:
            canvas.finish_axis(axes, axis)
        return page.save(form)
