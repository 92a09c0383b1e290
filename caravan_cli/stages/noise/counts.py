"""Noise whose variance grows with the signal, as that of photon or particle counts does.

The noise stage recognises it, and the fit evaluates its variance on a first estimate.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.base.errors import CaravanError
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise, VarianceFunction
from caravan_cli.stages.noise.samples import UsableSamples
from caravan_cli.stages.prepare.preparing import Prepared
from caravan_cli.stages.prepare.series import Series

# Derived: the fourth difference, scaled to unit norm.
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5
_FEWEST_COUNTS = 32  # Tuned: the fewest samples in which Poisson scatter is tested.
# Tuned: a standardised squared difference above this is due to signal, and is clipped.
_SIGNAL_SQUARE = 12.0
_TOLERANCE = 0.3  # Tuned: how far the log variance may differ from that of Poisson counts.


def scatter_as_counts(usable: UsableSamples) -> bool:
    """Return whether the values are whole counts with Poisson scatter, at low and high rates.

    That hypothesis has no free parameter, so where it holds it is more exact than any estimate.
    """
    digitisation = usable.digitisation
    if not digitisation.count or len(usable.values) < _FEWEST_COUNTS:
        return False
    counts = np.rint((usable.values - digitisation.zero) / digitisation.count)
    squares = np.convolve(counts, _DIFFERENCE, "valid") ** 2
    rates = np.convolve(counts, _DIFFERENCE**2, "valid")  # estimates of the squares' expectation
    scales = moving_mean(rates, 4) + 1
    for half in np.array_split(np.argsort(scales), 2):
        found = np.minimum(squares[half] / scales[half], _SIGNAL_SQUARE).sum() + 1
        if abs(np.log(found / (np.sum(rates[half] / scales[half]) + 1))) > _TOLERANCE:
            return False
    return True


def sd_at_mean(x: Floats, function: VarianceFunction, mean: Floats | None = None) -> Floats:
    """Return the standard deviation of the noise at each sample of `x`.

    `mean` is an estimate of the signal, or None to use a moving average. The variance also depends
    in part on the sample itself. At low rates a few events in a row are far likelier than a normal
    distribution allows, and would otherwise be kept as signal.
    """
    if mean is None:
        mean = moving_mean(x, 8)
    variance = 0.75 * function.at(mean) + 0.25 * function.at(x)
    return np.sqrt(np.maximum(variance, min(0.01 * function.gain**2, 0.1 * function.at(x).mean())))


def with_mean(noise: Noise, x: Floats, mean: Floats) -> Noise:
    """Return the noise with its variance function evaluated on an estimate of the signal."""
    assert noise.variance_function is not None
    return replace(noise, sd=sd_at_mean(x, noise.variance_function, mean) / np.sqrt(noise.density))


def poisson_noise(series: Series, usable: UsableSamples, prepared: Prepared) -> Noise:
    """Return the noise of raw counts, whose variance in the data's own units equals their mean."""
    units = prepared.units
    lowest = prepared.observed[prepared.grid.rows][~np.isnan(series.observations)].min()
    # Padding may be below zero, and so may counts from which hum was subtracted.
    if lowest < 0 and usable.values.min() < units.zero:
        raise CaravanError(
            f"`--noise poisson` needs counts, but the signal goes down to {lowest:g}; "
            "use the raw counts, or `--noise local`."
        )
    function = VarianceFunction.of_counts(units.zero, 1 / units.unit)
    sd = sd_at_mean(interpolate_gaps(series.values), function)
    return Noise(NoiseSource.POISSON, sd, variance_function=function)


def keep_above(estimate: Floats, lowest: float) -> Floats:
    """Raise the rates below `lowest`, and lower their neighbours so that the total is unbiased."""
    rates = estimate - lowest
    if rates.min() >= 0:
        return estimate
    raised = np.maximum(rates, 0.0)
    added, present = moving_mean(raised - rates, 32), moving_mean(raised, 32)
    share: Floats = np.clip(added / np.where(present > 0, present, np.inf), 0.0, 1.0)
    return lowest + raised * (1 - share)
