"""The familiar Savitzky-Golay and Whittaker smoothers, which `compare` includes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solveh_banded
from scipy.signal import savgol_coeffs, savgol_filter

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import FREQUENCIES

Smoother = Callable[[Floats], Floats]

_DEGREE = 3  # Chosen: the degree of the Savitzky-Golay polynomials.
_WIDEST = 1001  # Chosen: their widest window.
_TRIED_SAMPLES = 1 << 16  # Chosen: the most samples on which the settings are tried.


@dataclass(frozen=True)
class Candidate:
    """A smoother at one setting."""

    setting: str
    smooth: Smoother
    response: Floats  # at FREQUENCIES


def _savitzky_golays(n: int) -> list[Candidate]:
    """Return Savitzky-Golay filters with a range of windows."""

    def response(width: int) -> Floats:
        waves = np.cos(2 * np.pi * np.outer(FREQUENCIES, np.arange(width) - width // 2))
        return np.asarray(waves @ savgol_coeffs(width, _DEGREE))

    widths = np.unique(np.geomspace(5, min(n - 1, _WIDEST), 24).astype(int) | 1).tolist()
    return [
        Candidate(f"window {w}", partial(_savitzky_golay, width=w), response(w)) for w in widths
    ]


def _whittakers(_: int) -> list[Candidate]:
    """Return Whittaker smoothers with a range of penalties on the second differences."""
    roughness = (2 * np.sin(np.pi * FREQUENCIES)) ** 4
    return [
        Candidate(f"penalty {p:.2g}", partial(_whittaker, penalty=p), 1 / (1 + p * roughness))
        for p in np.geomspace(1e-2, 1e10, 37).tolist()
    ]


SMOOTHERS = {"savitzky-golay": _savitzky_golays, "whittaker": _whittakers}


def of_least_risk(name: str, x: Floats, noise: Noise) -> Smoother:
    """Return the smoother of this name at the setting with the least estimated squared error.

    A linear filter needs no probe, since the covariance term of SURE follows from its response.
    """
    tried = x[max(len(x) - _TRIED_SAMPLES, 0) // 2 :][:_TRIED_SAMPLES]

    def risk(candidate: Candidate) -> float:
        followed = noise.sigma**2 * np.mean(candidate.response * noise.spectrum)
        return float(np.mean((tried - candidate.smooth(tried)) ** 2) + 2 * followed)

    return min(SMOOTHERS[name](len(x)), key=risk).smooth


def _savitzky_golay(x: Floats, width: int) -> Floats:
    return np.asarray(savgol_filter(x - x[0], width, _DEGREE) + x[0], np.float64)


def _whittaker(x: Floats, penalty: float) -> Floats:
    rows = np.ones(len(x) - 2)
    bands = penalty * np.array(
        [np.convolve(rows, taps) for taps in ([0, 0, 1], [0, -2, -2], [1, 4, 1])]
    )
    bands[2] += 1
    return np.asarray(solveh_banded(bands, x - x.mean()) + x.mean(), np.float64)
