"""A peak table is complete, local and conserving. All the signals are synthetic.

None of their shapes is one that is fitted, and they stand up to a million times above the noise.
"""

from functools import cache

import numpy as np
import pytest
from helpers import QUICK, is_rarer_than
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import find_peaks, peak_prominences
from scipy.special import erf, voigt_profile

from caravan_cli import denoise
from caravan_cli.stages.measure.peaks.shapes import curve_of, symmetric_profile

X = np.arange(1600.0)
SHAPES = {
    "Pearson VII": lambda u: (1 + u * u) ** -3.0,
    "skew normal": lambda u: np.exp(-np.minimum(u * u, 500)) * (1 + erf(2 * u)),
    "Gumbel": lambda u: np.exp(-2.4 * u - np.exp(np.minimum(-2.4 * u, 6))),
    "flat top": lambda u: 0.5 ** np.minimum((2 * u) ** 4, 200),
    "parabola": lambda u: np.maximum(1 - u * u, 0) ** 2,
}
SAWTOOTH = 75 * (X > 800) * np.maximum(840 - X, 0)
SPECTRA = st.integers(0, 1000), st.sampled_from(list(SHAPES)), st.sampled_from([1e2, 1e4, 1e6])


def gaussian(at, height, width, x=X):
    return height * 0.5 ** np.minimum(4 * ((x - at) / width) ** 2, 200)


def white(seed=0, n=None):
    return np.random.default_rng(seed).standard_normal(n or len(X))


@cache
def spectrum(seed, shape, tallest):
    """Return the observations, the true peaks and the result. The heights span the whole range."""
    rng = np.random.default_rng(seed)
    places = np.array([200, 500, 540, 900, 1300]) + rng.uniform(-5, 5, 5)
    heights = rng.permutation(np.geomspace(30, tallest, 4))[[0, 1, 1, 2, 3]]
    lines = np.array([SHAPES[shape]((X - at) / rng.uniform(8, 12)) for at in places])
    lines *= (heights / lines.max(axis=1))[:, None]
    values = lines.sum(axis=0) + 5 * np.sin(X / 500) + white(seed)
    return values, lines, denoise(values, peaks=True, baseline=True, **QUICK)


@settings(max_examples=12, deadline=None)
@given(*SPECTRA)
@pytest.mark.slow
def test_each_peak_is_one_row_however_small_beside_the_tallest(seed, shape, tallest):
    _, lines, result = spectrum(seed, shape, tallest)
    assert_allclose(result.peaks["position"], lines.argmax(axis=1), atol=3)


@settings(max_examples=12, deadline=None)
@given(*SPECTRA)
@pytest.mark.slow
def test_areas_are_conserved_and_the_baseline_stays_with_the_data(seed, shape, tallest):
    _, lines, result = spectrum(seed, shape, tallest)
    peaks, true = result.peaks, lines.sum(axis=1)
    assert (np.abs(peaks["area"] - true) < 4 * peaks["area_sd"] + 0.01 * true).all()
    assert (peaks["area_sd"] < 0.1 * true).all()
    is_bare = np.abs(X[:, None] - lines.argmax(axis=1)).min(axis=1) > 130
    assert np.abs(result.corrected[is_bare]).max() < 3 + tallest / 1e4


@settings(max_examples=12, deadline=None)
@given(*SPECTRA)
@pytest.mark.slow
def test_cropping_distant_data_leaves_an_area_alone(seed, shape, tallest):
    values, _, whole = spectrum(seed, shape, tallest)
    (alone,) = denoise(values, range=(770, 1030), peaks=True, **QUICK).peaks.itertuples()
    among = whole.peaks.iloc[3]
    allowed = max(3 * max(alone.area_sd, among.area_sd), 0.01 * among.area)
    assert abs(alone.area - among.area) < allowed


def test_the_areas_of_logistic_steps_hold_and_would_not_with_lorentzian_wings():
    x = np.arange(6000.0)
    values = sum(100 / np.cosh((x - at).clip(-900, 900) / 20) ** 2 for at in range(100, 6000, 200))
    auto, wrong = (
        denoise(values + white(n=6000), line_shape=shape, **QUICK)
        for shape in ("auto", "pseudo-voigt")
    )
    assert set(auto.components["shape"]) == {"logistic"}
    misses = [np.abs(r.peaks["area"] - 4000) > 1.96 * r.peaks["area_sd"] for r in (auto, wrong)]
    assert [is_rarer_than(0.05, each) for each in misses] == [True, False]


@pytest.mark.parametrize("mixing", [0.13, 0.5, 0.9])
@pytest.mark.parametrize("wings", ["voigt", "pseudo-voigt", "logistic"])
def test_the_tables_of_the_shapes_follow_their_formulas(wings, mixing):
    u = np.linspace(-30, 30, 2001)
    line = np.array([1, 0, 0, mixing, 0.0])
    assert_allclose(curve_of(line, u, wings), symmetric_profile(u, mixing, wings), atol=2e-4)


def test_a_voigt_line_has_the_area_of_scipys():
    values = 5000 * voigt_profile(X - 800, 4, 3) + white()
    (peak,) = denoise(values, line_shape="voigt", **QUICK).peaks.itertuples()
    assert abs(peak.area - 5000) < 4 * peak.area_sd < 200


def test_no_shape_divides_at_the_valley_above_a_straight_baseline():
    lines = gaussian(700, 3000, 20) + gaussian(730, 1000, 20)
    result = denoise(lines + 0.05 * X + white(), line_shape="none", baseline=True, **QUICK)
    peaks, valley = result.peak_table, 700 + np.argmin(lines[700:730])
    assert peaks["end"][0] == peaks["start"][1] == valley
    true = np.trapezoid(lines[: valley + 1]), np.trapezoid(lines[valley:])
    assert_allclose(peaks["area"], true, rtol=0.005)
    under = result.baseline[int(peaks["start"][0]) : int(peaks["end"][1]) + 1]
    assert_allclose(np.diff(under, 2), 0, atol=1e-3)
    assert list(peaks["flags"]) == ["overlap", "overlap"]


def test_prominences_are_scipys_and_choose_the_rows():
    values = gaussian(700, 100, 20) + gaussian(728, 80, 20) + gaussian(300, 40, 20) + white()
    every, prominent = (denoise(values, min_prominence=p, **QUICK) for p in (0, 37))
    tops, _ = find_peaks(every.estimate, prominence=5)
    assert_allclose(every.peak_table["prominence"], peak_prominences(every.estimate, tops)[0])
    assert_allclose(prominent.peaks, every.peaks[:2])
    assert list(every.peaks) == list(every.peak_table)[:10]


@pytest.mark.parametrize(
    ("clean", "flags"),
    [
        (gaussian(800, 100, 20), [""]),
        (gaussian(8, 100, 20) + gaussian(800, 100, 20), ["edge", ""]),
        (gaussian(800, 500, 20) + gaussian(821, 200, 20), ["overlap", "overlap shoulder"]),
        (gaussian(800, 100, 300), ["broad"]),
        (SAWTOOTH, ["no_shape"]),
    ],
    ids=["plain", "edge", "shoulder", "broad", "no_shape"],
)
def test_flags(clean, flags):
    assert list(denoise(clean + white(), peaks=True, **QUICK).peak_table["flags"]) == flags


@pytest.mark.parametrize("size", [0.01, 1])
@pytest.mark.parametrize("clean", [3000 * (abs(X - 800) < 20), SAWTOOTH], ids=["box", "sawtooth"])
def test_a_pulse_with_a_cliff_is_one_peak_and_no_step(clean, size):
    (peak,) = denoise(size * clean + white(), peaks=True, **QUICK).peaks.itertuples()
    assert abs(peak.area - size * clean.sum()) < 4 * peak.area_sd < size * clean.sum() / 4


def test_a_clipped_top_is_flagged_and_one_that_is_only_rounded_is_not():
    clipped, rounded = np.minimum(gaussian(800, 200, 20) + white(), 100), gaussian(800, 40, 150)
    assert list(denoise(clipped, peaks=True, **QUICK).peak_table["flags"]) == ["clipped"]
    result = denoise(np.rint(rounded), peaks=True, **QUICK)
    assert list(result.peak_table["flags"]) == [""]
    assert not any("is clipped" in text for text in result.warnings)


def test_a_window_finds_a_faint_peak_or_says_that_there_is_none():
    values = gaussian(300, 40, 20) + gaussian(725, 2, 20) + white(1)
    asked = {"faint": (700, 800), "absent": (1000, 1200), "tall": 301}
    peaks = denoise(values, peak_at=asked, **QUICK).peak_table.set_index("name")
    assert dict(peaks["flags"]) == {"tall": "", "faint": "", "absent": "not_detected"}
    assert abs(peaks.area["faint"] - 42.6) < 3.5 * peaks.area_sd["faint"]
    assert peaks.position_sd["absent"] > 50
    assert list(denoise(values, peak_at=asked, min_height=10, **QUICK).peak_table.name) == ["tall"]


def test_wings_in_the_ranges_of_the_baseline_stay_with_their_peak():
    x = X[:500]
    values = 5 + 200 / (1 + 4 * ((x - 250) / 30) ** 2) + white(n=500)
    peaks = denoise(values, baseline_at=[(0, 150), (350, 499)], peaks=True, **QUICK).peaks
    assert_allclose(peaks["area"], [200 * 30 * np.pi / 2], rtol=0.02)


def test_a_peak_beside_a_gap_in_x_does_not_reach_across_it():
    x = np.concatenate([at + np.arange(-20.0, 21) for at in (0, 3000, 9000)])
    values = sum(gaussian(at, 5000, 10, x) for at in (0, 3000, 9000)) + white(n=len(x))
    peaks = denoise(values, x=x, peaks=True, **QUICK).peak_table
    assert_allclose(peaks["area"], [53_223] * 3, rtol=0.01)
    assert (peaks["end"] - peaks["start"] <= 40).all()
