"""Peaks on hard backgrounds, the baseline, and picking rows. All but the last are synthetic."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import caravan, known_failure, table
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import find_peaks, lfilter

from caravan_cli import CaravanError, denoise
from caravan_cli.core.linalg.skyline import Cholesky, Skyline
from caravan_cli.stages.measure.peaks.maxima import find_maxima
from caravan_cli.stages.measure.peaks.shapes import areas, curve_of, relative_width

SHARED = Path(__file__).parents[4] / "shared"
X = np.arange(1000.0)


def gaussian(at, height, width, x=X):
    return height * 0.5 ** (4 * ((x - at) / width) ** 2)


def white(seed=0, n=1000):
    return np.random.default_rng(seed).standard_normal(n)


def assert_table_is_whole_and_sound(values):
    result = denoise(values, auto=True, peaks=True, jobs=1)
    peaks, estimate = result.peaks, result.estimate
    tops, _ = find_peaks(estimate, prominence=max(10 * result.sigma, np.ptp(estimate) / 100))
    if any("taken as baseline" in text or "have a step" in text for text in result.warnings):
        tops = []  # a hump, or the rim of a step, is named in a warning instead
    for top in tops:
        assert (np.abs(peaks["position"] - top) <= np.maximum(peaks["width"] / 2, 1.5)).any()
    assert len(peaks) >= len(tops)
    assert np.isfinite(peaks.to_numpy(float)).all()
    assert (peaks["height"] >= 2 * peaks["height_sd"]).all()
    for row in peaks.itertuples():
        near = values[np.abs(np.arange(len(values)) - row.position) <= row.width / 2 + 1]
        assert row.baseline + row.height < near.max() + 0.35 * row.height + 4 * result.sigma


@pytest.mark.parametrize(
    ("seed", "size", "n"),
    [
        *product([4, 5, 6], [30, 1000], [100, 700]),
        (14, 1000, 100),  # so crowded that the noise is in doubt
        known_failure("a shoulder on the edge of a box is too tall, by 1.9 sd", 0, 1000, 100),
        known_failure("one of two tops on a plateau has no row of its own", 9, 1000, 100),
    ],
)
@pytest.mark.slow
def test_no_clear_maximum_is_missing_whatever_its_shape(seed, size, n):
    rng, x = np.random.default_rng(seed), X[:n]
    shapes = [
        lambda u: np.abs(u) < 1,
        lambda u: np.maximum(1 - np.abs(u), 0),
        lambda u: (u > 0) * np.exp(-np.abs(u)),
        lambda u: np.sinc(u),
        lambda u: -np.exp(-u * u),
        lambda u: np.tanh(u),
    ]
    parts = (
        rng.uniform(0.1, 1) * shapes[k]((x - rng.uniform(0, n)) / rng.uniform(2, n / 8))
        for k in rng.integers(6, size=6)
    )
    assert_table_is_whole_and_sound(size * sum(parts) + white(seed, n))


@given(st.integers(0, 1000))
def test_prominences_are_scipys(seed):
    curve = np.cumsum(white(seed, 200))
    own, (tops, traits) = (
        find_maxima(curve, np.zeros(200), np.ones(200)),
        find_peaks(curve, prominence=0, width=0),
    )
    assert_allclose(own.tops, tops)
    assert_allclose(own.prominences, traits["prominences"])
    assert_allclose(own.halves, [traits["left_ips"], traits["right_ips"]])


@given(st.integers(0, 1000))
def test_skyline_algebra_is_the_dense_one(seed):
    rng, rows = np.random.default_rng(seed), np.arange(30)
    skyline = Skyline(np.maximum(rows - rng.geometric(0.2, 30) + 1, 0))
    i, j = np.nonzero((rows >= skyline.first[:, None]) & (rows <= rows[:, None]))
    dense = np.zeros((30, 30))
    dense[i, j] = rng.uniform(-1, 1, len(i))
    dense += dense.T + 40 * np.eye(30)
    factors = Cholesky(skyline, dense[i, j])
    assert_allclose(factors.solve(rows * 1.0), np.linalg.solve(dense, rows))
    assert_allclose(factors.inverse()[skyline.at(i, j)], np.linalg.inv(dense)[i, j], atol=1e-12)
    assert_allclose(factors.log_determinant, np.linalg.slogdet(dense)[1])


@pytest.mark.parametrize(
    ("mixing", "tail"),
    [
        *product([0, 0.25, 0.5, 0.75, 1], [-0.9, -0.5, 0, 0.5, 0.9]),
        known_failure("a line with wings and a long tail is 4% narrower than that", 0.5, 0.96),
    ],
)
def test_a_line_is_as_wide_as_its_parameter(mixing, tail):
    line = np.array([3, 1, np.log(2), mixing, tail])
    assert_allclose(0.001 * np.sum(curve_of(line, np.arange(-5, 9, 0.001)) > 1.5), 2, rtol=0.03)


@given(st.floats(0, 1), st.floats(-0.96, 0.96))
@example(0.5, 0.96)
def test_a_line_has_the_height_width_and_area_that_it_states(mixing, tail):
    line, t = np.array([3, 1, np.log(2), mixing, tail]), np.arange(-2000, 2000, 0.02)
    curve = curve_of(line, t)
    assert_allclose([t[curve.argmax()], curve.max()], [1, 3], atol=0.02)
    width = 0.001 * np.sum(curve_of(line, np.arange(-5, 9, 0.001)) > 1.5)
    assert_allclose(width, 2 * relative_width(line), rtol=0.003)
    assert_allclose(relative_width(line * [1, 1, 1, 0, 1]), 1, rtol=0.003)
    assert_allclose(0.02 * curve.sum(), areas(line[None])[0], rtol=0.003)


@pytest.mark.parametrize(
    "truth",
    [
        [(280, 40, 160), (720, 28, 120)],
        [(440, 40, 150), (590, 30, 130)],
        [(500, 40, 240), (510, 40, 16)],
    ],
    ids=["apart", "shoulder", "under a narrow one"],
)
def test_broad_peaks_on_a_curved_background(truth):
    values = sum(gaussian(*each) for each in truth) + 40 * np.exp(-X / 400) + white()
    peaks, true = (
        denoise(values, auto=True, peaks=True).peaks,
        [1.0645 * h * w for _, h, w in truth],
    )
    assert_allclose(peaks["area"], true, rtol=0.15)
    assert (np.abs(peaks["area"] - true) < 3.5 * peaks["area_sd"]).all()


@pytest.mark.parametrize(
    "background",
    [0.4 * np.cumsum(white(5)), 30.0 * (X > 500), -gaussian(500, 40, 20), 2000 * np.exp(-X / 600)],
    ids=["random walk", "step", "dip", "steep"],
)
def test_a_hard_background_adds_no_peak_and_hides_none(background):
    values = gaussian(300, 25, 15) + gaussian(700, 25, 15) + background + white()
    peaks = denoise(values, auto=True, peaks=True).peaks
    assert_allclose(peaks["position"], [300, 700], atol=1)
    assert (np.abs(peaks["area"] - 399.2) < 3.5 * peaks["area_sd"]).all()


def misfitting_peak():
    """Return a peak with a long tail, and its row of the table."""
    peak = gaussian(300, 5000, 30)
    peak = 0.85 * peak + 0.15 * lfilter([0.02], [1, -0.98], peak)
    values = np.rint(700 + 0.02 * X + peak + 0.2 * white())
    (row,) = denoise(values, auto=True, peaks=True).peaks.itertuples()
    return peak, row


def test_the_area_of_a_shape_that_misfits_comes_from_the_readings():
    peak, row = misfitting_peak()
    assert_allclose(row.height, peak.max(), rtol=0.03)
    assert abs(row.area - peak.sum()) < 1.5 * row.area_sd < 0.06 * peak.sum()


def test_the_area_of_a_shape_that_misfits_is_within_3_percent():
    peak, row = misfitting_peak()
    assert abs(row.area - peak.sum()) < 1.96 * row.area_sd < 0.03 * peak.sum()


@pytest.mark.parametrize(("width", "missing"), [(20, ()), (20, 100), (5, ()), (60, 100)])
def test_a_clipped_peak_is_measured_from_its_flanks(width, missing):
    values = np.minimum(gaussian(300, 200, width) + gaussian(700, 50, width) + white(), 100)
    result = denoise(values, auto=True, peaks=True, missing=missing)
    assert_allclose(result.peaks["height"], [200, 50], rtol=0.1)
    assert any("peak 1 is clipped" in warning for warning in result.warnings)


def test_a_hump_under_a_peak_is_baseline_until_the_advice_is_followed():
    hump = gaussian(500, 300, 900)
    values = hump + gaussian(200, 30, 10) + white()
    result = denoise(values, auto=True, peaks=True, baseline=True)
    assert np.std(result.baseline - hump) < 0.5
    assert_allclose(result.peaks["position"], [200], atol=1)
    assert any("taken as baseline" in warning for warning in result.warnings)
    peaks = denoise(values, auto=True, peaks=True, baseline_scale=np.inf).peaks
    assert_allclose(peaks["position"], [200, 500], rtol=0.05)


def test_a_narrower_hump_is_baseline_until_the_advice_is_followed_and_then_has_its_area():
    hump = gaussian(500, 300, 450)
    values = hump + gaussian(200, 30, 10) + white()
    result = denoise(values, auto=True, peaks=True, baseline=True)
    assert np.std(result.baseline - hump) < 0.5
    assert_allclose(result.peaks["position"], [200], atol=1)
    assert any("taken as baseline" in warning for warning in result.warnings)
    peaks = denoise(values, auto=True, peaks=True, baseline_scale=np.inf).peaks
    assert_allclose(peaks["area"], [319.4, 143_700], rtol=0.1)


def test_a_lone_hump_is_listed_and_the_baseline_passes_under_it():
    values = gaussian(500, 300, 600) + white()
    result = denoise(values, auto=True, peaks=True, baseline=True)
    assert_allclose(result.peaks["position"], [500], atol=30)
    assert_allclose(result.peaks["area"], [result.corrected.sum()], rtol=0.1)


@pytest.mark.parametrize("sign", [1, known_failure("the errors are only 0.77 of their sd", -1)])
@pytest.mark.slow
def test_net_integrals_hold_with_the_baselines_doubt(sign):
    x, places = np.arange(12_000.0), np.arange(60, 12_000, 120)
    base = 30 * np.sin(x / 150)
    values = base + sign * sum(gaussian(at, 30, 12, x) for at in places) + white(1, len(x))
    ranges = np.c_[places - 30, places + 30]
    result = denoise(values, auto=True, baseline=True, dips=sign < 0, integrate=ranges)
    assert np.sqrt(np.mean((result.baseline - base) ** 2)) < 0.4
    assert_allclose(result.corrected, result.estimate - result.baseline)
    z = (result.integrals["area"] - sign * 383.2) / result.integrals["sd"]
    assert abs(np.log(np.sqrt(np.mean(z**2)))) < 3.5 / np.sqrt(2 * len(z))


def test_the_baseline_follows_the_rows_whatever_their_order():
    order = np.random.default_rng(0).permutation(1000)
    values = 0.1 * X + gaussian(400, 30, 20) + white()
    result = denoise(values[order], x=X[order], baseline=True)
    assert result.peaks is None
    assert_allclose(result.baseline, 0.1 * X[order], atol=0.5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_faint_peaks_do_not_swell_a_coloured_noise_until_it_hides_them(seed):
    x, places = np.arange(2400), 200 + 400 * np.arange(6)
    noise = np.convolve(np.random.default_rng(seed).standard_normal(2429), 0.6 ** x[:30], "valid")
    observations = (
        6 * np.exp(-np.minimum(((x[:, None] - places) / 6) ** 2, 50)).sum(1) + 0.8 * noise
    )
    found = denoise(observations, auto=True, peaks=True, iterations=100, chains=1).peaks["position"]
    assert len(found) in (5, 6)
    assert np.abs(found.to_numpy()[:, None] - places).min(axis=1).max() < 5


def test_min_height_hides_rows_and_changes_none():
    values = gaussian(300, 50, 12) + gaussian(320, 10, 12) + white()
    every, tall = (denoise(values, auto=True, min_height=h).peaks for h in (0, 20))
    assert len(every) == 2
    assert_allclose(tall, every[:1])


def test_peak_at_lists_just_those_and_zero_where_nothing_stands():
    places = np.arange(100, 950, 25)
    values = gaussian(52, 40, 6) + gaussian(980, 40, 6) + white()
    peaks = denoise(values, x=-X, auto=True, peak_at=[*-places, -50]).peaks
    assert_allclose(peaks["position"], [-52, *-places], atol=2)
    z = (peaks["height"] / peaks["height_sd"])[1:]
    assert abs(z.mean()) < 3.5 / np.sqrt(len(z))
    assert abs(np.log(z.std())) < 3.5 / np.sqrt(2 * len(z))
    with pytest.raises(CaravanError, match="peak_at=5 reaches beyond x"):
        denoise(values, x=-X, peak_at=5)


@pytest.mark.parametrize("way", [(), ("--together",)])
def test_a_folder_of_chromatograms_becomes_one_table(way):
    Path("runs").mkdir()
    for k in range(4):
        values = 5 + gaussian(400, 20 * k, 15) + gaussian(700, 30, 15) + white(k)
        pd.DataFrame({"min": X / 100, "y": values}).to_csv(f"runs/{k}.csv", index=False)
    found = table(
        caravan(
            "denoise", "runs", "--auto", *way, "--peak-at", 4, "--table", "peaks", "-o", "-"
        ).stdout
    )
    assert (np.abs(found["area"] - 3.193 * np.arange(4)) < 4 * found["area_sd"]).all()


@pytest.mark.skipif(not (SHARED / "peaks").is_dir(), reason="the real signals are absent")
@pytest.mark.slow
def test_real_signals_with_known_peaks():
    def peaks(name, column=1, **options):
        data = pd.read_csv(SHARED / "peaks" / f"{name}.csv")
        return denoise(
            data.iloc[:, column], x=data.iloc[:, 0], auto=True, peaks=True, **options
        ).peaks

    assert_allclose(peaks("nist_gauss1")["area"], [4120, 2347], rtol=0.06)
    assert_allclose(peaks("nist_gauss3")["area"], [4159, 2569], rtol=0.06)
    for column, area in enumerate([741, 1536, 2149, 2597, 3893, 5313, 8001, 10714], 1):
        assert_allclose(peaks("lactose", column)["area"], [area], rtol=0.03)
    assert len(peaks("ecg", hum=60, min_height=0.5)) == 13
    # Every significant maximum is a row, so there are also some a thousand times lower.
    sugars = peaks("sugars")["height"]
    assert (sugars > 10_000).sum() == 6 == (sugars > 200).sum()
