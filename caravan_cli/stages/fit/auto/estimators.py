"""The estimators that `--auto` averages, with their names, fits, limits and descriptions."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

from caravan_cli.base.arrays import Floats
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto.first_fits import FirstFit, StftFit, WaveletFit
from caravan_cli.stages.fit.auto.nonlocal_bayes import fit_nonlocal_bayes, fit_wiener
from caravan_cli.stages.fit.auto.spline import SmoothingSpline
from caravan_cli.stages.noise.model import Noise

SecondFit = Callable[[Floats, Floats, Noise], Floats]


class Family(Enum):
    """A kind of estimator, with its label for the terminal and its phrase for a paper."""

    WAVELETS = "wavelets", "shrinkage in the {} wavelet transform"
    FOURIER = "short-time Fourier", "shrinkage of the short-time Fourier transform"
    SPLINE = "smoothing spline", "a smoothing spline (Wahba 1985)"
    PATCHES = "non-local Bayes", "non-local Bayes (Lebrun et al. 2013)"
    WIENER = "Wiener filter", "an empirical Wiener filter"

    def __init__(self, label: str, phrase: str) -> None:
        self.label, self.phrase = label, phrase


@dataclass(frozen=True)
class Estimator:
    """One member of the average. It has either a first fit or a second fit.

    Attributes
    ----------
    name
        Its key in a summary's `frame_weights`.
    family, detail
        Its kind, and what tells it from the others of that kind.
    fewest_samples
        The length of the shortest signal to which it applies.
    first_fit
        Sets up a fit from the observations alone.
    second_fit
        Fits the observations with a prior that it learns from a pilot estimate.
    """

    name: str
    family: Family
    detail: str
    fewest_samples: int = 0
    first_fit: Callable[[Floats, Noise, Settings], FirstFit] | None = None
    second_fit: SecondFit | None = None


def wavelet_estimator(name: str) -> Estimator:
    """Return shrinkage in the transform of this wavelet."""

    def set_up(observed: Floats, noise: Noise, settings: Settings) -> FirstFit:
        return WaveletFit(observed, find_wavelet(name), noise, settings)

    return Estimator(name, Family.WAVELETS, name, first_fit=set_up)


def _fourier(width: int) -> Estimator:
    def set_up(observed: Floats, noise: Noise, settings: Settings) -> FirstFit:
        return StftFit(observed, width, noise, settings)

    return Estimator(f"cosine{width}", Family.FOURIER, f"{width} samples", width // 2, set_up)


def _patches(width: int) -> Estimator:
    fit = partial(fit_nonlocal_bayes, width=width)
    return Estimator(f"patches{width}", Family.PATCHES, f"{width} samples", 4 * width, None, fit)


def _spline(observed: Floats, noise: Noise, _: Settings) -> FirstFit:
    return SmoothingSpline(observed, noise)


HAAR, D4, LA16 = WAVELETS = tuple(map(wavelet_estimator, ("haar", "d4", "la16")))
SPLINE = Estimator("spline", Family.SPLINE, "stationary", 32, _spline)
# In the order in which they are fitted: the wavelets, the other first fits, and the second fits.
ESTIMATORS = (
    *WAVELETS,
    *map(_fourier, (128, 1024)),
    SPLINE,
    *map(_patches, (20, 48, 128, 320)),
    Estimator("steady", Family.WIENER, "steady tones", 256, second_fit=fit_wiener),
)
_RETIRED = (_fourier(32),)  # still named in the result folders of earlier releases
_BY_NAME = {each.name: each for each in ESTIMATORS + _RETIRED}


def estimators_for(n: int, settings: Settings) -> list[Estimator]:
    """Return the estimators that suit a signal of `n` samples.

    If the settings name a wavelet, a depth or the DWT, only wavelets take part.
    """
    if settings.wavelet:
        return [estimator_named(find_wavelet(settings.wavelet).name)]
    if settings.j0 or settings.transform == "dwt":
        return list(WAVELETS)
    return [each for each in ESTIMATORS if each.fewest_samples <= n]


def estimator_named(name: str) -> Estimator:
    """Return the estimator that a summary names. A name that is unknown is an error."""
    return _BY_NAME.get(name) or wavelet_estimator(find_wavelet(name).name)
