"""The style and the drawing helpers that all pictures share."""

import io
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

# Without a home folder, matplotlib complains on import and carries on.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

from caravan_cli.base.arrays import Floats  # noqa: E402
from caravan_cli.base.text import shortened  # noqa: E402
from caravan_cli.readers.axis import Axis  # noqa: E402

# Okabe and Ito's colours and two of Tol's, which colour-blind readers can tell apart.
PALETTE = (
    "#0072B2",
    "#56B4E9",
    "#D55E00",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#222222",
    "#882255",
    "#999933",
)
BLUE, ORANGE, BLACK, GREY = PALETTE[0], PALETTE[2], PALETTE[6], "#A0A0A0"
GREEN = PALETTE[4]
_COLUMNS = 2000  # Chosen: the columns of pixels to which a long signal is reduced.
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.005,
    "axes.formatter.limits": (-4, 6),
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "date.converter": "concise",
    "text.parse_math": False,  # labels come from files
    "text.usetex": False,
    "svg.hashsalt": "caravan",
    "pdf.fonttype": 42,
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_style_lock = threading.Lock()  # the style is global, and a cluster's workers have threads


class _NotebookFigure(Figure):
    """Jupyter shows this figure even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@dataclass(frozen=True)
class Page:
    """A figure and its axes."""

    figure: Figure
    grid: Any  # rows × columns of axes, unless the caller lays them out

    def save(self, form: str) -> bytes:
        """Return the figure as a file in this format, with the same bytes each time."""
        buffer = io.BytesIO()
        self.figure.savefig(buffer, format=form, dpi=170, metadata=_UNDATED.get(form))
        return buffer.getvalue()


def _style() -> Any:
    """Return the style. Only the fonts are taken from the user's matplotlibrc, for rare letters."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    theirs = matplotlib.rcParams
    fonts = {"font.family": ["DejaVu Sans", *theirs["font.family"]]}
    return defaults | fonts | {"font.sans-serif": theirs["font.sans-serif"]} | _STYLE


@contextmanager
def page(rows: int, columns: int, size: tuple[float, float], **grid: Any) -> Iterator[Page]:
    """Provide a figure with a grid of axes, while caravan's style is in force."""
    with _style_lock, matplotlib.rc_context(_style()), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a glyph that the font lacks, or a flat line
        figure = _NotebookFigure(size, layout="constrained")
        yield Page(figure, figure.subplots(rows, columns, squeeze=False, **grid) if rows else None)


def label(text: str) -> str:
    """Return a name that is safe and short enough for a label."""
    return shortened(text, 40)


def places(axis: Axis) -> Any:
    """Return the horizontal position of each sample, as numbers or as dates."""
    if np.isnan(axis.values).all():
        return np.arange(len(axis.values))
    if axis.is_date:
        return (axis.values * 1e6).astype("datetime64[us]")
    return axis.values


def finish_axis(axes: Axes, axis: Axis) -> None:
    """Label the horizontal axis, and reverse it if x falls."""
    known = axis.values[~np.isnan(axis.values)]
    clock = axis.texts is not None and places(axis).dtype.kind == "f"
    axes.set_xlabel(label(axis.label) + (" (s)" if clock else "") if len(known) else "sample")
    if len(known) and known[0] > known[-1]:
        axes.xaxis.set_inverted(True)


def few_ticks(axes: Axes, x: Any) -> None:
    """Use fewer ticks, for a narrow panel."""
    if x.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.locator_params("x", nbins=4)


def _bins(x: Any, low: Floats, high: Floats) -> tuple[Any, Floats, Floats]:
    starts = np.linspace(0, len(low), _COLUMNS, endpoint=False).astype(np.intp)
    return x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def line(axes: Axes, x: Any, y: Floats, **style: Any) -> None:
    """Draw a line.

    A long one is reduced to its extremes in each column of pixels, so no peak is lost.
    """
    if len(y) > 2 * _COLUMNS:
        x, low, high = _bins(x, y, y)
        x, y = np.repeat(x, 2), np.column_stack([low, high]).ravel()
    axes.plot(x, y, **style)


def ribbon(axes: Axes, x: Any, low: Floats, high: Floats, **style: Any) -> None:
    """Shade the area between two curves."""
    if len(low) > 2 * _COLUMNS:
        x, low, high = _bins(x, low, high)
    axes.fill_between(x, low, high, linewidth=0, **style)


def stems(axes: Axes, x: Any, y: Floats, **style: Any) -> None:
    """Draw a vertical line from 0 to each value."""
    low, high = np.minimum(y, 0), np.maximum(y, 0)
    if len(y) > _COLUMNS:
        x, low, high = _bins(x, low, high)
    axes.vlines(x, low, high, linewidth=min(max(250 / len(low), 0.4), 1.5), **style)


def legend_above(axes: Axes) -> None:
    """Put the legend in one row above the axes."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=6,
        borderaxespad=0.1,
        columnspacing=1.2,
    )


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, since formulas are switched off."""
    axis.set_major_formatter("{x:.3g}")
    axis.set_minor_formatter("")
