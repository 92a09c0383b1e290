"""Find spikes, such as cosmic rays and dropouts.

A spike is too abrupt to have come through the instrument. This module searches for candidates, and
`templates` gives the odds of each. `outliers` then allows for gaps and error bars.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.stages.noise.scale import median
from caravan_cli.stages.noise.templates import HEIGHTS, REACH, spike_odds
from caravan_cli.stages.prepare.digitisation import Digitisation

_BLOCK = 128  # Tuned: the samples over which the noise is taken to be constant.
_MEDIAN_SECOND_DIFFERENCE = 1.652  # Derived: the median size of a second difference of unit noise.
_FLANK = 6  # Tuned: the samples on each side with which a candidate is compared.
_WIDTH = 2 * REACH + 1  # Derived: the samples in a window.
_LEAST_STEP = 3.5  # Tuned: the smallest step that makes a candidate, in noise standard deviations.
# Tuned: the fraction of its height by which a real line may stray from a smooth shape.
_UNEVEN = 0.4
_ROUNDS = 6  # Tuned: the most passes, since one spike can hide another.
_AT_ONCE = 64  # Chosen: the windows that are judged together, which bounds the memory.
_IN_A_ROW = 6.0  # Tuned: the log odds against a spike for each similar feature nearby.
# Tuned: the log odds for a first or last sample that lies beyond the range of the signal.
_BAD_END = 7.0
# Tuned: the height in noise standard deviations below which a wide spike is less likely.
_FAINT = 9.5
_FAINT_ODDS = 3.0  # Tuned: the log odds against it for each standard deviation below that.
_BENEFIT = 2.5  # Tuned: the log odds for a spike, for each e-fold of the spikes already found.
_MANY = 8  # Tuned: the number of spikes beyond which that stops growing.


@dataclass(frozen=True)
class _Standard:
    """How strong the evidence for a spike must be."""

    lowest: float  # height, in noise standard deviations
    sharpness: float  # the steepest step, as a share of the height
    needed: float  # log odds
    most: int | None = None  # candidates to judge in a round


# Tuned: `--despike` removes the likely spikes, and other runs warn of the evident ones.
_LIKELY, _EVIDENT = _Standard(5.0, 0.3, 3.0), _Standard(10.0, 0.85, 15.0, most=64)


@dataclass(frozen=True)
class _Spike:
    place: int
    excess: float
    shape: Floats  # over the window


def find_spikes(
    x: Floats,
    digitisation: Digitisation,
    only_evident: bool = False,
    least_sd: float | Floats = 0.0,
) -> Mask:
    """Find the samples that belong to spikes.

    Parameters
    ----------
    x : ndarray, shape (n,)
        The values. Any NaN is skipped, as if there were no gap.
    digitisation : Digitisation
        Their rounding step, or the size of a count, is the least noise of a quiet part.
    only_evident : bool, optional
        Whether to demand far stronger evidence, as for a warning.
    least_sd : float or ndarray of shape (n,), optional
        A lower limit for the standard deviation of the noise, which is measured from differences.

    Returns
    -------
    ndarray of bool, shape (n,)
        True for each sample of a spike.

    Notes
    -----
    The 25 samples around each abrupt feature are compared under two hypotheses: a real feature
    alone, and a real feature plus a spike. The spike is accepted if the posterior odds favour it.
    The odds count as higher where other spikes were found, and as lower among similar features or
    below about 10 σ. A spike on a line must reach 0.4 of the line's height.
    """
    is_seen, is_spike = ~np.isnan(x), np.zeros(len(x), bool)
    values = x if is_seen.all() else x[is_seen]
    if len(values) > 2 * REACH:
        sd = np.maximum(_local_sd(values, digitisation), np.broadcast_to(least_sd, len(x))[is_seen])
        search = _Search(values, sd, _EVIDENT if only_evident else _LIKELY)
        search.run()
        is_spike[is_seen] = search.values != values
    return is_spike


class _Search:
    """The search for spikes in one signal. Each spike that is found is subtracted from `values`."""

    def __init__(self, values: Floats, sd: Floats, standard: _Standard) -> None:
        self._standard, self._noise_sd = standard, sd
        first, last = (median(end) for end in (values[: _FLANK + 3], values[-_FLANK - 3 :]))
        self._given = values
        self._padded = np.pad(values, REACH, constant_values=(first, last))
        self._windows = sliding_window_view(self._padded, _WIDTH, writeable=True)
        self.values = self._padded[REACH:-REACH]
        self._found: list[_Spike] = []
        self._features = self._candidates()

    def run(self) -> None:
        """Find and subtract spikes, tallest first, until a pass finds none."""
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
        """Refit spikes that are close together, since each was measured with the other present."""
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
        """Return the samples that stand out most from their surroundings, and by how much."""
        steps = np.diff(self.values)
        steps /= self._noise_sd[1:]
        least = max(_LEAST_STEP, self._standard.lowest * self._standard.sharpness)
        leaps = np.flatnonzero((steps > least) | (steps < -least))
        places = np.unique(np.clip(leaps[:, None] + np.arange(-1, 3), 0, len(self.values) - 1))
        around = self._windows[places, REACH - _FLANK : REACH + _FLANK + 1]
        # On a steep flank, only the second difference shows a spike.
        rise = np.abs(around - np.sort(around, axis=1)[:, _FLANK, None])
        bend = np.abs(np.diff(around, 2, axis=1)) / 2
        tops = rise[:, _FLANK] >= rise[:, _FLANK - 2 : _FLANK + 3].max(axis=1)
        kinks = bend[:, _FLANK - 1] >= bend[:, _FLANK - 3 : _FLANK + 2].max(axis=1)
        excess = np.maximum(rise[:, _FLANK] * tops, bend[:, _FLANK - 1] * kinks)
        steepest = np.abs(np.diff(around[:, 2:-2], axis=1)).max(axis=1)
        height = rise[:, _FLANK - 2 : _FLANK + 3].max(axis=1)
        is_tall = excess > self._standard.lowest * self._noise_sd[places]
        keep = is_tall & (steepest > self._standard.sharpness * height)
        return places[keep], excess[keep]

    def _judge(self, places: Integers, excess: Floats) -> Iterator[_Spike]:
        """Yield those of the candidates whose odds show them to be spikes."""
        # Where some spikes are certain, a marginal one is likelier.
        needed = self._standard.needed - _BENEFIT * np.log1p(min(len(self._found), _MANY))
        # It is less likely among similar features, such as the crests of an oscillation.
        needed = needed + _IN_A_ROW * np.clip(self._look_alikes(places, excess) - 1, 0, 4)
        needed = needed - _BAD_END * self._is_stray_end(places)
        units = np.maximum(self._noise_sd[places], excess / HEIGHTS[-1])  # past that, noise is nil
        heights = HEIGHTS[np.abs(np.log(excess / units / HEIGHTS[:, None])).argmin(axis=0)]
        starts, stops = (np.clip(REACH - places + end, 0, _WIDTH) for end in (0, len(self.values)))
        kinds = np.column_stack([heights, starts, stops])
        for height, start, stop in np.unique(kinds, axis=0).tolist():
            alike = np.flatnonzero((kinds == (height, start, stop)).all(axis=1))
            for rows in np.array_split(alike, -(-len(alike) // _AT_ONCE)):
                own = self._windows[places[rows]]
                own = (own - np.median(own, axis=1, keepdims=True)) / units[rows, None]
                log_odds, shapes = spike_odds(own, height, int(start), int(stop), needed[rows])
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
            is_end &= beyond > self._standard.lowest * self._noise_sd[places]
        return np.asarray(is_end)

    def _look_alikes(self, places: Integers, excess: Floats) -> Integers:
        """Count the other candidates of similar height near each place."""
        others, sizes = self._features
        bounds = np.searchsorted(others, [places - 3 * REACH, places + 3 * REACH]).T
        return np.array([
            np.count_nonzero((abs(others[a:b] - place) > 4) & (abs(np.log2(sizes[a:b] / size)) < 1))
            for (a, b), place, size in zip(bounds, places, excess, strict=True)
        ], np.intp)  # fmt: skip


def _local_sd(values: Floats, digitisation: Digitisation) -> Floats:
    """Estimate the local standard deviation of the noise and the fine signal together.

    If they were judged against the noise alone, crowded lines would pass for spikes.
    """
    bends = np.abs(digitisation.differences(values, 2))
    size = min(_BLOCK, len(bends))
    blocks = sliding_window_view(bends, size)[:: size // 2]
    local = np.partition(blocks, size // 2, axis=1)[:, size // 2] / _MEDIAN_SECOND_DIFFERENCE
    if local.min() < np.median(local) / 4 or not local.min():  # rounding, padding or rare counts
        typical = float(np.median(bends[bends > 0] if bends.any() else 1.0))
        local = np.maximum(local, max(digitisation.step, digitisation.count, typical / 4))
    local[1:-1] = np.maximum(local[1:-1], np.maximum(local[2:], local[:-2]) / 2)  # a burst's edge
    centres = size // 2 * np.arange(1, len(local) + 1)
    return np.asarray(np.interp(np.arange(len(values)), centres, local))
