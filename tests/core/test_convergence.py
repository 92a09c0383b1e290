import numpy as np
import pytest
from helpers import reference

from caravan_cli.core.convergence import has_converged, summarise
from caravan_cli.study.residuals import check_residual


@pytest.mark.parametrize("case", ["mixing", "sticky", "one_chain_apart"])
def test_convergence_statistics_match_r(case):
    expected = reference("convergence")[case]
    summary = summarise(np.array(expected.pop("draws")))
    # The saved draws are rounded, which has tied a few that R ranked apart.
    assert {name: summary[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert has_converged(summary) == (case == "mixing")


def test_a_stuck_chain_has_not_converged():
    assert not has_converged(summarise(np.ones((4, 100))))


@pytest.mark.parametrize(
    ("spoil", "failing"),
    [
        (lambda z: z, []),
        (lambda z: z + np.roll(z, 1), ["white"]),
        (lambda z: z * np.random.default_rng(1).choice([1, 1, 1, 3], len(z)), ["normal"]),
        (lambda z: z * np.linspace(1, 2.6, len(z)), ["even"]),
    ],
)
def test_each_residual_check_finds_its_own_fault(spoil, failing):
    residual = spoil(np.random.default_rng(0).standard_normal(4000))
    assert [check.name for check in check_residual(residual) if not check.passed] == failing
