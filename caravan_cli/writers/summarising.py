"""Turn a fit into its record in the summary."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.notice import Code, Notice
from caravan_cli.core.convergence import summarise
from caravan_cli.options.settings import HYPERPARAMETERS, Settings
from caravan_cli.stages.fit.levels import Level
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.writers.descriptions import describe_estimators, describe_noise
from caravan_cli.writers.summary import LevelSummary, SignalSummary

_LISTED_SPIKES = 1000  # Chosen: the most rows with spikes that are listed.


def summarise_fit(fit: Fit, name: str, column: int) -> SignalSummary:
    """Return the record of the signal with this name and column."""
    levels = [_summarise_level(level) for level in fit.levels]
    converged, notices = all(level.converged for level in levels), list(fit.notices)
    if not converged and not fit.settings.auto:  # no chain affects an `auto` estimate
        text = (
            "the sampler has not converged, so its draws and statistics may be unreliable; "
            f"{remedy(fit.settings, levels)}."
        )
        notices.append(Notice(Code.NOT_CONVERGED, text))
    peaks = fit.measurements.peaks
    return SignalSummary(
        name=name,
        column=column,
        samples=len(fit.observed),
        settings=fit.settings,
        noise=fit.core.noise.kind,
        estimator=fit.estimator,
        band=fit.band_kind,
        sigma=fit.noise.sigma,
        noise_source=fit.noise.source,
        band_factor=None if fit.sd is None else fit.band_factor or fit.z,
        noise_floor=_noise_floor(fit),
        noise_found=describe_noise(fit.scaled_noise, fit.settings.log),
        wavelet_weights=fit.core.weights,
        frame_weights=fit.core.estimator_weights,
        frames_led=describe_estimators(fit.core.estimator_weights, fit.core.rank),
        rank=fit.core.rank,
        spike_count=len(fit.spikes),
        spike_rows=(fit.spikes[:_LISTED_SPIKES] + 1).tolist(),
        hum=fit.prepared.hum,
        tones=fit.tones,
        converged=converged,
        notices=notices,
        levels=levels,
        peaks=None if peaks is None else len(peaks),
    )


def remedy(settings: Settings, levels: list[LevelSummary]) -> str:
    """Return what to try when a run has not converged."""
    if not all(level.table_holds for level in levels):
        return (
            "the search for the prior's parameters missed some likely values, so try another "
            "`--wavelet`"
        )
    longer = f"`--iterations {max(4 * settings.schedule.iterations, 4000)}`"
    if settings.sampler == "blocked":
        return f"try {longer}"
    return f"try `--sampler blocked`, or {longer}"


def _noise_floor(fit: Fit) -> float | None:
    """Return the inferred standard deviation in the data's units, if the fit assumed another."""
    noise = fit.noise_estimate
    if noise.inferred is None or noise.inferred is noise.assumed or fit.prepared.blank is not None:
        return None
    return noise.inferred.sigma * fit.noise.sigma / fit.core.noise.sigma


def _summarise_level(level: Level) -> LevelSummary:
    """Return a level's fitted parameters, with the convergence statistics of any chains."""
    fitted, draws = (level.level, level.count, level.sigma, level.fitted), level.draws
    if draws is None:
        return LevelSummary(*fitted)
    chains = {
        name: {**summarise(getattr(draws, name)), "acceptance": draws.acceptance.get(name)}
        for name in HYPERPARAMETERS
    }
    return LevelSummary(*fitted, chains, level.tracked.tolist(), draws.table_misfit)


def named_draws(fit: Fit) -> dict[str, Floats]:
    """Return the draws of each level, under their names in `draws.npz`."""
    return {
        f"{name}_level{level.level}": np.ascontiguousarray(getattr(level.draws, name))
        for level in fit.levels
        if level.draws is not None
        for name in (*HYPERPARAMETERS, "beta")
    }
