import numpy as np
import pytest
from helpers import (
    codes,
    fit_signal,
    inferred_noise,
    is_rarer_than,
    known_failure,
    noisy,
    real_file,
    rms,
    standard_error,
)
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy.signal import savgol_coeffs

from caravan_cli import denoise
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Code
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import Settings
from caravan_cli.readers.recording import read_recording
from caravan_cli.readers.source import fetch
from caravan_cli.stages.fit.shrinking import fit_series
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import FREQUENCIES, Psd
from caravan_cli.stages.prepare.series import Series
from caravan_cli.study.noisy import add_noise, power_spectrum
from caravan_cli.study.signals import PAPER_SIGNALS, clean_signal

MODELS = {
    "ar1": "level",
    "pink": "level",
    "smoothed": "level",
    "repeated": "level",
    "local": "local",
    "poisson": "poisson",
}


def signals(kind):
    for seed, name in enumerate(PAPER_SIGNALS):
        yield add_noise(clean_signal(name, 2048)[1], 0.2, kind, np.random.default_rng(seed))


@pytest.mark.parametrize(
    "kind",
    [known_failure("the ratio is 1.29", kind) if kind == "ar1" else kind for kind in MODELS],
)
@pytest.mark.slow
def test_auto_does_nearly_as_well_as_when_told_the_noise(kind):
    ratios, covered = [], []
    for data in signals(kind):
        power = power_spectrum(kind, FREQUENCIES)
        colour = Psd(power / power.mean(), np.ones(1)) if MODELS[kind] == "level" else None
        found, told = (
            fit_series(Series(data.observed), noise, Settings(auto=True), Execution())
            for noise in (
                inferred_noise(data.observed),
                Noise(NoiseSource.ERROR_BARS, data.noise_sd, colour),
            )
        )
        assert MODELS[kind] in str(found.noise.kind)
        ratios.append((rms(found.estimate - data.truth) / rms(told.estimate - data.truth)) ** 2)
        covered.append(np.mean(np.abs(found.estimate - data.truth) < 1.96 * found.variance**0.5))
    assert np.mean(ratios) < 1.25
    assert np.mean(covered) > 0.9 - 2 * np.std(covered, ddof=1) / len(covered) ** 0.5


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.slow
def test_the_wrong_model_warns_and_the_named_one_is_better(kind):
    named_rightly, gains = [], []
    for data in signals(kind):
        white, named = (
            denoise(data.observed, transform="modwt", j0=4, noise=model)
            for model in (None, MODELS[kind])
        )
        advice = f"--noise {MODELS[kind]}".replace("level", "coloured")
        named_rightly.append(advice in " ".join(white.summary["warnings"]) and not named.warnings)
        gains.append(rms(white.estimate - data.truth) / rms(named.estimate - data.truth))
    assert sum(named_rightly) >= 2
    assert np.mean(np.log(gains)) > 0


@pytest.mark.parametrize("kind", MODELS)
def test_the_first_warning_names_the_model_and_that_gives_none(kind):
    data = next(signals(kind))
    white, named = (
        denoise(data.observed, transform="modwt", j0=4, noise=model)
        for model in (None, MODELS[kind])
    )
    advice = f"--noise {MODELS[kind]}".replace("level", "coloured")
    assert advice in "".join(white.summary["warnings"][:1])
    assert not named.warnings
    assert rms(named.estimate - data.truth) < rms(white.estimate - data.truth)


@pytest.mark.parametrize(
    ("name", "n", "snr"),
    [
        known_failure("dense detail in a short signal is taken for noise", name, n, snr)
        if n == 128 and name in ("bumps", "doppler") and (name, snr) != ("bumps", 3)
        else (name, n, snr)
        for name in (*PAPER_SIGNALS, "nmr")
        for n, snr in [(128, 3), (512, 7), (512, 50), (4096, 1)]
    ],
)
def test_white_noise_stays_white(name, n, snr):
    x, _ = noisy(name, n, snr)
    assert str(inferred_noise(x).kind) == "white"
    assert not denoise(x, method="hard").warnings


@pytest.mark.parametrize(
    ("n", "snr", "rate"), [(128, 3, 0.3), (512, 7, 0.1), (512, 50, 0.2), (4096, 1, 0.02)]
)
@pytest.mark.slow
def test_white_noise_mostly_stays_white(n, snr, rate):
    signals = [
        noisy(name, n, snr, seed)[0] for name in (*PAPER_SIGNALS, "nmr") for seed in range(12)
    ]
    assert is_rarer_than(rate, [str(inferred_noise(x).kind) != "white" for x in signals])
    assert is_rarer_than(rate / 2, [bool(denoise(x, method="hard").warnings) for x in signals])


def test_a_long_chirp_is_not_taken_for_drifting_noise():
    t = np.arange(512)
    x = np.sin(np.pi * t**3 / 512**2 / 3.2) + np.random.default_rng(0).standard_normal(512) / 70
    assert denoise(x, auto=True).summary["settings"]["noise"] == "white"


@pytest.mark.parametrize("mean", [0.05, 0.5, 3])
@pytest.mark.parametrize("auto", [False, True])
def test_low_counts_are_unbiased_and_never_negative(mean, auto):
    rate = mean * (1 + np.sin(np.arange(4096) / 200))
    counts = np.random.default_rng(0).poisson(rate)
    result = denoise(counts, noise="poisson", auto=auto)
    assert result.estimate.min() >= 0
    assert result.lower.min() >= 0
    assert abs(result.estimate.mean() - rate.mean()) < 3 * np.sqrt(mean / 4096)
    assert rms(result.estimate - rate) < 0.15 * rms(counts - rate)
    assert not result.warnings


@pytest.mark.parametrize(
    ("gain", "offset", "read_noise"), [(0.37, 0, 0), (4.2, 900, 9), (1e-9, -1e-7, 0)]
)
def test_counts_in_any_unit_get_one_model_in_every_repeat(gain, offset, read_noise):
    t = np.arange(2048)
    rate = 5 + sum(400 * np.exp(-np.minimum(((t - at) / 60) ** 2, 50)) for at in (300, 900, 1500))
    deviation = np.sqrt(gain**2 * rate + read_noise**2)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        noise = inferred_noise(
            gain * rng.poisson(rate) + offset + read_noise * rng.standard_normal(2048)
        )
        assert str(noise.kind) == "poisson"
        assert rms(np.log(noise.sd / deviation)) < 0.2


def sigmas_between_tones(tones):
    t, sigmas = np.arange(2048), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        signal = sum(30 * np.sin(rng.uniform(0.1, 3.1) * t) for _ in range(tones))
        sigmas.append(inferred_noise(signal + rng.standard_normal(2048)).sigma)
    return sigmas


def test_the_noise_is_roughly_found_between_twelve_tones():
    sigmas = sigmas_between_tones(12)
    assert abs(np.mean(sigmas) - 1) < 0.2 + 4 * standard_error(sigmas)


@pytest.mark.parametrize("tones", [0, 1, 12])
def test_signal_only_adds_to_the_floor(tones):
    sigmas = sigmas_between_tones(tones)
    assert abs(np.mean(sigmas) - 1) < 0.02 + 3 * standard_error(sigmas)


def test_error_bars_are_used():
    data = next(signals("local"))
    with_bars, without = denoise(data.observed, sigma=data.noise_sd), denoise(data.observed)
    assert rms(with_bars.estimate - data.truth) < 0.6 * rms(without.estimate - data.truth)
    assert with_bars.sd[-50:].mean() > 10 * with_bars.sd[:50].mean()


@pytest.mark.parametrize("dither", [0, 0.15, 0.5])
@pytest.mark.parametrize("auto", [False, True])
def test_rounded_data_are_really_denoised(dither, auto):
    truth = 8 * np.sin(np.arange(3000) / 170)
    x = np.rint(truth + dither * np.random.default_rng(0).standard_normal(3000))
    assert rms(denoise(x, auto=auto).estimate - truth) < 0.45 * rms(x - truth)


@pytest.mark.parametrize(
    ("name", "column", "step"), [("rigol_ds1054z.csv", "2", 0.08), ("hobo_u23.csv", "3", 0.05)]
)
def test_real_rounded_data_lose_their_steps(name, column, step):
    x = (
        read_recording(fetch(str(real_file(name))), ReadOptions(columns=(column,)))
        .signals[0]
        .values
    )
    estimate = denoise(x, auto=True).estimate
    assert 0.2 * step < rms(x - estimate) < 0.7 * step
    assert rms(np.diff(estimate, 2)) < 0.6 * rms(np.diff(x, 2))


def left_and_covered(truth, noise):
    result = denoise(truth + noise, auto=True, iterations=100, chains=1)
    covered = np.mean(np.abs(result.estimate - truth) < 1.96 * result.sd)
    return (rms(result.estimate - truth) / rms(noise)) ** 2, covered, result


@pytest.mark.parametrize("name", ["heavisine", "bumps"])
def test_noise_that_rises_with_frequency_goes(name):
    noise = np.diff(np.random.default_rng(0).standard_normal(2049)) / 7
    left, covered, result = left_and_covered(clean_signal(name, 2048)[1], noise)
    assert result.summary["settings"]["noise"] == "level"
    assert left < 0.1
    assert covered > 0.88


def test_noise_that_grows_steeply_towards_an_end_is_followed():
    t, lefts = np.linspace(0, 1, 512), []
    deviation = 0.01 + 0.2 * np.exp(-t / 0.05)
    for seed in range(5):
        noise = deviation * np.random.default_rng(seed).standard_normal(512)
        lefts.append(left_and_covered(np.sin(5 * t), noise)[0])
    assert np.median(lefts) < 0.2


@pytest.mark.parametrize(
    ("lowest", "n"),
    [(0.2, 1000), (0.2, 3000), known_failure("0.81 of the noise is left", 0.6, 1000), (0.6, 3000)],
)
def test_a_comb_of_resolved_lines_is_no_noise(lowest, n):
    rng, tops = np.random.default_rng(1), np.arange(4, n, 9)
    lines = np.exp(-0.5 * np.minimum(((np.arange(n)[:, None] - tops) / 1.2) ** 2, 99))
    truth = lines @ rng.uniform(lowest, 1, len(tops))
    left, covered, _ = left_and_covered(truth, rng.standard_normal(n) * truth.std() / 5)
    assert left < 0.4
    assert covered > 0.88


@known_failure("the pattern is removed as noise, with a warning, and the band holds 31%")
def test_a_fixed_pattern_of_hot_pixels_lies_within_the_band():
    rng = np.random.default_rng(0)
    truth = 20 * np.sin(np.arange(2048) / 200) + rng.gamma(4, 1, 2048) / 2
    _, covered, _ = left_and_covered(truth, 0.7 * rng.standard_normal(2048))
    assert covered > 0.8


def test_a_skewed_fixed_pattern_is_named():
    rng = np.random.default_rng(0)
    truth = 20 * np.sin(np.arange(4096) / 200) + rng.gamma(4, 1, 4096) / 2
    fit = fit_signal(truth + 0.7 * rng.standard_normal(4096), Settings(auto=True))
    assert Code.SKEWED_RESIDUAL in codes(fit)


@known_failure("a pattern of independent values counts as noise, and is removed")
def test_hot_pixels_reveal_a_fixed_pattern():
    lefts = []
    for rng in map(np.random.default_rng, range(6)):
        pattern = rng.standard_normal(2048) + (rng.random(2048) < 0.1) * rng.lognormal(1, 1, 2048)
        truth = 50 * np.sin(np.arange(2048) / 200) + 1.5 * pattern
        lefts.append(left_and_covered(truth, rng.standard_normal(2048))[0])
    assert np.mean(lefts) < 1.1 + 2 * standard_error(lefts)


SMOOTHERS = {
    "mean of 4": np.ones(4),
    "mean of 9": np.ones(9),
    "mean of 5, twice": np.convolve(np.ones(5), np.ones(5)),
    "Savitzky-Golay of 11": savgol_coeffs(11, 2),
    "Savitzky-Golay of 21, quartic": savgol_coeffs(21, 4),
}


@pytest.mark.parametrize("taps", SMOOTHERS.values(), ids=SMOOTHERS)
@pytest.mark.parametrize("name", ["bumps", "doppler"])
def test_noise_that_software_has_smoothed_is_found_at_its_full_size(taps, name):
    found = [
        inferred_noise(np.convolve(noisy(name, 2048, 10, seed)[0], taps, "valid"))
        for seed in range(6)
    ]
    logs = np.log([noise.sigma * 10 / np.linalg.norm(taps) for noise in found])
    assert abs(logs.mean()) < 0.15 + 3 * standard_error(logs)
    lagged = np.correlate(taps, taps, "full")[len(taps) - 1 :] / np.sum(taps**2)
    correlations = np.array([noise.correlation(len(taps)) for noise in found])
    assert (np.abs(correlations.mean(0) - lagged) < 0.2 + 3 * correlations.std(0) / 5**0.5).all()


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("name", ["bumps", "doppler"])
def test_smoothed_noise_is_found_closely_in_a_single_run(smoother, name):
    taps = SMOOTHERS[smoother]
    found = inferred_noise(np.convolve(noisy(name, 2048, 10)[0], taps, "valid"))
    assert found.sigma == pytest.approx(np.linalg.norm(taps) / 10, rel=0.2)
    lagged = np.correlate(taps, taps, "full")[len(taps) - 1 :] / np.sum(taps**2)
    assert found.correlation(len(taps)) == pytest.approx(lagged, abs=0.15)


@known_failure("steps that are 3 samples long can be taken for noise of 17 times the size")
@settings(phases=[Phase.explicit, Phase.generate])
@example(3, 200, False, 0)
@given(st.integers(3, 24), st.sampled_from([200, 512, 2048]), st.booleans(), st.integers(0, 99))
def test_close_steps_are_neither_noise_nor_a_smoothers_trace(tread, n, is_logic, seed):
    rng = np.random.default_rng(seed)
    heights = rng.choice([-1, 1], n) if is_logic else rng.standard_normal(n)
    x = 100 * np.repeat(heights, tread)[:n] + rng.standard_normal(n)
    assert inferred_noise(x).sigma < 4


@pytest.mark.slow
def test_close_steps_are_seldom_taken_for_noise():
    harmed = []
    for rng in map(np.random.default_rng, range(40)):
        n, tread = rng.choice([200, 512, 2048]), rng.integers(3, 25)
        heights = rng.choice([-1, 1], n) if rng.random() < 0.5 else rng.standard_normal(n)
        truth = 100.0 * np.repeat(heights, tread)[:n]
        fit = fit_signal(truth + rng.standard_normal(n), Settings(auto=True))
        harmed.append(rms(fit.estimate - truth) ** 2 > 2 and not fit.notices)
    assert is_rarer_than(0.015, harmed)


@pytest.mark.parametrize("every", [3, 7])
def test_a_slower_channel_keeps_its_own_noise(every):
    x, truth = noisy("heavisine", 300, 5)
    sparse = np.full(every * len(x), np.nan)
    sparse[::every] = x
    result = denoise(sparse, auto=True, iterations=100, chains=1)
    assert result.sigma == pytest.approx(0.2, rel=0.2)
    assert rms(result.estimate[::every] - truth) < 0.1


@pytest.mark.parametrize("auto", [True, False])
def test_held_readings_are_named(auto):
    held = np.repeat(noisy("heavisine", 150, 5)[0], 5)
    assert "80% of the values repeat" in denoise(held, auto=auto, j0=3).warnings[0]
