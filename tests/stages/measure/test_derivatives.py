"""Derivatives along the rows. All signals but those of the last test are synthetic."""

import numpy as np
import pandas as pd
import pytest
from generators.slopes import SMOOTH, best_savitzky_golay, smooth_signal
from helpers import QUICK, known_failure, real_file, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from caravan_cli import CaravanError, denoise


def white(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def derivative(values, order=1, **options):
    result = denoise(values, derivative=order, **QUICK, **options)
    return result.derivative, result.derivative_sd


def coverage(found, sd, true):
    known = ~np.isnan(found)
    return np.mean((np.abs(found - true) < 1.96 * sd)[known])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_smooth_signals_do_as_well_as_a_tuned_savitzky_golay_filter(order):
    logs, held = [], []
    for seed, name in enumerate(SMOOTH):
        clean, true = smooth_signal(name, 500, 50, order)
        values = clean + white(500, seed)
        found, sd = derivative(values, order)
        logs.append(np.log(np.mean((found - true) ** 2) / best_savitzky_golay(values, true, order)))
        held.append(coverage(found, sd, true))
    assert np.mean(logs) < 2 * np.std(logs) / np.sqrt(len(logs))
    assert np.mean(held) > 0.9 - 2 * np.std(held) / np.sqrt(len(held))


@pytest.mark.parametrize("order", [1, 2])
def test_a_sharp_peak_on_a_smooth_signal_beats_savitzky_golay(order):
    x = np.linspace(0, 20, 2000)
    true = clean = 8 * np.sin(x) + 20 * np.exp(-(((x - 12) / 0.2) ** 2))
    for _ in range(order):
        true = np.gradient(true, edge_order=2)
    values = clean + white(2000)
    found, sd = derivative(values, order)
    assert np.mean((found - true) ** 2) < best_savitzky_golay(values, true, order)
    assert coverage(found, sd, true) > 0.9
    assert np.median(sd) < 4 * rms(found - true)


@settings(max_examples=10, deadline=None)
@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.integers(0, 100))
@pytest.mark.slow
def test_a_cubic_is_right_to_its_ends(coefficients, seed):
    x, cubic = np.linspace(-4, 6, 200), np.polynomial.Polynomial(coefficients)
    for order in 1, 2:
        found, sd = derivative(cubic(x) + 0.1 * white(200, seed), order, x=x)
        assert (np.abs(found - cubic.deriv(order)(x)) < 4.5 * sd)[[0, -1]].all()
        assert sd.max() < 1


@pytest.mark.parametrize("step", [1 / 120, 0.01003, 0.0125])
def test_rounded_times_leave_no_ripple(step):
    time = np.arange(600) * step
    values = 100 - 10 * time + 1e-3 * white(600)
    assert np.ptp(np.gradient(values, np.round(time, 3))) > 0.3
    assert_allclose(derivative(values, x=np.round(time, 3))[0], -10, rtol=1e-3)


def test_noise_in_x_counts():
    """In dQ/dV the charge is exact, and the voltage has the noise."""
    voltage = np.linspace(3.3, 4.2, 9001)
    true = 0.5 + 6 * np.exp(-(((voltage - 3.7) / 0.03) ** 2))
    charge = np.linspace(0, 1, 1500) * np.trapezoid(true, voltage)
    at = np.interp(charge, np.cumsum(true) * 1e-4, voltage)
    found, sd = derivative(charge, x=np.round(at + 1e-3 * white(1500), 4))
    assert abs(np.nanmax(found) - 6.5) < 0.6
    assert coverage(found, sd, np.interp(at, voltage, true)) > 0.8


ROWS = np.arange(1200)
AXES = {
    "falling": np.linspace(4, 0, 1200),
    "random": np.sort(np.random.default_rng(1).uniform(0, 4, 1200)),
    "shuffled": np.random.default_rng(1).permutation(ROWS) / 300,
    "repeated": ROWS // 3 / 100,
    "logarithmic": np.geomspace(0.5, 5, 1200),
    "two rates": np.where(ROWS < 800, ROWS / 600, ROWS / 150 - 4),
    "long gap": (ROWS + 400 * (ROWS > 700)) / 400,
    "triangular sweep": np.abs(ROWS % 600 - 300) / 75,
    "sinusoidal sweep": 2 * np.sin(ROWS / 100),
}


@pytest.mark.parametrize("kind", AXES)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_any_axis_gives_the_same_derivative(kind, order):
    x = AXES[kind]
    true = np.cos(x) if order == 1 else -np.sin(x)
    found, sd = derivative(np.sin(x) + 0.01 * white(1200), order, x=x)
    assert np.mean(np.isnan(found)) < 0.02
    assert np.nanmedian(np.abs(found - true)) < 0.01 * 3 ** (order - 1)
    assert np.nanquantile(np.abs(found - true) / sd, 0.9) < 3.5


def test_a_slow_signal_that_is_only_rounded_has_a_useful_second_derivative():
    x = np.arange(4000) / 1000
    true = 20 * (np.pi / 2) ** 2 * np.cos(np.pi * x / 2)
    found, sd = derivative(np.rint(20 - 20 * np.cos(np.pi * x / 2)), 2, x=x)
    assert rms(found - true) < 0.05 * true.max()
    assert coverage(found, sd, true) > 0.9


def test_gaps_a_logarithm_and_a_wrap():
    x = np.linspace(0, 8, 1000)
    values = np.exp(-x + 0.02 * white(1000))
    values[::7], values[400:460] = np.nan, np.nan
    found, sd = derivative(values, 2, x=x, log=True)
    assert np.isnan(found[400:460]).all()
    assert np.nanmedian(np.abs(found / np.exp(-x) - 1)) < 0.02
    assert np.nanquantile(np.abs(found - np.exp(-x)) / sd, 0.9) < 3.5
    assert_allclose(derivative((200 * x + white(1000)) % 360, x=x, wrap=360)[0], 200, rtol=0.01)


def test_a_periodic_boundary_narrows_the_band_at_the_ends():
    values = 10 * np.sin(np.arange(512) * 2 * np.pi / 128) + white(512)
    (_, mirrored), (_, periodic) = (derivative(values, boundary=b) for b in ("reflect", "periodic"))
    assert periodic[0] < 1.3 * periodic[256] < mirrored[0] * 1.3
    assert periodic[0] < 0.8 * mirrored[0]


def test_peaks_of_the_derivative_are_the_steps_of_the_signal():
    time = np.arange(1440) / 120
    losses, places = np.array([8, 70]), np.array([3, 8])
    values = 100 - losses @ (1 + np.tanh((time - places[:, None]) / 0.5)) / 2 + 0.02 * white(1440)
    result = denoise(
        values, x=np.round(time, 3), dips=True, baseline=True, peaks_of="derivative", **QUICK
    )
    peaks = result.peaks
    assert_allclose(peaks["position"], places, atol=0.02)
    assert_allclose(peaks["area"], -losses, rtol=0.06)
    assert (np.abs(peaks["area"] + losses) < 4 * peaks["area_sd"]).all()
    assert_allclose(result.corrected, result.derivative - result.baseline)


def test_noise_gives_the_derivative_no_peaks():
    for seed in range(4):
        values = np.arange(1000) / 50 + white(1000, seed)
        assert denoise(values, peaks=True, dips=True, peaks_of="derivative", **QUICK).peaks.empty


def test_an_x_that_stands_still_has_no_derivative():
    result = denoise(white(200), x=np.ones(200), derivative=1, **QUICK)
    assert np.isnan(result.derivative).all()
    assert any("the derivative is blank" in warning for warning in result.warnings)
    with pytest.raises(CaravanError, match="has no peaks"):
        denoise(white(200), x=np.ones(200), peaks=True, peaks_of="derivative", **QUICK)


def thermogram():
    time, weight = pd.read_csv(real_file("tga_cellulose.csv", "jobs")).to_numpy().T
    return denoise(weight, x=time, dips=True, peaks_of="derivative", **QUICK)


@known_failure("the steepest slope is 2% too large")
def test_the_steepest_slope_of_a_real_thermogram():
    assert_allclose(thermogram().derivative.min(), -37.0, rtol=0.01)


def test_real_thermogram_and_battery():
    assert len(thermogram().peaks) <= 2
    _, voltage, charge = pd.read_csv(real_file("battery_charge.csv", "jobs")).to_numpy().T
    assert_allclose(
        derivative(charge, x=voltage)[0][np.abs(voltage - 3.792) < 0.01].max(), 6.2, rtol=0.05
    )
