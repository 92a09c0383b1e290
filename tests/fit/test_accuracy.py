"""Errors and coverage on few runs. `benchmarks/accuracy.py` measures the same on many."""

from itertools import product

import numpy as np
import pytest
from helpers import noisy, rms

from caravan_cli import denoise
from caravan_cli.base.settings import Settings
from caravan_cli.fit.pipeline import fit_signal
from caravan_cli.fit.work import Work

SETTINGS = list(product((7, 3), ("bumps", "blocks", "doppler", "heavisine")))


def measure(settings, runs):
    """Means and their standard errors, each as (squared error, coverage, variance) × settings."""
    figures = np.empty((3, len(SETTINGS), runs))
    for (index, (snr, name)), run in product(enumerate(SETTINGS), range(runs)):
        x, truth = noisy(name, 512, snr, seed=[index, run])
        fit = fit_signal(x, settings, Work())
        lower, upper = fit.band()
        figures[:, index, run] = (
            np.sum((fit.estimate - truth) ** 2),
            np.mean((lower <= truth) & (truth <= upper)),
            np.sum(fit.sd**2),
        )
    return figures.mean(axis=2), figures.std(axis=2, ddof=1) / runs**0.5


def geometric_mean(values):
    return np.exp(np.mean(np.log(values)))


def assert_band_is_honest(coverage, error):
    assert (coverage > 0.92 - 2 * error).all()
    assert (coverage < 0.99 + 2 * error).all()
    assert 0.92 < coverage.mean() < 0.99


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ({"j0": 6}, (3.9, 3.5, 1.8, 1.2, 21.0, 19.4, 8.4, 4.0)),
        (
            {"j0": 4, "transform": "modwt", "noise": "level"},
            (3.2, 2.9, 1.5, 1.2, 15.6, 16.2, 7.5, 5.1),
        ),
    ],
)
def test_the_papers_tables_are_reproduced(options, printed):
    (errors, coverage, _), (_, coverage_error, _) = measure(
        Settings(boundary="periodic", **options), 20
    )
    assert geometric_mean(errors / printed) == pytest.approx(1, abs=0.08)
    assert_band_is_honest(coverage, coverage_error)


@pytest.mark.parametrize(
    ("truth", "most"),
    [(np.zeros(2**15), 15), (np.repeat([0, 9, 3, 7], [9000, 7001, 11003, 5764]), 25)],
    ids=["flat", "steps"],
)
def test_auto_leaves_no_trace_of_noise_in_a_long_simple_signal(truth, most):
    x = truth + np.random.default_rng(0).standard_normal(len(truth))
    fit = fit_signal(x, Settings(auto=True), Work())
    assert np.sum((fit.estimate - truth) ** 2) < most  # of the noise's 32,768


def test_auto_beats_the_best_peer():
    best_peer = np.array([3.17, 0.94, 1.73, 1.11, 14.3, 6.78, 8.72, 3.55])
    (errors, coverage, variance), (error_error, coverage_error, _) = measure(
        Settings(auto=True), 16
    )
    assert geometric_mean(errors / best_peer) <= 0.85
    assert (errors - 2 * error_error <= 1.15 * best_peer).all()
    # To hold edges and peak tops, this band may be up to twice as wide as the error.
    assert (coverage > 0.93 - 2 * coverage_error).all()
    assert coverage.mean() < 0.99
    assert (np.sqrt(variance / errors) < 2).all()


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_a_plain_fit_in_stretches_has_no_seams(boundary, monkeypatch):
    x, truth = noisy("doppler", 40_000)
    options = {"transform": "modwt", "j0": 4, "boundary": boundary}
    whole = denoise(x, **options)
    monkeypatch.setattr("caravan_cli.fit.levels._STRETCH", 4096)
    pieced = denoise(x, **options)
    assert 0 < np.abs(pieced.estimate - whole.estimate).max() < 2 * whole.sd.max()
    assert rms(pieced.estimate - truth) < 1.02 * rms(whole.estimate - truth)
