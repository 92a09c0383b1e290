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
    scales = [_parts(kind or usual) for kind in kinds]
    is_mixed = len({power for power, _ in scales}) > 1  # as by an instrument that changes its range
    target = _parts(usual)[1] if is_mixed else usual
    factors = np.array([factor_between(kind or usual, target) for kind in kinds])[rows]
    return int(np.argmax(np.isnan(factors))) if np.isnan(factors).any() else (target, factors)


def factor_between(unit: str, target: str) -> float:
    """Return the factor that converts values in `unit` to `target`, or NaN if none does."""
    (power, base), (target_power, target_base) = _parts(unit), _parts(target)
    return 10.0 ** (power - target_power) if base == target_base else np.nan


def is_base_unit(unit: str) -> bool:
    """Return whether a unit has no metric prefix."""
    return not _parts(unit)[0]


def _parts(unit: str) -> tuple[int, str]:
    """Return the power of ten of a unit's prefix, and the unit without it."""
    match = _SCALED.fullmatch(unit)
    return (_PREFIXES.get(match[1], 0), match[2]) if match else (0, unit)
