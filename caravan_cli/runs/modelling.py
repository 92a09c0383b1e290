"""Fit the model of `caravan fit` to each signal of an input, and lay out the results as tables."""

from collections.abc import Iterator

from caravan_cli.base.errors import errors_about
from caravan_cli.base.text import quoted
from caravan_cli.options.modelling import FIT_COLUMNS, ModelRequest
from caravan_cli.options.settings import Settings
from caravan_cli.readers.recording import Signal
from caravan_cli.stages.model.fitting import ModelFit
from caravan_cli.stages.model.models import of_formula
from caravan_cli.stages.pipeline.modelling import model_fit
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.stages.pipeline.single import InputSignal
from caravan_cli.writers import tables

_CURVE_COLUMNS = ("x", "observed", "model", "sd", "residual")


def fit_models(
    signals: list[Signal], fits: list[Fit], settings: Settings, asked: ModelRequest
) -> list[ModelFit]:
    """Return the fitted model of each signal."""
    model, found = of_formula(asked.tree).starting_from(asked.starts), []
    for signal, fit in zip(signals, fits, strict=True):
        own = InputSignal(signal.name, signal.values, signal.sigma, signal.axis.given, signal.blank)
        with errors_about(quoted(signal.name) if signals[1:] else ""):
            found.append(model_fit(own, fit, settings, model, asked.derived))
    return found


def parameter_table(
    signals: list[Signal], models: list[ModelFit], separator: str = ","
) -> Iterator[bytes]:
    """Yield the table of the parameters and the derived quantities."""
    several = len(signals) > 1
    yield tables.header((*tables.label("signal", several), *FIT_COLUMNS), separator)
    for signal, model in zip(signals, models, strict=True):
        columns = [list(column) for column in model.columns]
        yield tables.mixed_rows(columns, separator, *tables.label(signal.name, several))


def curve_table(signals: list[Signal], models: list[ModelFit]) -> Iterator[bytes]:
    """Yield the table of the fitted model in each row."""
    several = len(signals) > 1
    yield tables.header((*tables.label("signal", several), *_CURVE_COLUMNS))
    for signal, model in zip(signals, models, strict=True):
        curves = [signal.values, model.curve, model.curve_sd, model.data.y - model.curve]
        label = tables.label(signal.name, several)
        yield from tables.number_rows([signal.axis.cells, *curves], ",", *label)
