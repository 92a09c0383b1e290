"""Decide whether the rows should be sorted by x or kept in the order of the file.

Shuffled rows must be sorted, while a sweep that turns back must not be. `grid` calls this first.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, interpolate_gaps
from caravan_cli.base.notice import Code, Notice
from caravan_cli.stages.prepare.gross_outliers import find_gross_outliers

_LEAP = 10  # Tuned: a step this many times the usual one is a jump, and not part of a sweep.
_RETREAT = 8  # Tuned: x has turned if it goes back this many usual steps, which jitter does not.
# Tuned: sorting is refused if it makes the signal's median step this many times larger.
_ROUGHER = 1.5
_SIGNIFICANT = 3.0  # Chosen: the standard errors at which a drift among repeats is significant.
_EQUAL = 1e-12  # Chosen: repeats that differ by less than this fraction do so only by rounding.


@dataclass(frozen=True)
class Order:
    """The order in which to fit the rows."""

    rows: Integers | None  # None if they stay as they are
    x: Floats | None  # in that order and never falling; None if x does not give the spacing
    notice: Notice | None = None


def find_order(x: Floats | None, values: Floats, unit: float) -> Order:
    """Return the order of the rows, and x in that order if it can serve as a coordinate.

    A notice gives x times `unit`.
    """
    if x is None or np.count_nonzero(np.isfinite(x)) < 2:
        return Order(None, None)
    known = np.isfinite(x)
    steps = np.diff(x if known.all() else x[known])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if not (rises and falls):
        if not (rises or falls):
            return Order(None, None)
        whole = (1 if rises else -1) * (
            x if known.all() else interpolate_gaps(np.where(known, x, np.nan))
        )
        has_ties = rises + falls < len(x) - 1 and not (whole[1:] > whole[:-1]).all()
        return Order(
            None, _spread_stamps(whole) if has_ties and _are_stamps(whole, values) else whole
        )
    if _turns_back(x[known]):
        return Order(None, None)
    rows = np.argsort(x, kind="stable")
    if known.all() and _is_better_sorted(x, values, rows):
        return Order(rows, x[rows])
    first = unit * x[known][1:][np.argmax(steps < 0 if rises >= falls else steps > 0)]
    text = (
        f"x is not in order (first at {first:.10g}), and sorting by it makes the signal rougher, "
        "so the rows were denoised in the order of the file; check that the right column is x, "
        "or choose it with `--x-column`."
    )
    return Order(None, None, Notice(Code.UNORDERED_X, text))


def _is_continuous(x: Floats) -> bool:
    """Return whether the typical step of x is small beside its range."""
    return bool(np.median(np.abs(np.diff(x))) < np.subtract(*np.quantile(x, [0.9, 0.1])) / 5)


def _turns_back(x: Floats) -> bool:
    """Return whether x moves both ways in small steps, as in a voltammogram."""
    steps = np.diff(x)
    steps = steps[steps != 0]
    signs = np.sign(steps)
    lasting = signs[3:] * (np.abs(np.convolve(signs, np.ones(4), "valid")) == 4)
    if len(steps) > 16 and min(np.mean(lasting > 0), np.mean(lasting < 0)) > 0.1:
        return True
    usual = np.median(np.abs(steps))
    path = np.cumsum(steps * (np.abs(steps) < _LEAP * usual))
    retreats = np.maximum.accumulate(path) - path, path - np.minimum.accumulate(path)
    return _is_continuous(x) and min(each.max() for each in retreats) > _RETREAT * usual


def _is_better_sorted(x: Floats, values: Floats, rows: Integers) -> bool:
    """Return whether the signal is smooth enough when sorted by `rows`.

    Only steps that sorting changes are compared, by their medians, so that no single value decides.
    """
    if np.isnan(values).all():
        return True
    ranks, values = np.argsort(rows), interpolate_gaps(values)
    before = np.abs(np.diff(values))[np.abs(np.diff(ranks)) > 1]
    after = np.abs(np.diff(values[rows]))[np.abs(np.diff(rows)) > 1]
    if min(len(before), len(after)) < 16:  # a few rows out of place
        return len(before) >= len(after)
    ratio = (np.median(after) + 1e-300) / (np.median(before) + 1e-300)
    # A measured x that only jitters is no reason to disturb the order of time.
    is_jitter = _is_continuous(x) and np.ptp(np.diff(x[rows])) > np.median(np.diff(x[rows]))
    return bool(ratio < (0.9 if is_jitter else _ROUGHER))


def _are_stamps(x: Floats, values: Floats) -> bool:
    """Return whether rows with equal x follow each other in time, as under a coarse clock.

    True repeats of one measurement show no drift within their group.
    """
    gross_outliers = find_gross_outliers(values)
    seen = ~np.isnan(values) if gross_outliers is None else ~(np.isnan(values) | gross_outliers)
    _, starts, groups, counts = np.unique(x[seen], True, True, True)
    if len(counts) < 3:
        return True
    values = values[seen] - values[seen][0]
    means = np.bincount(groups, values) / counts
    rest, within = values - means[groups], groups[1:] == groups[:-1]
    freedom, scatter = len(values) - len(counts), np.sum(rest**2)
    if scatter <= _EQUAL**2 * np.sum(values**2):
        return False
    place = (np.arange(len(values)) - starts[groups] + 0.5) / counts[groups] - 0.5
    trend = place * np.gradient(means)[groups]
    follows_trend = rest @ trend > _SIGNIFICANT * np.sqrt(scatter / freedom * (trend @ trend))
    steps = np.mean(np.diff(values)[within] ** 2) / 2
    return bool(
        follows_trend or steps * freedom / scatter < 1 - (_SIGNIFICANT + 1) / np.sqrt(freedom)
    )


def _spread_stamps(x: Floats) -> Floats:
    """Return x with the rows of each repeated timestamp spread out at the usual rate."""
    stamps, starts, groups, counts = np.unique(x, True, True, True)
    if len(stamps) < 3:
        return np.asarray(stamps[0] + np.ptp(stamps) / counts.max() * np.arange(len(x)))
    ticks = np.maximum(np.rint(np.diff(stamps) / np.median(np.diff(stamps))), 1)
    skipped = np.append(0, np.cumsum(ticks - 1)) * np.median(counts)
    places = np.arange(len(x)) + skipped[groups]
    pace = np.polyfit(places[starts[1:]], stamps[1:] - stamps[0], 1)[0]
    return np.asarray(stamps[0] + pace * places)
