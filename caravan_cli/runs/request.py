"""What `denoise` is asked to do with each input, and how it went. Both cross process borders."""

import json
import sys
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from caravan_cli.base.errors import UsageError
from caravan_cli.base.measuring import MeasurementRequest
from caravan_cli.base.settings import NO_BAND, Prior, Settings
from caravan_cli.readers.options import ReadOptions
from caravan_cli.readers.source import Source

PlotFormat = Literal["png", "svg", "pdf", "html"]
TableName = Literal["estimate", "peaks", "components", "integrals", "curves"]
LONG_SIGNAL = 65_536  # samples past which coefficients.csv is written only on request


@dataclass(frozen=True)
class Request:
    read: ReadOptions
    settings: Settings
    plot: PlotFormat | None = None
    coefficients: bool = False
    together: bool = False
    questions: MeasurementRequest = field(default_factory=MeasurementRequest)
    company: str | None = None  # a checksum of all the inputs that are denoised together
    noise_from: Source | tuple[float, float] | None = None  # a blank, or a range of x
    curves: int = 0  # how many plausible curves to write
    inputs: tuple[str, ...] = ()  # of a set, as the user named them

    def __post_init__(self) -> None:
        if self.curves and not self.settings.has_band:
            raise UsageError(NO_BAND)

    @property
    def side_inputs(self) -> list[str]:
        return [self.noise_from.name] if isinstance(self.noise_from, Source) else []

    def record(self) -> dict[str, Any]:
        """As saved in a result, for `--resume` to compare."""
        blank = self.noise_from
        fields = asdict(replace(self, noise_from=None))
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
    status: Literal["done", "skipped", "failed"]
    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""
