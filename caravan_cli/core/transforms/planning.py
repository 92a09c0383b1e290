"""Choose the transform for a signal, from the settings and its length."""

from dataclasses import replace

from caravan_cli.base.errors import CaravanError
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.options.settings import DEFAULT_WAVELET, Settings

_DEEPEST_DEFAULT = 8  # Chosen: the most levels that are denoised by default.
_DEEPEST_AUTO = 13  # Tuned: the most levels under `--auto`, on long synthetic signals.


def resolve(settings: Settings, transform: Transform, weights: dict[str, float]) -> Settings:
    """Return the settings with the transform, the depth and the wavelet that were actually used."""
    return replace(
        settings,
        transform="dwt" if transform.decimated else "modwt",
        j0=transform.depth,
        wavelet=max(weights, key=weights.__getitem__) if weights else transform.wavelet.name,
    )


def plan_transform(n: int, settings: Settings) -> Transform:
    """Return the transform for `n` samples, with defaults for whatever the settings leave open."""
    wavelet = find_wavelet(settings.wavelet or DEFAULT_WAVELET)
    deepest = n.bit_length() - 1
    if settings.j0 is not None and settings.j0 > deepest:
        raise CaravanError(
            f"`--j0 {settings.j0}` is too deep for {n:,} samples; use 1 to {deepest}."
        )
    if settings.auto:
        depth = min(deepest - 1, _DEEPEST_AUTO)
    else:  # as deep as the filter fits, but a level's own MAD needs enough coefficients
        depth = min((n // (len(wavelet.low) - 1)).bit_length() - 1, _DEEPEST_DEFAULT)
        depth = min(depth, deepest - 5) if settings.noise == "level" else depth
    decimated = settings.transform == "dwt" or (settings.transform is None and not settings.auto)
    depth = int(settings.j0 or max(depth, 1))
    return Transform(n, wavelet, depth, decimated, settings.boundary)
