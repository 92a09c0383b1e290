"""Mains hum: harmonics of one phase that wanders slowly, each with an amplitude that may drift.

Every parameter costs error, so each drift is only as free as the data demand. The fit weighs down
sharp features, which are loud at every frequency, and so does not cut them as a notch would.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.fft import dct, idct

from caravan_cli.base.arrays import Complexes, Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import counted
from caravan_cli.prepare.grid import Grid
from caravan_cli.prepare.series import Series
from caravan_cli.transforms.convolve import moving_mean

_FEWEST_CYCLES = 4
_OFF = 0.03  # of the stated frequency, by which the true one may differ
_HARMONICS = 25
_STRONG = (1, 2, 3, 5)  # these are sought, and followed even past half the sampling rate
_ROUNDS, _SETTLED = 14, 0.02  # the last round moves the wave by this many noise deviations
_NEAR_HALF = 0.48  # of the sampling rate, past which a harmonic beats with its mirror image
_RIGID = 3  # rounds before amplitudes may drift
_TERMS = (1, 2, 3, 4, 6, 9)  # of the polynomials that are tried
_MEDIAN_SQUARE = 0.455  # of a unit normal
_PRICE = 3.0  # noise variances that a parameter must explain
_PRESENT = 6.0  # and that a harmonic must


@dataclass(frozen=True)
class Hum:
    wave: Floats
    frequency: float  # as a share of the stated one
    harmonics: list[int]


def find_hum(
    series: Series, grid: Grid, frequency: float
) -> tuple[Floats, dict[str, Any] | None, Notice | None]:
    """The hum by row, its description, and a warning. Its phase starts anew after a pause."""
    values, x, precision = series.readings, grid.t, series.row_precision
    count = np.arange(len(values), dtype=np.float64)
    times = count if x is None else x - x[0]
    line = np.polyval(np.polyfit(count, times, 1), count)
    times = line if np.abs(times - line).max() < 0.55 * (line[1] - line[0]) else times  # if rounded
    step = float(np.median(np.diff(np.unique(times))))
    if frequency * step >= 0.5 or frequency * np.ptp(times) < _FEWEST_CYCLES:
        unit = (
            "sample, because there is no x that only rises or only falls"
            if x is None
            else "unit of x"
        )
        raise CaravanError(
            f"--hum counts cycles per {unit}, and can be from {_FEWEST_CYCLES / np.ptp(times):.3g} "
            f"to below {0.5 / step:.3g} here; "
            "convert it, or name the time with --x-column."
        )
    wave, found, short = np.zeros(len(values)), [], []
    seen = np.flatnonzero(precision)
    pauses = np.flatnonzero(frequency * np.diff(times[seen]) > _FEWEST_CYCLES) + 1
    for rows in np.split(seen, pauses):
        cycles = frequency * times[rows]
        is_long = np.ptp(cycles) >= _FEWEST_CYCLES and len(rows) >= 2 * np.ptp(cycles)
        if is_long and (hum := _Fit(values[rows], cycles, precision[rows]).run()):
            wave[rows] = hum.wave
            found.append(hum)
        else:
            short.append(rows)
    if not found:
        text = (
            f"no hum was found near the frequency {frequency:g}, so nothing was subtracted; check "
            "that --hum is in cycles per unit of x."
        )
        return wave, None, Notice(Code.NO_HUM, text)
    longest, left = max(found, key=lambda hum: len(hum.wave)), list[int]()
    frequency *= longest.frequency
    for rows in short:
        cycles = frequency * (times[rows] - times[rows[0]])
        if cycles[-1] >= 1 and len(rows) >= 4 * len(longest.harmonics) + 6:
            wave[rows] = _steady(values[rows], cycles, precision[rows], longest.harmonics)
        else:
            left += np.arange(len(values))[grid.rows][rows].tolist()
    rms = float(np.sqrt(np.mean(wave**2)))
    warning = left and (
        f"the hum stays in {counted(len(left), 'row')}, starting at row {min(left) + 1:,}, "
        "because those rows lie between gaps and cover less than one cycle; do not rely on the "
        "estimate there."
    )
    return (
        wave,
        {"frequency": frequency, "harmonics": longest.harmonics, "rms": rms},
        Notice(Code.HUM_KEPT, warning) if warning else None,
    )


def _steady(values: Floats, cycles: Floats, precision: Floats, harmonics: list[int]) -> Floats:
    """Least squares beside a slow curve, for a piece too short to show the frequency itself."""
    phases = 2 * np.pi * np.outer(cycles, harmonics)
    slow = legvander(2 * cycles / cycles[-1] - 1, min(int(cycles[-1]) + 1, _TERMS[-1]))
    waves, root = np.hstack([np.cos(phases), np.sin(phases)]), np.sqrt(precision)
    design = np.hstack([waves, slow]) * root[:, None]
    sizes = np.linalg.lstsq(design, (values - values[0]) * root, rcond=1e-3)[0]
    return np.asarray(waves @ sizes[: waves.shape[1]])


class _Fit:
    """`cycles` is each sample's time, in periods of the stated frequency."""

    def __init__(self, values: Floats, cycles: Floats, precision: Floats) -> None:
        self._cycles, self._n = cycles - cycles[0], len(values)
        self._period = (self._n - 1) / self._cycles[-1]
        self._size = round(self._period)  # of a block
        self._starts = np.arange(0, self._n - self._size + 1, self._size)
        self._centres = self._starts + (self._size - 1) / 2
        self._weights = self._precision = np.minimum(precision / np.quantile(precision, 0.8), 1)
        self._mean_precision = moving_mean(self._precision + 1e-9, max(self._size, 3) | 1)
        self._rest = self._quick(values - values[0])

    def run(self) -> Hum | None:
        self._reweigh()
        found = self._search()
        if found is None:
            return None
        frequency, leader = found
        carrier = np.exp(2j * np.pi * frequency * self._cycles)
        start = _smooth(self._amplitudes(carrier**leader))
        wander = np.unwrap(np.angle(start)) / leader
        below = range(1, min(int(self._period / 2), _HARMONICS) + 1)
        amplitudes = {h: np.zeros(len(start), np.complex128) for h in sorted({*below, *_STRONG})}
        waves = dict.fromkeys(amplitudes, np.zeros(self._n))
        for turn in range(_ROUNDS):
            phasor, slope = carrier * np.exp(1j * self._spread(wander)), np.zeros(self._n)
            before = self._rest.copy()
            for h in sorted(amplitudes, key=lambda h: h != leader):
                if turn in (0, _RIGID) or amplitudes[h].any():
                    own = phasor**h
                    # Until the phase is right, a drifting amplitude would stand in for it.
                    may_drift = turn >= _RIGID and h < _NEAR_HALF * self._period
                    amplitudes[h] = _amplitude(amplitudes[h] + self._amplitudes(own), may_drift)
                    whole = self._spread(amplitudes[h]) * own
                    self._rest -= self._quick(whole.real - waves[h])
                    waves[h] = whole.real
                    slope -= h * whole.imag * (h == leader or h < _NEAR_HALF * self._period)
            self._reweigh()
            moved = np.std(self._rest - before) / (np.median(np.abs(self._rest)) or np.inf)
            if not slope.any() or (turn > _RIGID and moved < _SETTLED):
                break
            firmness = moving_mean(self._blocks(slope**2), 9)
            pull = self._blocks(self._rest * slope) / np.maximum(firmness, firmness.mean())
            wander = _smooth(wander + pull).real
        harmonics = [h for h in amplitudes if amplitudes[h].any()]
        gained = float(wander[-1] - wander[0]) / (2 * np.pi * float(self._cycles[-1]))
        return (
            Hum(np.sum([*waves.values()], 0), frequency + gained, harmonics) if harmonics else None
        )

    def _quick(self, values: Floats) -> Floats:
        """What is left when the mean over a period is taken out, and with it the slow signal."""
        rows = slice(len(values))
        means = moving_mean((self._precision[rows] + 1e-9) * values, max(self._size, 3) | 1)
        return values - means / self._mean_precision[rows]

    def _reweigh(self) -> None:
        power = moving_mean(self._precision * self._rest**2, max(self._size, 9) | 1)
        usual = 2 * np.median(power)
        self._weights = (
            self._precision * usual / np.maximum(power, usual) if usual > 0 else self._weights
        )

    def _blocks(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(
            (self._weights * values)[: len(self._starts) * self._size]
            .reshape(-1, self._size)
            .mean(axis=1)
        )

    def _spread(self, blocks: NDArray[Any]) -> NDArray[Any]:
        reach = (2, 2)  # past the first and last centres, to the ends
        places = np.pad(self._centres, reach, "reflect", reflect_type="odd")
        extended = np.pad(blocks, reach, "reflect", reflect_type="odd")
        return np.asarray(np.interp(np.arange(self._n), places, extended))

    def _amplitudes(self, carrier: Complexes) -> Complexes:
        """Of this carrier in what is left, block by block. One aliased to near 0 has none."""
        probe = carrier.real[: 64 * self._size]
        gain = np.sum(probe * self._quick(probe)) / (np.sum(probe**2) or np.inf)
        mirror = 1 + abs(np.mean(carrier**2))  # at half the rate it is 2
        scale = 2 / (gain * mirror * self._weights.mean()) if gain > 0.4 else 0.0
        return np.asarray(scale * self._blocks(self._rest * carrier.conj()))

    def _search(self) -> tuple[float, int] | None:
        """The frequency at which the first harmonics stand out most, and the loudest of them."""
        count = len(self._starts)
        offsets = np.linspace(-_OFF, _OFF, 16 * int(_OFF * self._cycles[-1] + 4) + 1)
        scores = []
        for h in _STRONG:
            blocks = self._amplitudes(np.exp(2j * np.pi * h * self._cycles))
            power = np.abs(np.fft.fftshift(np.fft.fft(blocks, 16 * count))) ** 2
            shifts = np.fft.fftshift(np.fft.fftfreq(16 * count, self._size / self._period))
            floor = np.median(power[np.abs(shifts) < 0.25]) / np.log(2) or np.inf
            scores.append(np.interp(h * offsets, shifts, power) / floor)
        best = int(np.sum(np.maximum(scores, 3), axis=0).argmax())
        heights = np.array(scores)[:, best]
        # In a few cycles the hum is its own floor, so there it is taken on trust.
        if count > 32 and heights.max() < _PRESENT + np.log(len(offsets) / 4):
            return None
        return 1 + float(offsets[best]), _STRONG[int(np.argmax(heights > heights.max() / 3))]


def _amplitude(blocks: Complexes, may_drift: bool) -> Complexes:
    """Zeros, or one phase with a size that may drift."""
    mean, count = blocks.mean(), len(blocks)
    if count * abs(mean) ** 2 <= _PRESENT * _noise(blocks):
        return np.zeros(count, np.complex128)
    return mean * _smooth((blocks / mean).real) if may_drift else np.full(count, mean)


def _polynomials(count: int) -> Floats:
    return np.linalg.qr(legvander(np.linspace(-1, 1, count), min(_TERMS[-1] - 1, count // 4)))[0]


def _noise(series: NDArray[Any]) -> float:
    """The variance of its slow cosines, but for the slowest."""
    polynomials = _polynomials(len(series))
    cosines = dct(series - polynomials @ (polynomials.T @ series), norm="ortho")
    slow = np.abs(cosines[polynomials.shape[1] :][: max(len(series) // 3, 8)]) ** 2
    return float(np.median(slow)) / (np.log(2) if np.iscomplexobj(series) else _MEDIAN_SQUARE)


def _smooth(series: NDArray[Any]) -> NDArray[Any]:
    """The simplest polynomial, plus slow cosines, that the series bears out."""
    polynomials, most = _polynomials(len(series)), int(2 * _OFF * len(series))
    weights, price = polynomials.T @ series, _PRICE * _noise(series)
    best, fit = -np.inf, series
    for terms in _TERMS:
        smooth = polynomials[:, :terms] @ weights[:terms]
        cosines = dct(series - smooth, norm="ortho")
        gains = np.cumsum(np.append(0, np.abs(cosines[terms : terms + most]) ** 2 - price))
        extra = int(gains.argmax()) if gains.max() > 2 * price else 0
        gain = np.sum(np.abs(weights[1:terms]) ** 2) - price * terms + gains[extra]
        if gain > best + price:
            cosines[(terms + extra) * bool(extra) :] = 0
            best, fit = gain, smooth + idct(cosines, norm="ortho")
    return fit
