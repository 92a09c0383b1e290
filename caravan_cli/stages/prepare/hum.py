"""Estimate mains hum, for `--hum` to subtract.

The hum is modelled as harmonics of one slowly wandering phase, each with an amplitude that may
drift. Every parameter adds error, so each drift is only as flexible as the data demand. Sharp
features have power at every frequency, so they get less weight. Unlike a notch filter, the fit
therefore does not lower them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.fft import dct, idct

from caravan_cli.base.arrays import Complexes, Floats, own_direction
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import counted
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.stages.prepare.grid import Grid
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.prepare.sinusoids import HighPass, fit_sinusoids

_FEWEST_CYCLES = 4  # Chosen: the fewest cycles from which the frequency is estimated.
# Chosen: the fraction by which the true frequency may differ from the stated one.
_FREQUENCY_TOLERANCE = 0.03
_HARMONICS = 25  # Chosen: the highest harmonic that is fitted.
# Chosen: the harmonics that are searched for, and followed even past the Nyquist frequency.
_STRONG = (1, 2, 3, 5)
_ROUNDS = 14  # Tuned: the most iterations of the fit.
# Tuned: the fit has converged if it moves by less than this fraction of the typical residual.
_SETTLED = 0.02
# Tuned: the fraction of the sampling rate above which a harmonic beats with its alias.
_NEAR_HALF = 0.48
_RIGID = 3  # Tuned: the iterations before the amplitudes may drift.
_TERMS = (1, 2, 3, 4, 6, 9)  # Tuned: the numbers of polynomial terms that are tried for a drift.
_MEDIAN_SQUARE = 0.455  # Derived: the median of the square of a standard normal variable.
_PARAMETER_PENALTY = 3.0  # Tuned: the noise variances that each parameter must explain.
_HARMONIC_PENALTY = 6.0  # Tuned: the noise variances that each harmonic must explain.


@dataclass(frozen=True)
class Hum:
    """The hum that was fitted to one unbroken segment."""

    wave: Floats
    frequency: float  # as a multiple of the stated frequency
    harmonics: list[int]


def find_hum(
    series: Series, grid: Grid, stated: float
) -> tuple[Floats, dict[str, Any] | None, Notice | None]:
    """Fit the hum in a series. Its phase starts afresh after each pause in x.

    Parameters
    ----------
    series : Series
        The prepared observations, with their precisions.
    grid : Grid
        Gives the time of each sample.
    stated : float
        The nominal frequency, in cycles per unit of the input's x.

    Returns
    -------
    wave : ndarray, shape (n,)
        The hum at each sample, in the units of the series.
    description : dict or None
        The fitted frequency in the units of `stated`, and the harmonics, for the summary.
    notice : Notice or None
        A warning if no hum was found, or if some samples keep theirs.

    Notes
    -----
    The model is Σ Re(A_h(t) exp(i h φ(t))) over the harmonics h, with φ(t) = 2π f t + ψ(t). The
    functions A_h and ψ are slow, and are fitted in turn by complex demodulation.
    """
    values, x, precision = series.observations, grid.t, series.row_precision
    if x is not None and not np.diff(x).all():
        return _find_in_repeats(series, grid, stated)
    count, x_unit = np.arange(len(values), dtype=np.float64), 1.0 if x is None else grid.unit
    frequency = stated * x_unit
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
        lowest, highest = _FEWEST_CYCLES / np.ptp(times) / x_unit, 0.5 / step / x_unit
        raise CaravanError(
            f"`--hum` counts cycles per {unit}, and can be from {lowest:.3g} to below "
            f"{highest:.3g} here; convert it, or name the time with `--x-column`."
        )
    wave, found, short = np.zeros(len(values)), [], []
    seen = np.flatnonzero(precision)
    pauses = np.flatnonzero(frequency * np.diff(times[seen]) > _FEWEST_CYCLES) + 1
    for rows in np.split(seen, pauses):
        rows = rows[own_direction(values[rows])]
        cycles = frequency * np.abs(times[rows] - times[rows[0]])
        is_long = np.ptp(cycles) >= _FEWEST_CYCLES and len(rows) >= 2 * np.ptp(cycles)
        if is_long and (hum := _HumFit(values[rows], cycles, precision[rows]).run()):
            wave[rows] = hum.wave
            found.append(hum)
        else:
            short.append(rows)
    if not found:
        text = (
            f"no hum was found near the frequency {stated:g}, so nothing was subtracted; check "
            "that `--hum` is in cycles per unit of x."
        )
        return wave, None, Notice(Code.NO_HUM, text)
    longest, left = max(found, key=lambda hum: len(hum.wave)), list[int]()
    frequency *= longest.frequency
    for rows in short:
        cycles = frequency * np.abs(times[rows] - times[rows[0]])
        if cycles[-1] >= 1 and len(rows) >= 4 * len(longest.harmonics) + 6:
            wave[rows] = _steady(values[rows], cycles, precision[rows], longest.harmonics)
        else:
            left += (rows if grid.order is None else grid.order[rows]).tolist()
    warning = left and (
        f"the hum stays in {counted(len(left), 'row')}, starting at row {min(left) + 1:,}, "
        "because those rows lie between gaps and cover less than one cycle; do not rely on the "
        "estimate there."
    )
    return (
        wave,
        {"frequency": frequency / x_unit, "harmonics": longest.harmonics},
        Notice(Code.HUM_KEPT, warning) if warning else None,
    )


def _find_in_repeats(
    series: Series, grid: Grid, stated: float
) -> tuple[Floats, dict[str, Any] | None, Notice | None]:
    """Fit the hum to the mean at each x. Repeats would hide which harmonics are aliases."""
    assert grid.t is not None
    times, firsts, repeats = np.unique(grid.t, return_index=True, return_inverse=True)
    weights = np.asarray(np.bincount(repeats, series.row_precision), np.float64)
    sums = np.bincount(repeats, series.row_precision * np.nan_to_num(series.observations))
    means = Series(sums / np.where(weights > 0, weights, np.nan), weights)
    rows = firsts if grid.order is None else grid.order[firsts]
    wave, description, notice = find_hum(means, replace(grid, order=rows, t=times), stated)
    return wave[repeats], description, notice


def _steady(values: Floats, cycles: Floats, precision: Floats, harmonics: list[int]) -> Floats:
    """Fit constant harmonics to a segment that is too short to show the frequency itself."""
    phases = 2 * np.pi * np.outer(cycles, harmonics)
    slow = legvander(2 * cycles / cycles[-1] - 1, min(int(cycles[-1]) + 1, _TERMS[-1]))
    constant = np.ones((len(values), 1))
    return fit_sinusoids(values - values[0], precision, phases, constant, slow, rcond=1e-3)


class _HumFit:
    """The iterative fit of one segment. `cycles` is each sample's time in nominal periods."""

    def __init__(self, values: Floats, cycles: Floats, precision: Floats) -> None:
        self._cycles, self._n = cycles - cycles[0], len(values)
        self._period = (self._n - 1) / self._cycles[-1]
        self._size = round(self._period)  # of a block
        self._starts = np.arange(0, self._n - self._size + 1, self._size)
        self._centres = self._starts + (self._size - 1) / 2
        self._weights = self._precision = np.minimum(precision / np.quantile(precision, 0.8), 1)
        self._high_pass = HighPass(self._precision + 1e-9, max(self._size, 3) | 1)
        self._rest = self._high_pass(values - values[0])

    def run(self) -> Hum | None:
        """Fit the amplitudes and the phase in turn. Return None if there is no hum."""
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
            phasor, slope = carrier * np.exp(1j * self._interpolate(wander)), np.zeros(self._n)
            before = self._rest.copy()
            for h in sorted(amplitudes, key=lambda h: h != leader):
                if turn in (0, _RIGID) or amplitudes[h].any():
                    own = phasor**h
                    # Until the phase is right, a drifting amplitude would stand in for it.
                    may_drift = turn >= _RIGID and h < _NEAR_HALF * self._period
                    amplitudes[h] = _amplitude(amplitudes[h] + self._amplitudes(own), may_drift)
                    whole = self._interpolate(amplitudes[h]) * own
                    self._rest -= self._high_pass(whole.real - waves[h])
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

    def _reweigh(self) -> None:
        """Lower the weights wherever the residual is unusually large."""
        power = moving_mean(self._precision * self._rest**2, max(self._size, 9) | 1)
        usual = 2 * np.median(power)
        self._weights = (
            self._precision * usual / np.maximum(power, usual) if usual > 0 else self._weights
        )

    def _blocks(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the weighted mean over each block of about one period."""
        return np.asarray(
            (self._weights * values)[: len(self._starts) * self._size]
            .reshape(-1, self._size)
            .mean(axis=1)
        )

    def _interpolate(self, blocks: NDArray[Any]) -> NDArray[Any]:
        """Interpolate one value for each block to one for each sample."""
        reach = (2, 2)  # past the first and last centres, to the ends
        places = np.pad(self._centres, reach, "reflect", reflect_type="odd")
        extended = np.pad(blocks, reach, "reflect", reflect_type="odd")
        return np.asarray(np.interp(np.arange(self._n), places, extended))

    def _amplitudes(self, carrier: Complexes) -> Complexes:
        """Return the carrier's complex amplitude in each block of the residual.

        A carrier that is aliased to a frequency near 0 gets an amplitude of 0.
        """
        probe = carrier.real[: 64 * self._size]
        gain = np.sum(probe * self._high_pass(probe)) / (np.sum(probe**2) or np.inf)
        mirror = 1 + abs(np.mean(carrier**2))  # at half the rate it is 2
        scale = 2 / (gain * mirror * self._weights.mean()) if gain > 0.4 else 0.0
        return np.asarray(scale * self._blocks(self._rest * carrier.conj()))

    def _search(self) -> tuple[float, int] | None:
        """Return the frequency at which the harmonics stand out most, and the strongest one."""
        count = len(self._starts)
        offsets = np.linspace(
            -_FREQUENCY_TOLERANCE,
            _FREQUENCY_TOLERANCE,
            16 * int(_FREQUENCY_TOLERANCE * self._cycles[-1] + 4) + 1,
        )
        scores = []
        for h in _STRONG:
            blocks = self._amplitudes(np.exp(2j * np.pi * h * self._cycles))
            power = np.abs(np.fft.fftshift(np.fft.fft(blocks, 16 * count))) ** 2
            shifts = np.fft.fftshift(np.fft.fftfreq(16 * count, self._size / self._period))
            floor = np.median(power[np.abs(shifts) < 0.25]) / np.log(2) or np.inf
            scores.append(np.interp(h * offsets, shifts, power) / floor)
        best = int(np.sum(np.maximum(scores, 3), axis=0).argmax())
        heights = np.array(scores)[:, best]
        # A few cycles cannot show a noise floor apart from the hum, so the test is skipped then.
        if count > 32 and heights.max() < _HARMONIC_PENALTY + np.log(len(offsets) / 4):
            return None
        return 1 + float(offsets[best]), _STRONG[int(np.argmax(heights > heights.max() / 3))]


def _amplitude(blocks: Complexes, may_drift: bool) -> Complexes:
    """Return a smoothed amplitude of constant phase, or zeros if it is not significant."""
    mean, count = blocks.mean(), len(blocks)
    if count * abs(mean) ** 2 <= _HARMONIC_PENALTY * _noise(blocks):
        return np.zeros(count, np.complex128)
    return mean * _smooth((blocks / mean).real) if may_drift else np.full(count, mean)


def _polynomials(count: int) -> Floats:
    """Return an orthonormal basis of low-order polynomials on `count` points."""
    return np.linalg.qr(legvander(np.linspace(-1, 1, count), min(_TERMS[-1] - 1, count // 4)))[0]


def _noise(series: NDArray[Any]) -> float:
    """Estimate the noise variance of a series from its slow cosine components."""
    polynomials = _polynomials(len(series))
    cosines = dct(series - polynomials @ (polynomials.T @ series), norm="ortho")
    slow = np.abs(cosines[polynomials.shape[1] :][: max(len(series) // 3, 8)]) ** 2
    return float(np.median(slow)) / (np.log(2) if np.iscomplexobj(series) else _MEDIAN_SQUARE)


def _smooth(series: NDArray[Any]) -> NDArray[Any]:
    """Fit the simplest polynomial, plus slow cosines, that the series supports."""
    polynomials, most = _polynomials(len(series)), int(2 * _FREQUENCY_TOLERANCE * len(series))
    weights, penalty = polynomials.T @ series, _PARAMETER_PENALTY * _noise(series)
    best, fit = -np.inf, series
    for terms in _TERMS:
        smooth = polynomials[:, :terms] @ weights[:terms]
        cosines = dct(series - smooth, norm="ortho")
        gains = np.cumsum(np.append(0, np.abs(cosines[terms : terms + most]) ** 2 - penalty))
        extra = int(gains.argmax()) if gains.max() > 2 * penalty else 0
        gain = np.sum(np.abs(weights[1:terms]) ** 2) - penalty * terms + gains[extra]
        if gain > best + penalty:
            cosines[(terms + extra) * bool(extra) :] = 0
            best, fit = gain, smooth + idct(cosines, norm="ortho")
    return fit
