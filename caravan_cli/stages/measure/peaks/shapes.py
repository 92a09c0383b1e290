"""The line shape: an exponentially modified Gaussian, with pseudo-Voigt mixing of a Lorentzian.

Both parts have their top at the centre and the same full width at half height. While the tail is
short, the parameter `tail` is half the skewness of the first part. The skewness cannot pass 2, so
the parameter goes on with the logarithm of the decay time, out to transients with a sharp onset.
The mixing may pass 0 and 1, as bounds would bias the area.
"""

from functools import cache

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.compiled import inlined, summing_kernel

HEIGHT, CENTRE, LOG_WIDTH, MIXING, TAIL = range(5)
# Chosen: the limit of the tail, at which the decay time is 30 standard deviations of the Gaussian.
LONGEST_TAIL = 1.6
BLOCK = 64  # Chosen: the most samples in a block of the normal equations.
_TAILS = 49  # Chosen: the rows of the table of profiles.
_STEPS = 256  # Chosen: its columns for each width.
_REACH = 16  # Chosen: the widths that it covers on each side.


@cache
def profiles() -> Floats:
    """Return exponentially modified Gaussians of height and width 1, as tails × places."""
    v, omega = np.arange(-16384, 16384) / 512, 1024 * np.pi * np.fft.rfftfreq(32768)
    u, rows = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS + 1), []
    decays = np.append(0, np.geomspace(0.1, 40, 500))  # in standard deviations of the Gaussian
    tails = (decays / np.hypot(1, decays)) ** 3 + np.log1p((decays / 4) ** 3) / 10
    for decay in np.interp(np.linspace(0, LONGEST_TAIL, _TAILS), tails, decays):
        scaled = omega / np.hypot(1, decay)
        spectrum = np.exp(-np.minimum(scaled**2, 1e3) / 2) / (1 + 1j * scaled * decay)
        y = np.fft.fftshift(np.fft.irfft(spectrum))
        at = int(y.argmax())
        y /= y[at]
        top = v[at] + (y[at + 1] - y[at - 1]) / (2 - y[at + 1] - y[at - 1]) / 1024
        width = np.interp(-0.5, -y[at:], v[at:]) - np.interp(0.5, y[:at], v[:at])
        rows.append(np.interp(top + u * width, v, y))
    return np.array(rows)


def areas(lines: Floats) -> tuple[Floats, Floats]:
    """Return each line's area including its wings, and the gradient of that in its parameters."""
    tails, own = np.linspace(0, LONGEST_TAIL, _TAILS), profiles().sum(axis=1) / _STEPS
    height, _, log_width, mixing, tail = lines.T
    core, bend = (np.interp(np.abs(tail), tails, each) for each in (own, np.gradient(own, tails)))
    width, unit = np.exp(log_width), core + mixing * (np.pi / 2 - core)
    slopes = unit, 0 * unit, height * unit, height * (np.pi / 2 - core)
    slopes_by_tail = height * (1 - mixing) * bend * np.sign(tail)
    return height * width * unit, np.column_stack([*slopes, slopes_by_tail]) * width[:, None]


def curve_of(line: Floats, t: Floats) -> Floats:
    """Evaluate one line at the places `t`."""
    values = np.zeros(len(t))
    _draw(profiles(), line, t, values, np.empty((5, len(t))))
    return values


@summing_kernel
def _draw(table: Floats, line: Floats, t: Floats, values: Floats, slopes: Floats) -> None:
    _add_line(table, line, t, values, slopes)


@inlined
def _add_line(table: Floats, line: Floats, t: Floats, values: Floats, slopes: Floats) -> None:
    """Add a line to `values`, and put its parameter derivatives in the rows of `slopes`."""
    height, mixing, per_width = line[HEIGHT], line[MIXING], np.exp(-line[LOG_WIDTH])
    way, per_tail = -1.0 if line[TAIL] < 0 else 1.0, (_TAILS - 1) / LONGEST_TAIL
    row = min(int(way * line[TAIL] * per_tail), _TAILS - 2)
    part, shorter, longer = way * line[TAIL] * per_tail - row, table[row], table[row + 1]
    for i in range(len(t)):
        u = (t[i] - line[CENTRE]) * per_width
        place = min(max((way * u + _REACH) * _STEPS, 0.0), 2 * _REACH * _STEPS - 1.0)
        at = np.uintp(place)
        rise = shorter[at + np.uintp(1)] - shorter[at]
        other_rise = longer[at + np.uintp(1)] - longer[at]
        change = longer[at] - shorter[at] + (place - at) * (other_rise - rise)
        core = shorter[at] + (place - at) * rise + part * change
        core_slope = (rise + part * (other_rise - rise)) * way * _STEPS
        wing = 1 / (1 + 4 * u * u)
        unit = core + mixing * (wing - core)
        slope = height * ((1 - mixing) * core_slope - mixing * 8 * u * wing * wing)
        values[i] += height * unit
        slopes[HEIGHT, i], slopes[CENTRE, i] = unit, -slope * per_width
        slopes[LOG_WIDTH, i], slopes[MIXING, i] = -slope * u, height * (wing - core)
        slopes[TAIL, i] = height * (1 - mixing) * change * way * per_tail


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
            pull = 0.0
            for i in range(len(own)):
                weighted[i] = weight[i] * slopes[a, i]
                pull += weighted[i] * (rest[i] - own[i])
            gradient[places[a]] += pull
            for b in range(a + 1):
                product = 0.0
                for i in range(len(own)):
                    product += weighted[i] * slopes[b, i]
                entries[offsets[max(places[a], places[b])] + min(places[a], places[b])] += product
