"""The settings of the denoising method, and the checks on them that need no data.

The command line and the Python API both build a `Settings`, which is then passed to every stage.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from caravan_cli.base.errors import UsageError
from caravan_cli.base.text import quoted
from caravan_cli.options.declaring import Group, Options, option
from caravan_cli.options.kinds import Choice, Flag, Number, Period, Several, Switch, Text, Whole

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
    "`--noise-from` already describes the noise; drop `--sigma`, `--sigma-column`, `--noise` and "
    "`--log`."
)
NO_BAND = "thresholding gives no uncertainty, so it has no curves or band; use `--method caravan`."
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


class _PriorValues(Several):
    """The parameters of the prior, as a mapping or as texts such as a_a=1."""

    def parse(self, given: Any, flag: str) -> Prior:
        if isinstance(given, Prior):
            return given
        if not isinstance(given, Mapping):
            texts = super().parse(given, flag)
            if lone := [text for text in texts if "=" not in text]:
                raise UsageError(
                    f"`{flag} {quoted(lone[0])}` is not NAME=VALUE; use one like a_a=1."
                )
            given = dict(text.split("=", 1) for text in texts)
        values = asdict(Prior())
        for name, value in given.items():
            if name.strip() not in values:
                raise UsageError(
                    f"`{flag}` has no parameter {quoted(name)}; use {', '.join(values)}."
                )
            complaint = f"is out of range for {name}; give it a value from 1e-4 to 1e4"
            kind = Number("X", complaint, lambda number: 1e-4 <= number <= 1e4)
            values[name.strip()] = kind.parse(value, flag)
        return Prior(**values)

    def spell(self, value: Any) -> list[str]:
        usual = asdict(Prior())
        return [f"{name}={own!r}" for name, own in asdict(value).items() if own != usual[name]]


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
class Settings(Options):
    """How a signal is to be denoised.

    None leaves a choice to the default, or to the data under `auto`.
    """

    transform: TransformName | None = option(
        None,
        Switch("", TransformName),
        Group.METHOD,
        "The transform. The MODWT is usually more accurate; the DWT is the default.",
        "--modwt",
        "--dwt",
    )
    j0: int | None = option(
        None, Whole(1), Group.METHOD, "Levels to denoise. Default: from the length and the filter."
    )
    wavelet: str | None = option(
        None,
        Text("NAME"),
        Group.METHOD,
        "haar, d4, la8 (default), la16, c6, or any orthogonal wavelet of PyWavelets.",
    )
    boundary: Boundary = option(
        "reflect",
        Choice("KIND", Boundary),
        Group.METHOD,
        "How the signal goes on past its ends: reflect (default) or periodic.",
    )
    noise: NoiseModel | None = option(
        None,
        Choice("MODEL", NoiseModel),
        Group.NOISE,
        "white (default); coloured (or level) for correlated noise; local for noise that drifts; "
        "poisson for counts.",
        question="noise",
    )
    sigma: float | None = option(
        None,
        Number("S", is_valid=lambda sigma: 1e-120 < sigma < 1e120),
        Group.NOISE,
        "The standard deviation of the noise, in the data's units. Default: estimated.",
        python_help="The known standard deviation of the noise, in the data's units: one number, "
        "or one for each sample. By default it is estimated.",
        annotation="ArrayLike",
        question="noise",
    )
    resolution: float | None = option(
        None,
        Number("W", "is not a valid width; give one above 0, in units of x"),
        Group.NOISE,
        "No real feature is narrower than this, as a full width at half height in units of x. "
        "Whatever is finer is noise, even a steady tone. Implies `--auto`.",
        brief="The width of the narrowest real feature.",
    )
    auto: bool = option(
        False,
        Flag(),
        Group.FIRST,
        "The most accurate method: it infers the noise and averages several estimators.",
        brief="Use the most accurate method, which needs no settings.",
    )
    method: Method = option(
        "caravan",
        Choice("NAME", Method),
        Group.METHOD,
        "The rule: caravan (default), ebayes, or hard or soft, which give no band.",
    )
    estimate: Estimate = option(
        "mean",
        Choice("KIND", Estimate),
        Group.METHOD,
        "The posterior mean (default) or median.",
    )
    credible: float = option(
        0.95,
        Number("P", "is not a probability; use one like 0.95", lambda p: 0 < p < 1),
        Group.METHOD,
        "The probability with which bands and intervals hold. Default: 0.95.",
    )
    sampler: Sampler = option(
        "blocked",
        Choice("NAME", Sampler),
        Group.SAMPLER,
        "blocked (default), or the paper's slow single-site.",
    )
    iterations: int | None = option(
        None,
        Whole(1),
        Group.SAMPLER,
        "Per chain, burn-in included. Default: 3,300; single-site 30,000.",
    )
    burn_in: int | None = option(
        None,
        Whole(0),
        Group.SAMPLER,
        "Iterations dropped. Default: an eleventh; single-site a third.",
    )
    thin: int | None = option(
        None,
        Whole(1),
        Group.SAMPLER,
        "Keep one draw in this many. Default: 1, or 6 of the default blocked run.",
    )
    chains: int = option(4, Whole(1), Group.SAMPLER, "Chains to run. Default: 4.")
    prior: Prior = option(
        Prior(),
        _PriorValues(Text("NAME=X"), "Mapping[str, float]"),
        Group.SAMPLER,
        "Set a_a, b_a, a_0, b_0, a_gl or b_gl (all 0.1).",
    )
    seed: int = option(
        0, Whole(0, 2**63 - 1), Group.SAMPLER, "The same seed gives the same bytes. Default: 0."
    )
    despike: bool = option(
        False,
        Flag(),
        Group.CLEANING,
        "Treat cosmic rays and dropouts as missing, and flag them.",
        brief="Remove cosmic rays and dropouts.",
    )
    hum: float | None = option(
        None,
        Number("F", "is not a valid frequency; use one like 50 or 60"),
        Group.CLEANING,
        "Remove mains hum near this frequency, in cycles per unit of x, and its harmonics.",
        brief="Remove mains hum near this frequency.",
    )
    log: bool = option(
        False, Flag(), Group.CLEANING, "The noise is in proportion to the signal.", question="scale"
    )
    wrap: float | None = option(
        None,
        Period("P", "is not a valid period; use one like 360 or 2pi"),
        Group.CLEANING,
        "The period with which the values wrap, such as 360 or 2pi.",
        question="scale",
    )
    band: Band = option(
        "pointwise",
        Choice("KIND", Band),
        Group.METHOD,
        "pointwise (default), or simultaneous to hold the whole curve.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_noise()  # first, so that an error names the model as the user did
        if self.noise in ("coloured", "colored"):
            object.__setattr__(self, "noise", "level")
        if self.resolution is not None:
            object.__setattr__(self, "auto", True)
        if self.band == "simultaneous" and not self.has_band:
            raise UsageError(NO_BAND)
        schedule = self.schedule
        if schedule.kept < _MIN_DRAWS:
            raise UsageError(
                f"{schedule.iterations} iterations with a burn-in of {schedule.burn_in} and "
                f"`--thin {schedule.thin}` keep {schedule.kept} draws; use "
                f"`--iterations {2 * (schedule.burn_in + _MIN_DRAWS * schedule.thin)}` or more."
            )
        if schedule.kept * schedule.chains > _MAX_DRAWS:
            raise UsageError(f"more than {_MAX_DRAWS:,} draws would be kept; raise `--thin`.")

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

    def _check_noise(self) -> None:
        scales = {
            "`--log`": self.log,
            "`--wrap`": self.wrap,
            "`--noise poisson`": self.noise == "poisson",
        }
        if len(asked := [name for name, value in scales.items() if value]) > 1:
            raise UsageError(
                f"{' and '.join(asked)} describe different kinds of noise; keep one of them."
            )
        if self.sigma is not None and self.noise not in (None, "white"):
            raise UsageError(
                f"`--sigma` describes white noise, which contradicts `--noise {self.noise}`; drop "
                "one of them."
            )
