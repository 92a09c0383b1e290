"""Find overload codes and gross outliers, which must be kept out of a fit.

This test needs no estimate of the noise. Ordinary spikes are found later, by `noise.outliers`.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, run_ends
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import counted

# Specified: SCPI instruments write 9.9e37 for an overload, which is slightly less as a 32-bit
# float.
_OVERLOAD = 9.8999e37
_ORDINARY = 1e30  # Chosen: the other values must be below this for such a number to be a code.
# Tuned: a jump by this factor in the sorted magnitudes sets a few outliers apart.
_BRIEF_JUMP = 300.0
_LONGEST_RUN = 4  # Tuned: the most consecutive samples that count as a few.
_VAST_JUMP = 1e8  # Tuned: a jump by this factor sets any number of outliers apart.
_SAMPLED = 1024  # Chosen: the values from which the median is estimated.


def without_overloads(values: Floats) -> tuple[Floats, Notice | None]:
    """Return the values with overload codes as NaN, and a notice if there were any."""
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


def find_gross_outliers(values: Floats) -> Mask | None:
    """Return a mask of the values that would swamp a fit with their ripples, or None."""
    sample = values[:: len(values) // _SAMPLED + 1]
    sample = np.sort(sample[~np.isnan(sample)])
    if not len(sample):
        return None
    centre = sample[len(sample) // 2]
    usual = np.sort(np.abs(sample - centre))[3 * len(sample) // 4]
    if max(np.nanmax(values) - centre, centre - np.nanmin(values)) <= _BRIEF_JUMP * usual:
        return None
    sizes = np.abs(values - centre)
    ranked = np.sort(sizes[(sizes >= usual) & (sizes > 0)])
    for below in np.flatnonzero(ranked[1:] > _BRIEF_JUMP * ranked[:-1]):
        gross_outliers: Mask = sizes > ranked[below]
        is_brief = np.diff(run_ends(gross_outliers), axis=0).max() <= _LONGEST_RUN
        is_vast = ranked[below + 1] > _VAST_JUMP * ranked[below]
        if (is_brief or is_vast) and below + 1 >= len(ranked) / 50:
            return gross_outliers
    return None
