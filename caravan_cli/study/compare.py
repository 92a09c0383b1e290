"""All methods on one signal, judged against the truth or, without it, by Stein's risk estimate."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.diagnostics.residuals import autocorrelation
from caravan_cli.fit.clean.gaps import Gaps, bridged
from caravan_cli.fit.pipeline import Fit, fit_signal
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import take_readings
from caravan_cli.noise.survey import survey
from caravan_cli.read.recording import Signal
from caravan_cli.study.smoothers import SMOOTHERS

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

Refit = Callable[[Floats, Work], Floats]  # the same method on nudged data


@dataclass(frozen=True)
class Comparison:
    rows: list[dict[str, Any]]
    estimates: dict[str, Floats]
    warnings: list[str]
    noise: Noise | None  # what the errors were estimated under, for want of the truth


def compare_methods(
    signal: Signal, settings: Settings, noise: Noise | None, work: Work
) -> Comparison:
    names, x, truth = [*METHODS, *SMOOTHERS], signal.axis.given, signal.truth
    work = replace(work.part(1 / len(names)), band=False)
    _warm_up()
    rows, estimates, fits, stein = [], {}, {}, None
    for name in names:
        started, share = time.perf_counter(), work.part(0.2 if truth is None else 1.0)
        if name in METHODS:
            own = replace(settings, **METHODS[name])
            fits[name] = fit_signal(signal.values, own, share, noise, x)
            estimate, refit = fits[name].estimate, _refit_of(fits[name], own, x)
        else:
            estimate, refit = _smooth(fits["auto"], name, share)
        seconds, estimates[name] = time.perf_counter() - started, estimate
        first = fits[names[0]]
        if truth is not None:
            error, before = (float(np.nansum((v - truth) ** 2)) for v in (estimate, first.observed))
            gain = 10 * math.log10(before / error) if error and before else math.nan
            figures = {"squared_error": error, "snr_gain_db": gain}
        else:
            stein = stein or _Stein(first, settings, noise)
            figures = {
                "estimated_error": stein.error(estimate, refit, work.part(0.8)),
                "peak": float(np.nanmax(estimate)),
                "residual_autocorrelation": autocorrelation(
                    (first.cleaned - estimate)[first.cleaning.rows]
                ),
            }
        rows.append({"method": name, **figures, "seconds": seconds})
    return Comparison(
        rows, estimates, fits["caravan-mean"].warnings, stein.noise if stein else None
    )


def _refit_of(fit: Fit, settings: Settings, x: Floats | None) -> Refit:
    if not fit.frame_weights and settings.auto:  # it left the signal as it was
        return lambda values, _: values
    # A method that took the nudge for signal would seem to follow the data more than it does.
    noise = replace(fit.noise, deviation=fit.noise.deviation * math.hypot(1, _NUDGE))
    settings = replace(settings, despike=False, hum=None)  # it gets the cleaned values
    return lambda values, work: fit_signal(values, settings, work, noise, x).estimate


def _smooth(fit: Fit, name: str, work: Work) -> tuple[Floats, Refit]:
    rows, gaps = fit.cleaning.rows, Gaps.of(fit.series)
    smoother = SMOOTHERS[name](gaps.bridge(fit.series), fit.noise)

    def refit(values: Floats, work: Work) -> Floats:
        estimate = values.copy()
        estimate[rows] = smoother(gaps.bridge(values[rows]))
        estimate[np.isnan(fit.estimate)] = np.nan
        estimate[fit.cleaning.wild] = values[fit.cleaning.wild]
        work.advance(1.0)
        return estimate

    return refit(fit.cleaned, work), refit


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
        x = self._values = fit.cleaned
        if noise is None and settings.sigma is None and fit.noise.name not in ("none", "poisson"):
            noise = survey(bridged(fit.series), take_readings(fit.series), settings.noise)
            if fit.cleaning.order is not None:
                noise = noise.during(np.argsort(fit.cleaning.order))
        noise = self.noise = noise or fit.noise
        self._seen = ~np.isnan(x)
        self._energy = float(
            np.sum(np.broadcast_to(np.square(noise.deviation), len(x))[self._seen])
        )
        rng = np.random.default_rng(settings.seed)
        count = min(max(_PROBED_SAMPLES // len(x), 1), _MOST_PROBES)
        self._probes = [noise.imitate(rng.standard_normal(len(x))) for _ in range(count)]

    def error(self, estimate: Floats, refit: Refit, work: Work) -> float:
        x, followed, each = self._values, 0.0, work.part(1 / len(self._probes))
        for probe in self._probes:
            moved = refit(x + _NUDGE * probe, each) - estimate
            followed += float(np.sum((probe * moved)[self._seen])) / _NUDGE / len(self._probes)
        return float(np.nansum((x - estimate) ** 2)) - self._energy + 2 * followed
