"""The files that are made of one input's fits."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.measuring import TABLE_COLUMNS
from caravan_cli.base.progress import Advance
from caravan_cli.plots.curves import Shown
from caravan_cli.runs.job import Product
from caravan_cli.runs.request import PlotFormat, Request, TableName
from caravan_cli.write import folder, tables
from caravan_cli.write.summary import named_draws

_COEFFICIENT_COLUMNS = ("index", "position", "observed", "mean", "median", "sd", "lower", "upper")


def estimate_table(
    product: Product, separator: str = ",", rows: slice = slice(None), with_header: bool = True
) -> Iterator[bytes]:
    """Yield these rows of each signal in turn."""
    several = len(product.fits) > 1
    signals = zip(product.recording.signals, product.fits, strict=True)
    for index, (signal, fit) in enumerate(signals):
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
                ("signal",) * several + (*folder.ESTIMATE_COLUMNS, *extra), separator
            )
        yield from tables.number_rows(
            [each[rows] for each in (*columns, *extra.values())],
            separator,
            *[signal.name] * several,
        )


def table(product: Product, name: TableName, separator: str = ",") -> Iterator[bytes]:
    if name == "estimate":
        yield from estimate_table(product, separator)
        return
    several, names = len(product.fits) > 1, TABLE_COLUMNS[name]
    yield tables.header(("signal",) * several + names, separator)
    for signal, fit in zip(product.recording.signals, product.fits, strict=True):
        found = fit.measurements
        if name == "components":
            label = [signal.name] * several
            for number, component in enumerate(found.components or (), 1):
                labels = [*label, str(number), component.shape]
                columns = [component.x, component.values]
                yield from tables.number_rows(columns, separator, *labels)
        elif rows := found.peaks if name == "peaks" else found.integrals:
            columns = list(np.array([[row[key] for row in rows] for key in names], np.float64))
            yield from tables.number_rows(columns, separator, *[signal.name] * several)


def _metered(chunks: Iterable[bytes], product: Product, advance: Advance) -> Iterator[bytes]:
    """The estimate's table, with progress by its rows."""
    rows = sum(len(fit.estimate) for fit in product.fits) + 1
    for chunk in chunks:
        advance(chunk.count(b"\n") / rows)
        yield chunk


def output_file(
    product: Product, name: TableName, suffix: str, advance: Advance
) -> Iterable[bytes]:
    """What `-o` writes."""
    if name == "curves":
        return curve_array(product)
    if suffix == ".wav":
        from caravan_cli.write.sound import sound_of, wav_bytes

        return [
            wav_bytes(
                _side_by_side([f.estimate for f in product.fits]), sound_of(product.recording)
            )
        ]
    if suffix == ".npy":
        return [tables.npy_bytes(_estimate_array(product))]
    return _metered(table(product, name, tables.separator_for(suffix)), product, advance)


def _estimate_array(product: Product) -> NDArray[Any]:
    """In the input's own shape, if that was an array. Complex signals are whole again."""
    recording, estimates = product.recording, list[NDArray[Any]]()
    for signal, fit in zip(recording.signals, product.fits, strict=True):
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


def overview(products: list[Product], form: PlotFormat, names: list[str] | None = None) -> bytes:
    """One picture, or one page, of all their signals."""
    members = [each for product in products for each in _shown(product)]
    for index, name in enumerate(names or ()):
        members[index] = replace(members[index], signal=replace(members[index].signal, name=name))
    if form == "html":
        from caravan_cli.plots.page import draw_page

        return draw_page(members)
    from caravan_cli.plots.overview import draw_overview

    return draw_overview(members, form)


def pictures(product: Product, form: PlotFormat, levels_too: bool) -> Iterator[tuple[str, bytes]]:
    several = len(product.fits) > 1
    if form == "html" or (several and product.summary["request"]["together"]):
        yield f"plot.{form}", overview([product], form)
        return
    from caravan_cli.plots import fit as plots

    drawings = {"plot": plots.draw_fit}
    if levels_too:
        drawings |= {"coefficients": plots.draw_coefficients, "mra": plots.draw_mra}
    for number, shown in enumerate(_shown(product), 1):
        for name, draw in () if shown.fit.is_empty else drawings.items():
            yield f"{name}{f'-{number}' * several}.{form}", draw(shown, form)


def _shown(product: Product) -> list[Shown]:
    return list(map(Shown, product.recording.signals, product.fits))


def folder_files(
    product: Product, request: Request, advance: Advance
) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Return the names and the contents of a result folder's files."""
    contents: dict[str, Iterable[bytes]] = {
        folder.ESTIMATE: _metered(estimate_table(product), product, advance),
        folder.DRAWS: [_draws(product)],
    }
    if request.questions.peak_table:
        contents[folder.PEAKS] = table(product, "peaks")
        contents[folder.COMPONENTS] = table(product, "components")
    if request.questions.integrate:
        contents[folder.INTEGRALS] = table(product, "integrals")
    if request.curves:
        contents[folder.CURVES] = curve_array(product)
    levels = [level for fit in product.fits for level in fit.core.levels]
    is_set = request.together and not levels
    if all(level.coefficients for level in levels) and not is_set:
        contents[folder.COEFFICIENTS] = _coefficient_table(product)
    if request.plot:
        contents |= {name: [picture] for name, picture in pictures(product, request.plot, True)}
    return folder.with_summary(contents, product.summary)


def _coefficient_table(product: Product) -> Iterator[bytes]:
    several = len(product.fits) > 1
    yield tables.header(("signal",) * several + ("level", *_COEFFICIENT_COLUMNS))
    for signal, fit in zip(product.recording.signals, product.fits, strict=True):
        for level in fit.core.levels:
            columns = [(level.coefficients or {})[name] for name in _COEFFICIENT_COLUMNS]
            numbers = np.full(level.count, float(level.level))
            yield from tables.number_rows([numbers, *columns], ",", *[signal.name] * several)


def _draws(product: Product) -> bytes:
    arrays: dict[str, Any] = {
        folder.draws_prefix(index, len(product.fits)) + name: values
        for index, fit in enumerate(product.fits)
        for name, values in named_draws(fit).items()
    }
    return tables.npz_bytes(arrays)


def curve_array(product: Product) -> Iterator[bytes]:
    """Yield `curves.npy` one curve at a time."""
    from caravan_cli.pipeline.curves import draw_curves

    fits, count = product.fits, product.summary["request"]["curves"]
    yield tables.npy_header((len(fits),) * (len(fits) > 1) + (count, len(fits[0].estimate)))
    for fit in fits:
        for curve in islice(draw_curves(fit, fit.settings.seed), count):
            yield curve.astype("<f8").tobytes()
