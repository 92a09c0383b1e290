"""What a summary records of a noise. This needs no numerical code, so a batch starts quickly."""

from enum import Enum, Flag, auto
from typing import Self


class NoiseSource(Enum):
    """Where the description of a noise came from."""

    NONE = auto()  # the signal is constant or noise-free
    SIGMA = auto()
    ERROR_BARS = auto()
    BLANK = auto()
    POISSON = auto()  # the user said that the values are counts
    MAD = auto()
    NETWORK = auto()


class NoiseKind(Flag):
    """The traits of a noise. Their names make up `settings.noise` in a summary."""

    WHITE = 0
    NONE = auto()
    GIVEN = auto()  # by error bars
    BLANK = auto()
    POISSON = auto()  # a variance that follows the signal
    LOCAL = auto()  # a variance that drifts
    LEVEL = auto()  # correlated

    def __str__(self) -> str:
        return str(self.name).lower().replace("|", "+")

    @classmethod
    def named(cls, text: str) -> Self:
        """Return the kind for a name such as `white` or `poisson+level`."""
        return cls(sum(cls[name].value for name in text.upper().split("+")))
