"""The entry point of the `check` stage, which gathers all the notices about one signal."""

from collections.abc import Iterator

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.settings import LONGEST_ESTIMATED, Settings
from caravan_cli.stages.check.detail import check_resolution, check_tones
from caravan_cli.stages.check.noise_model import check_noise
from caravan_cli.stages.check.values import check_values
from caravan_cli.stages.noise.model import NoiseEstimate
from caravan_cli.stages.prepare.preparing import Prepared


def check(
    prepared: Prepared,
    noise: NoiseEstimate,
    estimate: Floats,
    settings: Settings,
    is_measured: bool,
) -> list[Notice]:
    """Return the notices about a signal's values and its noise, in that order.

    `estimate` has one value for each row of the series, on the scale of the fit. `is_measured` says
    that measurements will follow, which have their own fit.
    """
    return [
        *prepared.notices,
        *check_values(prepared, settings, noise.assumed.variance_function is not None),
        *([] if settings.despike else _kept_outliers(prepared.rows_of(noise.outliers))),
        *_missing_values(prepared.observed, estimate),
        *check_noise(prepared, noise, estimate, settings, is_measured),
        *check_resolution(prepared, noise, estimate),
        *check_tones(prepared, noise, estimate),
    ]


def _kept_outliers(rows: Integers) -> Iterator[Notice]:
    if len(rows):
        yield Notice(
            Code.OUTLIERS_KEPT,
            f"spikes were kept in the estimate, the first in row {rows[0] + 1:,}; add `--despike` "
            "if they are not part of the signal.",
        )


def _missing_values(observed: Floats, estimate: Floats) -> Iterator[Notice]:
    """Yield a notice if values are missing, which says whether they were estimated."""
    count, left = np.count_nonzero(np.isnan(observed)), np.count_nonzero(np.isnan(estimate))
    if left:
        yield Notice(
            Code.LONG_GAPS,
            f"{max(count, left):,} values are missing, and {left:,} of them lie in gaps longer "
            f"than {LONGEST_ESTIMATED} samples, so they have no estimate; expect blank cells "
            "there, and a wider band in the shorter gaps.",
        )
    elif count:
        some = "1 value is" if count == 1 else f"{count:,} values are"
        yield Notice(
            Code.MISSING_VALUES,
            f"{some} missing, so the estimate there comes from the neighbouring samples and has a "
            "wider band; check that no narrow peak lies in a gap.",
        )
