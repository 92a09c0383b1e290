"""What `denoise` is asked to do with each input, and how it went. Both cross process borders."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from caravan_cli.base.measuring import MeasurementRequest
from caravan_cli.base.settings import Settings
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.source import Source

PlotFormat = Literal["png", "svg", "pdf", "html"]
TableName = Literal["estimate", "peaks", "components", "integrals"]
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

    @property
    def side_inputs(self) -> list[str]:
        return [self.noise_from.name] if isinstance(self.noise_from, Source) else []

    def record(self) -> dict[str, Any]:
        """As saved in a result, for `--resume` to compare."""
        blank = self.noise_from
        fields = asdict(replace(self, noise_from=None))
        fields["noise_from"] = blank.checksum if isinstance(blank, Source) else blank
        record: dict[str, Any] = json.loads(json.dumps(fields))  # tuples become lists
        return record


@dataclass(frozen=True)
class Outcome:
    status: Literal["done", "skipped", "failed"]
    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""
