"""Suggest values of `--j0` and `--noise` for a signal, for `caravan diagnose`."""

from typing import Any

import numpy as np

from caravan_cli.base.execution import Execution
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.options.settings import NoiseModel
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.scale import inside_levels, mad
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.stages.weighted.pseudo_observations import WIDE_PILOT, make_pseudo_observations

# Tuned: the ratio of a level's MAD to its noise beyond which shrinking gains little, on the test
# signals.
_SIGNAL_TAKES_OVER = 2.5


def look_at_levels(fit: Fit) -> dict[str, Any]:
    """Return the noise and the energy of each MODWT level, and the settings that they suggest."""
    if fit.noise.source is NoiseSource.NONE:
        return {}
    found = fit.noise_estimate.inferred or fit.noise_estimate.assumed
    pseudo = make_pseudo_observations(
        fit.series, found.innovation_variance, WIDE_PILOT, Execution()
    )
    x, noise = pseudo.values, found.with_density(pseudo.density)
    unit = fit.prepared.units.unit
    depth = min(max(len(x).bit_length() - 4, 1), 10)
    transform = Transform(
        len(x), find_wavelet(str(fit.settings.wavelet)), depth, False, fit.settings.boundary
    )
    rows: list[dict[str, Any]] = [
        {
            "level": level,
            "noise": unit * float(np.median(noise.sd_on_level(transform, level))),
            "mad": unit * mad(values),
            "energy_share": float(np.mean(values**2) / 2**level / x.var()),
        }
        for level, values in zip(transform.levels, inside_levels(x, transform), strict=True)
    ]
    busy = [row["level"] for row in rows if row["mad"] > _SIGNAL_TAKES_OVER * row["noise"]]
    j0 = max(min(busy, default=depth + 1) - 1, 1)
    return {"levels": rows, "suggested": {"j0": j0, "noise": _model_of(found)}}


def _model_of(noise: Noise) -> NoiseModel:
    """Return the value of `--noise` that comes closest to this noise."""
    if noise.psd is not None:
        return "level"
    if np.isfinite(noise.lowest):
        return "poisson"
    return "local" if np.ndim(noise.sd) else "white"
