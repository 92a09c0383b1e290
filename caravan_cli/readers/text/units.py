"""Recognise physical units, and convert between their metric prefixes."""

import re
from fractions import Fraction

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


_SECONDS = re.compile(r"(?i)(pico|nano|micro|milli|[pnµμum]|)s(?:ec(?:ond)?s?)?")
_SPELLED_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m"}
_LONG_TIMES = {r"min(?:ute)?s?": 60, r"h|hrs?|hours?": 3600, "time": 1}
_RATE = re.compile(r"([mkKMG]?)(?i:hz|sps|(?:sa?|samples?|pts)/s(?:ec(?:ond)?)?)")


def seconds_in(unit: str) -> Fraction | None:
    """Return the seconds in a unit of time, or None for any other unit."""
    if match := _SECONDS.fullmatch(unit):
        prefix = match[1].lower()
        return Fraction(10) ** _PREFIXES.get(_SPELLED_PREFIXES.get(prefix, prefix), 0)
    found = (seconds for name, seconds in _LONG_TIMES.items() if re.fullmatch(name, unit.lower()))
    return next(map(Fraction, found), None)


def hertz_in(unit: str) -> Fraction | None:
    """Return the samples a second in a unit of rate, or None for any other unit."""
    match = _RATE.fullmatch(unit)
    return Fraction(10) ** _PREFIXES.get(match[1], 0) if match else None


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
