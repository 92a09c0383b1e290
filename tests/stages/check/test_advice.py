"""Following the advice of a warning ends the warning and improves the result."""

import re

import numpy as np
import pytest
from helpers import rms, standard_error
from scipy.signal import lfilter

from caravan_cli import denoise

T = np.arange(2048)
WAVE = 10 * np.sin(T / 90) + 8 * np.exp(-(((T - 900) / 12) ** 2))


def white(rng):
    return rng.standard_normal(len(T))


def correlated(rng):
    return lfilter([1], [1, -0.8], white(rng))


def counts(rng):
    rate = 3 + 900 * np.exp(-(((T - 700) / 150) ** 2))
    return rate, rng.poisson(rate) * 1.0


def spiky(rng):
    return WAVE, WAVE + white(rng) + 60 * np.isin(T, [300, 1200, 1700])


def coded(rng):
    return WAVE, np.where(np.isin(T, [300, 301, 302, 1200]), -9999, WAVE + white(rng))


def proportional(rng):
    truth = np.exp(T / 300 + np.sin(T / 100))
    return truth, truth * (1 + white(rng) / 10)


def added(signal, noise):
    return lambda rng: (signal, signal + noise(rng))


# Each case has the options of the first run, words of its warning, and the data.
CASES = {
    "correlated": ({}, "is correlated", added(WAVE, correlated)),
    "drifting": ({}, "fold along", added(WAVE, lambda rng: white(rng) * 20 ** (T / 2048) / 10)),
    "both": ({}, "is correlated", added(WAVE, lambda rng: correlated(rng) * 20 ** (T / 2048) / 20)),
    "counts": ({}, "fold with the signal", counts),
    "fast tone": ({}, "times the noise", added(5 * np.sin(2.6 * T), white)),
    "told white": ({"auto": True, "noise": "white"}, "is correlated", added(WAVE, correlated)),
    "not counts": ({"noise": "poisson"}, "like Poisson", lambda rng: (
        3000 + 30 * WAVE, np.rint(3000 + 30 * WAVE + 3 * white(rng))
    )),
    "spikes": ({"auto": True}, "spikes were kept", spiky),
    "code": ({"auto": True}, "far from all", coded),
    "proportional": ({}, "in proportion", proportional),
}  # fmt: skip


def following(warning, options):
    """Return the options that the first piece of advice in a warning leads to."""
    advice = warning.rpartition("; ")[2].split(", or ")[0]
    options = dict(options)
    for is_dropped, name, value in re.findall(
        r"(without |leave out |drop )?--([a-z-]+)(?:=(\S+)| (?=coloured|local|poisson))?", advice
    ):
        if is_dropped:
            del options[name]
        elif name == "noise":
            options[name] = re.search(r"--noise (\w+)", advice)[1].replace("coloured", "level")
        else:
            options[name] = [float(value)] if value else True
    return options


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_following_the_advice_helps(name):
    options, words, make = CASES[name]
    options, gains, repeated = options if "auto" in options else options | {"j0": 5}, [], 0
    for seed in range(5):
        truth, observed = make(np.random.default_rng(seed))
        first = denoise(observed, **options)
        for warning in [each for each in first.summary["warnings"] if words in each]:
            second = denoise(observed, **following(warning, options))
            repeated += any(words in each for each in second.summary["warnings"])
            gains.append(np.log(rms(first.estimate - truth) / rms(second.estimate - truth)))
    assert len(gains) >= 4
    assert not repeated
    assert np.mean(gains) > standard_error(gains)


def test_a_blank_settles_uncertain_noise():
    gains = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        truth = np.cumsum(np.cumsum(rng.standard_normal(80))) / 4
        noise = lfilter([1], [1, -0.5], rng.standard_normal(4000))
        blind = denoise(truth + noise[:80], auto=True)
        if any("--noise-from" in warning for warning in blind.summary["warnings"]):
            told = denoise(truth + noise[:80], auto=True, noise_from=noise[80:])
            assert not any("what is noise" in warning for warning in told.warnings)
            gains.append(np.log(rms(blind.estimate - truth) / rms(told.estimate - truth)))
    assert len(gains) >= 4
    assert np.mean(gains) > -standard_error(gains)
