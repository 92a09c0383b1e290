import json
from pathlib import Path

import numpy as np
import pytest
from helpers import caravan, noisy, rms, table
from numpy.testing import assert_allclose
from scipy.signal import savgol_filter

from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.recording import Signal
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.study.compare import METHODS, compare_methods
from caravan_cli.study.smoothers import SMOOTHERS, of_least_risk


def test_errors_against_the_truth_are_those_of_the_saved_estimates():
    caravan("simulate", "doppler", "-o", "d.csv")
    rows, saved = (
        table(caravan("compare", "d.csv").stdout),
        table(Path("d.estimates.csv").read_text()),
    )
    assert list(rows.method) == [*METHODS, "savitzky-golay", "whittaker"]
    errors = np.array([((saved[name] - saved.truth) ** 2).sum() for name in rows.method])
    assert_allclose(rows.squared_error, errors)
    assert_allclose(
        rows.snr_gain_db, 10 * np.log10(((saved.observed - saved.truth) ** 2).sum() / errors)
    )


def test_the_truth_may_be_a_file_or_absent(monkeypatch):
    monkeypatch.setattr("caravan_cli.study.compare._MOST_PROBES", 1)  # no ranking is judged here
    x, truth = noisy(n=256)
    np.savetxt("x.txt", x)
    np.save("truth.npy", truth)
    rows = json.loads(
        caravan("compare", "x.txt", "--truth", "truth.npy", "--format", "json").stdout
    )
    assert all(0 < row["squared_error"] < 20 for row in rows)
    result = caravan("compare", "x.txt", "--format", "table")
    text = result.stdout
    assert "\nNoise   white" in result.stderr
    assert all(
        word in text for word in ("estimated", "peak", "autocorr", "seconds", "ebayes-median")
    )


@pytest.mark.parametrize("name", ["blocks", "doppler"])
@pytest.mark.slow
def test_estimated_errors_rank_the_methods_as_the_truth_does(name):
    estimated, true, runs = [], [], 6
    for seed in range(runs):
        x, truth = noisy(name, 512, 5, seed)
        result = compare_methods(Signal("", "", 1, x, Axis.counting(512)), Settings(), Execution())
        estimated.append([row["estimated_error"] for row in result.rows])
        true.append([np.sum((estimate - truth) ** 2) for estimate in result.estimates.values()])
    estimated, true = (np.array(e)[:, :, None] - np.array(e)[:, None, :] for e in (estimated, true))
    error = (estimated - true).std(axis=0, ddof=1) / runs**0.5
    told_apart = true.mean(axis=0) > 3 * error
    assert told_apart.sum() >= 20  # of 36 pairs
    assert (estimated.mean(axis=0)[told_apart] > 0).all()


@pytest.mark.slow
def test_the_study_has_four_tables_beside_the_papers_figures():
    rows = table(caravan("compare", "--study", "paper", "--runs", 2, "-j", 1).stdout)
    assert len(rows.groupby(["transform", "n", "j0"])) == 4
    assert len(rows) == rows.paper.count() == rows.standard_error.count() == 128
    assert np.corrcoef(np.log(rows.paper), np.log(rows.squared_error))[0, 1] > 0.97


def test_a_study_of_ones_own_has_no_printed_figures():
    options = [
        "--signal",
        "nmr",
        "-n",
        100,
        "--snr",
        2,
        "--wavelet",
        "haar",
        "--wavelet",
        "d4",
        "--dwt",
    ]
    sampler = ["--sampler", "single-site", "--iterations", 100]
    rows = table(
        caravan("compare", "--study", "paper", "--runs", 2, "-j", 1, *options, *sampler).stdout
    )
    assert (len(rows), rows.paper.count(), set(rows.wavelet)) == (8, 0, {"haar", "d4"})


@pytest.mark.parametrize("name", SMOOTHERS)
def test_a_smoother_sets_itself_nearly_as_well_as_hindsight_would(name):
    x, truth = noisy("heavisine", 1024, snr=3)
    best = min(rms(savgol_filter(x, width, 3) - truth) for width in range(11, 301, 10))
    assert rms(of_least_risk(name, x, Noise(NoiseSource.SIGMA, 1 / 3))(x) - truth) < 1.15 * best
