"""The options that request measurements, and the columns of the resulting tables.

The `measure` package carries out a request. This module is separate so that the command line can
validate options without importing NumPy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.kinds import Choice, Flag, Number, Range, Several, Span, Whole

LineShape = Literal["auto", "gaussian", "lorentzian", "pseudo-voigt", "emg"]
PeaksOf = Literal["signal", "derivative"]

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


class _Place(Range):
    """A value of x, or a range."""

    metavar = "X|A:B"

    def parse(self, given: Any, flag: str) -> Any:
        if isinstance(given, list | tuple) or ":" in str(given):
            return super().parse(given, flag)
        complaint = "is not X or A:B; give a finite number, or a range"
        return Number("X", complaint, math.isfinite).parse(given, flag)

    def spell(self, value: Any) -> list[str]:
        return super().spell(value) if isinstance(value, tuple) else [repr(value)]

    def is_one(self, given: Any) -> bool:
        return not isinstance(given, list | tuple) or (len(given) == 2 and super().is_one(given))


class _Places(Several):
    """Values of x and ranges. A pair is a range only inside a list."""

    def parse(self, given: Any, flag: str) -> Any:
        parse = super().parse
        items = given if isinstance(given, list | tuple) else [given]
        places = [place for item in items for place in parse(item, flag)]
        return tuple(sorted(places, key=lambda place: isinstance(place, tuple)))


@dataclass(frozen=True)
class MeasurementRequest(Options):
    """The measuring options. Those that imply another option set it on construction."""

    peaks: bool = option(
        False,
        Flag(),
        Group.MEASURING,
        "Find peaks, with position, height, width and area.",
        brief="Find peaks, with position, height, width and area.",
        python_help="List the maxima in `Result.peaks`.",
    )
    dips: bool = option(False, Flag(), Group.MEASURING, "Find minima in the same way.")
    integrate: tuple[Span, ...] = option(
        (),
        Several(Range()),
        Group.MEASURING,
        "The area from x = A to B.",
        brief="The area from x = A to B, with its uncertainty.",
        python_help="A pair of values of x, or a list of pairs, whose areas go into "
        "`Result.integrals`.",
    )
    derivative: int | None = option(
        None,
        Whole(1, 2, "1|2", "is not offered; use 1 or 2"),
        Group.MEASURING,
        "Also give the first or the second derivative.",
    )
    baseline: bool = option(
        False,
        Flag(),
        Group.MEASURING,
        "Also give the baseline and the estimate minus it, and take integrals above it.",
    )
    min_height: float | None = option(
        None,
        Number("H", "is not a valid height; give 0 or more", lambda h: 0 <= h < math.inf),
        Group.MEASURING,
        "List only the peaks that are at least this high.",
    )
    peak_at: tuple[float | Span, ...] = option(
        (),
        _Places(_Place(), "ArrayLike | Sequence[float | Span]"),
        Group.MEASURING,
        "List just the peak near X, however faint, or the tallest from A to B.",
        python_help="List just the peak near each number, and the tallest within each pair of the "
        "list.",
    )
    baseline_at: tuple[Span, ...] = option(
        (),
        Several(Range()),
        Group.MEASURING,
        "A range of x without peaks, to which the baseline is fitted.",
    )
    baseline_scale: float | None = option(
        None,
        Number(
            "W",
            "is impossible; give a length above 0 in units of x, or inf for a straight line",
            lambda scale: scale > 0,
        ),
        Group.MEASURING,
        "The baseline follows only changes slower than this, in units of x; inf is a line.",
    )
    line_shape: LineShape | None = option(
        None,
        Choice("NAME", LineShape),
        Group.MEASURING,
        "The lines' shape: auto (default), gaussian, lorentzian, pseudo-voigt or emg.",
    )
    peaks_of: PeaksOf = option(
        "signal",
        Choice("WHAT", PeaksOf),
        Group.MEASURING,
        "Find peaks and baseline in the signal (default) or derivative.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        implied = {
            "baseline": self.baseline or bool(self.baseline_at) or self.baseline_scale is not None,
            "peaks": self.peaks or (self.line_shape is not None and not self.dips),
            "derivative": self.derivative or (1 if self.peaks_of == "derivative" else None),
        }
        for name, value in implied.items():
            object.__setattr__(self, name, value)

    @property
    def peak_places(self) -> list[float]:
        """The single values of x in `peak_at`."""
        return [place for place in self.peak_at if not isinstance(place, tuple)]

    @property
    def peak_windows(self) -> tuple[Span, ...]:
        """The ranges in `peak_at`."""
        return tuple(place for place in self.peak_at if isinstance(place, tuple))

    @property
    def peak_table(self) -> bool:
        """Whether a table of peaks is to be made."""
        return self.peaks or self.dips or self.min_height is not None or bool(self.peak_at)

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
            peak_at=(*(x / x_unit for x in self.peak_places), *spans(self.peak_windows)),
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
                "`--peaks-of derivative` has no effect on its own, so no peaks were measured; add "
                "`--peaks`, `--dips` or `--baseline`.",
            )
        if self.baseline and self.integrate:
            yield Notice(
                Code.GROSS_INTEGRALS,
                "with `--peaks-of derivative` the baseline belongs to the derivative, so it was "
                "not subtracted from the integrals; for net integrals, drop "
                "`--peaks-of derivative`.",
            )
