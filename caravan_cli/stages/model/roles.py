"""Find what each parameter of a model is: an amplitude, a place on x, a length or a rate.

The model is probed with an x and with parameters of about 1. So this depends neither on the data's
units nor on the parameters' names, and works for a Python function as for a formula.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.stages.model.models import Model

_PROBES = 7  # Chosen: the random points at which the model is probed.
_SAMPLES = 80  # Chosen: the values of x for a formula.
_STEP = 1e-5  # Chosen: the step of a finite difference.


@dataclass(frozen=True)
class Roles:
    """The role of each parameter."""

    is_linear: Mask  # the model is linear in all of these together
    power: Floats  # of the unit of x in its own unit: 1 for a length, and −1 for a rate
    is_place: Mask  # it moves with the origin of x


def roles_of(model: Model, samples: int) -> Roles:
    """Return the roles of the parameters. A function is probed with `samples` values of x.

    Stretching x changes nothing if each parameter p is stretched by its power d too. So by Euler's
    theorem x ∂f/∂x + Σ d p ∂f/∂p = 0, which least squares solves for the powers. In the same way,
    ∂f/∂x + Σ t ∂f/∂p = 0 has t = 1 for a place.
    """
    rng, count = np.random.default_rng(0), len(model.names)
    x = np.linspace(0.05, 4, _SAMPLES if model.is_formula else samples)
    points = [rng.uniform(0.4, 1.8, count) for _ in range(4 * _PROBES)]
    points = [each for each in points if np.isfinite(model(x, each)).mean() > 0.3][:_PROBES]
    if not points:
        return Roles(np.zeros(count, bool), np.zeros(count), np.zeros(count, bool))

    is_linear = np.zeros(count, bool)
    for index in range(count):
        tried = is_linear | (np.arange(count) == index)
        if all(
            _is_straight(model, x, each, tried * rng.uniform(0.1, 0.3, count)) for each in points
        ):
            is_linear = tried
    powers, shifts = np.median([_symmetries(model, x, each) for each in points], axis=0)
    power = np.rint(powers)
    return Roles(is_linear, power, ~is_linear & (power == 1) & (np.abs(shifts - 1) < 0.4))


def _is_straight(model: Model, x: Floats, point: Floats, way: Floats) -> bool:
    """Return whether the model is linear along a line through a point, on both sides of 0."""
    here, ahead, behind = (model(x, point + by * way) for by in (0, 20, -20))
    is_known = np.isfinite(here)
    bend, size = np.abs(ahead + behind - 2 * here), np.abs(ahead) + np.abs(behind)
    return bool(bend[is_known].max() <= 1e-9 * size[is_known].max() < np.inf)


def _symmetries(model: Model, x: Floats, point: Floats) -> Floats:
    """Return the powers and the shifts of the parameters that undo a stretch and a shift of x."""
    here = model(x, point)
    changes = [model(x, point + _STEP * way) for way in np.eye(len(point))]
    slopes = (np.array([model(x * (1 + _STEP), point), model(x + _STEP, point), *changes]) - here).T
    slopes = slopes[np.isfinite(slopes).all(axis=1)]
    solved = np.linalg.lstsq(slopes[:, 2:], -slopes[:, :2], rcond=1e-6)[0].T
    return np.array([solved[0] / point, solved[1]])
