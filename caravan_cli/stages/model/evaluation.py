"""Compute the value of a parsed formula.

lmfit takes about a second to import, so it is loaded only for a formula that has a line shape.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.options.formula import LINE_SHAPES, Node

Values = Mapping[str, Any]  # of x and the parameters, by name
Evaluator = Callable[[Values], Any]

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms[1:], terms[0]),
    "product": lambda *factors: math.prod(factors[1:], start=factors[0]),
    "inverse": np.reciprocal,
    "heaviside": lambda x: np.heaviside(x, 0.5),
}
# Specified: the power of the width by which each of these shapes divides its amplitude.
_POWER_OF_WIDTH = {
    **dict.fromkeys(("gaussian", "lorentzian", "voigt", "pvoigt", "pearson4", "pearson7"), 1),
    **dict.fromkeys(("expgaussian", "skewed_gaussian", "skewed_voigt", "split_lorentzian"), 1),
    **dict.fromkeys(("moffat", "breit_wigner"), 0),
}


def evaluator_of(node: Node) -> Evaluator:
    """Return a function that computes a formula from the values of its names."""
    if node.kind == "name":
        return lambda values: values[node.value]
    if node.kind in ("number", "word"):
        constant = np.float64(node.value) if node.kind == "number" else node.value
        return lambda _: constant
    operands = [evaluator_of(each) for each in node.operands]
    if node.kind == "cumulative":
        return lambda values: _cumulative(operands[0](values), values["x"])
    if node.kind in LINE_SHAPES:
        shape, named = _line_shape(node.kind), dict(zip(node.keywords, operands, strict=True))
        return lambda values: shape(**{name: each(values) for name, each in named.items()})
    if node.keywords == ("x2", "x1"):
        operands.reverse()
    library = import_module("scipy.special") if node.kind.startswith("erf") else np
    function = _ARITHMETIC.get(node.kind) or getattr(library, node.kind)
    return lambda values: function(*[each(values) for each in operands])


def _cumulative(heights: Any, x: Floats) -> Floats:
    """Return the trapezoidal integral from the lowest x, whatever the order of the rows."""
    order, total = np.argsort(x, kind="stable"), np.zeros(len(x))
    heights = np.broadcast_to(heights, len(x))[order]
    total[order[1:]] = np.cumsum(np.diff(x[order]) * (heights[1:] + heights[:-1]) / 2)
    return total


def _line_shape(name: str) -> Callable[..., Any]:
    """Return one of lmfit's line shapes."""
    shape: Callable[..., Any] = getattr(import_module("lmfit.lineshapes"), name)
    return partial(_in_widths, name, shape) if name in _POWER_OF_WIDTH else shape


def _in_widths(name: str, shape: Callable[..., Any], x: Any, **given: Any) -> Any:
    """Evaluate a line in units of its width.

    lmfit keeps the square of a width above 1e-15, which would spoil a line in metres or seconds.
    """
    width, centre = np.abs(given.pop("sigma", 1.0)), given.pop("center", 0.0)
    amplitude = given.pop("amplitude", 1.0) / width ** _POWER_OF_WIDTH[name]
    if "voigt" in name and "gamma" in given:
        given["gamma"] = np.abs(given["gamma"]) / width
    if name == "expgaussian":  # whose gamma is a rate
        given["gamma"] = given.get("gamma", 1.0) * width
    if name == "split_lorentzian":
        given["sigma_r"] = np.abs(given.get("sigma_r", 1.0)) / width
    return amplitude * shape((x - centre) / width, **given)
