"""What every method promises, seen through the Python API."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import noisy, real_file, rms
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import CaravanError, denoise

WAYS = [
    {},
    {"transform": "modwt", "estimate": "median"},
    {"auto": True},
    {"noise": "level", "transform": "modwt"},
    {"noise": "local"},
    {"method": "ebayes"},
    {"method": "hard"},
    {"method": "soft", "auto": True, "j0": 3},
]
each_way = pytest.mark.parametrize("way", WAYS, ids=str)


@pytest.mark.parametrize("way", [*WAYS, {"sampler": "single-site", "iterations": 300}], ids=str)
def test_it_denoises_repeatably_and_leaves_the_input_alone(way):
    x, truth = noisy(snr=2)
    x.flags.writeable = False
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda jobs: denoise(x, jobs=jobs, **way), (1, 3))
    assert_array_equal(first.estimate, second.estimate)
    assert first.summary == second.summary
    assert rms(first.estimate - truth) < 0.8 * rms(x - truth)


@given(
    st.integers(8, 140),
    st.sampled_from(WAYS),
    st.sampled_from(["reflect", "periodic"]),
    st.sampled_from([None, 1, 3]),
)
def test_any_length_comes_back(n, way, boundary, j0):
    result = denoise(noisy(n=n, seed=n)[0], boundary=boundary, **(way | {"j0": j0}))
    assert result.estimate.shape == (n,)
    assert np.isfinite(result.estimate).all()
    assert (result.sd is None) == (way.get("method") in ("hard", "soft"))
    assert result.sd is None or (result.lower < result.upper).all()
    assert result.converged


@given(
    st.lists(
        st.sampled_from([0.0, 1.0, 2.0, -1e9, 1e-9, 3.5, np.nan]) | st.floats(-1e3, 1e3, width=32),
        min_size=8,
        max_size=150,
    ),
    st.sampled_from(WAYS),
)
def test_odd_values_never_give_nan(values, way):
    x = np.r_[values, np.resize(np.nan_to_num(values), 8)]
    result = denoise(x, **way)
    assert np.isfinite(result.estimate[~np.isnan(x)]).all()
    assert result.sd is None or np.isfinite(result.sd[~np.isnan(x)]).all()


@each_way
@pytest.mark.parametrize(("c", "d"), [(1e-12, 0), (1e-12, 3e-9), (-2.5, 1e6), (1e12, -7e12)])
def test_units_do_not_matter(way, c, d):
    x, _ = noisy("bumps")
    plain, scaled = denoise(x, **way), denoise(c * x + d, **way)
    assert_allclose((scaled.estimate - d) / c, plain.estimate, atol=1e-5, rtol=0)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64])
def test_integers_are_just_numbers(dtype):
    x = np.rint(noisy()[0] * 40 + 128).astype(dtype)
    assert_array_equal(denoise(x).estimate, denoise(x.astype(float)).estimate)


@each_way
@pytest.mark.parametrize(
    "x",
    [
        np.zeros(64),
        np.full(9, 7.1),
        np.linspace(-3, 1e3, 500),
        np.arange(300),
        np.sin(np.arange(700) / 30),
        np.repeat([0, 1] * 12, 20),
        np.repeat(np.arange(20), 25),
        np.eye(100)[50],
        *(noisy(name, 1024)[1] for name in ("blocks", "doppler", "heavisine", "bumps")),
    ],
    ids=lambda x: f"{len(x)}-{x[-1]:.2g}",
)
def test_a_signal_without_noise_comes_back_with_a_warning(way, x):
    result = denoise(x, **way)
    assert_array_equal(result.estimate, x)
    assert "unchanged" in result.warnings[0]


def test_padding_does_not_hide_the_noise():
    x, truth = noisy()
    result = denoise(np.r_[x, np.zeros(2000)])
    assert result.sigma == pytest.approx(1 / 7, rel=0.25)
    assert rms(result.estimate[:512] - truth) < 0.6 / 7


@pytest.mark.parametrize(
    "way",
    [{"j0": 4}, {"j0": 4, "transform": "modwt"}, {"j0": 4, "method": "ebayes"}, {"auto": True}],
    ids=str,
)
def test_a_huge_spike_harms_nothing_away_from_it(way):
    x, truth = noisy("heavisine", 2048)
    spike = 1e8 / 7 * np.eye(2048)[1000]
    plain, spiked = denoise(x, **way), denoise(x + spike, **way)
    away = np.abs(np.arange(2048) - 1000) > 150
    assert rms((spiked.estimate - plain.estimate)[away]) < 0.2 / 7
    assert rms((spiked.estimate - truth)[away]) < 1.3 * rms((plain.estimate - truth)[away])
    assert abs(spiked.estimate[1000] - spike[1000] - truth[1000]) < 1


@pytest.mark.parametrize("transform", ["dwt", "modwt"])
def test_a_ramp_does_not_ring_at_its_ends(transform):
    ramp = np.linspace(0, 50, 1000)
    ends = np.r_[0:20, -20:0]
    errors = [
        (
            denoise(
                ramp + np.random.default_rng(seed).standard_normal(1000), transform=transform
            ).estimate
            - ramp
        )[ends]
        for seed in range(8)
    ]
    assert rms(errors) < 0.45
    assert np.abs(errors).max() < 2


def test_gaps_keep_their_place_and_widen_the_band():
    x, truth = noisy("heavisine", 1024)
    short, long = np.r_[0, 100, 200:206, 1023], np.arange(500, 600)
    holed = x.copy()
    holed[np.r_[short, long]] = np.nan
    whole, result = denoise(x, sigma=1 / 7), denoise(holed, sigma=1 / 7)
    assert_array_equal(np.flatnonzero(np.isnan(result.estimate)), long)
    assert (result.sd[short] > whole.sd[short]).all()
    assert (np.abs(result.estimate - truth)[short] < 3 * result.sd[short]).all()
    assert rms((result.estimate - whole.estimate)[700:1000]) < 0.1 / 7
    assert "missing" in result.warnings[0]
    assert_array_equal(denoise(np.ma.masked_invalid(holed), sigma=1 / 7).estimate, result.estimate)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.arange(7), {}, "8 or more"),
        (np.ones((9, 9)), {}, "1-D"),
        (np.ones(9, complex), {}, "complex"),
        (["a"] * 9, {}, "real numbers"),
        ([1] * 8 + [np.inf], {}, "index 8"),
        (np.arange(64), {"j0": 7}, "1 to 6"),
        (np.arange(64), {"j0": 2.5}, "whole number"),
        (np.arange(64), {"wavelet": "bior2.2"}, "not orthogonal"),
        (np.arange(64), {"wavelet": "dmey"}, "not orthogonal"),
        (np.arange(64), {"method": "best"}, "caravan, ebayes"),
        (np.arange(64), {"prior": {"c": 1}}, "a_a"),
        (np.arange(64), {"sigma": np.ones(3)}, "one each"),
        (np.arange(64) - 5, {"noise": "poisson"}, "counts"),
    ],
)
def test_errors_name_the_fix(x, options, message):
    with pytest.raises(CaravanError, match=message):
        denoise(x, **options)


@pytest.mark.parametrize("transform", ["dwt", "modwt"])
def test_the_draws_of_two_seeds_differ_within_their_monte_carlo_error(transform):
    x, _ = noisy("nmr", 1024)
    first, second = (denoise(x, transform=transform, seed=seed) for seed in (0, 1))
    for level in first.summary["levels"] + second.summary["levels"]:
        assert all(
            level[name]["rhat"] <= 1.01 and level[name]["ess_bulk"] >= 400
            for name in ("a", "tau_gl")
        )
    for one, other in zip(first.summary["levels"], second.summary["levels"], strict=True):
        error = np.hypot(one["a"]["mcse_mean"], other["a"]["mcse_mean"])
        assert 0 < abs(one["a"]["mean"] - other["a"]["mean"]) < 4 * error


@pytest.mark.parametrize(
    ("options", "peak", "tolerance"),
    [
        ({}, 57.8, 0.3),
        ({"method": "ebayes"}, 56.78, 0.03),
        ({"method": "ebayes", "transform": "modwt", "noise": "level"}, 55.41, 0.03),
    ],
)
def test_the_real_spectrum_has_the_papers_peaks(options, peak, tolerance):
    x = np.loadtxt(real_file("nmr_maudsley.txt"))
    result = denoise(x, j0=4, boundary="periodic", estimate="median", **options)
    assert result.estimate.max() == pytest.approx(peak, abs=tolerance)
