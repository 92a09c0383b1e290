"""What a signal's levels suggest for `--j0` and `--noise`."""

from typing import Any

import numpy as np

from caravan_cli.fit.noise_finding import surveyed
from caravan_cli.fit.pipeline import Fit
from caravan_cli.fit.work import Work
from caravan_cli.noise.scale import inside_levels, mad
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform

_SIGNAL_TAKES_OVER = 2.5  # a level's MAD over its noise, past which shrinking it gains little


def look_at_levels(fit: Fit) -> dict[str, Any]:
    """Noise and energy per MODWT level, scaled like one sample, and what they suggest."""
    if fit.noise.name == "none":
        return {}
    evened, found = surveyed(fit.prepared.series, Work())
    x, noise = evened.values, found.noise.thinned(evened.density)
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
    return {"levels": rows, "suggested": {"j0": j0, "noise": noise.name.split("+")[-1]}}
