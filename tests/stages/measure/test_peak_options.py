"""The options that steer a measurement. All signals but those of the last test are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, caravan, is_rarer_than, real_file, summary_of, table
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import CaravanError, denoise, denoise_together

X = np.arange(1000.0)


def gaussian(at, height, width):
    return height * 0.5 ** np.minimum(4 * ((X - at) / width) ** 2, 200)


def white(seed=0):
    return np.random.default_rng(seed).standard_normal(len(X))


VALUES = 5 + gaussian(300, 40, 12) + gaussian(340, 20, 12) + gaussian(700, 30, 20) + white()


@pytest.mark.parametrize(("x", "span"), [(X / 10, "60:25"), (-X, "-600:-250"), (None, "250:600")])
@pytest.mark.slow
def test_a_range_gives_what_a_file_of_just_those_rows_gives(x, span):
    whole = pd.DataFrame({"x": X if x is None else x, "y": VALUES})
    given = whole[["y"]] if x is None else whole
    for name in "estimate", "peaks":
        asked = "denoise", "--auto", "--table", name
        part = caravan(*asked, f"--range={span}", stdin=given.to_csv(index=False)).stdout
        assert part == caravan(*asked, stdin=whole[250:601].to_csv(index=False)).stdout
    result = denoise(
        VALUES, x=x, range=[float(end) for end in span.split(":")], peaks=True, **QUICK
    )
    assert_allclose(result.peaks, table(part))


def test_a_range_of_timestamps_counts_from_the_earliest_of_the_file():
    times = pd.date_range("2031-03-14", periods=1000, freq="2s")
    text = pd.DataFrame({"time": times, "y": VALUES}).to_csv(index=False)
    asked = "denoise", "--auto", "--range", "1200:1600"
    assert table(caravan(*asked, stdin=text).stdout)["x"][0] == "2031-03-14 00:20:00"
    peaks = table(caravan(*asked, "--table", "peaks", stdin=text).stdout)
    assert_allclose(peaks["position"], [1400], atol=2)


@pytest.mark.slow
def test_a_range_with_arrays_a_blank_outside_it_and_the_other_commands():
    array = np.column_stack([VALUES + white(seed) for seed in range(1, 6)])
    np.save("set.npy", array), np.save("one.npy", VALUES), np.save("truth.npy", VALUES - white())
    caravan("denoise", "set.npy", "--together", "--range", "200:499", "-o", "out.npy")
    results = denoise_together(array, range=(200, 499))
    assert_allclose(np.load("out.npy"), np.transpose([each.estimate for each in results]))
    caravan("denoise", "one.npy", "--range", "200:499", "--noise-from", "780:999", "--out-dir", ".")
    assert "from the blank" in summary_of("one.caravan")["signals"][0]["noise_found"]
    caravan("compare", "one.npy", "--truth", "truth.npy", "--range", "200:455")
    assert "holds 3 of" in caravan("diagnose", "one.npy", "--range", "1:3", status=1).stderr
    assert len(table(caravan("simulate", "one.npy", "--range", "200:455", "-o", "-").stdout)) == 256


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": (10, 14)}, "holds 5 of the 8 rows"),
        ({"range": (2000, 3000)}, "runs from 0 to 999"),
        ({"baseline_at": [(0, 100), (2000, 3000)]}, r"\(2000, 3000\) holds no observation"),
        ({"range": (0, 500), "baseline_at": (600, 700)}, "runs from 0 to 500"),
        ({"peak_at": [(2000, 3000)]}, "reaches beyond x"),
        ({"line_shape": "pearson"}, "unknown line_shape"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(CaravanError, match=message):
        denoise(VALUES, **options, **QUICK)


def test_the_baseline_is_fitted_to_its_ranges_alone():
    anchors, base = [(-50, 120), (880, 999)], 20 + 0.01 * X
    values = base + gaussian(500, 30, 200) + gaussian(450, 30, 10) + white()
    result = denoise(values, baseline_at=anchors, peaks=True, **QUICK)
    assert np.abs(result.baseline - base).max() < 1
    assert (np.abs(result.peaks["area"] - [319.4, 6387]) < 4 * result.peaks["area_sd"]).all()
    other = denoise(
        values + gaussian(300, 10, 60), baseline_at=anchors, sigma=result.sigma, **QUICK
    )
    assert_allclose(other.baseline, result.baseline, atol=0.1)


@pytest.mark.slow
def test_net_integrals_allow_for_the_uncertainty_of_a_baseline_from_short_ranges():
    errors, sds = np.transpose(
        [
            denoise(
                0.01 * X + gaussian(500, 30, 40) + white(seed),
                baseline_at=[(0, 15), (985, 999)],
                integrate=(200, 800),
                **QUICK,
            ).integrals.loc[0, ["area", "sd"]]
            - [1277.4, 0]
            for seed in range(24)
        ]
    )
    assert is_rarer_than(0.05, np.abs(errors) > 1.96 * sds)
    assert not is_rarer_than(0.05, np.abs(errors) > 1.96 * np.sqrt(600))  # the noise alone


def test_the_baseline_follows_only_what_is_slower_than_its_scale():
    slow = 10 * np.sin(X / 120)
    values = slow + gaussian(250, 6, 50) - gaussian(700, 15, 40) + gaussian(500, 80, 6) + white()
    assert np.abs(denoise(values, x=X / 100, baseline_scale=2, **QUICK).baseline - slow).max() < 2
    line = denoise(values, baseline_scale=np.inf, **QUICK).baseline
    assert_allclose(line, np.linspace(line[0], line[-1], len(X)), atol=1e-3)


@pytest.mark.parametrize("scale", [150, 200, 300])
@pytest.mark.slow
def test_beats_without_a_floor_keep_their_waves_under_a_scale(scale):
    starts, wander = np.arange(-70, 1000, 70), 8 * np.sin(X / 200)
    waves = [(10, 30, 14), (25, -90, 5), (48, -40, 18)]
    beats = sum(gaussian(at + lag, h, w) for at in starts for lag, h, w in waves)
    baseline = denoise(beats + wander + white(), baseline_scale=scale, **QUICK).baseline
    assert np.abs(baseline - wander - np.median(beats)).max() < 8


@pytest.mark.parametrize(
    ("shape", "area"),
    [("gaussian", 1.0645), ("lorentzian", np.pi / 2), ("pseudo-voigt", None), ("emg", None)],
)
def test_a_line_shape_is_the_one_asked_for(shape, area):
    result = denoise(VALUES, line_shape=shape, baseline=True, **QUICK)
    peaks = result.peaks[result.peaks["height"] > 10]
    assert set(result.components["shape"]) == {shape}
    assert_allclose(peaks["position"], [300, 340, 700], atol=2)
    assert_allclose(
        peaks["area"] / peaks["height"] / peaks["width"],
        area or 1.0645,
        rtol=0.005 if area else 0.05,
    )
    assert any("shape does not fit" in text for text in result.warnings) == (shape == "lorentzian")


def test_components_and_the_baseline_add_up_to_the_signal_on_the_inputs_x():
    result = denoise(VALUES[::-1], x=X[::-1] / 10, peaks=True, baseline=True, **QUICK)
    total = result.components.groupby("x")["value"].sum().reindex(X[::-1] / 10, fill_value=0)
    assert np.abs(total + result.baseline - (VALUES - white())[::-1]).max() < 1.5
    assert set(result.components["shape"]) == {"gaussian"}
    assert (result.components.groupby("peak")["x"].diff().dropna() < 0).all()


def test_a_window_takes_its_tallest_peak_however_the_run_drifts():
    Path("runs").mkdir()
    for shift in 0, 15, 30:
        pd.DataFrame({"t": X + shift, "y": VALUES}).to_csv(f"runs/{shift}.csv", index=False)
    asked = (
        "denoise",
        "runs",
        "--auto",
        "-j",
        1,
        "--peak-at",
        "360:280",
        "--peak-at",
        "500:560",
        "-o",
        "-",
    )
    peaks = table(caravan(*asked, "--table", "peaks").stdout)
    assert_allclose(peaks["position"][::2], [300, 315, 330], atol=0.5)
    assert (np.abs(peaks["height"] / peaks["height_sd"])[1::2] < 4).all()
    components = table(caravan(*asked, "--table", "components", "--resume").stdout)
    assert list(components) == ["input", "signal", "peak", "shape", "x", "value"]
    assert components.groupby(["input", "peak"]).ngroups == 6
    both = denoise(VALUES, peak_at=[339, (320, 2000)], **QUICK).peaks
    assert_allclose(sorted(both["position"]), [340, 700], atol=1)


@pytest.mark.parametrize("choice", [{"j0": 2}, {"boundary": "periodic"}, {"wavelet": "haar"}])
def test_measurements_use_the_users_settings_with_any_method(choice):
    values = VALUES + gaussian(0, 30, 10)
    plain, auto, default = (
        denoise(values, derivative=1, iterations=50, chains=1, **options).derivative
        for options in (choice, {"auto": True, **choice}, {"auto": True})
    )
    assert_array_equal(plain, auto)
    assert np.abs(plain - default).max() > 1e-3


def test_peaks_of_the_derivative_alone_earns_a_warning():
    result = denoise(VALUES, peaks_of="derivative", **QUICK)
    assert result.derivative is not None
    assert any("has no effect on its own" in warning for warning in result.warnings)


def depths_of_t_waves():
    time, lead = pd.read_csv(real_file("ecg_wander.csv", "jobs")).to_numpy().T
    corrected = denoise(lead, x=time, hum=50, baseline_scale=2, **QUICK).corrected
    beats = 0.66 + 0.737 * np.arange(10)
    return [-corrected[(time > beat + 0.15) & (time < beat + 0.4)].min() for beat in beats]


@pytest.mark.slow
def test_the_t_waves_of_a_real_ecg_keep_their_depth():
    depths = depths_of_t_waves()
    assert 0.14 < min(depths) <= max(depths) < 0.26


@pytest.mark.slow
def test_real_ecg_and_drifting_chromatograms():
    depths = depths_of_t_waves()
    assert 0.135 < min(depths) <= max(depths) < 0.265  # 0.14 to 0.26 mV, to two digits
    for path in real_file("hplc_drift", "jobs").iterdir():
        time, signal = pd.read_csv(path).to_numpy().T
        peaks = denoise(signal, x=time, peak_at=[(17.3, 18.2)], **QUICK).peaks
        assert_allclose(peaks["area"], [14_138], rtol=0.03)
