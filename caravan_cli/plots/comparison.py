"""Pictures of methods side by side."""

from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.plots import canvas
from caravan_cli.plots.canvas import BLACK, PALETTE
from caravan_cli.read.recording import Signal


def draw_methods(
    signal: Signal, estimates: dict[str, Floats], rows: list[dict[str, Any]], form: str
) -> bytes:
    x, count = canvas.places(signal.axis), len(estimates)
    reference = signal.values if signal.truth is None else signal.truth
    sign = -1 if signal.truth is None else 1
    what, key = (
        ("residual", "estimated_error") if signal.truth is None else ("error", "squared_error")
    )
    with canvas.page(
        count + 1, 1, (7.5, 10.2), sharex=True, height_ratios=(5, *[1] * count)
    ) as page:
        top, *below = page.grid[:, 0]
        canvas.line(top, x, signal.values, color="#CCCCCC", linewidth=0.5, label="observed")
        for axes, row, colour in zip(below, rows, PALETTE, strict=True):
            estimate = estimates[row["method"]]
            canvas.line(top, x, estimate, color=colour, linewidth=0.7, label=row["method"])
            canvas.line(axes, x, sign * (estimate - reference), color=colour, linewidth=0.6)
            axes.set_title(f"{row['method']}: {key.replace('_', ' ')} {row[key]:.4g}", pad=2)
            axes.sharey(below[0])
        below[count // 2].set_ylabel(what)
        top.set_ylabel(canvas.label(signal.label))
        canvas.legend_above(top)
        canvas.finish_axis(below[-1], signal.axis)
        return page.save(form)


def draw_study(tables: dict[str, list[dict[str, Any]]], form: str) -> bytes:
    with canvas.page(len(tables), 1, (7.5, 0.6 + 2.1 * len(tables))) as page:
        for axes, (title, rows) in zip(page.grid[:, 0], tables.items(), strict=True):
            methods = list(dict.fromkeys(row["method"] for row in rows))
            for index, method in enumerate(methods):
                own = [row for row in rows if row["method"] == method]
                at = np.arange(len(own)) + 0.2 * (index - 1.5)
                errors = [row["standard_error"] or 0 for row in own]
                axes.bar(
                    at,
                    [row["squared_error"] for row in own],
                    0.19,
                    yerr=errors,
                    color=PALETTE[index],
                    label=method,
                    error_kw={"linewidth": 0.7},
                )
                printed = [row["paper"] or np.nan for row in own]
                axes.plot(
                    at,
                    printed,
                    "o",
                    color=BLACK,
                    markerfacecolor="white",
                    markersize=3,
                    label=None if index else "paper",
                )
            axes.set_xticks(
                range(len(own)), [f"{row['signal']}\nSNR {row['snr']:g}" for row in own]
            )
            axes.set(title=title, ylabel="squared error")
        page.figure.legend(
            *page.grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=5
        )
        return page.save(form)
