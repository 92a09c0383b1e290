"""Peaks and integrals of synthetic signals."""

from pathlib import Path

import numpy as np
import pytest
from helpers import caravan, known_failure, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import exponnorm

from caravan_cli import CaravanError, denoise

MEASURES = ["position", "height", "width", "area"]
TOP = 1.0179  # where a normal with a tail of two deviations has its mode; it is 3.584 wide
SHAPES = {
    "Gaussian": (lambda u: 0.5 ** (4 * u * u), 1.0645),
    "Lorentzian": (lambda u: 1 / (1 + 4 * u * u), np.pi / 2),
    "tailing": (lambda u: exponnorm.pdf(TOP + 3.584 * u, 2) / exponnorm.pdf(TOP, 2), 1.1741),
}


def row_of_peaks(shape, count, height, seed=0):
    rng, x = np.random.default_rng(seed), np.arange(200.0 * count)
    places, (profile, area) = 200 * np.arange(count) + rng.uniform(90, 110, count), SHAPES[shape]
    clean = sum(height * profile((x - at) / 10) for at in places)
    truth = np.transpose(np.broadcast_arrays(places, height, 10, height * 10 * area))
    return x, clean + 0.004 * x, rng.standard_normal(len(x)), truth


def scores(peaks, truth):
    return (peaks[MEASURES].to_numpy() - truth) / peaks[[f"{m}_sd" for m in MEASURES]].to_numpy()


@pytest.mark.parametrize(
    ("shape", "height"),
    [
        known_failure("the areas scatter by only 0.67 of their sd", shape, height)
        if (shape, height) == ("Gaussian", 60)
        else (shape, height)
        for shape in SHAPES
        for height in (6, 60)
    ],
)
@pytest.mark.slow
def test_peaks_are_found_without_bias_and_with_honest_deviations(shape, height):
    _, clean, noise, truth = row_of_peaks(shape, 40, height)
    result = denoise(clean + noise, auto=True, peaks=True)
    nearest = np.abs(result.peaks["position"].to_numpy() - truth[:, :1]).argmin(axis=1)
    assert len(set(nearest)) == 40
    # The benchmark has a false peak in 360,000 samples: one at the limit of detection is chance.
    false = result.peaks.drop(index=nearest)
    assert len(false) <= (height == 6)
    assert (false["height"] < 5 * false["height_sd"]).all()
    peaks = result.peaks.iloc[nearest]
    z = scores(peaks, truth)
    # The peaks share one fitted shape, which about doubles the scatter of their mean error.
    assert np.abs(z.mean(axis=0)).max() < 2 * 3 / np.sqrt(40)
    assert np.abs(np.log(z.std(axis=0))).max() < 3.5 / np.sqrt(2 * 40)
    assert_allclose(peaks["baseline"], 0.004 * truth[:, 0], atol=1.5)


@pytest.mark.parametrize(("height", "seed"), [(60, 23), (600, 0), (600, 18), (6000, 8)])
@pytest.mark.slow
def test_a_ripple_between_tall_peaks_does_not_grow_and_spoil_them(height, seed):
    _, clean, noise, truth = row_of_peaks("Gaussian", 40, height, seed)
    peaks = denoise(clean + noise, auto=True, peaks=True).peaks
    tall = peaks[peaks["height"] > height / 2]
    assert len(tall) == 40
    assert np.abs(scores(tall, truth)).max() < 4.5  # chance passes this in one run of 900


def test_heights_read_off_the_estimate_would_fail_that():
    _, clean, noise, truth = row_of_peaks("Lorentzian", 40, 6)
    result = denoise(clean + noise, peaks=True)
    tops = np.rint(truth[:, 0]).astype(int)
    shrunk = (result.estimate - clean)[tops] / result.peaks["height_sd"]
    assert shrunk.mean() < -2 * 3 / np.sqrt(40)


@pytest.mark.parametrize("apart", [0.9, 1.5])
def test_a_pair_is_two_peaks(apart):
    x = np.arange(600.0)
    truth = np.array([[300, 30, 12, 383.2], [300 + 12 * apart, 22, 12, 281.0]])
    clean = sum(h * SHAPES["Gaussian"][0]((x - at) / w) for at, h, w, _ in truth)
    peaks = denoise(clean + np.random.default_rng(0).standard_normal(600), peaks=True).peaks
    assert np.abs(scores(peaks, truth)).max() < 3.5


@pytest.mark.parametrize(
    "signal",
    [
        lambda x, z: z,
        lambda x, z: lfilter([1], [1, -0.7], z),
        lambda x, z: z + 30 * (x > 900),
        lambda x, z: z - 40 * (np.abs(x - 900) < 200),
        lambda x, z: z + 80 * np.exp(-x / 300),
        lambda x, z: np.ones(len(x)),
    ],
    ids=["white", "coloured", "step", "trough", "decay", "constant"],
)
def test_what_is_no_peak_is_not_listed(signal):
    values = signal(np.arange(2000.0), np.random.default_rng(0).standard_normal(2000))
    assert denoise(values, auto=True, peaks=True).peaks.empty


@settings(max_examples=6)
@given(st.floats(-6, 6), st.floats(-6, 6), st.booleans(), st.booleans())
@pytest.mark.slow
def test_units_direction_and_sign_carry_over(x_power, y_power, falls, is_dip):
    x, clean, noise, _ = row_of_peaks("tailing", 3, 20)
    asked = {"integrate": (60, 150), "derivative": 1, "auto": True}
    plain = denoise(clean + noise, peaks=True, **asked)
    dx, dy = 10**x_power * (-1 if falls else 1), 10**y_power * (-1 if is_dip else 1)
    asked |= {
        "x": 5 * dx + dx * x,
        "integrate": (65 * dx, 155 * dx),
        "dips" if is_dip else "peaks": True,
    }
    other = denoise(dy * (clean + noise), **asked)
    expected = (plain.peaks[MEASURES] + np.array([5, 0, 0, 0])) * [dx, dy, abs(dx), abs(dx) * dy]
    assert_allclose(other.peaks[MEASURES], expected, rtol=0.01)
    assert_allclose(other.integrals["area"], plain.integrals["area"] * abs(dx) * dy, rtol=1e-6)
    assert_allclose(other.derivative * dx / dy, plain.derivative, atol=0.02)


@pytest.mark.parametrize("correlation", [0, known_failure("too wide: all of them hold", 0.6)])
@pytest.mark.slow
def test_intervals_of_integrals_hold(correlation):
    x, clean, noise, _ = row_of_peaks("Gaussian", 150, 10)
    starts = np.arange(0, len(x) - 100, 100)
    values = clean + lfilter([1], [1, -correlation], noise)
    found = denoise(values, auto=True, integrate=np.c_[starts + 0.5, starts + 40]).integrals
    true = [
        clean[a + 1 : a + 40].sum() + clean[a] / 8 - clean[a + 1] / 8 + clean[a + 40] / 2
        for a in starts
    ]
    held = np.mean((found["lower"] < true) & (true < found["upper"]))
    assert abs(held - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(starts))


def test_an_integral_beyond_x_or_over_a_long_gap_is_refused():
    values = np.add(*row_of_peaks("Gaussian", 2, 10)[1:3])
    with pytest.raises(CaravanError, match="from 0 to 399"):
        denoise(values, integrate=(300, 500))
    values[100:200] = np.nan
    with pytest.raises(CaravanError, match="long gap"):
        denoise(values, integrate=(50, 250))


@pytest.mark.slow
def test_the_tables_in_folders_pipes_and_batches():
    x, clean, noise, _ = row_of_peaks("Gaussian", 3, 20)
    text = "x,a,b\n" + "".join(f"{t},{y},{-y}\n" for t, y in zip(x, clean + noise, strict=True))
    Path("in").mkdir()
    Path("in/s.csv").write_text(text)
    asked = (
        "--all-columns",
        "--peaks",
        "--dips",
        "--integrate",
        "50:150",
        "--derivative",
        1,
        "--despike",
    )
    asked += "--j0", 2
    caravan("denoise", "in", *asked, "--resume", "--plot")
    assert "1 skipped" in caravan("denoise", "in", *asked, "--resume", "--plot").stderr
    headers = {
        "estimate": "x,observed,estimate,sd,lower,upper,derivative,derivative_sd,outlier",
        "peaks": "peak,position,position_sd,height,height_sd,width,width_sd,area,area_sd,baseline",
        "components": "peak,shape,x,value",
        "integrals": "from,to,area,sd,lower,upper",
    }
    for name, header in headers.items():
        piped = caravan("denoise", *asked, "--table", name, stdin=text)
        assert piped.stdout.startswith(f"signal,{header}\n")
        assert piped.stdout == Path(f"s.caravan/{name}.csv").read_text()
    assert "add --table peaks" in piped.stderr
    peaks = table(Path("s.caravan/peaks.csv").read_text())
    assert_array_equal(np.sign(peaks["area"]), [1, 1, 1, -1, -1, -1])


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (("--integrate", "3"), "--integrate"),
        (("--integrate", "2:2"), "--integrate 2:2 is not a range"),
        (("--derivative", 3), "--derivative 3 is not offered"),
        (("--range", "5"), "--range '5' is not A:B"),
        (("--range", "5:5"), "--range 5:5 is not a range"),
        (("--peak-at", "near"), "--peak-at 'near' is not X or A:B"),
        (("--baseline-at", "1:nan"), "--baseline-at 1:nan is not a range"),
        (("--baseline-scale", 0), "--baseline-scale 0 is impossible"),
        (("--baseline-scale", -1), "--baseline-scale -1 is impossible"),
        (("--baseline-scale", "nan"), "--baseline-scale nan is impossible"),
        (("--baseline-scale", 5, "-o", "a.npy"), "a.npy can hold only the estimate"),
        (("--line-shape", "pearson"), "pseudo-voigt"),
        (("--table", "integrals"), "add --integrate A:B"),
        (("--table", "peaks", "-o", "a.npy"), "a.npy can hold only the estimate"),
    ],
)
def test_wrong_usage(wrong, message):
    assert message in caravan("denoise", *wrong, stdin="1\n", status=2).stderr


@pytest.mark.slow
def test_integrals_under_noise_that_goes_on_rising_slowly_hold_or_earn_a_warning():
    """1/f noise can look like a filtered one, under which long sums would be far too sure."""
    _, clean, _, _ = row_of_peaks("Gaussian", 8, 10)
    gains, silent = np.maximum(np.fft.rfftfreq(3200), 1 / 3200) ** -0.5 / 4, []
    for seed in range(16):
        white = np.random.default_rng(seed).standard_normal(3200)
        values = clean + np.fft.irfft(np.fft.rfft(white) * gains)[:1600]
        result = denoise(values, auto=True, integrate=[(0, 400), (800, 1200)])
        true = [np.trapezoid(clean[start : start + 401]) for start in (0, 800)]
        scores = (result.integrals["area"] - true) / result.integrals["sd"]
        is_named = any("uncertainty of an integral" in text for text in result.warnings)
        silent.append(scores.abs().max() > 4 and not is_named)
    assert sum(silent) <= 1
