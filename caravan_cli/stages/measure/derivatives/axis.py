"""Examine x as a signal of the row number, before a derivative is taken with respect to it.

This finds its rounding and its corners, and whether it is a straight line.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, in_long_runs
from caravan_cli.options.settings import LONGEST_ESTIMATED, MIN_SAMPLES
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.noise.samples import is_noise_free, select_usable_samples
from caravan_cli.stages.prepare.digitisation import Digitisation
from caravan_cli.stages.prepare.grid import LONG_GAP
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.prepare.units import Units

# Tuned: departures from a straight line below this fraction of a step are ignored.
_NEGLIGIBLE = 1e-3
_CORNER = 10.0  # Tuned: at a corner, the step changes this many times as much as it does beside it.


def is_exact(signal: FittedSignal) -> bool:
    """Return whether x can be differentiated as it is, since it is even or has no noise."""
    if (signal.places % 1).any():  # then the places were derived from x
        return True
    for rows in unbroken_pieces(signal):
        if straight_slope(signal, rows) is None:
            places, firsts = np.unique(signal.places[rows], return_index=True)
            x = signal.x[rows][firsts]
            series = Series(x, digitisation=Digitisation.of(x, Units()))
            if rounding_step(x, places) or not is_noise_free(select_usable_samples(series)):
                return False
    return True


def unbroken_pieces(signal: FittedSignal) -> list[Integers]:
    """Split the rows at long gaps, and drop the pieces that are too short for a derivative."""
    rows = np.flatnonzero(~in_long_runs(np.isnan(signal.estimate), LONGEST_ESTIMATED))
    pieces = np.split(rows, np.flatnonzero(np.diff(signal.places[rows]) > LONG_GAP) + 1)
    return [rows for rows in pieces if _has_enough(signal, rows)]


def straight_slope(signal: FittedSignal, rows: Integers) -> float | None:
    """Return the step of x if it is even but for rounding, and otherwise None."""
    places, x = signal.places[rows] - signal.places[rows].mean(), signal.x[rows] - signal.x[rows[0]]
    slope = float(places @ x / (places @ places))
    # A least-squares line can miss the middle of the rounding errors by a little.
    allowed = max(1.2 * rounding_step(x, places), _NEGLIGIBLE * abs(slope))
    return slope if np.ptp(x - slope * places) <= allowed else None


def rounding_step(x: Floats, places: Floats) -> float:
    """Return the step to which x is rounded, or 0.

    Rounding shows as single steps that are one unit longer or shorter than those on both sides.
    """
    changes = np.diff(np.where(np.diff(places) == 1, np.diff(x), np.nan))
    sizes = np.abs(changes)
    is_blip = np.abs(changes[1:] + changes[:-1]) < 0.05 * sizes[1:]
    is_blip &= sizes[1:] > _NEGLIGIBLE * np.median(np.abs(np.diff(x)))
    if not is_blip.any():
        return 0.0
    step = float(sizes[1:][is_blip].min())
    multiples = sizes[sizes < 4.5 * step] / step
    is_lattice = np.mean(np.abs(multiples - np.rint(multiples)) < 0.1) > 0.95
    return step if is_lattice and np.mean(sizes < 4.5 * step) > 0.5 else 0.0


def split_at_corners(signal: FittedSignal, rows: Integers) -> list[Integers]:
    """Split the rows where an exact x turns or changes its step, since y has a corner there too.

    The row at a corner ends one piece and starts the next.
    """
    places, firsts = np.unique(signal.places[rows], return_index=True)
    steps = np.diff(signal.x[rows][firsts]) / np.diff(places)
    changes = np.abs(np.diff(steps))
    padded = np.pad(changes, 1, "edge")
    is_corner = changes > _CORNER * np.minimum(padded[2:], padded[:-2])
    is_corner &= changes > _CORNER * _NEGLIGIBLE * np.abs(steps[1:])
    pieces, start = [], 0
    for corner in firsts[np.flatnonzero(is_corner) + 1]:
        if _has_enough(signal, rows[start:corner]) and _has_enough(signal, rows[corner:]):
            pieces.append(rows[start : corner + 1])
            start = corner
    return [*pieces, rows[start:]]


def _has_enough(signal: FittedSignal, rows: Integers) -> bool:
    """Return whether enough distinct grid points among these rows have an observation."""
    is_observed = ~np.isnan(signal.values[rows] + signal.estimate[rows])
    return len(np.unique(np.rint(signal.places[rows][is_observed]))) >= MIN_SAMPLES
