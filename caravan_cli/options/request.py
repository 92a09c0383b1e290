"""What `caravan denoise` is asked to do with each input, and how that went.

Both records can be pickled, since they are passed between processes.
"""

import json
import sys
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import NO_BAND, Prior, Settings
from caravan_cli.readers.source import Source

PlotFormat = Literal["png", "svg", "pdf", "html"]
TableName = Literal["estimate", "peaks", "components", "integrals", "curves"]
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
            f"ask for {_MOST_CURVE_VALUES // samples:,} or fewer, or use --range."
        )


@dataclass(frozen=True)
class Request:
    """All the options that affect the result folder of an input."""

    read: ReadOptions
    settings: Settings
    plot: PlotFormat | None = None
    coefficients: bool = False
    together: bool = False
    to_measure: MeasurementRequest = field(default_factory=MeasurementRequest)
    company: str | None = None  # a checksum of all the inputs that are denoised together
    noise_from: Source | tuple[float, float] | None = None  # a blank, or a range of x
    curves: int = 0  # how many plausible curves to write
    inputs: tuple[str, ...] = ()  # of a set, as the user named them

    def __post_init__(self) -> None:
        if self.curves and not self.settings.has_band:
            raise UsageError(NO_BAND)
        check_curves(self.curves)

    @property
    def side_inputs(self) -> list[str]:
        """The files that a run reads besides its inputs, and so must not overwrite."""
        return [self.noise_from.name] if isinstance(self.noise_from, Source) else []

    def record(self) -> dict[str, Any]:
        """Return the request as it is saved in a summary, for `--resume` and `--like`."""
        blank = self.noise_from
        # The measuring options are saved under the key that all releases have used.
        fields = {
            "questions" if name == "to_measure" else name: value
            for name, value in asdict(replace(self, noise_from=None)).items()
        }
        del fields["inputs"]  # `company` stands for them, under any names
        fields["noise_from"] = blank.checksum if isinstance(blank, Source) else blank
        if scale := fields["questions"]["baseline_scale"]:  # JSON has no infinity
            fields["questions"]["baseline_scale"] = min(scale, sys.float_info.max)
        record: dict[str, Any] = json.loads(json.dumps(fields))  # tuples become lists
        return record


def settings_of(record: dict[str, Any]) -> Settings:
    """Return the settings in a saved request of any release."""
    return Settings(**record["settings"] | {"prior": Prior(**record["settings"]["prior"])})


def measurements_of(record: dict[str, Any]) -> MeasurementRequest:
    """Return the measuring options in a saved request of any release."""
    return MeasurementRequest(**record.get("questions", {}))


@dataclass(frozen=True)
class Outcome:
    """How one input of a batch ended, with its summary or its error."""

    status: Literal["done", "skipped", "failed"]
    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""
