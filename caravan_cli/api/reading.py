"""The public function `read`, which returns any file that the command reads as a data frame."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from caravan_cli.api.keywords import fetch_file, read_options
from caravan_cli.api.messages import issue, python_errors
from caravan_cli.api.times import Timeline, keywords_in_seconds
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.ranges import within_range
from caravan_cli.readers.recording import read_recording

if TYPE_CHECKING:
    from pandas import DataFrame


def read(
    path: str | os.PathLike[str],
    *,
    missing: ArrayLike = (),
    rate: float | None = None,
    calibrate: ArrayLike | Mapping[float, float] = (),
    range: ArrayLike | None = None,
    **reading: Any,
) -> "DataFrame":
    """Read the signals of a file, as ``caravan denoise`` would.

    Parameters
    ----------
    path : str or path
        A delimited text file, a workbook, or a file in any instrument format that caravan reads.
    missing : number, str or list of them, optional
        Values that stand for a missing observation. They become NaN.
    rate : float, optional
        Samples per unit of x, for a file that has no x.
    calibrate : list of pairs, mapping or "file", optional
        Convert x by the line through pairs of a raw and a true value, or as the file states.
    range : pair, optional
        Keep only the rows whose x lies between these two numbers, dates or durations.
    **reading
        ``column``, ``x_column``, ``sigma_column``, ``block``, ``layout``, ``delimiter``,
        ``decimal``, ``encoding`` and ``skip_rows``, with the meanings of the command's options.
        A column is a name or a number from 1, and ``column`` can be a list. Without it, every
        column that could be a signal is read.

    Returns
    -------
    pandas.DataFrame
        One column for each signal, with x as the index. Dates give a ``DatetimeIndex`` in the
        file's zone, or in UTC if their offset changes.
        ``attrs["units"]`` maps the names of the index and the columns to the units that the file
        states. With ``sigma_column``, the error bars are a last column named ``sigma``, or
        ``sigma_`` if a signal has that name.

    Raises
    ------
    CaravanError
        If the file cannot be read, or if its signals do not share one x.

    Examples
    --------
    >>> from pathlib import Path
    >>> from caravan_cli import read
    >>> rows = [f"{step / 10},{step % 3}" for step in range(20)]
    >>> _ = Path("trace.csv").write_text("\\n".join(["time,volts", *rows]))
    >>> frame = read("trace.csv")
    >>> frame.index.name, list(frame.columns), len(frame)
    ('time', ['volts'], 20)
    """
    from pandas import DataFrame

    with python_errors(), errors_about(os.fspath(path)):
        given = {"missing": missing, "rate": rate, "calibrate": calibrate, "range": range}
        options = read_options(given | {"range": None}, reading, several=True)
        recording = read_recording(fetch_file(path), options)
        converted = keywords_in_seconds(given, Timeline.of_axis(recording.signals[0].axis))
        recording = within_range(recording, read_options(converted, reading, True).x_range)
        first = recording.signals[0]
        for signal in recording.signals:
            if not np.array_equal(signal.axis.values, first.axis.values, equal_nan=True):
                raise CaravanError(
                    f"{signal.name!r} has a different x from {first.name!r}, so they cannot form "
                    "one table; choose one with `--column` or `--block`."
                )
    issue(notice.template for notice in recording.notices)
    columns = {signal.name: signal.values for signal in recording.signals}
    if first.sigma is not None:
        name = "sigma"
        while name in columns:
            name += "_"
        columns[name] = first.sigma
    frame = DataFrame(columns, index=index_for(first.axis))
    units = {first.axis.name: first.axis.unit} | {
        each.name: each.unit for each in recording.signals
    }
    frame.attrs["units"] = {name: unit for name, unit in units.items() if unit}
    return frame


def index_for(axis: Axis) -> Any:
    """Return an axis as a pandas index."""
    import pandas as pd

    if axis.is_count:
        return pd.RangeIndex(len(axis.values), name=axis.name)
    if axis.moments is None:
        return pd.Index(axis.values, name=axis.name)
    if not axis.is_date:
        return pd.TimedeltaIndex(axis.moments, name=axis.name)
    dates, zone = pd.DatetimeIndex(axis.moments, name=axis.name), axis.zone
    return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)
