"""Estimate the noise from a blank, which is a recording of noise alone.

`noise.estimate` uses this under `--noise-from`, after `prepare.blank` has subtracted the tones.
"""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import FREQUENCIES, Psd, spectrum_by_band

# Chosen: the standard errors by which the bands must differ to show correlated noise.
_CHANCE = 3.0


def blank_noise(blank: Floats) -> Noise:
    """Estimate the variance and the power spectral density (PSD) of a blank.

    Parameters
    ----------
    blank : ndarray, shape (m,)
        Evenly spaced samples of noise, which may include NaN. A linear trend is removed.

    Returns
    -------
    Noise
        It is white unless the smoothed periodogram is significantly uneven.
    """
    values = blank[~np.isnan(blank)]
    t = np.linspace(-1, 1, len(values))
    values = values - np.polyval(np.polyfit(t, values - values[0], 1), t) - values[0]
    centres, powers, counts = spectrum_by_band(values)
    misfit = np.sum(counts * np.log(powers / values.var()) ** 2) - len(powers)
    if misfit < _CHANCE * np.sqrt(2 * len(powers)):
        return Noise(NoiseSource.BLANK, float(values.std()))
    spectrum = np.exp(np.interp(FREQUENCIES, centres, np.log(powers)))
    return Noise(
        NoiseSource.BLANK, float(np.sqrt(spectrum.mean())), Psd(spectrum / spectrum.mean())
    )
