"""Wild values, spikes, uneven x and hum. Every signal is synthetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import caravan, summary_of, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import CaravanError, denoise

N = 1024
T = np.arange(N, dtype=float)
NOISE = np.random.default_rng(0).standard_normal(N)
METHODS = [{}, {"transform": "modwt"}, {"auto": True}, {"method": "ebayes"}, {"method": "soft"}]


def lines(t):
    """Narrow lines of 12 to 200 σ, Gaussian and Lorentzian, on a slow baseline."""
    parts = [(200, 150.3, 4), (12, 330.5, 4), (40, 520, 9), (25, 700.8, 5), (90, 880.2, 6)]
    shapes = (lambda u: 0.5 ** (u * u), lambda u: 1 / (1 + u * u))
    peaks = (h * shapes[k % 2](2 * (t - at) / w) for k, (h, at, w) in enumerate(parts))
    return 5 * np.sin(t / 90) + sum(peaks)


def waves(t):
    return 8 * np.sin(t / 9) + 5 * np.sin(t / 31)


def error(result, truth, rows=slice(None)):
    return np.sum((result.estimate - truth)[rows] ** 2)


def csv(*columns):
    return "t,v\n" + "".join(f"{t},{v}\n" for t, v in zip(*columns, strict=True))


@pytest.mark.parametrize("way", METHODS, ids=str)
@pytest.mark.parametrize("size", [1e5, -1e20, 9.9e37, -1.7e308])
@pytest.mark.slow
def test_a_wild_value_leaves_the_rest_alone(way, size):
    truth, rows = waves(T), [0, 400, 401]
    x = truth + NOISE
    before, others = denoise(x, **way), np.delete(np.arange(N), rows)
    x[rows] = size
    result = denoise(x, **way)
    assert error(result, truth, others) < 1.15 * error(before, truth, others)
    is_overload = abs(size) > 1e37
    assert ("overload" if is_overload else "missing=") in result.warnings[0]
    assert (
        np.isnan(result.observed[rows]).all()
        if is_overload
        else (result.estimate[rows] == size).all()
    )


def test_a_signal_in_huge_units_is_no_overload():
    assert not denoise((waves(T) + NOISE) * 1e38).warnings


@pytest.mark.parametrize(
    ("code", "rows"), [("-9999", [70]), ("-99.9", range(70, 90)), ("-500", [5, 70, 99])]
)
def test_a_code_is_named_until_it_is_declared(code, rows):
    values = [code if row in rows else value for row, value in enumerate(waves(T) + NOISE)]
    assert f"--missing={code}" in caravan("denoise", stdin=csv(T, values)).stderr
    found = table(caravan("denoise", f"--missing={code}", stdin=csv(T, values)).stdout)
    assert_array_equal(np.flatnonzero(found["observed"].isna()), rows)
    assert_array_equal(
        found["estimate"], denoise(np.array(values, float), missing=float(code)).estimate
    )


def test_words_and_numbers_as_codes_spare_the_axis():
    values = ["ERR" if row == 9 else 0 if row == 20 else 5 + v for row, v in enumerate(NOISE)]
    found = table(
        caravan("denoise", "--missing", "err", "--missing", 0, stdin=csv(T, values)).stdout
    )
    assert_array_equal(found["x"], T)
    assert_array_equal(np.flatnonzero(found["observed"].isna()), [9, 20])


def with_spikes(values):
    values, rows = values.copy(), []
    spikes = {
        0: [60],
        60: [11],
        240: [-300, -300],
        400: [14, 15, 13, 14],
        520: [70],
        600: [200, 80, 32, 13],
        780: [20, 50, 20],
    }
    for at, shape in spikes.items():
        values[at : at + len(shape)] += shape
        rows += range(at, at + len(shape))
    return values, rows


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_spikes_go_and_narrow_lines_stay(seed):
    truth = lines(T)
    noisy = truth + np.random.default_rng(seed).standard_normal(N)
    plain, spared = (denoise(noisy, auto=True, despike=flag) for flag in (False, True))
    assert_array_equal(spared.estimate, plain.estimate)
    assert not plain.warnings
    spiky, rows = with_spikes(noisy)
    result = denoise(spiky, auto=True, despike=True)
    assert result.outlier[rows].all()
    assert result.outlier.sum() < len(rows) + 8
    assert error(result, truth) < 1.3 * error(plain, truth)


@pytest.mark.parametrize(
    "truth",
    [
        30.0 * (T // 10 % 9 == 0),
        30.0 * (T > 500),
        40 * np.sin(T * 2.6) * (T > 500),
        50 * 0.9 ** (T % 200),
    ],
)
def test_edges_pulses_and_tones_are_no_spikes(truth):
    assert not denoise(truth + NOISE, despike=True, method="hard").outlier.any()


def test_spikes_are_kept_and_named_without_the_option_and_flagged_with_it():
    spiky = with_spikes(lines(T) + NOISE)[0]
    Path("in.csv").write_text(csv(T, spiky))
    kept = caravan("denoise", "in.csv")
    assert "--despike" in kept.stderr
    assert table(kept.stdout)["estimate"][240] < -250
    (report,) = json.loads(caravan("diagnose", "in.caravan", "--format", "json").stdout)
    assert {241, 242} <= set(report["spikes"])
    found = table(caravan("denoise", "in.csv", "--despike").stdout)
    assert list(found)[-1] == "outlier"
    assert_array_equal(found["observed"], spiky)
    assert_array_equal(
        np.flatnonzero(found["outlier"]) + 1, summary_of("in.caravan")["signals"][0]["spike_rows"]
    )
    assert "They were removed" in caravan("diagnose", "in.caravan").stderr


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([1, 3]), st.booleans(), st.sampled_from(METHODS[:2]))
def test_shuffled_rows_give_the_result_of_sorted_ones(seed, repeats, is_random, way):
    rng = np.random.default_rng(seed)
    x = np.repeat(np.sort(rng.uniform(0, 200, 200)) if is_random else T[:200], repeats)
    y, rows = waves(x) + rng.standard_normal(len(x)), rng.permutation(len(x))
    ordered, shuffled = denoise(y, x=x, **way), denoise(y[rows], x=x[rows], **way)
    assert_allclose(
        [shuffled.estimate, shuffled.sd], [ordered.estimate[rows], ordered.sd[rows]], atol=1e-6
    )
    assert_array_equal(
        shuffled.estimate[np.argsort(rows)][::repeats].repeat(repeats)[rows], shuffled.estimate
    )


@pytest.mark.parametrize("way", [{}, {"auto": True}, {"sigma": 1.0}], ids=str)
def test_repeated_readings_narrow_the_band(way):
    counts = np.where(T % 64 < 32, 6, 1)
    x = np.repeat(T, counts)
    result = denoise(waves(x) + np.random.default_rng(1).standard_normal(len(x)), x=x, **way)
    many = np.repeat(counts > 1, counts)
    assert result.sd[many].mean() < 0.9 * result.sd[~many].mean()
    assert result.sigma == pytest.approx(1, abs=0.25)
    assert np.mean(np.abs(result.estimate - waves(x)) < 1.96 * result.sd) > 0.9


@pytest.mark.parametrize(
    "x",
    [
        T * 0.1 + 1e9,
        -T,
        np.round(T / 7.5, 1),
        T + 0.3 * np.sin(T * T),
        T // 25,
        np.logspace(0, 4, N),
        np.cumsum(np.select([T < 300, T < 800], [10, 0.2], 2)),
        np.where(T == 40, np.nan, T),
        np.abs(T - 600),
        np.abs(T % 100 - 50),
        np.sin(T / 2.1),
        np.sin(T / 99) + 0.02 * NOISE[::-1],
    ],
)
def test_an_x_that_says_nothing_new_changes_nothing(x):
    result = denoise(waves(T) + NOISE, x=x)
    assert_array_equal(result.estimate, denoise(waves(T) + NOISE).estimate)
    assert not result.warnings


def test_dropped_rows_count_as_missing_ones():
    y, kept = waves(T) + NOISE, np.delete(np.arange(N), [9, 300, 301, 302, 700])
    holed = np.where(np.isin(T, kept), y, np.nan)
    assert_allclose(denoise(y[kept], x=T[kept]).estimate, denoise(holed).estimate[kept], atol=1e-6)


@pytest.mark.parametrize("way", METHODS[:4], ids=str)
def test_a_jump_in_a_long_gap_harms_neither_side(way):
    x, jump = T + 40 * (T > 499) + 900 * (T > 1020), 30 * (T > 499) - 50 * (T > 1020)
    truth, near = waves(T) + jump, np.r_[484:516, 1012:N]
    result = denoise(truth + NOISE, x=x, sigma=1, **way)
    assert error(result, truth, near) < np.sum(NOISE[near] ** 2)
    assert np.abs(result.estimate - truth)[near].max() < 2.5


@pytest.mark.parametrize("signal", [waves, lambda t: lines(t / 4 + 400) + waves(t / 5)])
def test_random_spacing_costs_little(signal):
    errors = np.zeros(2)
    for seed in range(2):
        rng = np.random.default_rng(seed)
        x, noise = np.sort(rng.uniform(0, N, N)), rng.standard_normal(N)
        errors += [error(denoise(signal(t) + noise, auto=True, x=t), signal(t)) for t in (x, T)]
    assert errors[0] < 1.5 * errors[1]
    plain = [error(denoise(signal(t) + noise, transform="modwt", x=t), signal(t)) for t in (x, T)]
    assert plain[0] < 1.5 * plain[1]


def test_dates_are_an_x():
    rows = np.random.default_rng(0).permutation(N)
    dates, y = pd.date_range("2024", periods=N, freq="2ms", tz="UTC"), waves(T) + NOISE
    assert_array_equal(denoise(y[rows], x=dates[rows]).estimate, denoise(y).estimate[rows])
    with pytest.raises(CaravanError, match="one for each"):
        denoise(y, x=T[1:])


@pytest.mark.parametrize(("rate", "true"), [(360, 50.3), (1000, 49.8), (250, 50.05)])
def test_hum_goes_and_sharp_peaks_stay(rate, true):
    t = np.arange(2 * N)
    truth, noise = (
        60 * 0.5 ** (((t % 290 - 99) / 3.5) ** 2),
        np.append(NOISE, -NOISE[::-1] * np.sign(waves(T))),
    )
    phase = 2 * np.pi * t / rate * (true + t / 40_000)
    hummed = truth + noise + 9 * np.sin(phase) + 3 * np.cos(3 * phase)
    result = denoise(hummed, auto=True, x=t / rate, hum=50)
    assert error(result, truth) < 1.5 * error(denoise(truth + noise, auto=True), truth)
    assert result.estimate[99::290].mean() > 0.97 * 60
    assert result.summary["hum"]["frequency"] == pytest.approx(true + 0.05, abs=0.02)
    assert_array_equal(result.observed, hummed)
    assert np.std(denoise(hummed, auto=True).estimate - truth) > 6  # a tone is signal otherwise


def test_hum_that_is_absent_or_in_other_units_is_said():
    assert "no hum" in denoise(waves(T) + NOISE, x=T / 500, hum=50).warnings[0]
    with pytest.raises(CaravanError, match="per sample"):
        denoise(waves(T) + NOISE, hum=50)


@pytest.mark.slow
def test_compare_and_diagnose_clean_too(monkeypatch):
    rows = np.random.default_rng(0).permutation(N)
    dirty = with_spikes(lines(T) + NOISE + 6 * np.sin(T * 0.63))[0]
    Path("in.csv").write_text(csv(T[rows], dirty[rows]))
    monkeypatch.setattr("caravan_cli.study.compare._MOST_PROBES", 1)  # no ranking is judged here
    options = "in.csv", "--despike", "--hum", 0.1
    caravan("compare", *options, "--plot")
    caravan("diagnose", *options, "--plot", "--j0", 1)
    found = table(Path("in.estimates.csv").read_text())
    assert np.std(found["auto"] - lines(T)[rows]) < 0.5
    assert np.std(found["whittaker"] - lines(T)[rows]) < 1.2
    assert "agrees with the noise model" in caravan("diagnose", *options, "--auto").stderr
