"""A description of the noise that any transform can be asked about."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.noise.colour import Colour
from caravan_cli.transforms.transform import Transform


@dataclass(frozen=True)
class Noise:
    name: str  # white, level, local, local+level, poisson, given or none
    deviation: float | Floats  # of one sample
    colour: Colour | None = None
    quantum: float = 0.0  # the step to which the data are visibly rounded

    @property
    def sigma(self) -> float:
        """The root mean square deviation of a sample."""
        return float(np.sqrt(np.mean(np.square(self.deviation))))

    def on_level(self, transform: Transform, level: int) -> float | Floats:
        """The deviation of the level's coefficients."""
        gain = self._gain(transform, level)
        if isinstance(self.deviation, float):
            return self.deviation * float(np.sqrt(gain))
        variance = self.deviation**2
        # The bound stands in for whatever the convolution's rounding has wiped out.
        on_level = np.maximum(transform.coefficient_variance(variance, level), variance.min())
        deviation: Floats = np.sqrt(gain * on_level)
        return deviation

    def smooth_variance(self, transform: Transform) -> float | Floats:
        """What the unshrunk scaling coefficients add to the variance of the estimate."""
        gain = self._gain(transform, transform.depth + 1)
        return transform.smooth_variance(self.deviation**2) * gain

    def _gain(self, transform: Transform, level: int) -> float:
        return 1.0 if self.colour is None else self.colour.gain(transform.wavelet, level)
