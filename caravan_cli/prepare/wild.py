"""Values that are no readings: overloads, codes for a missing one, and the absurdly large."""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, run_ends
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import counted

_OVERLOAD, _ORDINARY = 9.8999e37, 1e30  # SCPI's 9.9e37, as a 32-bit float has it
# A jump by these factors in the sorted sizes sets wild values apart: a few in a row, or any number.
_LEAP, _LONGEST_RUN, _VAST_LEAP = 300.0, 4, 1e8
_SAMPLED = 1024


def without_overloads(values: Floats) -> tuple[Floats, Notice | None]:
    if not max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= _OVERLOAD:
        return values, None
    over = np.isfinite(values) & (np.abs(values) >= _OVERLOAD)
    rest = np.where(over, np.nan, values)
    if not np.fmax.reduce(np.abs(rest)) < _ORDINARY:
        return values, None
    count = counted(int(over.sum()), "overload code")
    return rest, Notice(
        Code.OVERLOAD,
        f"took {count} such as {values[over][0]:.3g} as missing, so the estimate there comes from "
        "the neighbouring samples and may be too small; to measure there, record with a wider "
        "range.",
    )


def find_wild(values: Floats) -> Mask | None:
    """Those so far beyond the rest that their rounding errors and ripples would swamp it."""
    sample = values[:: len(values) // _SAMPLED + 1]
    sample = np.sort(sample[~np.isnan(sample)])
    if not len(sample):
        return None
    centre = sample[len(sample) // 2]
    usual = np.sort(np.abs(sample - centre))[3 * len(sample) // 4]
    if max(np.nanmax(values) - centre, centre - np.nanmin(values)) <= _LEAP * usual:
        return None
    sizes = np.abs(values - centre)
    ranked = np.sort(sizes[(sizes >= usual) & (sizes > 0)])
    for below in np.flatnonzero(ranked[1:] > _LEAP * ranked[:-1]):
        wild: Mask = sizes > ranked[below]
        is_brief = np.diff(run_ends(wild), axis=0).max() <= _LONGEST_RUN
        is_vast = ranked[below + 1] > _VAST_LEAP * ranked[below]
        if (is_brief or is_vast) and below + 1 >= len(ranked) / 50:
            return wild
    return None
