"""`--auto` for a whole signal: choose the estimators, blend them, and report the levels."""

from dataclasses import dataclass, field, replace

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.auto.blend import COSINES, PATCHES, SPLINE, STEADY, WAVELETS
from caravan_cli.fit.auto.chunks import blend_in_chunks
from caravan_cli.fit.levels import Shrunk, shrink_in_chunks
from caravan_cli.fit.tempering import INFLATION, UNTEMPERED, Tempering
from caravan_cli.noise.model import Noise
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform


@dataclass(frozen=True)
class Chosen:
    shrunk: Shrunk  # with the levels of the leading wavelet
    noise: Noise
    wavelet_weights: dict[str, float] = field(default_factory=dict)  # among the wavelets
    member_weights: dict[str, float] = field(default_factory=dict)


def fit_auto(x: Floats, noise: Noise, plan: Transform, settings: Settings, work: Work) -> Chosen:
    """Blend several fits of evenly spaced samples."""
    members = _members(len(x), settings)
    settings = replace(settings, j0=plan.depth)
    reports = work.draws or work.coefficients
    fit = blend_in_chunks(x, noise, members, settings, work.part(0.6 if reports else 1.0))
    noise = replace(noise, sd=fit.noise_sd)

    shares = {
        name: fit.first_weights[name] + 1e-9
        for name in fit.first_weights
        if name not in (*COSINES, SPLINE)
    }
    levels = []
    if reports:
        leader = find_wavelet(max(shares, key=shares.__getitem__))
        transform = Transform(len(x), leader, plan.depth, plan.decimated, plan.boundary)
        tempering = UNTEMPERED if plan.decimated else Tempering(True, INFLATION)
        tables = replace(work.part(0.4), band=False)
        levels = shrink_in_chunks(x, transform, noise, settings, tables, tempering).levels
    wavelets = {name: share / sum(shares.values()) for name, share in shares.items()}
    return Chosen(Shrunk(fit.estimate, fit.variance, levels), noise, wavelets, fit.weights)


def _members(n: int, settings: Settings) -> list[str]:
    wavelets = [find_wavelet(settings.wavelet).name] if settings.wavelet else list(WAVELETS)
    if (
        settings.wavelet or settings.j0 or settings.transform == "dwt"
    ):  # the user chose the transform
        return wavelets
    cosines = [name for name, width in COSINES.items() if width <= 2 * n]
    return (
        wavelets
        + cosines
        + [SPLINE] * (n >= 32)
        + [name for name, width in PATCHES.items() if 4 * width <= n]
        + [STEADY] * (n >= 256)
    )
