"""Turn the result of a job into the content of tables, pictures and result folders.

Nothing here touches the disk. The `writers` package does that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.progress import Advance
from caravan_cli.options.request import PlotFormat, Request
from caravan_cli.options.running import TableName
from caravan_cli.readers.recording import Signal
from caravan_cli.runs.job import JobResult
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.writers import folder, tables
from caravan_cli.writers.summarising import named_draws

if TYPE_CHECKING:
    from caravan_cli.writers.plots.curves import PlotData

_COEFFICIENT_COLUMNS = ("index", "position", "observed", "mean", "median", "sd", "lower", "upper")


def estimate_table(
    signals: list[Signal],
    fits: list[Fit],
    separator: str = ",",
    rows: slice = slice(None),
    with_header: bool = True,
) -> Iterator[bytes]:
    """Yield these rows of each signal in turn."""
    several = len(fits) > 1
    for index, (signal, fit) in enumerate(zip(signals, fits, strict=True)):
        found = fit.measurements
        blank = np.full(len(fit.estimate), np.nan)
        sd, (lower, upper) = blank if fit.sd is None else fit.sd, fit.band() or (blank, blank)
        columns = [signal.axis.cells, fit.observed, fit.estimate, sd, lower, upper]
        asked = {
            "derivative": found.derivative,
            "derivative_sd": found.derivative_sd,
            "outlier": fit.outlier,
            "baseline": found.baseline,
            "corrected": found.corrected,
        }
        extra = {
            name: np.asarray(own, np.float64) for name, own in asked.items() if own is not None
        }
        if index == 0 and with_header:
            yield tables.header(
                (*tables.label("signal", several), *folder.ESTIMATE_COLUMNS, *extra), separator
            )
        yield from tables.number_rows(
            [each[rows] for each in (*columns, *extra.values())],
            separator,
            *tables.label(signal.name, several),
        )


def table(result: JobResult, name: TableName, separator: str = ",") -> Iterator[bytes]:
    """Yield the table of this name as text."""
    if name == "estimate":
        yield from estimate_table(result.recording.signals, result.fits, separator)
        return
    if name == "fit":
        from caravan_cli.runs.modelling import parameter_table

        yield from parameter_table(result.recording.signals, result.models or [], separator)
        return
    several, names = len(result.fits) > 1, result.summary.request.to_measure.columns(name)
    yield tables.header((*tables.label("signal", several), *names), separator)
    for signal, fit in zip(result.recording.signals, result.fits, strict=True):
        found = fit.measurements
        if name == "components":
            label = tables.label(signal.name, several)
            for number, component in enumerate(found.components or (), 1):
                labels = [*label, str(number), component.shape]
                yield from tables.number_rows([component.x, component.values], separator, *labels)
        elif rows := found.integrals if name == "integrals" else found.peaks:
            columns = [[row[key] for row in rows] for key in names]
            yield tables.mixed_rows(columns, separator, *tables.label(signal.name, several))


def _metered(chunks: Iterable[bytes], result: JobResult, advance: Advance) -> Iterator[bytes]:
    """Pass the estimate table on, and report progress by its rows."""
    rows = sum(len(fit.estimate) for fit in result.fits) + 1
    for chunk in chunks:
        advance(chunk.count(b"\n") / rows)
        yield chunk


def output_file(
    result: JobResult, name: TableName, suffix: str, advance: Advance
) -> Iterable[bytes]:
    """Return the content of the file that `-o` names, in the format of its suffix."""
    if name == "curves":
        return curve_array(result)
    if suffix == ".wav":
        from caravan_cli.writers.sound import sound_of, wav_bytes

        return [
            wav_bytes(_side_by_side([f.estimate for f in result.fits]), sound_of(result.recording))
        ]
    if suffix == ".npy":
        return [tables.npy_bytes(_estimate_array(result))]
    return _metered(table(result, name, tables.separator_for(suffix)), result, advance)


def _estimate_array(result: JobResult) -> NDArray[Any]:
    """Return the estimates in the shape of the input's array, with complex parts joined again."""
    recording, estimates = result.recording, list[NDArray[Any]]()
    for signal, fit in zip(recording.signals, result.fits, strict=True):
        estimates.append(
            estimates.pop() + 1j * fit.estimate if signal.part == "imag" else fit.estimate
        )
    array = _side_by_side(estimates)
    if recording.shape is None:
        return array
    return (array.T if recording.account["layout"] == "rows" else array).reshape(recording.shape)


def _side_by_side(estimates: list[NDArray[Any]]) -> NDArray[Any]:
    if len({len(estimate) for estimate in estimates}) > 1:
        raise CaravanError(
            "the signals differ in length, so they cannot form one array; write a .csv instead."
        )
    return estimates[0] if len(estimates) == 1 else np.stack(estimates, axis=1)


def overview(results: list[JobResult], form: PlotFormat, names: list[str] | None = None) -> bytes:
    """Return one picture, or one web page, of all the signals of these results."""
    plotted = [each for result in results for each in _shown(result)]
    for index, name in enumerate(names or ()):
        plotted[index] = replace(plotted[index], signal=replace(plotted[index].signal, name=name))
    if form == "html":
        from caravan_cli.writers.plots.page import draw_page

        return draw_page(plotted)
    from caravan_cli.writers.plots.overview import draw_overview

    return draw_overview(plotted, form)


def pictures(result: JobResult, form: PlotFormat, levels_too: bool) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each picture. `levels_too` adds those of the levels."""
    several = len(result.fits) > 1
    if result.models:
        from caravan_cli.writers.plots.model import model_page

        for number, own in enumerate(zip(result.recording.signals, result.models, strict=True), 1):
            with model_page(*own, result.summary.request.settings.log) as page:
                picture = page.save(form)
            yield f"plot{f'-{number}' * several}.{form}", picture
        return
    if form == "html" or (several and result.summary.request.together):
        yield f"plot.{form}", overview([result], form)
        return
    from caravan_cli.writers.plots import fit as plots

    drawings = {"plot": plots.draw_fit}
    if levels_too:
        drawings |= {"coefficients": plots.draw_coefficients, "mra": plots.draw_mra}
    for number, shown in enumerate(_shown(result), 1):
        for name, draw in () if shown.fit.is_empty else drawings.items():
            suffix = f"-{number}" if several else ""
            yield f"{name}{suffix}.{form}", draw(shown, form)


def _shown(result: JobResult) -> list["PlotData"]:
    from caravan_cli.writers.plots.curves import PlotData

    return list(map(PlotData, result.recording.signals, result.fits))


def folder_files(
    result: JobResult, request: Request, advance: Advance
) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Return the names and the contents of a result folder's files."""
    contents: dict[str, Iterable[bytes]] = {
        folder.ESTIMATE: _metered(table(result, "estimate"), result, advance),
        folder.DRAWS: [_draws(result)],
    }
    if request.to_measure.peak_table:
        contents[folder.PEAKS] = table(result, "peaks")
        contents[folder.PEAK_TABLE] = table(result, "peak_table")
        contents[folder.COMPONENTS] = table(result, "components")
    if request.to_measure.integrate:
        contents[folder.INTEGRALS] = table(result, "integrals")
    if result.models:
        from caravan_cli.runs.modelling import curve_table

        contents[folder.FIT] = table(result, "fit")
        contents[folder.FIT_CURVE] = curve_table(result.recording.signals, result.models)
    if request.curves:
        contents[folder.CURVES] = curve_array(result)
    levels = [level for fit in result.fits for level in fit.levels]
    is_set = request.together and not levels
    if all(level.coefficients for level in levels) and not is_set:
        contents[folder.COEFFICIENTS] = _coefficient_table(result)
    if request.plot:
        contents |= {name: [picture] for name, picture in pictures(result, request.plot, True)}
    return folder.with_summary(contents, result.summary)


def _coefficient_table(result: JobResult) -> Iterator[bytes]:
    """Yield `coefficients.csv`."""
    several = len(result.fits) > 1
    yield tables.header((*tables.label("signal", several), "level", *_COEFFICIENT_COLUMNS))
    for signal, fit in zip(result.recording.signals, result.fits, strict=True):
        for level in fit.levels:
            columns = [(level.coefficients or {})[name] for name in _COEFFICIENT_COLUMNS]
            numbers = np.full(level.count, float(level.level))
            yield from tables.number_rows(
                [numbers, *columns], ",", *tables.label(signal.name, several)
            )


def _draws(result: JobResult) -> bytes:
    """Return `draws.npz`."""
    arrays: dict[str, Any] = {
        folder.draws_prefix(index, len(result.fits)) + name: values
        for index, fit in enumerate(result.fits)
        for name, values in named_draws(fit).items()
    }
    return tables.npz_bytes(arrays)


def curve_array(result: JobResult) -> Iterator[bytes]:
    """Yield `curves.npy` one curve at a time."""
    from caravan_cli.stages.pipeline.curves import draw_curves

    fits, count = result.fits, result.summary.request.curves or 0
    yield tables.npy_header((len(fits),) * (len(fits) > 1) + (count, len(fits[0].estimate)))
    for fit in fits:
        for curve in islice(draw_curves(fit, fit.settings.seed), count):
            yield curve.astype("<f8").tobytes()
