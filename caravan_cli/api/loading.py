"""The public function `load`, which opens a result folder of any release."""

import csv
import io
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from caravan_cli.api.messages import FOR_ARRAYS, in_python, python_errors
from caravan_cli.api.reading import index_for
from caravan_cli.api.result import Result, public_summary, with_origin
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.portable import extended, resolved
from caravan_cli.base.source import ARRAY
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.recording import Signal
from caravan_cli.readers.table import Column
from caravan_cli.stages.measure.measurements import Measurements
from caravan_cli.stages.noise.kinds import NoiseKind
from caravan_cli.stages.pipeline.restoring import restored_fit
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.writers import folder as layout
from caravan_cli.writers import publishing, tables
from caravan_cli.writers.methods import describe_methods
from caravan_cli.writers.summary import Summary

if TYPE_CHECKING:
    from pandas import DataFrame

_TABLES = (layout.ESTIMATE, layout.PEAKS, layout.PEAK_TABLE, layout.COMPONENTS, layout.INTEGRALS)
_TEXTS = ("name", "flags")  # the columns of `peak_table` that are empty strings if blank


def load(folder: str | os.PathLike[str]) -> Result | list[Result]:
    """Open a result folder that the command or `Result.save` wrote, in any release.

    Parameters
    ----------
    folder : str or path
        The folder, such as ``nmr.caravan``.

    Returns
    -------
    Result or list of Result
        A list if the folder holds several signals. The numbers are those that were saved. A folder
        does not hold the noise's spectrum, so `Result.curves`, `Result.propagate` and
        `Result.plot` first estimate that again from the observations.

    Raises
    ------
    CaravanError
        If this is no result folder, or if one of its files is missing or has changed.

    Examples
    --------
    >>> import numpy as np
    >>> from caravan_cli import denoise, load
    >>> result = denoise(np.random.default_rng(0).normal(size=100))
    >>> bool((load(result.save("noise.caravan")).estimate == result.estimate).all())
    True
    """
    path = Path(folder)
    with python_errors(), errors_about(str(path)):
        if not extended(path).is_dir():
            raise CaravanError("there is no such folder; for a data file, use read.")
        publishing.recover(resolved(path).parent)
        summary = layout.read_summary(path)
        try:
            layout.open_folder(path)  # which checks that the files are whole
            results = [_result(each) for each in _saved_signals(path.absolute(), summary)]
        except CaravanError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError):
            raise layout.damaged("its summary or its tables are incomplete") from None
    return results[0] if len(results) == 1 else results


@dataclass(frozen=True)
class _Saved:
    """One signal of a result folder."""

    manifest: layout.Manifest
    summary: Summary  # of this signal alone
    number: int  # from 0
    label: str | None  # in the column `signal`, if there is one
    tables: "dict[str, DataFrame]"

    def column(self, name: str) -> Any:
        """Return a column of the estimate table, or None if that is absent."""
        table = self.tables[layout.ESTIMATE]
        return np.array(table[name], np.float64) if name in table else None

    @cached_property
    def signal(self) -> Signal:
        entry, x = self.summary.signals[0], self.tables[layout.ESTIMATE]["x"]
        if x.dtype.kind in "iuf":
            axis = Axis("x", np.array(x, np.float64))
        else:
            axis = Axis.of(
                [Column(0, np.zeros(len(x)), "x", texts=list(x.fillna("")), is_time=True)]
            )
        return Signal(entry.name, entry.name, entry.column, self.column("observed"), axis)

    @cached_property
    def fit(self) -> Fit:
        (entry,) = self.summary.signals
        return restored_fit(
            observed=self.signal.values,
            x=self.signal.axis.given,
            saved={name: self.column(name) for name in ("estimate", "sd", "upper")},
            settings=self.summary.request.settings,
            is_repeatable=not (entry.rank or entry.noise in (NoiseKind.GIVEN, NoiseKind.BLANK)),
            measurements=self._measurements(),
        )

    @property
    def index(self) -> Any:
        return index_for(self.signal.axis)

    def files(self) -> publishing.Files:
        path, names = self.manifest.folder, self.manifest.sizes
        if flaw := self.manifest.first_flaw():
            raise CaravanError(f"{path} is not as it was loaded ({flaw}); load it again.")
        if self.label is None:
            return [(name, [(path / name).read_bytes()]) for name in (*names, layout.SUMMARY)]
        contents = {name: [self._own_lines(name)] for name in names if name.endswith(".csv")}
        draws = layout.open_folder(path)[self.number].draws
        summary = replace(self.summary, methods=describe_methods(self.summary))
        return layout.with_summary({**contents, layout.DRAWS: [tables.npz_bytes(draws)]}, summary)

    def _own_lines(self, name: str) -> bytes:
        """Return this signal's part of a table, without the column `signal`."""
        with (self.manifest.folder / name).open(encoding="utf-8", newline="") as stream:
            header, *rows = csv.reader(stream)
        text = io.StringIO()
        own = (row[1:] for row in rows if row[0] == self.label)
        csv.writer(text, lineterminator="\n").writerows([header[1:], *own])
        return text.getvalue().encode()

    def _measurements(self) -> Measurements:
        """Return what a plot can draw. The folder has the baseline only if that was asked for."""
        from caravan_cli.stages.measure.peaks.table import Component

        request, axis = self.summary.request, self.signal.axis
        peaks = self.tables.get(layout.PEAK_TABLE, self.tables.get(layout.PEAKS))
        lines = self.tables.get(layout.COMPONENTS)
        x, baseline = axis.values if axis.given is None else axis.given, self.column("baseline")
        # Within a range of timestamps, the origin from which positions count is not saved.
        is_placed = axis.texts is None or not request.read.x_range
        components = []
        for peak in peaks.to_dict("records") if peaks is not None and is_placed else ():
            rows, values = np.zeros(0, np.intp), np.zeros(0)
            if lines is not None:
                own = lines[lines["peak"] == peak["peak"]]
                if len(found := np.flatnonzero(np.isin(x, own["x"]))) == len(own):
                    rows, values = found, np.array(own["value"], np.float64)
            position, reach = peak["position"], 2 * peak["width"]
            ends = peak.get("start", position - reach), peak.get("end", position + reach)
            top, start, end = (int(np.nanargmin(np.abs(x - place))) for place in (position, *ends))
            components.append(Component("", rows, x[rows], values, values, top, (start, end)))
        model = None if baseline is None else baseline.copy()
        for each in components if model is not None else ():
            model[each.rows] += each.values  # type: ignore[index]
        return Measurements(
            components=components,
            derivative=self.column("derivative"),
            derivative_sd=self.column("derivative_sd"),
            drawn_baseline=x * np.nan if baseline is None and components else baseline,
            peak_model=model,
            request=request.to_measure,
        )


def _saved_signals(path: Path, summary: Summary) -> Iterator[_Saved]:
    """Yield each signal of a folder, with its part of each table."""
    import pandas as pd

    from caravan_cli.readers.text.bulk import exact_float_options

    manifest = layout.read_manifest(path)
    frames = {
        name: pd.read_csv(
            manifest.folder / name,
            dtype=dict.fromkeys(("signal", *_TEXTS), str),
            keep_default_na=False,
            na_values=[""],
            **exact_float_options(),
        )
        for name in _TABLES
        if name in manifest.sizes
    }
    if len(summary.signals) == 1:
        yield _Saved(manifest, summary, 0, None, frames)
        return
    starts = np.cumsum([0] + [entry.samples for entry in summary.signals])
    groups = {name: frame.groupby("signal").indices for name, frame in frames.items()}
    for number, label in enumerate(frames[layout.ESTIMATE]["signal"].iloc[starts[:-1]]):
        rows: dict[str, Any] = {name: groups[name].get(label, []) for name in frames}
        rows[layout.ESTIMATE] = slice(*starts[number : number + 2])
        own = {
            name: frame.iloc[rows[name], 1:].reset_index(drop=True)
            for name, frame in frames.items()
        }
        yield _Saved(manifest, summary.of_one_signal(number), number, label, own)


def _result(saved: _Saved) -> Result:
    """Return the `Result` of one saved signal."""
    (entry,) = saved.summary.signals
    has_band, notices = entry.settings.has_band, entry.notices + saved.summary.input_notices
    names = FOR_ARRAYS if saved.summary.input_name == ARRAY else None
    sd, lower, upper = (
        saved.column(name) if has_band else None for name in ("sd", "lower", "upper")
    )
    outlier = saved.column("outlier")

    def table(name: str) -> "DataFrame | None":
        frame = saved.tables.get(name)
        if frame is None:
            return None
        if name == layout.PEAKS:
            frame = frame.drop(columns="name", errors="ignore")
        numbers = frame.columns.difference(["peak", "shape", *_TEXTS])
        return frame.astype(dict.fromkeys(numbers, np.float64)).fillna(dict.fromkeys(_TEXTS, ""))

    result = Result(
        observed=saved.column("observed"),
        estimate=saved.column("estimate"),
        sd=sd,
        lower=lower,
        upper=upper,
        sigma=entry.sigma,
        converged=entry.converged,
        warnings=tuple(in_python(notice.template, names) for notice in notices),
        summary=public_summary(entry),
        outlier=None if outlier is None else outlier == 1,
        peaks=table(layout.PEAKS),
        peak_table=table(layout.PEAK_TABLE),
        integrals=table(layout.INTEGRALS),
        derivative=saved.column("derivative"),
        derivative_sd=saved.column("derivative_sd"),
        baseline=saved.column("baseline"),
        corrected=saved.column("corrected"),
        components=table(layout.COMPONENTS),
    )
    return with_origin(result, saved)
