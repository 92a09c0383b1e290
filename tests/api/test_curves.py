"""Plausible curves, `propagate` and the simultaneous band. All signals are synthetic."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, caravan, is_rarer_than, noisy, summary_of, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from caravan_cli import CaravanError, denoise, denoise_together
from caravan_cli.core.gibbs import blocked
from caravan_cli.core.gibbs.posterior import Query
from caravan_cli.options.settings import Prior, Schedule

T = np.arange(512.0)
CLEAN = 30 + 20 * np.exp(-(((T - 150) / 10) ** 2)) + 8 * np.sin(T / 40)


def white(seed, n=512):
    return np.random.default_rng(seed).standard_normal(n)


def z_scores(draws, mean, variance):
    """Return the standard scores of the draws' means and of their mean squares."""
    squares = (draws - mean) ** 2
    count = len(draws) ** 0.5
    return (draws.mean(0) - mean) * count / variance**0.5, (
        squares.mean(0) - variance
    ) * count / squares.std(0)


def test_a_levels_draws_have_the_posteriors_mean_and_variance():
    y = white(0, 64) + np.r_[np.zeros(40), 3, -8, 20, 2, np.zeros(20)]
    posterior = blocked.sample(y, Query(), Prior(), Schedule(100, 10, 1, 1))
    sampler, rng = blocked.LevelSampler(y, Prior()), np.random.default_rng(0)
    draws = np.array([sampler.draw(rng) for _ in range(4000)])
    assert np.abs(z_scores(draws, posterior.mean, posterior.variance)).max() < 5
    unshrunk = y + rng.standard_normal(draws.shape)
    assert np.abs(z_scores(unshrunk, posterior.mean, posterior.variance)).max() > 5
    # The prior ties neighbours together, which independent draws would not show.
    sizes = np.log(np.abs(draws[:, :30]))
    assert np.corrcoef(sizes[:, 10], sizes[:, 11])[0, 1] > 4 / np.sqrt(len(draws))


@pytest.mark.parametrize("options", [{}, {"boundary": "periodic"}, {"estimate": "median"}], ids=str)
@pytest.mark.slow
def test_curves_of_the_dwt_have_the_posteriors_mean_and_variance(options):
    values, options = noisy("bumps", 256)[0], {"wavelet": "haar", "j0": 4, **options}
    mean = denoise(values, **options | {"estimate": "mean"})
    assert (
        np.abs(z_scores(denoise(values, **options).curves(3000), mean.estimate, mean.sd**2)).max()
        < 5
    )


WAYS = [
    {},
    {"transform": "modwt"},
    {"method": "ebayes"},
    {"noise": "level"},
    {"noise": "poisson"},
    {"auto": True},
    {"auto": True, "log": True},
    {"sigma": np.linspace(0.5, 2, 512)},
    {"x": np.random.default_rng(0).permutation(512)},
    {"x": np.sort(np.random.default_rng(0).uniform(0, 1, 512)), "auto": True},
]


@settings(max_examples=20)
@given(st.sampled_from(WAYS), st.booleans(), st.integers(0, 100))
@pytest.mark.slow
def test_curves_scatter_about_the_estimate_by_sd(way, has_gaps, seed):
    values = np.rint(CLEAN + 2 * white(seed))
    values[np.r_[5:9, 300:350][: 54 * has_gaps]] = np.nan
    result = denoise(values, iterations=50, chains=1, **way)
    curves = result.curves(300, seed)
    assert_array_equal(np.isnan(curves[0]), np.isnan(result.estimate))
    scores = ((curves - result.estimate) / result.sd)[:, ~np.isnan(result.estimate)]
    assert abs(np.log(np.mean(scores**2))) < 0.3
    assert_array_equal(result.curves(2, seed), curves[:2])
    assert (result.curves(1, seed + 1)[0] != curves[0]).any()


def test_curves_stay_positive_and_wrapped():
    assert denoise(np.exp(0.8 * white(0) - T / 50), log=True).curves(50).min() > 0
    assert (
        denoise(np.random.default_rng(0).poisson(0.2, 512), noise="poisson").curves(50).min() >= 0
    )
    result = denoise((T + 3 * white(0)) % 360, wrap=360, **QUICK)
    curves = result.curves(50)
    assert 0 <= curves.min() < curves.max() <= 360
    assert np.abs((curves - result.estimate + 180) % 360 - 180).max() < 15


@pytest.mark.parametrize("correlation", [0, 0.6])
@pytest.mark.parametrize(
    "way",
    [QUICK, {"transform": "modwt", "noise": "level", "j0": 4}, {"noise": "level", "j0": 4}],
    ids=str,
)
@pytest.mark.slow
def test_intervals_of_means_hold_and_independent_errors_would_not(way, correlation):
    clean, misses, naive = np.tile(CLEAN, 8), [], []

    def means(curve):
        return curve.reshape(-1, 128).mean(axis=1)

    for seed in range(2):
        result = denoise(clean + lfilter([1], [1, -correlation], white(seed, 4096)), **way)
        found = result.propagate(means, n=60)
        misses += list((means(clean) < found.lower) | (means(clean) > found.upper))
        naive += list(
            np.abs(found.value - means(clean)) > 1.96 * np.sqrt(means(result.sd**2) / 128)
        )
        assert np.mean(found.sd) < 2.5 / np.sqrt(128) / (1 - correlation)
    assert is_rarer_than(0.08, misses)
    assert "auto" in way or not is_rarer_than(0.08, naive)


def test_too_many_curves_are_refused_before_anything_is_written():
    np.save("long.npy", white(0, 4096))
    assert (
        "1,000,000 or fewer" in caravan("denoise", "absent.csv", "--curves", 10**9, status=2).stderr
    )
    assert "524,288 or fewer" in caravan("denoise", "long.npy", "--curves", 10**6, status=1).stderr
    assert not Path("long.caravan").exists()
    result = denoise("long.npy")
    for draw in (lambda: result.curves(10**6)), (lambda: result.propagate(np.sum, 10**9)):
        with pytest.raises(CaravanError, match="or fewer"):
            draw()


@pytest.mark.slow
def test_the_interval_of_a_decay_time_holds():
    def decay_time(curve):
        return curve_fit(lambda t, a, tau, c: a * np.exp(-t / tau) + c, T, curve, (10, 80, 0))[0][1]

    found = [
        denoise(10 * np.exp(-T / 80) + white(seed), **QUICK).propagate(decay_time, n=30)
        for seed in range(32)
    ]
    assert is_rarer_than(0.12, [not each.lower < 80 < each.upper for each in found])
    assert isinstance(found[0].sd, float)


def test_a_set_has_independent_curves_whose_areas_hold():
    band, rng = np.exp(-(((T - 200) / 15) ** 2)), np.random.default_rng(0)
    amounts = rng.uniform(5, 15, 40)
    results = denoise_together(np.outer(band, amounts) + rng.standard_normal((512, 40)))
    assert results[0].summary["rank"]
    found = [each.propagate(lambda curve: curve[170:230].sum(), n=60) for each in results]
    true = amounts * band[170:230].sum()
    assert is_rarer_than(
        0.08, [not f.lower < area < f.upper for f, area in zip(found, true, strict=True)]
    )
    first, second = (each.curves(200)[:, 200] for each in results[:2])
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(200)


@pytest.mark.parametrize("way", [{"iterations": 50}, QUICK], ids=str)
@pytest.mark.slow
def test_the_simultaneous_band_holds_the_whole_curve_and_the_pointwise_one_does_not(way):
    def is_missed(result):
        return ((result.lower > CLEAN) | (result.upper < CLEAN)).any()

    pairs = [
        [denoise(CLEAN + white(seed), band=band, **way) for band in ("simultaneous", "pointwise")]
        for seed in range(24)
    ]
    assert is_rarer_than(0.1, [is_missed(whole) for whole, _ in pairs])
    # The pointwise band of `auto` is generous on so smooth a signal.
    assert "auto" in way or not is_rarer_than(0.1, [is_missed(plain) for _, plain in pairs])
    assert_array_equal(pairs[0][0].sd, pairs[0][1].sd)


def test_the_memory_of_propagate_does_not_grow():
    result, peaks = denoise(np.tile(CLEAN, 8) + white(0, 4096), transform="modwt"), []
    for count in 10, 10, 300:
        tracemalloc.start()
        result.propagate(lambda curve: curve, n=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_what_has_no_curves_says_so():
    with pytest.raises(CaravanError, match="thresholding"):
        denoise(CLEAN + white(0), method="soft").curves(3)
    result = denoise(CLEAN + white(0))
    with pytest.raises(CaravanError, match="n=0 is impossible"):
        result.curves(0)
    with pytest.raises(CaravanError, match="same shape each time"):
        result.propagate(lambda curve: curve[curve > 30])
    assert_array_equal(denoise(T, band="simultaneous").curves(2), [T, T])


def test_curves_and_the_band_from_the_command_line():
    values = np.column_stack([CLEAN + white(seed) for seed in range(2)])
    np.save("two.npy", values), np.save("one.npy", values[:, 0])
    done = caravan("denoise", "one.npy", "--curves", 5, "--band", "simultaneous", "--out-dir", ".")
    result = denoise(values[:, 0], band="simultaneous")
    assert_allclose(np.load("one.caravan/curves.npy"), result.curves(5))
    assert_allclose(table(Path("one.caravan/estimate.csv").read_text())["upper"], result.upper)
    assert summary_of("one.caravan")["signals"][0]["curves"] == "posterior"
    assert "from the posterior" in done.stderr
    asked = "denoise", "two.npy", "--all-columns", "--modwt", "--curves", 3
    assert "approximate" in caravan(*asked, "--table", "curves", "-o", "curves.npy").stderr
    assert np.load("curves.npy").shape == (2, 3, 512)
    assert "curves were not written" in caravan(*asked, "-o", "estimate.csv").stderr


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (("--table", "curves", "-o", "a.npy"), "add --curves N"),
        (("--table", "curves", "--curves", 2), "add -o FILE.npy"),
        (("--curves", 2, "--method", "hard"), "thresholding"),
    ],
)
def test_wrong_usage(wrong, message):
    assert message in caravan("denoise", *wrong, stdin="1\n", status=2).stderr
