"""The noise network: its calibration, its weights, and what its answer must not depend on."""

import json
import tracemalloc

import numpy as np
import pytest
from helpers import ROOT, inferred_noise, standard_error
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import denoise
from caravan_cli.stages.noise.network import inference
from caravan_cli.stages.noise.network.architecture import QUANTILES, forward
from caravan_cli.stages.noise.network.features import LONGEST
from caravan_cli.stages.noise.posterior import BANDWIDTHS
from training.batches import draw_batch

# A network only approximates the posterior. docs/accuracy.md has the measured departures.
ALLOWED_DEPARTURE = 0.04


@pytest.fixture(scope="module")
def simulations():
    rng = np.random.default_rng(2026)
    return [(n, draw_batch(rng, 150, n)) for n in (24, 100, 400, 1000)]


def is_calibrated(weights, simulations):
    """Whether each quantile has its share of the truth below it, in short and long signals."""
    for n, batch in simulations:
        outputs = forward(inference.NumpyBackend(weights), batch.features, batch.told, n)
        below = np.einsum("k,skq->qs", BANDWIDTHS, batch.log_psd[..., None] < outputs.log_psd)
        for quantile, shares in zip(QUANTILES, below, strict=True):
            if abs(shares.mean() - quantile) > ALLOWED_DEPARTURE + 3.5 * standard_error(shares):
                return False
    return True


def test_the_quantiles_are_calibrated_on_fresh_simulations(simulations):
    assert is_calibrated(inference.load_weights(), simulations)


def test_shuffled_weights_are_not_calibrated(simulations):
    rng = np.random.default_rng(0)
    shuffled = {
        name: rng.permutation(values.ravel()).reshape(values.shape)
        for name, values in inference.load_weights().items()
    }
    assert not is_calibrated(shuffled, simulations)


def test_the_weights_are_small_and_say_how_they_were_made():
    assert inference.WEIGHTS_FILE.stat().st_size < 3_000_000
    with np.load(inference.WEIGHTS_FILE, allow_pickle=False) as stored:
        runs = json.loads(str(stored["runs"]))
    assert all({"commit", "seed", "batch_size", "rate"} <= run.keys() for run in runs)
    assert (runs[0]["first_step"], runs[-1]["last_step"]) == (0, runs[-1]["steps"])


def test_the_package_never_imports_pytorch():
    assert not [
        path
        for path in (ROOT / "caravan_cli").rglob("*.py")
        if b"import torch" in path.read_bytes()
    ]


def wave_in_noise(n, seed):
    rng = np.random.default_rng(seed)
    noise = np.convolve(rng.standard_normal(n + 2), np.ones(1 + seed % 3), "same")[:n]
    return 10 * np.sin(np.arange(n) / rng.uniform(3, 60)) + noise


@given(st.integers(8, 5000), st.integers(0, 999), st.integers(-60, 60), st.floats(-1e3, 1e3))
@settings(max_examples=30)
def test_units_offset_and_sign_do_not_matter(n, seed, exponent, offset):
    y, unit = wave_in_noise(n, seed), (-1) ** seed * 3.7**exponent
    plain, converted = inferred_noise(y), inferred_noise(unit * (y + offset))
    assert 0 < plain.sigma < np.inf
    assert_allclose(converted.sd / abs(unit), plain.sd, rtol=1e-3)
    assert_allclose(converted.spectrum, plain.spectrum, rtol=1e-3)


@pytest.mark.parametrize("n", [8, 9, 31, 32, 33, LONGEST, LONGEST + 1])
def test_every_length_has_a_finite_estimate(n):
    result = denoise(wave_in_noise(n, 0), auto=True, iterations=50, chains=1)
    assert np.isfinite([result.estimate, result.sd]).all()


def test_the_number_of_jobs_does_not_matter():
    y = wave_in_noise(3 * LONGEST, 1) * np.linspace(1, 5, 3 * LONGEST)
    one, two = (denoise(y, auto=True, iterations=50, chains=1, jobs=jobs) for jobs in (1, 2))
    assert_array_equal([one.estimate, one.sd], [two.estimate, two.sd])


def test_memory_is_a_few_copies_of_a_long_signal():
    y = np.random.default_rng(0).standard_normal(1 << 19) * np.linspace(1, 9, 1 << 19)
    inferred_noise(y[:5000])
    tracemalloc.start()
    noise = inferred_noise(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * y.nbytes
    assert np.median(np.abs(np.log(noise.sd / np.linspace(1, 9, len(y))))) < 0.1


@pytest.mark.parametrize("missing", [0.1, 0.5])
def test_gaps_in_a_steep_signal_do_not_look_like_noise(missing):
    logs = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = 300 * np.sin(np.arange(1000) / 25) + rng.standard_normal(1000)
        y[rng.random(1000) < missing] = np.nan
        logs.append(np.log(inferred_noise(y).sigma))
    assert abs(np.mean(logs)) < 0.1 + 3 * standard_error(logs)
