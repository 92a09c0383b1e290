"""The entry point of the `model` stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Notice
from caravan_cli.base.text import counted
from caravan_cli.options.formula import Node
from caravan_cli.stages.model.checks import check_departures, check_parameters
from caravan_cli.stages.model.covariance import covariance_of
from caravan_cli.stages.model.evaluation import evaluator_of
from caravan_cli.stages.model.models import Model
from caravan_cli.stages.model.observations import Observations
from caravan_cli.stages.model.solving import Problem
from caravan_cli.stages.model.starts import find_starts

_REWEIGHTINGS = 8  # Chosen: the most times that the weights follow the model.


@dataclass(frozen=True)
class ModelFit:
    """A fitted model. The parameters are followed by the rows that were derived from them."""

    data: Observations
    names: list[str]
    values: Floats
    covariance: Floats
    reach: float  # the half-width of an interval, in standard deviations
    curve: Floats  # the model in each row
    curve_sd: Floats
    terms: dict[str, Floats]
    notices: list[Notice]

    @property
    def columns(self) -> list[Sequence[str] | Floats]:
        """The columns of the table, in the order of FIT_COLUMNS."""
        sd = np.sqrt(np.diag(self.covariance))
        limits = (self.values + way * self.reach * sd for way in (-1, 1))
        return [self.names, self.values, sd, *limits]


@np.errstate(all="ignore")  # a trial may overflow anywhere, and is then rejected
def fit_model(
    model: Model, data: Observations, derived: Sequence[tuple[str, Node]], credible: float
) -> ModelFit:
    """Fit a model to observations by weighted least squares.

    Parameters
    ----------
    model : Model
        The function, with any starting values and bounds.
    data : Observations
        The observations, their estimate and their noise.
    derived : sequence of (str, Node)
        The name and the formula of each further quantity.
    credible : float
        The probability with which an interval holds.

    Returns
    -------
    ModelFit
        In the units of `data`.

    Notes
    -----
    If the variance of the noise follows the signal, the weights follow the model until they
    settle. For counts that gives the maximum likelihood, which has no bias at low rates
    (Wedderburn 1974). The errors are those of the model's linear approximation at the optimum.
    """
    rows = data.rows
    problem = Problem(model, data.x, rows, data.y[rows], 1 / data.sd_at(data.estimate)[rows])
    is_free = problem.is_free
    if len(rows) <= is_free.sum():
        raise CaravanError(
            f"there are {counted(len(rows), 'observation')} for "
            f"{counted(int(is_free.sum()), 'parameter')}; use more data or a simpler model."
        )
    values = find_starts(problem, data.estimate[rows])
    for _ in range(_REWEIGHTINGS):
        values, has_converged = problem.solve(values)
        curve, before = model(data.x, values), problem.weights
        problem = replace(problem, weights=1 / data.sd_at(curve)[rows])
        if not has_converged or np.allclose(problem.weights, before, rtol=1e-3, atol=0):
            break

    steps = problem.steps(values)
    found = covariance_of(problem.jacobian(values, steps), problem.residual(values), data)
    everywhere = replace(problem, rows=np.flatnonzero(np.isfinite(curve)), weights=np.ones(1))
    curve_sd = np.full(len(curve), np.nan)
    curve_sd[everywhere.rows] = np.linalg.norm(
        everywhere.jacobian(values, steps) @ found.root, axis=1
    )

    all_values = _with_derived(model.names, values, derived)
    moves = np.diag(steps)[is_free]
    ahead, behind = (
        np.reshape(
            [_with_derived(model.names, values + way * each, derived) for each in moves],
            (-1, len(all_values)),
        ).T
        for way in (1, -1)
    )
    slopes = (ahead - behind) / (2 * steps[is_free])
    covariance = (slopes @ found.root) @ (slopes @ found.root).T
    is_unknown = found.cannot_tell(slopes)
    covariance[is_unknown] = covariance[:, is_unknown] = np.nan
    covariance[is_unknown, is_unknown] = np.inf

    sd = np.sqrt(np.diag(covariance))[: len(values)]
    is_bounded = np.abs(np.array(problem.bounds) - values).min(axis=0) < np.minimum(
        sd / 100, 1e3 * steps
    )
    free_names = [name for name, is_it in zip(model.names, is_free, strict=True) if is_it]
    return ModelFit(
        data=data,
        names=[*model.names, *(name for name, _ in derived)],
        values=all_values,
        covariance=covariance,
        reach=float(stdtrit(min(found.freedom, 1e9), (1 + credible) / 2)),
        curve=curve,
        curve_sd=curve_sd,
        terms=model.each_term(data.x, values),
        notices=[
            *check_parameters(
                free_names, values[is_free], is_bounded[is_free], found, has_converged
            ),
            *check_departures(data, curve),
        ],
    )


def _with_derived(names: list[str], values: Floats, derived: Sequence[tuple[str, Node]]) -> Floats:
    """Return the values of the parameters, followed by those of the derived quantities."""
    known = dict(zip(names, values, strict=True))
    for name, tree in derived:
        known[name] = evaluator_of(tree)(known)
    return np.array(list(known.values()), np.float64)
