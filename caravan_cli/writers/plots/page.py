"""Write a self-contained web page of the fits, with zoom. `page.js` does the drawing."""

import base64
import html
from importlib.resources import files
from typing import Any

import numpy as np
import orjson
from plotly.offline import get_plotlyjs

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.base.text import printable
from caravan_cli.writers.plots.curves import Curves, PlotData, band_label

# Chosen: the most samples of all signals, beyond which a page would be too large to open.
_MOST_SAMPLES = 2_000_000
# Derived: the smallest noise, as a fraction of the values, that single precision can show.
_SINGLE = 1e-6


def draw_page(shown: list[PlotData]) -> bytes:
    """Return the web page for these signals, or for a sample of them if they are too many."""
    count = min(max(_MOST_SAMPLES // len(shown[0].fit.observed), 1), len(shown))
    picked = np.linspace(0, len(shown) - 1, count).astype(np.intp)
    axes: dict[str, int] = {}
    signals = [_entry(shown[index], axes) for index in picked]
    data = {
        "signals": signals,
        "axes": list(axes),
        "note": (
            f"It holds {count:,} of the {len(shown):,} signals." if count < len(shown) else ""
        ),
    }
    folder = files("caravan_cli.writers.plots")
    head, tail = (folder / "page.html").read_text("utf-8").split("{{data}}")
    tail = tail.replace("{{script}}", (folder / "page.js").read_text("utf-8"))
    # With no < in them, names cannot close the element that holds them.
    stored = orjson.dumps(data).replace(b"<", b"\\u003c")
    return head.encode() + stored + tail.replace("{{library}}", get_plotlyjs()).encode()


def _entry(shown: PlotData, axes: dict[str, int]) -> dict[str, Any]:
    """Return one signal's data for the page. Equal axes are stored once, in `axes`."""
    curves = Curves.of(shown)
    axis, x = curves.axis, np.arange(len(curves.observed), dtype=np.float64)
    steps = np.diff(axis.values[~np.isnan(axis.values)])
    has_x = steps.any() and ((steps >= 0).all() or (steps <= 0).all())
    is_date = has_x and axis.is_date
    x = interpolate_gaps(axis.values) * (1000 if is_date else 1) if has_x else x
    arrays = {name: getattr(curves, name) for name in ("observed", "estimate", "residual", "reach")}
    arrays |= dict(zip(("lower", "upper"), curves.band or (), strict=False))
    features, slope = curves.features, curves.slope
    if features:
        arrays["baseline"] = features.baseline
    if features and len(features.tops):
        searched = features.curve if features.of_derivative else curves.ordinary
        arrays["misfit"] = searched - features.model
    if slope:
        arrays |= {"slope": slope.values, "slopeLower": slope.band[0], "slopeUpper": slope.band[1]}
    largest = np.nanmax(np.abs(curves.observed))
    is_fine = not (1e-30 < largest < 1e30 and curves.reach.min() > 100 * _SINGLE * largest)
    is_fine |= not all(1e-30 < abs(end) < 1e30 for end in (slope and slope.limits) or ())
    peaks = zip(features.tops, shown.fit.measurements.peaks or (), strict=True) if features else ()
    return {
        "name": printable(shown.signal.name),
        "label": printable(shown.signal.label),
        "bandLabel": band_label(shown.fit),
        "axisLabel": printable(axis.label) if has_x else "sample",
        "axis": axes.setdefault(_encoded(x, True), len(axes)),
        "isDate": bool(is_date),
        "isFine": is_fine,
        "curves": {name: _encoded(values, is_fine) for name, values in arrays.items()},
        "spikes": [[float(x[row]), float(curves.observed[row]), "spike"] for row in curves.spikes],
        "peaks": [
            [float(x[row]), float(features.curve[row]), _describe(peak)]
            for row, peak in peaks
            if features
        ],
        "limits": features.limits.tolist() if features else [],
        "lines": [
            [int(own.start), _encoded(values, is_fine)]
            for own, values in (features.lines if features else ())
        ],
        "slopeLabel": slope and slope.label,
        "slopeLimits": slope and slope.limits,
        "ofSlope": bool(features and features.of_derivative),
    }


def _describe(peak: dict[str, Any]) -> str:
    figures = (
        f"{name} {peak[name]:.6g} ± {peak[f'{name}_sd']:.2g}"
        for name in ("position", "height", "width", "area")
    )
    return "<br>".join(
        [
            f"peak {peak['peak']} {html.escape(printable(peak['name']))}".strip(),
            *figures,
            *filter(None, [peak["flags"]]),
        ]
    )


def _encoded(values: Floats, is_fine: bool) -> str:
    """Return an array as base64, in double precision if `is_fine`."""
    return base64.b64encode(values.astype("<f8" if is_fine else "<f4").tobytes()).decode()
