"""The priors on the shapes of the lines, and those that each `--line-shape` allows.

A shape has two parameters: the mixing, from Gaussian at 0 to Lorentzian at 1, and the tail.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.options.measuring import LineShape


@dataclass(frozen=True, eq=False)
class Family:
    """A hierarchical normal prior. Each array holds the mixing and then the tail."""

    mean: Floats  # of the value that the lines have in common
    sd: Floats  # of that value
    scatter: Floats  # the standard deviation of each line about it


def _family(mixing: float | None, tail: float | None, scatter: float = 0.0) -> Family:
    """Hold each parameter that is given, and leave the others free."""
    is_free = np.array([mixing is None, tail is None])
    return Family(
        mean=np.array([0.4 if mixing is None else mixing, tail or 0.0]),
        sd=np.where(is_free, 0.5, _HELD),
        scatter=np.where(is_free, scatter, _HELD),
    )


_HELD = 1e-4  # Chosen: the prior standard deviation of a parameter that is held fixed.
_ALIKE = 0.02  # Tuned: the scatter of the shapes if the lines are alike.
_VARIED = 0.25  # Tuned: their scatter if they vary.
FAMILIES = {
    "gaussian": _family(0.0, 0.0),
    "lorentzian": _family(1.0, 0.0),
    "alike": _family(None, None, _ALIKE),
    "varied": _family(None, None, _VARIED),
    "alike pseudo-voigt": _family(None, 0.0, _ALIKE),
    "varied pseudo-voigt": _family(None, 0.0, _VARIED),
    "alike emg": _family(0.0, None, _ALIKE),
    "varied emg": _family(0.0, None, _VARIED),
}
# The evidence decides among these. The last is the most general, and a fit starts with it.
ALLOWED: dict[LineShape, tuple[str, ...]] = {
    "auto": ("gaussian", "alike", "varied"),
    "gaussian": ("gaussian",),
    "lorentzian": ("lorentzian",),
    "pseudo-voigt": ("alike pseudo-voigt", "varied pseudo-voigt"),
    "emg": ("alike emg", "varied emg"),
}
# Chosen: a tail, or a distance of the mixing from 0 or 1, that does not change the name of a shape.
_SLIGHT = 0.15


def nearest_shape(mixing: float, tail: float) -> str:
    """Return the name of the pure shape that a line of the general one is most like."""
    if abs(tail) > _SLIGHT:
        return "emg"
    if mixing < _SLIGHT:
        return "gaussian"
    return "lorentzian" if mixing > 1 - _SLIGHT else "pseudo-voigt"
