"""Areas add up, and hold for odd shapes and neighbours. All signals but the last are synthetic."""

from functools import cache

import numpy as np
import pytest
from generators.odd_peaks import NEIGHBOURS, ODD_SHAPES, odd_peak
from helpers import QUICK, is_rarer_than, known_failure, real_file
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from caravan_cli import denoise


def gaussian(u):
    return 0.5 ** np.minimum(4 * u * u, 200)


def multiplets(seed, shape, size):
    """Return crowded groups of peaks, far enough from the ends for their wings to be inside."""
    rng, x = np.random.default_rng(seed), np.arange(1500.0)
    places = np.concatenate([at + rng.uniform(0, 60, rng.integers(1, 7)) for at in (400, 1000)])
    profile = ODD_SHAPES.get(shape, gaussian)
    clean = sum(rng.uniform(0.2, 1) * profile((x - at) / rng.uniform(5, 12)) for at in places)
    return size * clean / clean.max() + 0.01 * x + rng.standard_normal(len(x))


CROWDS = (
    st.integers(0, 1000),
    st.sampled_from(["Gaussian", *ODD_SHAPES]),
    st.sampled_from([50, 1e4]),
)


@settings(max_examples=15, deadline=None)
@given(*CROWDS)
@pytest.mark.slow
def test_listed_areas_add_up_to_no_more_than_the_area_above_the_baseline(seed, shape, size):
    regions = [(100, 750), (750, 1400)]
    result = denoise(
        multiplets(seed, shape, size), peaks=True, baseline=True, integrate=regions, **QUICK
    )
    for region in result.integrals.itertuples():
        inside = result.peaks[result.peaks["position"].between(*regions[region.Index])]
        # A Lorentzian wing leaves 2% of its line outside a region this wide.
        assert inside["area"].sum() < 1.02 * region.area + 4 * region.sd
    assert result.peaks["area"].sum() > 0.5 * result.integrals["area"].sum()


@settings(max_examples=15, deadline=None)
@given(*CROWDS)
@pytest.mark.slow
def test_an_area_agrees_with_its_height_its_width_and_its_component(seed, shape, size):
    result = denoise(multiplets(seed, shape, size), peaks=True, **QUICK)
    peaks = result.peaks
    assert (peaks["area"] / peaks["height"] / peaks["width"]).between(0.75, 2.2).all()
    sums = result.components.groupby("peak")["value"].sum().to_numpy()
    assert (np.abs(sums - peaks["area"]) < 0.1 * peaks["area"] + 2 * peaks["area_sd"]).all()


@cache
def odd_peaks(kind):
    """Return the only row that is listed, and the true place and area, at each of four heights."""
    found = []
    for seed, height in enumerate([40, 100, 300, 1000]):
        values, place, area = odd_peak(kind, height, np.random.default_rng(seed))
        (peak,) = denoise(values, peaks=True, **QUICK).peaks.itertuples()
        found.append((peak, place, area))
    return found


def misses_of(kind):
    return [abs(peak.area - area) > 1.96 * peak.area_sd for peak, _, area in odd_peaks(kind)]


@pytest.mark.parametrize(
    "kind",
    [
        known_failure("at 40 σ the area's sd is 4.1%", kind) if kind.startswith("dip") else kind
        for kind in (*ODD_SHAPES, *NEIGHBOURS)
    ],
)
@pytest.mark.slow
def test_an_odd_peak_is_listed_once_with_an_interval_that_holds(kind):
    for peak, place, area in odd_peaks(kind):
        assert abs(peak.position - place) < 8
        assert peak.area_sd < 0.04 * area
        assert abs(peak.area - area) < 4.5 * peak.area_sd
    assert sum(misses_of(kind)) <= 2


def test_the_intervals_of_odd_peaks_hold_as_often_as_they_say():
    kinds = [*ODD_SHAPES, *NEIGHBOURS]
    assert is_rarer_than(0.05, [miss for kind in kinds for miss in misses_of(kind)])


def test_a_step_is_in_the_baseline_and_is_named():
    x = np.arange(600.0)
    base = 10 + 120 * (x >= 336)
    values = base + 100 * gaussian((x - 300) / 12) + np.random.default_rng(0).standard_normal(600)
    result = denoise(values, baseline=True, integrate=(270, 400), **QUICK)
    assert np.abs(result.baseline - base).max() < 1
    assert abs(result.integrals["area"][0] - 1277.4) < 4 * result.integrals["sd"][0] < 100
    assert any("a step at x = 336" in warning for warning in result.warnings)


@pytest.mark.parametrize("shape", ["box", "sharp onset"])
def test_the_sharp_side_of_a_peak_is_no_step(shape):
    result = denoise(multiplets(3, shape, 200), peaks=True, **QUICK)
    assert not any("a step" in warning for warning in result.warnings)


def test_a_peak_on_a_logarithmic_axis_is_fitted_in_the_logarithm():
    x = np.geomspace(0.01, 1e4, 121)
    clean = 5 + 100 * gaussian(np.log10(x / 3) / 0.5)
    (peak,) = denoise(
        clean + np.random.default_rng(0).standard_normal(121), x=x, peaks=True, **QUICK
    ).peaks.itertuples()
    assert abs(peak.position - 3) < 4 * peak.position_sd < 0.2
    assert abs(peak.width - 3 * (10**0.25 - 10**-0.25)) < 4 * peak.width_sd
    assert abs(peak.area - np.trapezoid(clean - 5, x)) < 4 * peak.area_sd


def test_wrapped_values_have_a_wrapped_baseline_and_integrals():
    x = np.arange(1000.0)
    peak, base = 25 * gaussian((x - 700) / 13), 340 + 0.05 * x
    values = (base + peak + np.random.default_rng(0).standard_normal(1000)) % 360
    result = denoise(values, wrap=360, baseline=True, peaks=True, **QUICK)
    assert np.abs(result.corrected - peak).max() < 3
    assert_allclose(result.corrected, result.estimate - result.baseline)
    assert_allclose(result.peaks["baseline"], [15], atol=0.5)
    areas = denoise(values, wrap=360, integrate=[(0, 100), (800, 900)], **QUICK).integrals
    assert (np.abs(areas["area"] - [34_250, 2250]) < 4 * areas["sd"]).all()


ASPIRIN = {"7.598:7.468": 1, "7.345:7.227": 1.069, "7.128:7.010": 0.972, "2.341:2.211": 2.953}


@cache
def aspirin():
    """Return the integrals of a real spectrum, and the sum of the peaks' areas over each."""
    spans = [tuple(map(float, span.split(":"))) for span in ASPIRIN]
    result = denoise(
        real_file("aspirin", "jobs"), baseline=True, peaks=True, integrate=spans, auto=True
    )
    peaks, areas = result.peaks, result.integrals["area"].to_numpy()
    sums = [peaks[peaks["position"].between(low, high)]["area"].sum() for high, low in spans]
    return areas, sums / areas


@pytest.mark.slow
def test_the_peaks_of_a_real_spectrum_add_up_to_no_more_than_its_integrals():
    assert aspirin()[1].max() < 1.05


@known_failure("the baseline rises under two multiplets, whose peaks have under 0.9 of their area")
def test_the_peaks_of_a_real_spectrum_add_up_to_most_of_its_integrals():
    assert aspirin()[1].min() > 0.9


def test_real_spectra():
    areas, _ = aspirin()
    assert_allclose(areas / areas[0], list(ASPIRIN.values()), rtol=0.02)

    assert np.abs(maudsley() - 400).min() < 2


@cache
def maudsley():
    return denoise(np.loadtxt(real_file("nmr_maudsley.txt")), peaks=True).peaks["position"]


def test_a_faint_maximum_of_a_real_spectrum_is_listed():
    assert_allclose(maudsley()[:2], [372, 400], atol=2)
