"""All that is asked to be measured on one signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Questions, Settings
from caravan_cli.fit.pipeline import Fit, in_rows
from caravan_cli.fit.shrinking import fit_series
from caravan_cli.fit.work import Work
from caravan_cli.measure.derivatives import differentiate
from caravan_cli.measure.integrals import integrate
from caravan_cli.measure.trace import Trace
from caravan_cli.noise.model import Noise

Rows = list[dict[str, float]]
PEAK_COLUMNS = (
    "peak", "position", "position_sd", "height", "height_sd", "width", "width_sd",
    "area", "area_sd", "baseline",
)  # fmt: skip
INTEGRAL_COLUMNS = ("from", "to", "area", "sd", "lower", "upper")
_FLIPPED = np.where(np.isin(PEAK_COLUMNS[1:], ("height", "area", "baseline")), -1, 1)


@dataclass(frozen=True)
class Measurements:
    peaks: Rows | None = None
    integrals: Rows | None = None
    derivative: Floats | None = None
    derivative_sd: Floats | None = None
    peak_rows: list[int] = field(default_factory=list)  # along the series, for marking them
    warnings: list[str] = field(default_factory=list)


def measure(fit: Fit, x: Floats | None, questions: Questions, work: Work) -> Measurements:
    """They rest on an `auto` fit, whatever method the estimate table is made with."""
    if not questions:
        work.advance(1.0)
        return Measurements()
    if fit.is_empty:
        work.advance(1.0)
        blank = fit.estimate if questions.derivative else None
        areas = [(*span, *[np.nan] * 4) for span in questions.integrate]
        return Measurements([] if questions.peak_table else None, _rows(areas), blank, blank)
    if not fit.settings.auto or fit.sd is None or fit.settings.method != "caravan":
        fit = _refit(fit, fit.prepared.given, work.part(0.3))
    trace, peaks, places, warnings = Trace.of(fit, x), None, list[float](), []
    if questions.peak_table:
        # Else every crest of that noise would be proposed.
        doubted = fit.core.doubted
        calm = Trace.of(_refit(fit, doubted, work.part(0.0)), x) if doubted else trace
        peaks, places = _peaks_and_dips(calm, questions, work.part(0.7))
        if not fit.noise.sigma:
            warnings.append("peaks are judged against the noise, and none was found; give --sigma.")
    if fit.core.doubted:
        warnings.append(
            "measurements allow for the coloured noise that may be there; "
            "add --noise white if it is the signal."
        )
    areas = [
        (*span, *integrate(trace, *span, fit.settings.credible)) for span in questions.integrate
    ]
    slope, sd = differentiate(trace, questions.derivative) if questions.derivative else (None, None)
    rows = np.rint(np.interp(places, trace.t, np.arange(len(trace.t)))).astype(np.intp)
    return Measurements(peaks, _rows(areas), slope, sd, rows.tolist(), warnings)


def _rows(areas: Sequence[tuple[float, ...]]) -> Rows | None:
    return [dict(zip(INTEGRAL_COLUMNS, row, strict=True)) for row in areas] or None


def _refit(fit: Fit, given: Noise | None, work: Work) -> Fit:
    asked = fit.settings
    settings = Settings(auto=True, noise=asked.noise, credible=asked.credible, log=asked.log)
    core = fit_series(fit.prepared.series, given, settings, work.unreported(band=True))
    return in_rows(fit.prepared, core)


def _peaks_and_dips(trace: Trace, questions: Questions, work: Work) -> tuple[Rows, list[float]]:
    from caravan_cli.measure.peaks import measure_peaks

    advance = work.part(1 / (questions.peaks + questions.dips)).advance
    found = measure_peaks(trace, advance) if questions.peaks else []
    if questions.dips:
        dips = measure_peaks(trace.upside_down(), advance)
        found += [(place, figures * _FLIPPED) for place, figures in dips]
    found.sort(key=lambda item: item[0])
    rows = [
        dict(zip(PEAK_COLUMNS, (number, *figures.tolist()), strict=True))
        for number, (_, figures) in enumerate(found, 1)
    ]
    return rows, [place for place, _ in found]
