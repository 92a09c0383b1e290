"""The noise of a blank, which is a recording of noise alone."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.noise.model import Noise, Source
from caravan_cli.noise.psd import FREQUENCIES, Psd, spectrum_by_band

_CHANCE = 3.0  # standard errors by which the bands must differ to show correlated noise


def blank_noise(blank: Floats) -> Noise:
    """Return the variance and the smoothed periodogram of a blank, less its slope."""
    values = blank[~np.isnan(blank)]
    t = np.linspace(-1, 1, len(values))
    values = values - np.polyval(np.polyfit(t, values - values[0], 1), t) - values[0]
    centres, powers, counts = spectrum_by_band(values)
    misfit = np.sum(counts * np.log(powers / values.var()) ** 2) - len(powers)
    if misfit < _CHANCE * np.sqrt(2 * len(powers)):
        return Noise(Source.BLANK, float(values.std()))
    spectrum = np.exp(np.interp(FREQUENCIES, centres, np.log(powers)))
    return Noise(Source.BLANK, float(np.sqrt(spectrum.mean())), Psd(spectrum / spectrum.mean()))
