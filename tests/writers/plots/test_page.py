"""The web page, in a real browser."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import caravan, noisy

playwright = pytest.importorskip("playwright.sync_api")
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
HOSTILE = "</script><img src=x onerror=alert(1)>{{library}}"


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
@pytest.mark.parametrize(
    "x",
    [np.linspace(9, 0, 20_000), pd.date_range("2024", periods=20_000, freq="min")],
    ids=["falling", "dates"],
)
@pytest.mark.slow
def test_zoom_hover_and_choice_without_network_or_markup(x):
    first, second = (noisy(name, 20_000, 9)[0] for name in ("bumps", "doppler"))
    pd.DataFrame({"x": x, "plain": first, HOSTILE: second}).to_csv("in.csv", index=False)
    caravan("denoise", "in.csv", "--all-columns", "--j0", 2, "--plot-format", "html")
    with playwright.sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update"]
        page, events = driver.chromium.launch(executable_path=BROWSER, args=flags).new_page(), []
        for kind in "request", "pageerror", "dialog":
            page.on(kind, lambda event: events.append(event))
        page.goto(Path("in.caravan/plot.html").absolute().as_uri())
        page.wait_for_selector(".scatterlayer .trace")

        def drawn(name):
            return page.evaluate(f"chart.data.find(trace => trace.name == '{name}').y")

        assert len(drawn("observed")) < 6000
        assert max(drawn("observed")) == pytest.approx(first.max(), rel=1e-6)
        page.mouse.move(500, 300)
        page.mouse.down()
        page.mouse.move(530, 300, steps=4)
        page.mouse.up()
        page.wait_for_function("() => chart.data[0].y.length < 800")
        close = drawn("observed")
        start = np.argmin(np.abs(first[:-1] - close[0]) + np.abs(first[1:] - close[1]))
        assert close == pytest.approx(first[start : start + len(close)], rel=1e-6)
        assert len(drawn("residual")) == len(close) > 300

        page.mouse.move(600, 300, steps=3)
        page.wait_for_selector(".hoverlayer .legend")
        assert "estimate :" in page.text_content(".hoverlayer")
        page.select_option("#signal", "1")
        assert drawn("observed") == pytest.approx(second[start : start + len(close)], rel=1e-6)
        assert page.text_content("#name") == HOSTILE
        page.mouse.dblclick(600, 300)
        page.wait_for_function("() => chart.data[0].y.length > 1500")
        assert [event.url[:5] for event in events] == ["file:"]


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
@pytest.mark.slow
def test_the_derivative_and_the_fitted_lines_of_its_peaks_are_drawn():
    x = np.linspace(0, 10, 600)
    y = np.tanh(4 * (x - 3)) + 0.01 * np.random.default_rng(0).standard_normal(600)
    pd.DataFrame({"x": x, "y": y}).to_csv("in.csv", index=False)
    caravan("denoise", "in.csv", "--peaks", "--peaks-of", "derivative", "--plot-format", "html")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER).new_page()
        page.goto(Path("in.caravan/plot.html").absolute().as_uri())
        page.wait_for_selector(".scatterlayer .trace")
        for name in "derivative", "fitted lines":
            trace = page.evaluate(f"chart.data.find(trace => trace.name == '{name}')")
            assert trace["yaxis"] == "y3"
            assert max(filter(None, trace["y"])) == pytest.approx(4, rel=0.1)
