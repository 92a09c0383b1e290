"""The battery. CARAVAN_BATTERY=2000 runs that many cases, and 2000:3000 those seeds."""

import inspect
import os

import numpy as np
import pytest

from battery.cases import METHODS, NOISES, OPTIONS, SIGNALS, Case, generate
from battery.routes import assert_same, by_command
from battery.symmetries import Change, departures, reported_departures
from caravan_cli import CaravanError, denoise, load

# By default there is one case for each option, among which each method has its turn.
SEEDS = range(*map(int, os.environ.get("CARAVAN_BATTERY", "32").split(":")))
NEGLIGIBLE = 0.05  # in units of the stated error
each_seed = pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 4)) for seed in SEEDS]
)


def has(case, *traits):
    return not set(traits).isdisjoint(case.traits)


def assert_below(limit, found, case):
    assert not {name: size for name, size in found.items() if not size < limit}, case


def changed(case, change):
    """Return the result of a case, and its result after the change."""
    return case.result, change.apply(case).run()


def check_units(case, rng):
    """Any factor on y or x scales every output. Declared counts have no other unit of y."""
    gain, stretch = (10 ** rng.uniform(-15, 15, 2)).tolist()
    change = Change(gain=1.0 if has(case, "poisson") else gain, stretch=stretch)
    before, after = changed(case, change)
    assert_below(NEGLIGIBLE, departures(case, change, before, after), case)
    assert_below(NEGLIGIBLE, reported_departures(case, change, before, after), case)
    # Angles and codes for missing values are recognised by their well-known numbers.
    codes = (set(each.summary["warning_codes"]) for each in (before, after))
    assert set.symmetric_difference(*codes) <= {"wrapped", "undeclared_code"}, case


def check_offset(case, rng):
    """An offset moves the result with it. Counts, logarithms and their axes have a true zero."""
    offset = rng.choice([-1, 1]) * 10 ** rng.uniform(0, 6)
    change = Change(
        offset=0.0 if has(case, "counts", "poisson", "log") else float(offset),
        shift=0.0 if has(case, "logarithmic x") else float(10 ** rng.uniform(0, 4)),
    )
    assert_below(NEGLIGIBLE, departures(case, change, *changed(case, change)), case)


def check_sign(case, rng):
    """A change of sign turns the result over, and peaks become dips."""
    # The single-site sampler gives another chain, which differs by its Monte Carlo error.
    if not has(case, "counts", "poisson", "log", "single-site"):
        change = Change(gain=-1.0)
        assert_below(NEGLIGIBLE, departures(case, change, *changed(case, change)), case)


def check_reversal(case, rng):
    """Rows in the opposite order give the same estimate to within its error.

    It is the very same under `auto` if the noise is given and the samples are even. Otherwise the
    wavelets are lopsided, or the prior for the noise knows a direction of time. The DWT and the
    tails of spikes have no such symmetry, and thresholding states no error.
    """
    if has(case, "dwt", "single-site", "despike", "hard", "soft"):
        return
    change = Change(is_reversed=True)
    found = departures(case, change, *changed(case, change))
    is_even = has(case, "no x", "rate", "even x", "falling x", "logarithmic x")
    is_exact = has(case, "auto") and has(case, "sigma", "poisson") and is_even
    is_exact &= not has(case, "gaps", "missing")
    assert found["estimate"] < (NEGLIGIBLE if is_exact else 1), case


def check_routes(case, rng):
    """The command, the Python function, and a result that was saved and loaded all agree."""
    assert_same(case.result, by_command(case))
    assert_same(case.result, load(case.result.save("saved.caravan")))


CHECKS = [check_units, check_offset, check_sign, check_reversal, check_routes]


@each_seed
@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__.removeprefix("check_"))
def test_property(check, seed):
    check(generate(seed), np.random.default_rng(seed))


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_model_can_be_fitted_after_any_options(seed):
    case = generate(seed)
    fit = case.result.fit("level")
    assert np.isfinite(fit.parameters).all(axis=None), case
    assert np.ptp(fit.curve) == 0
    assert fit.parameters["sd"]["level"] > 0, case


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("gain", [1e-15, 1e15])
@pytest.mark.slow
def test_each_noise_is_found_in_the_smallest_and_the_largest_units(noise, gain):
    rng = np.random.default_rng(0)
    clean = 5 + 100 * SIGNALS["lines"](np.linspace(0, 1, 500), rng)
    case, change = Case(NOISES[noise](clean, rng), METHODS["auto"], [noise]), Change(gain=gain)
    assert_below(NEGLIGIBLE, departures(case, change, *changed(case, change)), case)


@each_seed
@pytest.mark.slow
def test_a_degenerate_signal_gets_a_result_or_a_refusal_in_any_units(seed):
    for own in range(4 * seed, 4 * seed + 4):
        case, rng = generate(own, is_degenerate=True), np.random.default_rng(own)
        gain, stretch = (10 ** rng.uniform(-15, 15, 2)).tolist() if own % 2 else (1.0, 1.0)
        try:
            result = Change(gain=gain, stretch=stretch).apply(case).run()
        except CaravanError:
            continue
        is_observed = ~np.isnan(result.observed) & ~(has(case, "log") & (result.observed <= 0))
        for column in result.estimate, result.sd:
            assert column is None or np.isfinite(column[is_observed]).all(), case


def test_the_quick_battery_has_every_keyword_and_every_method():
    cases = [generate(seed) for seed in range(32)]
    keywords = inspect.signature(denoise).parameters.keys() - {"array", "reading", "jobs"}
    assert keywords == {name for case in cases for name in case.all_keywords}
    names = {*METHODS, *(name for group in OPTIONS.values() for name in group)}
    assert names <= {trait for case in cases for trait in case.traits}
