"""`Result.fit`: its values, its errors and its warnings. Every signal is synthetic."""

from functools import cache

import lmfit
import numpy as np
import pytest
from generators.model_signals import CURVE, FAMILIES, MODEL, NOISES, TRUE, X, in_any_units
from helpers import QUICK, is_rarer_than, standard_error
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from caravan_cli import CaravanError, denoise, load

WHITE = np.random.default_rng(0).standard_normal(len(X))
VALUES = np.array(list(TRUE.values()))


@cache
def result_of(noise, seed):
    return denoise(NOISES[noise](np.random.default_rng(seed))[0], **QUICK)


def misses(kind, **options):
    """Return for each run whether one interval missed, taking each parameter in turn."""
    tables = [result_of(kind, seed).fit(MODEL, **TRUE, **options).parameters for seed in range(24)]
    return [
        not table["lower"].iloc[k % 6] < VALUES[k % 6] < table["upper"].iloc[k % 6]
        for k, table in enumerate(tables)
    ]


def is_close(fit, truth=VALUES):
    return (np.abs(fit.parameters["value"] - truth) < 4 * fit.parameters["sd"]).all()


@pytest.mark.slow
def test_intervals_hold_under_correlated_noise_and_those_of_least_squares_do_not():
    assert is_rarer_than(0.06, misses("smoothed"))
    assert not is_rarer_than(0.06, misses("smoothed", noise="white"))


def test_a_right_model_is_seldom_called_wrong_and_an_omitted_peak_is_found():
    assert is_rarer_than(
        0.05, [bool(result_of("smoothed", k).fit(MODEL, **TRUE).warnings) for k in range(24)]
    )
    omitted = 5 * 0.5 ** np.minimum(4 * ((X - 800) / 10) ** 2, 50)
    (warning,) = denoise(CURVE + omitted + WHITE, **QUICK).fit(MODEL).warnings
    size, place = (float(warning.split(word)[1].split()[0].strip(",")) for word in ("lies", "x ="))
    assert (size, place) == (pytest.approx(5, abs=2), pytest.approx(800, abs=4))


def test_rare_counts_are_not_biased_as_they_are_by_weights_from_the_counts():
    counts = np.random.default_rng(0).poisson(0.5, (8, 400))
    ours, neyman = np.transpose(
        [
            [
                denoise(each, method="hard", **noise)
                .fit("rate", rate=1)
                .parameters["value"]
                .iloc[0]
                for noise in ({"noise": "poisson"}, {"sigma": np.sqrt(each + 1)})
            ]
            for each in counts
        ]
    )
    assert_allclose(ours, counts.mean(axis=1), rtol=1e-5)
    assert abs(neyman.mean() - 0.5) > 4 * standard_error(neyman)


def test_a_short_series_gets_least_squares_with_t_intervals_and_says_so():
    x, y = X[:12], 3 + 2 * X[:12] + WHITE[:12]
    fit, line = denoise(y, x=x, **QUICK).fit("a*x + b"), stats.linregress(x, y)
    table = fit.parameters
    assert_allclose(
        table[["value", "sd"]], [[line.slope, line.stderr], [line.intercept, line.intercept_stderr]]
    )
    assert_allclose(table["upper"] - table["value"], stats.t.ppf(0.975, 10) * table["sd"])
    assert "ordinary least-squares" in fit.warnings[0]


def test_given_errors_are_used_unless_the_residual_exceeds_them():
    right, large, small = (
        denoise(5 + WHITE[:200], sigma=np.full(200, sd), **QUICK).fit("c") for sd in (1, 3, 0.2)
    )
    sds = [each.parameters["sd"]["c"] * np.sqrt(200) for each in (right, large, small)]
    assert sds == [pytest.approx(1), pytest.approx(3), pytest.approx(1, rel=0.4)]
    assert not right.warnings
    assert "widened" in small.warnings[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_no_starts_are_needed_in_any_units(family):
    formula, x, observed, truth, sd = in_any_units(family, np.random.default_rng(1))
    fit = denoise(observed, x=x, **QUICK).fit(formula)
    assert np.std(fit.curve - truth) < sd / 3
    assert fit.parameters["value"].filter(regex=r"^c\d").is_monotonic_increasing


@settings(max_examples=6)
@given(st.integers(-20, 20), st.integers(-20, 20), st.booleans())
@pytest.mark.slow
def test_units_sign_and_direction_only_scale_the_table(x_power, y_power, is_reversed):
    stretch, gain, way = 3.7**x_power, (-3.7) ** y_power, slice(None, None, 1 - 2 * is_reversed)
    units, plain = np.array([gain, stretch, gain, stretch, stretch, gain]), result_of("white", 0)
    changed = denoise(gain * plain.observed[way], x=stretch * X[way], **QUICK)
    before, after = (each.fit(MODEL).parameters for each in (plain, changed))
    assert (np.abs(after["value"] / units - before["value"]) < 0.05 * before["sd"]).all()
    assert_allclose(after["sd"] / np.abs(units), before["sd"], rtol=0.1)


@pytest.mark.parametrize(
    ("observed", "options"),
    [
        (CURVE + WHITE + 200 * (X % 190 == 7), {"despike": True}),
        (CURVE + WHITE + 9 * np.sin(0.7 * X), {"hum": 0.11}),
        (CURVE * np.exp(0.3 * WHITE - 0.045), {"log": True}),
        (np.where(abs(X - 400) < 60, np.nan, CURVE + WHITE), {"range": (20, 900)}),
        (CURVE + WHITE, {"noise_from": np.random.default_rng(1).standard_normal(2000)}),
    ],
    ids=["despike", "hum", "log", "gaps", "blank"],
)
def test_the_options_for_dirty_data_work(observed, options):
    fit = denoise(observed, **options, **QUICK).fit(MODEL, **TRUE)
    assert is_close(fit)
    assert fit.parameters["sd"]["tau"] < 10
    assert not fit.warnings


def test_a_function_and_a_model_of_lmfit_agree_with_the_formula_and_so_does_a_saved_result():
    def function(x, a, tau, h, c, w, b):
        return a * np.exp(-x / tau) + h / (1 + ((x - c) / w) ** 2) + b

    result = result_of("white", 0)
    expected = result.fit(MODEL)
    for fit in (
        result.fit(function),
        result.fit(lmfit.Model(function), c=590),
        load(result.save("in.caravan")).fit(MODEL),
    ):
        assert_allclose(fit.parameters, expected.parameters, rtol=1e-4)
    assert is_close(expected)
    assert len(expected.plot().axes[0].lines) == 5  # the data, the model and three terms


def test_derived_rows_use_the_covariance():
    fit = result_of("white", 0).fit(MODEL, derive={"top": "a + b", "twice": "2*top"}, **TRUE)
    both = fit.covariance.loc[["a", "b"], ["a", "b"]].to_numpy().sum()
    assert_allclose(fit.parameters["sd"][["top", "twice"]], np.sqrt(both) * np.array([1, 2]))


def test_bounds_and_parameters_that_cannot_be_separated_are_named():
    result = denoise(3 + 0.02 * X[:300] + WHITE[:300], **QUICK)
    assert "b ended at a bound" in result.fit("a*x + b", b=(None, 3.5, 9)).warnings[0]
    fixed = result.fit("a*x + b", b=(3, 3, 3))
    assert (list(fixed.parameters.loc["b"]), fixed.warnings) == ([3, 0, 3, 3], ())
    tied = result.fit("p*q*x + b", derive={"slope": "p*q"})
    assert "separate p, q," in tied.warnings[0]
    assert list(np.isinf(tied.parameters["sd"])) == [True, True, False, False]


def test_a_fit_that_runs_away_is_named():
    convex = denoise(X[:100] + X[:100] ** 2 / 500 + WHITE[:100], **QUICK)
    warnings = convex.fit("a*(1 - exp(-x/tau))", a=20, tau=100).warnings
    assert any("not converged" in each or "cannot determine" in each for each in warnings)


@pytest.mark.parametrize(
    ("model", "starts", "cause"),
    [
        ("a*x", {"b": 1}, "no parameter 'b'"),
        ("a*t + b", {}, "does not use x"),
        ("a*x", {"a": (5, 0, 1)}, "not between its bounds"),
        ("log(a*x - 5)", {"a": -1}, "cannot be computed"),
        (lambda x, a: a * x[1:], {}, "one real number for each"),
        (3, {}, "must be a formula"),
    ],
)
def test_a_useless_model_is_refused(model, starts, cause):
    with pytest.raises(CaravanError, match=cause):
        result_of("white", 0).fit(model, **starts)
