"""`--noise-from`, and the tones that stay without it. Every signal is synthetic."""

from pathlib import Path

import numpy as np
import pytest
from helpers import caravan, rms, summary_of, table
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from caravan_cli import CaravanError, denoise, denoise_together
from caravan_cli.stages.prepare.tones import Tone, fit_tones

N = 1500
T = np.arange(N, dtype=float)
TRUTH = 4 * np.sin(T / 40) * (T > 400) + 8 * np.exp(-(((T - 900) / 12) ** 2))
QUICK = {"iterations": 100, "chains": 1, "jobs": 1}


def noise(kind, seed, n=N):
    rng = np.random.default_rng(seed)
    white, t = rng.standard_normal(n + 1), np.arange(n) + rng.uniform(0, 1e4)
    return {
        "white": white[1:],
        "rising": np.diff(white) / 2**0.5,
        "humped": lfilter([0.35], [1, -1.2, 0.8], white[1:]),
        "tones": 0.5 * white[1:] + np.sin(0.3141 * t) + 0.7 * np.sin(2.9 * t),
    }[kind]


@pytest.mark.parametrize("kind", ["white", "rising", "humped", "tones"])
def test_a_blank_settles_any_noise(kind):
    result = denoise(TRUTH + noise(kind, 0), noise_from=noise(kind, 1, 4096) + 70, **QUICK)
    assert rms(result.estimate - TRUTH) ** 2 < 0.06
    assert np.mean(np.abs(result.estimate - TRUTH) < 1.96 * result.sd) > 0.88
    assert result.summary["settings"]["noise"] == "blank"
    assert not [text for text in result.warnings if "chains" not in text]


def test_a_quiet_stretch_serves_too_and_so_do_gaps_and_a_falling_x():
    y = np.where(np.random.default_rng(2).random(N) < 0.1, np.nan, TRUTH + noise("tones", 0))
    result = denoise(y, x=-T / 10, noise_from=(0, -39), **QUICK)
    assert rms(result.estimate - TRUTH) ** 2 < 0.06


def test_a_tone_of_the_signal_stays():
    own = np.sin(1.3 * T) + 9 * np.sin(0.3141 * T)
    result = denoise(own + noise("tones", 0), noise_from=noise("tones", 1, 4096), **QUICK)
    assert abs(np.mean(result.estimate * np.sin(1.3 * T)) - 0.5) < 0.05
    assert result.estimate.std() > 5
    assert "far stronger" in result.warnings[0]


@pytest.mark.parametrize(
    ("blank", "warning"),
    [
        (3 * noise("white", 1), "as much noise as the signal"),
        (noise("white", 1) / 3, "as much noise as the blank"),
        (noise("white", 1, 100), "only 100 values"),
    ],
)
def test_a_blank_that_does_not_fit_is_named(blank, warning):
    assert warning in denoise(TRUTH + noise("white", 0), noise_from=blank, **QUICK).warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise_from": noise("white", 1, 20)}, "20 values"),
        ({"noise_from": np.ones(500)}, "differ"),
        ({"noise_from": (2000, 3000)}, "holds only 0 rows"),
        ({"noise_from": np.ones((500, 2))}, "one for each"),
        ({"noise_from": (0, 300), "sigma": 1}, "already describes the noise"),
    ],
)
def test_a_useless_blank_is_refused(options, cause):
    with pytest.raises(CaravanError, match=cause):
        denoise(TRUTH + noise("white", 0), **options)


def test_a_set_takes_a_blank_for_each_signal():
    gains = np.arange(1, 7)
    noises, blanks = (np.transpose([noise("tones", s + k) * k for k in gains]) for s in (0, 9))
    results = denoise_together(TRUTH[:, None] * 3 + noises, noise_from=blanks, jobs=1)
    assert [result.sigma for result in results] == pytest.approx(gains / 2, rel=0.1)
    assert rms(results[-1].estimate - 3 * TRUTH) < 0.4


def write(name, *columns, rate=1000):
    rows = np.c_[np.arange(len(columns[0])) / rate, np.transpose(columns)]
    np.savetxt(name, rows, delimiter=",", header=",".join("tab"[: rows.shape[1]]), comments="")


@pytest.mark.slow
def test_tones_are_named_until_a_blank_takes_them():
    y, blank = TRUTH + noise("tones", 0), noise("tones", 1)
    write("in.csv", y)
    write("blank.csv", blank)
    kept = caravan("denoise", "in.csv", "--auto").stderr
    assert "if they are interference, add --noise-from or --hum" in kept
    tones = summary_of("in.caravan")["signals"][0]["tones"]
    assert tones == pytest.approx(np.array([314.1, 2900]) / (2 * np.pi), abs=0.1)
    done = caravan("denoise", "in.csv", "--noise-from", "blank.csv")
    assert_array_equal(table(done.stdout)["estimate"], denoise(y, noise_from=blank).estimate)
    assert "Tones" not in done.stderr
    caravan("diagnose", "in.csv", "--noise-from", "0:0.39", "--plot")
    assert Path("in.noise.png").exists()
    np.savetxt("truth.csv", TRUTH)
    compared = caravan("compare", "in.csv", "--noise-from", "blank.csv", "--truth", "truth.csv")
    assert table(compared.stdout).set_index("method").squared_error["auto"] < 0.06 * N
    assert not denoise(TRUTH + noise("white", 0), auto=True, **QUICK).summary["tones"]


def test_blank_files_are_matched_spared_and_remembered():
    write("in.csv", *(TRUTH[:400] + noise("white", k, 400) * k for k in (1, 2)))
    write("both.csv", noise("white", 3), 2 * noise("white", 4))
    write("slow.csv", noise("white", 3), rate=500)
    command = "denoise", "in.csv", "--all-columns", "--noise-from"
    caravan(*command, "both.csv", "--resume")
    sigmas = [signal["sigma"] for signal in summary_of("in.caravan")["signals"]]
    assert sigmas == pytest.approx([1, 2], rel=0.1)
    assert "1 skipped" in caravan(*command, "both.csv", "--resume").stderr
    write("both.csv", noise("white", 5))
    assert "1 done" in caravan(*command, "both.csv", "--resume").stderr
    caravan("denoise", "in.csv", "--column", "b", "--noise-from", "both.csv")
    assert "same rate" in caravan(*command, "slow.csv", status=1).stderr
    assert "the blank absent.csv" in caravan(*command, "absent.csv", status=1).stderr
    before = Path("both.csv").read_bytes()
    caravan(*command, "both.csv", "-o", "both.csv", status=2)
    assert Path("both.csv").read_bytes() == before


@pytest.mark.parametrize("more", [(), ("--resume",)], ids=["alone", "batch"])
def test_a_blank_inside_the_result_folder_is_spared(more):
    write("in.csv", noise("white", 0, 300))
    caravan("denoise", "in.csv", "--out-dir", ".")
    blank = Path("in.caravan/estimate.csv")
    before = blank.read_bytes()
    done = caravan("denoise", "in.csv", "--noise-from", blank, "--out-dir", ".", *more, status=1)
    assert "would be replaced" in done.stderr
    assert blank.read_bytes() == before


def test_sharp_beats_do_not_pull_a_blanks_tone():
    beats = 30 * np.exp(-(((T % 180 - 90) / 2.5) ** 2))  # their ninth harmonic lies on the tone
    hum = np.sin(2 * np.pi * T / 20 + 1)
    y = beats + hum + 0.3 * noise("white", 0)
    wave, louder = fit_tones(T, y, np.ones(N), [Tone(1 / 20, 1.0)])
    assert not louder
    assert rms(wave - hum) < 0.1


def test_a_blanks_tone_is_followed_where_it_slips():
    hum = np.sin(1.9 * (T + (T > 1100)))  # one sample is lost
    wave, _ = fit_tones(T, TRUTH + hum + 0.3 * noise("white", 0), np.ones(N), [Tone(0.3024, 1.0)])
    assert rms(wave - hum) < 0.17
