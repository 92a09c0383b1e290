"""The public functions `denoise` and `denoise_together`. `running` carries them out."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from caravan_cli.api.result import Result
from caravan_cli.api.running import run
from caravan_cli.options.measuring import LineShape, PeaksOf, Span
from caravan_cli.options.settings import (
    Band,
    Boundary,
    Estimate,
    Method,
    NoiseModel,
    Sampler,
    TransformName,
)

FilePath = str | os.PathLike[str]


def denoise(
    array: ArrayLike | FilePath,
    *,
    transform: TransformName | None = None,
    j0: int | None = None,
    wavelet: str | None = None,
    boundary: Boundary = "reflect",
    noise: NoiseModel | None = None,
    sigma: ArrayLike | None = None,
    auto: bool = False,
    method: Method = "caravan",
    estimate: Estimate = "mean",
    credible: float = 0.95,
    sampler: Sampler = "blocked",
    iterations: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int = 4,
    prior: Mapping[str, float] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    x: ArrayLike | None = None,
    missing: ArrayLike = (),
    despike: bool = False,
    hum: float | None = None,
    peaks: bool = False,
    dips: bool = False,
    integrate: ArrayLike = (),
    derivative: int | None = None,
    rate: float | None = None,
    log: bool = False,
    wrap: float | str | None = None,
    noise_from: ArrayLike | FilePath | None = None,
    baseline: bool = False,
    min_height: float | None = None,
    peak_at: ArrayLike | Sequence[float | Span] = (),
    range: ArrayLike | None = None,
    baseline_at: ArrayLike = (),
    baseline_scale: float | None = None,
    line_shape: LineShape | None = None,
    peaks_of: PeaksOf = "signal",
    band: Band = "pointwise",
    **reading: Any,
) -> Result:
    """Denoise one signal, and measure it if asked to.

    The keywords are the options of ``caravan denoise``. For the most accurate result, pass
    ``auto=True``. Without it the paper's method is used.

    Parameters
    ----------
    array : array_like of shape (n,), or path
        The observations, with NaN or a mask for missing ones. They are not changed. A path is read
        as the command reads it, with the file's own x.
    transform : {"dwt", "modwt"}, optional
        The wavelet transform. The MODWT is usually more accurate, and the DWT is the default.
    j0 : int, optional
        The number of levels to denoise. By default it follows from the length and the wavelet.
    wavelet : str, optional
        ``"haar"``, ``"d4"``, ``"la8"`` (the default), or any orthogonal wavelet of PyWavelets.
    boundary : {"reflect", "periodic"}, optional
        How the signal is continued past its ends.
    noise : {"white", "coloured", "level", "local", "poisson"}, optional
        The noise model. ``"coloured"`` and ``"level"`` both mean correlated noise, and ``"local"``
        means a variance that drifts.
    sigma : float or array_like of shape (n,), optional
        The known standard deviation of the noise, in the data's units. By default it is estimated.
    auto : bool, optional
        Infer the noise, and combine several estimators.
    method : {"caravan", "ebayes", "hard", "soft"}, optional
        The shrinkage rule. Thresholding gives no uncertainty.
    estimate : {"mean", "median"}, optional
        Which summary of the posterior is the estimate.
    credible : float, optional
        The probability with which bands and intervals hold.
    sampler, iterations, burn_in, thin, chains, prior, seed : optional
        The Gibbs sampler's settings. ``prior`` is a mapping such as ``{"a_a": 1.0}``.
    jobs : int, optional
        The number of threads. The default and -1 mean all cores.
    x : array_like of shape (n,), or "index", optional
        A number, date, period or duration for each sample. Dates count in seconds from the
        earliest, and the keywords that take values of x then take dates and durations too.
        ``"index"`` takes the index of a Series, or the coordinate of a DataArray. By default x
        counts the samples from 0, whatever index the array has.
    missing : number or list, optional
        Values that stand for a missing observation.
    despike : bool, optional
        Treat cosmic rays and dropouts as missing.
    hum : float, optional
        Remove mains hum near this frequency, in cycles per unit of x, and its harmonics.
    peaks, dips : bool, optional
        List the maxima, or the minima, in `Result.peaks`.
    integrate : pair or list of pairs, optional
        Ranges of x whose areas go into `Result.integrals`.
    derivative : {1, 2}, optional
        The order of `Result.derivative`.
    rate : float, optional
        Samples per unit of x, in place of `x`.
    log : bool, optional
        The noise is in proportion to the signal.
    wrap : float or str, optional
        The period with which the values wrap, such as 360 or ``"2pi"``.
    noise_from : pair, array_like or path, optional
        A range of x, or a blank recording, that holds noise alone. It implies ``auto``.
    baseline : bool, optional
        Give `Result.baseline` and `Result.corrected`, and take integrals above the baseline.
    min_height : float, optional
        List only the peaks that are at least this high.
    peak_at : float or list, optional
        List just the peak near each number, and the tallest within each pair of the list.
    range : pair, optional
        Use and return only the samples whose x lies between these two values.
    baseline_at : pair or list of pairs, optional
        Ranges of x without peaks, to which the baseline is fitted.
    baseline_scale : float, optional
        The baseline follows only changes slower than this, in units of x.
    line_shape : {"auto", "gaussian", "lorentzian", "pseudo-voigt", "emg"}, optional
        The shape of the lines that are fitted to the peaks.
    peaks_of : {"signal", "derivative"}, optional
        The curve whose peaks and baseline are measured.
    band : {"pointwise", "simultaneous"}, optional
        Whether `Result.lower` and `Result.upper` hold at each sample, or for the whole curve.
    **reading
        For a path: ``column``, ``x_column`` and the other keywords of `read`.

    Returns
    -------
    Result
        The estimate with its error band, and any measurements and warnings.

    Raises
    ------
    CaravanError
        If the signal or a setting cannot work.

    Warns
    -----
    CaravanWarning
        For each of `Result.warnings`.

    References
    ----------
    S. Gugushvili, F. van der Meulen, M. Schauer and P. Spreij, "Bayesian wavelet de-noising with
    the caravan prior", ESAIM: Probability and Statistics 23, 2019.

    Examples
    --------
    >>> import numpy as np
    >>> from caravan_cli import denoise
    >>> time = np.linspace(10, 16, 600)
    >>> noise = np.random.default_rng(0).normal(size=600)
    >>> result = denoise(40 * np.exp(-(((time - 13.7) / 0.1) ** 2)) + noise, x=time, peaks=True)
    >>> result.peaks["position"].round(1).tolist()
    [13.7]
    """
    return run(locals(), together=False)[0]


def denoise_together(
    array: ArrayLike | FilePath,
    *,
    boundary: Boundary = "reflect",
    noise: NoiseModel | None = None,
    sigma: ArrayLike | None = None,
    credible: float = 0.95,
    seed: int = 0,
    jobs: int | None = None,
    x: ArrayLike | None = None,
    missing: ArrayLike = (),
    despike: bool = False,
    hum: float | None = None,
    peaks: bool = False,
    dips: bool = False,
    integrate: ArrayLike = (),
    derivative: int | None = None,
    rate: float | None = None,
    log: bool = False,
    wrap: float | str | None = None,
    noise_from: ArrayLike | FilePath | None = None,
    baseline: bool = False,
    min_height: float | None = None,
    peak_at: ArrayLike | Sequence[float | Span] = (),
    range: ArrayLike | None = None,
    baseline_at: ArrayLike = (),
    baseline_scale: float | None = None,
    line_shape: LineShape | None = None,
    peaks_of: PeaksOf = "signal",
    band: Band = "pointwise",
    **reading: Any,
) -> list[Result]:
    """Denoise related signals on one axis, through the components that they share.

    The components that the signals share are found and denoised once. Signals that share none are
    denoised on their own, with a warning.

    Parameters
    ----------
    array : array_like of shape (samples, signals), or path
        One signal in each column. A path is read as ``caravan denoise --together`` reads it.
    sigma : float or array_like, optional
        The known standard deviation of the noise: one number, or one for each sample, for each
        signal or for each value.
    noise_from : pair, array_like or path, optional
        As for `denoise`. An array can also have one column for each signal.
    boundary, noise, credible, seed, jobs, x, missing, despike, hum, rate, log, wrap, range, band
        As for `denoise`.
    peaks, dips, integrate, derivative, baseline, min_height, peak_at
        As for `denoise`.
    baseline_at, baseline_scale, line_shape, peaks_of, **reading
        As for `denoise`.

    Returns
    -------
    list of Result
        One for each signal, in their order.

    Raises
    ------
    CaravanError
        If the signals or a setting cannot work.

    Warns
    -----
    CaravanWarning
        Once for each kind of warning, with a count of the signals that have it. Also
        if the array looks transposed.

    Examples
    --------
    >>> import numpy as np
    >>> from caravan_cli import denoise_together
    >>> rng, band = np.random.default_rng(0), np.exp(-(((np.arange(300) - 150) / 10) ** 2))
    >>> spectra = np.outer(band, rng.uniform(5, 10, 20)) + rng.normal(size=(300, 20))
    >>> results = denoise_together(spectra)
    >>> len(results), results[0].summary["rank"]
    (20, 1)
    """
    return run(locals(), together=True)
