"""Fit all the lines and the baseline together, as one penalised least-squares problem.

`search` changes the set of lines, and compares the resulting fits by their evidence.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.core.linalg.skyline import Cholesky, Skyline
from caravan_cli.stages.measure.peaks.families import FAMILIES
from caravan_cli.stages.measure.peaks.shapes import (
    CENTRE,
    HEIGHT,
    LOG_WIDTH,
    LONGEST_TAIL,
    MIXING,
    TAIL,
    normal_equations,
    profiles,
)
from caravan_cli.stages.measure.peaks.spline import Spline

_MOST_MIXING = 1.5  # Tuned: the upper limit of the mixing.
# Tuned: the height, in noise standard deviations, at which a mixing of −1 would dip by one of them.
_LENIENCE = 8.0
_FAINTEST = 0.03  # Tuned: a wing is followed until it falls to this fraction of the noise.
_NEAREST = 4.0  # Tuned: the fewest widths to which it is followed.
_FARTHEST = 60.0  # Tuned: the most widths to which it is followed.
_SETTLED = 0.02  # Tuned: the fall in χ² that a step must promise, for each line.


@dataclass(frozen=True)
class Prior:
    """The choices of prior for a fit: the baseline's penalty, and the family of line shapes."""

    order: int = 3
    stiffness: float = 0.0  # the logarithm of the penalty
    family: str = "varied"


@dataclass(frozen=True)
class Lines:
    """The parameters of a set of lines, with one row for each line."""

    values: Floats  # height, centre, log width, mixing and tail
    means: Floats  # of the normal priors on the first three
    spreads: Floats  # the standard deviations of those priors
    origins: Integers  # the maximum that each stands for, or one of the codes in `proposals`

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

    def by_centre(self) -> "Lines":
        """Return the lines in the order of their centres."""
        return self[np.argsort(self.centres)]

    def __getitem__(self, chosen: Mask | Integers) -> "Lines":
        return Lines(
            self.values[chosen], self.means[chosen], self.spreads[chosen], self.origins[chosen]
        )

    def __len__(self) -> int:
        return len(self.origins)

    def __add__(self, other: "Lines") -> "Lines":
        return Lines.joined(self, other)

    @staticmethod
    def joined(*parts: "Lines") -> "Lines":
        """Concatenate sets of lines."""
        rows = ((part.values, part.means, part.spreads, part.origins) for part in parts)
        return Lines(*map(np.concatenate, zip(*rows, strict=True)))


class Layout:
    """The positions of the unknowns in the normal equations.

    They are ordered by where they end along the signal, which keeps the skyline of the matrix low.
    """

    def __init__(self, t: Floats, lines: Lines, spline: Spline, weights: Floats) -> None:
        height, centre, _, mixing, tail = lines.values.T
        quiet = math.sqrt(np.median(weights[weights > 0]))
        wings = np.sqrt(np.abs(height) * quiet * (np.abs(mixing) + 0.1) / (4 * _FAINTEST))
        # A mixing below 0 keeps faint areas unbiased, but must not dig visibly under the baseline.
        self.lenience = 1 / (2.5 + np.abs(height) / _LENIENCE)
        reach = lines.widths * np.clip(wings, _NEAREST * (1 + tail**2), _FARTHEST)
        rows = np.minimum(np.searchsorted(t, [centre - reach, centre + reach]), len(t) - 1)
        self.reach = reach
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
        The hyperparameters of the priors on `a`, `tau_gl` and the start of the chain.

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
    families: tuple[str, ...] = ("varied",)  # those that the prior may have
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
            profiles(),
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
        return np.append(0, np.cumsum(self.weights * self.residual**2))

    def _penalty(self, prior: Prior) -> tuple[float, Floats]:
        """Return the prior's part of the cost, and its part of the gradient."""
        layout, lines, family = self.layout, self.lines, FAMILIES[prior.family]
        means, spread, scatter = family.mean, family.sd, family.scatter
        rough, bends = self.spline.roughness(self.coefficients, prior.order)
        own = (lines.values[:, :MIXING] - lines.means) / lines.spreads
        odd = (lines.values[:, MIXING:] - self.common) / scatter
        off = (self.common - means) / spread
        gradient, penalty = np.empty(len(layout.skyline.first)), math.exp(prior.stiffness)
        gradient[layout.knots] = -penalty * bends
        gradient[layout.lines] = -np.hstack([own / lines.spreads, odd / scatter])
        gradient[layout.common] = odd.sum(axis=0) / scatter - off / spread
        below = np.minimum(lines.values[:, MIXING], 0) / layout.lenience
        gradient[layout.lines[:, MIXING]] -= below / layout.lenience
        squares = sum(float(np.sum(each**2)) for each in (own, odd, off, below))
        return penalty * rough + squares, gradient

    def _solve(self, prior: Prior, damping: Floats | None = None) -> tuple[Cholesky, Floats, float]:
        """Return the Cholesky factors, the Gauss-Newton step, and its predicted cost."""
        layout, skyline, entries = self.layout, self.layout.skyline, self._equations[0].copy()
        spread, scatter = FAMILIES[prior.family].sd, FAMILIES[prior.family].scatter
        for lag, band in enumerate(self.spline.penalty_bands(prior.order)):
            at = skyline.at(layout.knots[lag:], layout.knots[: len(band)])
            entries[at] += math.exp(prior.stiffness) * band
        own = skyline.diagonal[layout.lines]
        if damping is not None:
            entries[own] *= 1 + damping[:, None]
        entries[own[:, :MIXING]] += self.lines.spreads**-2
        entries[own[:, MIXING:]] += scatter**-2
        entries[own[:, MIXING]] += (self.lines.values[:, MIXING] < 0) / layout.lenience**2
        entries[skyline.at(layout.common, layout.lines[:, MIXING:])] -= scatter**-2
        entries[skyline.diagonal[layout.common]] += len(own) * scatter**-2 + spread**-2
        (cost, gradient), factors = self._penalty(prior), Cholesky(skyline, entries)
        gradient += self._equations[1]
        step = factors.solve(gradient)
        with np.errstate(invalid="ignore", over="ignore"):  # a singular system gives NaN, and loses
            return factors, step, float(self._squares[-1] + cost - np.sum(step * gradient))

    def evidence(self, prior: Prior) -> float:
        """Return the log marginal likelihood under a prior, up to a constant for these weights."""
        (factors, _, cost), family = self._solve(prior), FAMILIES[prior.family]
        # What the penalty leaves free has a flat prior, as wide as the observations' range.
        free = np.ptp(self.observations) * (4 / self.spline.size) ** np.arange(prior.order) + 1e-9
        segments = len(self.spline.limits.breaks) + 1
        volume = np.log(self.lines.spreads).sum() + segments * np.log(free).sum()
        volume += np.log(family.sd).sum() + len(self.lines) * np.log(family.scatter).sum()
        volume -= (self.spline.size - segments * prior.order) * prior.stiffness / 2
        return -float(cost + factors.log_determinant) / 2 - float(volume)

    @cached_property
    def factors(self) -> Cholesky:
        """The Cholesky factors of the normal equations."""
        return self._solve(self.prior)[0]

    @cached_property
    def _inverse(self) -> Floats:
        return self.factors.inverse()

    @cached_property
    def covariances(self) -> Floats:
        """The covariance of each line's parameters, as lines × 5 × 5, with all else left free."""
        places = self.layout.lines
        return self._inverse[self.layout.skyline.at(places[..., None], places[:, None])]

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
        """Return this state under another prior, without computing the data's equations again."""
        other = replace(self, prior=prior, held=self.layout)
        vars(other).update(_equations=self._equations, baseline=self.baseline)
        return other

    def on(self, spline: Spline) -> "JointFit":
        """Return this state on other knots, with a penalty that allows about the same baselines."""
        closer = math.log(spline.intervals / self.spline.intervals) * (2 * self.prior.order - 1)
        prior = replace(self.prior, stiffness=self.prior.stiffness + closer)
        return replace(
            self, spline=spline, coefficients=np.zeros(spline.size), prior=prior, held=None
        )

    def with_lines(self, lines: Lines) -> "JointFit":
        """Return a state with these lines, and with the baseline fitted to them."""
        other = replace(self, lines=lines, held=None)
        return other._moved(other._solve(self.prior, np.full(len(lines), 1e9))[1])

    def descend(self, steps: int) -> "JointFit":
        """Take up to `steps` Levenberg-Marquardt steps. Each line has its own damping."""
        now, damping = self, np.full(len(self.lines), 1e-4)
        cost = now._squares[-1] + now._penalty(now.prior)[0]
        for _ in range(steps):
            _, step, promised = now._solve(now.prior, damping)
            if cost - promised < _SETTLED * (1 + len(damping)):
                break
            then, lines = now._moved(step), now.lines
            low, high = np.searchsorted(now.t, lines.around(-1.5, 1.5))
            rise = then._squares - now._squares
            is_worse = rise[high] - rise[low] > 1
            after = then._squares[-1] + then._penalty(now.prior)[0]
            if after < cost:
                now, cost, damping = then, after, damping / 10
            is_worse |= now is not then and not is_worse.any()
            damping = np.where(is_worse, np.maximum(30 * damping, 0.01), damping)
        return now

    def _moved(self, step: Floats) -> "JointFit":
        """Return the state after a step, which is limited so that no line jumps far."""
        layout, lines, old = self.layout, self.lines, self.lines.values
        most = np.full(old.shape, 0.7)
        most[:, HEIGHT], most[:, CENTRE] = np.inf, lines.widths / 2
        values = old + np.clip(step[layout.lines], -most, most)
        values[:, MIXING] = np.clip(values[:, MIXING], -layout.lenience, _MOST_MIXING)
        values[:, TAIL] = np.clip(values[:, TAIL], -LONGEST_TAIL, LONGEST_TAIL)
        return replace(
            self,
            lines=replace(lines, values=values),
            common=self.common + step[layout.common],
            coefficients=self.coefficients + step[layout.knots],
            held=layout,
        )
