"""Convert a series of uneven precision to pseudo-observations, and convert their fit back.

`fit.shrinking` does this around every fit. For a series without gaps or weights it changes nothing.
"""

from dataclasses import dataclass, field

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, interpolate_gaps
from caravan_cli.base.execution import Execution
from caravan_cli.core.chunks import Chunks
from caravan_cli.core.transforms.convolve import local_mean, moving_mean
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.weighted.pilot import WeightedSystem

NARROW_PILOT = 32  # Tuned: the width of the pilot's window without `--auto`, in samples.
WIDE_PILOT = 64  # Tuned: its width with `--auto`, which is slower and more accurate.
_CHUNK = 4096  # Chosen: the grid points that are solved for at once.
_REACH = 16  # Tuned: the grid points on each side over which the precision is averaged.
_EVEN = 1.25  # Tuned: neighbouring precisions that differ by less than this factor count as equal.
# Tuned: the distances from the nearest observation at which the variance in a gap is estimated.
_LAGS = (2, 4, 8, 16)
# Tuned: the least precision in a gap as a fraction of ω, so that ripples of the fit are not
# magnified.
_DAMPING = 0.2


@dataclass(frozen=True)
class _Pilot:
    """The weighted fit of one chunk. `whole` is the estimate with its margins."""

    system: WeightedSystem
    estimate: Floats
    variance: Floats
    whole: Floats


@dataclass(frozen=True)
class PseudoObservations:
    """Pseudo-observations on the grid, with what is needed to convert their fit back."""

    series: Series
    values: Floats  # r
    density: float | Floats = 1.0  # ω, in observations of weight 1
    pilot: Floats | None = None  # None if the precision was even already
    pilot_variance: Floats | None = None  # the pilot's variance
    _unit: float | Floats = 1.0  # the variance of an observation of weight 1
    _pilots: dict[int, _Pilot | None] = field(default_factory=dict)  # by their first grid point

    def restore(
        self, estimate: Floats, variance: Floats | None, execution: Execution
    ) -> tuple[Floats, Floats | None]:
        """Convert a fit of the pseudo-observations to a fit of the observations, on the grid.

        One more linear solve exchanges the likelihood of the first for that of the second, as in
        expectation propagation (Minka 2001).
        """
        if self.pilot is None or self.pilot_variance is None:
            return estimate, variance
        chunks = Chunks.covering(len(estimate), _CHUNK)
        assumed = self.density / self._unit * np.ones(len(estimate))
        excess = self.series.precision / self._unit - assumed
        force = excess * (self.pilot - estimate)

        def respond(start: int) -> Floats | float:
            own, points = self._pilots[start], chunks.rows(start)
            if own is None:
                return 0.0
            return own.system.respond(
                estimate[points], own.whole, force[points], _DAMPING * assumed[points]
            )

        steps = chunks.join(execution.map(respond, chunks.starts))
        if variance is not None:
            variance = variance / (1 + variance * np.maximum(excess, 0))
            variance += self.pilot_variance * np.maximum(-excess / assumed, 0)
        return estimate + steps, variance


def make_pseudo_observations(
    series: Series, innovation: float | Floats, width: int, execution: Execution
) -> PseudoObservations:
    """Replace the observations by pseudo-observations whose precision changes slowly.

    Parameters
    ----------
    series : Series
        The prepared observations, with their precisions.
    innovation : float or ndarray
        The variance of the white part of the noise in an observation of weight 1. The correlated
        part is carried into a gap in the same way as the signal.
    width : int
        The number of samples that the pilot looks across.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    PseudoObservations
        The values to fit in place of the observations, with their precision.

    Notes
    -----
    Let y be the observations, D their precisions, f a weighted pilot fit and ω the local mean
    precision. Then r = f + D (y − f) / ω has white noise of variance 1 / ω, and under the pilot's
    prior it leads to the same f as y does.

    References
    ----------
    Rangan, Schniter and Fletcher (2019).
    """
    if series.is_plain:
        return PseudoObservations(series, series.values)
    precision, start = series.precision, interpolate_gaps(series.values)
    is_observed = precision > 0
    is_uneven = ~(
        np.maximum(precision[1:], precision[:-1])
        < _EVEN * np.minimum(precision[1:], precision[:-1])
    )
    is_uneven |= not series.is_on_grid
    if not is_uneven.any():
        return PseudoObservations(
            series, start, precision if np.ptp(precision) else float(precision[0])
        )

    unit = innovation * np.ones(len(start))
    usual = _where_observed(local_mean(precision, 2 * _REACH), is_observed) / unit
    chunks = Chunks.covering(len(start), _CHUNK)

    def fit(first: int) -> _Pilot | None:
        points = slice(first, first + chunks.length)
        if not is_uneven[points].any():
            return None
        own = series.subset(points)
        by_row = own.row_precision / unit[points][own.slots]
        system = WeightedSystem(own, by_row, start[points], usual[points], width)
        return _Pilot(system, *system.fit())

    pilots = dict(zip(chunks.starts, execution.map(fit, chunks.starts), strict=True))
    estimate = chunks.join(
        [own.estimate if own else start[chunks.rows(at)] for at, own in pilots.items()], start
    )
    variance = chunks.join([own.variance if own else 0.0 for own in pilots.values()])
    # An observation that the pilot follows closely tells its neighbours no more than a poorer one
    # would.
    free = np.maximum(1 - precision * variance / unit, 1e-9)
    density = _where_observed(
        local_mean(precision * free, _REACH) / local_mean(free, _REACH), is_observed
    )
    values = estimate + series.weighted_residual(estimate) / density
    variance = np.maximum(variance, _gap_variance(estimate, is_observed))
    return PseudoObservations(series, values, density, estimate, variance, unit, pilots)


def _gap_variance(estimate: Floats, is_observed: Mask) -> Floats:
    """Estimate the variance inside gaps from how much the signal varies nearby.

    The pilot alone would assume that a gap is as calm as its edges.
    """
    n, variance = len(estimate), np.zeros(len(estimate))
    for lag in _LAGS:
        is_far = (
            moving_mean(is_observed.astype(np.float64), lag) < 1e-9 if lag < n else is_observed[:0]
        )
        if not is_far.any():
            break
        padded = np.pad(estimate, 2 * lag, "reflect")
        bend = estimate - (padded[:n] + padded[-n:]) / 2
        variance[is_far] = np.maximum(variance, moving_mean(bend**2, 16 * lag))[is_far]
    return variance


def _where_observed(values: Floats, is_observed: Mask) -> Floats:
    """Return `values` where there are observations, and interpolate them elsewhere."""
    return interpolate_gaps(np.where(is_observed, values, np.nan))
