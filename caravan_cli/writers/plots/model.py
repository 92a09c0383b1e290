"""Draw a fitted model, for `caravan fit --plot`."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle

import numpy as np

from caravan_cli.readers.recording import Signal
from caravan_cli.stages.model.fitting import ModelFit
from caravan_cli.writers.plots import canvas
from caravan_cli.writers.plots.canvas import BLACK, BLUE, GREY, PALETTE

_MARKED = 300  # Chosen: up to this many observations are drawn as points.
_TERM_COLOURS = tuple(PALETTE[index] for index in (2, 4, 5, 3, 7, 8))


@contextmanager
def model_page(signal: Signal, found: ModelFit, is_logarithmic: bool) -> Iterator[canvas.Page]:
    """Draw the data, the model with its band and its terms, and the residual."""
    data, order = found.data, np.argsort(found.data.x, kind="stable")
    x, curve, reach = canvas.places(signal.axis)[order], found.curve, found.reach * found.curve_sd
    with canvas.page(2, 1, (7.5, 5.4), sharex=True, height_ratios=[3, 1.2]) as page:
        top, bottom = page.grid[:, 0]
        for axes, values in (top, data.y), (bottom, data.y - curve):
            if len(x) > _MARKED:
                canvas.line(axes, x, values[order], color=GREY, linewidth=0.5, label="observed")
            else:
                axes.plot(x, values[order], "o", color="#707070", markersize=2.5, label="observed")
        limits = (curve - reach)[order], (curve + reach)[order]
        canvas.ribbon(top, x, *limits, color=BLUE, alpha=0.3, zorder=2, label="band")
        canvas.line(top, x, curve[order], color=BLUE, label="model", zorder=3)
        if is_logarithmic:
            top.set_yscale("log")
            canvas.plain_log_ticks(top.yaxis)
            top.set_ylim(top.get_ylim())  # a term may fall by many more decades
        for (name, term), colour in zip(found.terms.items(), cycle(_TERM_COLOURS)):
            style = {"color": colour, "linewidth": 0.8, "linestyle": "--"}
            canvas.line(top, x, term[order], label=canvas.label(name), **style)
        top.set_ylabel(canvas.label(signal.label))
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.1)

        bottom.lines[0].set_label("")
        canvas.ribbon(bottom, x, -reach[order], reach[order], color=BLUE, alpha=0.3, zorder=2)
        bottom.axhline(0, color=BLUE, linewidth=0.6)
        if data.highest_spectrum is not None:
            departure = (data.estimate - curve)[order]
            canvas.line(bottom, x, departure, color=BLACK, linewidth=0.8, label="denoised")
            canvas.legend_above(bottom)
        bottom.set_ylabel("residual")
        canvas.finish_axis(bottom, signal.axis)
        page.figure.align_ylabels()
        yield page
