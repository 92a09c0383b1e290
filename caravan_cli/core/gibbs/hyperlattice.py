"""Tabulate the posterior of the hyperparameters (a, τ_gl), on a lattice that adapts to it.

Each hyperparameter has a coordinate z, with log value = z − exp(−2 − z). That is nearly the
logarithm, but folds the prior's long lower tail into a few steps, so the lattice needs no edge.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import cycle, product

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.gibbs.hidden_chain import Node
from caravan_cli.options.settings import Prior

Point = tuple[float, float]
Box = tuple[slice, slice]
Density = Callable[[Point], float]

_STARTS = (-1.0, 1.0, 3.0)  # Tuned: the coordinates from which the search starts.
# Tuned: the coordinates of a that are scanned, for values from 0.05 to 150.
_SCAN = (-2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0)
# Tuned: the coordinates of τ_gl that are scanned, for values from 0.25 to 2.6.
_HEAVY_TAILS = (-1.0, -0.5, 0.0, 0.5, 1.0)
# Tuned: the highest coordinate of a at which the chain can still rise to an isolated event.
_MAX_MODAL_Z = 3.0
_DEPTH = 5.5  # Tuned: the lattice grows from every point within this log density of the peak.
_MAX_CURVATURE = 4.0  # Tuned: a step may span two conditional standard deviations.
_FINEST = 2**-10  # Chosen: the smallest step.
_SUBDIVISIONS = 4  # Chosen: the cells into which each step is interpolated.
_NODE_STEP = 1 / 8  # Chosen: nodes are rounded to this, so that their tables can be shared.
_SPAN = 0.25  # Tuned: the distance between the exact values that correct an approximate density.
_ANCHORS = 3  # Tuned: how often those may move.
_SMALLEST = 1e-6  # Derived: below this value of a or τ_gl, the likelihood no longer changes.


def log_value(z: Floats) -> Floats:
    """Return the logarithm of the hyperparameter at the coordinates `z`."""
    return z - np.exp(-2 - z)


def _value(z: float) -> float:
    return max(math.exp(z - math.exp(-2 - z)), _SMALLEST)


def _log_prior(z: float, shape: float, rate: float) -> float:
    """Return the log density of a gamma prior in the coordinate z."""
    bend = math.exp(-2 - z)
    return shape * (z - bend) - rate * math.exp(z - bend) + math.log1p(bend)


@dataclass(frozen=True)
class HyperPosterior:
    """The masses of equal cells, with the coordinate of a down the rows and that of τ_gl across."""

    z_a: Floats
    z_tau: Floats
    mass: Floats

    def nodes(self, count: int) -> tuple[list[Node], Integers]:
        """Return up to `count` values that represent the posterior, and the node of each cell."""
        mass, axes = self.mass, (self.z_a, self.z_tau)
        down, across = self.z_a[:, None] - self.z_a[0], self.z_tau - self.z_tau[0]
        moments = np.array([mass * each for each in (1.0, down, across, down**2, across**2)])

        def describe(box: Box) -> tuple[float, int, list[float], Box]:
            total, *sums = moments[:, box[0], box[1]].sum(axis=(1, 2)).tolist()
            centre = [axes[k][0] + sums[k] / total for k in (0, 1)]
            spread = [sums[k + 2] - sums[k] ** 2 / total for k in (0, 1)]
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
            nodes.append(node_at(centre, float(mass[box].sum())))
        return nodes, owner


def log_density(log_likelihood: Callable[[float, float], float], prior: Prior) -> Density:
    """Return the log posterior as a cached function of the lattice's coordinates."""

    @cache
    def density(point: Point) -> float:
        return (
            log_likelihood(_value(point[0]), _value(point[1]))
            + _log_prior(point[0], prior.a_a, prior.b_a)
            + _log_prior(point[1], prior.a_gl, prior.b_gl)
        )

    return density


def _neighbours(point: Point, steps: Point) -> list[Point]:
    (x, y), (dx, dy) = point, steps
    return [(x - dx, y), (x + dx, y), (x, y - dy), (x, y + dy)]


def _ascend(density: Density, point: Point, steps: Point) -> Point:
    """Move to the highest neighbour until none is higher, and return that point."""
    while density(best := max(_neighbours(point, steps), key=density)) > density(point):
        point = best
    return point


def coarse_mode(density: Density) -> Point:
    """Return the mode that is reached in whole steps from a moderate starting point."""
    return _ascend(
        lambda z: density(z) if z[0] <= _MAX_MODAL_Z else -math.inf, (1.0, 2.0), (1.0, 1.0)
    )


def _climb(density: Density, point: Point) -> tuple[Point, Point]:
    """Return the peak that is uphill from `point`, and steps that are fine enough to resolve it."""
    steps = (1.0, 1.0)
    while True:
        point = _ascend(density, point, steps)
        heights = [density(neighbour) for neighbour in _neighbours(point, steps)]
        dx, dy = (
            step / 2
            if 2 * density(point) - sum(heights[k : k + 2]) > _MAX_CURVATURE and step > _FINEST
            else step
            for k, step in zip((0, 2), steps, strict=True)
        )
        if (dx, dy) == steps:
            return point, steps
        steps = dx, dy


def _hills(density: Density, line: list[Point]) -> list[Point]:
    """Return the local maxima of the density among the points of a line."""
    heights = [-math.inf, *map(density, line), -math.inf]
    return [z for k, z in enumerate(line) if heights[k + 1] >= max(heights[k : k + 3])]


def _peaks(density: Density) -> dict[Point, Point]:
    """Return each peak of the density, with the steps that resolve it.

    A burst can be explained by a rough chain, by τ, or by a smooth chain that makes one improbable
    jump. These explanations differ in `a`, so every local maximum along it is climbed.
    """
    peak, steps = _climb(density, max(product(_STARTS, _STARTS), key=density))
    peaks = {peak: steps}
    for z_tau in {float(round(peak[1])), _STARTS[-1]}:
        for hill in _hills(density, [(z, z_tau) for z in _SCAN]):
            peaks.setdefault(*_climb(density, hill))
    return peaks


def _flood(density: Density, peaks: list[Point], steps: Point) -> dict[Point, float]:
    """Evaluate the density outwards from the peaks, until it is far below its maximum."""
    known = {peak: density(peak) for peak in peaks}
    highest, frontier = max(known.values()), list(peaks)
    while frontier:
        point = frontier.pop()
        highest = max(highest, known[point])
        if known[point] > highest - _DEPTH:
            fresh = [other for other in _neighbours(point, steps) if other not in known]
            known |= {other: density(other) for other in fresh}
            frontier += sorted(fresh, key=density)
    return known


def _subdivide(values: Floats) -> Floats:
    """Interpolate down the rows by Catmull-Rom splines, which are exact for a parabola."""
    t = ((np.arange(_SUBDIVISIONS) + 0.5) / _SUBDIVISIONS)[None, :, None]
    padded = np.concatenate([values[:1], values, values[-1:]])[:, None, :]
    p0, p1, p2, p3 = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
    cubic = 2 * p0 - 5 * p1 + 4 * p2 - p3 + t * (3 * (p1 - p2) + p3 - p0)
    fine: Floats = p1 + 0.5 * t * (p2 - p0 + t * cubic)
    return fine.reshape(-1, values.shape[1])


def corrected_guide(density: Density, guide: Density) -> tuple[Density, Point]:
    """Return a cheap approximation of the density around its peak, and that peak.

    `guide` is a cheap approximation whose error is large but smooth, so four exact values near the
    peak correct it. If the corrected peak keeps moving away from them, the exact density is
    returned.
    """
    anchor = max(_peaks(guide), key=density)
    # Rare events can be put down to heavy tails too, and the guide may misjudge that hill's height.
    line = sorted({anchor, *((anchor[0], z) for z in _HEAVY_TAILS)})
    anchor = max([anchor, *_hills(guide, line)], key=density)
    for _ in range(_ANCHORS):
        corrected = _matched(guide, density, anchor)
        peak = _climb(corrected, anchor)[0]
        if math.dist(peak, anchor) <= 2 * _SPAN:
            return corrected, peak
        anchor = max(anchor, peak, key=density)
    return density, _climb(density, anchor)[0]


def _matched(guide: Density, density: Density, anchor: Point) -> Density:
    """Return the guide, corrected to match the density at four points around `anchor`.

    The guide's error is nearly linear in `a`, but rare events make it curved in τ_gl.
    """
    x, y = anchor
    points = anchor, (x + _SPAN, y), (x, y - _SPAN), (x, y + _SPAN)
    here, down, left, right = (density(z) - guide(z) for z in points)

    def corrected(z: Point) -> float:
        u, v = (z[0] - x) / _SPAN, (z[1] - y) / _SPAN
        across = v * (right - left) / 2 + v * v * min((right + left) / 2 - here, 0.0)
        return guide(z) + here + u * (down - here) + across

    return corrected


def node_at(point: Sequence[float], weight: float = 1.0) -> Node:
    """Return the node nearest to a point.

    Rounded values let levels and files share their tables.
    """
    a, tau_gl = (_value(round(z / _NODE_STEP) * _NODE_STEP) for z in point)
    return Node(a, tau_gl, weight)


def tabulate(density: Density, refinement: int = 1, peak: Point | None = None) -> HyperPosterior:
    """Tabulate the posterior around the given peak, or else around all that a search finds."""
    peaks = dict([_climb(density, peak)]) if peak else _peaks(density)
    highest = max(map(density, peaks))
    peaks = {peak: steps for peak, steps in peaks.items() if density(peak) > highest - _DEPTH}
    dx, dy = (min(each) / refinement for each in zip(*peaks.values(), strict=True))
    known = _flood(density, list(peaks), (dx, dy))

    points, heights = np.array(list(known)), np.array(list(known.values()))
    heights -= heights.max()
    steps, alive = np.array([dx, dy]), points[heights > -_DEPTH]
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


def misfit(hyper: HyperPosterior, density: Density, tabulated: Density) -> float:
    """Return by how many nats the posterior exceeds its table, at points that the search skipped.

    Draws from a table agree with each other whatever it has missed, so R-hat cannot show this. If
    `tabulated` is an approximation, only the points that it rates highest are tried.
    """
    row, column = np.unravel_index(np.argmax(hyper.mass), hyper.mass.shape)
    top = tabulated((float(hyper.z_a[row]), float(hyper.z_tau[column])))
    z_taus = cycle((round(hyper.z_tau[column] * 2) / 2, _STARTS[-1] - 0.5))
    points = list(zip((z + 0.5 for z in _SCAN), z_taus, strict=False))
    if tabulated is not density:
        points = sorted(points, key=tabulated)[-2:]
    worst = 0.0
    for point in points:
        tabled = -_DEPTH
        axes = list(zip((hyper.z_a, hyper.z_tau), point, strict=True))
        if all(axis[0] <= z <= axis[-1] for axis, z in axes):
            cell = tuple(np.argmin(np.abs(axis - z)) for axis, z in axes)
            tabled = max(math.log(hyper.mass[cell] / hyper.mass.max()), tabled)
        worst = max(worst, density(point) - top - tabled)
    return worst
