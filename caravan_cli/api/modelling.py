"""Carry out `Result.fit`, and hold its answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from pandas import DataFrame

from caravan_cli.api.messages import in_python, issue, python_errors
from caravan_cli.api.origin import Origin
from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.execution import Execution
from caravan_cli.options.formula import parse_formula
from caravan_cli.options.modelling import FIT_COLUMNS, Start, check_names
from caravan_cli.readers.recording import Signal
from caravan_cli.stages.model import models
from caravan_cli.stages.model.fitting import ModelFit
from caravan_cli.stages.pipeline.modelling import model_fit
from caravan_cli.stages.pipeline.single import InputSignal, fit_prepared

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class FittedModel:
    """The answer of `Result.fit`, which describes its attributes."""

    parameters: DataFrame
    covariance: DataFrame
    curve: Floats
    warnings: tuple[str, ...]
    _drawn: tuple[Signal, ModelFit, bool] = field(compare=False)

    def plot(self) -> "Figure":
        """Draw the data, the model with its band and its terms, and the residual."""
        from caravan_cli.writers.plots.model import model_page

        with model_page(*self._drawn) as page:
            return page.figure

    def __repr__(self) -> str:
        return "\n".join([self.parameters.to_string(), *(f"warning: {w}" for w in self.warnings)])


def fitted_model(
    origin: Origin,
    given: Any,
    starts: Mapping[str, Any],
    derive: Mapping[str, str],
    noise: str | None,
) -> FittedModel:
    """Fit a formula, a function or a model of lmfit to the signal of a result."""
    with python_errors():
        model, known = _model_of(given), [Start.of(*each) for each in starts.items()]
        derived = [(name, parse_formula(text, "--derive")) for name, text in derive.items()]
        check_names(model.names, known, derived)
        asked, signal, fit = origin.summary.request.settings, origin.signal, origin.fit
        settings = replace(asked, auto=True, method="caravan", noise=noise or asked.noise)  # type: ignore[arg-type]
        if settings != asked and not fit.is_empty:
            fit = fit_prepared(fit.prepared, replace(settings, sampler="blocked"), Execution())
        own = InputSignal(signal.name, signal.values, signal.sigma, signal.axis.given, signal.blank)
        found = model_fit(own, fit, settings, model.starting_from(known), derived)
    issue(notice.template for notice in found.notices)
    table = DataFrame(dict(zip(FIT_COLUMNS, found.columns, strict=True))).set_index("parameter")
    return FittedModel(
        parameters=table,
        covariance=DataFrame(found.covariance, found.names, found.names),
        curve=found.curve,
        warnings=tuple(in_python(notice.template) for notice in found.notices),
        _drawn=(signal, found, settings.log),
    )


def _model_of(given: Any) -> models.Model:
    if isinstance(given, str):
        return models.of_formula(parse_formula(given, "--model"))
    if hasattr(given, "make_params"):
        return models.of_lmfit(given)
    if callable(given):
        return models.of_function(given)
    raise CaravanError("the model must be a formula, a function f(x, a, b, ...) or an lmfit.Model.")
