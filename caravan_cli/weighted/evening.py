"""A series of uneven precision as one that the unweighted fits can take, and the way back.

With f the weighted pilot and ω the local mean precision, r = f + D(y − f)/ω has white noise of
variance 1/ω, and under the pilot's prior it leads to f as the readings do. After the fit, r's
likelihood is exchanged for the readings' again, as in expectation propagation.
"""

from dataclasses import dataclass, field

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, bridged
from caravan_cli.base.chunks import Chunks
from caravan_cli.base.work import Work
from caravan_cli.prepare.series import Series
from caravan_cli.transforms.convolve import local_mean, moving_mean
from caravan_cli.weighted.pilot import System

NARROW_PILOT, WIDE_PILOT = 32, 64  # samples; the wide one is slower, and more accurate
_CHUNK = 4096
_REACH = 16  # grid points each way, over which the precision is evened
_EVEN = 1.25  # the factor by which a precision may differ from the next, and need no evening
_LAGS = (2, 4, 8, 16)  # distances from the nearest reading
_DAMPING = 0.2  # of ω: the fit's own ripples must not be magnified where there is no reading


@dataclass(frozen=True)
class _Pilot:
    system: System
    estimate: Floats
    variance: Floats
    whole: Floats


@dataclass(frozen=True)
class Evened:
    series: Series
    values: Floats  # r
    density: float | Floats = 1.0  # ω, in readings of weight 1
    pilot: Floats | None = None  # None if nothing had to be evened
    doubt: Floats | None = None  # the pilot's variance
    _unit: float | Floats = 1.0  # the variance of a reading of weight 1
    _pilots: dict[int, _Pilot | None] = field(default_factory=dict)  # by their first grid point

    def restore(
        self, estimate: Floats, variance: Floats | None, work: Work
    ) -> tuple[Floats, Floats | None]:
        """From a fit of `values` to one of the readings, still on the grid."""
        if self.pilot is None or self.doubt is None:
            return estimate, variance
        chunks, assumed = (
            Chunks.covering(len(estimate), _CHUNK),
            self.density / self._unit * np.ones(len(estimate)),
        )
        excess = self.series.precision / self._unit - assumed
        force = excess * (self.pilot - estimate)

        def respond(start: int) -> Floats | float:
            own, points = self._pilots[start], chunks.rows(start)
            if own is None:
                return 0.0
            return own.system.respond(
                estimate[points], own.whole, force[points], _DAMPING * assumed[points]
            )

        steps = chunks.join(work.map(respond, chunks.starts))
        if variance is not None:
            variance = variance / (1 + variance * np.maximum(excess, 0))
            variance += self.doubt * np.maximum(-excess / assumed, 0)
        return estimate + steps, variance


def even_out(series: Series, innovation: float | Floats, width: int, work: Work) -> Evened:
    """Replace the observations by pseudo-observations whose precision changes slowly.

    `innovation` is the variance of the white part of the noise in an observation of weight 1. The
    rest is carried into a gap as signal is. `width` is how many samples the pilot looks across.
    """
    if series.is_plain:
        return Evened(series, series.values)
    precision, start = series.precision, bridged(series.values)
    is_read = precision > 0
    is_uneven = ~(
        np.maximum(precision[1:], precision[:-1])
        < _EVEN * np.minimum(precision[1:], precision[:-1])
    )
    is_uneven |= not series.is_on_grid
    if not is_uneven.any():
        return Evened(series, start, precision if np.ptp(precision) else float(precision[0]))

    unit = innovation * np.ones(len(start))
    usual = _where_read(local_mean(precision, 2 * _REACH), is_read) / unit
    chunks = Chunks.covering(len(start), _CHUNK)

    def fit(first: int) -> _Pilot | None:
        points = slice(first, first + chunks.length)
        if not is_uneven[points].any():
            return None
        own = series.during(points)
        by_row = own.row_precision / unit[points][own.slots]
        system = System(own, by_row, start[points], usual[points], width)
        return _Pilot(system, *system.fit())

    pilots = dict(zip(chunks.starts, work.map(fit, chunks.starts), strict=True))
    estimate = chunks.join(
        [own.estimate if own else start[chunks.rows(at)] for at, own in pilots.items()], start
    )
    variance = chunks.join([own.variance if own else 0.0 for own in pilots.values()])
    # A reading that the pilot follows closely tells its neighbours no more than a poorer one would.
    free = np.maximum(1 - precision * variance / unit, 1e-9)
    density = _where_read(local_mean(precision * free, _REACH) / local_mean(free, _REACH), is_read)
    values = estimate + series.pull(estimate) / density
    variance = np.maximum(variance, _unseen(estimate, is_read))
    return Evened(series, values, density, estimate, variance, unit, pilots)


def _unseen(estimate: Floats, is_read: Mask) -> Floats:
    """The pilot takes a gap to be as calm as its edges. So ask how far the signal strays nearby."""
    n, unseen = len(estimate), np.zeros(len(estimate))
    for lag in _LAGS:
        is_far = moving_mean(is_read.astype(np.float64), lag) < 1e-9 if lag < n else is_read[:0]
        if not is_far.any():
            break
        padded = np.pad(estimate, 2 * lag, "reflect")
        bend = estimate - (padded[:n] + padded[-n:]) / 2
        unseen[is_far] = np.maximum(unseen, moving_mean(bend**2, 16 * lag))[is_far]
    return unseen


def _where_read(values: Floats, is_read: Mask) -> Floats:
    return bridged(np.where(is_read, values, np.nan))
