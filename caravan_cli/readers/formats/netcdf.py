"""Read netCDF 3, which includes the ANDI (AIA) files of chromatographs."""

import io
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import NUMERIC, Array
from caravan_cli.readers.formats.catalogue import reporting_damage
from caravan_cli.readers.formats.conventions import physical, related_names, text_of
from caravan_cli.readers.formats.variables import Variable, blocks_of

# The chromatogram, and the variable that lists its times if they are uneven.
_CHROMATOGRAMS = {
    "ordinate_values": "raw_data_retention",
    "total_intensity": "scan_acquisition_time",
}
_ANDI_NULL = -9999.0  # Specified: the code for a missing value in ASTM E1947.


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each numeric variable. A chromatogram is the main one."""
    with reporting_damage():
        file: Any = netcdf_file(io.BytesIO(content), mmap=False)
        stored = {name: v for name, v in file.variables.items() if v.data.dtype.kind in NUMERIC}
        variables = {
            name: Variable(
                name,
                own.shape,
                partial(physical, own.data, own._attributes, True),
                text_of(own._attributes.get("units", "")),
                is_axis=own.dimensions == (name,),
                **related_names(partial(_attribute, own)),
            )
            for name, own in stored.items()
        }
        for name, own in stored.items():
            variables[name].axes.update(enumerate(map(variables.get, own.dimensions)))
        for name in _CHROMATOGRAMS.keys() & variables.keys():
            variables[name] = _chromatogram(file, variables, name)
    return blocks_of(list(variables.values()), options)


def _attribute(variable: Any, name: str) -> str:
    return text_of(variable._attributes.get(name, ""))


def _chromatogram(file: Any, variables: dict[str, Variable], name: str) -> Variable:
    """Return the chromatogram with its times, which are listed or follow from an interval."""

    def setting(key: str) -> float:
        if key not in variables or not np.isfinite(_without_nulls(variables[key]).ravel()[0]):
            return 0.0
        # Through its text, since 0.4 in single precision would drift off over many steps.
        return float(str(file.variables[key].data.ravel()[0]))

    signal, times = variables[name], variables.get(_CHROMATOGRAMS[name])
    listed = _without_nulls(times) if times else np.zeros(0)
    has_times = len(np.unique(listed[np.isfinite(listed)])) > 1
    if times and has_times:
        times = replace(times, load=listed.view)
    elif (step := setting("actual_sampling_interval")) > 0:
        x = np.round(setting("actual_delay_time") + step * np.arange(signal.size), 9)
        times = Variable("time", x.shape, x.view, text_of(getattr(file, "retention_unit", "")))
    else:
        times = None
    unit = signal.unit or text_of(getattr(file, "detector_unit", ""))
    load = partial(_without_nulls, signal)
    return replace(signal, load=load, unit=unit, axes={0: times}, standing="main")


def _without_nulls(variable: Variable) -> Array:
    values = variable.load()
    return np.where(values == _ANDI_NULL, np.nan, values)
