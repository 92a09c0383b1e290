"""Warnings about kept tones and coarse rounding, and false alarms. Every signal is synthetic."""

import re

import numpy as np
import pytest
from helpers import QUICK, caravan, is_rarer_than, rms

from caravan_cli import denoise

T = np.arange(3000.0)
WHITE = np.random.default_rng(0).standard_normal(len(T))
EVENTS = sum(30 * np.exp(-np.abs(T - at) / 40) for at in (300, 820, 1900, 2350))


def codes(result):
    return result.summary["warning_codes"]


@pytest.mark.parametrize("options", [QUICK, {"transform": "modwt", "iterations": 400}])
@pytest.mark.parametrize(
    "hum",
    [2 * np.sin(0.314 * T), 2 * np.sin(0.314 * T) + 3 * np.sin(0.942 * T), 2 * np.cos(np.pi * T)],
    ids=["plain", "third harmonic", "Nyquist"],
)
def test_a_kept_tone_is_named_with_the_option_that_removes_it(hum, options):
    observed = EVENTS + hum + WHITE / 2
    kept = denoise(observed, rate=1000, **options)
    if rms(kept.estimate - EVENTS) < 0.5:  # the paper's method takes a fast tone for noise
        assert "tone_kept" not in codes(kept)
        return
    warning = kept.warnings[codes(kept).index("tone_kept")]
    ((keyword, value),) = re.findall(r"(\w+)=([\d.]+)\.$", warning)
    cleaned = denoise(observed, rate=1000, **options, **{keyword: float(value)})
    assert rms(cleaned.estimate - EVENTS) < 0.25
    assert "tone_kept" not in codes(cleaned)


@pytest.mark.parametrize(
    "truth",
    [
        5 * np.sin(0.3 * T) + T / 1000,
        30 * np.exp(-(((T % 100 - 50) / 2) ** 2)) + T / 50,
        5.0 * (T % 60 < 20) + T / 100,
    ],
    ids=["a tone alone", "beats on a slope", "pulses on a slope"],
)
def test_a_periodic_signal_gets_no_such_warning(truth):
    assert "tone_kept" not in codes(denoise(truth + WHITE / 2, **QUICK))


def test_a_blanks_faint_tone_takes_no_signal_with_it():
    rng, t = np.random.default_rng(3), np.arange(8192.0)
    truth = 5 * np.sin(0.1 * T[:1000]) * np.exp(-(((T[:1000] - 500) / 60) ** 2))
    noise = 0.2 * rng.standard_normal(len(t)) + 0.05 * np.sin(0.1 * t)
    alone, told = (
        denoise(truth + noise[:1000], noise_from=blank, **QUICK) for blank in (None, noise[1000:])
    )
    assert rms(told.estimate - truth) < 1.1 * rms(alone.estimate - truth)


def test_rounding_that_no_noise_dithers_is_named():
    faint, ample = (denoise(np.round(20.3 + sd * WHITE), **QUICK) for sd in (0.2, 0.6))
    assert "coarse_rounding" in codes(faint)
    assert not ample.warnings
    mean = ample.propagate(np.mean)
    assert abs(mean.value - 20.3) < 3.5 * mean.sd


@pytest.mark.parametrize("levels", [2, 3, 4, 8])
@pytest.mark.parametrize("options", [QUICK, {}])
def test_a_noise_free_logic_signal_comes_back_unchanged(levels, options):
    symbols = np.random.default_rng(levels).integers(levels, size=120)
    values = np.repeat(symbols, 9) * 0.7
    assert (denoise(values, **options).estimate == values).all()


def test_short_spectra_of_counts_are_seldom_told_to_add_log():
    rate = (
        3500
        + 6000 * (T[:300] < 170)
        + sum(9e4 / (1 + ((T[:300] - at) / 9) ** 2) for at in (120, 190))
    )
    counts = [np.random.default_rng(seed).poisson(rate) for seed in range(40)]
    assert is_rarer_than(
        0.02, ["proportional_noise" in codes(denoise(each, method="hard")) for each in counts]
    )


def test_a_noise_model_that_the_measurements_do_not_use_is_no_warning_about_them():
    np.savetxt("in.csv", np.random.default_rng(0).poisson(2 + 300 * EVENTS))
    alone = caravan("denoise", "in.csv", "--integrate", "0:500", "--table", "integrals", "-o", "-")
    assert "warning" not in alone.stderr
    both = caravan("denoise", "in.csv", "--integrate", "0:500", "--table", "integrals")
    assert "in the estimate, though not in the measurements, the noise changes" in both.stderr
    assert both.stdout == alone.stdout
