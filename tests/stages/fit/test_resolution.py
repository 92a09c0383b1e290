"""`--resolution`: whatever is finer than a width is noise. Every signal is synthetic."""

import numpy as np
import pytest
from helpers import QUICK, caravan, rms, summary_of, table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from caravan_cli import CaravanError, denoise, denoise_together
from caravan_cli.stages.fit.low_pass import low_pass

T = np.arange(1500.0)
WHITE = np.random.default_rng(0).standard_normal(len(T))


def gaussian(x, at, width):
    return 0.5 ** np.minimum(4 * ((x - at) / width) ** 2, 200)


BANDS = 20 * gaussian(T, 500, 90) + 12 * gaussian(T, 900, 150)


@pytest.mark.parametrize("width", [3, 12, 100])
@pytest.mark.parametrize("x", [T, np.geomspace(100, 2000, len(T))], ids=["even", "logarithmic"])
@pytest.mark.slow
def test_a_gaussian_of_that_width_keeps_97_percent_and_a_narrower_one_does_not(x, width):
    wide, narrow = (
        denoise(1000 * gaussian(x, x[600], own) + WHITE, x=x, resolution=width, **QUICK)
        for own in (width, width / 3)
    )
    assert 970 < wide.estimate.max() < 1000 < wide.upper.max() + 3
    assert narrow.estimate.max() < 800
    assert ["feature_cut" in r.summary["warning_codes"] for r in (wide, narrow)] == [False, True]


@given(st.integers(0, 999), st.floats(0.02, 3))
def test_the_filter_keeps_a_cubic_at_any_places_and_in_either_direction(seed, step):
    rng = np.random.default_rng(seed)
    places = np.cumsum(step * rng.exponential(size=300).clip(0, 1.3) * (rng.random(300) < 0.9))
    cubic, rough = np.polyval(rng.normal(size=4), places / places[-1]), rng.normal(size=300)
    assert_allclose(low_pass(places, cubic), cubic, atol=1e-6)
    assert_allclose(low_pass(-places[::-1], rough[::-1])[::-1], low_pass(places, rough), atol=1e-6)


def test_the_filter_does_not_reach_across_a_long_gap():
    x = np.append(T[:700], T[700:] + 1e6)
    truth = 100.0 * (x > 1e5)
    assert rms(denoise(truth + WHITE, x=x, resolution=200, **QUICK).estimate - truth) < 0.3


@pytest.mark.parametrize(
    "noise",
    [
        0.3 * WHITE + np.sin(0.5 * T) + 0.5 * np.sin(2.2 * T),
        lfilter([0.1], [1, -1.85, 0.94], WHITE),
    ],
    ids=["tones", "smooth noise"],
)
def test_it_removes_what_would_pass_for_signal(noise):
    blind, told = (denoise(BANDS + noise, resolution=w, **QUICK) for w in (None, 80))
    assert rms(told.estimate - BANDS) < min(0.3 * rms(noise), rms(blind.estimate - BANDS))
    assert np.mean(np.abs(told.estimate - BANDS) < 1.96 * told.sd) > 0.85
    assert "tone_kept" not in told.summary["warning_codes"]


def test_the_crests_of_a_tone_are_no_peaks():
    peaks = denoise(BANDS + 3 * np.sin(0.5 * T) + WHITE, resolution=80, peaks=True, **QUICK).peaks
    assert_allclose(peaks["position"], [500, 900], atol=5)


def test_a_set_takes_it_too():
    truth = np.outer(BANDS, np.arange(1, 7))
    noise = np.random.default_rng(1).standard_normal(truth.shape) + np.sin(0.5 * T)[:, None]
    result = denoise_together(truth + noise, resolution=80)[0]
    assert rms(result.estimate - BANDS) < 0.2


def test_the_command_implies_auto_and_records_the_width():
    np.savetxt("in.csv", np.c_[T / 100, BANDS + WHITE], delimiter=",")
    done = caravan("denoise", "in.csv", "--resolution", 0.8)
    assert_array_equal(
        table(done.stdout)["estimate"], denoise(BANDS + WHITE, x=T / 100, resolution=0.8).estimate
    )
    summary = summary_of("in.caravan")
    assert summary["signals"][0]["estimator"] == "blend"
    assert "--resolution 0.8" in summary["command"]


def test_a_width_in_the_wrong_units_is_named():
    assert "no effect" in denoise(BANDS + WHITE, resolution=0.8, **QUICK).warnings[0]
    with pytest.raises(CaravanError, match="wider than the whole signal"):
        denoise(BANDS + WHITE, x=T / 100, resolution=80)
    with pytest.raises(CaravanError, match="only rises or only falls"):
        denoise(BANDS + WHITE, x=np.abs(T - 700.3), resolution=80)
