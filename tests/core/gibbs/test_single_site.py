import inspect

import numpy as np
import pytest

from caravan_cli.core.convergence import summarise
from caravan_cli.core.gibbs import single_site
from caravan_cli.core.gibbs.posterior import Query
from caravan_cli.options.settings import Prior, Schedule

PRIOR = Prior(a_a=12, b_a=3, a_0=6, b_0=5, a_gl=12, b_gl=3)
N, DRAWS = 4, 60_000


def draw_from_prior(rng, count):
    a = rng.gamma(PRIOR.a_a, 1 / PRIOR.b_a, count)
    tau_gl = rng.gamma(PRIOR.a_gl, 1 / PRIOR.b_gl, count)
    chain = [PRIOR.b_0 / rng.gamma(PRIOR.a_0, size=count)]
    for _ in range(2 * N - 1):
        chain.append(a / chain[-1] / rng.gamma(a))
    theta, lam = np.array(chain[1::2]), np.array(chain[::2])
    tau = tau_gl / rng.gamma(tau_gl, size=(N, count))
    beta = np.sqrt(theta * tau) * rng.standard_normal((N, count))
    return np.vstack([beta, theta, lam, tau, a, tau_gl])


def geweke_scores(sweep):
    """Sweeping and redrawing the data in turn must leave the prior unchanged."""
    rng = np.random.default_rng(1)
    exact = draw_from_prior(rng, DRAWS)
    flat = exact[:, 0].copy()
    state = single_site.State(*np.split(flat, [N, 2 * N, 3 * N, 4 * N]), np.zeros(2))
    constants, path = tuple(map(float, vars(PRIOR).values())), np.empty_like(exact)
    for step in range(DRAWS):
        sweep(rng, state.beta + rng.standard_normal(N), constants, state)
        path[:, step] = flat

    def features(values):
        logs = np.log(np.abs(values))
        return np.vstack([logs, logs**2, np.diff(logs[N : 2 * N], axis=0) ** 2])

    return np.array(
        [
            (ours.mean() - true.mean())
            / np.hypot(summarise(ours[None])["mcse_mean"], true.std() / DRAWS**0.5)
            for ours, true in zip(features(path), features(exact), strict=True)
        ]
    )


@pytest.mark.slow
def test_the_joint_distribution_is_kept():
    assert np.abs(geweke_scores(single_site.sweep)).max() < 4


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("xi_2 = xi_1 * y[i]", "xi_2 = y[i] / xi_1"), ("2 * n - 1, a_a", "2 * n, a_a")],
    ids=["the paper's misprint", "one link too many"],
)
@pytest.mark.slow
def test_a_wrong_sampler_is_caught(right, wrong):
    source, mutant = inspect.getsource(single_site), {"__name__": single_site.__name__}
    assert source.count(right) == 1
    exec(source.replace(right, wrong), mutant)
    with np.errstate(all="ignore"):
        try:
            worst = np.abs(geweke_scores(mutant["sweep"])).max()
        except (ValueError, IndexError):  # the chain ran off to infinity
            worst = np.inf
    assert not worst < 4


def test_long_pure_noise_does_not_underflow():
    y = np.random.default_rng(0).standard_normal(2000)
    y[500:1500] = 0.0
    rough = Prior(a_a=1, b_a=1e4, a_gl=1, b_gl=1e3)
    posterior = single_site.sample(y, Query(0.95, np.arange(2)), rough, Schedule(3000, 1000, 1, 1))
    assert np.isfinite([posterior.mean, posterior.variance, *posterior.quantiles]).all()
    assert np.isfinite(np.log(posterior.draws.a)).all()


def test_metropolis_steps_are_accepted_as_often_as_in_the_paper():
    y = 3 * np.random.default_rng(0).standard_normal(128)
    draws = single_site.sample(
        y, Query(tracked=np.arange(1)), Prior(), Schedule(2000, 500, 3, 2)
    ).draws
    assert draws.a.shape == (2, 500)
    assert all(0.25 < rate < 0.55 for rate in draws.acceptance.values())
