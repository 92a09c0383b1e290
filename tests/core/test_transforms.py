import numpy as np
import pytest
from helpers import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from caravan_cli.core.transforms import pyramid
from caravan_cli.core.transforms.convolve import circular_smooth
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.stft import Stft
from caravan_cli.core.transforms.transform import Transform

R = reference("transforms")
NAMES = ["haar", "d4", "la8", "la16"]


def strides(depth, decimated):
    return [2**level if decimated else 1 for level in range(1, depth + 1)]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("key", "data"), [("dwt", "x"), ("modwt_of_x_odd", "x_odd")])
def test_coefficients_match_waveslim_and_invert(name, key, data):
    x, wavelet = np.array(R[data]), find_wavelet(name)
    details, smooth = pyramid.analyse(x, wavelet, strides(3, key == "dwt"))
    for ours, theirs in zip([*details, smooth], R[key][name].values(), strict=True):
        assert_allclose(ours, theirs, atol=1e-9, rtol=0)
    assert_allclose(
        pyramid.synthesise(details, smooth, wavelet, strides(3, key == "dwt")), x, atol=1e-9
    )


@pytest.mark.parametrize(
    ("key", "data"), [("mra_dwt_la8", "x"), ("mra_modwt_la8_of_x_odd", "x_odd")]
)
def test_mra_matches_waveslim(key, data):
    x = np.array(R[data])
    details, smooth = Transform(len(x), find_wavelet("la8"), 3, data == "x", "periodic").mra(x)
    assert_allclose([*details, smooth], list(R[key].values()), atol=1e-9, rtol=0)


@given(
    st.integers(8, 300),
    st.sampled_from([*NAMES, "c6"]),
    st.integers(1, 8),
    st.sampled_from(["reflect", "periodic"]),
)
def test_short_margins_act_like_an_endless_extension(n, name, depth, boundary):
    depth, x = min(depth, n.bit_length() - 1), np.random.default_rng(n).standard_normal(n)
    whole = np.r_[x, x[::-1]] if boundary == "reflect" else x
    details, smooth = pyramid.analyse(whole, find_wavelet(name), strides(depth, False))
    expected = pyramid.synthesise(details, 0 * smooth, find_wavelet(name), strides(depth, False))[
        :n
    ]
    transform = Transform(n, find_wavelet(name), depth, False, boundary)
    assert_allclose(transform.inverse(transform.forward(x)), expected, atol=1e-9)


@given(
    st.integers(8, 300),
    st.sampled_from(NAMES),
    st.integers(1, 8),
    st.booleans(),
    st.sampled_from(["reflect", "periodic"]),
)
def test_no_coefficient_that_touches_the_signal_is_cut(n, name, depth, decimated, boundary):
    depth, x = min(depth, n.bit_length() - 1), np.random.default_rng(n).standard_normal(n)
    transform = Transform(n, find_wavelet(name), depth, decimated, boundary)
    details, smooth = pyramid.analyse(
        transform._extend(x), transform.wavelet, strides(depth, decimated)
    )
    rest = pyramid.synthesise(
        [0 * d for d in details], smooth, transform.wavelet, strides(depth, decimated)
    )
    assert_allclose(transform.inverse(transform.forward(x)) + transform._crop(rest), x, atol=1e-9)


@pytest.mark.parametrize("name", [*NAMES, "d8", "la10", "c12"])
@pytest.mark.parametrize("decimated", [True, False])
@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_an_impulse_lands_on_its_own_position(name, decimated, boundary):
    transform = Transform(1024, find_wavelet(name), 4, decimated, boundary)
    for level, values in enumerate(transform.forward(np.eye(1024)[501]), 1):
        centre = np.average(
            transform.positions(level), weights=values[transform.inside(level)] ** 2
        )
        assert abs(centre - 501) <= (2**level if decimated else 0.501)


def test_the_variance_of_a_sample_is_that_of_the_inverse_dwt():
    transform = Transform(128, find_wavelet("d4"), 3, True, "periodic")
    variances, zeros = np.random.default_rng(0).random(16), [np.zeros(64), np.zeros(32)]
    basis = np.array([transform.inverse([*zeros, unit]) for unit in np.eye(16)])
    assert_allclose(transform.sample_variance(variances, 3), variances @ basis**2, atol=1e-12)


@pytest.mark.parametrize("decimated", [True, False])
def test_the_variance_of_a_coefficient_is_that_of_the_transform(decimated):
    transform = Transform(128, find_wavelet("d4"), 3, decimated, "periodic")
    variances = np.random.default_rng(0).random(128)
    rows = np.array([transform.forward(unit)[2] for unit in np.eye(128)])
    assert_allclose(transform.coefficient_variance(variances, 3), variances @ rows**2, atol=1e-9)


@given(st.integers(8, 3000), st.integers(1, 900), st.integers(0, 900))
def test_smoothing_by_fft_is_circular_convolution(n, taps, advance):
    rng = np.random.default_rng(n)
    x, window = rng.random(n), rng.random(taps)
    expected = sum(weight * np.roll(x, lag - advance) for lag, weight in enumerate(window))
    assert_allclose(circular_smooth(x, window, advance), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "same"), [("LA8", "sym4"), ("D4", "db2"), ("c6", "Coif1"), ("la(16)", "sym8")]
)
def test_both_families_of_names_are_known(name, same):
    assert_allclose(find_wavelet(name).low, find_wavelet(same).low)


def test_symlets_of_odd_order_run_the_way_of_percival_and_waldens_table():
    assert find_wavelet("la10").low[0] * 2**0.5 == pytest.approx(0.0195388827353869)


@given(st.integers(8, 300), st.sampled_from([32, 128]), st.sampled_from(["reflect", "periodic"]))
def test_cosines_invert_and_keep_the_variance_of_white_noise(n, width, boundary):
    x, cosines = np.random.default_rng(n).standard_normal(n), Stft(n, width, boundary)
    assert_allclose(cosines.inverse(cosines.forward(x)), x, atol=1e-12)
    cells = np.ones(cosines.forward(x).shape) * cosines.frame_variance(np.full(n, 3.0))[:, None]
    assert_allclose(cosines.sample_variance(cells), 3.0)


@given(st.integers(32, 300), st.sampled_from(["haar", "la8"]), st.sampled_from([2, 8]))
def test_a_thinned_modwt_has_the_modwts_coefficients(n, name, shifts):
    x = np.random.default_rng(n).standard_normal(n)
    full, thin = (Transform(n, find_wavelet(name), 5, False, "reflect", k) for k in (None, shifts))
    for level, all_of_them, some in zip(full.levels, full.forward(x), thin.forward(x), strict=True):
        expected = all_of_them[full.inside(level)][thin.positions(level)]
        assert_allclose(some[thin.inside(level)], expected, atol=1e-10)
