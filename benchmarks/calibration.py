"""Measure how denoising changes a PLS calibration.

    python benchmarks/calibration.py SPECTRA CONCENTRATIONS

SPECTRA is a CSV file with the wavenumbers in its first row and one spectrum in each later row.
CONCENTRATIONS has a heading and one value for each spectrum.
"""

import sys

import numpy as np
from common.tables import print_table
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import LeaveOneOut
from sklearn.preprocessing import FunctionTransformer

from caravan_cli.sklearn import Denoiser

FINGERPRINT = (950, 1550)  # the wavenumbers that are used, in 1/cm
COMPONENTS = 6


def prediction_errors(preprocessing, spectra, concentrations):
    """Return the root mean square errors of leave-one-out predictions, with and without scaling."""
    errors = []
    for training, test in LeaveOneOut().split(spectra):
        known = preprocessing.fit_transform(spectra[training])
        new = preprocessing.transform(spectra[test])
        models = (PLSRegression(COMPONENTS, scale=scale) for scale in (True, False))
        predicted = [model.fit(known, concentrations[training]).predict(new) for model in models]
        errors.append(np.ravel(predicted) - concentrations[test])
    return np.sqrt(np.mean(np.square(errors), axis=0))


def main(spectra_file, concentrations_file):
    wavenumbers, *spectra = np.loadtxt(spectra_file, delimiter=",")
    is_used = (FINGERPRINT[0] <= wavenumbers) & (wavenumbers <= FINGERPRINT[1])
    spectra = np.array(spectra)[:, is_used]
    concentrations = np.loadtxt(concentrations_file, skiprows=1)
    smooth = FunctionTransformer(savgol_filter, kw_args={"window_length": 15, "polyorder": 2})
    methods = {
        "none": FunctionTransformer(),
        "Savitzky-Golay, quadratic over 15 points": smooth,
        "`--auto`, one spectrum at a time": Denoiser(auto=True),
        "`--together`": Denoiser(together=True),
    }
    rows = [
        [name, *(f"{error:.2f}" for error in prediction_errors(method, spectra, concentrations))]
        for name, method in methods.items()
    ]
    print_table(["denoising", "scaled to unit variance", "centred only"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
