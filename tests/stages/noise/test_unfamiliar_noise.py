"""Noises and signals from generators that share no code with the simulator. All are synthetic."""

import numpy as np
import pytest
from generators import unfamiliar
from helpers import QUICK, codes, fit_signal, is_rarer_than, rms, standard_error

from caravan_cli import denoise
from caravan_cli.options.settings import Settings
from caravan_cli.study.noisy import power_spectrum

AUTO, T = Settings(auto=True), np.arange(1000.0)
PLATEAUS = 5 * np.tanh((T - 300) / 15) - 3 * np.tanh((T - 700) / 40)


@pytest.mark.parametrize("draw", unfamiliar.DISTRIBUTIONS, ids=lambda draw: draw.__name__[1:])
@pytest.mark.slow
def test_independent_values_are_noise_whatever_their_distribution(draw):
    lefts = []
    for rng in map(np.random.default_rng, range(3)):
        noise = draw(len(T), rng)
        noise = (noise - noise.mean()) / noise.std()
        lefts.append(rms(fit_signal(PLATEAUS + noise, AUTO).estimate - PLATEAUS) ** 2)
    assert np.mean(lefts) < 0.15 + 2 * standard_error(lefts)  # calling them signal leaves 1


@pytest.mark.slow
def test_a_broadband_burst_is_kept_or_named():
    harmed = []
    for rng in map(np.random.default_rng, range(24)):
        truth = 50 * (T >= 300) * np.exp(-np.abs(T - 300) / 50) * rng.standard_normal(len(T))
        fit = fit_signal(truth + rng.standard_normal(len(T)), AUTO)
        harmed.append(rms(fit.estimate - truth) ** 2 > 1.5 and not fit.notices)
    assert is_rarer_than(0.02, harmed)


@pytest.mark.slow
def test_frequent_dropouts_are_flagged_or_named():
    missed, t = [], T[:200]
    for rng in map(np.random.default_rng, range(24)):
        truth = 0.25 + 0.55 * np.exp(-(((t % 46 - 23) / 9) ** 2))
        is_lost = rng.random(len(t)) < 0.17
        observed = truth * (1 - is_lost * rng.uniform(0.3, 0.8, len(t))) + rng.normal(
            0, 0.02, len(t)
        )
        fit = fit_signal(observed, Settings(auto=True, despike=True))
        missed.append(fit.outlier[is_lost].mean() < 0.5 and not codes(fit))
    assert is_rarer_than(0.05, missed)


@pytest.mark.slow
def test_integrals_allow_for_1_over_f_noise():
    power = power_spectrum("pink", np.maximum(np.fft.rfftfreq(2000), 1 / 2000))
    held, held_if_white = [], []
    for rng in map(np.random.default_rng, range(40)):
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(2000)) * np.sqrt(power / power.mean()))
        truth = 10 * np.exp(-(((T - 500) / 8) ** 2))
        found = denoise(truth + noise[:1000], integrate=(440, 560), **QUICK).integrals.iloc[0]
        held.append(abs(found["area"] - truth.sum()) < 1.96 * found["sd"])
        held_if_white.append(abs(found["area"] - truth.sum()) < 1.96 * np.sqrt(120))
    assert [is_rarer_than(0.15, ~np.array(each)) for each in (held, held_if_white)] == [True, False]


def test_smooth_noise_that_may_be_signal_is_not_listed_as_peaks():
    gains = np.sqrt(power_spectrum("smoothed", np.fft.rfftfreq(2048)))
    counts = []
    for rng in map(np.random.default_rng, range(6)):
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(2048)) * gains)
        counts.append(len(denoise(noise, peaks=True, **QUICK).peaks))
    assert np.median(counts) == 0  # of about 300 maxima
