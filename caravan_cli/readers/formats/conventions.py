"""Packed and missing values, as the CF conventions and the netCDF User Guide declare them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from caravan_cli.readers.formats.arrays import Array

# What netCDF stores where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295,
    "i8": -9223372036854775806, "u8": 18446744073709551614,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


def text_of(value: Any) -> str:
    last = np.ravel(value)[-1] if np.size(value) else ""
    return last.decode(errors="replace") if isinstance(last, bytes) else str(last)


def physical(stored: Array, attributes: Mapping[str, Any], is_netcdf: bool) -> Array:
    def numbers(name: str) -> Array:
        value = np.ravel(attributes.get(name, []))
        return value if value.dtype.kind in "fiu" else np.zeros(0)

    codes = [numbers("_FillValue"), numbers("missing_value")]
    if is_netcdf and not codes[0].size and stored.dtype.str[1:] in _DEFAULT_FILLS:
        codes.append(np.array([_DEFAULT_FILLS[stored.dtype.str[1:]]], stored.dtype))
    is_missing = np.zeros(stored.shape, bool)
    for code in codes:
        is_missing |= np.isin(
            stored, code.astype(stored.dtype) if stored.dtype.kind == "f" else code
        )
    if stored.dtype.kind == "i" and text_of(attributes.get("_Unsigned", "")).lower() == "true":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    scale, offset = numbers("scale_factor"), numbers("add_offset")
    if scale.size or offset.size:
        stored = stored * np.float64(scale[0] if scale.size else 1) + offset[:1].sum(dtype=float)
    return np.where(is_missing, np.nan, stored) if is_missing.any() else stored
