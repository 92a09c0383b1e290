"""Recognise physical units, and convert between their metric prefixes."""

import re

import numpy as np

from caravan_cli.base.arrays import Floats

_PREFIXES = {"f": -15, "p": -12, "n": -9, "µ": -6, "μ": -6, "u": -6, "m": -3, "c": -2, "h": 2,
             "k": 3, "K": 3, "M": 6, "G": 9}  # fmt: skip
_BASE = r"(?:[VA](?: ?(?:DC|AC|rms|pp))?|[smgWKNTFHSJLlΩΩ]|Hz|Pa|eV|bar|[Oo]hms?|AU|Torr|Sv)"
_SCALED = re.compile(rf"([{''.join(_PREFIXES)}]??)({_BASE}(?:/\w+)?)")
UNIT = re.compile(
    rf"{_SCALED.pattern}|°.?|%.{{0,2}}|a\.?u\.?|1/cm|cm\^?-1|C"
    r"|(?i:volts?|sec(?:onds?)?|min|counts?|cps|pp[mb]|rpm|psi|lux|lx|deg.{0,8}|dB\w*)"
)


def common_unit(units: list[str]) -> tuple[str, Floats] | int:
    """Return the most common unit and each row's factor to it.

    If a row's unit cannot be converted, return the index of that row instead.
    """
    kinds, rows, uses = np.unique(units, return_inverse=True, return_counts=True)
    usual = str(kinds[np.argmax(uses * (kinds != ""))])
    power, base = _parts(usual)
    parts = [_parts(kind or usual) for kind in kinds]
    foreign = np.array([own != base for _, own in parts])[rows]
    if foreign.any():
        return int(np.argmax(foreign))
    if len({own for own, _ in parts}) > 1:  # an instrument that changes its range
        usual, power = base, 0
    return usual, np.array([10.0 ** (own - power) for own, _ in parts])[rows]


def _parts(unit: str) -> tuple[int, str]:
    """Return the power of ten of a unit's prefix, and the unit without it."""
    match = _SCALED.fullmatch(unit)
    return (_PREFIXES.get(match[1], 0), match[2]) if match else (0, unit)
