"""Summarise a fit, for `summary.json` and for `Result.summary` in Python."""

from dataclasses import asdict
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.notice import Code, Notice
from caravan_cli.core.convergence import has_converged, summarise, table_holds
from caravan_cli.options.settings import HYPERPARAMETERS
from caravan_cli.stages.fit.levels import Level
from caravan_cli.stages.noise.names import name_noise
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.study.verdict import remedy
from caravan_cli.writers.descriptions import describe_estimators, describe_noise

_LISTED_SPIKES = 1000  # Chosen: the most rows with spikes that are listed.


def summarise_fit(fit: Fit) -> dict[str, Any]:
    """Return one signal's entry of the summary. `docs/output.md` describes its keys."""
    levels = [_summarise_level(level) for level in fit.levels]
    verdicts = [level["converged"] for level in levels if "converged" in level]
    notices = list(fit.notices)
    settings = {
        **asdict(fit.settings),
        **asdict(fit.settings.schedule),
        "noise": name_noise(fit.core.noise),
    }
    if not all(verdicts) and not fit.settings.auto:  # no chain affects an `auto` estimate
        text = (
            "the sampler has not converged, so its draws and statistics may be unreliable; "
            f"{remedy(settings, levels)}."
        )
        notices.append(Notice(Code.NOT_CONVERGED, text))
    return {
        "samples": len(fit.observed),
        "settings": settings,
        "estimator": fit.estimator,
        "band": fit.band_kind,
        "sigma": fit.noise.sigma,
        "noise_source": fit.noise.source.name.lower(),
        "band_factor": None if fit.sd is None else fit.band_factor or fit.z,
        "noise_floor": _noise_floor(fit),
        "noise_found": describe_noise(fit.scaled_noise, fit.settings.log),
        "wavelet_weights": fit.core.weights,
        "frame_weights": fit.core.estimator_weights,
        "frames_led": describe_estimators(fit.core.estimator_weights, fit.core.rank),
        "rank": fit.core.rank,
        "spike_count": len(fit.spikes),
        "spike_rows": (fit.spikes[:_LISTED_SPIKES] + 1).tolist(),
        "hum": fit.prepared.hum,
        "tones": fit.tones,
        "converged": all(verdicts),
        "warnings": [notice.text for notice in notices],
        "warning_codes": [notice.code.value for notice in notices],
        "levels": levels,
    }


def _noise_floor(fit: Fit) -> float | None:
    """Return the inferred standard deviation in the data's units, if the fit assumed another."""
    noise = fit.noise_estimate
    if noise.inferred is None or noise.inferred is noise.assumed or fit.prepared.blank is not None:
        return None
    return noise.inferred.sigma * fit.noise.sigma / fit.core.noise.sigma


def _summarise_level(level: Level) -> dict[str, Any]:
    """Return a level's fitted parameters, with the convergence statistics of any chains."""
    summary: dict[str, Any] = {
        "level": level.level,
        "coefficients": level.count,
        "sigma": level.sigma,
    }
    summary |= level.fitted
    if level.draws is not None:
        for name in HYPERPARAMETERS:
            summary[name] = summarise(getattr(level.draws, name))
            summary[name]["acceptance"] = level.draws.acceptance.get(name)
        summary["tracked"] = level.tracked.tolist()
        summary["table_misfit"] = level.draws.table_misfit
        mixed = all(has_converged(summary[name]) for name in HYPERPARAMETERS)
        summary["converged"] = mixed and table_holds(summary)
    return summary


def named_draws(fit: Fit) -> dict[str, Floats]:
    """Return the draws of each level, under their names in `draws.npz`."""
    return {
        f"{name}_level{level.level}": np.ascontiguousarray(getattr(level.draws, name))
        for level in fit.levels
        if level.draws is not None
        for name in (*HYPERPARAMETERS, "beta")
    }
