"""Prepare the blank of `--noise-from`, which is a recording of noise alone.

This module selects the blank and subtracts its steady tones. `noise.blank` then estimates the noise
from what remains.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps, within
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.core.chunks import Chunks
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.prepare.tones import Tone, find_tones, fit_tones

_MIN_SAMPLES = 32  # Chosen: the fewest samples from which a spectrum is estimated.
_MAX_SAMPLES = 1 << 16  # Chosen: the most samples of a blank that are used.
_CHUNK = 2048  # Tuned: the samples over which a tone is fitted at once.


def values_between(values: Floats, x: Floats | None, span: tuple[float, float]) -> Floats:
    """Return the values whose x lies in `span`, in the order of x."""
    x = np.arange(len(values), dtype=np.float64) if x is None else x
    rows = np.flatnonzero(within(x, span))
    if len(rows) < _MIN_SAMPLES:
        raise CaravanError(
            f"`--noise-from {span[0]:g}:{span[1]:g}` holds only {len(rows)} rows, and x runs from "
            f"{np.nanmin(x):.10g} to {np.nanmax(x):.10g}; widen it to {_MIN_SAMPLES} rows or more."
        )
    return values[rows[np.argsort(x[rows], kind="stable")]]


def check_blank(blank: Floats) -> None:
    """Raise an error unless the blank has enough values, and they show some noise."""
    used = blank[:_MAX_SAMPLES]
    count = int(np.count_nonzero(~np.isnan(used)))
    if count < _MIN_SAMPLES or not np.nanmax(used) > np.nanmin(used) or np.isinf(blank).any():
        raise CaravanError(
            f"the blank has {count} values, and needs {_MIN_SAMPLES} or more that are finite and "
            "differ; record a longer one, or drop `--noise-from`."
        )


def remove_blank_tones(series: Series, blank: Floats) -> tuple[Series, Floats, list[Notice]]:
    """Subtract the blank's steady tones, and return the series, the blank and any notice."""
    own = Series(blank[:_MAX_SAMPLES])
    tones = find_tones(interpolate_gaps(own.observations))
    series, louder = _subtract_tones(series, tones)
    text = (
        "a steady oscillation in the blank is far stronger in the signal, so it was taken for "
        "signal and kept; if it is interference, give its frequency with `--hum`."
    )
    return (
        series,
        _subtract_tones(own, tones)[0].observations,
        [Notice(Code.TONE_KEPT, text)] if louder else [],
    )


def remove_fine_tones(series: Series, highest: float) -> Series:
    """Subtract the series' own steady tones that have more than `highest` cycles per step."""
    tones = find_tones(interpolate_gaps(series.values), lowest=highest)
    return _subtract_tones(series, tones)[0]


def _subtract_tones(series: Series, tones: list[Tone]) -> tuple[Series, list[Tone]]:
    """Return the series minus these tones, and the tones that were too strong to subtract."""
    if not tones:
        return series, []
    n, values = len(series.observations), interpolate_gaps(series.observations)
    t = np.arange(n, dtype=np.float64) if series.places is None else series.places
    chunks = Chunks.covering(n, _CHUNK)
    fits = [
        fit_tones(t[rows], values[rows], series.row_precision[rows], tones)
        for rows in map(chunks.rows, chunks.starts)
    ]
    wave = chunks.join([wave for wave, _ in fits])
    louder = [tone for tone in tones if 2 * sum(tone in own for _, own in fits) > len(fits)]
    return replace(series, observations=series.observations - wave), louder
