"""The options that request measurements, and the columns of the resulting tables.

The `measure` package carries out a request. This module is separate so that the command line can
validate options without importing NumPy.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from caravan_cli.base.errors import UsageError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.kinds import Choice, Flag, Number, Range, Several, Span, Whole

LineShape = Literal[
    "auto", "gaussian", "lorentzian", "voigt", "pseudo-voigt", "emg", "logistic", "none"
]
PeaksOf = Literal["signal", "derivative"]

PEAK_COLUMNS = (
    "peak", "position", "position_sd", "height", "height_sd", "width", "width_sd",
    "area", "area_sd", "baseline",
)  # fmt: skip
PEAK_TABLE_COLUMNS = (*PEAK_COLUMNS, "name", "prominence", "start", "end", "flags")
INTEGRAL_COLUMNS = ("from", "to", "area", "sd", "lower", "upper")
COMPONENT_COLUMNS = ("peak", "shape", "x", "value")
_COLUMNS = {
    "peaks": PEAK_COLUMNS,
    "peak_table": PEAK_TABLE_COLUMNS,
    "integrals": INTEGRAL_COLUMNS,
    "components": COMPONENT_COLUMNS,
}


@dataclass(frozen=True)
class NamedPlace:
    """A value or a range of x for `--peak-at`, with the name of the peak there."""

    name: str
    place: float | Span


class _Place(Range):
    """A value of x or a range, which may follow a name and an equals sign."""

    metavar = "[NAME=]X|A:B"

    def parse(self, given: Any, flag: str) -> Any:
        if isinstance(given, str) and "=" in given:
            name, _, place = given.rpartition("=")
            given = NamedPlace(name, place)  # type: ignore[arg-type]
        if isinstance(given, NamedPlace):
            if not given.name.strip():
                raise UsageError(f"`{flag}` has an empty name; use one like `{flag} water=4.7`.")
            return NamedPlace(given.name.strip(), self.parse(given.place, flag))
        if isinstance(given, list | tuple) or ":" in str(given):
            return super().parse(given, flag)
        complaint = "is not X or A:B; give a finite number, or a range"
        return Number("X", complaint, math.isfinite).parse(given, flag)

    def spell(self, value: Any) -> list[str]:
        if isinstance(value, NamedPlace):
            return [f"{value.name}={self.spell(value.place)[0]}"]
        return super().spell(value) if isinstance(value, tuple) else [repr(value)]

    def is_one(self, given: Any) -> bool:
        return not isinstance(given, list | tuple) or (len(given) == 2 and super().is_one(given))


class _Places(Several):
    """Values of x and ranges, or a mapping of names to them. A pair is a range only inside one."""

    def parse(self, given: Any, flag: str) -> Any:
        parse = super().parse
        if isinstance(given, Mapping):
            given = [NamedPlace(str(name), place) for name, place in given.items()]
        items = given if isinstance(given, list | tuple) else [given]
        places = [place for item in items for place in parse(item, flag)]
        # This is the order in which a summary saves them.
        return tuple(
            sorted(places, key=lambda p: (isinstance(p, NamedPlace), isinstance(p, tuple)))
        )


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
    min_prominence: float | None = option(
        None,
        Number("P", "is not a valid prominence; give 0 or more", lambda p: 0 <= p < math.inf),
        Group.MEASURING,
        "List only the peaks that are at least this prominent.",
    )
    peak_at: tuple[float | Span | NamedPlace, ...] = option(
        (),
        _Places(_Place(), "ArrayLike | Sequence[float | Span] | Mapping[str, Any]"),
        Group.MEASURING,
        "List just the peak near X, however faint, or the tallest from A to B. NAME labels "
        "its row.",
        python_help="List just the peak near each number, and the tallest within each pair of the "
        "list. The keys of a dict name the rows of `Result.peak_table`.",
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
        "The lines' shape: auto (default), gaussian, lorentzian, voigt, pseudo-voigt, emg, "
        "logistic, or none for a straight baseline and vertical lines at the valleys.",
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
    def named_peaks(self) -> list[tuple[str, float | Span]]:
        """Each place or range in `peak_at` with its name, which may be empty."""
        return [(p.name, p.place) if isinstance(p, NamedPlace) else ("", p) for p in self.peak_at]

    @property
    def peak_table(self) -> bool:
        """Whether a table of peaks is to be made."""
        is_filtered = self.min_height is not None or self.min_prominence is not None
        return self.peaks or self.dips or is_filtered or bool(self.peak_at)

    @property
    def tables(self) -> list[str]:
        """The names of the tables that were asked for, besides the estimate."""
        return (["peaks"] if self.peak_table else []) + (["integrals"] if self.integrate else [])

    def columns(self, table: str) -> tuple[str, ...]:
        """Return the columns of a table. The peaks have a column of names only if any is named."""
        has_names = table == "peaks" and any(name for name, _ in self.named_peaks)
        return (*_COLUMNS[table], "name") if has_names else _COLUMNS[table]

    def __bool__(self) -> bool:
        return bool(self.peak_table or self.integrate or self.derivative or self.baseline)

    def in_units_of(self, x_unit: float, height_unit: float) -> "MeasurementRequest":
        """Return the request with its values of x and its heights divided by these units."""

        def scaled(given: Any) -> Any:
            if isinstance(given, NamedPlace):
                return NamedPlace(given.name, scaled(given.place))
            return tuple(map(scaled, given)) if isinstance(given, tuple) else given / x_unit

        return replace(
            self,
            integrate=scaled(self.integrate),
            min_height=self.min_height and self.min_height / height_unit,
            min_prominence=self.min_prominence and self.min_prominence / height_unit,
            peak_at=scaled(self.peak_at),
            baseline_at=scaled(self.baseline_at),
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
