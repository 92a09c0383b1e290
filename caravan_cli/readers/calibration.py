"""Convert x for `--calibrate`, by given pairs or by what a spectrum's file states."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from caravan_cli.base.errors import CaravanError
from caravan_cli.options.reading import FROM_FILE
from caravan_cli.readers.axis import Axis

_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
_LARGEST = 1 << 22  # Chosen: the bytes of the largest file that is searched for a calibration.
# Specified: the sections of an Ortec .Spe file, with the better first, and of an Amptek .mca file.
_POLYNOMIALS = (
    re.compile(rf"^\$MCA_CAL:\s*\n\s*\d+\s*\n((?:[ \t]*{_NUMBER})+)[ \t]*([A-Za-z]*)", re.M),
    re.compile(rf"^\$ENER_FIT:\s*\n((?:[ \t]*{_NUMBER})+)()", re.M),
)
_FIRST_CHANNEL = re.compile(r"^\$DATA:\s*\n\s*(\d+)\s+(\d+)", re.M)
_FOOTER = re.compile(r"^\$(?:ROI|PRESETS):.*", re.M | re.S)
_PAIRS = re.compile(
    rf"^<<CALIBRATION>>\s*\n(?:LABEL - *([kM]?eV)?.*\n)?"
    rf"((?:[ \t]*{_NUMBER}[ \t]+{_NUMBER}\s*\n){{2,}})",
    re.M,
)


@dataclass(frozen=True)
class Calibration:
    """The true x as a function of the raw one."""

    function: Polynomial
    unit: str = ""
    lines: tuple[int, ...] = ()  # of the file, which hold it and the settings around it
    channels: int | None = None  # the rows that it counts, if the file says

    def of_axis(self, axis: Axis) -> Axis:
        """Return the calibrated axis. Timestamps count as seconds from the earliest."""
        if self.channels not in (None, len(axis.values)):
            raise CaravanError(
                f"it states {self.channels:,} channels, but {len(axis.values):,} were read; give "
                "two known places with `--calibrate RAW=TRUE`."
            )
        raw = axis.values if axis.given is None else axis.given
        label = f"energy ({self.unit})" if self.unit else "calibrated x"
        return Axis(label, self.function(raw), unit=self.unit, columns=axis.columns)


def chosen_calibration(asked: tuple[str, ...], stated: Calibration | None) -> Calibration:
    """Return the calibration that `--calibrate` asks for."""
    if asked != (FROM_FILE,):
        return _through([pair.split("=") for pair in asked])
    if stated is None:
        raise CaravanError(
            "it states no calibration that caravan can read; give two known places with "
            "`--calibrate RAW=TRUE`."
        )
    return stated


def stated_calibration(content: bytes) -> Calibration | None:
    """Return the energy as a function of the row number, if a .Spe or .mca file states it."""
    if len(content) > _LARGEST or not (b"$DATA:" in content or b"<<CALIBRATION>>" in content):
        return None
    text = content.decode("latin-1")

    def lines_of(match: re.Match[str]) -> tuple[int, ...]:
        first = text.count("\n", 0, match.start()) + 1
        return tuple(range(first, first + match[0].rstrip().count("\n") + 1))

    if pairs := _PAIRS.search(text):
        points = [line.split() for line in pairs[2].splitlines() if line.strip()]
        if len({float(raw) for raw, _ in points}) > 1:
            return replace(_through(points), unit=pairs[1] or "", lines=lines_of(pairs))
    matches = [match for pattern in _POLYNOMIALS if (match := pattern.search(text))]
    first, footer = _FIRST_CHANNEL.search(text), _FOOTER.search(text)
    lines = sum(map(lines_of, matches), lines_of(footer) if footer else ())
    for match in matches:
        coefficients = np.array(re.findall(_NUMBER, match[1]), np.float64)
        if first and coefficients[1:].any():  # an uncalibrated file has zeros
            function = Polynomial(coefficients)(Polynomial([int(first[1]), 1]))
            return Calibration(
                function, match[2] or "keV", lines, int(first[2]) - int(first[1]) + 1
            )
    return None


def _through(pairs: list[list[str]]) -> Calibration:
    """Return the least-squares line through pairs of a raw and a true value."""
    raw, true = np.array(pairs, np.float64).T
    return Calibration(Polynomial.fit(raw, true, 1))
