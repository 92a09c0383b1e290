"""Synthetic signals with a known model, for `caravan fit`."""

import numpy as np
from scipy.signal import lfilter

X = np.arange(1000.0)
MODEL = "a*exp(-x/tau) + h/(1 + ((x - c)/w)^2) + b"
TRUE = {"a": 20.0, "tau": 150.0, "h": 8.0, "c": 600.0, "w": 15.0, "b": 2.0}
CURVE = 20 * np.exp(-X / 150) + 8 / (1 + ((X - 600) / 15) ** 2) + 2

# Each returns CURVE with noise, and that noise's standard deviation where the curve is low.
NOISES = {
    "white": lambda rng: (CURVE + rng.normal(size=1000), 1.0),
    "AR(1)": lambda rng: (CURVE + lfilter([0.71], [1, -0.7], rng.normal(size=1100))[100:], 1.0),
    "smoothed": lambda rng: (
        CURVE + np.convolve(rng.normal(size=1006), np.ones(7) / 7**0.5, "valid"),
        1.0,
    ),
    "drifting": lambda rng: (CURVE + np.geomspace(2, 0.5, 1000) * rng.normal(size=1000), 0.7),
    "counts": lambda rng: (rng.poisson(5 * CURVE) / 5, 0.7),
    "rare counts": lambda rng: (rng.poisson(CURVE / 2) * 2.0, 2.2),
}


def _lines(count):
    def draw(u, rng):
        centres = (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count
        widths, heights = rng.uniform(0.008, 0.06, count), rng.uniform(0.3, 1, count)
        return np.exp(-np.minimum(((u[:, None] - centres) / widths) ** 2 / 2, 50)) @ heights + 0.3

    return " + ".join(f"gaussian(x, a{k}, c{k}, s{k})" for k in range(count)) + " + b", draw


# Each has a formula, and draws a curve that it fits for u from 0 to 1.
FAMILIES = {
    "decay": ("a*exp(-x/tau) + c", lambda u, rng: np.exp(-u / 10 ** rng.uniform(-1.7, 0)) - 0.2),
    "two decays": (
        "a*exp(-k*x) + b*exp(-m*x)",
        lambda u, rng: np.exp(-u / rng.uniform(0.02, 0.06)) + np.exp(-u / rng.uniform(0.2, 1)),
    ),
    "damped oscillation": (
        "a*exp(-x/tau)*cos(2*pi*f*x + phase) + c",
        lambda u, rng: (
            np.exp(-u / rng.uniform(0.1, 1)) * np.cos(rng.uniform(20, 400) * u + rng.uniform(0, 7))
        ),
    ),
    "sigmoid": (
        "a/(1 + exp(-(x - m)/w)) + b",
        lambda u, rng: (
            np.tanh((u - rng.uniform(0.2, 0.8)) / rng.uniform(0.01, 0.2)) * rng.choice([-1, 1])
        ),
    ),
    "one line": _lines(1),
    "two lines": _lines(2),
    "three lines": _lines(3),
}


def in_any_units(family, rng):
    """Return a formula, x, the observations, the truth and the size of the noise."""
    formula, draw = FAMILIES[family]
    u, (x_unit, y_unit) = np.linspace(0, 1, 400), 10 ** rng.uniform(-10, 10, 2)
    origin = rng.uniform(0, 20) if "line" in family or family == "sigmoid" else 0.0
    truth = y_unit * draw(u, rng)
    return (
        formula,
        x_unit * (u + origin),
        truth + y_unit * rng.normal(0, 0.02, 400),
        truth,
        y_unit / 50,
    )
