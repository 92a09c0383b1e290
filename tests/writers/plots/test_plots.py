from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import NMR, caravan, fit_signal, noisy
from matplotlib.image import imread

from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.recording import Signal
from caravan_cli.writers.plots import canvas
from caravan_cli.writers.plots.curves import Curves, PlotData


@pytest.mark.parametrize(
    ("arguments", "pictures"),
    [
        (["denoise", NMR, "--j0", 2], {"plot", "coefficients", "mra"}),
        (["denoise", NMR, "-o", "e.npy"], {"e.plot"}),
        (["denoise", NMR, "--peaks", "--derivative", 1, "-o", "e.csv"], {"e.plot"}),
        (["simulate", "nmr"], {"nmr.simulation"}),
        (["compare", NMR], {"nmr.comparison"}),
        (
            ["compare", "--study", "paper", "--runs", 1, "--signal", "bumps", "-j", 1],
            {"paper.study"},
        ),
        (["diagnose", NMR, "--j0", 1], {"nmr.noise", "nmr.residual", "nmr.levels", "nmr.chains-1"}),
    ],
)
@pytest.mark.slow
def test_every_command_draws(arguments, pictures, monkeypatch):
    monkeypatch.setattr("caravan_cli.study.compare._MOST_PROBES", 1)  # no ranking is judged here
    caravan(*arguments, "--plot")
    found = list(Path().rglob("*.png"))
    assert {path.stem for path in found} == pictures
    assert all(0.005 < np.mean(imread(path)[..., :3] < 0.9) < 0.5 for path in found)


def test_labels_are_plain_text():
    pd.DataFrame({"t $\\frac{": np.arange(64), "$^$ 吸光": noisy(n=64)[0]}).to_csv(
        "odd.csv", index=False
    )
    caravan("denoise", "odd.csv", "-o", "e.csv", "--plot-format", "svg")
    assert "t $\\frac{" in Path("e.plot.svg").read_text("utf-8")
    caravan("denoise", "odd.csv", "-o", "e.csv", "--plot-format", "pdf")
    assert Path("e.plot.pdf").read_bytes().startswith(b"%PDF")


def test_a_long_line_is_thinned_without_losing_its_peak():
    y = np.zeros(1_000_000)
    y[123_457] = 9
    with canvas.page(1, 1, (4, 3)) as page:
        canvas.line(page.grid[0, 0], np.arange(len(y)), y)
        drawn = page.grid[0, 0].lines[0].get_ydata()
    assert (len(drawn), drawn.max()) == (4000, 9)


def test_close_views_show_the_feature_and_live_noise_rather_than_padding():
    t = np.arange(3000)
    y = 40 * np.exp(-(((t - 700) / 9) ** 2)) + np.random.default_rng(0).standard_normal(3000)
    y[2200:] = 0
    signal = Signal("y", "y", 1, y, Axis.counting(len(y)))
    fit = fit_signal(y, Settings(auto=True), Execution())
    busiest, quietest = Curves.of(PlotData(signal, fit)).close_views().values()
    assert busiest.start + 50 < 700 < busiest.stop - 50
    assert np.mean(y[quietest] == 0) < 0.15


def test_a_users_matplotlibrc_changes_nothing():
    caravan("denoise", NMR, "-o", "plain.csv", "--plot")
    theirs = {"axes.formatter.use_mathtext": True, "text.color": "w", "savefig.bbox": "tight"}
    with matplotlib.rc_context(theirs):
        caravan("denoise", NMR, "-o", "styled.csv", "--plot")
    assert Path("styled.plot.png").read_bytes() == Path("plain.plot.png").read_bytes()
