"""Find the patches of a signal that are most similar to a given one, for non-local Bayes."""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Singles
from caravan_cli.core.compiled import inlined, kernel
from caravan_cli.core.simd import LANES, load, load_one, smaller, splat, store, with_sign_of
from caravan_cli.core.transforms.convolve import circular_filter

REACH = 2048  # Tuned: the samples on each side within which similar patches are sought.
_AT_ONCE = 2 * LANES  # Derived: the patches that are compared in one step; no group may be larger.
_FARTHEST = 1e15  # Derived: the largest standardised value whose square fits in single precision.


def nearest_patches(
    pilot: Floats, starts: Integers, width: int, count: int, noise_sd: float
) -> Integers:
    """Return for each start the starts of the `count` most similar patches, beginning with itself.

    Distance in time adds up to one noise variance. Otherwise faint traces of noise in a flat pilot
    would choose the matches, and the group would then confirm that noise.
    """
    first = max(starts[0] - REACH, 0)
    near = pilot[first : starts[-1] + REACH + width - 1]
    places, own = len(near) - width + 1, starts - first
    near = np.clip((near - np.median(pilot[starts])) / noise_sd, -_FARTHEST, _FARTHEST)
    # The rows past the last patch only fill the vectors, and are put out of reach.
    values, means, times = np.zeros((3, len(near) + _AT_ONCE), np.float32)
    values[: len(near)] = near
    means[:places] = circular_filter(near, np.full(width, 1 / width), 1, width - 1)[:places]
    times[:places], times[places:] = np.arange(places) / REACH, np.inf
    groups = np.empty((len(starts), count), np.intp)
    _search(values, means, times, own, width, groups)
    return first + groups


@kernel
def _search(
    values: Singles, means: Singles, times: Singles, own: Integers, width: int, groups: Integers
) -> None:
    """Fill each row of `groups` with the patches that are nearest to the one at `own`."""
    shape, lows = np.empty(width, np.float32), np.empty(_AT_ONCE, np.float32)
    distances = np.empty((len(values) - width) // _AT_ONCE * _AT_ONCE, np.float32)
    for row in range(len(own)):
        for lag in range(width):
            shape[lag] = values[own[row] + lag] - means[own[row]]
        _measure(values, means, times, shape, own[row], distances, lows)
        _keep_nearest(distances, lows, groups[row])


@inlined
def _measure(
    values: Singles,
    means: Singles,
    times: Singles,
    shape: Singles,
    own: int,
    distances: Singles,
    lows: Singles,
) -> None:
    """Compute each patch's squared distance from `shape`, and the smallest distance in each lane.

    The differences are squared directly. Dot products would be faster, but would cancel in single
    precision.
    """
    now, low, other_low = load_one(times, own), splat(np.inf), splat(np.inf)
    for at in range(0, len(distances), _AT_ONCE):
        mean, other_mean = load(means, at), load(means, at + LANES)
        sum_ = with_sign_of(load(times, at) - now, splat(1.0))
        other_sum = with_sign_of(load(times, at + LANES) - now, splat(1.0))
        for lag in range(len(shape)):
            wanted = load_one(shape, lag)
            gap = load(values, at + lag) - mean - wanted
            other_gap = load(values, at + LANES + lag) - other_mean - wanted
            sum_, other_sum = sum_ + gap * gap, other_sum + other_gap * other_gap
        store(distances, at, sum_)
        store(distances, at + LANES, other_sum)
        low, other_low = smaller(low, sum_), smaller(other_low, other_sum)
    store(lows, 0, low)
    store(lows, LANES, other_low)


@inlined
def _keep_nearest(distances: Singles, lows: Singles, group: Integers) -> None:
    """Fill `group` with the nearest patches by insertion sort.

    There are at least as many patches as lanes within the largest of `lows`, so it bounds the
    search.
    """
    count, bound = len(group), lows[0]
    for low in lows:
        bound = max(bound, low)
    kept, size = np.empty(count, np.float32), 0
    for patch in range(len(distances)):
        distance = distances[patch]
        if distance <= bound:
            at = min(size, count - 1)
            while at and kept[at - 1] > distance:
                kept[at], group[at] = kept[at - 1], group[at - 1]
                at -= 1
            kept[at], group[at] = distance, patch
            size += 1
            if size >= count:
                bound = kept[count - 1]
