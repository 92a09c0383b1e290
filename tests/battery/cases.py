"""Generate synthetic signals, noises and combinations of options from a seed."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.signal import lfilter

from caravan_cli import denoise, denoise_together


@dataclass
class Case:
    """One call of `denoise`, or of `denoise_together` if `y` has several columns."""

    y: np.ndarray
    keywords: dict = field(default_factory=dict)
    traits: list = field(default_factory=list)  # the names of its signal, noise, method and options

    @property
    def x(self):
        """The x that the options and the results refer to."""
        if pairs := self.keywords.get("calibrate"):
            (raw, true), (other_raw, other_true) = pairs.items()
            return true + (self.raw_x - raw) * (other_true - true) / (other_raw - raw)
        return self.raw_x

    @property
    def raw_x(self):
        if "x" in self.keywords:
            return self.keywords["x"]
        return np.arange(len(self.y)) / self.keywords.get("rate", 1.0)

    def at(self, *shares):
        """Return the x at these fractions of its range."""
        places = tuple(float(self.x.min() + share * np.ptp(self.x)) for share in shares)
        return places if len(places) > 1 else places[0]

    @property
    def all_keywords(self):
        """The keywords, with short chains."""
        return ({"iterations": 60, "chains": 1} if self.y.ndim == 1 else {}) | self.keywords

    def run(self):
        """Return the result of the first signal."""
        if self.y.ndim == 2:
            return denoise_together(self.y, **self.keywords)[0]
        return denoise(self.y, **self.all_keywords)

    @cached_property
    def result(self):
        return self.run()

    def __repr__(self):
        return f"Case({len(self.y)} samples: {', '.join(self.traits)})"


def lines(t, rng):
    places = np.array([0.3, 0.5, 0.75]) + rng.uniform(-0.03, 0.03, 3)
    distances = (t[:, None] - places) / rng.uniform(0.012, 0.03, 3)
    return np.exp(-np.minimum(distances**2, 100)) @ rng.uniform(0.4, 1, 3) + 0.1 * t


# Each is a function of t, which runs from 0 to 1, and has a range of about 1.
SIGNALS = {
    "lines": lines,
    "wave": lambda t, rng: np.sin(rng.uniform(8, 60) * t) / 2 + 0.5,
    "steps": lambda t, rng: rng.random(7)[np.searchsorted(np.sort(rng.random(6)), t)],
    "decay": lambda t, rng: np.exp(-t / rng.uniform(0.05, 0.4)),
    "chirp": lambda t, rng: np.sin(rng.uniform(40, 120) * t**2) * t / 2 + 0.5,
}

# Each adds noise of about the size 1 to a signal that is not negative.
NOISES = {
    "white": lambda f, rng: f + rng.standard_normal(len(f)),
    "correlated": lambda f, rng: f + lfilter([0.7], [1, -0.7], rng.standard_normal(len(f))),
    "drifting": lambda f, rng: f + np.geomspace(0.4, 3, len(f)) * rng.standard_normal(len(f)),
    "growing": lambda f, rng: (
        f + 2 + np.sqrt(0.05 + 2 * f / f.mean()) * rng.standard_normal(len(f))
    ),
    "positive": lambda f, rng: rng.gamma(3 * f + 1) / 3,
    "heavy tails": lambda f, rng: f + rng.standard_t(3, len(f)) / 1.5,
    "rounded": lambda f, rng: 2.5 * np.rint((f + 0.5 * rng.standard_normal(len(f))) / 2.5),
    "counts": lambda f, rng: rng.poisson(f * rng.choice([0.1, 1, 30])).astype(float),
}

# Inputs without noise, or with hardly any values that differ.
DEGENERATE = {
    "square wave": lambda k, rng: (k // rng.integers(1, 45) % 2).astype(float),
    "gate": lambda k, rng: 5.0 * (k // 32 % 2),
    "ramp": lambda k, rng: 0.1 * k,
    "staircase": lambda k, rng: (k // rng.integers(2, 40)).astype(float),
    "saw": lambda k, rng: 0.3 * (k % rng.integers(5, 50)),
    "constant": lambda k, rng: np.full(len(k), rng.choice([0.0, 1.0, -0.7])),
    "one step": lambda k, rng: 2.0 + (k >= rng.integers(1, len(k))),
    "one pulse": lambda k, rng: (k == rng.integers(len(k))).astype(float),
    "mostly zeros": lambda k, rng: (rng.random(len(k)) < 0.03) * rng.exponential(size=len(k)),
    "burst in zeros": lambda k, rng: (abs(k - len(k) / 2) < 6) * rng.standard_normal(len(k)),
    "smooth": lambda k, rng: lines(k / len(k), rng),
    "many decades": lambda k, rng: np.exp(-60 * k / len(k)),
}

METHODS = {
    "dwt": {"prior": {"a_a": 0.5}},
    "modwt": {"transform": "modwt", "j0": 3},
    "auto": {"auto": True},
    "auto, one wavelet": {"auto": True, "wavelet": "d4"},
    "median": {"estimate": "median", "wavelet": "haar", "transform": "modwt", "j0": 3},
    "ebayes": {"method": "ebayes", "transform": "modwt", "j0": 3},
    "hard": {"method": "hard"},
    "soft": {"method": "soft", "transform": "modwt", "j0": 3},
    "single-site": {"sampler": "single-site", "j0": 2, "burn_in": 20, "thin": 2, "seed": 3},
    "together": {},
}


def uneven_x(case, rng):
    return {"x": 3 + np.cumsum(rng.uniform(0.2, 1.8, len(case.y)))}


def skipping_x(case, rng):
    return {"x": np.cumsum(1.0 + (rng.random(len(case.y)) < 0.05) * 3) / 4}


def measured_x(case, rng):
    return {"x": np.arange(len(case.y)) + 0.02 * rng.standard_normal(len(case.y))}


def shuffled_x(case, rng):
    order = rng.permutation(len(case.y))
    case.y = case.y[order]
    return {"x": order / 8}


AXES = {
    "no x": lambda case, rng: {},
    "rate": lambda case, rng: {"rate": 360.0},
    "even x": lambda case, rng: {"x": 400 + 0.7 * np.arange(len(case.y))},
    "calibrated x": lambda case, rng: {"calibrate": {10.0: 3.1, 90.0: 27.4}},
    "falling x": lambda case, rng: {"x": 12 - 0.01 * np.arange(len(case.y))},
    "repeated x": lambda case, rng: {"x": np.arange(len(case.y)) // 3 * 0.5},
    "logarithmic x": lambda case, rng: {"x": np.geomspace(1, 1000, len(case.y))},
    "uneven x": uneven_x,
    "skipping x": skipping_x,
    "measured x": measured_x,
    "shuffled x": shuffled_x,
}


def gaps(case, rng):
    case.y[rng.random(case.y.shape) < 0.05] = np.nan
    case.y[len(case.y) // 10 :][: rng.choice([0, 5, len(case.y) // 8])] = np.nan
    return {}


def codes(case, rng):
    case.y[rng.integers(len(case.y), size=3)] = -999.0
    return {"missing": -999.0}


def spikes(case, rng):
    case.y[rng.integers(len(case.y), size=2)] += 2 * np.nanmax(case.y) + 40
    return {"despike": True}


def hum(case, rng):
    frequency = 0.17 * len(np.unique(case.x)) / np.ptp(case.x)
    pickup = 4 * np.sin(2 * np.pi * frequency * case.x) + rng.standard_normal(case.y.T.shape) / 2
    case.y = case.y + pickup.T
    return {"hum": frequency}


def blank_range(case, rng):
    is_blank = case.x > case.at(0.8)
    case.y[is_blank] = case.y[is_blank].mean(axis=0) + rng.standard_normal(case.y[is_blank].shape)
    return {"noise_from": case.at(0.801, 1.01)}


def logarithm(case, rng):
    case.y = 7 * np.exp(case.y / 20)
    return {"log": True}


def angles(case, rng):
    case.y = (3 * case.y + 300) % 360
    return {"wrap": 360.0}


def counts(case, rng):
    case.y = np.rint(np.abs(case.y))
    return {"noise": "poisson"}


# The options of one group exclude each other. Each returns keywords, and may change the values.
OPTIONS = {
    "noise": {
        "sigma": lambda case, rng: {"sigma": 1.3},
        "error bars": lambda case, rng: {"sigma": rng.uniform(0.5, 2, len(case.y))},
        "blank": lambda case, rng: {"noise_from": NOISES["correlated"](np.zeros(300), rng)},
        "blank range": blank_range,
        "told white": lambda case, rng: {"noise": "white"},
        "told coloured": lambda case, rng: {"noise": "coloured"},
        "told local": lambda case, rng: {"noise": "local"},
    },
    "resolution": {"resolution": lambda case, rng: {"resolution": 0.0173 * np.ptp(case.x)}},
    "hum": {"hum": hum},
    "spikes": {"despike": spikes},
    "scale": {"log": logarithm, "wrap": angles, "poisson": counts},
    "gaps": {"gaps": gaps, "missing": codes},
    "range": {"range": lambda case, rng: {"range": case.at(0.0503, 0.9497)}},
    "band": {
        "simultaneous": lambda case, rng: {"band": "simultaneous", "credible": 0.9},
        "periodic": lambda case, rng: {"boundary": "periodic"},
    },
    "peaks": {
        "peaks": lambda case, rng: {"peaks": True},
        "dips": lambda case, rng: {"dips": True},
        "min_height": lambda case, rng: {"peaks": True, "min_height": 9.0},
        "min_prominence": lambda case, rng: {"peaks": True, "min_prominence": 9.0},
        "no shape": lambda case, rng: {"peaks": True, "line_shape": "none"},
        "peak_at": lambda case, rng: {"peaks": True, "peak_at": [case.at(0.3), case.at(0.4, 0.6)]},
        "line_shape": lambda case, rng: {"peaks": True, "line_shape": "gaussian"},
        "peaks_of": lambda case, rng: {"peaks": True, "peaks_of": "derivative"},
    },
    "baseline": {
        "baseline": lambda case, rng: {"baseline": True},
        "baseline_at": lambda case, rng: {"baseline_at": [case.at(0.06, 0.2), case.at(0.85, 0.94)]},
        "baseline_scale": lambda case, rng: {"baseline_scale": 0.41 * np.ptp(case.x)},
    },
    "integrate": {"integrate": lambda case, rng: {"integrate": [case.at(0.27, 0.61)]}},
    "derivative": {"derivative": lambda case, rng: {"derivative": int(rng.integers(1, 3))}},
}
_GROUPS = {name: group for group, options in OPTIONS.items() for name in options}


@lru_cache(maxsize=64)
def generate(seed, is_degenerate=False):
    """Return a case. Consecutive seeds go through all the options and all the methods in turn."""
    rng = np.random.default_rng([seed, is_degenerate])

    def choose(table):
        return list(table)[rng.integers(len(table))]

    method = list(METHODS)[seed // 2 % len(METHODS)] if seed % 2 else "auto"
    n = int(rng.choice([8, 9, 33, 64, 200, 1100] if is_degenerate else [180, 256, 333, 700]))
    columns = range(6 if method == "together" else 1)
    if is_degenerate:
        traits = [choose(DEGENERATE)]
        values = [DEGENERATE[traits[0]](np.arange(n), rng) for _ in columns]
    else:
        traits = [choose(SIGNALS), choose(NOISES)]
        clean = rng.choice([10, 30, 100]) * SIGNALS[traits[0]](np.linspace(0, 1, n), rng)
        values = [NOISES[traits[1]](clean * (1 + k / 5), rng) for k in columns]
    case = Case(np.squeeze(np.transpose(values)), dict(METHODS[method]), [*traits, method])

    leading = list(_GROUPS)[seed % len(_GROUPS)]
    chosen = {group: choose(OPTIONS[group]) for group in OPTIONS if rng.random() < 0.12}
    chosen[_GROUPS[leading]] = leading
    if "scale" in chosen and "noise" in chosen:  # most such pairs are refused
        del chosen["scale" if _GROUPS[leading] == "noise" else "noise"]
    # At one end, a logarithmic x is too coarse for hum or a blank.
    is_fine = "hum" in chosen or chosen.get("noise") == "blank range"
    axis = choose([name for name in AXES if not (is_fine and name == "logarithmic x")])
    case.keywords |= AXES[axis](case, rng)
    case.traits.append(axis)
    for group in filter(chosen.__contains__, OPTIONS):
        case.keywords |= OPTIONS[group][chosen[group]](case, rng)
        case.traits.append(chosen[group])
    if method in ("hard", "soft"):  # thresholding has no band
        case.keywords.pop("band", None)
    return case
