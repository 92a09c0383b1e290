"""The settings of the denoising method, and the checks on them that need no data.

The command line and the Python API both build a `Settings`, which is then passed to every stage.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Literal, get_args

from caravan_cli.base.errors import UsageError

TransformName = Literal["dwt", "modwt"]
Boundary = Literal["reflect", "periodic"]
NoiseModel = Literal["white", "level", "coloured", "colored", "local", "poisson"]
Method = Literal["caravan", "ebayes", "hard", "soft"]
Estimate = Literal["mean", "median"]
Band = Literal["pointwise", "simultaneous"]
Sampler = Literal["blocked", "single-site"]
SimulatedNoise = Literal[
    "white", "level", "ar1", "pink", "smoothed", "repeated", "local", "poisson"
]

HYPERPARAMETERS = ("a", "tau_gl")
DEFAULT_WAVELET = "la8"
# Chosen: the length of the shortest signal, which is that of the default wavelet filter.
MIN_SAMPLES = 8
LONGEST_ESTIMATED = 32  # Chosen: the longest gap, in samples, that still gets an estimate.
MAX_SAMPLES = 50_000_000  # Chosen: the length of the longest signal, which bounds the memory.
# Derived: the largest magnitude for which squares of values and of their ratios fit in a double.
RANGE = 1e100
BLANK_SETTLES = (
    "--noise-from already describes the noise; drop --sigma, --sigma-column, --noise and --log."
)
NO_BAND = "thresholding gives no uncertainty, so it has no curves or band; use --method caravan."
_MIN_DRAWS = 8  # Chosen: the fewest draws for which split R-hat is defined with some margin.
_MAX_DRAWS = 5_000_000  # Chosen: the most draws that are kept, which bounds the memory.


@dataclass(frozen=True)
class Prior:
    """The parameters of the hyperpriors, named as in the paper.

    They are a ~ Gamma(a_a, b_a), λ₀ ~ InverseGamma(a_0, b_0) and τ_gl ~ Gamma(a_gl, b_gl).
    """

    a_a: float = 0.1
    b_a: float = 0.1
    a_0: float = 0.1
    b_0: float = 0.1
    a_gl: float = 0.1
    b_gl: float = 0.1

    @classmethod
    def of(cls, values: Mapping[str, float]) -> "Prior":
        """Return the prior with these values, after checking their names and ranges."""
        names = [item.name for item in fields(cls)]
        for name, value in values.items():
            if name not in names:
                raise UsageError(f"--prior has no parameter {name!r}; use {', '.join(names)}.")
            if not 1e-4 <= value <= 1e4:
                raise UsageError(f"--prior {name}={value:g} is out of range; use 1e-4 to 1e4.")
        return cls(**{name: float(value) for name, value in values.items()})


@dataclass(frozen=True)
class Schedule:
    """The length and number of the Gibbs chains. `iterations` includes the burn-in."""

    iterations: int
    burn_in: int
    thin: int
    chains: int

    @property
    def kept(self) -> int:
        """The number of draws that each chain keeps."""
        return len(range(self.burn_in, self.iterations, self.thin))


@dataclass(frozen=True)
class Settings:
    """How a signal is to be denoised.

    The fields are the keywords of `caravan_cli.denoise`, which describes them. None leaves a choice
    to the default, or to the data under `auto`.
    """

    transform: TransformName | None = None
    j0: int | None = None
    wavelet: str | None = None
    boundary: Boundary = "reflect"
    noise: NoiseModel | None = None
    sigma: float | None = None
    auto: bool = False
    method: Method = "caravan"
    estimate: Estimate = "mean"
    credible: float = 0.95
    sampler: Sampler = "blocked"
    iterations: int | None = None
    burn_in: int | None = None
    thin: int | None = None
    chains: int = 4
    prior: Prior = field(default_factory=Prior)
    seed: int = 0
    despike: bool = False
    hum: float | None = None
    log: bool = False
    wrap: float | None = None
    band: Band = "pointwise"

    def __post_init__(self) -> None:
        if self.noise in ("coloured", "colored"):
            object.__setattr__(self, "noise", "level")
        self._check_choices()
        self._check_numbers()
        if self.band == "simultaneous" and not self.has_band:
            raise UsageError(NO_BAND)
        schedule = self.schedule
        if schedule.kept < _MIN_DRAWS:
            raise UsageError(
                f"{schedule.iterations} iterations with a burn-in of {schedule.burn_in} and "
                f"--thin {schedule.thin} keep {schedule.kept} draws; use --iterations "
                f"{2 * (schedule.burn_in + _MIN_DRAWS * schedule.thin)} or more."
            )
        if schedule.kept * schedule.chains > _MAX_DRAWS:
            raise UsageError(f"more than {_MAX_DRAWS:,} draws would be kept; raise --thin.")

    @property
    def has_band(self) -> bool:
        """Whether the method gives the uncertainty of its estimate."""
        return self.method in ("caravan", "ebayes")

    @property
    def schedule(self) -> Schedule:
        """The schedule of the chains, with the defaults of the sampler filled in."""
        blocked = self.sampler == "blocked"
        iterations = self.iterations or (3300 if blocked else 30_000)
        burn_in = iterations // (11 if blocked else 3) if self.burn_in is None else self.burn_in
        thin = self.thin or (6 if blocked and self.iterations is None else 1)
        return Schedule(iterations, burn_in, thin, self.chains)

    def _check_choices(self) -> None:
        choices = {
            "transform": (*get_args(TransformName), None),
            "boundary": get_args(Boundary),
            "noise": (*get_args(NoiseModel), None),
            "method": get_args(Method),
            "estimate": get_args(Estimate),
            "sampler": get_args(Sampler),
            "band": get_args(Band),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                listed = ", ".join(filter(None, allowed))
                raise UsageError(f"unknown {name} {getattr(self, name)!r}; use one of {listed}.")

    def _check_numbers(self) -> None:
        least = {"j0": 1, "iterations": 1, "burn_in": 0, "thin": 1, "chains": 1, "seed": 0}
        for name, lowest in least.items():
            value = getattr(self, name)
            if value is not None and (not hasattr(value, "__index__") or value < lowest):
                option = name.replace("_", "-")
                raise UsageError(
                    f"--{option} {value} is impossible; use a whole number from {lowest} up."
                )
        if self.seed >= 2**63:
            raise UsageError("--seed is too large; use one below 2^63.")
        if not 0 < self.credible < 1:
            raise UsageError(
                f"--credible {self.credible:g} is not a probability; use one like 0.95."
            )
        if self.sigma is not None and not 1e-120 < self.sigma < 1e120:
            raise UsageError(f"--sigma {self.sigma:g} is impossible; use a finite number above 0.")
        if self.hum is not None and not 0 < self.hum < math.inf:
            raise UsageError(f"--hum {self.hum:g} is not a valid frequency; use one like 50 or 60.")
        if self.wrap is not None and not 0 < self.wrap < math.inf:
            raise UsageError(
                f"--wrap {self.wrap:g} is not a valid period; use one like 360 or 2pi."
            )
        scales = {
            "--log": self.log,
            "--wrap": self.wrap,
            "--noise poisson": self.noise == "poisson",
        }
        if len(asked := [option for option, value in scales.items() if value]) > 1:
            raise UsageError(
                f"{' and '.join(asked)} describe different kinds of noise; keep one of them."
            )
        if self.sigma is not None and self.noise not in (None, "white"):
            raise UsageError(
                f"--sigma describes white noise, which contradicts --noise {self.noise}; drop one "
                "of them."
            )


def parse_period(period: str | float | None) -> float | None:
    """Parse the value of `--wrap`, which is a number or a multiple of π such as 2pi."""
    if not isinstance(period, str):
        return period
    text = period.strip().lower().replace("π", "pi")
    try:
        if text.endswith("pi"):
            return math.pi * float(text.removesuffix("pi").rstrip("* ") or 1)
        return float(text)
    except ValueError:
        raise UsageError(
            f"--wrap {period!r} is not a valid period; use one like 360 or 2pi."
        ) from None
