"""What a signal's levels suggest for `--j0` and `--noise`."""

from typing import Any

import numpy as np

from caravan_cli.base.settings import NoiseModel
from caravan_cli.base.work import Work
from caravan_cli.noise.model import Noise, Source
from caravan_cli.noise.scale import inside_levels, mad
from caravan_cli.pipeline.result import Fit
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform
from caravan_cli.weighted.evening import WIDE_PILOT, even_out

_SIGNAL_TAKES_OVER = 2.5  # a level's MAD over its noise, past which shrinking it gains little


def look_at_levels(fit: Fit) -> dict[str, Any]:
    """Noise and energy per MODWT level, scaled like one sample, and what they suggest."""
    if fit.noise.source is Source.NONE:
        return {}
    found = fit.noise_estimate.inferred or fit.noise_estimate.assumed
    evened = even_out(fit.series, found.innovation_variance, WIDE_PILOT, Work())
    x, noise = evened.values, found.thinned(evened.density)
    depth = min(max(len(x).bit_length() - 4, 1), 10)
    transform = Transform(
        len(x), find_wavelet(str(fit.settings.wavelet)), depth, False, fit.settings.boundary
    )
    rows: list[dict[str, Any]] = [
        {
            "level": level,
            "noise": float(np.median(noise.on_level(transform, level))),
            "mad": mad(values),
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
    if noise.lowest == 0:
        return "poisson"
    return "local" if np.ndim(noise.sd) else "white"
