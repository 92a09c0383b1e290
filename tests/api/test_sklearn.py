"""The scikit-learn transformer. All signals but those of the last test are synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import real_file, rms
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from caravan_cli import CaravanWarning, denoise
from caravan_cli.sklearn import Denoiser

T = np.arange(300)
BANDS = np.exp(-(((T - np.array([[80], [150], [220]])) / 8) ** 2))


def spectra(count, seed):
    rng = np.random.default_rng(seed)
    clean = rng.uniform(2, 10, (count, 3)) @ BANDS
    return clean + rng.standard_normal(clean.shape), clean


@parametrize_with_checks([Denoiser(), Denoiser(together=True)])
def test_the_estimator_checks(estimator, check):
    check(estimator)


def test_alone_each_row_is_what_denoise_gives():
    rows = pd.DataFrame(spectra(3, 0)[0], columns=[f"w{k}" for k in T])
    found = (
        Denoiser(j0=4, wavelet_transform="modwt").set_output(transform="pandas").fit_transform(rows)
    )
    assert list(found) == list(rows)
    assert_array_equal(found.iloc[1], denoise(rows.iloc[1], j0=4, transform="modwt").estimate)


def test_learned_components_denoise_new_rows_one_at_a_time():
    model, (rows, clean) = Denoiser(together=True).fit(spectra(60, 0)[0]), spectra(10, 1)
    assert model.n_components_ in (3, 4)
    found = model.transform(rows)
    assert_allclose(model.transform(rows[4:5]), found[4:5])
    assert rms(found - clean) < 0.7 * rms(Denoiser(auto=True).fit_transform(rows) - clean)


def test_a_new_row_keeps_its_own_peak_and_loses_its_gap_and_its_spike():
    model, (rows, clean) = (
        Denoiser(together=True, despike=True).fit(spectra(60, 0)[0]),
        spectra(1, 1),
    )
    own = 15 * np.exp(-(((T - 30) / 5) ** 2))
    rows += own
    rows[0, 150:158], rows[0, 222] = np.nan, 200
    assert np.abs(model.transform(rows) - clean - own).max() < 3


def test_too_few_rows_are_denoised_alone_with_a_warning():
    rows = spectra(2, 0)[0]
    with pytest.warns(CaravanWarning, match="no shared components"):
        found = Denoiser(together=True).fit_transform(rows)
    assert_array_equal(found[0], denoise(rows[0], auto=True).estimate)


@pytest.mark.slow
def test_a_real_calibration_beats_savitzky_golay_under_cross_validation():
    frame = pd.read_csv(real_file("ftir_spectra.csv", "jobs"))
    rows = frame.loc[
        :, pd.Series(frame.columns.astype(float)).between(950, 1550).to_numpy()
    ].to_numpy()
    glucose = pd.read_csv(real_file("ftir_glucose.csv", "jobs"))["glucose"]

    def error(values, *steps):
        model = make_pipeline(*steps, PLSRegression(6, scale=False))
        return rms(cross_val_predict(model, values, glucose, cv=LeaveOneOut()).ravel() - glucose)

    assert error(rows, Denoiser(together=True)) < error(savgol_filter(rows, 15, 2))
