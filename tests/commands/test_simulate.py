import numpy as np
import pytest
from helpers import NMR, ROOT, caravan, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from caravan_cli.study.signals import prior_draw


def simulate(*arguments):
    return table(caravan("simulate", *arguments).stdout)


@pytest.mark.parametrize("name", ["bumps", "blocks", "doppler", "heavisine", "nmr"])
def test_signals_have_the_asked_size_and_noise(name):
    data = simulate(name, "-n", 5000, "--snr", 4)
    assert list(data) == ["x", "observed", "truth"]
    assert data.truth.std() == pytest.approx(1)
    assert (data.observed - data.truth).std() == pytest.approx(0.25, rel=4 / 10_000**0.5)


def test_the_misprints_are_mended():
    heavisine, doppler = simulate("heavisine", "-n", 8).truth, simulate("doppler", "-n", 1000)
    assert_allclose(heavisine / heavisine[0], [1, 0, -1.5, -0.5, 0.5, 0, -1, 0], atol=1e-12)
    assert_allclose(
        doppler.truth[[299, 474, 649]], 0, atol=1e-12
    )  # whole half turns of 1.05 / (t + 0.05)


def test_a_draw_from_the_prior_has_the_chains_steps():
    rng = np.random.default_rng(0)
    logs = np.log(np.array([prior_draw(3, 2.0, 0.5, rng) for _ in range(20_000)]) ** 2)
    first = np.log(2 / 0.5) - special.digamma(2) + special.digamma(0.5) + np.log(2)
    assert logs[:, 0].mean() == pytest.approx(first, abs=4 * logs[:, 0].std() / 20_000**0.5)
    squares = (logs[:, 2] - logs[:, 1]) ** 2
    assert squares.mean() == pytest.approx(
        2 * special.polygamma(1, 2) + np.pi**2, abs=4 * squares.std() / 20_000**0.5
    )
    assert len(simulate("prior", "-n", 100, "--a", 5, "--lambda0", 0.5)) == 100


def test_outliers():
    data = simulate("bumps", "--outlier", 280, "--outlier", "470:-8")
    assert_allclose((data.observed - data.truth)[[280, 470]], [5 / 7, -8 / 7])


def test_replicates_of_a_file_can_be_denoised():
    text = caravan("simulate", NMR, "--sigma", 0.5, "--replicates", 2).stdout
    first, second = (part for _, part in table(text).groupby("signal"))
    assert_array_equal(first.truth, second.truth)
    assert (first.observed.to_numpy() != second.observed.to_numpy()).all()
    assert_array_equal(
        table(caravan("denoise", stdin=text).stdout)[["signal", "x"]], table(text)[["signal", "x"]]
    )


def test_the_sample_data_are_what_their_readme_says():
    assert_allclose(
        np.load(ROOT / "sample_data/doppler.npy"),
        simulate("doppler", "-n", 2048, "--seed", 1).observed,
    )
    spectrum = simulate("nmr", "-n", 1024, "--snr", 4, "--seed", 1)
    assert_allclose(
        np.loadtxt(NMR, delimiter=",", skiprows=2), spectrum[["x", "observed"]], atol=1e-5
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["dopler"],
        ["bumps", "--snr", 0],
        ["bumps", "--snr", 1, "--sigma", 1],
        ["bumps", "-n", 10**12],
        ["bumps", "--outlier", 512],
        [NMR, "-n", 64],
    ],
)
def test_wrong_usage(arguments):
    assert caravan("simulate", *arguments, status=2).stderr.count("\n") == 1
