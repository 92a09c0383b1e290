"""The posterior of (a, τ_gl), tabulated on a lattice that follows it.

Each has a coordinate z with log value = z − exp(−2 − z). That is nearly the logarithm, but folds
the prior's long lower tail into a few steps, so the lattice needs no edge.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.settings import Prior
from caravan_cli.gibbs.hidden_chain import Node

Point = tuple[float, float]

_DEPTH = 5.5  # the lattice grows from every point within this log density of the peak
_MAX_CURVATURE = 4.0  # a step may span two conditional standard deviations
_SUBDIVISIONS = 4
_SMALLEST = 1e-6  # below this the likelihood no longer changes


def log_value(z: Floats) -> Floats:
    return z - np.exp(-2 - z)


def _value(z: float) -> float:
    return max(math.exp(z - math.exp(-2 - z)), _SMALLEST)


def _log_prior(z: float, shape: float, rate: float) -> float:
    bend = math.exp(-2 - z)
    return shape * (z - bend) - rate * math.exp(z - bend) + math.log1p(bend)


@dataclass(frozen=True)
class HyperPosterior:
    """Masses of equal cells, with the coordinate of a down the rows and that of τ_gl across."""

    z_a: Floats
    z_tau: Floats
    mass: Floats

    def nodes(self, count: int) -> tuple[list[Node], Integers]:
        """Up to `count` values that stand for the posterior, and the one each cell belongs to."""
        mass, axes = self.mass, (self.z_a, self.z_tau)

        def describe(
            box: tuple[slice, slice],
        ) -> tuple[float, int, list[float], tuple[slice, slice]]:
            margins = mass[box].sum(axis=1), mass[box].sum(axis=0)
            centre, spread = [], []
            for margin, axis, part in zip(margins, axes, box, strict=True):
                centre.append(float(margin @ axis[part] / margin.sum()))
                spread.append(float(margin @ (axis[part] - centre[-1]) ** 2))
            return max(spread), int(spread[1] > spread[0]), centre, box

        boxes = [describe((slice(0, len(self.z_a)), slice(0, len(self.z_tau))))]
        while len(boxes) < count:  # halve the box that its centre describes worst
            boxes.sort(key=lambda box: box[0])
            if boxes[-1][0] < 1e-6:
                break
            _, side, centre, box = boxes.pop()
            cut = int(np.searchsorted(axes[side], centre[side]))
            for half in slice(box[side].start, cut), slice(cut, box[side].stop):
                boxes.append(describe((half, box[1]) if side == 0 else (box[0], half)))

        nodes, owner = [], np.empty(mass.shape, np.intp)
        for index, (_, _, centre, box) in enumerate(boxes):
            owner[box] = index
            # Round values let levels and files share their tables.
            a, tau_gl = (_value(round(z * 8) / 8) for z in centre)
            nodes.append(Node(a, tau_gl, float(mass[box].sum())))
        return nodes, owner


class _Search:
    def __init__(self, log_likelihood: Callable[[float, float], float], prior: Prior) -> None:
        self._log_likelihood, self._prior = log_likelihood, prior
        self.known: dict[Point, float] = {}
        self.steps = [1.0, 1.0]

    def density(self, point: Point) -> float:
        if point not in self.known:
            self.known[point] = (
                self._log_likelihood(_value(point[0]), _value(point[1]))
                + _log_prior(point[0], self._prior.a_a, self._prior.b_a)
                + _log_prior(point[1], self._prior.a_gl, self._prior.b_gl)
            )
        return self.known[point]

    def neighbours(self, point: Point) -> list[Point]:
        (x, y), (dx, dy) = point, self.steps
        return [(x - dx, y), (x + dx, y), (x, y - dy), (x, y + dy)]

    def climb(self, point: Point) -> Point:
        """Go uphill to a peak, halving each step until it resolves that peak."""
        while True:
            around = self.neighbours(point)
            heights = [self.density(neighbour) for neighbour in around]
            if max(heights) > self.density(point):
                point = around[heights.index(max(heights))]
                continue
            bends = [2 * self.density(point) - sum(heights[k : k + 2]) for k in (0, 2)]
            coarse = [k for k in (0, 1) if bends[k] > _MAX_CURVATURE and self.steps[k] > 2**-10]
            if not coarse:
                return point
            for k in coarse:
                self.steps[k] /= 2

    def flood(self) -> None:
        """Visit the neighbours of every point that is not far below the highest."""
        peak = max(self.known.values())
        frontier = sorted(self.known, key=self.density)
        while frontier:
            point = frontier.pop()
            peak = max(peak, self.known[point])
            if self.known[point] > peak - _DEPTH:
                fresh = [other for other in self.neighbours(point) if other not in self.known]
                frontier += sorted(fresh, key=self.density)


def _subdivide(values: Floats) -> Floats:
    """Catmull-Rom interpolation down the rows, which is exact for a normal log density."""
    t = ((np.arange(_SUBDIVISIONS) + 0.5) / _SUBDIVISIONS)[None, :, None]
    padded = np.concatenate([values[:1], values, values[-1:]])[:, None, :]
    p0, p1, p2, p3 = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
    cubic = 2 * p0 - 5 * p1 + 4 * p2 - p3 + t * (3 * (p1 - p2) + p3 - p0)
    fine: Floats = p1 + 0.5 * t * (p2 - p0 + t * cubic)
    return fine.reshape(-1, values.shape[1])


def tabulate(
    log_likelihood: Callable[[float, float], float], prior: Prior, refinement: int = 1
) -> HyperPosterior:
    search = _Search(log_likelihood, prior)
    # Heavy tails can come from a rough chain or from τ, so look at both before climbing.
    scan = (-1.0, 1.0, 3.0)
    search.climb(max(product(scan, scan), key=search.density))
    search.steps = [step / refinement for step in search.steps]
    search.flood()

    points, heights = np.array(list(search.known)), np.array(list(search.known.values()))
    heights -= heights.max()
    steps, alive = np.array(search.steps), points[heights > -_DEPTH]
    corner = alive.min(axis=0) - steps
    shape = np.rint((alive.max(axis=0) - corner) / steps).astype(np.intp) + 2
    cells = np.rint((points - corner) / steps).astype(np.intp)
    within = ((cells >= 0) & (cells < shape)).all(axis=1)
    grid = np.full(shape, -3 * _DEPTH)
    grid[tuple(cells[within].T)] = np.maximum(heights[within], -3 * _DEPTH)

    mass = np.exp(_subdivide(_subdivide(grid.T).T))
    z_a, z_tau = (
        corner[k] + steps[k] / _SUBDIVISIONS * (np.arange(mass.shape[k]) + 0.5) for k in (0, 1)
    )
    return HyperPosterior(z_a, z_tau, mass / mass.sum())
