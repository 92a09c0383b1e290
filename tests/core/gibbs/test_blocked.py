from dataclasses import replace
from functools import cache, partial
from itertools import product

import numba
import numpy as np
import pytest
from helpers import noisy, rms
from numpy.testing import assert_allclose
from scipy import special, stats

from caravan_cli import denoise
from caravan_cli.core.gibbs import (
    blocked,
    hidden_chain,
    hyperlattice,
    lattice,
    passes,
    single_site,
    windows,
)
from caravan_cli.core.gibbs.hyperlattice import log_density, log_value, tabulate
from caravan_cli.core.gibbs.posterior import Query
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.options.settings import Prior, Schedule, Settings

SCHEDULE = Settings().schedule
INFORMED = Prior(a_a=2, b_a=1, a_0=2, b_0=1, a_gl=2, b_gl=0.5)


def level(log_deviation):
    return np.random.default_rng(3).standard_normal(len(log_deviation)) * np.exp(log_deviation)


# Signal all along, so that the floor of u does not bind.
LEVELS = {
    "wavy": (level(1.3 + np.sin(np.arange(32) / 3)), INFORMED),
    "wavy, default prior": (level(2.5 + 1.5 * np.sin(np.arange(64) / 4)), Prior()),
    "bursts, default prior": (level(np.repeat([2, 5, 2.5, 6, 2, 3.5], 16)), Prior()),
}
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
def long_runs(name):
    (y, prior), schedule = LEVELS[name], Schedule(40_000, 4000, 1, 1)
    runs = [
        figures(single_site.sample(y, replace(QUERY, seed=(k,)), prior, schedule))
        for k in range(12)
    ]
    return np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / len(runs) ** 0.5


def worst_disagreement(name):
    """In Monte Carlo errors, after 0.01 σ for the lattices."""
    (y, prior), (expected, error) = LEVELS[name], long_runs(name)
    ours = figures(blocked.sample(y, QUERY, prior, Schedule(100_000, 100, 1, 4)))
    return np.max((np.abs(ours - expected) - 0.01) / np.maximum(error, 1e-9))


@pytest.mark.parametrize("name", LEVELS)
@pytest.mark.slow
def test_it_agrees_with_long_single_site_runs_and_a_wrong_walk_does_not(name, monkeypatch):
    assert worst_disagreement(name) < 5
    right = lattice.transitions
    monkeypatch.setattr(lattice, "transitions", lambda grid, a: right(grid, 2 * a))
    assert worst_disagreement(name) > 10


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
    hyper = tabulate(log_density(lambda a, tau_gl: 0.0, Prior(a_a=shape, b_a=rate)))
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


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_a_few_spikes_late_in_a_long_level_are_kept_as_the_whole_level_would(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    truth = np.zeros(2**18)
    truth[rng.integers(2**17, 2**18, 5)] = 7
    y = truth + rng.standard_normal(len(truth))
    guided = blocked.sample(y, Query(), Prior(), SCHEDULE).mean
    assert np.sum((guided - truth) ** 2) < 60  # erasing them costs 245
    monkeypatch.setattr(windows, "_WINDOWS", len(y))
    assert np.sum((guided - blocked.sample(y, Query(), Prior(), SCHEDULE).mean) ** 2) < 1


def long_level(kind):
    rng, t = np.random.default_rng(5), np.arange(2**16)
    signal = {
        "empty": 0.0,
        "beats": 20 * np.sin(1.1 * t) * (t % 290 < 12),
        "heavy tails": 0.2 * rng.standard_t(2.5, len(t)),
        "rare events": 7.0 * (t % 4001 == 9),
    }[kind]
    return (signal + rng.standard_normal(len(t))) / 1.3


@pytest.mark.parametrize("kind", ["empty", "beats", "heavy tails", "rare events"])
def test_a_corrected_guide_gives_the_table_of_the_whole_level(kind):
    y = long_level(kind)
    likelihood = hidden_chain.HiddenChain(y, Prior()).log_likelihood
    density = log_density(likelihood, Prior())
    guide = log_density(partial(likelihood, windows=windows.representative_windows(y)), Prior())
    corrected, peak = hyperlattice.corrected_guide(density, guide)
    if kind in ("empty", "beats"):
        assert density.cache_info().misses <= 6  # where a table takes about 50
    assert max(map(density, product(range(8), (-0.5, 0, 0.5, 2, 4)))) < density(peak) + 2
    ours, exact = tabulate(corrected, peak=peak), tabulate(density, peak=peak)
    for side, name in (1, "z_a"), (0, "z_tau"):
        mean, true = (each.mass.sum(axis=side) @ getattr(each, name) for each in (ours, exact))
        spread = np.sqrt(exact.mass.sum(axis=side) @ (getattr(exact, name) - true) ** 2)
        assert abs(mean - true) < spread / 2


def gated_burst():
    t = np.arange(8192)
    bursts = 1e3 * np.sin(1.1 * t) * ((t + 700) % 1000 < 300)
    return bursts + np.random.default_rng(0).standard_normal(len(t))


def test_the_table_finds_the_highest_of_several_modes():
    y = Transform(8192, find_wavelet("la8"), 1, True, "reflect").forward(gated_burst())[0]
    density = log_density(hidden_chain.HiddenChain(y, Prior()).log_likelihood, Prior())
    z_a, _ = max(product(np.arange(-2, 6, 0.5), range(-2, 6)), key=density)
    hyper = tabulate(density)
    assert hyper.mass.sum(axis=1) @ hyper.z_a == pytest.approx(z_a, abs=0.5)


def test_a_table_on_the_wrong_mode_has_not_converged(monkeypatch):
    assert denoise(gated_burst(), j0=1, sigma=1).converged
    monkeypatch.setattr(
        hyperlattice, "_peaks", lambda density: dict([hyperlattice._climb(density, (1.0, 3.0))])
    )
    result = denoise(gated_burst(), j0=1, sigma=1)
    assert result.summary["levels"][0]["a"]["rhat"] < 1.01
    assert not result.converged
    assert "missed some likely values" in result.warnings[-1]


@pytest.mark.slow
def test_a_huge_coefficient_is_kept_with_the_variance_of_its_noise():
    y = np.r_[np.random.default_rng(0).standard_normal(200), 1e8, -1e14]
    posterior = blocked.sample(y, Query(0.95), Prior(), SCHEDULE)
    assert_allclose(posterior.mean[-2:], y[-2:], rtol=0, atol=0.05)
    assert_allclose(posterior.variance[-2:], 1, atol=0.01)
    assert_allclose(posterior.quantiles[:, -2] - 1e8, [-1.96, 0, 1.96], atol=0.01)


def test_the_forward_pass_is_compiled_to_vector_instructions():
    hidden_chain.HiddenChain(*LEVELS["wavy"]).log_likelihood(1.0, 1.0)
    fresh = numba.njit(passes.propagate.py_func)
    fresh.compile(signature := passes.propagate.signatures[0])
    assert "fmul contract <32 x float>" in fresh.inspect_llvm(signature)
