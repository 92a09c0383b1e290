"""Compare all methods on one signal, against the truth or by an estimate of their errors."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.readers.recording import Signal
from caravan_cli.stages.fit.shrinking import fit_series
from caravan_cli.stages.fit.sure import MonteCarloSure
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.pipeline.result import Fit, in_rows
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal
from caravan_cli.study.residuals import autocorrelation
from caravan_cli.study.smoothers import SMOOTHERS, of_least_risk

METHODS: dict[str, dict[str, Any]] = {
    "caravan-mean": {"method": "caravan", "estimate": "mean"},
    "caravan-median": {"method": "caravan", "estimate": "median"},
    "ebayes-mean": {"method": "ebayes", "estimate": "mean"},
    "ebayes-median": {"method": "ebayes", "estimate": "median"},
    "hard": {"method": "hard"},
    "soft": {"method": "soft"},
    "auto": {"auto": True},
}
# Tuned: the size of the perturbation as a fraction of the noise, set with `benchmarks/ranking.py`.
_PROBE = 0.2
# Chosen: a short signal gets enough probes for about this many samples in all.
_PROBED_SAMPLES = 16_384
_MOST_PROBES = 8  # Chosen: the most probes.

Refit = Callable[[Floats, Execution], Floats]  # the same method on the data plus a probe


@dataclass(frozen=True)
class Comparison:
    """The table of a comparison, and each method's estimate."""

    rows: list[dict[str, Any]]
    estimates: dict[str, Floats]
    warnings: list[str]
    noise: Noise | None  # the noise that the estimated errors assume, or None if the truth is known


def compare_methods(signal: Signal, settings: Settings, execution: Execution) -> Comparison:
    """Run every method on one signal, and find the error of each.

    Parameters
    ----------
    signal : Signal
        If it has a `truth`, the errors are exact. Otherwise they are estimated by Monte Carlo SURE.
    settings : Settings
        The transform and the noise model that the methods share.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    Comparison
        Errors are sums of squares. Estimated ones are in the units of the fit, which under `log`
        are those of the logarithm.
    """
    names, truth = [*METHODS, *SMOOTHERS], signal.truth
    execution = replace(execution.part(1 / len(names)), band=False)
    one = InputSignal(signal.name, signal.values, signal.sigma, signal.axis.given, signal.blank)
    _warm_up()
    rows, estimates, fits, stein = [], {}, {}, None
    for name in names:
        started, share = time.perf_counter(), execution.part(0.2 if truth is None else 1.0)
        if name in METHODS:
            own = replace(settings, **METHODS[name])
            fit = fits[name] = denoise_signal(one, own, share)
            refit = _refit_of(fit, own)
        else:
            auto = fits["auto"]
            refit = _smoother(auto, name)
            fit = in_rows(
                auto.prepared,
                auto.noise_estimate,
                replace(auto.core, estimate=refit(auto.series.observations, share)),
            )
        seconds, estimates[name] = time.perf_counter() - started, fit.estimate
        if truth is not None:
            error, before = (
                _squared_error(v - truth, settings.wrap) for v in (fit.estimate, fit.observed)
            )
            gain = 10 * math.log10(before / error) if error and before else math.nan
            figures = {"squared_error": error, "snr_gain_db": gain}
        else:
            stein = stein or _ErrorEstimator(fit, settings)
            figures = {
                "estimated_error": stein.error(fit.core.estimate, refit, execution.part(0.8)),
                "peak": float(np.nanmax(fit.estimate)),
                "residual_autocorrelation": autocorrelation(
                    fit.series.observations - fit.core.estimate
                ),
            }
        rows.append({"method": name, **figures, "seconds": seconds})
    return Comparison(
        rows,
        estimates,
        [notice.text for notice in fits["caravan-mean"].notices],
        stein.noise if stein else None,
    )


def _squared_error(errors: Floats, period: float | None) -> float:
    """Return the sum of squared errors, taken around the circle if the values wrap."""
    return float(np.nansum((errors - period * np.rint(errors / period) if period else errors) ** 2))


def _refit_of(fit: Fit, settings: Settings) -> Refit:
    """Return a function that applies a fit's method to perturbed data."""
    series, noise = fit.series, fit.core.noise
    if fit.estimator == "none":
        return lambda values, _: values
    # A method that took the probe for signal would seem to follow the data more than it does.
    noise = replace(noise, sd=noise.sd * math.hypot(1, _PROBE))
    return lambda values, execution: (
        fit_series(replace(series, observations=values), noise, settings, execution).estimate
    )


def _smoother(fit: Fit, name: str) -> Refit:
    """Return a function that applies a linear smoother at its setting of least risk."""
    series = fit.series
    smoother = of_least_risk(
        name, interpolate_gaps(series.observations), fit.core.noise.by_row(series)
    )

    def refit(values: Floats, execution: Execution) -> Floats:
        execution.advance(1.0)
        return np.where(np.isnan(fit.core.estimate), np.nan, smoother(interpolate_gaps(values)))

    return refit


def _warm_up() -> None:
    """Load the compiled code, so that this does not count towards the time of the first method."""
    noise = np.random.default_rng(0).standard_normal(16)
    for method in "caravan-median", "ebayes-mean":
        denoise_signal(InputSignal("", noise), Settings(**METHODS[method]), Execution())


class _ErrorEstimator:
    """Estimate each method's squared error by Monte Carlo SURE, with the same noise and probes."""

    def __init__(self, fit: Fit, settings: Settings) -> None:
        x = self._values = fit.series.observations
        noise = fit.noise_estimate.for_auto.by_row(fit.series)
        self.noise, self._unit = noise.restored(fit.prepared.units), fit.prepared.units.unit
        self._seen = ~np.isnan(x)
        self._energy = float(np.sum(np.broadcast_to(np.square(noise.sd), len(x))[self._seen]))
        rng = np.random.default_rng(settings.seed)
        count = min(max(_PROBED_SAMPLES // len(x), 1), _MOST_PROBES)
        probes = (noise.simulate(rng.standard_normal(len(x))) for _ in range(count))
        self._sures = [MonteCarloSure(x, probe, _PROBE) for probe in probes]

    def error(self, estimate: Floats, refit: Refit, execution: Execution) -> float:
        """Return the estimated sum of squared errors over the observed samples."""
        each = execution.part(1 / len(self._sures))
        covariances = [
            sure.covariance(refit(sure.perturbed, each) - estimate)[self._seen].sum()
            for sure in self._sures
        ]
        residual = np.nansum((self._values - estimate) ** 2)
        return float(residual - self._energy + 2 * np.mean(covariances)) * self._unit**2
