"""Single cases that once broke a property, with their right values. All are synthetic."""

import numpy as np
import pytest
from helpers import QUICK, real_file, rms
from numpy.testing import assert_allclose, assert_array_equal

from battery.cases import METHODS
from caravan_cli import denoise, denoise_together, read

K = np.arange(900)
RATE = 5 + 400 * np.exp(-(((K - 400) / 60) ** 2))
WHITE = np.random.default_rng(0).standard_normal(len(K))


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e-6, 1e9])
def test_noise_that_grows_with_a_small_signal_is_not_taken_for_counts(unit):
    result = denoise(unit * (RATE + RATE**0.5 / 3 * WHITE), **QUICK)
    assert result.sigma / unit == pytest.approx(rms(RATE**0.5 / 3), rel=0.2)
    assert rms(result.estimate / unit - RATE) < 0.5 * rms(RATE**0.5 / 3)


def test_counts_are_recognised_in_any_unit():
    counts = np.random.default_rng(0).poisson(RATE + 50)
    expected = denoise(counts, **QUICK)
    assert expected.summary["noise_found"].startswith("Poisson")
    assert_allclose(denoise(counts / 7e9, **QUICK).sd * 7e9, expected.sd, rtol=1e-5)


def test_values_far_from_zero_are_not_taken_for_one_count_each():
    rounded = 2.5 * np.rint((RATE / 20 + WHITE / 2) / 2.5)
    rounded[[100, 700]] += 80
    assert np.flatnonzero(denoise(rounded + 1e6 / 3, despike=True).outlier).tolist() == [100, 700]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("levels", [(0, 5), (0.1, 0.3), (1e6 + 0.1, 1e6 + 0.3), (-3e-12, 7e-12)])
def test_a_gate_comes_back_exactly(method, levels):
    gate = np.take(levels, np.arange(2000) // 50 % 2)
    assert_array_equal(denoise(gate, **METHODS[method]).estimate, gate)


def test_small_values_keep_their_digits_beside_large_ones():
    truth = np.exp(-K / 10)
    result = denoise(truth * (1 + WHITE / 100), log=True, **QUICK)
    assert rms(result.estimate / truth - 1) < 0.005


def test_the_channels_of_a_set_may_have_different_units():
    noise = np.random.default_rng(1).standard_normal((len(K), 6))
    values, units = RATE[:, None] / 20 + noise, np.array([1, 1e-9, 1e3, 1, 1e-12, 1e6])
    for result, unit in zip(denoise_together(values * units), units, strict=True):
        assert rms(result.estimate / unit - RATE / 20) < 0.25


def test_counts_may_fall_below_zero_when_hum_is_subtracted():
    counts = np.random.default_rng(0).poisson(RATE / 40 + 3 + 3 * np.sin(2 * np.pi * 0.17 * K))
    result = denoise(counts, noise="poisson", hum=0.17, **QUICK)
    assert rms(result.estimate - RATE / 40 - 3) < 0.5


def test_hum_is_found_among_repeats():
    x = K // 3
    truth = 10 * np.sin(x / 20)
    result = denoise(truth + 4 * np.sin(2 * np.pi * 0.17 * x) + WHITE, x=x, hum=0.17, **QUICK)
    assert result.summary["hum"]["harmonics"] == [1]
    assert rms(result.estimate - truth) < 0.3


def test_a_real_lidar_profile_in_small_units_is_followed():
    path = real_file("lidar_aerosol.npz", "real/further/repeats")
    scans = read(path, layout="rows").to_numpy()
    others = scans[:, 1:].mean(axis=1)
    assert rms(denoise(scans[:, 0], **QUICK).estimate - others) < rms(scans[:, 0] - others)
