"""All methods on one signal, judged against the truth or, without it, by Stein's risk estimate."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.diagnostics.residuals import autocorrelation
from caravan_cli.fit.clean.gaps import bridged
from caravan_cli.fit.pipeline import Fit, fit_signal, plan_transforms
from caravan_cli.fit.work import Work
from caravan_cli.noise.choice import surveyed_noise
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import take_readings

METHODS: dict[str, dict[str, Any]] = {
    "caravan-mean": {"method": "caravan", "estimate": "mean"},
    "caravan-median": {"method": "caravan", "estimate": "median"},
    "ebayes-mean": {"method": "ebayes", "estimate": "mean"},
    "ebayes-median": {"method": "ebayes", "estimate": "median"},
    "hard": {"method": "hard"},
    "soft": {"method": "soft"},
    "auto": {"auto": True},
}
_NUDGE = 0.2  # of the noise: large enough to feel a hard threshold's jumps
_PROBED_SAMPLES, _MOST_PROBES = 16_384, 8


@dataclass(frozen=True)
class Comparison:
    rows: list[dict[str, Any]]
    estimates: dict[str, Floats]
    warnings: list[str]


def compare_methods(
    x: Floats, truth: Floats | None, settings: Settings, noise: Noise | None, work: Work
) -> Comparison:
    work = replace(work.part(1 / len(METHODS)), band=False)
    _warm_up()
    rows, fits, stein = [], {}, None
    for name, choices in METHODS.items():
        own = replace(settings, **choices)
        started = time.perf_counter()
        fit = fits[name] = fit_signal(x, own, work.part(0.2 if truth is None else 1.0), noise)
        seconds = time.perf_counter() - started
        if truth is not None:
            error, before = (
                float(np.nansum((values - truth) ** 2)) for values in (fit.estimate, x)
            )
            gain = 10 * math.log10(before / error) if error and before else math.nan
            figures = {"squared_error": error, "snr_gain_db": gain}
        else:
            stein = stein or _Stein(fit, settings, noise)
            figures = {
                "estimated_error": stein.error(fit, own, work.part(0.8)),
                "peak": float(np.nanmax(fit.estimate)),
                "residual_autocorrelation": autocorrelation(x - fit.estimate),
            }
        rows.append({"method": name, **figures, "seconds": seconds})
    return Comparison(
        rows, {name: fit.estimate for name, fit in fits.items()}, fits["caravan-mean"].warnings
    )


def _warm_up() -> None:
    """Loading code must not count towards the time of whichever method comes first."""
    noise = np.random.default_rng(0).standard_normal(16)
    for method in "caravan-median", "ebayes-mean":
        fit_signal(noise, Settings(**METHODS[method]), Work())


class _Stein:
    """Monte Carlo SURE: nudge the data with made-up noise and see how much of it a method follows.

    One careful estimate of the noise, and the same nudges, serve all methods alike.
    """

    def __init__(self, fit: Fit, settings: Settings, noise: Noise | None) -> None:
        x = fit.observed
        if noise is None and settings.sigma is None and fit.noise.name != "none":
            noise = surveyed_noise(bridged(x), take_readings(x), settings.noise)
        noise = noise or fit.noise
        self._seen = ~np.isnan(x)
        self._energy = float(
            np.sum(np.broadcast_to(np.square(noise.deviation), len(x))[self._seen])
        )
        rng = np.random.default_rng(settings.seed)
        count = min(max(_PROBED_SAMPLES // len(x), 1), _MOST_PROBES)
        self._probes = [_like_noise(rng.standard_normal(len(x)), noise) for _ in range(count)]

    def error(self, fit: Fit, settings: Settings, work: Work) -> float:
        x, followed = fit.observed, 0.0
        # A method that took the nudge for signal would seem to follow the data more than it does.
        noise = replace(fit.noise, deviation=fit.noise.deviation * math.hypot(1, _NUDGE))
        for probe in self._probes:
            nudged = fit_signal(
                x + _NUDGE * probe, settings, work.part(1 / len(self._probes)), noise
            )
            followed += (
                float(np.sum((probe * (nudged.estimate - fit.estimate))[self._seen])) / _NUDGE
            )
        return (
            float(np.nansum((x - fit.estimate) ** 2))
            - self._energy
            + 2 * followed / len(self._probes)
        )


def _like_noise(white: Floats, noise: Noise) -> Floats:
    if noise.colour is None:
        return white * noise.deviation
    transform = plan_transforms(len(white), Settings(transform="modwt"))[0]
    levels = zip(transform.levels, transform.forward(white), strict=True)
    return transform.inverse(
        [values * noise.on_level(transform, level) for level, values in levels]
    )
