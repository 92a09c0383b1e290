"""The noise is estimated once for each signal, and no later stage changes it or hides a notice."""

from itertools import combinations

import numpy as np
import pytest
from helpers import codes, fit_signal

from caravan_cli import denoise
from caravan_cli.base.notice import Code
from caravan_cli.options.settings import Settings
from caravan_cli.stages.noise import posterior
from caravan_cli.stages.pipeline import single

T = np.arange(300.0)
OPTIONS = {
    "auto": {"auto": True},
    "gaps": {"missing": [-1.0]},
    "despike": {"despike": True},
    "peaks": {"peaks": True},
    "integrate": {"integrate": [(80, 120)]},
    "derivative": {"derivative": 1},
    "log": {"log": True},
    "hum": {"hum": 0.21},
    "uneven x": {"x": np.cumsum(np.random.default_rng(1).uniform(0.3, 1.7, len(T)))},
    "coloured": {"noise": "level", "j0": 3},
}


def counting(monkeypatch, module, name):
    calls, original = [], getattr(module, name)

    def counted(*arguments, **keywords):
        calls.append(arguments)
        return original(*arguments, **keywords)

    monkeypatch.setattr(module, name, counted)
    return calls


@pytest.mark.parametrize(("first", "second"), list(combinations(OPTIONS, 2)))
@pytest.mark.slow
def test_any_two_options_estimate_the_noise_once(first, second, monkeypatch):
    rng, options = np.random.default_rng(0), OPTIONS[first] | OPTIONS[second]
    y = 50 + 30 * np.exp(-(((T - 100) / 8) ** 2)) + rng.standard_normal(len(T))
    y[200] += 60
    if "missing" in options:
        y[rng.random(len(T)) < 0.1] = -1.0
    estimates = counting(monkeypatch, single, "estimate_noise")
    inferences = counting(monkeypatch, posterior, "run_network")
    fits = counting(monkeypatch, single, "fit_series")
    denoise(y, iterations=50, chains=1, **options)
    is_x_a_signal = {"derivative", "x"} <= options.keys()  # with a noise of its own
    assert (len(estimates), len(inferences)) == (1, 1 + is_x_a_signal)
    is_measured = bool({"peaks", "integrate", "derivative"} & options.keys())
    assert len(fits) == 1 + (is_measured and "auto" not in options)


def test_no_notice_hides_another():
    t, rng = np.arange(2048), np.random.default_rng(0)
    noise = np.convolve(rng.standard_normal(2052), np.ones(5), "valid") * 30 ** (t / 2048)
    y = 300 * np.sin(t / 150) + noise
    y[500], y[700] = np.nan, y[700] + 2000
    expected = {Code.MISSING_VALUES, Code.OUTLIERS_KEPT, Code.CHANGING_NOISE, Code.CORRELATED_NOISE}
    assert expected <= set(codes(fit_signal(y, Settings())))
