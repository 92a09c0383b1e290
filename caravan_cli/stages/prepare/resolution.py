"""Convert the width of `--resolution` to the terms of a series.

The noise stage tells it to the network, and `fit.low_pass` removes whatever is finer.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.stages.prepare.grid import Grid
from caravan_cli.stages.prepare.series import Series

# Derived: the cycles per width at which `fit.low_pass` halves a wave. A Gaussian peak of that full
# width at half height then keeps 97.8% of its height.
CUTOFF = 0.95
# Chosen: the quantile of the steps of x that counts as the longest, which leaves out any gaps.
_LONGEST_STEP = 0.9


@dataclass(frozen=True)
class Resolution:
    """The width of the narrowest real feature."""

    places: Floats  # of the rows, in multiples of the width
    steps: float  # the width in grid steps, where the samples are sparsest

    @property
    def highest_frequency(self) -> float:
        """The cycles per grid step above which there is only noise."""
        return CUTOFF / self.steps


def find_resolution(
    series: Series, grid: Grid, width: float, has_x: bool
) -> tuple[Resolution | None, Notice | None]:
    """Return the resolution for a width in units of x, or a notice if it rules nothing out."""
    if has_x and grid.t is None:
        raise CaravanError(
            "`--resolution` needs an x that only rises or only falls; add `--x-column none` to "
            "give it in samples."
        )
    rows = np.arange(len(series.observations), dtype=np.float64)
    t, unit = (rows, 1.0) if grid.t is None else (grid.t - grid.t[0], grid.unit)
    if width / unit > t[-1]:
        raise CaravanError(
            f"`--resolution {width:g}` is wider than the whole signal, which spans "
            f"{t[-1] * unit:.4g}; give the width of the narrowest feature in units of x."
        )
    strides = np.diff(rows if series.places is None else series.places)
    steps = np.diff(t)[strides > 0] / strides[strides > 0]
    if (narrowest := 2 * CUTOFF * float(np.quantile(steps, 1 - _LONGEST_STEP))) > width / unit:
        text = (
            f"`--resolution {width:g}` has no effect, because the samples cannot show anything "
            f"narrower than {narrowest * unit:.3g}; give the width in units of x."
        )
        return None, Notice(Code.OPTION_UNUSED, text)
    longest = float(np.quantile(steps, _LONGEST_STEP))
    return Resolution(t / (width / unit), width / unit / longest), None
