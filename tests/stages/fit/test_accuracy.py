"""Errors and coverage on few runs. `benchmarks/accuracy.py` measures the same on many."""

from itertools import product

import numpy as np
import pytest
from helpers import fit_signal, known_failure, noisy, rms

from caravan_cli import denoise
from caravan_cli.base.execution import Execution
from caravan_cli.core.gibbs import blocked
from caravan_cli.core.gibbs.posterior import Query
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.tempering import Tempering

SETTINGS = list(product((7, 3), ("bumps", "blocks", "doppler", "heavisine")))


def measure(settings, runs):
    """Means and their standard errors, each as (squared error, coverage, variance) × settings."""
    figures = np.empty((3, len(SETTINGS), runs))
    for (index, (snr, name)), run in product(enumerate(SETTINGS), range(runs)):
        x, truth = noisy(name, 512, snr, seed=[index, run])
        fit = fit_signal(x, settings, Execution())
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
@pytest.mark.slow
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
    fit = fit_signal(x, Settings(auto=True), Execution())
    assert np.sum((fit.estimate - truth) ** 2) < most  # of the noise's 32,768


BEST_PEER = np.array([3.17, 0.94, 1.73, 1.11, 14.3, 6.78, 8.72, 3.55])


@pytest.fixture(scope="module")
def auto_figures():
    return measure(Settings(auto=True), 16)


@known_failure("the error is 0.88 times the best peer's")
@pytest.mark.slow
def test_auto_has_15_percent_less_error_than_the_best_peer(auto_figures):
    assert geometric_mean(auto_figures[0][0] / BEST_PEER) <= 0.85


@pytest.mark.slow
def test_auto_beats_the_best_peer(auto_figures):
    (errors, coverage, variance), (error_error, coverage_error, _) = auto_figures
    chance = 3 * np.linalg.norm(error_error / errors) / len(errors)
    assert geometric_mean(errors / BEST_PEER) <= 0.85 * (1 + chance)
    assert (errors - 2 * error_error <= 1.15 * BEST_PEER).all()
    # To hold edges and peak tops, this band may be up to twice as wide as the error.
    assert (coverage > 0.93 - 2 * coverage_error).all()
    assert coverage.mean() < 0.99
    assert (np.sqrt(variance / errors) < 2).all()


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_a_plain_fit_in_chunks_has_no_seams(boundary, monkeypatch):
    x, truth = noisy("doppler", 40_000)
    options = {"transform": "modwt", "j0": 4, "boundary": boundary}
    whole = denoise(x, **options)
    monkeypatch.setattr("caravan_cli.stages.fit.levels._CHUNK", 4096)
    pieced = denoise(x, **options)
    assert 0 < np.abs(pieced.estimate - whole.estimate).max() < 2 * whole.sd.max()
    assert rms(pieced.estimate - truth) < 1.02 * rms(whole.estimate - truth)


def ecg_coverage(runs=6):
    """On a synthetic ECG with a faint muscle tremor, at SNR 10. The mean, and its error."""
    held = []
    for seed in range(runs):
        rng, t = np.random.default_rng(seed), np.arange(4096)
        phase = np.cumsum(1 + 0.05 * np.sin(t / 230 + seed)) / 290 % 1
        waves = (0.2, 0.03, 0.15), (0.37, 0.008, -0.15), (0.4, 0.01, 1), (0.68, 0.05, 0.3)
        truth = sum(h * np.exp(-np.minimum(((phase - at) / w) ** 2 / 2, 50)) for at, w, h in waves)
        tremor = np.convolve(rng.standard_normal(4096), np.ones(5) / 5**0.5, "same")
        truth = 10 * truth / truth.std() + 0.55 * tremor
        fit = fit_signal(
            truth + rng.standard_normal(4096), Settings(transform="modwt"), Execution()
        )
        held.append(np.mean(np.abs(fit.estimate - truth) < 1.96 * fit.sd))
    return np.mean(held), np.std(held, ddof=1) / runs**0.5


def test_the_tempered_band_holds_an_ecg_and_its_own_posterior_would_not(monkeypatch):
    share, error = ecg_coverage()
    assert share > 0.86 + 2 * error

    def own_variance(_, y, point, prior):
        return blocked.sample(y, Query(), prior, Settings().schedule).variance

    monkeypatch.setattr(Tempering, "squared_error", own_variance)
    share, error = ecg_coverage(3)
    assert share < 0.86 - 2 * error
