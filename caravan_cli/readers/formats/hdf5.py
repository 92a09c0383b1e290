"""Read HDF5, which includes MATLAB 7.3, NeXus and netCDF-4.

Links and storage that lead outside the file are never followed.
"""

import io
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import quoted
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import NUMERIC, Array
from caravan_cli.readers.formats.catalogue import reporting_damage
from caravan_cli.readers.formats.conventions import attribute_text, physical, related_names
from caravan_cli.readers.formats.nexus import apply_nexus, is_data_group
from caravan_cli.readers.formats.variables import Variable, blocks_of
from caravan_cli.readers.limits import check_unpacked
from caravan_cli.readers.text.keywords import concerns_step


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each numeric dataset."""
    is_matlab = content.startswith(b"MATLAB")
    variables: dict[Any, Variable] = {}  # by their datasets, each of which may have several paths
    data_groups, steps = [], list[Variable]()

    def visit(path: str, item: Any) -> None:
        steps.extend(_steps(path, item))
        if isinstance(item, h5py.Group) and is_data_group(item):
            data_groups.append(item)
        if not (isinstance(item, h5py.Dataset) and item.shape) or path.startswith("#subsystem#"):
            return
        is_text = attribute_text(item, "MATLAB_class") == "char"
        is_bare_dimension = item.is_scale and not item.id.get_storage_size()
        if (item.dtype.kind in NUMERIC or item.dtype.names) and not (is_text or is_bare_dimension):
            shape = item.shape[::-1] if is_matlab else item.shape
            load = partial(_load, item, is_matlab, len(content))
            unit = attribute_text(item, "units") or attribute_text(item, "unit")
            variables[item] = Variable(
                path,
                shape,
                load,
                unit,
                item.is_scale,
                **related_names(partial(attribute_text, item)),
            )

    with reporting_damage():
        file = h5py.File(io.BytesIO(content), "r")
        steps.extend(_steps("", file))
        file.visititems(visit)  # this follows hard links alone
        apply_nexus(file, data_groups, variables)
        for dataset, variable in variables.items():
            for dimension, scales in enumerate(dataset.attrs.get("DIMENSION_LIST", ())):
                if len(scales):
                    variable.axes[dimension] = variables.get(file[scales[0]])
    return blocks_of([*variables.values(), *steps], options)


def _steps(path: str, item: Any) -> Iterator[Variable]:
    """Yield the attributes of an item, or the item itself, if they may be a rate or a step."""
    found = {f"{path}/{name}": item.attrs[name] for name in item.attrs if concerns_step(str(name))}
    is_scalar = isinstance(item, h5py.Dataset) and item.shape == () and item.dtype.kind in NUMERIC
    if (
        is_scalar
        and concerns_step(path.rpartition("/")[2])
        and not (item.external or item.is_virtual)
    ):
        found[path] = item[()]
    for own, value in found.items():
        if (array := np.asarray(value)).size == 1 and array.dtype.kind in NUMERIC:
            yield Variable(own.lstrip("/"), (), array.view)


def _load(dataset: Any, is_matlab: bool, packed: int) -> Array:
    """Return a dataset's values in physical units. `packed` is the size of the file."""
    with reporting_damage():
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
            marks = {"_Netcdf4Coordinates", "_Netcdf4Dimid", "_NCProperties", "_nc3_strict"}
            is_netcdf = not marks.isdisjoint([*dataset.attrs, *dataset.file.attrs])
            array = physical(array, dataset.attrs, is_netcdf)
    return array.T if is_matlab else array


def _check_filters(dataset: Any) -> None:
    """Raise an error if a dataset needs a compression filter that is not installed."""
    settings = dataset.id.get_create_plist()
    codes = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, codes)):
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401 - importing it registers its filters
    if not all(map(h5py.h5z.filter_avail, codes)):
        raise CaravanError(
            f"{quoted(dataset.name)} is packed by a plugin; run `pip install hdf5plugin`."
        )
