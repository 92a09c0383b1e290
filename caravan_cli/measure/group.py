"""Peaks that overlap, fitted to the readings together with the baseline under them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.optimize import least_squares

from caravan_cli.base.arrays import Floats
from caravan_cli.measure.shapes import (
    AMPLITUDE,
    CENTRE,
    LOG_WIDTH,
    SHAPE,
    SKEW,
    WINGS,
    Peak,
    curves,
    read_off,
)
from caravan_cli.measure.trace import Trace

REACH = 7.0  # widths on each side, as the wings and the baseline must be told apart
_LEAST_REACH, _MOST_POINTS = 20, 600  # samples
_NUDGE = 1e-4
# Priors that only keep a faint peak's fit in bounds, about the peak as it was proposed.
_CENTRE_SD, _LOG_WIDTH_SD = 1.0, 0.8
_SHAPE_SDS, _LOG_DECAY_SD = (0.6, 0.4), 1.5
_WINGS_RANGE, _WALL = (-0.4, 1.5), 20.0  # past these the shape is no peak's, so a wall holds it
_REAL_SPREAD = 0.6  # of those deviations, by which the shapes of one signal's peaks differ
_JUDGED, _CHANCE = 4, 1.7  # widths on each side, and the misfit there that noise seldom reaches
_MOST_EVALUATIONS = 40


@dataclass(frozen=True)
class Window:
    """The readings around some peaks, averaged down if they are many, in units of their noise."""

    t: Floats
    values: Floats
    weights: Floats
    trace: Trace
    pooled: int

    @classmethod
    def around(cls, peaks: list[Peak], trace: Trace, others: Floats) -> "Window":
        """`others` is what all other peaks add to the trace."""
        t, n = trace.t, len(trace.t)
        centres = np.searchsorted(t, [peak.centre for peak in peaks])
        start = min(
            np.searchsorted(t, min(p.centre - REACH * p.width for p in peaks)),
            centres.min() - _LEAST_REACH,
        )
        stop = max(
            np.searchsorted(t, max(p.centre + REACH * p.width for p in peaks)),
            centres.max() + _LEAST_REACH,
        )
        rows = np.arange(max(start, 0), min(stop, n))
        narrowest = min(
            np.diff(np.searchsorted(t, [p.centre - p.width, p.centre + p.width]))[0] for p in peaks
        )
        size = max(min(len(rows) // _MOST_POINTS, narrowest // 40), 1)
        rows = rows[: len(rows) // size * size].reshape(-1, size)
        values = trace.values[rows] - others[rows]
        unit = trace.deviation[rows].mean()
        precision = np.where(np.isnan(values), 0, (unit / trace.deviation[rows]) ** 2)
        total = precision.sum(axis=1)
        means = [
            np.sum(precision * np.nan_to_num(each), axis=1) / np.where(total > 0, total, 1)
            for each in (t[rows] - t[rows[0, 0]], values)
        ]
        return cls(
            np.where(total > 0, means[0] + t[rows[0, 0]], t[rows[:, 0]]),
            means[1],
            np.sqrt(total) / unit,
            trace,
            size,
        )

    def covariance(self, weights: Floats) -> Floats:
        return self.trace.covariance(np.repeat(weights, self.pooled, axis=1)) / self.pooled

    def polynomials(self, degree: int) -> Floats:
        return legvander(2 * (self.t - self.t[0]) / np.ptp(self.t) - 1, degree)


@dataclass(frozen=True)
class Group:
    peaks: list[Peak]
    found: list[Peak]
    window: Window
    degree: int  # of the baseline
    residual: Floats
    cost: float  # χ² and the priors'
    jacobian: Floats  # of the readings and then the priors, less what the baseline can do

    @classmethod
    def fit(cls, peaks: list[Peak], found: list[Peak], window: Window, degree: int) -> "Group":
        """From `peaks`. `found` are the same as they were first seen, which centres the priors."""
        baseline = np.linalg.qr(window.polynomials(degree) * window.weights[:, None])[0]
        start = np.array([peak.parameters for peak in peaks])
        scales = np.array([_scales(peak) for peak in found])
        means, precisions = np.transpose(
            [_prior(p, f) for p, f in zip(peaks, found, strict=True)], (1, 0, 2)
        )
        # Coloured noise is louder at a peak's scale than the weights say.
        loudness = np.sqrt(max(loudness_at(window, found[0]), 1.0))
        precisions = precisions * loudness
        # A tall peak pulls harder, and the wall must hold against that too.
        firmness = _WALL + np.abs(start[:, AMPLITUDE]) * window.weights.max()

        def off_baseline(columns: Floats) -> Floats:
            return np.asarray(columns - baseline @ (baseline.T @ columns))

        def unpacked(steps: Floats) -> Floats:
            return np.asarray(start + steps.reshape(start.shape) * scales)

        def wall(own: Floats) -> Floats:
            """The push, and its slope."""
            pushes = np.zeros((2, *own.shape))
            beyond = own[:, WINGS] - np.clip(own[:, WINGS], *_WINGS_RANGE)
            pushes[:, :, WINGS] = firmness * beyond, firmness * (beyond != 0)
            return pushes

        def residuals(steps: Floats) -> Floats:
            own = unpacked(steps)
            model = sum(
                curves(row[None], p.tail, window.t)[0] for row, p in zip(own, peaks, strict=True)
            )
            misfit = off_baseline((model - window.values) * window.weights)
            return np.concatenate([misfit, ((own - means) * precisions + wall(own)[0]).ravel()])

        def jacobian(steps: Floats) -> Floats:
            rows = zip(unpacked(steps), scales, peaks, strict=True)
            nudged = [curves(_nudged(row, scale), peak.tail, window.t) for row, scale, peak in rows]
            slopes = np.concatenate([each[1:] - each[0] for each in nudged]).T / _NUDGE
            return np.vstack(
                [
                    off_baseline(slopes * window.weights[:, None]),
                    np.diag((scales * (precisions + wall(unpacked(steps))[1])).ravel()),
                ]
            )

        with np.errstate(over="ignore", invalid="ignore"):
            best = least_squares(
                residuals,
                np.zeros(start.size),
                jacobian,
                method="lm",
                ftol=1e-5,
                max_nfev=_MOST_EVALUATIONS,
            )
        fitted = [
            replace(p, parameters=row) for p, row in zip(peaks, unpacked(best.x), strict=True)
        ]
        return cls(
            fitted,
            found,
            window,
            degree,
            best.fun[: len(window.t)],
            2 * best.cost,
            jacobian(best.x) / scales.ravel(),
        )

    def significance(self) -> Floats:
        """Each peak's amplitude in standard errors, with the shapes as they are."""
        shapes = self.jacobian[: len(self.window.t), AMPLITUDE::5]
        amplitudes = np.array([peak.parameters[AMPLITUDE] for peak in self.peaks])
        shapes = shapes * amplitudes
        variances = np.diag(self.window.covariance(np.linalg.pinv(shapes)))
        return np.asarray(np.sign(amplitudes) / np.sqrt(np.where(variances > 0, variances, np.inf)))

    def shape_evidence(self) -> Floats:
        """For each peak, the share of its shape's parameters that the readings have settled."""
        scales = np.concatenate([_scales(peak) for peak in self.peaks])
        priors = self.jacobian[len(self.window.t) :] * scales
        unsettled = np.diag(
            np.linalg.pinv(self.jacobian * scales)[:, len(self.window.t) :] @ priors
        )
        return np.asarray(1 - unsettled.reshape(-1, 5)[:, SHAPE])

    def _misfit(self, peak: Peak) -> float:
        """How far the residual at this peak's scale is beyond the noise."""
        window = self.window
        bins = np.floor((window.t - peak.centre) / (peak.width / 2))
        near = np.flatnonzero((np.abs(bins + 0.5) < 2 * _JUDGED) & (window.weights > 0))
        groups = np.unique(bins[near], return_inverse=True)[1]
        sums = np.zeros((groups.max(initial=0) + 1, len(window.t)))
        sums[groups, near] = 1
        fitted = np.column_stack(
            [
                self.jacobian[: len(window.t)],
                window.polynomials(self.degree) * window.weights[:, None],
            ]
        )
        basis = np.linalg.qr(fitted / (np.abs(fitted).max(axis=0) + 1e-300))[0]
        sums -= sums @ basis @ basis.T
        expected = np.diag(window.covariance(sums))
        ratio = np.sum((sums @ self.residual) ** 2) / (expected.sum() or np.inf)
        return float(np.sqrt(ratio)) if ratio > _CHANCE else 1.0

    def measures(self) -> list[tuple[Floats, Floats, float]]:
        """For each peak what is read off it, the deviations of that, and the baseline under it."""
        count, scales = len(self.window.t), np.concatenate([_scales(peak) for peak in self.peaks])
        solver = np.linalg.pinv(self.jacobian * scales)
        covariance = (
            self.window.covariance(solver[:, :count])
            + _REAL_SPREAD**2 * solver[:, count:] @ solver[:, count:].T
        )
        window, polynomials = self.window, self.window.polynomials(self.degree)
        rest = (window.values - sum(peak.at(window.t) for peak in self.peaks)) * window.weights
        baseline = polynomials @ np.linalg.lstsq(polynomials * window.weights[:, None], rest)[0]
        found = []
        for index, peak in enumerate(self.peaks):
            own = slice(5 * index, 5 * index + 5)
            values = read_off(_nudged(peak.parameters, 100 * scales[own]), peak.tail)
            slopes = (values[1:] - values[0]) / (100 * _NUDGE)
            deviations = np.sqrt(np.maximum(np.diag(slopes.T @ covariance[own, own] @ slopes), 0))
            # A width errs in proportion to the true one, which may be larger than this.
            deviations[2] *= 1 + min(deviations[2] / values[0, 2], 1.0)
            deviations *= self._misfit(peak)
            found.append(
                (values[0], deviations, float(np.interp(values[0, 0], window.t, baseline)))
            )
        return found


def loudness_at(window: Window, peak: Peak) -> float:
    """The noise's variance at the scale of this peak, over that of white noise."""
    u = np.clip(2 * (window.t - peak.centre) / peak.width, -30, 30)
    probe = u * np.exp(-u * u / 4)
    return float(window.covariance(probe[None])[0, 0] / (probe @ probe)) if probe.any() else 1.0


def _scales(peak: Peak) -> Floats:
    return np.array([abs(peak.parameters[AMPLITUDE]) or 1.0, peak.width, 1, 1, 1])


def _nudged(parameters: Floats, scales: Floats) -> Floats:
    """The parameters, and then with each in turn moved a little."""
    return np.asarray(parameters + np.vstack([np.zeros(5), np.diag(_NUDGE * scales)]))


def _prior(peak: Peak, found: Peak) -> tuple[Floats, Floats]:
    """Means, and one over the deviations."""
    means, sds = np.zeros(5), np.full(5, np.inf)
    means[CENTRE], sds[CENTRE] = found.centre, _CENTRE_SD * found.width
    means[LOG_WIDTH], sds[LOG_WIDTH] = np.log(found.width), _LOG_WIDTH_SD
    means[SHAPE], sds[SHAPE] = found.parameters[SHAPE], _SHAPE_SDS
    if peak.tail:
        means[SKEW], sds[SKEW] = 0.0, _LOG_DECAY_SD
    return means, 1 / sds
