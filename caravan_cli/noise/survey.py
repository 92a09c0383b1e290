"""A close look at the noise, for `--auto` and for checking the model that a user chose."""

from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.noise.colour import Colour, fit_colour
from caravan_cli.noise.drift import Drift, fit_drift
from caravan_cli.noise.readings import Readings
from caravan_cli.noise.scale import clipped_rms, mad, quiet_places, undecimated_levels
from caravan_cli.transforms.filters import find_wavelet

_DEEPEST = 10
_QUIET_BIAS = 1.018  # adjacent levels overlap, so white noise is this much weaker in quiet places
_FEW_QUIET = 0.22  # as the relative error of a variance
_MIN_SAMPLES = 200  # fewer cannot tell one kind of noise from another


class Survey:
    def __init__(self, readings: Readings) -> None:
        self._readings, self._n = readings, len(readings.values)
        self._wavelet, self._levels = find_wavelet("la8"), self._transform("la8", 4)
        self._sharp = self._transform("la16", 2)
        # The longer filter smears features further, so it serves only where the other one leaks.
        if mad(self._levels[0]) > 1.3 * mad(self._sharp[0]):
            self._wavelet, self._levels = find_wavelet("la16"), self._transform("la16", 4)

    def _transform(self, wavelet: str, depth: int) -> list[Floats]:
        return undecimated_levels(self._readings.values, find_wavelet(wavelet), depth)

    @cached_property
    def white_sigma(self) -> float:
        """Each filter leaks another kind of signal, so pool those that agree with the lowest."""
        floor = self._readings.floor
        pairs = self._transform("haar", 2), self._levels[:2], self._sharp
        quiet = [first[quiet_places(second, 1)] for first, second in pairs]
        quiet.append(self._levels[1][quiet_places(self._levels[2], 2)])
        sigmas = np.array([clipped_rms(values, floor) for values in quiet])
        agreeing = sigmas[sigmas <= sigmas.min() * (1 + 3 / np.sqrt(self._n))]
        # Too low an estimate costs more than too high a one, so lean up a little.
        sigma = float(agreeing.mean() * (_QUIET_BIAS + 0.35 / np.sqrt(self._n)))
        return max(sigma, floor) or float(np.std(self._levels[0]))

    @cached_property
    def drift(self) -> Drift:
        return fit_drift(self._levels[0], self._levels[1], self._readings.floor)

    def drifts(self, ratio: float = 1.5) -> bool:
        """Whether the noise surely drifts, and by this factor or more."""
        if self._n < _MIN_SAMPLES or self.drift.evidence < 8 or self.drift.ratio < ratio:
            return False
        # Drifting noise keeps its colour. A long stretch of busy signal has another.
        deviation = self.drift.deviation
        least = max(self._readings.floor / deviation.max(), 1e-9)

        def colour(part: Integers) -> float:
            first, second = (clipped_rms((level / deviation)[part]) for level in self._levels[:2])
            return max(second, least) / max(first, least)

        calm, _, rough = map(colour, np.array_split(np.argsort(deviation), 3))
        return any(1 / 1.8 < rough / usual < 1.8 for usual in (calm, 1.0))

    def _quiet_variances(
        self, levels: list[Floats], deviation: float | Floats
    ) -> tuple[Floats, Floats]:
        """Each level's quiet variance in units of `deviation`, and its relative error."""
        levels = [level / deviation for level in levels]
        floor = self._readings.floor / float(np.median(deviation))
        variances, errors = [], []
        for index, level in enumerate(levels[:-1]):
            quiet = level[quiet_places(levels[index + 1], index + 1)]
            variances.append(
                max(clipped_rms(quiet, floor), floor, 1e-6 * np.std(quiet), 1e-120) ** 2
            )
            errors.append(np.sqrt(3.2 * 2**index / len(quiet)))
        return np.array(variances), np.array(errors)

    def is_coloured(self, deviation: float | Floats, ratio: float = 1.12) -> bool:
        """Whether the finest levels surely differ, and by this factor or more per level."""
        if self._n < _MIN_SAMPLES:
            return False
        variances, errors = self._quiet_variances(self._levels, deviation)
        first, both = np.log(variances[1:3] / variances[0])
        errors = errors * max(400 / self._n, 1.0)  # the shorter the signal, the denser it can be
        least, (first_error, both_error) = 2 * np.log(ratio), np.hypot(errors[0], errors[1:3])
        steep = abs(first) > max(least, 3 * first_error)
        # A gentle slope shows better over two levels. Signal rises faster the coarser the level.
        steady = first > 2 * first_error and max(1.8 * least, 3.5 * both_error) < both < 2.6 * first
        return bool((steep or steady) and self._is_even(deviation))

    def _is_even(self, deviation: float | Floats) -> bool:
        """Noise fills a level evenly and is normal. Signal that fills a level seldom is."""
        second = self._levels[1] / deviation
        quiet = quiet_places(self._levels[2] / deviation, 2)
        low, high = np.quantile(np.abs(second[quiet]), [0.4, 0.9])
        return bool(
            self._readings.quantum or (quiet.sum() >= 112 and 2.2 < high / max(low, 1e-300) < 4.6)
        )

    def colour(self, deviation: float | Floats) -> tuple[float, Colour]:
        """The deviation of a sample in units of `deviation`, and the colour."""
        levels = self._transform(
            self._wavelet.name, min(max(self._n.bit_length() - 4, 4), _DEEPEST)
        )
        variances, errors = self._quiet_variances(levels, deviation)
        # Where a level shows signal and has few quiet coefficients, those hold some of it too.
        whole = np.array([np.mean((level / deviation) ** 2) for level in levels[:-1]])
        suspect = (errors > _FEW_QUIET) & (whole > 1.4 * variances)
        clean = int(np.argmax(suspect)) if suspect.any() else len(variances)
        return fit_colour(variances, errors, clean, self._wavelet)
