"""Draw the pictures of `caravan compare`, which show methods side by side."""

from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.readers.recording import Signal
from caravan_cli.writers.plots import canvas
from caravan_cli.writers.plots.canvas import BLACK, GREY, PALETTE


def draw_methods(
    signal: Signal, estimates: dict[str, Floats], rows: list[dict[str, Any]], form: str
) -> bytes:
    """Draw all the estimates of one signal, and the error or residual of each."""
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


def draw_repeats(
    signal: Signal, rows: list[dict[str, Any]], errors: dict[str, Floats], form: str
) -> bytes:
    """Draw the noise that each method leaves on repeats, and where along x it does."""
    order = np.argsort(canvas.places(signal.axis), kind="stable")
    x, colours = canvas.places(signal.axis)[order], PALETTE[: len(rows)]
    with canvas.page(3, 1, (7.5, 7.5), height_ratios=(3, 2, 3)) as page:
        bars, data, along = page.grid[:, 0]
        lefts, sds = ([row[key] for row in rows] for key in ("noise_left", "standard_error"))
        names = [f"{row['method']} {row['setting']}".strip() for row in rows]
        bars.barh(names, lefts, xerr=sds, color=colours, error_kw={"ecolor": GREY})
        bars.invert_yaxis()
        bars.set_title("Noise left, with its standard error (1 for the raw data)")
        canvas.line(data, x, signal.values[order], color=GREY, linewidth=0.5)
        data.set(title="The first repeat", ylabel=canvas.label(signal.label))
        for own, colour in zip(errors.values(), colours, strict=True):
            canvas.line(along, x, np.nancumsum(own[order]) / np.sum(~np.isnan(own)), color=colour)
        along.set(title="Where it is left", ylabel="sum along x")
        for axes in data, along:
            canvas.finish_axis(axes, signal.axis)
        return page.save(form)


def draw_study(tables: dict[str, list[dict[str, Any]]], form: str) -> bytes:
    """Draw the errors of the simulation study beside the paper's figures."""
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
