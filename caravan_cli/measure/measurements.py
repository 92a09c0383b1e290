"""All that is asked to be measured on one signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.notice import Notice
from caravan_cli.base.settings import INTEGRAL_COLUMNS, PEAK_COLUMNS, Questions
from caravan_cli.base.work import Work
from caravan_cli.measure.derivatives import differentiate
from caravan_cli.measure.integrals import check_integrals, integrate
from caravan_cli.measure.trace import Trace

if TYPE_CHECKING:
    from caravan_cli.measure.peaks.table import Drawing

Rows = list[dict[str, float]]


@dataclass(frozen=True)
class Measurements:
    peaks: Rows | None = None
    integrals: Rows | None = None
    derivative: Floats | None = None
    derivative_sd: Floats | None = None
    baseline: Floats | None = None
    corrected: Floats | None = None
    drawing: "Drawing | None" = None
    notices: list[Notice] = field(default_factory=list)


def measure(
    trace: Trace | None, estimate: Floats, questions: Questions, credible: float, work: Work
) -> Measurements:
    """Answer the questions from a trace, which is None for a signal without an estimate.

    `estimate` is the one in the user's table, from which `corrected` subtracts the baseline.
    """
    if trace is None:
        work.advance(1.0)
        slope, base = (
            estimate if asked else None for asked in (questions.derivative, questions.baseline)
        )
        areas = [(*span, *[np.nan] * 4) for span in questions.integrate]
        peaks: Rows | None = [] if questions.peak_table else None
        return Measurements(peaks, _rows(areas), slope, slope, base, base)
    peaks, base, drawing, baseline, notices = None, None, None, None, []
    if questions.peak_table or questions.baseline:
        from caravan_cli.measure.peaks.table import measure_peaks

        found = measure_peaks(trace, questions, work)
        drawing, notices = found.drawing, found.notices
        if questions.peak_table:
            numbered = enumerate(found.rows.tolist(), 1)
            peaks = [dict(zip(PEAK_COLUMNS, (k, *row), strict=True)) for k, row in numbered]
        if questions.baseline:
            baseline, base = found.baseline, drawing.baseline[np.argsort(trace.rows)]
    areas = [(*span, *integrate(trace, *span, credible, baseline)) for span in questions.integrate]
    notices = [*notices, *check_integrals(trace, questions.integrate)]
    slope, sd = differentiate(trace, questions.derivative) if questions.derivative else (None, None)
    corrected = None if base is None else estimate - base
    return Measurements(peaks, _rows(areas), slope, sd, base, corrected, drawing, notices)


def _rows(areas: Sequence[tuple[float, ...]]) -> Rows | None:
    return [dict(zip(INTEGRAL_COLUMNS, row, strict=True)) for row in areas] or None
