"""`--log`, `--wrap`, and the warnings that name them. Every signal is synthetic."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import caravan, rms, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import CaravanError, denoise, denoise_together

N = 800
T = np.arange(N, dtype=float)
NOISE = np.random.default_rng(0).standard_normal(N)
DECAY = 1e4 * np.exp(-T / 70) + 20 * np.exp(-(((T - 600) / 15) ** 2)) + 0.1
WIND = 350 + 40 * np.sin(T / 50) + T / 2


def turn(angles, period=360):
    return (angles + period / 2) % period - period / 2


def test_log_fits_every_decade_alike():
    y = DECAY * (1 + 0.1 * NOISE)
    result = denoise(y, auto=True, log=True)
    assert rms(result.estimate / DECAY - 1) < 0.03
    assert np.mean((result.lower < DECAY) & (result.upper > DECAY)) > 0.9
    assert_array_equal(result.observed, y)
    assert not result.warnings
    assert "add log=True" in denoise(y).warnings[0]


def test_log_estimates_the_mean_of_a_lopsided_noise():
    result = denoise(DECAY * np.random.default_rng(1).exponential(size=N), auto=True, log=True)
    assert np.mean(result.estimate / DECAY) == pytest.approx(1, abs=4 / N**0.5)
    assert result.lower.min() > 0


def test_under_log_measurements_and_error_bars_are_in_the_datas_units():
    truth = 5 + 100 * np.exp(-0.5 * ((T - 400) / 20) ** 2)
    for bars in None, 0.05 * truth:
        options = {"peaks": True, "integrate": (300, 500), "derivative": 1, "sigma": bars}
        result = denoise(truth * (1 + 0.05 * NOISE), log=True, **options)
        (peak,), (area,) = (list(each.itertuples()) for each in (result.peaks, result.integrals))
        assert abs(peak.height - 100) < 3 * peak.height_sd < 5
        assert abs(area.area - 1000 - 2000 * np.sqrt(2 * np.pi)) < 3 * area.sd < 100
        assert result.derivative.max() == pytest.approx(np.gradient(truth).max(), rel=0.15)


def test_values_that_have_no_logarithm_are_missing():
    result = denoise(np.where(T % 100 == 7, -T, DECAY * (1 + 0.1 * NOISE)), log=True)
    assert "8 values of 0 or less" in result.warnings[0]
    assert rms(result.estimate / DECAY - 1) < 0.06
    with pytest.raises(CaravanError, match="above 0"):
        denoise(-DECAY, log=True)


@settings(max_examples=10)
@given(st.sampled_from([360, 2 * np.pi, 24]), st.sampled_from([0, -0.5]), st.floats(0.01, 0.1))
def test_wrapping_costs_next_to_nothing(period, start, noise):
    truth = WIND / 360 * period
    y, low = truth + noise * period * NOISE, start * period
    result = denoise((y - low) % period + low, wrap=period, transform="modwt")
    plain = denoise(y, transform="modwt")
    assert_allclose(turn(result.estimate - plain.estimate, period), 0, atol=1e-3 * period)
    assert low <= result.estimate.min() < result.estimate.max() <= low + period
    assert_allclose(result.upper - result.estimate, plain.upper - plain.estimate, rtol=0.01)


def test_wrapped_values_are_named_and_then_measured_across_the_seam():
    y = (WIND + 8 * NOISE) % 360
    (warning,) = denoise(y, auto=True).warnings
    assert "wrap=360" in warning
    assert rms(denoise(y, wrap=360, derivative=1).derivative - np.gradient(WIND)) < 0.2
    with pytest.raises(CaravanError, match="row 31"):
        denoise(np.where(T == 30, 999, y), wrap=360)


@pytest.mark.slow
def test_the_commands_take_both_options():
    np.savetxt("phase.csv", np.deg2rad(turn(WIND + 8 * NOISE)))
    found = table(caravan("denoise", "phase.csv", "--wrap", "2pi", "--modwt", "--plot").stdout)
    assert rms(turn(np.rad2deg(found["estimate"]) - WIND)) < 2.5
    np.savetxt("decay.csv", DECAY * (1 + 0.1 * NOISE))
    caravan("denoise", "decay.csv", "--log", "--modwt", "--plot")
    for name in "phase.caravan", "decay.caravan":
        (report,) = json.loads(caravan("diagnose", name, "--format", "json").stdout)
        assert "agrees with the noise model" in " ".join(report["verdict"])
    np.savetxt("truth.csv", DECAY)
    caravan("compare", "decay.csv", "--log", "--truth", "truth.csv")
    assert rms(table(Path("decay.estimates.csv").read_text())["whittaker"] / DECAY - 1) < 0.05
    for options in ("--wrap", "north"), ("--wrap", 0), ("--wrap", 7, "--log"):
        assert "--wrap" in caravan("denoise", "phase.csv", *options, status=2).stderr


def test_a_set_takes_them_too():
    noise = np.random.default_rng(2).standard_normal((N, 6))
    first = denoise_together(DECAY[:, None] * np.arange(1, 7) * (1 + 0.1 * noise), log=True)[0]
    assert rms(first.estimate / DECAY - 1) < 0.02
    first = denoise_together((WIND[:, None] + 8 * noise) % 360, wrap=360)[0]
    assert rms(turn(first.estimate - WIND)) < 1.2


def test_clipping_and_heavy_tails_are_named():
    wave, rng = 30 * np.sin(T / 40), np.random.default_rng(3)
    assert "clipped at 25," in denoise(np.minimum(wave + NOISE, 25)).warnings[0]
    assert "heavy tails" in denoise(wave + rng.standard_t(1.5, N)).warnings[0]
    for y in np.rint(wave + NOISE), rng.poisson(np.maximum(wave, 0)), wave + rng.laplace(size=N):
        assert not denoise(y, auto=True).warnings
