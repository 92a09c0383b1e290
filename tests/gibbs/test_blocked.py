from dataclasses import replace
from functools import cache

import numba
import numpy as np
import pytest
from helpers import noisy, rms
from numpy.testing import assert_allclose
from scipy import special, stats

from caravan_cli.base.settings import Prior, Schedule, Settings
from caravan_cli.gibbs import blocked, hidden_chain, lattice, passes, single_site, windows
from caravan_cli.gibbs.hyperlattice import log_value, tabulate
from caravan_cli.gibbs.posterior import Query
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform

SCHEDULE = Settings().schedule
# Signal all along, so that the floor of u does not bind.
Y = np.random.default_rng(3).standard_normal(32) * np.exp(1.3 + np.sin(np.arange(32) / 3))
PRIOR = Prior(a_a=2, b_a=1, a_0=2, b_0=1, a_gl=2, b_gl=0.5)
QUERY = Query(0.9, np.array([4]))


def figures(posterior):
    draws = posterior.draws
    of_draws = [
        np.log(draws.a).mean(),
        np.log(draws.tau_gl).mean(),
        np.log(draws.a).std(),
        draws.beta.mean(),
        draws.beta.std(),
    ]
    return np.r_[posterior.mean, np.sqrt(posterior.variance), posterior.quantiles.ravel(), of_draws]


@cache
def long_runs():
    schedule = Schedule(60_000, 4000, 1, 1)
    runs = [
        figures(single_site.sample(Y, replace(QUERY, seed=(k,)), PRIOR, schedule))
        for k in range(16)
    ]
    return np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / 4


def worst_disagreement():
    """In Monte Carlo errors, after 0.01 σ for the lattices."""
    expected, error = long_runs()
    ours = figures(blocked.sample(Y, QUERY, PRIOR, Schedule(100_000, 100, 1, 4)))
    return np.max((np.abs(ours - expected) - 0.01) / np.maximum(error, 1e-9))


def test_it_agrees_with_long_single_site_runs_and_a_wrong_walk_does_not(monkeypatch):
    assert worst_disagreement() < 5
    right = lattice.transitions
    monkeypatch.setattr(lattice, "transitions", lambda grid, a: right(grid, 2 * a))
    assert worst_disagreement() > 10


@pytest.mark.parametrize("name", ["bumps", "blocks", "doppler", "heavisine"])
@pytest.mark.parametrize("decimated", [True, False])
def test_finer_lattices_change_nothing_visible(name, decimated):
    for level in Transform(512, find_wavelet("la8"), 5, decimated, "periodic").forward(
        7 * noisy(name)[0]
    ):
        coarse, fine = (blocked.sample(level, Query(), Prior(), SCHEDULE, k) for k in (1, 2))
        assert rms(coarse.mean - fine.mean) < 0.02
        assert rms(np.sqrt(coarse.variance) - np.sqrt(fine.variance)) < 0.02


@pytest.mark.parametrize("a", [0.5, 2.0, 30.0, 1000.0])
def test_the_discrete_step_has_the_true_variance(a):
    grid = lattice.Lattice(128)
    row = lattice.transitions(grid, a)[0][64].astype(float) * passes.TINY
    assert_allclose(row @ (grid.u - grid.u[64]) ** 2, 2 * special.polygamma(1, a), rtol=1e-4)


@pytest.mark.parametrize(("shape", "rate"), [(0.1, 0.1), (3.0, 200.0), (5000.0, 10.0)])
def test_the_lattice_of_hyperparameters_follows_any_posterior(shape, rate):
    hyper = tabulate(lambda a, tau_gl: 0.0, Prior(a_a=shape, b_a=rate))
    found = np.interp(
        [0.1, 0.5, 0.9], hyper.mass.sum(axis=1).cumsum(), hyper.z_a + np.diff(hyper.z_a)[0] / 2
    )
    masses = stats.gamma.cdf(np.exp(log_value(found)), shape, scale=1 / rate)
    assert_allclose(masses, [0.1, 0.5, 0.9], atol=0.02)


def test_chunks_do_not_show(monkeypatch):
    y = 7 * np.diff(noisy("bumps", 1000)[0])
    whole = blocked.sample(y, Query(0.95, np.array([700])), Prior(), SCHEDULE)
    monkeypatch.setattr(hidden_chain, "_CHUNK", 96)
    chunked = blocked.sample(y, Query(0.95, np.array([700])), Prior(), SCHEDULE)
    assert_allclose(figures(chunked), figures(whole), atol=1e-9)


def test_sampled_windows_of_a_long_level_give_the_estimate_of_the_whole(monkeypatch):
    y = np.random.default_rng(0).standard_normal(150_000)
    for start in range(3000, len(y), 29_000):
        y[start : start + 12] += 8 * np.sin(np.arange(12))
    sampled = blocked.sample(y, Query(), Prior(), SCHEDULE).mean
    monkeypatch.setattr(windows, "_WINDOWS", 1000)
    assert rms(sampled - blocked.sample(y, Query(), Prior(), SCHEDULE).mean) < 0.005


def test_a_huge_coefficient_is_kept_with_the_variance_of_its_noise():
    y = np.r_[np.random.default_rng(0).standard_normal(200), 1e8, -1e14]
    posterior = blocked.sample(y, Query(0.95), Prior(), SCHEDULE)
    assert_allclose(posterior.mean[-2:], y[-2:], rtol=0, atol=0.05)
    assert_allclose(posterior.variance[-2:], 1, atol=0.01)
    assert_allclose(posterior.quantiles[:, -2] - 1e8, [-1.96, 0, 1.96], atol=0.01)


def test_the_forward_pass_is_compiled_to_vector_instructions():
    hidden_chain.HiddenChain(Y, PRIOR).log_likelihood(1.0, 1.0)
    fresh = numba.njit(passes.propagate.py_func)
    fresh.compile(signature := passes.propagate.signatures[0])
    assert "fmul contract <32 x float>" in fresh.inspect_llvm(signature)
