"""A formula is data: it is parsed by our own grammar, and means what it would in Python."""

import inspect

import lmfit.lineshapes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from caravan_cli.base.errors import UsageError
from caravan_cli.options.formula import ARGUMENTS, LINE_SHAPES, parse_formula
from caravan_cli.stages.model.evaluation import evaluator_of

X = np.linspace(0.1, 0.9, 9)
ARITHMETIC = st.recursive(
    st.sampled_from(["x", "a", "2.", "1.5e-1", ".7"]),
    lambda inner: (
        st.builds("({})".format, inner)
        | st.builds("-{}".format, inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/"]), inner)
        | st.builds("{}**{}".format, st.sampled_from(["x", "a"]), inner)
    ),
    max_leaves=8,
)


def value_of(text, **values):
    with np.errstate(all="ignore"):
        return evaluator_of(parse_formula(text, "--model"))({"x": X, **values})


@given(ARITHMETIC)
def test_the_precedence_is_pythons(text):
    try:
        with np.errstate(all="raise"):
            expected = eval(text, {"x": X, "a": np.float64(1.3)})
    except ArithmeticError:
        return
    assert_allclose(value_of(text.replace("**", "^"), a=1.3), expected, rtol=1e-9, atol=1e-12)


@given(st.text("ax1.e+-*/^(),= '_[", max_size=12))
def test_any_text_is_a_formula_or_a_usage_error(text):
    try:
        tree = parse_formula(text, "--model")
    except UsageError as error:
        assert str(error).endswith("^")
    else:
        assert np.shape(value_of(text, **dict.fromkeys(set(tree.names) - {"x"}, 1.0))) in ((), (9,))


@pytest.mark.parametrize("name", sorted(ARGUMENTS))
def test_each_function_can_be_called_and_a_line_shape_is_lmfits(name):
    keywords = [each for each in ARGUMENTS[name][1:] if each != "form"]
    numbers = dict(zip(keywords, (2.0, 0.6, 0.3, 0.8, 0.4), strict=False))
    found = value_of(f"{name}({', '.join(['x', *map(str, numbers.values())])})")
    assert np.isfinite(found).all()
    if name in LINE_SHAPES:
        shape = getattr(lmfit.lineshapes, name)
        assert tuple(inspect.signature(shape).parameters) == LINE_SHAPES[name]
        assert_allclose(found, shape(X, **numbers))


def test_keywords_forms_and_tiny_widths():
    step = value_of("step(x, center=0.5, sigma=lambda, form='erf')", **{"lambda": 0.1})
    assert_allclose(step, lmfit.lineshapes.step(X, 1, 0.5, 0.1, "erf"))
    in_metres = value_of("gaussian(x*1e-9, 1e-9, 5e-10, 1e-10)")
    assert_allclose(in_metres, lmfit.lineshapes.gaussian(X, 1, 0.5, 0.1))


def test_the_running_integral_starts_at_the_lowest_x_in_any_order():
    x = X[[3, 0, 8, 1, 5, 2, 7, 4, 6]]
    assert_allclose(value_of("cumulative(2*x)", x=x), x**2 - 0.01, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "place", "complaint"),
    [
        ("a*exp(-x/tau", 13, "closing bracket"),
        ("a*epx(x)", 3, "no function epx"),
        ("a*gausian(x)", 3, "did you mean gaussian"),
        ("2x + b", 2, "operator is missing"),
        ("y = a*x", 3, "right-hand side"),
        ("a*e^(-x)", 3, r"write exp\("),
        ("exp(x, 2)", 8, "no such argument"),
        ("x.real + a", 2, "cannot stand there"),
        ("__import__('os')", 1, "no function"),
        ("(" * 99 + "x" + ")" * 99, 31, "nested"),
    ],
)
def test_a_mistake_is_pointed_at(text, place, complaint):
    with pytest.raises(UsageError, match=f"at character {place}: .*{complaint}") as caught:
        parse_formula(text, "--model")
    _, shown, pointer = str(caught.value).split("\n")
    assert (shown + " ")[len(pointer) - 1] == (text + " ")[place - 1]


def test_a_formula_may_be_long_but_has_a_limit():
    assert value_of("+".join(["a"] * 1000), a=1.0) == 1000
    with pytest.raises(UsageError, match="keep it within"):
        parse_formula("+".join(["a"] * 1001), "--model")
