"""The line shapes, each of height 1 and with a full width of 1 at half height.

A line is `height * (P(u; mixing) + (1 - |mixing|) * (E(u; tail) - G(u)))`, where u counts widths
from its centre, G is the Gaussian, and E is the exponentially modified Gaussian. The symmetric
profile P is G at a mixing of 0. Its wings grow with the mixing, to those of a Lorentzian or of a
logistic density at 1. Below 0 its top flattens, so that the Gaussian is not at a bound.

The functions `symmetric_profile` and `tailing_profile` are the formulas. The fit interpolates in
tables of them, for speed.
"""

from functools import cache
from typing import Literal

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.compiled import inlined, summing_kernel
from caravan_cli.stages.measure.peaks.maxima import crossings

Wings = Literal["voigt", "pseudo-voigt", "logistic"]

HEIGHT, CENTRE, LOG_WIDTH, MIXING, TAIL = range(5)
# Chosen: the limit of the tail, at which the decay time is 30 standard deviations of the Gaussian.
LONGEST_TAIL = 1.6
BLOCK = 64  # Chosen: the most samples in a block of the normal equations.
_ROWS = 49  # Chosen: the rows of each table.
_STEPS = 256  # Chosen: its columns for each width.
_REACH = 16  # Chosen: the widths that it covers on each side. Beyond them a wing falls as 1/u².
_PLACES = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS + 1)
_MIXINGS, _TAILS = np.linspace(-1, 1, _ROWS), np.linspace(0, LONGEST_TAIL, _ROWS)


def symmetric_profile(u: Floats, mixing: float, wings: Wings) -> Floats:
    """Return P(u; mixing), for a mixing from −1 to 1."""
    if mixing <= 0:  # the generalised normal curve, with exponents from 2 to 16
        return np.asarray(0.5 ** np.minimum(np.abs(2 * u) ** (2 * 8**-mixing), 500))
    gaussian = symmetric_profile(u, 0.0, wings)
    if wings == "logistic":
        return np.asarray((1 - mixing) * gaussian + mixing / np.cosh(2 * np.arcsinh(1) * u) ** 2)
    if wings == "pseudo-voigt" or mixing == 1:
        return np.asarray((1 - mixing) * gaussian + mixing / (1 + 4 * u * u))
    from scipy.special import voigt_profile

    # The mixing is the Lorentzian width, and Olivero and Longbothum (1977) give the Gaussian one.
    sigma = np.sqrt(((1 - 0.5346 * mixing) ** 2 - 0.2166 * mixing**2) / np.log(256))
    return np.asarray(voigt_profile(u, sigma, mixing / 2) / voigt_profile(0, sigma, mixing / 2))


def tailing_profile(u: Floats, decay: float) -> Floats:
    """Return a Gaussian convolved with an exponential of `decay` standard deviations."""
    v, omega = np.arange(-16384, 16384) / 512, 1024 * np.pi * np.fft.rfftfreq(32768)
    scaled = omega / np.hypot(1, decay)
    spectrum = np.exp(-np.minimum(scaled**2, 1e3) / 2) / (1 + 1j * scaled * decay)
    y = np.fft.fftshift(np.fft.irfft(spectrum))
    at = int(y.argmax())
    y /= y[at]
    top = v[at] + (y[at + 1] - y[at - 1]) / (2 - y[at + 1] - y[at - 1]) / 1024
    width = np.interp(-0.5, -y[at:], v[at:]) - np.interp(0.5, y[:at], v[:at])
    return np.asarray(np.interp(top + u * width, v, y))


def tail_of(decay: Floats) -> Floats:
    """Return the parameter `tail` for decay times in standard deviations of the Gaussian.

    The first term is half the skewness, on which a slightly tailing line depends linearly. It
    cannot pass 1, so the second term carries on to transients with a sharp onset.
    """
    return np.asarray((decay / np.hypot(1, decay)) ** 3 + np.log1p((decay / 4) ** 3) / 10)


@cache
def tables(wings: Wings) -> Floats:
    """Return the tables of P and of E − G, as 2 × parameter values × places."""
    halves = np.array([symmetric_profile(_PLACES[_REACH * _STEPS :], m, wings) for m in _MIXINGS])
    return np.array([np.hstack([halves[:, :0:-1], halves]), _skews()])


@cache
def _skews() -> Floats:
    decays = np.append(0, np.geomspace(0.1, 40, 500))
    rows = np.array(
        [tailing_profile(_PLACES, decay) for decay in np.interp(_TAILS, tail_of(decays), decays)]
    )
    rows[:, [0, -1]] = 0
    return np.asarray(rows - rows[0])


@cache
def _unit_areas(wings: Wings) -> Floats:
    table = tables(wings)
    return np.asarray(table.sum(axis=2) / _STEPS + 2 * _REACH * table[..., 0])


def relative_width(line: Floats, wings: Wings = "voigt") -> float:
    """Return a line's full width at half maximum, divided by its parameter of width.

    That is 1 unless the line has both wings and a tail.
    """
    u, step = np.linspace(-1, 1, 201, retstep=True)
    curve = curve_of(np.array([1, 0, 0, *line[MIXING:]]), u, wings)
    left, right = crossings(curve, np.array([len(u) // 2], np.intp), np.array([0.5]))[:, 0]
    return float(step * (right - left))


def areas(lines: Floats, wings: Wings = "voigt") -> tuple[Floats, Floats]:
    """Return each line's area including its wings, and the gradient of that in its parameters."""
    (symmetric, skewed), (height, _, log_width, mixing, tail) = _unit_areas(wings), lines.T
    own, by_mixing = _along(mixing, _MIXINGS, symmetric)
    skew, by_tail = _along(np.abs(tail), _TAILS, skewed)
    width, rest = np.exp(log_width), 1 - np.abs(mixing)
    unit = own + rest * skew
    by_shape = by_mixing - np.sign(mixing) * skew, rest * by_tail * np.sign(tail)
    slopes = unit, 0 * unit, height * unit, *(height * each for each in by_shape)
    return height * width * unit, np.column_stack(slopes) * width[:, None]


def _along(at: Floats, grid: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the value and the slope of the broken line through a row of a table."""
    row = np.clip(np.searchsorted(grid, at, "right") - 1, 0, len(grid) - 2)
    slope = (values[row + 1] - values[row]) / (grid[1] - grid[0])
    return values[row] + slope * (at - grid[row]), slope


def curve_of(line: Floats, t: Floats, wings: Wings = "voigt") -> Floats:
    """Evaluate one line at the places `t`."""
    return curve_and_slopes(line, t, wings)[0]


def curve_and_slopes(line: Floats, t: Floats, wings: Wings) -> tuple[Floats, Floats]:
    """Evaluate one line, and its derivatives in its five parameters."""
    values, slopes = np.zeros(len(t)), np.empty((5, len(t)))
    _draw(tables(wings), line, t, values, slopes)
    return values, slopes


@summing_kernel
def _draw(table: Floats, line: Floats, t: Floats, values: Floats, slopes: Floats) -> None:
    _add_line(table, line, t, values, slopes)


@inlined
def _look_up(below: Floats, above: Floats, part: float, u: float) -> tuple[float, float, float]:
    """Interpolate between two rows. Return the value and its slopes along and across them."""
    if abs(u) >= _REACH:
        fall = (_REACH / u) ** 2
        value = (below[0] + part * (above[0] - below[0])) * fall
        return value, -2 * value / u, (above[0] - below[0]) * fall
    place = min((u + _REACH) * _STEPS, 2 * _REACH * _STEPS - 1e-6)
    at = np.uintp(place)
    rise, other_rise = below[at + np.uintp(1)] - below[at], above[at + np.uintp(1)] - above[at]
    change = above[at] - below[at] + (place - at) * (other_rise - rise)
    value = below[at] + (place - at) * rise + part * change
    return value, (rise + part * (other_rise - rise)) * _STEPS, change


@inlined
def _add_line(table: Floats, line: Floats, t: Floats, values: Floats, slopes: Floats) -> None:
    """Add a line to `values`, and put its parameter derivatives in the rows of `slopes`."""
    height, mixing, per_width = line[HEIGHT], line[MIXING], np.exp(-line[LOG_WIDTH])
    way, rest = -1.0 if line[TAIL] < 0 else 1.0, 1 - abs(mixing)
    per_mixing, per_tail = (_ROWS - 1) / 2, (_ROWS - 1) / LONGEST_TAIL
    at_mixing, at_tail = (mixing + 1) * per_mixing, way * line[TAIL] * per_tail
    row, tail_row = max(min(int(at_mixing), _ROWS - 2), 0), max(min(int(at_tail), _ROWS - 2), 0)
    lighter, heavier = table[0, row], table[0, row + 1]
    shorter, longer = table[1, tail_row], table[1, tail_row + 1]
    for i in range(len(t)):
        u = (t[i] - line[CENTRE]) * per_width
        own, own_slope, by_mixing = _look_up(lighter, heavier, at_mixing - row, u)
        skew, skew_slope, by_tail = _look_up(shorter, longer, at_tail - tail_row, way * u)
        unit, slope = own + rest * skew, height * (own_slope + rest * way * skew_slope)
        values[i] += height * unit
        slopes[HEIGHT, i], slopes[CENTRE, i] = unit, -slope * per_width
        slopes[LOG_WIDTH, i] = -slope * u
        slopes[MIXING, i] = height * (by_mixing * per_mixing - np.sign(mixing) * skew)
        slopes[TAIL, i] = height * rest * by_tail * way * per_tail


@summing_kernel
def normal_equations(
    table: Floats,
    lines: Floats,
    spans: Integers,  # each line's first and last block
    queue: Integers,  # the lines, by their first block
    slots: Integers,  # each line's first place among the unknowns
    edges: Integers,  # of the blocks
    knots: Integers,  # for each block, the places of its four B-splines
    basis: Floats,  # their values
    t: Floats,
    above: Floats,  # the observations minus the baseline
    weights: Floats,
    offsets: Integers,
    entries: Floats,
    gradient: Floats,
    total: Floats,
) -> None:
    """Add JᵀWJ to `entries`, JᵀW times the residual to `gradient`, and the lines to `total`."""
    active, count, queued = np.empty(len(lines), np.intp), 0, 0
    places, slopes, weighted = np.empty(4, np.intp), np.empty((4, BLOCK)), np.empty(BLOCK)
    for block in range(len(knots)):
        before, count, start, stop = count, 0, edges[block], edges[block + 1]
        for a in range(before):
            active[count] = active[a]
            count += spans[active[a], 1] >= block
        while queued < len(queue) and spans[queue[queued], 0] <= block:
            active[count], count, queued = queue[queued], count + 1, queued + 1
        size, own, rest = 4 + 5 * count, total[start:stop], above[start:stop]
        if size > len(places):
            places, slopes = np.empty(size, np.intp), np.empty((size, BLOCK))
        for a in range(4):
            places[a] = knots[block, a]
            for i in range(len(own)):
                slopes[a, i] = basis[a, start + i]
        for a in range(count):
            _add_line(table, lines[active[a]], t[start:stop], own, slopes[4 + 5 * a :])
            for k in range(5):
                places[4 + 5 * a + k] = slots[active[a]] + k
        weight = weights[start:stop]
        for a in range(size):
            for i in range(len(own)):
                weighted[i] = weight[i] * slopes[a, i]
            pull = 0.0
            for i in range(len(own)):
                pull += weighted[i] * (rest[i] - own[i])
            gradient[places[a]] += pull
            for b in range(a + 1):
                product = 0.0
                for i in range(len(own)):
                    product += weighted[i] * slopes[b, i]
                entries[offsets[max(places[a], places[b])] + min(places[a], places[b])] += product
