"""The options that request measurements, and the columns of the resulting tables.

The `measure` package carries out a request. This module is separate so that the command line can
validate options without importing NumPy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

from caravan_cli.base.errors import UsageError
from caravan_cli.base.notice import Code, Notice

LineShape = Literal["auto", "gaussian", "lorentzian", "pseudo-voigt", "emg"]
PeaksOf = Literal["signal", "derivative"]
Span = tuple[float, float]  # two values of x, in either order

PEAK_COLUMNS = (
    "peak", "position", "position_sd", "height", "height_sd", "width", "width_sd",
    "area", "area_sd", "baseline",
)  # fmt: skip
INTEGRAL_COLUMNS = ("from", "to", "area", "sd", "lower", "upper")
COMPONENT_COLUMNS = ("peak", "shape", "x", "value")
TABLE_COLUMNS = {
    "peaks": PEAK_COLUMNS,
    "integrals": INTEGRAL_COLUMNS,
    "components": COMPONENT_COLUMNS,
}


@dataclass(frozen=True)
class MeasurementRequest:
    """The measuring options. Those that imply another option set it on construction."""

    peaks: bool = False
    dips: bool = False
    integrate: tuple[Span, ...] = ()
    derivative: int | None = None
    baseline: bool = False
    min_height: float | None = None
    peak_at: tuple[float, ...] = ()
    peak_windows: tuple[Span, ...] = ()  # from `--peak-at A:B`
    baseline_at: tuple[Span, ...] = ()
    baseline_scale: float | None = None
    line_shape: LineShape | None = None
    peaks_of: PeaksOf = "signal"

    def __post_init__(self) -> None:
        self._check()
        implied = {
            "baseline": self.baseline or bool(self.baseline_at) or self.baseline_scale is not None,
            "peaks": self.peaks or (self.line_shape is not None and not self.dips),
            "derivative": self.derivative or (1 if self.peaks_of == "derivative" else None),
        }
        for name, value in implied.items():
            object.__setattr__(self, name, value)

    @property
    def peak_table(self) -> bool:
        """Whether a table of peaks is to be made."""
        is_picked = bool(self.peak_at or self.peak_windows)
        return self.peaks or self.dips or self.min_height is not None or is_picked

    @property
    def tables(self) -> list[str]:
        """The names of the tables that were asked for, besides the estimate."""
        return (["peaks"] if self.peak_table else []) + (["integrals"] if self.integrate else [])

    def __bool__(self) -> bool:
        return bool(self.peak_table or self.integrate or self.derivative or self.baseline)

    def in_units_of(self, x_unit: float, height_unit: float) -> "MeasurementRequest":
        """Return the request with its values of x and its heights divided by these units."""

        def spans(given: tuple[Span, ...]) -> tuple[Span, ...]:
            return tuple((start / x_unit, end / x_unit) for start, end in given)

        return replace(
            self,
            integrate=spans(self.integrate),
            min_height=self.min_height and self.min_height / height_unit,
            peak_at=tuple(x / x_unit for x in self.peak_at),
            peak_windows=spans(self.peak_windows),
            baseline_at=spans(self.baseline_at),
            baseline_scale=self.baseline_scale and self.baseline_scale / x_unit,
        )

    def unused_options(self) -> Iterator[Notice]:
        """Yield a notice for each combination in which an option does less than it seems to."""
        if self.peaks_of != "derivative":
            return
        if not (self.peak_table or self.baseline):
            yield Notice(
                Code.PEAKS_OF_UNUSED,
                "--peaks-of derivative has no effect on its own, so no peaks were measured; add "
                "--peaks, --dips or --baseline.",
            )
        if self.baseline and self.integrate:
            yield Notice(
                Code.GROSS_INTEGRALS,
                "with --peaks-of derivative the baseline belongs to the derivative, so it was "
                "not subtracted from the integrals; for net integrals, drop --peaks-of "
                "derivative.",
            )

    def _check(self) -> None:
        if self.min_height is not None and not 0 <= self.min_height < math.inf:
            raise UsageError(
                f"--min-height {self.min_height:g} is not a valid height; give 0 or more."
            )
        if not all(map(math.isfinite, self.peak_at)):
            raise UsageError("--peak-at needs a value of x; give a finite number.")
        if self.derivative not in (None, 1, 2):
            raise UsageError(f"--derivative {self.derivative} is not offered; use 1 or 2.")
        if self.baseline_scale is not None and not self.baseline_scale > 0:
            raise UsageError(
                f"--baseline-scale {self.baseline_scale:g} is impossible; give a length above 0 in "
                "units of x, or inf for a straight line."
            )
        spans = {
            "--integrate": self.integrate,
            "--peak-at": self.peak_windows,
            "--baseline-at": self.baseline_at,
        }
        for option, own in spans.items():
            for span in own:
                check_span(span, option)
        for option, value, allowed in (
            ("--line-shape", self.line_shape or "auto", get_args(LineShape)),
            ("--peaks-of", self.peaks_of, get_args(PeaksOf)),
        ):
            if value not in allowed:
                raise UsageError(f"unknown {option} {value!r}; use one of {', '.join(allowed)}.")


def check_span(span: Span, option: str) -> None:
    """Raise an error unless the two ends are finite and differ."""
    start, end = span
    if not math.isfinite(end - start) or start == end:
        raise UsageError(
            f"{option} {start:g}:{end:g} is not a range; give two different numbers, as in 1.5:2."
        )


def parse_span(text: str, option: str) -> Span:
    """Read a range of x that is written as A:B."""
    start, _, end = text.partition(":")
    try:
        return float(start), float(end)
    except ValueError:
        raise UsageError(f"{option} {text!r} is not A:B; use one like 1.5:2.") from None
