"""Turn the keywords of the Python API into the request that the command line would make."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.machine import usable_cores
from caravan_cli.base.source import Source
from caravan_cli.options.declaring import Group, Option
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import REQUEST_OPTIONS, Request
from caravan_cli.readers.experiment import is_result
from caravan_cli.readers.source import fetch, fetch_blank

# The reading options that suit arrays too. The others go to `**reading`.
_ALSO_FOR_ARRAYS = ("missing", "rate", "calibrate", "x_range")
_FILE_KEYWORDS = [each.keyword for each in ReadOptions.all_but("all_columns", *_ALSO_FOR_ARRAYS)]
# A set chooses its own transforms and shrinkage rule.
_NOT_FOR_A_SET = (
    "transform", "j0", "wavelet", "auto", "method", "estimate", "sampler", "iterations", "burn_in",
    "thin", "chains", "prior",
)  # fmt: skip

KEYWORDS = sorted(
    (
        each
        for each in REQUEST_OPTIONS.values()
        if not (each.in_python or each.group is Group.OUTPUT or each.keyword in _FILE_KEYWORDS)
    ),
    key=lambda each: list(Group).index(each.group),
)
KEYWORDS_OF_A_SET = [each for each in KEYWORDS if each.name not in _NOT_FOR_A_SET]


def request_of(given: Mapping[str, Any], together: bool) -> Request:
    """Build the request from the keywords of `denoise` or `denoise_together`.

    Error bars and a blank that are arrays go with the signals instead.
    """
    blank, changes = given["noise_from"], dict[str, Any](together=together)
    if np.ndim(given["sigma"]):
        changes["sigma"] = None
    if is_blank_array(blank):
        changes |= {"noise_from": None, "auto": True}
    elif is_path(blank):
        changes["noise_from"] = fetch_blank(os.fspath(blank))
    values = _by_name(REQUEST_OPTIONS, {**given, **changes}, given["reading"])
    return Request.of(values)


def read_options(given: Mapping[str, Any], extra: Mapping[str, Any], several: bool) -> ReadOptions:
    """Build the reading options. `extra` holds the keywords that a function took by `**`."""
    return ReadOptions.of(
        _by_name(ReadOptions.declared(), given, extra) | {"takes_several": several}
    )


def _by_name(
    options: Mapping[str, Option], given: Mapping[str, Any], extra: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the values of these options' keywords, by the options' names."""
    for name in extra:
        if name not in _FILE_KEYWORDS:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
    both = {**given, **extra}
    return {
        name: _plain(both[each.keyword]) for name, each in options.items() if each.keyword in both
    }


def fetch_file(path: str | os.PathLike[str]) -> Source:
    """Read the bytes of a data file."""
    if is_result(Path(path)):
        raise CaravanError("it is a result folder, not a signal; open it with load.")
    return fetch(os.fspath(path))


def is_blank_array(noise_from: Any) -> bool:
    """Return whether `noise_from` holds noise, and is neither a path nor a range."""
    return noise_from is not None and not is_path(noise_from) and np.shape(noise_from) != (2,)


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


def _plain(value: Any) -> Any:
    """Return a value with lists and Python numbers in place of arrays, for its option to parse."""
    if isinstance(value, list | tuple | set | range):
        return list(map(_plain, value))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return array.item() if array.size == 1 else array.tolist()
    return value
