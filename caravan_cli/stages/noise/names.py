"""Name a `Noise` for the summary. The name is only displayed, and no code depends on it."""

import numpy as np

from caravan_cli.stages.noise.model import Noise, Source

_BY_SOURCE = {Source.NONE: "none", Source.ERROR_BARS: "given", Source.BLANK: "blank"}


def name_noise(noise: Noise) -> str:
    """Return the value of `settings.noise` in a summary, such as `white` or `poisson+level`."""
    if noise.source in _BY_SOURCE:
        return _BY_SOURCE[noise.source]
    parts = []
    if noise.variance_function:
        parts.append("poisson")
    elif np.ndim(noise.sd):
        parts.append("local")
    if noise.psd is not None:
        parts.append("level")
    return "+".join(parts) or "white"
