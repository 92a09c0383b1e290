"""Turn the keywords of the Python API into the request that the command line would make."""

import os
import sys
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.machine import usable_cores
from caravan_cli.options.measuring import MeasurementRequest, Span
from caravan_cli.options.reading import ReadOptions, parse_decimal, parse_delimiter
from caravan_cli.options.request import Request
from caravan_cli.options.settings import Prior, Settings, parse_period
from caravan_cli.readers.source import Source, fetch

FILE_KEYWORDS = (
    "column", "x_column", "sigma_column", "block", "layout", "delimiter", "decimal", "encoding",
    "skip_rows",
)  # fmt: skip


def request_of(given: Mapping[str, Any], together: bool) -> Request:
    """Build the request from the keywords of `denoise` or `denoise_together`."""
    method = {item.name: given[item.name] for item in fields(Settings) if item.name in given}
    sigma = None if given["sigma"] is None else real_array(given["sigma"], "sigma")
    method |= {
        "sigma": None if sigma is None or sigma.ndim else float(sigma),
        "auto": bool(together or given["auto"] or given["noise_from"] is not None),
        "prior": Prior.of(given.get("prior") or {}),
        "log": bool(given["log"]),
        "wrap": parse_period(given["wrap"]),
    }
    places, windows = _places_and_windows(given["peak_at"])
    measuring = MeasurementRequest(
        peaks=bool(given["peaks"]),
        dips=bool(given["dips"]),
        integrate=_spans(given["integrate"], "integrate"),
        derivative=_plain(given["derivative"]),
        baseline=bool(given["baseline"]),
        min_height=_plain(given["min_height"]),
        peak_at=places,
        peak_windows=windows,
        baseline_at=_spans(given["baseline_at"], "baseline_at"),
        baseline_scale=_plain(given["baseline_scale"]),
        line_shape=given["line_shape"],
        peaks_of=given["peaks_of"],
    )
    return Request(
        read=read_options({**given, **given["reading"]}, given["reading"], together),
        settings=Settings(**{name: _plain(value) for name, value in method.items()}),
        together=together,
        to_measure=measuring,
        noise_from=_blank(given["noise_from"]),
    )


def read_options(given: Mapping[str, Any], extra: Mapping[str, Any], several: bool) -> ReadOptions:
    """Build the reading options. `extra` holds the keywords that a function took by `**`."""
    for name in extra:
        if name not in FILE_KEYWORDS:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
    x_range = None if given["range"] is None else real_array(given["range"], "range")
    if x_range is not None and x_range.shape != (2,):
        raise CaravanError("range takes one pair, such as (1.5, 2).")

    def text(name: str) -> str | None:
        return None if given.get(name) is None else str(given[name])

    def texts(name: str) -> tuple[str, ...]:
        items = () if given.get(name) is None else np.ravel(np.array(given[name], object))
        return tuple(str(item) for item in items)

    return ReadOptions(
        columns=texts("column"),
        x_column=text("x_column"),
        sigma_column=text("sigma_column"),
        delimiter=parse_delimiter(text("delimiter")),
        decimal=parse_decimal(text("decimal")),
        encoding=text("encoding"),
        skip_rows=int(given.get("skip_rows") or 0),
        block=text("block"),
        layout=given.get("layout"),
        missing=texts("missing"),
        takes_several=several,
        rate=_plain(given["rate"]),
        x_range=None if x_range is None else (float(x_range[0]), float(x_range[1])),
    )


def threads_for(jobs: int | None) -> int:
    """Return the number of threads. As in scikit-learn, −1 is all cores and −2 all but one."""
    jobs = jobs or -1
    return max(usable_cores() + 1 + jobs, 1) if jobs < 0 else jobs


def is_path(given: object) -> bool:
    """Return whether an argument names a file."""
    return isinstance(given, str | os.PathLike)


def real_array(values: ArrayLike, what: str) -> Floats:
    """Return a copy as floats, with NaN for masked values and for pandas' NA."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        if (pandas := sys.modules.get("pandas")) and (array := np.asarray(values)).dtype == object:
            values = np.where(pandas.isna(array), np.nan, array)
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise CaravanError(
            f"{what} cannot be converted to real numbers ({error}); convert it first."
        ) from None


def _blank(noise_from: Any) -> Source | Span | None:
    """Return a blank's file or its range of x. An array of noise goes with the signals instead."""
    if is_path(noise_from):
        with errors_about(f"the blank {noise_from}"):
            return fetch(os.fspath(noise_from))
    if noise_from is not None and (ends := real_array(noise_from, "noise_from")).shape == (2,):
        return float(ends[0]), float(ends[1])
    return None


def _plain(value: Any) -> Any:
    """Return a NumPy scalar as a Python one, so that it can be recorded as JSON."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value


def _spans(ranges: ArrayLike, keyword: str) -> tuple[Span, ...]:
    pairs = real_array(ranges, keyword)
    if pairs.size and pairs.shape[-1:] != (2,):
        raise CaravanError(f"{keyword} takes a pair such as (1.5, 2), or a list of pairs.")
    return tuple((start, end) for start, end in pairs.reshape(-1, 2).tolist())


def _places_and_windows(peak_at: Any) -> tuple[tuple[float, ...], tuple[Span, ...]]:
    """Split the items of `peak_at` into single values of x and pairs."""
    items = peak_at if isinstance(peak_at, list | tuple) else np.atleast_1d(peak_at)
    arrays = [real_array(item, "peak_at") for item in items]
    places = [x for each in arrays if each.shape != (2,) for x in each.ravel().tolist()]
    return tuple(places), _spans([each for each in arrays if each.shape == (2,)], "peak_at")
