"""Carry out a call of `denoise` or `denoise_together` with the command line's own job."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from caravan_cli.api import arrays
from caravan_cli.api.keywords import (
    fetch_file,
    is_blank_array,
    is_path,
    read_options,
    request_of,
    threads_for,
)
from caravan_cli.api.messages import FOR_ARRAYS, Names, in_python, issue, python_errors
from caravan_cli.api.origin import Run
from caravan_cli.api.reading import index_for
from caravan_cli.api.result import Result, public_summary, with_origin
from caravan_cli.api.times import Timeline, keywords_in_seconds
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.execution import Execution
from caravan_cli.base.source import ARRAY, Source
from caravan_cli.options.measuring import (
    COMPONENT_COLUMNS,
    INTEGRAL_COLUMNS,
    PEAK_COLUMNS,
    PEAK_TABLE_COLUMNS,
)
from caravan_cli.options.request import Request
from caravan_cli.readers.ranges import rows_in_range, within_range
from caravan_cli.readers.recording import Recording, calibrated, read_recording
from caravan_cli.runs import job
from caravan_cli.runs.inputs import with_blanks
from caravan_cli.stages.measure.measurements import Measurements, Rows

if TYPE_CHECKING:
    from pandas import DataFrame


def run(given: Mapping[str, Any], together: bool) -> list[Result]:
    """Denoise what the keywords describe, and issue the warnings."""
    array = given["array"]
    names = None if is_path(array) else FOR_ARRAYS
    with python_errors(names):
        execution = Execution(threads_for(given["jobs"]), draws=True)
        with errors_about(os.fspath(array) if is_path(array) else ""):
            if is_path(array):
                given, request, source, whole = _from_file(given, together, execution)
                input_warnings = []
            else:
                given = keywords_in_seconds(given, Timeline.of_x(arrays.x_of(array, given["x"])))
                request, table = request_of(given, together), arrays.table_of(array, together)
                source = Source(ARRAY, table.tobytes())
                whole = calibrated(arrays.recording_of(array, table, given, together), request.read)
                input_warnings = list(arrays.input_warnings(array, table, given, request))
            issue(input_warnings)  # now, since they may explain an error below
            recording = within_range(with_blanks(whole, request), request.read.x_range)
            fits = job.fit_all(recording.signals, request, execution)
        summary = job.result_of(source, recording, fits, request).summary
    if is_blank_array(given["noise_from"]):
        saved = summary.saved_request | {"noise_from": ARRAY}
        summary = replace(summary, command=None, saved_request=saved)
    if not is_path(array) or np.ndim(given["sigma"]):
        summary = replace(summary, command=None)

    index = arrays.index_of(array)
    if index is not None and request.read.x_range:
        axis = whole.signals[0].axis
        index = index[rows_in_range(axis.values, request.read.x_range)]
    results = []
    for number, (signal, fit) in enumerate(zip(recording.signals, fits, strict=True)):
        own_index = index_for(signal.axis) if is_path(array) else index
        origin = Run(signal, fit, own_index, request, summary.of_one_signal(number))
        results.append(_result(origin, input_warnings, names))
    issue(summary.warnings, names)
    return results


def _from_file(
    given: Mapping[str, Any], together: bool, execution: Execution
) -> tuple[Mapping[str, Any], Request, Source, Recording]:
    """Read a file. Return the keywords in the units of its x, their request, and the input."""
    if given["x"] is not None and not (isinstance(given["x"], str) and given["x"] == "index"):
        raise CaravanError("a file has its own x; drop x, or choose its column with x_column.")
    source = fetch_file(given["array"])
    options = read_options({**given, "range": None}, given["reading"], together)
    recording = read_recording(source, options, execution.threads)
    signals = recording.signals
    given = keywords_in_seconds(given, Timeline.of_axis(signals[0].axis))
    request = request_of(given, together)
    if len(signals) > 1 and not request.together:
        raise CaravanError(
            f"it holds {len(signals)} signals; choose one with `--column`, or use "
            "denoise_together, or read it and denoise each column."
        )
    if np.ndim(given["sigma"]) or is_blank_array(given["noise_from"]):
        if len({len(signal.values) for signal in signals}) > 1:
            raise CaravanError("its signals differ in length; choose some with `--column`.")
        table = np.column_stack([signal.values for signal in signals])
        extras = arrays.bars_and_blanks(given, table, request.together)
        signals = [
            replace(signal, sigma=signal.sigma if bars is None else bars, blank=blank)
            for signal, (bars, blank) in zip(signals, extras, strict=True)
        ]
    return given, request, source, replace(recording, signals=signals)


def _result(origin: Run, input_warnings: list[str], names: Names | None) -> Result:
    """Return the `Result` of one signal. `input_warnings` are those about the call itself."""
    fit, found = origin.fit, origin.fit.measurements
    (entry,) = origin.summary.signals
    own, of_reading = (
        [in_python(notice.template, names) for notice in notices]
        for notices in (entry.notices, origin.summary.input_notices)
    )
    lower, upper = fit.band() or (None, None)
    result = Result(
        observed=fit.observed,
        estimate=fit.estimate,
        sd=fit.sd,
        lower=lower,
        upper=upper,
        sigma=entry.sigma,
        converged=entry.converged,
        warnings=(*own, *input_warnings, *of_reading),
        summary=public_summary(entry),
        outlier=fit.outlier,
        peaks=_frame(found.peaks, PEAK_COLUMNS),
        peak_table=_frame(found.peaks, PEAK_TABLE_COLUMNS),
        integrals=_frame(found.integrals, INTEGRAL_COLUMNS),
        derivative=found.derivative,
        derivative_sd=found.derivative_sd,
        baseline=found.baseline,
        corrected=found.corrected,
        components=_components(found),
    )
    return with_origin(result, origin)


def _frame(rows: Rows | None, columns: tuple[str, ...]) -> "DataFrame | None":
    if rows is None:
        return None
    from pandas import DataFrame

    return DataFrame(rows, columns=list(columns))


def _components(found: Measurements) -> "DataFrame | None":
    """Return the table of the peaks' fitted lines, or None if no peaks were measured."""
    if found.components is None:
        return None
    from pandas import DataFrame

    parts, counts = found.components, [len(each.x) for each in found.components]
    columns = (
        np.repeat(np.arange(1, len(parts) + 1), counts),
        np.repeat(np.array([each.shape for each in parts], object), counts),
        np.concatenate([np.zeros(0), *(each.x for each in parts)]),
        np.concatenate([np.zeros(0), *(each.values for each in parts)]),
    )
    return DataFrame(dict(zip(COMPONENT_COLUMNS, columns, strict=True)))
