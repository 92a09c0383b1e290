"""Repeat the paper's simulation study, and list the figures that the paper prints."""

import zlib
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from caravan_cli.base.execution import Execution
from caravan_cli.base.progress import Advance
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.options.settings import Settings, TransformName
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal
from caravan_cli.study.compare import METHODS
from caravan_cli.study.signals import PAPER_SIGNALS, clean_signal

PAPER_SIZES = (512, 256)  # Specified: the paper's signal lengths.
PAPER_SNRS = (7.0, 3.0)  # Specified: its signal-to-noise ratios.
_PAPER_METHODS = tuple(METHODS)[:4]
# By transform, length and depth. Rows follow _PAPER_METHODS; columns, the signals at SNR 7, then 3.
_PRINTED = {
    ("dwt", 512, 6): (
        (3.9, 3.5, 1.8, 1.2, 21.0, 19.4, 8.4, 4.0),
        (3.9, 3.6, 1.8, 1.3, 21.3, 20.3, 8.7, 4.2),
        (4.9, 3.8, 2.9, 1.2, 22.8, 18.8, 12.0, 4.3),
        (5.6, 4.3, 3.3, 1.2, 25.9, 20.6, 13.0, 4.0),
    ),
    ("modwt", 512, 4): (
        (3.2, 2.9, 1.5, 1.2, 15.6, 16.2, 7.5, 5.1),
        (3.2, 2.9, 1.5, 1.1, 15.3, 16.9, 7.3, 4.9),
        (3.6, 3.0, 2.0, 1.2, 17.3, 17.7, 9.3, 4.5),
        (3.9, 3.2, 2.1, 1.2, 18.5, 19.4, 9.5, 4.4),
    ),
    ("dwt", 256, 4): (
        (2.8, 2.7, 1.5, 1.1, 16.2, 15.3, 6.9, 3.1),
        (2.8, 2.8, 1.5, 1.1, 18.0, 16.4, 7.2, 3.1),
        (3.4, 2.8, 2.2, 1.0, 17.4, 13.8, 9.3, 3.3),
        (4.2, 3.1, 2.4, 1.0, 21.5, 15.4, 10.3, 3.1),
    ),
    ("modwt", 256, 3): (
        (2.3, 2.3, 1.3, 1.0, 12.2, 13.8, 6.3, 4.2),
        (2.3, 2.3, 1.3, 1.0, 12.7, 14.6, 6.2, 4.0),
        (2.6, 2.4, 1.6, 1.0, 13.0, 14.2, 8.8, 3.9),
        (3.0, 2.6, 1.6, 1.1, 14.5, 16.1, 9.3, 3.8),
    ),
}


@dataclass(frozen=True)
class Trial:
    """One noisy signal under one transform. Its noise depends on neither transform nor wavelet."""

    signal: str
    n: int
    snr: float
    run: int
    settings: Settings


def plan_study(
    signals: list[str],
    sizes: list[int],
    snrs: list[float],
    wavelets: list[str],
    runs: int,
    settings: Settings,
) -> list[Trial]:
    """Return the trials of the paper's design, as changed by the lists and the settings."""
    transforms: tuple[TransformName, ...] = (
        (settings.transform,) if settings.transform else ("dwt", "modwt")
    )
    trials = []
    for wavelet, n, transform, snr, signal in product(wavelets, sizes, transforms, snrs, signals):
        printed = [depth for kind, size, depth in _PRINTED if (kind, size) == (transform, n)]
        depth = printed[0] if printed else max(n.bit_length() - (4 if transform == "dwt" else 6), 1)
        noise = settings.noise or (
            "level" if transform == "modwt" and not settings.sigma else "white"
        )
        own = replace(
            settings,
            transform=transform,
            wavelet=find_wavelet(wavelet).name,
            j0=settings.j0 or depth,
            noise=noise,
        )
        trials += [Trial(signal, n, snr, run, own) for run in range(runs)]
    return trials


def run_trial(trial: Trial, advance: Advance) -> list[float]:
    """Return each method's sum of squared errors on one noisy signal."""
    _, truth = clean_signal(trial.signal, trial.n)
    setting = zlib.crc32(f"{trial.signal} {trial.n} {trial.snr:g}".encode())
    rng = np.random.default_rng([trial.settings.seed, setting, trial.run])
    x = truth + rng.standard_normal(trial.n) / trial.snr
    execution = Execution(band=False, advance=advance).part(1 / len(_PAPER_METHODS))
    fits = (
        denoise_signal(InputSignal("", x), replace(trial.settings, **METHODS[name]), execution)
        for name in _PAPER_METHODS
    )
    return [float(np.sum((fit.estimate - truth) ** 2)) for fit in fits]


def tabulate_study(
    trials: list[Trial], errors: list[list[float]], runs: int
) -> list[dict[str, Any]]:
    """Return the mean error of each method in each setting, beside the paper's figure."""
    rows = []
    for trial, block in zip(
        trials[::runs], np.reshape(errors, (-1, runs, len(_PAPER_METHODS))), strict=True
    ):
        for index, (method, errors_of) in enumerate(zip(_PAPER_METHODS, block.T, strict=True)):
            rows.append({
                "transform": trial.settings.transform,
                "n": trial.n,
                "j0": trial.settings.j0,
                "wavelet": trial.settings.wavelet,
                "signal": trial.signal,
                "snr": trial.snr,
                "method": method,
                "squared_error": float(errors_of.mean()),
                "standard_error": float(errors_of.std(ddof=1) / runs**0.5) if runs > 1 else None,
                "paper": _printed(trial, index),
            })  # fmt: skip
    return rows


def _printed(trial: Trial, method: int) -> float | None:
    """Return the paper's figure, or None if the paper does not have exactly this setting."""
    settings = trial.settings
    table = _PRINTED.get((str(settings.transform), trial.n, settings.j0 or 0))
    as_in_paper = (
        settings.wavelet in ("la8", "sym4")
        and settings.boundary == "periodic"
        and settings.noise == ("level" if settings.transform == "modwt" else "white")
        and settings.sigma is None
    )
    if not (table and as_in_paper and trial.signal in PAPER_SIGNALS and trial.snr in PAPER_SNRS):
        return None
    return table[method][4 * PAPER_SNRS.index(trial.snr) + PAPER_SIGNALS.index(trial.signal)]
