from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import NMR, caravan, noisy
from matplotlib.image import imread

from caravan_cli.plots import canvas


@pytest.mark.parametrize(
    ("arguments", "pictures"),
    [
        (["denoise", NMR, "--j0", 2], {"plot", "coefficients", "mra"}),
        (["denoise", NMR, "-o", "e.npy"], {"e.plot"}),
        (["simulate", "nmr"], {"nmr.simulation"}),
        (["compare", NMR], {"nmr.comparison"}),
        (
            ["compare", "--study", "paper", "--runs", 1, "--signal", "bumps", "-j", 1],
            {"paper.study"},
        ),
        (["diagnose", NMR, "--j0", 1], {"nmr.residual", "nmr.levels", "nmr.chains-1"}),
    ],
)
def test_every_command_draws(arguments, pictures):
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


def test_a_users_matplotlibrc_changes_nothing():
    caravan("denoise", NMR, "-o", "plain.csv", "--plot")
    theirs = {"axes.formatter.use_mathtext": True, "text.color": "w", "savefig.bbox": "tight"}
    with matplotlib.rc_context(theirs):
        caravan("denoise", NMR, "-o", "styled.csv", "--plot")
    assert Path("styled.plot.png").read_bytes() == Path("plain.plot.png").read_bytes()
