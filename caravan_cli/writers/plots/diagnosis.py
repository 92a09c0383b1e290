"""Draw the pictures of `caravan diagnose`: the chains, the residual, the levels and the noise."""

from statistics import NormalDist
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.core.convergence import autocovariance
from caravan_cli.core.transforms.convolve import local_mean
from caravan_cli.stages.noise.psd import FREQUENCIES, spectrum_by_band
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.writers.descriptions import BLEND_CHAINS
from caravan_cli.writers.plots import canvas
from caravan_cli.writers.plots.canvas import BLACK, BLUE, GREY, ORANGE, PALETTE
from caravan_cli.writers.summary import LevelSummary

_CHAIN_COLOURS = PALETTE[0], PALETTE[2], PALETTE[4], PALETTE[5]


def _autocorrelation(series: Floats, lags: int) -> Floats:
    covariance = autocovariance(series[None])[: lags + 1]
    return covariance / float(covariance[0] or 1.0)


def draw_chains(draws: dict[str, Floats], level: LevelSummary, of_blend: bool, form: str) -> bytes:
    """Draw the trace, autocorrelation, density and running mean of one level's draws."""
    suffix = f"_level{level.level}"
    series = {"log a": np.log(draws["a" + suffix]), "log τ_gl": np.log(draws["tau_gl" + suffix])}
    series |= {
        f"β[{index}]": draws["beta" + suffix][..., k] for k, index in enumerate(level.tracked)
    }
    lags = max(min(40 if level.converged else 2000, series["log a"].shape[1] // 4), 2)
    with canvas.page(
        len(series), 4, (9, 0.9 + 1.25 * len(series)), width_ratios=(2, 1, 1, 1)
    ) as page:
        for (trace, memory, density, running), (name, chains) in zip(
            page.grid, series.items(), strict=True
        ):
            draw = np.arange(1, chains.shape[1] + 1)
            edges = np.histogram_bin_edges(chains, 30)
            for index, chain in enumerate(chains):
                style = {"color": _CHAIN_COLOURS[index % len(_CHAIN_COLOURS)], "linewidth": 0.8}
                canvas.line(trace, draw, chain, color=style["color"], linewidth=0.3, alpha=0.7)
                memory.plot(_autocorrelation(chain, lags), **style)
                density.plot(
                    (edges[1:] + edges[:-1]) / 2,
                    np.histogram(chain, edges, density=True)[0],
                    **style,
                )
                canvas.line(
                    running,
                    draw[len(draw) // 50 :],
                    (np.cumsum(chain) / draw)[len(draw) // 50 :],
                    **style,
                )
            trace.set_ylabel(name)
            density.set_yticks([])
        titles = (
            f"Trace on level {level.level}, a colour per chain",
            "Autocorrelation",
            "Density",
            "Running mean",
        )
        for column, title, unit in zip(
            page.grid.T, titles, ("draw", "lag", "value", "draw"), strict=True
        ):
            column[0].set_title(title)
            column[-1].set_xlabel(unit)
        if of_blend:
            page.figure.suptitle(BLEND_CHAINS)
        page.figure.align_ylabels()
        return page.save(form)


def draw_residual(residual: Floats, form: str) -> bytes:
    """Draw the residual, its autocorrelation and its normal quantile plot."""
    known = residual[~np.isnan(residual)]
    with canvas.page(1, 3, (9, 2.7), width_ratios=(2, 1, 1)) as page:
        along, memory, normal = page.grid[0]
        canvas.line(along, np.arange(len(residual)), residual, color=GREY, linewidth=0.5)
        along.set(title="Even?", xlabel="sample", ylabel="residual")

        correlations = _autocorrelation(known, 30)[1:]
        memory.bar(np.arange(1, len(correlations) + 1), correlations, color=BLUE)
        memory.axhspan(
            -2 / len(known) ** 0.5, 2 / len(known) ** 0.5, color=GREY, alpha=0.3, linewidth=0
        )
        memory.set(title="White?", xlabel="lag", ylabel="autocorrelation", ylim=(-1, 1))

        masses = (np.arange(min(len(known), 1000)) + 0.5) / min(len(known), 1000)
        expected = np.array([NormalDist().inv_cdf(mass) for mass in masses])
        normal.plot(expected, known.mean() + expected * known.std(), color=BLACK, linewidth=0.6)
        normal.plot(expected, np.quantile(known, masses), ".", color=BLUE, markersize=2)
        normal.set(title="Normal?", xlabel="normal quantile", ylabel="residual quantile")
        return page.save(form)


def draw_levels(rows: list[dict[str, Any]], form: str) -> bytes:
    """Draw the noise and the share of the variance on each wavelet level."""
    levels = [row["level"] for row in rows]
    with canvas.page(1, 2, (7.5, 2.8)) as page:
        sizes, energy = page.grid[0]
        sizes.plot(
            levels,
            [row["mad"] for row in rows],
            "o-",
            color=BLUE,
            markersize=3,
            label="MAD of the level",
        )
        sizes.plot(
            levels, [row["noise"] for row in rows], "o-", color=ORANGE, markersize=3, label="noise"
        )
        sizes.set(
            xlabel="level",
            ylabel="standard deviation",
            xticks=levels,
        )
        sizes.set_yscale("log", base=2)
        sizes.yaxis.set_major_formatter("{x:.3g}")
        sizes.minorticks_off()
        canvas.legend_above(sizes)
        energy.bar(levels, [100 * row["energy_share"] for row in rows], color=BLUE)
        energy.set(xlabel="level", ylabel="share of the variance (%)", xticks=levels)
        sizes.margins(x=0.05)
        return page.save(form)


def draw_noise(fit: Fit, form: str) -> bytes:
    """Draw the noise over the data, by frequency and along the signal.

    The signal only adds to the noise, so the noise should run along the bottom of the data.
    """
    x, noise = interpolate_gaps(fit.scaled_observations), fit.scaled_noise
    with canvas.page(1, 2, (7.5, 2.8)) as page:
        across, along = page.grid[0]
        centres, powers, _ = spectrum_by_band(x - np.linspace(x[0], x[-1], len(x)))
        shown = centres[0] <= FREQUENCIES
        across.loglog(centres, np.sqrt(powers), color=GREY, label="data")
        across.plot(
            FREQUENCIES[shown],
            noise.sigma * np.sqrt(noise.drawn_spectrum[shown]),
            color=ORANGE,
            label="noise",
        )
        across.set(xlabel="cycles per sample", ylabel="amplitude spectrum")
        canvas.plain_log_ticks(across.xaxis)
        canvas.plain_log_ticks(across.yaxis)
        canvas.legend_above(across)

        # Both are of second differences, in which little of the signal is left.
        bends = np.sqrt(local_mean(np.diff(x, 2) ** 2 / 6, min(max(len(x) // 100, 6), 500)))
        canvas.line(
            along,
            np.arange(1, len(x) - 1),
            bends / np.sqrt(noise.fine_share),
            color=GREY,
            label="data's fine detail",
        )
        canvas.line(
            along, np.arange(len(x)), noise.sd * np.ones(len(x)), color=ORANGE, label="noise"
        )
        along.set(xlabel="sample", ylabel="standard deviation", ylim=(0, 3 * np.max(noise.sd)))
        canvas.legend_above(along)
        return page.save(form)
