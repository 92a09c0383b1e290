"""Error bars, gaps and uneven x, alone and together. Every signal is synthetic."""

import numpy as np
import pytest
from helpers import rms
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import CaravanError, denoise, denoise_together
from caravan_cli.core.linalg.banded import BandedFactors

N = 768
T = np.arange(N, dtype=float)
QUICK = {"iterations": 100, "chains": 1, "jobs": 1}
WAYS = [{"auto": True}, {"transform": "modwt"}]


def signal(t, size=1.0):
    return 6 * np.sin(t / 37) + 3 * np.sin(t / 8) + size * 14 * np.exp(-(((t - 300) / 9) ** 2))


def covered(result, truth):
    known = ~np.isnan(result.estimate)
    return np.mean(((result.lower <= truth) & (truth <= result.upper))[known])


@given(st.integers(1, 40), st.integers(1, 9), st.integers(0, 99))
def test_band_algebra_agrees_with_dense(n, width, seed):
    rng = np.random.default_rng(seed)
    root = np.triu(np.tril(rng.normal(size=(n, n))), 1 - width) + 4 * np.eye(n)
    matrix, target = root @ root.T + np.eye(n), rng.normal(size=n)
    bands = np.array([np.append(np.diag(matrix, d), np.zeros(n))[:n] for d in range(width)])
    factors, inverse = BandedFactors(bands.T.copy()), np.linalg.inv(matrix)
    assert_allclose(factors.solve(target), inverse @ target, atol=1e-10)
    assert_allclose(factors.inverse_diagonal(), np.diag(inverse))
    draws = np.array([factors.draw(row) for row in np.eye(n)])
    assert_allclose(draws.T @ draws, inverse, atol=1e-10)


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("kind", ["mixed", "log-normal", "merged scans"])
def test_error_bars_give_what_their_total_precision_allows(kind, way):
    rng, errors = np.random.default_rng(1), np.zeros(2)
    for _ in range(3):
        noise, poor = rng.standard_normal(N), rng.random(N) < 0.3
        bars = {
            "mixed": np.where(poor, 10, 0.5),
            "log-normal": np.exp(rng.normal(0, 0.8, N)),
            "merged scans": np.where(T % 2, 10, 0.5),
        }[kind]
        even = np.mean(bars**-2) ** -0.5
        fits = [denoise(signal(T) + s * noise, sigma=s, **way, **QUICK) for s in (bars, even)]
        errors += [rms(fit.estimate - signal(T)) ** 2 for fit in fits]
        assert covered(fits[0], signal(T)) > 0.88
    assert errors[0] < 1.8 * errors[1]


@pytest.mark.parametrize("way", [{}, *WAYS], ids=str)
def test_even_error_bars_are_one_sigma(way):
    y = signal(T) + np.random.default_rng(0).standard_normal(N)
    bars, one = (denoise(y, sigma=sigma, **way, **QUICK) for sigma in (np.full(N, 1.1), 1.1))
    assert_array_equal([bars.estimate, bars.sd], [one.estimate, one.sd])


def test_a_useless_reading_is_as_good_as_none_and_an_exact_one_is_met():
    y, bars = signal(T) + np.random.default_rng(0).standard_normal(N), np.ones(N)
    y[200:204], bars[200:204], y[500], bars[500] = 80, 1e40, signal(T)[500], 1e-20
    result = denoise(y, sigma=bars, auto=True, **QUICK)
    assert np.abs(result.estimate - signal(T)).max() < 1.5
    assert abs(result.estimate[500] - y[500]) < 0.01
    assert result.sd[500] < 0.01


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_steep_signal_that_is_mostly_missing_is_not_harmed(way):
    truth = 30 * signal(T)
    for rng in map(np.random.default_rng, range(3)):
        y, seen = truth + rng.standard_normal(N), rng.random(N) > 0.6
        holed = denoise(np.where(seen, y, np.nan), **way, **QUICK)
        assert holed.summary["settings"]["noise"] == "white"
        assert covered(holed, truth) > 0.88
        assert rms((holed.estimate - truth)[seen]) < 1.05 * rms((y - truth)[seen])


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize(
    ("size", "share"),
    [(1, 0.3), (1, 0.6), (30, 0.3), (30, 0.6)],
)
@pytest.mark.slow
def test_scattered_gaps_leave_white_noise_white(size, share, way):
    truth, ratios, sigmas = size * signal(T), [], []
    for rng in map(np.random.default_rng, range(3)):
        y, seen = truth + rng.standard_normal(N), rng.random(N) > share
        whole, holed = (denoise(v, **way, **QUICK) for v in (y, np.where(seen, y, np.nan)))
        assert holed.summary["settings"]["noise"] == "white"
        assert covered(holed, truth) > 0.88
        sigmas.append(holed.sigma)
        ratios.append(rms((holed.estimate - truth)[seen]) / rms((whole.estimate - truth)[seen]))
    assert np.mean(sigmas) == pytest.approx(1, abs=0.25)
    error = np.std(np.square(ratios), ddof=1) / len(ratios) ** 0.5
    # Fewer readings alone cost up to 1 / (1 - share).
    assert np.mean(np.square(ratios)) - 2 * error < 1.5 / (1 - share)


@pytest.mark.parametrize("length", [4, 12, 30])
def test_the_band_holds_inside_gaps(length):
    rng, inside = np.random.default_rng(length), length > (T + 40) % 97
    y = np.where(inside, np.nan, signal(T) + rng.standard_normal((3, N)))
    fits = [denoise(own, auto=True, **QUICK) for own in y]
    assert (
        np.mean([np.abs(f.estimate - signal(T))[inside] < 1.96 * f.sd[inside] for f in fits]) > 0.85
    )


def test_an_integral_heeds_error_bars_and_gaps():
    rng, scores, sds = np.random.default_rng(3), [], []
    for _ in range(20):
        bars = np.where(rng.random(256) < 0.3, 20.0, 1.0)
        y = np.where(rng.random(256) < 0.3, np.nan, 5 + bars * rng.standard_normal(256))
        row = denoise(y, sigma=bars, auto=True, integrate=(20, 220), **QUICK).integrals.iloc[0]
        scores, sds = [*scores, (row["area"] - 1000) / row["sd"]], [*sds, row["sd"]]
    assert abs(rms(scores) - 1) < 3 / np.sqrt(2 * len(scores))
    assert np.mean(sds) < 1.2 * np.sqrt(200 / 0.7**2)


def test_readings_between_long_gaps_are_no_spikes():
    t = np.arange(1500)
    y = 30 * np.sin(t / 60) + np.random.default_rng(0).standard_normal(len(t))
    y[(t % 300 >= 100) & (t % 300 < 203) & (abs(t % 300 - 151) > 1)] = np.nan
    y[[40, 99]] += 25
    assert np.flatnonzero(denoise(y, despike=True, **QUICK).outlier).tolist() == [40, 99]


def test_hum_goes_from_a_short_piece_or_is_named():
    y = 5 * np.sin(0.1 * np.pi * T + 1) + 0.3 * np.random.default_rng(0).standard_normal(N)
    y[50:150] = np.nan
    assert np.nanmax(np.abs(denoise(y, rate=1000, hum=50, auto=True, **QUICK).estimate)) < 0.5
    y[:40] = np.nan
    assert "hum stays in 10 rows" in denoise(y, rate=1000, hum=50, **QUICK).warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_set_is_not_sure_of_a_peak_that_one_signal_missed(seed):
    rng = np.random.default_rng(seed)
    shapes = np.exp(-(((T[:, None] - [150, 400]) / 12) ** 2))
    truth = shapes @ rng.uniform(10, 30, (2, 12))
    observed = truth + rng.standard_normal(truth.shape)
    observed[350:450, 0] = np.nan
    first, *others = denoise_together(observed, jobs=1)
    assert [first.summary["rank"], others[0].summary["rank"]] == [2, 2]
    assert abs(first.estimate[400] - truth[400, 0]) < 2.5 * first.sd[400]
    assert first.sd[400] > 8 * first.sd[150]


def dirty(seed):
    """Some of all that can be wrong at once: the options, and the observed and true columns."""
    rng = np.random.default_rng(seed)
    gaps, hole, dropped, random, falling, bars, spikes, hum, together = rng.random(9) < 0.45
    x = np.sort(rng.uniform(0, N, N)) if random else T
    x = x[rng.random(N) > 0.15] if dropped else x
    x = x[::-1] if falling else x
    truth = signal(x[:, None], rng.uniform(0.5, 2, 8 if together else 1))
    sigma = np.exp(rng.normal(0, 0.7, truth.shape)) if bars else np.ones(truth.shape)
    y = truth + sigma * rng.standard_normal(truth.shape)
    y += hum * 4 * np.sin(2 * np.pi * 0.1003 * x[:, None] + rng.uniform(0, 7, y.shape[1]))
    y[rng.integers(len(x), size=4), 0] += spikes * rng.choice([-1, 1], 4) * rng.uniform(40, 90, 4)
    y[gaps * rng.random(y.shape) > 0.75] = np.nan
    y[rng.integers(len(x) - 80) :][: hole * rng.integers(10, 80), 0] = np.nan
    options = {"x": x, "despike": spikes, "hum": 0.1 if hum else None}
    return options | {"sigma": sigma if bars else None}, y, truth


def fit_dirty(options, y):
    if y.shape[1] > 1:
        return denoise_together(y, jobs=1, **options)[0]
    sigma = None if options["sigma"] is None else options["sigma"][:, 0]
    return denoise(y[:, 0], auto=True, **QUICK, **options | {"sigma": sigma})


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
def test_the_band_holds_whatever_comes_together(seed):
    options, y, truth = dirty(seed)
    result = fit_dirty(options, y)
    assert covered(result, truth[:, 0]) > 0.85
    assert rms((result.estimate - truth[:, 0])[~np.isnan(y[:, 0])]) < 0.7


@pytest.mark.parametrize("bar", [0, -1, np.nan, np.inf])
def test_a_bad_error_bar_is_named_by_its_row(bar):
    with pytest.raises(CaravanError, match="row 41 is"):
        denoise(signal(T), sigma=np.where(T == 40, bar, 1.0))


def test_a_readings_band_is_never_far_wider_than_its_noise():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 1000, 1000))
    values = 3000 * np.sin(x / 1.5) * np.exp(-(((x - 500) / 30) ** 2)) + rng.standard_normal(1000)
    assert denoise(values + x, x=x, auto=True, sigma=1.0).sd.max() < 5
