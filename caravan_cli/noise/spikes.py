"""Cosmic rays and dropouts: features too abrupt to have come through the instrument."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.noise.readings import take_readings
from caravan_cli.noise.scale import median
from caravan_cli.noise.templates import HEIGHTS, REACH, weigh

_BLOCK = 128  # samples over which the noise is taken to be even
_MEDIAN_BEND = 1.652  # the median size of a second difference of unit noise
_FLANK, _WIDTH = 6, 2 * REACH + 1
_LEAST_STEP = 3.5  # noise deviations
_UNEVEN = 0.4  # of a real line's height, by which its samples may stray from any smooth shape
_ROUNDS = 6  # a spike can hide another beside it
_AT_ONCE = 64
_IN_A_ROW = 6.0  # log odds against a spike, for each of its like nearby
_BAD_END = 7.0  # log odds for a first or last sample that lies beyond the range of the signal
_FAINT, _FAINT_ODDS = 9.5, 3.0  # noise deviations, and log odds for each below that
_BENEFIT, _MANY = 2.5, 8  # in log odds, for each e-fold of spikes that were found


@dataclass(frozen=True)
class _Standard:
    lowest: float  # height, in noise deviations
    sharpness: float  # the steepest step, as a share of the height
    needed: float  # log odds
    most: int | None = None  # candidates to judge in a round


_LIKELY, _EVIDENT = _Standard(5.0, 0.3, 3.0), _Standard(10.0, 0.85, 15.0, most=64)


@dataclass(frozen=True)
class _Spike:
    place: int
    excess: float
    shape: Floats  # over the window


def find_spikes(x: Floats, only_evident: bool = False, least_sd: float | Floats = 0.0) -> Mask:
    """Return the samples that belong to spikes, judged as if there were no gaps between them.

    The noise is measured from the differences of x, but is taken to be at least `least_sd`.
    """
    is_seen, is_spike = ~np.isnan(x), np.zeros(len(x), bool)
    values = x if is_seen.all() else x[is_seen]
    if len(values) > 2 * REACH:
        sd = np.maximum(_local_deviation(values), np.broadcast_to(least_sd, len(x))[is_seen])
        search = _Search(values, sd, _EVIDENT if only_evident else _LIKELY)
        search.run()
        is_spike[is_seen] = search.values != values
    return is_spike


class _Search:
    def __init__(self, values: Floats, sd: Floats, standard: _Standard) -> None:
        self._standard, self._deviation = standard, sd
        first, last = (median(end) for end in (values[: _FLANK + 3], values[-_FLANK - 3 :]))
        self._given = values
        self._padded = np.pad(values, REACH, constant_values=(first, last))
        self._windows = sliding_window_view(self._padded, _WIDTH, writeable=True)
        self.values = self._padded[REACH:-REACH]
        self._found: list[_Spike] = []
        self._features = self._candidates()

    def run(self) -> None:
        changed = None
        for turn in range(_ROUNDS):
            places, excess = self._candidates() if turn else self._features
            if changed is not None and turn > 1:
                places, excess = places[changed[places + REACH]], excess[changed[places + REACH]]
            tallest = np.sort(np.argsort(-excess)[: self._standard.most])
            places, excess = places[tallest], excess[tallest]
            changed = np.zeros(len(self._padded), bool)
            for spike in sorted(self._judge(places, excess), key=lambda spike: -spike.excess):
                if not changed[spike.place + REACH]:  # else it waits for its taller neighbour
                    changed[spike.place :][:_WIDTH] = True
                    self._windows[spike.place] -= spike.shape
                    self._found.append(spike)
            if not changed.any():
                break
        self._judge_neighbours_again()

    def _judge_neighbours_again(self) -> None:
        """The first of two was measured while the second was still there."""
        places = np.sort([spike.place for spike in self._found])
        for spike in self._found:
            if np.diff(np.searchsorted(places, [spike.place - REACH, spike.place + REACH + 1])) > 1:
                window = self._windows[spike.place]
                window += spike.shape
                rows = slice(max(spike.place - REACH, 0), spike.place + REACH + 1)
                now, given = self.values[rows], self._given[rows]
                np.copyto(now, given, where=np.isclose(now, given, 0, 1e-9 * spike.excess))
                for again in self._judge(np.array([spike.place]), np.array([spike.excess])):
                    window -= again.shape

    def _candidates(self) -> tuple[Integers, Floats]:
        """Samples that stand out furthest from those around them, and by how much."""
        steps = np.diff(self.values)
        steps /= self._deviation[1:]
        least = max(_LEAST_STEP, self._standard.lowest * self._standard.sharpness)
        leaps = np.flatnonzero((steps > least) | (steps < -least))
        places = np.unique(np.clip(leaps[:, None] + np.arange(-1, 3), 0, len(self.values) - 1))
        around = self._windows[places, REACH - _FLANK : REACH + _FLANK + 1]
        # On a steep flank only the bend shows a spike.
        rise = np.abs(around - np.sort(around, axis=1)[:, _FLANK, None])
        bend = np.abs(np.diff(around, 2, axis=1)) / 2
        tops = rise[:, _FLANK] >= rise[:, _FLANK - 2 : _FLANK + 3].max(axis=1)
        kinks = bend[:, _FLANK - 1] >= bend[:, _FLANK - 3 : _FLANK + 2].max(axis=1)
        excess = np.maximum(rise[:, _FLANK] * tops, bend[:, _FLANK - 1] * kinks)
        steepest = np.abs(np.diff(around[:, 2:-2], axis=1)).max(axis=1)
        height = rise[:, _FLANK - 2 : _FLANK + 3].max(axis=1)
        is_tall = excess > self._standard.lowest * self._deviation[places]
        keep = is_tall & (steepest > self._standard.sharpness * height)
        return places[keep], excess[keep]

    def _judge(self, places: Integers, excess: Floats) -> Iterator[_Spike]:
        # Where some spikes are certain, a doubtful one is likelier.
        needed = self._standard.needed - _BENEFIT * np.log1p(min(len(self._found), _MANY))
        # But not one in a row of its like, as the crests of an oscillation are.
        needed = needed + _IN_A_ROW * np.clip(self._look_alikes(places, excess) - 1, 0, 4)
        needed = needed - _BAD_END * self._is_stray_end(places)
        units = np.maximum(self._deviation[places], excess / HEIGHTS[-1])  # past that, noise is nil
        heights = HEIGHTS[np.abs(np.log(excess / units / HEIGHTS[:, None])).argmin(axis=0)]
        starts, stops = (np.clip(REACH - places + end, 0, _WIDTH) for end in (0, len(self.values)))
        kinds = np.column_stack([heights, starts, stops])
        for height, start, stop in np.unique(kinds, axis=0).tolist():
            alike = np.flatnonzero((kinds == (height, start, stop)).all(axis=1))
            for rows in np.array_split(alike, -(-len(alike) // _AT_ONCE)):
                own = self._windows[places[rows]]
                own = (own - np.median(own, axis=1, keepdims=True)) / units[rows, None]
                log_odds, shapes = weigh(own, height, int(start), int(stop), needed[rows])
                under = np.ptp((own - shapes)[:, REACH - 3 : REACH + 4], axis=1)
                size = np.abs(shapes).max(axis=1)
                # The noise can make a faint line look like a wide spike.
                is_wide = np.count_nonzero(np.abs(shapes) > size[:, None] / 3, axis=1) > 2
                log_odds -= _FAINT_ODDS * np.clip(_FAINT - size, 0, 2) * is_wide
                is_spike = (log_odds > needed[rows]) & (size > _UNEVEN * under)
                for row, shape in zip(rows[is_spike], shapes[is_spike], strict=True):
                    yield _Spike(places[row], excess[row], shape * units[row])

    def _is_stray_end(self, places: Integers) -> Mask:
        """Return which places are ends of the recording with a value that the rest never nears."""
        is_end = (places == 0) | (places == len(self.values) - 1)
        if is_end.any():
            low, high = np.quantile(self.values[1:-1], [0.02, 0.98])
            beyond = np.maximum(low - self.values[places], self.values[places] - high)
            is_end &= beyond > self._standard.lowest * self._deviation[places]
        return np.asarray(is_end)

    def _look_alikes(self, places: Integers, excess: Floats) -> Integers:
        others, sizes = self._features
        bounds = np.searchsorted(others, [places - 3 * REACH, places + 3 * REACH]).T
        return np.array([
            np.count_nonzero((abs(others[a:b] - place) > 4) & (abs(np.log2(sizes[a:b] / size)) < 1))
            for (a, b), place, size in zip(bounds, places, excess, strict=True)
        ], np.intp)  # fmt: skip


def _local_deviation(values: Floats) -> Floats:
    """Of noise and fine signal alike. Against the noise alone, crowded lines pass for spikes."""
    bends = np.abs(np.diff(values, 2))
    size = min(_BLOCK, len(bends))
    blocks = sliding_window_view(bends, size)[:: size // 2]
    local = np.partition(blocks, size // 2, axis=1)[:, size // 2] / _MEDIAN_BEND
    if local.min() < np.median(local) / 4 or not local.min():  # rounding, padding or rare counts
        readings = take_readings(values)
        step = (
            max(readings.quantum, readings.count)
            or float(np.median(bends[bends > 0] if bends.any() else 1.0)) / 4
        )
        local = np.maximum(local, step)
    local[1:-1] = np.maximum(local[1:-1], np.maximum(local[2:], local[:-2]) / 2)  # a burst's edge
    centres = size // 2 * np.arange(1, len(local) + 1)
    return np.asarray(np.interp(np.arange(len(values)), centres, local))
