"""Find the outliers of a series, allowing for its gaps, its error bars and its noise.

`spikes` proposes candidates, but ignores gaps and error bars. Near either, a candidate must
therefore also have a large residual in a weighted fit that leaves it out.
"""

from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.execution import Execution
from caravan_cli.core.transforms.convolve import local_mean
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import FREQUENCIES
from caravan_cli.stages.noise.spikes import find_spikes
from caravan_cli.stages.noise.templates import REACH
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.weighted.pseudo_observations import WIDE_PILOT, make_pseudo_observations

_CLEAR = 4.5  # Tuned: the standardised residual that confirms a spike.
_TAIL = 2.0  # Tuned: the standardised residual that confirms the rest of that spike.
# Tuned: observations below this fraction of the mean weight nearby can hide spikes among better
# ones.
_POOR = 0.25


def propose_outliers(series: Series, only_evident: bool, least_sd: float | Floats = 0.0) -> Mask:
    """Return the rows that look like spikes. This needs no estimate of the noise."""
    search = partial(find_spikes, digitisation=series.digitisation, only_evident=only_evident)
    least_sd = np.broadcast_to(least_sd, len(series.observations))
    found = search(series.observations, least_sd=least_sd)
    if not only_evident:
        for piece in _between_long_gaps(series.observations):
            found[piece] |= search(series.observations[piece], least_sd=least_sd[piece])
    if series.weights is not None:
        is_poor = series.weights < _POOR * local_mean(series.weights, REACH)
        if is_poor.any():
            found |= search(series.without(is_poor).observations, least_sd=least_sd)
    return found


def _between_long_gaps(observations: Floats) -> list[slice]:
    """Return the pieces that long gaps separate. Closed up, such a gap would look like a jump."""
    rows = np.flatnonzero(~np.isnan(observations))
    cuts = np.flatnonzero(np.diff(rows) > REACH) + 1
    pieces = np.split(rows, cuts) if len(cuts) else []
    return [slice(piece[0], piece[-1] + 1) for piece in pieces if len(piece) > 2 * REACH]


def above_noise(found: Mask, series: Series, noise: Noise, only_evident: bool) -> Mask:
    """Return those of the proposed rows that still look like spikes once the noise is known.

    Differences understate noise that is filtered, or that rises with the signal.
    """
    if not found.any() or (noise.psd is None and not np.ndim(noise.sd)):
        return found
    within_window = np.mean(noise.spectrum * (FREQUENCIES > 1 / (2 * REACH)))
    least_sd = noise.by_row(series).sd * float(np.sqrt(within_window))
    return found & propose_outliers(series, only_evident, least_sd)


def confirm_outliers(found: Mask, series: Series, noise: Noise, execution: Execution) -> Mask:
    """Return those of the proposed rows that gaps and error bars do not explain."""
    if series.is_plain or not (found.any() and noise.sigma):
        return found
    precision, steps = series.row_precision, 1 if series.places is None else np.diff(series.places)
    is_odd = (steps != 1) | ~(np.abs(np.diff(precision)) < _POOR * precision[1:])
    needs_check = found & (local_mean(np.append(is_odd, False) * 1.0, REACH) > 0)
    if not needs_check.any():
        return found
    rest = series.without(found)
    pseudo = make_pseudo_observations(rest, noise.innovation_variance, WIDE_PILOT, execution)
    if pseudo.pilot is None or pseudo.pilot_variance is None:
        return found & ~needs_check
    variance = np.square(noise.by_row(rest).sd) + pseudo.pilot_variance[rest.slots]
    squares = (series.observations - rest.at_rows(pseudo.pilot)) ** 2 / variance
    runs = np.cumsum(~found)  # a spike's tail goes with it
    is_confirmed = (squares > _TAIL**2) & np.isin(runs, runs[found & (squares > _CLEAR**2)])
    return np.asarray(found & (~needs_check | is_confirmed))
