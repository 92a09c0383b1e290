"""The search for similar patches and their filter, against the plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli.stages.fit.auto.nonlocal_bayes import _noise_in
from caravan_cli.stages.fit.auto.patch_search import REACH, nearest_patches


@given(
    st.sampled_from([20, 48, 128]),
    st.sampled_from([0, 1, 63, 64, 65, 900, 5000]),
    st.sampled_from([0.0, 0.01, 1.0, 1e4]),
    st.sampled_from([0.0, 1e9]),
    st.floats(0, 1),
)
def test_the_nearest_patches_are_found(width, extra, size, offset, place):
    n = 4 * width + extra
    pilot = offset + size * np.random.default_rng(n).standard_normal(n).cumsum()
    start, count = int(place * (n - width)), min(48, n // 8)
    (group,) = nearest_patches(pilot, np.array([start]), width, count, 2.0)

    shapes = sliding_window_view((pilot - offset) / 2.0, width)
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    lags = np.abs(np.arange(len(shapes)) - start)
    distances = np.sum((shapes - shapes[start]) ** 2, axis=1) + lags / REACH
    assert_array_equal([group[0], len(set(group))], [start, count])
    assert_allclose(distances[group], np.sort(distances[lags <= REACH])[:count], rtol=0.02)


@pytest.mark.parametrize("width", [6, 30])
@pytest.mark.parametrize("neighbours", [0.0, 0.6])
def test_narrow_and_wide_patches_get_the_posterior_mean(width, neighbours):
    rng, lags = np.random.default_rng(0), np.arange(width)
    patches, guides = rng.standard_normal((2, 1, 12, width))
    root, correlation = rng.uniform(0.5, 2, (1, 1, width)), neighbours ** abs(lags[:, None] - lags)
    covariance = np.outer(root, root) * correlation
    gain = covariance @ np.linalg.inv(guides[0].T @ guides[0] / 12 + covariance)
    inverse = np.linalg.inv(correlation) if neighbours else None
    found = _noise_in(patches, guides, root, correlation, inverse)
    assert_allclose(found[0], patches[0] @ gain.T, atol=1e-10)
