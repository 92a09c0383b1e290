"""HDF5, and with it MATLAB 7.3, NeXus and netCDF-4. Nothing outside the file is ever opened."""

import io
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import quoted
from caravan_cli.read.blocks import Block
from caravan_cli.read.formats.arrays import NUMERIC, Array
from caravan_cli.read.formats.catalogue import library_at_work
from caravan_cli.read.formats.variables import Variable, blocks_of
from caravan_cli.read.limits import check_unpacked
from caravan_cli.read.options import ReadOptions


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    is_matlab = content.startswith(b"MATLAB")
    variables = []

    def visit(path: str, item: Any) -> None:
        if not (isinstance(item, h5py.Dataset) and item.shape) or path.startswith("#subsystem#"):
            return
        is_text = _text(item, "MATLAB_class") == "char"
        if (item.dtype.kind in NUMERIC or item.dtype.names) and not is_text:
            shape = item.shape[::-1] if is_matlab else item.shape
            load = partial(_load, item, is_matlab, len(content))
            unit = _text(item, "units") or _text(item, "unit")
            is_axis = item.is_scale or _text(item.parent, "axes") == path.rpartition("/")[2]
            variables.append(
                Variable(path, shape, load, unit, is_axis and item.id.get_storage_size() > 0)
            )

    with library_at_work():
        h5py.File(io.BytesIO(content), "r").visititems(visit)  # this follows hard links alone
    return blocks_of(variables, options)


def _text(item: Any, attribute: str) -> str:
    with suppress(OSError, TypeError, IndexError):  # one of a type that h5py lacks
        value = np.ravel(item.attrs.get(attribute, ""))[-1]
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return ""


def _load(dataset: Any, is_matlab: bool, packed: int) -> Array:
    with library_at_work():
        if dataset.external or dataset.is_virtual:
            raise CaravanError(
                f"{quoted(dataset.name)} keeps its values in other files, which are never opened; "
                "name the file that holds them."
            )
        check_unpacked(max(dataset.nbytes, np.prod(dataset.chunks or 0, dtype=object)), packed)
        _check_filters(dataset)
        array: Array = dataset[()]
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        elif array.dtype.kind in NUMERIC:
            array = _physical(array, dataset.attrs)
    return array.T if is_matlab else array


def _check_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    codes = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, codes)):
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401 - importing it registers its filters
    if not all(map(h5py.h5z.filter_avail, codes)):
        raise CaravanError(
            f"{quoted(dataset.name)} is packed by a plugin; run `pip install hdf5plugin`."
        )


def _physical(stored: Array, attributes: Any) -> Array:
    """By the CF conventions for packed and missing values."""
    codes = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    values = stored
    for code in codes:
        values = np.where(np.isin(stored, code), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = values * np.float64(scale) + np.float64(offset)
    return values
