"""The priors on the shapes of the lines, and those that each `--line-shape` allows.

A shape has two parameters, the mixing and the tail, which `shapes` explains.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.options.measuring import LineShape
from caravan_cli.stages.measure.peaks.shapes import Wings

_HELD = 1e-4  # Chosen: the prior standard deviation of a parameter that is held fixed.
_ALIKE = 0.04  # Tuned: the scatter of the shapes of neighbouring lines if they are alike.
_VARIED = 0.25  # Tuned: their scatter if they vary.
# Chosen: a tail, or a distance of the mixing from 0 or 1, that does not change the name of a shape.
_SLIGHT = 0.15


@dataclass(frozen=True, eq=False)
class Family:
    """A hierarchical normal prior. Each array holds the mixing and then the tail."""

    mean: Floats  # of the value that the lines have in common
    sd: Floats  # of that value
    scatter: Floats  # the standard deviation of each line about it
    wings: Wings

    @property
    def is_free(self) -> Mask:
        """Which of the two parameters are not held fixed."""
        return self.sd > _HELD

    @cached_property
    def table(self) -> Floats:
        """The three arrays as the rows of one."""
        return np.array([self.mean, self.sd, self.scatter])

    def log_volume(self, lines: int) -> float:
        """Return the sum of the logarithms of all the prior standard deviations."""
        _, sd, scatter = self.table.tolist()
        return math.log(math.prod(sd)) + lines * math.log(math.prod(scatter))

    def name_of(self, mixing: float, tail: float) -> str:
        """Return the name of the pure shape that one of this family's lines is most like."""
        if abs(tail) > _SLIGHT:
            return "emg"
        if mixing < _SLIGHT:
            return "gaussian"
        if self.wings == "logistic":
            return "logistic"
        return "lorentzian" if mixing > 1 - _SLIGHT else self.wings


def _family(
    mixing: float | None, tail: float | None, scatter: float = 0.0, wings: Wings = "voigt"
) -> Family:
    """Hold each parameter that is given, and leave the others free."""
    is_free = np.array([mixing is None, tail is None])
    return Family(
        mean=np.array([0.4 if mixing is None else mixing, tail or 0.0]),
        sd=np.where(is_free, 0.5, _HELD),
        scatter=np.where(is_free, scatter, _HELD),
        wings=wings,
    )


_GAUSSIAN, _LOGISTIC = _family(0.0, 0.0), _family(1.0, 0.0, wings="logistic")
_LORENTZIAN = _family(1.0, 0.0)
_VOIGT, _EMG = _family(None, 0.0, _ALIKE), _family(0.0, None, _ALIKE)
# The evidence decides among these. The first is the most general, and a fit starts with it.
ALLOWED: dict[LineShape, tuple[Family, ...]] = {
    "auto": (_family(None, None, _VARIED), _VOIGT, _EMG, _GAUSSIAN, _LORENTZIAN, _LOGISTIC),
    "gaussian": (_GAUSSIAN,),
    "lorentzian": (_LORENTZIAN,),
    "voigt": (_family(None, 0.0, _VARIED), _VOIGT),
    "pseudo-voigt": tuple(_family(None, 0.0, each, "pseudo-voigt") for each in (_VARIED, _ALIKE)),
    "emg": (_family(0.0, None, _VARIED), _EMG),
    "logistic": (_LOGISTIC,),
    "none": (_GAUSSIAN,),  # only for a peak that was asked for, and has no outline
}
