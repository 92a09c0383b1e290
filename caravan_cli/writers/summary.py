"""The summary of a run, as typed records that are written as `summary.json` and read back.

Reading is also the migration: a key that an earlier release did not write gets its meaning here.
`docs/output.md` describes the keys.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, Self

from caravan_cli.base.notice import Code, Notice, merge_repeats
from caravan_cli.base.references import for_command_line
from caravan_cli.base.text import quoted
from caravan_cli.core.convergence import MAX_MISFIT, has_converged
from caravan_cli.options.request import Request
from caravan_cli.options.saved import request_from_json
from caravan_cli.options.settings import HYPERPARAMETERS, Settings
from caravan_cli.stages.noise.kinds import NoiseKind, NoiseSource

# Chosen: the version of the layout, which must rise if older releases could not read it.
FORMAT_VERSION = 1
PROGRAM = "caravan"

Json = dict[str, Any]
_WARNING_KEYS = ("warnings", "warning_codes", "warning_templates")


@dataclass(frozen=True)
class LevelSummary:
    """A level's fitted parameters, and the convergence statistics of any chains."""

    level: int
    coefficients: int
    sigma: float
    fitted: Mapping[str, float]
    chains: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by hyperparameter
    tracked: list[int] = field(default_factory=list)  # the coefficients whose draws are kept
    table_misfit: float | None = None

    @property
    def table_holds(self) -> bool:
        """Whether the search for the prior's parameters covered all their likely values."""
        return (self.table_misfit or 0.0) <= MAX_MISFIT

    @property
    def converged(self) -> bool:
        """Whether the chains can be trusted. A level without chains has nothing to converge."""
        return all(map(has_converged, self.chains.values())) and self.table_holds

    def to_json(self) -> Json:
        """Return an item of `levels`."""
        own = {"level": self.level, "coefficients": self.coefficients, "sigma": self.sigma}
        drawn = {"tracked": self.tracked, "table_misfit": self.table_misfit}
        drawn_too = {**self.chains, **drawn, "converged": self.converged} if self.chains else {}
        return {**own, **self.fitted, **drawn_too}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        """Return the record for an item of `levels`."""
        rest = {key: value for key, value in saved.items() if key != "converged"}
        return cls(
            level=int(rest.pop("level")),
            coefficients=rest.pop("coefficients"),
            sigma=rest.pop("sigma"),
            chains={name: rest.pop(name) for name in HYPERPARAMETERS if name in rest},
            tracked=rest.pop("tracked", []),
            table_misfit=rest.pop("table_misfit", None),
            fitted=rest,
        )


@dataclass(frozen=True)
class SignalSummary:
    """What was found in one signal, and how it was denoised."""

    name: str
    column: int
    samples: int
    settings: Settings  # as they were used
    noise: NoiseKind
    estimator: str  # "blend", a shrinkage rule, or "none"
    sigma: float
    noise_found: str  # for display
    wavelet_weights: dict[str, float]
    frame_weights: dict[str, float]
    converged: bool
    notices: list[Notice]
    levels: list[LevelSummary]
    band: str | None = None
    noise_source: NoiseSource | None = None  # None if the release did not record it
    band_factor: float | None = None
    noise_floor: float | None = None
    frames_led: str = ""  # for display
    rank: int | None = None
    spike_count: int = 0
    spike_rows: list[int] = field(default_factory=list)
    hum: dict[str, Any] | None = None
    tones: list[float] = field(default_factory=list)
    peaks: int | None = None
    curves: Literal["posterior", "approximate"] | None = None

    @property
    def is_denoised(self) -> bool:
        """Whether the estimate differs from the observations."""
        return self.estimator != "none"

    @property
    def is_blend(self) -> bool:
        """Whether the estimate is the weighted average of `--auto`."""
        return self.estimator == "blend"

    def to_json(self) -> Json:
        """Return an item of `signals`."""
        used = asdict(self.settings) | asdict(self.settings.schedule) | {"noise": str(self.noise)}
        asked = {"peaks": self.peaks, "curves": self.curves}
        return {
            **self._keys("name", "column", "samples"),
            "settings": used,
            **self._keys("estimator", "band", "sigma"),
            "noise_source": self.noise_source and self.noise_source.name.lower(),
            **self._keys("band_factor", "noise_floor", "noise_found", "wavelet_weights"),
            **self._keys("frame_weights", "frames_led", "rank", "spike_count", "spike_rows"),
            **self._keys("hum", "tones", "converged"),
            **_notices_to_json(self.notices),
            "levels": [level.to_json() for level in self.levels],
            **{key: value for key, value in asked.items() if value is not None},
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        """Return the record for an item of `signals` from any release."""
        noise = NoiseKind.named(saved["settings"]["noise"])
        settings = Settings.of(saved["settings"] | {"noise": None})
        estimator = "blend" if settings.auto else settings.method
        unrecorded = {
            "estimator": "none" if noise is NoiseKind.NONE else estimator,
            "noise_found": f"σ = {saved['sigma']:.4g}",
            "frame_weights": saved["wavelet_weights"],
        }
        source = saved.get("noise_source")
        converted: Json = {
            "settings": settings,
            "noise": noise,
            "noise_source": source and NoiseSource[source.upper()],
            "notices": _notices_from_json(saved),
            "levels": list(map(LevelSummary.from_json, saved["levels"])),
        }
        known = {key: saved[key] for key in saved.keys() & cls.__dataclass_fields__}
        return cls(**unrecorded | known | converted)

    def _keys(self, *names: str) -> Json:
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Summary:
    """All that is recorded of one input's run."""

    version: str
    input_name: str
    input_checksum: str
    account: Json  # what was read and how, with keys that depend on the format
    input_notices: list[Notice]
    signals: list[SignalSummary]
    request: Request  # without a blank's file, and when read back without the output options
    saved_request: Json
    blank: str | None = None  # the name of the blank's file
    command: str | None = None
    methods: str | None = None

    @property
    def converged(self) -> bool:
        """Whether the chains of all signals have converged."""
        return all(signal.converged for signal in self.signals)

    @property
    def warnings(self) -> list[str]:
        """The templates of all warnings. One that several signals have is given once."""
        found = ((quoted(each.name), notice) for each in self.signals for notice in each.notices)
        merged = merge_repeats(found, len(self.signals), "signals")
        return [notice.template for notice in self.input_notices] + merged

    @property
    def blank_checksum(self) -> str | None:
        """What identifies the blank, if the noise came from a file or an array."""
        saved = self.saved_request.get("noise_from")
        return saved if isinstance(saved, str) else None

    def of_one_signal(self, number: int) -> Self:
        """Return the summary of a folder that holds just one of the signals, counted from 0."""
        methods = self.methods if len(self.signals) == 1 else None
        return replace(self, signals=[self.signals[number]], methods=methods)

    def to_json(self) -> Json:
        """Return the content of `summary.json`, without its list of files."""
        about_input = {"name": self.input_name, "sha256": self.input_checksum, **self.account}
        return {
            "format_version": FORMAT_VERSION,
            "program": PROGRAM,
            "version": self.version,
            "input": about_input | _notices_to_json(self.input_notices),
            "converged": self.converged,
            "warnings": list(map(for_command_line, self.warnings)),
            "signals": [signal.to_json() for signal in self.signals],
            "request": self.saved_request,
            "blank": self.blank,
            "command": self.command,
            "methods": self.methods,
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        """Return the record for the `summary.json` of any release."""
        account = {key: value for key, value in saved["input"].items() if key not in _WARNING_KEYS}
        if not saved["signals"]:
            raise ValueError("no signals")
        return cls(
            version=saved["version"],
            input_name=account.pop("name"),
            input_checksum=account.pop("sha256"),
            account=account,
            input_notices=_notices_from_json(saved["input"]),
            signals=list(map(SignalSummary.from_json, saved["signals"])),
            request=request_from_json(saved["request"]),
            saved_request=saved["request"],
            **{key: saved.get(key) for key in ("blank", "command", "methods")},
        )


def _notices_to_json(notices: list[Notice]) -> Json:
    return {
        "warnings": [notice.text for notice in notices],
        "warning_codes": [notice.code.value for notice in notices],
        "warning_templates": [notice.template for notice in notices],
    }


def _notices_from_json(saved: Json) -> list[Notice]:
    templates = saved.get("warning_templates") or saved["warnings"]
    codes = saved.get("warning_codes", [""] * len(templates))
    return [
        Notice(Code.__members__.get(code.upper(), Code.UNRECORDED), str(template))
        for code, template in zip(codes, templates, strict=True)
    ]
