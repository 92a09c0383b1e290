"""The spectra among which the noise's is sought, and how likely each is beforehand."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.noise.colour import FREQUENCIES

_CORNERS = 2.0 ** np.arange(-5.5, 1.1, 0.125)[:, None]  # in cycles per sample
HOLDS = (2, 3, 4, 5, 6, 8, 10, 16)  # for how many samples a reading may be repeated or averaged
_SILENCE = 1e-14


@dataclass(frozen=True)
class Shapes:
    spectra: Floats  # shapes × FREQUENCIES, each with a mean of 1; the first is flat
    log_prior: Floats  # among the colours


@cache
def shapes() -> Shapes:
    spectra = np.vstack([np.ones(len(FREQUENCIES)), *_colours()])
    spectra = spectra / spectra.mean(axis=1, keepdims=True) + _SILENCE
    # Taking signal for noise costs more than the reverse, so a steep shape starts behind.
    prior = spectra[1:].max(axis=1) ** -0.5
    return Shapes(spectra, np.log(np.r_[1.0, prior / prior.sum()]))


def _colours() -> list[Floats]:
    """Power laws, AR(1) of either sign, low-pass filters, and held samples."""
    f, low = FREQUENCIES, _CORNERS[_CORNERS[:, 0] < 0.45]
    sine, tangent = np.sin(np.pi * f) / (np.pi * _CORNERS), np.tan(np.pi * f) / (np.pi * low)
    filters = [
        1 / (1 + sine**2 / 2) ** 2,
        np.exp(-np.minimum((f / _CORNERS) ** 2, 60)),
        *(1 / (1 + (f / low) ** (2 * order)) for order in (2, 3)),  # analogue
        *(1 / (1 + tangent ** (2 * order)) for order in (2, 4, 8)),  # digital
    ]
    counts = np.array(HOLDS)[:, None]
    return [
        f ** -np.arange(0.1, 1.25, 0.1)[:, None],
        np.vstack(
            [
                1 / (1 + sine**2),
                1 / (1 + np.cos(np.pi * f) ** 2 * 2.0 ** np.arange(-1, 4.1, 0.5)[:, None]),
            ]
        ),
        np.vstack(filters),
        (np.sinc(counts * f) / np.sinc(f)) ** 2,
    ]
