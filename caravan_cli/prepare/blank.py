"""`--noise-from`: select the recording of noise alone, and subtract its tones."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, bridged
from caravan_cli.base.chunks import Chunks
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.prepare.series import Series
from caravan_cli.prepare.tones import Tone, find_tones, fit_tones

_FEWEST, _MOST = 32, 1 << 16  # readings
_CHUNK = 2048


def stretch_of(values: Floats, x: Floats | None, span: tuple[float, float]) -> Floats:
    """The signal's own values between two x, in the order of x."""
    x = np.arange(len(values), dtype=np.float64) if x is None else x
    rows = np.flatnonzero((x >= min(span)) & (x <= max(span)))
    if len(rows) < _FEWEST:
        raise CaravanError(
            f"--noise-from {span[0]:g}:{span[1]:g} holds only {len(rows)} rows, and x runs from "
            f"{np.nanmin(x):.10g} to {np.nanmax(x):.10g}; widen it to {_FEWEST} rows or more."
        )
    return values[rows[np.argsort(x[rows], kind="stable")]]


def remove_blank_tones(series: Series, blank: Floats) -> tuple[Series, Floats, list[Notice]]:
    """Subtract the blank's steady tones from both the series and the blank."""
    own = Series(blank[:_MOST])
    count = int(np.count_nonzero(own.precision))
    if (
        count < _FEWEST
        or not np.nanmax(own.readings) > np.nanmin(own.readings)
        or np.isinf(blank).any()
    ):
        raise CaravanError(
            f"the blank has {count} values, and needs {_FEWEST} or more that are finite and "
            "differ; record a longer one, or drop --noise-from."
        )
    tones = find_tones(bridged(own.readings))
    series, louder = _without(series, tones)
    text = (
        "a steady oscillation in the blank is far stronger in the signal, so it was taken for "
        "signal and kept; if it is interference, give its frequency with --hum."
    )
    return series, _without(own, tones)[0].readings, [Notice(Code.TONE_KEPT, text)] * bool(louder)


def _without(series: Series, tones: list[Tone]) -> tuple[Series, list[Tone]]:
    if not tones:
        return series, []
    n, values = len(series.readings), bridged(series.readings)
    t = np.arange(n, dtype=np.float64) if series.places is None else series.places
    chunks = Chunks.covering(n, _CHUNK)
    fits = [
        fit_tones(t[rows], values[rows], series.row_precision[rows], tones)
        for rows in map(chunks.rows, chunks.starts)
    ]
    wave = chunks.join([wave for wave, _ in fits])
    louder = [tone for tone in tones if 2 * sum(tone in own for _, own in fits) > len(fits)]
    return replace(series, readings=series.readings - wave), louder
