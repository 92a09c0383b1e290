"""`compare --repeats` on synthetic repeats, whose truth is known."""

from pathlib import Path

import numpy as np
import pytest
from helpers import caravan, table

from caravan_cli import denoise
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.study.repeats import _Reference, _with_error
from caravan_cli.study.signals import clean_signal

TRUTH = 5 * clean_signal("bumps", 512)[1]


def repeats(count, seed=0, truth=TRUTH):
    return truth + np.random.default_rng(seed).standard_normal((count, len(truth)))


def compared(values, *options, status=0):
    np.save("r.npy", values.T)
    return caravan("compare", "r.npy", "--repeats", *options, status=status)


def test_the_figures_are_those_against_the_truth():
    values = repeats(6)
    done = compared(values, "--plot", "--out-dir", "out")
    rows = table(done.stdout).set_index("method")
    fits = [denoise(each, auto=True) for each in values]
    true = np.mean([(fit.estimate - TRUTH) ** 2 for fit in fits])
    auto = rows.loc["auto"]
    assert abs(auto.noise_left - true) < 3 * auto.standard_error < true
    assert auto.scans_worth == pytest.approx(1 / auto.noise_left)
    assert 0.93 < auto.band_held <= 1
    assert rows.noise_left.idxmin() == "auto"
    assert "Best    --auto leaves less" in done.stderr
    assert "the repeats" not in done.stderr
    assert Path("out/r.repeats.csv").read_text() == done.stdout
    assert Path("out/r.repeats.png").stat().st_size > 10_000


@pytest.mark.parametrize("count", [3, 8])
def test_the_score_is_unbiased_and_its_standard_error_holds(count):
    truth, z, naive = np.sin(np.arange(512) / 40), [], []
    for seed in range(200):
        values = repeats(count, seed, truth)
        estimates = np.array([moving_mean(each, 4) for each in values])
        reference = _Reference(values, list(range(count)), None)
        left, error = _with_error(reference.errors(estimates))
        true = np.mean((estimates - truth) ** 2) / reference.noise
        z.append((left - true) / error)
        naive.append((np.mean((estimates - reference.means) ** 2) / reference.noise - true) / error)
    assert abs(np.mean(z)) < 3.5 / np.sqrt(200)
    assert 0.6 < np.std(z) < 1 + 3.5 / np.sqrt(400)
    assert np.mean(naive) > 3.5 / np.sqrt(200)  # without the reference's own variance taken off


def test_it_says_when_another_method_wins():
    done = compared(repeats(4, truth=np.linspace(0, 5, 256)), "--sigma", 0.3)
    assert "leaves less noise than --auto, clearly" in done.stderr


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda k: TRUTH + k, "drift"),
        (lambda k: TRUTH * (1 + k / 5), "change in size"),
        (lambda k: np.interp(np.arange(512) + k / 4, np.arange(512), TRUTH), "shift along x"),
    ],
)
def test_repeats_that_differ_earn_a_warning(change, words):
    values = repeats(4) - TRUTH + [change(k) for k in range(4)]
    assert f"the repeats {words}" in compared(values).stderr


def test_files_give_what_columns_give_and_gaps_do_no_harm():
    values = repeats(3)[:, :200]
    values[1, 50:55] = np.nan
    Path("scans").mkdir()
    for k, each in enumerate(values):
        np.save(f"scans/{k}.npy", each)
    rows = caravan("compare", "scans", "--repeats").stdout
    assert rows == compared(values).stdout
    assert table(rows).noise_left.between(0, 2).all()


def test_too_few_or_unlike_repeats_are_refused():
    assert "needs 3 or more" in compared(repeats(2), status=1).stderr
    assert "identical" in compared(np.tile(repeats(1), (3, 1)), status=1).stderr
    for k in range(3):
        np.savetxt(f"{k}.csv", np.c_[np.arange(512) + (k == 2), repeats(1, k)[0]], delimiter=",")
    files = "0.csv", "1.csv", "2.csv"
    assert "its x differs" in caravan("compare", *files, "--repeats", status=1).stderr
    assert "add --repeats" in caravan("compare", *files, status=2).stderr
