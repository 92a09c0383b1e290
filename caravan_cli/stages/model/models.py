"""The `Model` record, which is made from a formula, a Python function or a model of lmfit."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.options.formula import Node
from caravan_cli.options.modelling import Start, parameters_of
from caravan_cli.stages.model.evaluation import evaluator_of

Function = Callable[[Floats, Floats], Any]  # of x and the parameters


@dataclass(frozen=True)
class Model:
    """A function of x and of named parameters, with what is known of those."""

    names: list[str]
    function: Function
    terms: Callable[[Floats, Floats], dict[str, Any]] = lambda *_: {}  # the parts of a sum
    starts: dict[str, Start] = field(default_factory=dict)
    # Sets of terms that differ only in their own parameters, each as terms × those parameters.
    alike: list[list[list[int]]] = field(default_factory=list)
    is_formula: bool = False  # which may be evaluated at any subset of x

    def __call__(self, x: Floats, parameters: Floats) -> Floats:
        """Return the model at each x, with NaN where it cannot be computed."""
        with np.errstate(all="ignore"):
            try:
                found = self.function(x, parameters)
            except ArithmeticError:
                found = np.nan
            return self._one_for_each(found, x)

    @staticmethod
    def _one_for_each(found: Any, x: Floats) -> Floats:
        if np.shape(found) not in ((), x.shape) or np.iscomplexobj(found):
            raise CaravanError(
                f"the model returns an array of the shape {np.shape(found)}; return one real "
                f"number for each of the {len(x):,} values of x."
            )
        return np.asarray(found, np.float64) if np.ndim(found) else np.full(len(x), found * 1.0)

    def each_term(self, x: Floats, parameters: Floats) -> dict[str, Floats]:
        """Return each additive term by its label, or nothing if the model is not a sum."""
        with np.errstate(all="ignore"):
            terms = self.terms(x, parameters)
        return {
            label: self._one_for_each(each, x) for label, each in terms.items() if len(terms) > 1
        }

    def starting_from(self, starts: Sequence[Start]) -> "Model":
        """Return the model with these starts in place of its own. A bare start keeps the bounds."""
        known = dict(self.starts)
        for each in starts:
            is_bare = each.low is None and each.high is None and each.name in known
            known[each.name] = replace(known[each.name], value=each.value) if is_bare else each
        return replace(self, starts=known)

    def column(self, part: str, default: float) -> Floats:
        """Return the "value", "low" or "high" of each parameter's start."""
        given = (getattr(self.starts.get(name), part, None) for name in self.names)
        return np.array([default if each is None else each for each in given])


def of_formula(tree: Node) -> Model:
    """Return the model for a parsed formula."""
    names, whole = parameters_of(tree), evaluator_of(tree)
    terms = tree.operands if tree.kind == "sum" else ()
    parts = {each.text: evaluator_of(each) for each in terms}

    def values(x: Floats, parameters: Floats) -> dict[str, Any]:
        return dict(zip(names, parameters, strict=True), x=x)

    return Model(
        names=names,
        function=lambda x, parameters: whole(values(x, parameters)),
        terms=lambda x, given: {text: part(values(x, given)) for text, part in parts.items()},
        alike=_alike(terms, names),
        is_formula=True,
    )


def _alike(terms: Sequence[Node], names: list[str]) -> list[list[list[int]]]:
    """Return the sets of terms that could exchange their values without changing the sum."""
    by_form: dict[tuple[Any, ...], list[list[int]]] = {}
    for term in terms:
        others = {name for each in terms if each is not term for name in each.names}
        own = [name for name in term.names if name not in others and name != "x"]
        form = tuple(
            (each.kind, each.keywords, own.index(each.value) if each.value in own else each.value)
            for each in term.walk()
        )
        by_form.setdefault(form, []).append([names.index(name) for name in own])
    return [each for each in by_form.values() if each[1:] and each[0]]


def of_function(function: Callable[..., Any]) -> Model:
    """Return the model for a function f(x, a, b, ...). A number as a default is a start."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        others = []
    named = [each for each in others if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    starts = {
        each.name: Start.of(each.name, each.default)
        for each in named
        if isinstance(each.default, Real) and not isinstance(each.default, bool)
    }
    names = [each.name for each in named if each.default is each.empty or each.name in starts]
    if not names:
        raise CaravanError("the function names no parameter; write it as f(x, a, b, ...).")
    return Model(
        names,
        lambda x, parameters: function(x, **dict(zip(names, parameters, strict=True))),
        starts=starts,
    )


def of_lmfit(model: Any) -> Model:
    """Return the model for an `lmfit.Model`, with the starts, bounds and ties of its hints."""
    held, starts = model.make_params(), {}
    names = [name for name, each in held.items() if not each.expr]
    hinted = {
        part.prefix + name
        for part in (model, *model.components)
        for name, hint in part.param_hints.items()
        if "value" in hint
    }
    for name in names:
        own = held[name]
        given = own.value if name in hinted else None, own.min, own.max
        starts[name] = Start.of(name, given if own.vary else [own.value] * 3)
        own.min, own.max = -np.inf, np.inf  # the solver keeps to them, and the search need not

    def arguments(x: Floats, parameters: Floats) -> dict[str, Any]:
        for name, value in zip(names, parameters.tolist(), strict=True):
            held[name].value = value
        return {"params": held, model.independent_vars[0]: x}

    return Model(
        names=names,
        function=lambda x, parameters: model.eval(**arguments(x, parameters)),
        terms=lambda x, parameters: dict(model.eval_components(**arguments(x, parameters))),
        starts=starts,
    )
