"""Fit all the lines and the baseline together, as one penalised least-squares problem.

`groups` sets up one such fit for each group of peaks, and `priors` compares its priors by their
evidence.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.compiled import summing_kernel
from caravan_cli.core.linalg.skyline import Cholesky, Skyline
from caravan_cli.stages.measure.peaks.families import Family
from caravan_cli.stages.measure.peaks.shapes import (
    CENTRE,
    HEIGHT,
    LOG_WIDTH,
    LONGEST_TAIL,
    MIXING,
    TAIL,
    normal_equations,
    tables,
)
from caravan_cli.stages.measure.peaks.spline import Spline

_MOST_MIXING = 1.3  # Tuned: the upper limit of the mixing.
_FAINTEST = 0.03  # Tuned: a wing is followed until it falls to this fraction of the noise.
_NEAREST = 4.0  # Tuned: the fewest widths to which it is followed.
_FARTHEST = 60.0  # Tuned: the most widths to which it is followed.
_SETTLED = 0.05  # Tuned: the fall in χ² that a step must promise, for each line.
_STENCILS = [np.diff(np.eye(order + 1), order)[:, 0] for order in range(4)]


@dataclass(frozen=True)
class Prior:
    """The choices of prior for a fit: the baseline's penalty, and the family of line shapes."""

    order: int
    stiffness: float  # the logarithm of the penalty
    family: Family


@dataclass(frozen=True)
class Lines:
    """The parameters of a set of lines, with one row for each line."""

    values: Floats  # height, centre, log width, mixing and tail
    means: Floats  # of the normal priors on the first three
    spreads: Floats  # the standard deviations of those priors

    @property
    def heights(self) -> Floats:
        return self.values[:, HEIGHT]

    @cached_property
    def widths(self) -> Floats:
        return np.exp(self.values[:, LOG_WIDTH])

    @property
    def centres(self) -> Floats:
        return self.values[:, CENTRE]

    def around(self, *widths: float) -> Floats:
        """Return the places at these numbers of widths from the centres, as distances × lines."""
        return self.centres + np.outer(widths, self.widths)

    def __len__(self) -> int:
        return len(self.values)


class Layout:
    """The positions of the unknowns in the normal equations.

    They are ordered by where they end along the signal, which keeps the skyline of the matrix low.
    """

    def __init__(self, t: Floats, lines: Lines, spline: Spline, weights: Floats) -> None:
        height, centre, _, mixing, tail = lines.values.T
        quiet = math.sqrt(np.median(weights[weights > 0]))
        wings = np.sqrt(np.abs(height) * quiet * (np.abs(mixing) + 0.5) / (4 * _FAINTEST))
        reach = lines.widths * np.clip(wings, _NEAREST * (1 + tail**2), _FARTHEST)
        rows = np.minimum(np.searchsorted(t, [centre - reach, centre + reach]), len(t) - 1)
        self.spans = np.searchsorted(spline.edges, rows.T.copy(), "right") - 1
        self.queue = np.argsort(self.spans[:, 0])

        knots = np.arange(spline.size)
        starts = np.r_[np.searchsorted(spline.block_cells, knots - 3), self.spans[:, 0].repeat(5)]
        ends = np.searchsorted(spline.block_cells, knots, "right") - 1
        ends = np.r_[ends, self.spans[:, 1].repeat(5)]
        order = np.argsort(ends, kind="stable")
        places = np.argsort(order)
        self.knots, self.lines = places[: spline.size], places[spline.size :].reshape(-1, 5)
        self.common = len(places) + np.arange(2)
        first = np.minimum(np.searchsorted(ends[order], starts), places)
        first[knots] = np.minimum(first[knots], self.knots[np.maximum(knots - 3, 0)])
        self.skyline = Skyline(np.r_[first[order], 0, 0])
        self.block_knots = self.knots[spline.block_cells[:, None] + np.arange(4)]


@dataclass(frozen=True)
class JointFit:
    """One state of the fit of lines and baseline.

    Attributes
    ----------
    t, observations, weights : ndarray, shape (n,)
        The data, in the units of the `PeakProblem`.
    spline : Spline
        The basis of the baseline.
    lines : Lines
        The parameters of the lines.
    coefficients : ndarray
        Those of the baseline's B-splines.
    common : ndarray, shape (2,)
        The mixing and the tail that the lines have in common.
    prior : Prior
        The baseline's penalty and the family of line shapes.

    Notes
    -----
    The cost is Σ w (y − baseline − Σ lines)² + λ |D c|², plus the normal priors on the lines. Here
    D takes differences of the coefficients c. The covariances and the evidence follow from
    Laplace's approximation about this state.

    References
    ----------
    Eilers and Marx (1996).
    """

    t: Floats
    observations: Floats  # any number where the weight is 0
    weights: Floats
    spline: Spline
    lines: Lines
    coefficients: Floats
    common: Floats  # mixing and tail
    prior: Prior
    held: Layout | None = None  # so that the wings end in the same places from step to step

    @cached_property
    def layout(self) -> Layout:
        return self.held or Layout(self.t, self.lines, self.spline, self.weights)

    @cached_property
    def baseline(self) -> Floats:
        return self.spline.at(self.coefficients)

    @cached_property
    def _equations(self) -> tuple[Floats, Floats, Floats]:
        """The data's matrix and gradient for the normal equations, and the sum of the lines."""
        layout, spline, skyline = self.layout, self.spline, self.layout.skyline
        sums = np.zeros(skyline.size), np.zeros(len(skyline.first)), np.zeros(len(self.t))
        normal_equations(
            tables(self.prior.family.wings),
            self.lines.values,
            layout.spans,
            layout.queue,
            layout.lines[:, 0].copy(),
            spline.edges,
            layout.block_knots,
            spline.basis,
            self.t,
            self.observations - self.baseline,
            self.weights,
            skyline.offsets,
            *sums,
        )
        return sums

    @property
    def total(self) -> Floats:
        """The sum of the lines at each sample."""
        return self._equations[2]

    @cached_property
    def residual(self) -> Floats:
        return np.asarray(self.observations - self.baseline - self.total)

    @cached_property
    def _squares(self) -> Floats:
        """The cumulative χ² up to each sample."""
        squares = np.zeros(len(self.t) + 1)
        (self.weights * self.residual**2).cumsum(out=squares[1:])
        return squares

    def _with_prior(self, prior: Prior, damping: Floats) -> tuple[Floats, Floats, float]:
        """Return the matrix, the gradient and the cost of the data and a prior together."""
        layout, lines, family = self.layout, self.lines, prior.family
        entries, gradient = self._equations[0].copy(), self._equations[1].copy()
        system = entries, gradient, layout.skyline.offsets
        stencil = _STENCILS[prior.order] * math.exp(prior.stiffness / 2)
        cost = _add_roughness(
            *system, layout.knots, self.spline.segments, self.coefficients, stencil
        )
        cost += _add_line_priors(
            *system,
            layout.lines,
            lines.values,
            lines.means,
            lines.spreads,
            self.common,
            family.table,
            damping,
        )
        return entries, gradient, cost + self._squares[-1]

    def _solve(self, prior: Prior, damping: Floats | None = None) -> tuple[Cholesky, Floats, float]:
        """Return the Cholesky factors, the Gauss-Newton step, and its predicted cost."""
        damping = np.zeros(len(self.lines)) if damping is None else damping
        entries, gradient, cost = self._with_prior(prior, damping)
        factors = Cholesky(self.layout.skyline, entries)
        step = factors.solve(gradient)
        return factors, step, cost - _dot(step, gradient)

    @cached_property
    def _log_volumes(self) -> tuple[float, float]:
        """The logarithms of the range of the observations, and of the lines' own prior widths."""
        return math.log(np.ptp(self.observations) + 1e-9), float(np.log(self.lines.spreads).sum())

    def evidence(self, prior: Prior) -> float:
        """Return the log marginal likelihood under a prior, up to a constant for these weights.

        It is −∞ if the equations are singular.
        """
        (factors, _, cost), (log_range, volume) = self._solve(prior), self._log_volumes
        size, order, segments = self.spline.size, prior.order, len(self.spline.limits.breaks) + 1
        # What the penalty leaves free has a flat prior, as wide as the observations' range.
        volume += segments * order * (log_range + (order - 1) / 2 * math.log(4 / size))
        volume += prior.family.log_volume(len(self.lines))
        volume -= (size - segments * order) * prior.stiffness / 2
        log = -(cost + factors.log_determinant) / 2 - volume
        return log if math.isfinite(log) else -math.inf

    def posterior(self, prior: Prior) -> tuple[Floats, Cholesky]:
        """Return the step to the mode under a prior, and the factors of the precision there."""
        factors, step, _ = self._solve(prior)
        return step, factors

    @cached_property
    def factors(self) -> Cholesky:
        """The Cholesky factors of the normal equations."""
        return self._solve(self.prior)[0]

    @cached_property
    def _inverse(self) -> Floats:
        return self.factors.inverse()

    def baseline_variance(self, rows: Integers) -> Floats:
        """Return the posterior variance of the baseline at these rows."""
        knots = self.layout.knots[self.spline.cells[rows] + np.arange(4)[:, None]]
        covariance = self._inverse[self.layout.skyline.at(knots[:, None], knots)]
        basis = self.spline.basis[:, rows]
        return np.asarray(np.abs(np.einsum("in,ijn,jn->n", basis, covariance, basis)))

    def variance_of_net_sum(self, weights: Floats, variances: Floats) -> float:
        """Return what subtracting the baseline adds to the variance of a weighted sum of the data.

        The baseline partly follows the noise of those data, and that part cancels.
        """
        target = np.zeros(len(self.layout.skyline.first))
        target[self.layout.knots] = self.spline.sums(weights)
        probed = self.baseline + self.total + weights * variances
        shared = replace(self, observations=probed, held=self.layout)._equations[1]
        return float(np.sum((target - 2 * shared) * self.factors.solve(target)))

    def under(self, prior: Prior) -> "JointFit":
        """Return this state under another penalty, without computing the data's equations again."""
        other = replace(self, prior=prior, held=self.layout)
        vars(other).update(_equations=self._equations, baseline=self.baseline)
        return other

    def with_lines(self, lines: Lines) -> "JointFit":
        """Return a state with these lines, and with the baseline fitted to them."""
        other = replace(self, lines=lines, held=None)
        return other.moved(other._solve(self.prior, np.full(len(lines), 1e9))[1])

    def in_family(self, family: Family) -> "JointFit":
        """Return this state with the shapes moved to the nearest that a family allows."""
        if family is self.prior.family:
            return self
        values, is_free = self.lines.values.copy(), family.is_free
        common = np.where(is_free, self.common, family.mean)
        values[:, MIXING:] = np.where(is_free, values[:, MIXING:], common)
        lines, prior = replace(self.lines, values=values), replace(self.prior, family=family)
        return replace(self, lines=lines, common=common, prior=prior, held=self.layout)

    def descend(self, steps: int) -> "JointFit":
        """Take up to `steps` Levenberg-Marquardt steps. Each line has its own damping."""
        now, damping = self, np.full(len(self.lines), 1e-4)
        cost = now._with_prior(now.prior, damping)[2]
        for _ in range(steps):
            _, step, promised = now._solve(now.prior, damping)
            if cost - promised < _SETTLED * (1 + len(damping)):
                break
            then, lines = now.moved(step), now.lines
            low, high = np.searchsorted(now.t, lines.around(-1.5, 1.5))
            rise = then._squares - now._squares
            is_worse = rise[high] - rise[low] > 1
            after = then._with_prior(now.prior, damping)[2]
            if after < cost:
                now, cost, damping = then, after, damping / 10
            is_worse |= now is not then and not is_worse.any()
            damping = np.where(is_worse, np.maximum(30 * damping, 0.01), damping)
        return now

    def moved(self, step: Floats) -> "JointFit":
        """Return the state after a step, which is limited so that no line jumps far."""
        layout, lines, old = self.layout, self.lines, self.lines.values
        values = old.copy()
        _move_lines(values, step[layout.lines])
        return replace(
            self,
            lines=Lines(values, lines.means, lines.spreads),
            common=self.common + step[layout.common],
            coefficients=self.coefficients + step[layout.knots],
            held=layout,
        )


@summing_kernel
def _move_lines(values: Floats, steps: Floats) -> None:
    for k in range(len(values)):
        reach = math.exp(values[k, LOG_WIDTH]) / 2
        values[k, HEIGHT] += steps[k, HEIGHT]
        values[k, CENTRE] += min(max(steps[k, CENTRE], -reach), reach)
        for each in LOG_WIDTH, MIXING, TAIL:
            values[k, each] += min(max(steps[k, each], -0.7), 0.7)
        values[k, MIXING] = min(max(values[k, MIXING], -1.0), _MOST_MIXING)
        values[k, TAIL] = min(max(values[k, TAIL], -LONGEST_TAIL), LONGEST_TAIL)


@summing_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@summing_kernel
def _add_roughness(
    entries: Floats,
    gradient: Floats,
    offsets: Integers,
    knots: Integers,
    segments: Integers,
    coefficients: Floats,
    stencil: Floats,  # a row of √λ D
) -> float:
    """Add the penalty λ |D c|² to the normal equations, and return it."""
    cost, order = 0.0, len(stencil) - 1
    for first in range(len(knots) - order):
        if segments[first] != segments[first + order]:
            continue
        difference = 0.0
        for a in range(order + 1):
            difference += stencil[a] * coefficients[first + a]
        cost += difference**2
        for a in range(order + 1):
            i = knots[first + a]
            gradient[i] -= stencil[a] * difference
            for b in range(a + 1):
                j = knots[first + b]
                entries[offsets[max(i, j)] + min(i, j)] += stencil[a] * stencil[b]
    return cost


@summing_kernel
def _add_line_priors(
    entries: Floats,
    gradient: Floats,
    offsets: Integers,
    places: Integers,
    values: Floats,
    means: Floats,
    spreads: Floats,
    common: Floats,  # the last two unknowns
    family: Floats,  # the mean, the standard deviation and the scatter of those two
    damping: Floats,
) -> float:
    """Damp each line, add the normal priors to the normal equations, and return their cost."""
    cost = 0.0
    for k in range(len(values)):
        for each in range(5):
            i = places[k, each]
            if each < MIXING:
                precision, off = spreads[k, each] ** -2, values[k, each] - means[k, each]
            else:
                shape = each - MIXING
                precision, off = family[2, shape] ** -2, values[k, each] - common[shape]
                j = len(gradient) - 2 + shape
                entries[offsets[j] + i] -= precision
                entries[offsets[j] + j] += precision
                gradient[j] += precision * off
            entries[offsets[i] + i] = entries[offsets[i] + i] * (1 + damping[k]) + precision
            gradient[i] -= precision * off
            cost += precision * off**2
    for shape in range(2):
        j, precision = len(gradient) - 2 + shape, family[1, shape] ** -2
        entries[offsets[j] + j] += precision
        gradient[j] -= precision * (common[shape] - family[0, shape])
        cost += precision * (common[shape] - family[0, shape]) ** 2
    return cost
