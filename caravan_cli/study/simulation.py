"""Make noisy copies of a clean signal, for `caravan simulate`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import SimulatedNoise
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.ranges import within_range
from caravan_cli.readers.recording import Signal, read_recording
from caravan_cli.readers.source import STDIN, fetch
from caravan_cli.study.noisy import add_noise
from caravan_cli.study.signals import SIGNALS, clean_signal, prior_draw

_DEFAULT_SAMPLES = 512  # Specified: the length of the paper's test signals.


@dataclass(frozen=True)
class Design:
    """The options of `caravan simulate`."""

    signal: str
    n: int | None
    snr: float
    sigma: float | None  # overrides snr
    noise: SimulatedNoise
    outliers: dict[int, float]  # the error of a sample, in noise standard deviations
    replicates: int
    seed: int
    a: float
    lambda_0: float


def simulate(design: Design, reading: ReadOptions) -> list[Signal]:
    """Return the noisy copies, each with its truth."""
    rng = np.random.default_rng(design.seed)
    clean = _clean(design, reading, rng)
    n = len(clean.values)
    if np.isnan(clean.values).any():
        raise CaravanError("the clean signal has missing values; fill them first.")
    if any(not 0 <= index < n for index in design.outliers):
        raise UsageError(f"an `--outlier` lies outside the signal; use an index from 0 to {n - 1}.")
    sigma = float(clean.values.std(ddof=1)) / design.snr if design.sigma is None else design.sigma
    if not sigma and (design.sigma is None or design.noise == "poisson"):
        raise UsageError("this would add no noise; set `--sigma` above 0.")
    copies = []
    for number in range(1, design.replicates + 1):
        noisy = add_noise(clean.values, sigma, design.noise, rng)
        for index, size in design.outliers.items():
            noisy.observed[index] = noisy.truth[index] + size * noisy.noise_sd[index]
        copies.append(replace(clean, name=str(number), values=noisy.observed, truth=noisy.truth))
    return copies


def _clean(design: Design, reading: ReadOptions, rng: np.random.Generator) -> Signal:
    """Return the clean signal, which is a named one, a draw from the prior, or a file."""
    name, n = design.signal.lower(), design.n or _DEFAULT_SAMPLES
    if name == "prior":
        return Signal(name, "β", 1, prior_draw(n, design.a, design.lambda_0, rng), Axis.counting(n))
    if name in SIGNALS:
        x, values = clean_signal(name, n)
        return Signal(name, name, 1, values, Axis("ppm" if name == "nmr" else "t", x))
    if design.signal != STDIN and not Path(design.signal).exists():
        raise UsageError(
            f"{design.signal!r} is neither a known signal nor a file; use {', '.join(SIGNALS)}, "
            "prior or a file."
        )
    if design.n is not None:
        raise UsageError("a file has its own length; drop `-n`.")
    recording = within_range(read_recording(fetch(design.signal), reading), reading.x_range)
    signal = recording.only_signal("simulate")
    return (
        signal if signal.truth is None or reading.columns else replace(signal, values=signal.truth)
    )


def array(copies: list[Signal]) -> Floats:
    """Return the noisy values, with one column for each copy if there are several."""
    return (
        copies[0].values if len(copies) == 1 else np.column_stack([copy.values for copy in copies])
    )
