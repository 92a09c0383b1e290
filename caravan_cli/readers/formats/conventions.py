"""Unpack values and mask missing ones, as the CF conventions and the netCDF User Guide specify.

The readers of HDF5 and netCDF share this module.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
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
    """Return an attribute's value as text. Of an array, the last element is taken."""
    last = np.ravel(value)[-1] if np.size(value) else ""
    return last.decode(errors="replace") if isinstance(last, bytes) else str(last)


def attribute_text(item: Any, attribute: str) -> str:
    """Return an attribute of an HDF5 group or dataset as text, which is empty if there is none."""
    with suppress(OSError, TypeError):  # one of a type that h5py lacks
        return text_of(item.attrs.get(attribute, ""))
    return ""


def related_names(attribute: Callable[[str], str]) -> dict[str, Any]:
    """Return the names of a variable's auxiliary coordinates and cell bounds (CF 5 and 7.1)."""
    return {key: tuple(attribute(key).split()) for key in ("coordinates", "bounds")}


def physical(stored: Array, attributes: Mapping[str, Any], is_netcdf: bool) -> Array:
    """Return the values in physical units, with NaN for those that are declared missing."""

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
    bounds = numbers("valid_range")
    low, high = (
        (bounds[:1], bounds[1:]) if bounds.size == 2 else map(numbers, ("valid_min", "valid_max"))
    )
    if stored.dtype.kind == "i" and text_of(attributes.get("_Unsigned", "")).lower() == "true":
        stored, low, high = map(_unsigned, (stored, low, high))
    packed, scale, offset = stored, numbers("scale_factor"), numbers("add_offset")
    if scale.size or offset.size:
        stored = stored * np.float64(scale[0] if scale.size else 1) + offset[:1].sum(dtype=float)
    for limit, is_beyond in (low, np.less), (high, np.greater):
        if limit.size:
            # Limits apply to packed values, unless their type shows that they are physical.
            is_physical = limit.dtype.kind == "f" and packed.dtype.kind != "f"
            limit = limit.astype(packed.dtype) if packed.dtype.kind == "f" else limit
            is_missing |= is_beyond(stored if is_physical else packed, limit[0])
    return np.where(is_missing, np.nan, stored) if is_missing.any() else stored


def _unsigned(values: Array) -> Array:
    return values.view(values.dtype.str.replace("i", "u"))
