"""The public functions `denoise` and `denoise_together`. `running` carries them out.

The keywords after `jobs`, and their descriptions, are written by `man/generate.py` from the
declarations in `options`.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from caravan_cli.api.result import Result
from caravan_cli.api.running import run
from caravan_cli.options.kinds import Span

FilePath = str | os.PathLike[str]


def denoise(
    array: ArrayLike | FilePath,
    *,
    x: ArrayLike | None = None,
    jobs: int | None = None,
    # From the declarations, by man/generate.py:
    auto: bool = False,
    missing: ArrayLike = (),
    despike: bool = False,
    hum: float | None = None,
    log: bool = False,
    wrap: float | str | None = None,
    peaks: bool = False,
    dips: bool = False,
    integrate: ArrayLike = (),
    derivative: int | None = None,
    baseline: bool = False,
    min_height: float | None = None,
    min_prominence: float | None = None,
    peak_at: ArrayLike | Sequence[float | Span] | Mapping[str, Any] = (),
    baseline_at: ArrayLike = (),
    baseline_scale: float | None = None,
    line_shape: Literal[
        "auto", "gaussian", "lorentzian", "voigt", "pseudo-voigt", "emg", "logistic", "none"
    ]
    | None = None,
    peaks_of: Literal["signal", "derivative"] = "signal",
    noise: Literal["white", "level", "coloured", "colored", "local", "poisson"] | None = None,
    sigma: ArrayLike | None = None,
    resolution: float | None = None,
    noise_from: ArrayLike | FilePath | None = None,
    transform: Literal["dwt", "modwt"] | None = None,
    j0: int | None = None,
    wavelet: str | None = None,
    boundary: Literal["reflect", "periodic"] = "reflect",
    method: Literal["caravan", "ebayes", "hard", "soft"] = "caravan",
    estimate: Literal["mean", "median"] = "mean",
    credible: float = 0.95,
    band: Literal["pointwise", "simultaneous"] = "pointwise",
    rate: float | None = None,
    calibrate: ArrayLike | Mapping[float, float] = (),
    range: ArrayLike | None = None,
    sampler: Literal["blocked", "single-site"] = "blocked",
    iterations: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int = 4,
    prior: Mapping[str, float] | None = None,
    seed: int = 0,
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
    x : array_like of shape (n,), or "index", optional
        A number, date, period or duration for each sample. Dates count in seconds from the
        earliest, and the keywords that take values of x then take dates and durations too.
        ``"index"`` takes the index of a Series, or the coordinate of a DataArray. By default x
        counts the samples from 0, whatever index the array has.
    jobs : int, optional
        The number of threads. The default and -1 mean all cores.
    auto : bool, optional
        The most accurate method: it infers the noise and averages several estimators.
    missing : array_like, optional
        A number or word that marks a missing value.
    despike : bool, optional
        Treat cosmic rays and dropouts as missing, and flag them.
    hum : float, optional
        Remove mains hum near this frequency, in cycles per unit of x, and its harmonics.
    log : bool, optional
        The noise is in proportion to the signal.
    wrap : float or str, optional
        The period with which the values wrap, such as 360 or 2pi.
    peaks : bool, optional
        List the maxima in `Result.peaks`.
    dips : bool, optional
        Find minima in the same way.
    integrate : array_like, optional
        A pair of values of x, or a list of pairs, whose areas go into `Result.integrals`.
    derivative : int, optional
        Also give the first or the second derivative.
    baseline : bool, optional
        Also give the baseline and the estimate minus it, and take integrals above it.
    min_height : float, optional
        List only the peaks that are at least this high.
    min_prominence : float, optional
        List only the peaks that are at least this prominent.
    peak_at : array_like or Sequence[float or Span] or Mapping[str, Any], optional
        List just the peak near each number, and the tallest within each pair of the list. The keys
        of a dict name the rows of `Result.peak_table`.
    baseline_at : array_like, optional
        A range of x without peaks, to which the baseline is fitted.
    baseline_scale : float, optional
        The baseline follows only changes slower than this, in units of x; inf is a line.
    line_shape : str, optional
        The lines' shape: auto (default), gaussian, lorentzian, voigt, pseudo-voigt, emg, logistic,
        or none for a straight baseline and vertical lines at the valleys.
    peaks_of : {"signal", "derivative"}, optional
        Find peaks and baseline in the signal (default) or derivative.
    noise : {"white", "level", "coloured", "colored", "local", "poisson"}, optional
        white (default); coloured (or level) for correlated noise; local for noise that drifts;
        poisson for counts.
    sigma : array_like, optional
        The known standard deviation of the noise, in the data's units: one number, or one for each
        sample. By default it is estimated.
    resolution : float, optional
        No real feature is narrower than this, as a full width at half height in units of x.
        Whatever is finer is noise, even a steady tone. Implies auto=True.
    noise_from : array_like or path, optional
        A blank, or a range of x, that holds noise alone. Implies auto=True.
    transform : {"dwt", "modwt"}, optional
        The transform. The MODWT is usually more accurate; the DWT is the default.
    j0 : int, optional
        Levels to denoise. Default: from the length and the filter.
    wavelet : str, optional
        haar, d4, la8 (default), la16, c6, or any orthogonal wavelet of PyWavelets.
    boundary : {"reflect", "periodic"}, optional
        How the signal goes on past its ends: reflect (default) or periodic.
    method : {"caravan", "ebayes", "hard", "soft"}, optional
        The rule: caravan (default), ebayes, or hard or soft, which give no band.
    estimate : {"mean", "median"}, optional
        The posterior mean (default) or median.
    credible : float, optional
        The probability with which bands and intervals hold. Default: 0.95.
    band : {"pointwise", "simultaneous"}, optional
        pointwise (default), or simultaneous to hold the whole curve.
    rate : float, optional
        Samples per unit of x, for a signal without an axis.
    calibrate : array_like or Mapping[float, float], optional
        Convert x by the line through two or more pairs of a raw and a true value. Or "file", for
        the calibration that a .Spe or .mca file states.
    range : array_like, optional
        Use and return only the samples whose x lies between these two values.
    sampler : {"blocked", "single-site"}, optional
        blocked (default), or the paper's slow single-site.
    iterations : int, optional
        Per chain, burn-in included. Default: 3,300; single-site 30,000.
    burn_in : int, optional
        Iterations dropped. Default: an eleventh; single-site a third.
    thin : int, optional
        Keep one draw in this many. Default: 1, or 6 of the default blocked run.
    chains : int, optional
        Chains to run. Default: 4.
    prior : Mapping[str, float], optional
        Set a_a, b_a, a_0, b_0, a_gl or b_gl (all 0.1).
    seed : int, optional
        The same seed gives the same bytes. Default: 0.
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
    x: ArrayLike | None = None,
    jobs: int | None = None,
    # From the declarations, by man/generate.py:
    missing: ArrayLike = (),
    despike: bool = False,
    hum: float | None = None,
    log: bool = False,
    wrap: float | str | None = None,
    peaks: bool = False,
    dips: bool = False,
    integrate: ArrayLike = (),
    derivative: int | None = None,
    baseline: bool = False,
    min_height: float | None = None,
    min_prominence: float | None = None,
    peak_at: ArrayLike | Sequence[float | Span] | Mapping[str, Any] = (),
    baseline_at: ArrayLike = (),
    baseline_scale: float | None = None,
    line_shape: Literal[
        "auto", "gaussian", "lorentzian", "voigt", "pseudo-voigt", "emg", "logistic", "none"
    ]
    | None = None,
    peaks_of: Literal["signal", "derivative"] = "signal",
    noise: Literal["white", "level", "coloured", "colored", "local", "poisson"] | None = None,
    sigma: ArrayLike | None = None,
    resolution: float | None = None,
    noise_from: ArrayLike | FilePath | None = None,
    boundary: Literal["reflect", "periodic"] = "reflect",
    credible: float = 0.95,
    band: Literal["pointwise", "simultaneous"] = "pointwise",
    rate: float | None = None,
    calibrate: ArrayLike | Mapping[float, float] = (),
    range: ArrayLike | None = None,
    seed: int = 0,
    **reading: Any,
) -> list[Result]:
    """Denoise related signals on one axis, through the components that they share.

    The components that the signals share are found and denoised once. Signals that share none are
    denoised on their own, with a warning.

    Here `sigma` can be one number, or one for each sample, for each signal or for each value. An
    array for `noise_from` can have one column for each signal.

    Parameters
    ----------
    array : array_like of shape (samples, signals), or path
        One signal in each column. A path is read as ``caravan denoise --together`` reads it.
    x : array_like of shape (samples,), or "index", optional
        As for `denoise`.
    jobs : int, optional
        The number of threads. The default and -1 mean all cores.
    missing, despike, hum, log, wrap, peaks, dips, integrate, derivative, baseline, min_height
        As for `denoise`.
    min_prominence, peak_at, baseline_at, baseline_scale, line_shape, peaks_of, noise, sigma
        As for `denoise`.
    resolution, noise_from, boundary, credible, band, rate, calibrate, range, seed
        As for `denoise`.
    **reading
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
