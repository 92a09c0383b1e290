"""Minimise a weighted sum of squares, for parameters of any size."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.stages.model.models import Model

# Chosen: the change in the model that a finite difference aims at, as a fraction of the data's
# size. Rounding and curvature then each spoil about ten digits.
_CHANGE = 3e-6
_STEPS, _ROUGH_STEPS = 1000, 40  # Chosen: the most iterations of a final fit, and of a trial.


@dataclass(frozen=True)
class Problem:
    """A model, and the weighted observations `y` that it should match at `x[rows]`."""

    model: Model
    x: Floats
    rows: Integers
    y: Floats
    weights: Floats  # the inverse standard deviations

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest value of each parameter."""
        return self.model.column("low", -np.inf), self.model.column("high", np.inf)

    @property
    def is_free(self) -> Mask:
        """Which parameters their bounds do not fix."""
        return np.less(*self.bounds)

    def weighted(self, parameters: Floats) -> Floats:
        """Return the model at the observations, times their weights."""
        return self.model(self.x, parameters)[self.rows] * self.weights

    def residual(self, parameters: Floats) -> Floats:
        """Return the weighted observations minus the weighted model."""
        return self.y * self.weights - self.weighted(parameters)

    def cost(self, parameters: Floats) -> float:
        """Return χ², which is infinite where the model cannot be computed."""
        residual = self.residual(parameters)
        return float(np.nan_to_num(residual @ residual, nan=np.inf, posinf=np.inf))

    def steps(self, parameters: Floats) -> Floats:
        """Return a step for each parameter's finite difference, whatever its units are."""
        here, sizes = self.weighted(parameters), np.abs(parameters)
        wanted = _CHANGE * (np.linalg.norm(self.y * self.weights) or 1.0)
        steps = _CHANGE * np.where(sizes > 0, sizes, 1.0)
        for index in np.flatnonzero(self.is_free):
            for _ in range(8):
                moved = _moved(parameters, index, steps[index])
                change = np.linalg.norm(self.weighted(moved) - here) / wanted
                # A parameter of little effect must not be moved far, unless rounding hides it.
                is_far = steps[index] >= 1e-4 * sizes[index] > 0
                if change < 10 and (change > 0.01 or (is_far and change > 1e-6)):
                    break
                steps[index] /= np.clip(
                    np.nan_to_num(change, nan=1e4), 1e-2 if is_far else 1e-4, 1e4
                )
        return np.maximum(steps, 1e-12 * sizes)

    def jacobian(self, parameters: Floats, steps: Floats, is_rough: bool = False) -> Floats:
        """Return the slopes of the weighted model, as observations × free parameters."""
        here, columns, (low, high) = self.weighted(parameters), [], self.bounds
        for index in np.flatnonzero(low < high):
            slopes = list[Floats]()
            for way in 1, -1:
                moved = _moved(parameters, index, way * steps[index])
                if low[index] <= moved[index] <= high[index] and not (is_rough and slopes):
                    slope = (self.weighted(moved) - here) / (moved - parameters)[index]
                    slopes += [slope] if np.isfinite(slope).all() else []
            columns.append(np.mean(slopes, axis=0) if slopes else np.zeros(len(here)))
        return np.reshape(columns, (-1, len(here))).T

    def solve(self, start: Floats, is_rough: bool = False) -> tuple[Floats, bool]:
        """Return the least-squares parameters near `start`, and whether they were reached."""
        is_free = self.is_free
        if not is_free.any():
            return start, True
        steps = self.steps(start)
        # The solver's own tolerances suit parameters of about 1, so it is given those.
        units = (steps / _CHANGE)[is_free]
        size = np.linalg.norm(self.y * self.weights) or 1.0
        low, high = ((each - start)[is_free] / units + 1 for each in self.bounds)

        def parameters(scaled: Floats) -> Floats:
            return np.clip(_moved(start, is_free, (scaled - 1) * units), *self.bounds)

        def residual(scaled: Floats) -> Floats:
            return -self.residual(parameters(scaled)) / size

        def slopes(scaled: Floats) -> Floats:
            return self.jacobian(parameters(scaled), steps, is_rough) * (units / size)

        found = least_squares(
            residual,
            np.ones(len(units)),
            slopes,
            bounds=(low, high),
            x_scale="jac",
            ftol=1e-5 if is_rough else 1e-13,
            xtol=1e-13,
            gtol=None,
            max_nfev=_ROUGH_STEPS if is_rough else _STEPS,
        )
        return parameters(found.x), found.status > 0


def _moved(parameters: Floats, which: np.intp | Mask, by: float | Floats) -> Floats:
    moved = parameters.copy()
    moved[which] += by
    return moved
