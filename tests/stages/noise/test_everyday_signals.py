"""Everyday synthetic signals, from a generator that shares no code with the simulator."""

import numpy as np
import pytest
from generators.everyday_signals import SMOOTH_OR_SHARP, everyday_case
from helpers import codes, fit_signal, is_rarer_than, known_failure, real_file, rms, standard_error
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from caravan_cli import denoise
from caravan_cli.base.notice import Code
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import Settings
from caravan_cli.readers.recording import read_recording
from caravan_cli.readers.source import fetch

AUTO = Settings(auto=True)


@pytest.mark.slow
def test_few_are_harmed_or_given_a_narrow_band_in_silence():
    harmed, narrow, warned = [], [], []
    for seed in range(144):
        _, _, truth, observed = everyday_case(seed)
        fit = fit_signal(observed, AUTO)
        warned.append(bool(fit.notices))
        is_harmed = rms(fit.estimate - truth) ** 2 > 2 * rms(observed - truth) ** 2
        harmed.append(is_harmed and not fit.notices)
        covered = np.mean(np.abs(fit.estimate - truth) <= 1.96 * fit.sd)
        narrow.append(covered < 0.8 and not fit.notices)
    assert is_rarer_than(0.015, harmed)
    assert is_rarer_than(0.025, narrow)
    assert is_rarer_than(0.2, warned)


@pytest.mark.slow
def test_despike_spares_signals_without_spikes():
    signals = (everyday_case(seed, SMOOTH_OR_SHARP)[3] for seed in range(198))
    damaged = [denoise(y, method="hard", despike=True).outlier.any() for y in signals]
    assert is_rarer_than(1 / 50, damaged)


@pytest.mark.parametrize("width", [5, 6, 9])
def test_despike_keeps_short_pulses_and_removes_the_spike_between_them(width):
    t = np.arange(600)
    y = 100.0 * (t % 100 < width) + np.random.default_rng(width).standard_normal(600)
    y[350] += 100
    assert_array_equal(np.flatnonzero(denoise(y, despike=True).outlier), [350])


@pytest.mark.parametrize("lifetime", [3, 5, 20])
def test_despike_keeps_the_start_of_a_decay(lifetime):
    y = 200 * np.exp(-np.arange(500) / lifetime) + np.random.default_rng(0).standard_normal(500)
    assert not denoise(y, despike=True).outlier.any()


@pytest.mark.parametrize("period", [7.13, 9.4, 11.7])
def test_noise_free_pulses_come_back_unchanged(period):
    pulses = 1.0 * (np.arange(1000) / period % 1 < 0.2)
    fit = fit_signal(pulses, AUTO)
    assert_array_equal(fit.estimate, pulses)
    assert codes(fit) == [Code.NOISE_FREE]


def test_a_given_sigma_still_treats_rounded_data_as_rounded():
    truth = 8 * np.sin(np.arange(3000) / 170)
    found, given = (denoise(np.rint(truth), auto=True, sigma=each) for each in (None, 12**-0.5))
    assert rms(given.estimate - truth) < 1.1 * rms(found.estimate - truth)


@known_failure("the sd is 1.6 times too large, since slower noise cannot be ruled out")
def test_an_integral_among_peaks_under_ar1_noise_has_its_true_uncertainty():
    t, pole, ratios = np.arange(2048), 0.7, []
    truth = sum(20 * np.exp(-np.minimum(((t - at) / 12) ** 2, 50)) for at in (300, 900, 1500))
    lags = np.abs(t[:100, None] - t[:100])
    true_sd = np.sqrt(np.sum(pole**lags) / (1 - pole**2))
    for seed in range(8):
        noise = lfilter([1], [1, -pole], np.random.default_rng(seed).standard_normal(len(t)))
        result = denoise(truth + noise, auto=True, integrate=[(850, 950)])
        ratios.append(np.log(result.integrals["sd"][0] / true_sd))
    assert abs(np.mean(ratios)) < np.log(2) - 2 * standard_error(ratios)


@pytest.mark.parametrize("decay", [2, 6])
@pytest.mark.slow
def test_an_apodised_and_zero_filled_spectrum_has_its_whole_noise(decay):
    t, logs = np.arange(2048), []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        lines = np.exp(2j * np.pi * np.outer(rng.random(8), t) - t / 300)
        noise = rng.standard_normal(len(t)) + 1j * rng.standard_normal(len(t))
        signal, noise = (
            np.fft.fft(each * np.exp(-decay * t / len(t)), 2 * len(t)).real
            for each in (rng.uniform(10, 300, 8) @ lines, noise)
        )
        logs.append(np.log(fit_signal(signal + noise, AUTO).noise.sigma / noise.std()))
    assert abs(np.mean(logs)) < np.log(1.4) - 2 * standard_error(logs)


@pytest.mark.slow
def test_a_real_bruker_spectrum_has_the_noise_of_its_empty_region():
    recording = read_recording(fetch(str(real_file("aspirin", "jobs"))), ReadOptions())
    y, ppm = recording.signals[0].values, recording.signals[0].axis.values
    result = denoise(y, x=ppm, auto=True, integrate=[(2.341, 2.211)])
    assert 0.7 < result.sigma / 538 < 1.4
    assert 0.5 < result.integrals["sd"][0] / 14 < 2
