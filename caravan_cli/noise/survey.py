"""One account of the noise: its variance at a time and a frequency is size × colour."""

import math
from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import NoiseModel
from caravan_cli.noise.colour import Colour
from caravan_cli.noise.counts import growing_deviation, poisson_noise
from caravan_cli.noise.model import Noise
from caravan_cli.noise.octaves import octaves_of
from caravan_cli.noise.plane import Plane, floor_of, planes_of, surroundings
from caravan_cli.noise.readings import Readings, excerpt
from caravan_cli.noise.scale import clipped_rms
from caravan_cli.noise.size import Sizes, clearest, fit_sizes
from caravan_cli.noise.spectrum import Spectrum, fit_spectrum, seen_on

# Log odds that a departure from white noise must overcome, since taking signal for noise costs far
# more than the reverse. Both rise steeply below _SHORT samples, where features lie too close.
_COLOUR_HURDLE, _SIZE_HURDLE, _SHORT = 6.5, 12.0, 500
_LEAN, _DRIFT_LEAN = 1.03, 1.15  # on the variance: calm places are a little quieter by chance
_EXCERPT = 1 << 15
_FEWEST = 32  # samples that make a plane


def survey(x: Floats, readings: Readings, model: NoiseModel | None = None) -> Noise:
    """The named model fitted with care, or with None the one that the data call for."""
    if len(readings.values) < _FEWEST:
        return Noise("white", _from_differences(readings))
    planes = planes_of(readings.values)
    if readings.sizes is not None:
        planes = [plane.over(readings.sizes) for plane in planes]
    view = _View(readings, planes, None)
    if model == "white":
        return Noise("white", float(np.sqrt(view.white_variance())))

    # Colour and size each blur the other, so the colour is sought before the size and again after.
    hurdle = {"level": -np.inf, "local": np.inf}.get(
        model or "", _COLOUR_HURDLE + _crowding(readings)
    )
    spectrum = view.spectrum(None)
    guess = spectrum.shape if spectrum.log_odds > hurdle else None
    kind = growth = size = None
    if model != "level":
        plane = clearest(planes)
        sizes = fit_sizes(readings, plane, seen_on(plane, guess))
        kind = model or _choose_size(sizes, readings)
        if kind == "poisson" and _is_poisson(sizes, readings):
            return poisson_noise(x, readings.count)
        growth = sizes.growth if kind == "poisson" else None
        size = growth.at(readings.values) if growth else sizes.drift if kind else None
    if size is not None:
        view = _View(readings, planes, size)
    if model != "local" and (size is not None or guess is not None):
        spectrum = view.spectrum(guess)

    is_coloured = spectrum.log_odds > hurdle
    variance = spectrum.variance if is_coloured else view.white_variance()
    deviation: float | Floats = float(np.sqrt(variance))
    if growth:  # a floor would follow the places with fewest events, so it only serves for colour
        growth = replace(growth, gain=growth.gain * variance) if is_coloured else growth
        deviation = growing_deviation(x, growth)
    elif size is not None:
        if readings.places is not None:
            size = np.interp(np.arange(len(x)), readings.places, size)
        deviation = np.sqrt(_DRIFT_LEAN * variance * size)
    # A colour too unsure for the fit still widens the band, by its probability.
    belief = 1.0 if is_coloured else math.exp(spectrum.log_odds - hurdle) / 2
    plausible = 1 - belief + belief * spectrum.plausible * spectrum.variance / variance
    return Noise(
        "+".join(filter(None, (kind, "level" * is_coloured))) or "white",
        deviation,
        Colour(spectrum.shape, np.ones(1)) if is_coloured else None,
        growth=growth,
        fair=spectrum.fair if is_coloured else None,
        plausible=plausible if belief > 0.01 else None,
    )


class _View:
    """The signal's planes and octaves, in units of the noise's size."""

    def __init__(self, readings: Readings, planes: list[Plane], size: Floats | None) -> None:
        values = excerpt(readings.values, _EXCERPT)
        # Rounding, of the instrument or of a double, bounds the noise from below.
        least = (
            max(readings.floor, 1e-12 * float(np.median(np.abs(values - values[0]))), 1e-120) ** 2
        )
        self._least = least if size is None else least / float(size.max())
        self._planes = planes if size is None else [plane.over(size) for plane in planes]
        self._planes = [plane for plane in self._planes if len(plane.starts)]
        if readings.sizes is not None:
            size = readings.sizes * (1.0 if size is None else size)
        self._octaves = octaves_of(
            values, None if size is None else excerpt(size, _EXCERPT), self._least
        )

    def spectrum(self, guess: Floats | None) -> Spectrum:
        return fit_spectrum(self._planes, self._octaves, guess, self._least)

    def white_variance(self) -> float:
        """Each frame leaks another kind of signal, so pool those that agree with the lowest."""
        floors = [octave.floor for octave in self._octaves] + [
            floor_of(plane.power, surroundings(plane.power), self._least) for plane in self._planes
        ]
        ceiling = sorted(floor.ceiling for floor in floors)[:2][-1]  # one may be low by chance
        powers, readings = np.array([(f.power, f.readings) for f in floors if f.power <= ceiling]).T
        return _LEAN * float(np.average(powers, weights=readings))


def _choose_size(sizes: Sizes, readings: Readings) -> NoiseModel | None:
    hurdle = _SIZE_HURDLE + _crowding(readings)
    growth, drift = sizes.growth_evidence - hurdle, sizes.drift_evidence - hurdle
    if readings.count:
        growth = max(growth, sizes.counts_evidence + 2)
    # Growth follows narrow peaks, which drift smooths over, so it need only explain most of it.
    if growth > max(2 / 3 * drift, 0.0):
        return "poisson"
    return "local" if drift > 0 else None


def _is_poisson(sizes: Sizes, readings: Readings) -> bool:
    """Then no floor is sought, as counts that were resampled are quiet only at high frequencies."""
    if not readings.count:
        return False
    scatter = sizes.growth.at(readings.values).mean() / readings.values.mean() / readings.count
    return bool(sizes.counts_evidence > -2 and 0.6 < scatter < 1.25)


def _crowding(readings: Readings) -> float:
    return (_SHORT / len(readings.values)) ** 3


def _from_differences(readings: Readings) -> float:
    first, second = np.diff(readings.values) / 2**0.5, np.diff(readings.values, 2) / 6**0.5
    sigma = min(clipped_rms(each, readings.floor) for each in (first, second))
    size = 1.0 if readings.sizes is None else float(readings.sizes.mean())
    return (max(sigma, readings.floor) or float(np.std(first))) / math.sqrt(size)
