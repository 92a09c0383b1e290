import numpy as np
import pytest
from helpers import reference
from numpy.testing import assert_allclose

from caravan_cli.core.gibbs.posterior import Query
from caravan_cli.core.shrinkage import ebayes, threshold


@pytest.mark.parametrize("case", ["sparse", "dense", "noise", "huge"])
def test_ebayes_matches_r(case):
    expected = reference("ebayes")[case]
    posterior = ebayes.shrink(np.array(expected["y"]), Query(0.95))
    assert_allclose(list(posterior.fitted.values()), [expected["w"], expected["a"]], atol=2e-3)
    assert_allclose(posterior.mean, expected["mean"], atol=2e-3)
    assert_allclose(posterior.quantiles[1], expected["median"], atol=2e-3)


def test_ebayes_sd_and_interval_match_numerical_integration():
    y = np.array(reference("ebayes")["sparse"]["y"])
    posterior = ebayes.shrink(y, Query(0.9))
    weight, rate = posterior.fitted.values()
    beta = np.linspace(-40, 40, 160_001)
    prior = weight * rate / 2 * np.exp(-rate * np.abs(beta)) * (beta[1] - beta[0])
    prior[80_000] += 1 - weight
    for index in np.argsort(y)[[0, 2, 10, 50, 95, 98, 99]]:
        mass = prior * np.exp(-np.minimum((y[index] - beta) ** 2 / 2, 600))
        mass /= mass.sum()
        assert_allclose(posterior.variance[index], mass @ (beta - mass @ beta) ** 2, atol=1e-4)
        assert_allclose(
            posterior.quantiles[:, index],
            beta[np.searchsorted(mass.cumsum(), [0.05, 0.5, 0.95])],
            atol=2e-3,
        )


def test_ebayes_is_stable_for_huge_coefficients():
    y = np.r_[np.random.default_rng(0).standard_normal(50), -1e8, 1e14]
    posterior = ebayes.shrink(y, Query(0.95))
    assert_allclose(posterior.mean[-2:], y[-2:], rtol=0, atol=3.1)
    assert_allclose(posterior.variance[-2:], 1, atol=1e-3)


@pytest.mark.parametrize(("soft", "expected"), [(False, [0, -3, 5]), (True, [0, -1, 3])])
def test_thresholds(soft, expected):
    posterior = threshold.shrink(np.array([1.9, -3, 5]), Query(), np.exp(2), soft)
    assert_allclose(posterior.mean, expected)
