"""All that is asked for about one input. The record can be pickled, to be sent to a worker."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.source import Source
from caravan_cli.options.declaring import Group, Option, Options, option
from caravan_cli.options.kinds import Choice, Flag, Range, Span, Whole
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.modelling import ModelRequest
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import BLANK_SETTLES, NO_BAND, Settings

PlotFormat = Literal["png", "svg", "pdf", "html"]
# Chosen: the samples beyond which coefficients.csv is written only on request.
LONG_SIGNAL = 65_536
_MOST_CURVES = 1_000_000  # Chosen: the most curves, which pin a standard deviation to 0.1%.
_MOST_CURVE_VALUES = 2**31  # Chosen: the most numbers in the curves of one input, or 16 GiB.


def check_curves(count: int, samples: int = 1) -> None:
    """Raise an error if this many curves of this many samples are beyond the limits."""
    if count > _MOST_CURVES:
        raise UsageError(f"{count:,} curves are too many; ask for {_MOST_CURVES:,} or fewer.")
    if count * samples > _MOST_CURVE_VALUES:
        raise CaravanError(
            f"{count:,} curves of {samples:,} samples would take {count * samples >> 27:,} GiB; "
            f"ask for {_MOST_CURVE_VALUES // samples:,} or fewer, or use `--range`."
        )


class _Blank(Range):
    """A range of x, or a file. The front end replaces the file's name by its `Source`."""

    metavar = "FILE|A:B"
    annotation = "ArrayLike | FilePath"

    def parse(self, given: Any, flag: str) -> Any:
        if given == "-":
            raise UsageError(f"`{flag}` cannot be standard input; save the blank to a file.")
        is_name = isinstance(given, str) and not re.fullmatch(r"[-+.\deE]*:[-+.\deE]*", given)
        return given if is_name or isinstance(given, Source) else super().parse(given, flag)

    def spell(self, value: Any) -> list[str]:
        return [value.name] if isinstance(value, Source) else super().spell(value)


@dataclass(frozen=True)
class Request(Options):
    """All the options that affect the result folder of an input."""

    read: ReadOptions = field(default_factory=ReadOptions)
    settings: Settings = field(default_factory=Settings)
    plot: PlotFormat | None = option(
        None,
        Choice("FORMAT", PlotFormat),
        Group.OUTPUT,
        "png (default), svg, pdf, or html to zoom into. Implies `--plot`.",
        "--plot-format",
    )
    coefficients: bool = option(
        False, Flag(), Group.OUTPUT, "Write coefficients.csv even past 65,536 samples."
    )
    together: bool = option(
        False,
        Flag(),
        Group.METHOD,
        "Denoise related signals through the components that they share. Implies `--auto`.",
        brief="Denoise related signals as a set.",
        in_python="denoise_together",
    )
    to_measure: MeasurementRequest = field(default_factory=MeasurementRequest)
    to_fit: ModelRequest | None = None
    company: str | None = None  # a checksum of all the inputs that are denoised together
    noise_from: Source | Span | None = option(
        None,
        _Blank(),
        Group.NOISE,
        "A blank, or a range of x, that holds noise alone. Implies `--auto`.",
        brief="A blank, or a range of x, with noise alone.",
        question="noise",
    )
    curves: int | None = option(
        None,
        Whole(1),
        Group.OUTPUT,
        "Also write N plausible noise-free signals (up to a million), as curves.npy.",
    )
    inputs: tuple[str, ...] = ()  # of a set, as the user named them

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.curves and not self.settings.has_band:
            raise UsageError(NO_BAND)
        check_curves(self.curves or 0)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Return the request for these values of any options, by their names."""
        is_set, has_blank = bool(values.get("together")), values.get("noise_from") is not None
        read = ReadOptions.of({"takes_several": is_set, **values})
        settings = Settings.of({**values, "auto": values.get("auto") or is_set or has_blank})
        if read.sigma_column and (settings.sigma or settings.noise):
            raise UsageError(
                "`--sigma-column` already describes the noise; drop `--sigma` and `--noise`."
            )
        if has_blank and (settings.sigma or read.sigma_column or settings.noise or settings.log):
            raise UsageError(BLANK_SETTLES)
        parts = {"read": read, "settings": settings, "to_measure": MeasurementRequest.of(values)}
        return super().of({**values, **parts})

    @property
    def side_inputs(self) -> list[str]:
        """The files that a run reads besides its inputs, and so must not overwrite."""
        return [self.noise_from.name] if isinstance(self.noise_from, Source) else []

    def changed(self) -> dict[str, Any]:
        """Return the values of the options that differ from their defaults, by their names."""
        return {
            name: getattr(part, name)
            for part in (self.read, self.settings, self.to_measure, self.to_fit, self)
            if part is not None
            for name, declared in part.declared().items()
            if getattr(part, name) != declared.default
        }


REQUEST_OPTIONS: dict[str, Option] = (
    ReadOptions.declared()
    | Settings.declared()
    | MeasurementRequest.declared()
    | ModelRequest.declared()
    | Request.declared()
)
