"""`--auto` on signals that fool a denoiser, and what it says when it cannot tell."""

from pathlib import Path

import numpy as np
import pytest
from helpers import (
    NMR,
    caravan,
    codes,
    fit_signal,
    inferred_noise,
    known_failure,
    noisy,
    rms,
    summary_of,
    table,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, chirp, sosfilt

from caravan_cli import denoise
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Code
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto import band, long_signals, screening
from caravan_cli.stages.fit.auto.weights import RiskMinimiser
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.study.signals import clean_signal

T = np.arange(2048)
AUTO = Settings(auto=True)
WHITE = np.random.default_rng(0).standard_normal(len(T))
RANDOM = np.random.default_rng(1).random(len(T))


def low_passed(order, corner):
    return sosfilt(butter(order, corner, output="sos"), np.random.default_rng(2).normal(size=4096))[
        2048:
    ]


def fit_at_snr_5(truth, noise=WHITE, missing=()):
    """The share of the noise that is left, and the fit."""
    truth, noise = truth / truth.std(), noise / noise.std() / 5
    x = truth + noise
    x[list(missing)] = np.nan
    fit = fit_signal(x, AUTO, Execution(band=False))
    return (rms(fit.estimate - truth) / rms(noise)) ** 2, fit


INDEPENDENT = "independent, stationary values count as noise, whatever their distribution"
OSCILLATIONS = {
    **{f"tone at {pitch:.3g}": np.cos(pitch * T) for pitch in (0.3, 2.0, 2.6, np.pi)},
    "beat": np.sin(2 * T) + np.sin(2.03 * T),
    "decays": sum(np.exp(-T / (900 - 80 * k)) * np.sin(0.37 * k * T + k) for k in range(1, 9)),
    "AM": (1 + 0.8 * np.sin(T / 50)) * np.sin(2.2 * T),
    "FM": np.sin(1.9 * T + 8 * np.sin(T / 60)),
}


@pytest.mark.parametrize("name", OSCILLATIONS)
def test_fast_oscillation_is_signal(name):
    left, fit = fit_at_snr_5(OSCILLATIONS[name])
    assert (left < 0.15, str(fit.noise.kind)) == (True, "white")
    assert name == "decays" or not fit.notices


def test_decays_get_no_warning():
    assert not fit_at_snr_5(OSCILLATIONS["decays"])[1].notices


@pytest.mark.parametrize(
    ("truth", "noise"),
    [
        pytest.param(chirp(T, 0, len(T), 0.5), WHITE, id="sweep"),
        pytest.param(gaussian_filter1d((T % 8 == 0) * (0.2 + RANDOM), 1), WHITE, id="comb"),
        pytest.param(gaussian_filter1d((RANDOM < 0.1) * 1.0, 1), WHITE, id="random comb"),
        pytest.param(clean_signal("bumps", 2048)[1], low_passed(8, 0.2), id="filtered noise"),
        pytest.param(low_passed(4, 0.3), WHITE, id="random signal"),
    ],
)
def test_dense_signals_and_steep_noise_come_out_better(truth, noise):
    assert fit_at_snr_5(truth, noise)[0] < 0.6


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(known_failure("the comb is partly taken for noise", k) for k in (3, 4)), 5]
)
def test_a_short_comb_of_uneven_lines_is_not_coloured_noise(seed):
    rng, places = np.random.default_rng(seed), np.arange(4, 512, 7)
    distances = T[:512, None] - places - rng.uniform(-1, 1, len(places))
    truth = np.exp(-((distances / 1.5) ** 2) / 2) @ rng.uniform(0.7, 1.3, len(places))
    noise = truth.std() / 15 * rng.standard_normal(512)
    assert rms(fit_signal(truth + noise, AUTO, Execution(band=False)).estimate - truth) < rms(noise)


def test_the_band_holds_under_correlated_noise():
    drift = np.convolve(WHITE, 0.7 ** np.arange(30))[: len(T)]
    truth = np.sin(T / 200)
    result = denoise(truth + drift, auto=True)
    assert np.mean((result.lower < truth) & (truth < result.upper)) > 0.9


@pytest.mark.parametrize(
    ("noise", "model"),
    [
        (np.convolve(WHITE, 0.7 ** np.arange(30))[: len(T)], "level"),
        (WHITE * 10 ** (T / len(T)), "local"),
    ],
    ids=["coloured", "drifting"],
)
def test_tones_survive_every_noise(noise, model):
    left, fit = fit_at_snr_5(np.sin(2.6 * T) + np.sin(0.5 * T), noise)
    assert (left < 0.15, str(fit.noise.kind)) == (True, model)


@known_failure("gaps hide the noise between fast tones, so most of it stays")
def test_tones_survive_gaps():
    gaps = np.flatnonzero(RANDOM < 0.1)
    left, fit = fit_at_snr_5(np.sin(2.6 * T) + np.sin(0.5 * T), WHITE, gaps)
    assert (left < 0.15, str(fit.noise.kind)) == (True, "white")


def test_fast_tones_among_gaps_are_not_harmed():
    gaps = np.flatnonzero(RANDOM < 0.1)
    assert fit_at_snr_5(np.sin(2.6 * T) + np.sin(0.5 * T), WHITE, gaps)[0] < 1.2


def test_repeated_beats_lend_each_other_strength():
    phase = np.cumsum(1 + 0.1 * np.sin(T / 150)) / 90 % 1
    truth = 8 * np.exp(-(((phase - 0.3) / 0.04) ** 2)) + 3 * np.exp(-(((phase - 0.6) / 0.1) ** 2))
    every, wavelets = (denoise(truth + WHITE, auto=True, j0=depth) for depth in (None, 10))
    assert rms(every.estimate - truth) ** 2 < 0.6 * rms(wavelets.estimate - truth) ** 2
    assert "non-local Bayes" in every.summary["frames_led"].split(" + ")[0]
    assert sum(every.summary["frame_weights"].values()) == pytest.approx(1)


def sharp_beats(n, seed):
    phase = (np.arange(n) / (41 + 3 * seed) + 0.2 * seed) % 1
    waves = (0.2, 0.03, 0.15), (0.37, 0.008, -0.15), (0.4, 0.01, 1), (0.68, 0.05, 0.3)
    return 300 * sum(h * np.exp(-np.minimum(((phase - at) / w) ** 2 / 2, 50)) for at, w, h in waves)


@pytest.mark.parametrize("n", [128, 256, 512])
def test_sharp_beats_in_a_short_signal_are_not_taken_for_coloured_noise(n):
    for seed in range(4):
        assert inferred_noise(sharp_beats(n, seed) + WHITE[:n]).psd is None


@pytest.mark.parametrize("n", [128, 256, 512])
def test_sharp_beats_in_a_short_signal_are_not_harmed(n):
    lefts = []
    for seed in range(4):
        truth, noise = sharp_beats(n, seed), np.random.default_rng(seed).standard_normal(n)
        lefts.append(rms(fit_signal(truth + noise, AUTO).estimate - truth) / rms(noise))
    assert np.mean(lefts) < 1


@known_failure("all of them are removed as noise, which leaves 0.63")
def test_faint_lines_are_partly_left_in():
    rng = np.random.default_rng(4)
    truth = 20 * np.sin(np.arange(4096) / 300) + rng.exponential(0.8, 4096)
    fit = fit_signal(truth + rng.standard_normal(4096), AUTO)
    # Smoothing them away would leave their whole variance of 0.64, and the input has 1.
    assert np.mean((fit.estimate - truth) ** 2) < 0.5


@known_failure(INDEPENDENT)
def test_the_noise_between_the_jumps_of_a_logic_signal_is_measured_closely():
    assert inferred_noise(np.sign(RANDOM - 0.5) + WHITE / 10).sigma == pytest.approx(0.1, rel=0.15)


@known_failure(INDEPENDENT)
def test_a_new_bit_in_every_sample_shows_its_noise_between_the_jumps():
    bits = np.sign(RANDOM - 0.5)
    result = denoise(bits + WHITE / 10, auto=True)
    assert 0.05 < result.sigma < 0.13
    assert rms(result.estimate - bits) < 1.02 * rms(WHITE / 10)


@known_failure(INDEPENDENT)
def test_a_noisy_logic_signal_is_not_erased():
    bits = np.sign(RANDOM - 0.5)
    assert rms(denoise(bits + WHITE / 4, auto=True).estimate - bits) < 1.1 * rms(WHITE / 4)


@pytest.mark.parametrize("auto", [False, True])
def test_a_white_model_that_leaves_filtered_noise_in_is_named(auto):
    x = np.round(1000 * clean_signal("heavisine", 2048)[1] + 100 * low_passed(8, 0.08), 3)
    assert Code.CORRELATED_NOISE in codes(fit_signal(x, Settings(auto=auto, noise="white")))


def test_a_plain_run_that_takes_a_tone_for_noise_names_auto_and_so_does_diagnose():
    np.save("tone.npy", np.sin(2.6 * T) + WHITE / 5)
    for command in ["denoise", "tone.npy"], ["diagnose", "tone.caravan"], ["diagnose", "tone.npy"]:
        assert (
            "so rapid changes in the signal may have been removed as noise; use --auto"
            in caravan(*command).stderr
        )


def held_tops():
    held = []
    for seed in range(30):
        tops = 60 + 100 * np.arange(5)
        truth = 6 * np.exp(
            -np.minimum(((np.arange(512)[:, None] - tops) / (1 + seed % 5)) ** 2 / 2, 50)
        ).sum(axis=1)
        fit = fit_signal(
            truth + np.random.default_rng(seed).standard_normal(512), AUTO, Execution()
        )
        held += list((np.abs(fit.estimate - truth) < 1.96 * fit.sd)[tops])
    return np.mean(held), (0.85 * 0.15 / len(held)) ** 0.5


@pytest.mark.slow
def test_the_band_holds_peak_tops_and_would_not_without_the_bias(monkeypatch):
    share, error = held_tops()
    assert share > 0.85 - error
    monkeypatch.setattr(band, "_BIAS_SHARE", 0.0)
    assert held_tops()[0] < 0.85 - 3 * error


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.slow
def test_chunks_leave_no_seams(boundary, monkeypatch):
    x, truth = noisy("heavisine", 20_000, snr=3)
    settings = Settings(auto=True, boundary=boundary)
    monkeypatch.setattr(screening, "_LONG", 4096)
    whole = fit_signal(x, settings, Execution())
    monkeypatch.setattr(long_signals, "_CHUNK", 8192)
    monkeypatch.setattr(long_signals, "_DEPTHS", 1)
    parts = fit_signal(x, settings, Execution(2))
    assert rms(parts.estimate - truth) < 1.3 * rms(whole.estimate - truth)
    assert np.abs(np.diff(parts.estimate - whole.estimate)[:5000]).max() < 0.02
    assert np.median(parts.sd / whole.sd) == pytest.approx(1, abs=0.35)


@given(st.integers(1, 5), st.integers(8, 700), st.integers(0, 2**16))
def test_weights_are_convex_and_find_the_only_good_fit(count, n, seed):
    x = np.random.default_rng(seed).standard_normal(n)
    judge = RiskMinimiser(x, Noise(NoiseSource.SIGMA, 1.0))
    fits = np.array([0 * judge.inputs + 30 * k for k in range(count)])
    shares, (estimate, _) = judge.combine(fits)
    assert shares.min() >= -1e-12
    assert_allclose(shares.sum(axis=0), 1)
    assert np.abs(estimate).max() < 5 / n**0.5


def test_the_summary_says_what_was_found():
    messages = caravan("denoise", NMR, "--auto").stderr
    (signal,) = summary_of("nmr.caravan")["signals"]
    assert signal["noise_found"].startswith("white, σ = ")
    noise, frames = signal["noise_found"], signal["frames_led"]
    assert (
        f"Noise   {noise}\nMethod  a weighted average of {frames}\nBand    calibrated" in messages
    )
    assert "Chains" not in messages  # they do not affect the estimate
    assert (signal["estimator"], signal["band"]) == ("blend", "calibrated")
    assert sum(signal["wavelet_weights"].values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "estimator", "band", "line"),
    [
        ([], "caravan", "posterior", "caravan, DWT"),
        (["--method", "soft"], "soft", None, "soft, DWT"),
        (["--auto", "--method", "ebayes"], "blend", "calibrated", "with the ebayes rule"),
        (["--auto", "--column", "flat"], "none", "noise", "none, the values are unchanged"),
    ],
)
@pytest.mark.slow
def test_the_summary_and_the_picture_say_what_ran(options, estimator, band, line):
    Path("in.csv").write_text("y,flat\n" + "".join(f"{y},1\n" for y in noisy(n=128)[0]))
    assert line in caravan("denoise", "in.csv", *options).stderr
    (signal,) = summary_of("in.caravan")["signals"]
    assert (signal["estimator"], signal["band"]) == (estimator, band)
    caravan("denoise", "in.csv", *options, "-o", "e.csv", "--plot-format", "svg")
    picture = Path("e.plot.svg").read_text("utf-8")
    assert ("calibrated error band" in picture) == (estimator == "blend")


def test_a_deep_modwt_is_better_than_the_dwt_on_a_long_slow_signal():
    x, truth = noisy("doppler", 2**16)
    dwt, modwt = (fit_signal(x, Settings(transform=each), Execution()) for each in ("dwt", "modwt"))
    assert rms(modwt.estimate - truth) < rms(dwt.estimate - truth)
    assert rms(modwt.sd) < 2 * rms(modwt.estimate - truth)  # an untempered band is 3 times that


def test_a_deep_modwt_still_lists_every_coefficient():
    caravan("denoise", NMR, "--modwt", "--j0", 7)
    rows = table(Path("nmr.caravan/coefficients.csv").read_text())
    assert_array_equal(rows["index"], np.tile(np.arange(1024), 7))
    assert ((rows.lower < rows["median"]) & (rows["median"] < rows.upper)).all()
    assert (rows["mean"].abs() <= rows.observed.abs() + 1e-9).all()
    assert {
        level["coefficients"] for level in summary_of("nmr.caravan")["signals"][0]["levels"]
    } == {1024}
