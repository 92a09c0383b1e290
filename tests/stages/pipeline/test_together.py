"""Sets of related signals. Every one is synthetic."""

from pathlib import Path

import numpy as np
import pytest
from helpers import caravan, contents, standard_error, summary_of, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from caravan_cli import CaravanError, denoise, denoise_together

T = np.arange(600.0)


def peak(at, width):
    return 0.5 ** ((2 * (T - at) / width) ** 2)


def mixtures(count, seed=0):
    rng = np.random.default_rng(seed)
    parts = [sum(peak(rng.uniform(20, 480), rng.uniform(4, 30)) for _ in range(5)) for _ in "ab"]
    return np.transpose(parts) @ rng.uniform(4, 20, (2, count)), rng.standard_normal((600, count))


def estimates(results):
    return np.transpose([result.estimate for result in results])


def over_alone(results, observed, truth, **options):
    alone = [denoise(observed[:, k], auto=True, **options) for k in range(4)]
    return np.sum((estimates(results) - truth)[:, :4] ** 2) / np.sum(
        (estimates(alone) - truth[:, :4]) ** 2
    )


NOISES = {
    "white": lambda truth, z: truth + z,
    "unequal": lambda truth, z: truth + z * np.resize([0.5, 1, 2], 40),
    "coloured": lambda truth, z: truth + lfilter([0.8], [1, -0.6], z, axis=0),
    "drifting": lambda truth, z: truth + z * (0.4 + T / 400)[:, None],
    "counts": lambda truth, z: np.random.default_rng(1).poisson(5 * truth + 3) / 5 - 0.6,
    "gaps": lambda truth, z: np.where(z[::-1] > 1.7, np.nan, truth + z),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.slow
def test_related_signals_gain_and_their_band_holds(noise):
    truth, z = mixtures(40)
    observed = NOISES[noise](truth, z)
    results = denoise_together(observed)
    assert over_alone(results, observed, truth) < 0.3
    assert (
        np.mean([(r.lower <= t) & (t <= r.upper) for r, t in zip(results, truth.T, strict=True)])
        > 0.9
    )
    assert results[0].summary["rank"] in (2, 3)


def test_unrelated_signals_and_too_few_are_fitted_alone():
    truth = np.transpose([mixtures(1, seed)[0][:, 0] for seed in range(8)])
    observed = truth + mixtures(8)[1]
    for results in denoise_together(observed), denoise_together(observed[:, :2]):
        assert_array_equal(results[1].estimate, denoise(observed[:, 1], auto=True).estimate)


@pytest.mark.parametrize(
    ("count", "width", "at"), [(20, 3, 540), (20, 20, 540), (200, 6, 540), (60, 8, 250)]
)
@pytest.mark.slow
def test_a_peak_of_one_signal_stays_there_and_only_there(count, width, at):
    truth, z = mixtures(count)
    plain = estimates(denoise_together(truth + z))
    z[:, 7] += 10 * peak(at, width)
    found = estimates(denoise_together(truth + z))
    assert found[at, 7] - truth[at, 7] > 8
    assert np.abs(np.delete(found - plain, 7, axis=1)[at]).max() < 0.4


@pytest.mark.slow
def test_a_sharp_line_that_all_have_is_no_spike():
    truth, z = mixtures(30)
    truth[560] += np.linspace(30, 60, 30)
    spiky, rows = truth + z, 17 * np.arange(30) + 20
    spiky[rows, np.arange(30)] += 15 * 1.1 ** np.arange(30)
    results = denoise_together(spiky, despike=True)
    assert all(result.outlier[row] for result, row in zip(results, rows, strict=True))
    assert not any(result.outlier[560] for result in results)
    assert np.std(estimates(results) - truth) < 1.3 * np.std(
        estimates(denoise_together(truth + z)) - truth
    )


def test_a_long_gap_is_filled_from_the_others_and_wild_values_harm_none():
    truth, z = mixtures(30)
    observed = truth + z
    observed[200:300, 3], observed[50, 4], observed[60, 5], observed[:, 6] = np.nan, 9.9e37, 1e12, 2
    found = estimates(denoise_together(observed))
    assert found[60, 5] == 1e12
    assert_array_equal(found[:, 6], 2)
    found[60, 5], found[:, 6] = truth[60, 5], truth[:, 6]
    assert np.abs(found - truth).max() < 1.5


@pytest.mark.slow
def test_error_bars_and_a_shuffled_x_are_heeded():
    truth, z = mixtures(20)
    bars, rows = 0.3 + T / 300, np.random.default_rng(0).permutation(600)
    observed = truth + z * bars[:, None]
    ordered = denoise_together(observed, sigma=bars)
    shuffled = denoise_together(observed[rows], sigma=bars[rows], x=T[rows])
    assert_allclose(estimates(shuffled), estimates(ordered)[rows], atol=1e-6)
    assert over_alone(ordered, observed, truth, sigma=bars) < 0.3
    with pytest.raises(CaravanError, match="signals across"):
        denoise_together(T)


def write_files(observed, x=T):
    Path("in").mkdir(exist_ok=True)
    for number, column in enumerate(observed.T):
        np.savetxt(f"in/{number:02}.csv", np.c_[x, column], delimiter=",")


@pytest.mark.slow
def test_columns_rows_blocks_and_files_give_one_result():
    observed, x = np.add(*mixtures(12))[:200], T[:200]
    expected = estimates(denoise_together(observed))
    write_files(observed, x)
    np.savetxt("columns.csv", np.c_[x, observed], delimiter=",")
    np.savetxt("rows.csv", np.c_[x + 400, observed].T, delimiter=",")
    Path("blocks.csv").write_text(
        "".join(f"# scan\n{p.read_text()}" for p in sorted(Path("in").iterdir()))
    )
    for name in "columns.csv", "rows.csv", "blocks.csv":
        found = table(caravan("denoise", name, "--together", *["--plot"] * ("rows" in name)).stdout)
        assert_allclose(found["estimate"], expected.T.ravel(), atol=1e-9)
    files = contents("rows.caravan")
    assert sorted(files) == ["draws.npz", "estimate.csv", "plot.png", "summary.json"]
    caravan("diagnose", "rows.caravan")
    caravan("denoise", "in", "--together", "--out-dir", "out", "--plot")
    assert_allclose(
        table(Path("out/05.caravan/estimate.csv").read_text())["estimate"],
        expected[:, 5],
        atol=1e-9,
    )
    assert [path.name for path in Path("out").rglob("*.png")] == ["together.png"]


@pytest.mark.slow
def test_resume_knows_that_each_result_depends_on_all():
    observed, command = np.add(*mixtures(10))[:100], ("denoise", "in", "--together", "--resume")
    write_files(observed, T[:100])
    caravan(*command)
    assert "10 skipped" in caravan(*command).stderr
    Path("03.caravan/estimate.csv").unlink()
    assert "1 done, 9 skipped" in caravan(*command).stderr
    observed[5, 0] += 1
    write_files(observed, T[:100])
    assert "10 done" in caravan(*command).stderr
    Path("in/09.csv").unlink()
    assert "9 done" in caravan(*command).stderr
    assert summary_of("00.caravan")["signals"][0]["settings"]["auto"]


@pytest.mark.parametrize(("x", "cause"), [(T[:-1], "599 samples"), (T + 1, "x differs")])
def test_the_first_signal_off_the_axis_is_named(x, cause):
    write_files(np.add(*mixtures(6)))
    for name in "in/02.csv", "in/04.csv":
        np.savetxt(name, np.c_[x, np.sin(x)], delimiter=",")
    message = caravan("denoise", "in", "--together", status=1).stderr
    assert "02.csv' does not share" in message
    assert cause in message
    assert not list(Path().glob("*.caravan"))


@pytest.mark.slow
def test_resume_brings_back_a_deleted_picture():
    write_files(np.add(*mixtures(4))[:100], T[:100])
    command = "denoise", "in", "--together", "--plot", "--resume"
    caravan(*command)
    picture = Path("together.png").read_bytes()
    Path("together.png").unlink()
    assert "4 skipped" in caravan(*command).stderr
    assert Path("together.png").read_bytes() == picture


@pytest.mark.parametrize("way", ["--together", "--all-columns"])
def test_dead_and_masked_pixels_keep_their_places_in_a_map(way):
    truth, z = (each[:200].T for each in mixtures(8))
    pixels = truth + z + 100 * np.arange(8)[:, None]
    pixels[0], pixels[3], pixels[5, 3:] = np.nan, 7, np.nan
    np.save("map.npy", pixels.reshape(2, 4, 200))
    options = "--layout", "rows", "--integrate", "3:30", "-o", "out.npy", "--out-dir", "."
    messages = caravan("denoise", "map.npy", way, *options).stderr
    assert "2 of 8 signals, such as '0 0': this signal has fewer than 8 values" in messages
    found = np.load("out.npy").reshape(8, 200)
    assert np.isnan(found[[0, 5]]).all()
    live = [1, 2, 3, 4, 6, 7]
    assert_allclose(found[live].mean(axis=1), pixels[live].mean(axis=1), atol=0.5)
    assert len(table(Path("map.caravan/integrals.csv").read_text())) == 8
    assert table(caravan("diagnose", "map.caravan").stdout).signal.nunique() == 8


@pytest.mark.slow
def test_a_signal_without_readings_is_left_out_of_the_pictures():
    np.save("set.npy", np.c_[np.full(64, np.nan), np.add(*mixtures(1))[:64]])
    caravan("denoise", "set.npy", "--all-columns", "--j0", 1, "--plot")
    caravan("diagnose", "set.caravan", "--plot")
    assert {path.stem for path in Path().rglob("*.png")} == {
        "plot-2", "coefficients-2", "mra-2", "set-2.residual", "set-2.chains-1"
    }  # fmt: skip


def held(results, truth):
    bands = np.array([[result.lower, result.upper] for result in results]).T
    return np.mean((bands[:, 0] <= truth) & (truth <= bands[:, 1]))


def test_the_mean_of_the_others_is_fitted_alone_and_the_band_holds():
    truth, noise = (np.column_stack([each, each.mean(axis=1)]) for each in mixtures(11))
    results = denoise_together(truth + noise)
    assert held(results, truth) > 0.9
    assert ["a combination of others" in " ".join(each.warnings) for each in results] == [
        *[False] * 11,
        True,
    ]


@pytest.mark.slow
def test_the_band_holds_when_the_signals_share_a_fifth_of_their_noise():
    shares = []
    for seed in range(4):
        truth, noise = mixtures(50, seed)
        common = np.random.default_rng([1, seed]).standard_normal((len(T), 1))
        shares.append(held(denoise_together(truth + 0.8**0.5 * noise + 0.2**0.5 * common), truth))
    assert np.mean(shares) > 0.9 - 2 * standard_error(shares)


def test_giving_up_is_said():
    results = denoise_together(mixtures(3)[0] + mixtures(3)[1])
    assert all("each signal was denoised on its own" in each.warnings[0] for each in results)


def test_options_that_a_set_ignores_are_named_and_not_recorded():
    np.save("set.npy", sum(mixtures(12)))
    options = "--method", "ebayes", "--wavelet", "haar", "--j0", 2
    messages = " ".join(caravan("denoise", "set.npy", "--together", *options).stderr.split())
    assert messages.count("it ignored --method, --wavelet, --j0") == 1
    recorded = summary_of("set.caravan")["signals"][0]["settings"]
    assert (recorded["method"], recorded["wavelet"] == "haar") == ("caravan", False)
    assert recorded["j0"] != 2
