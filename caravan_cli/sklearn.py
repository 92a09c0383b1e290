"""A scikit-learn transformer. It needs the extra: pip install '.[sklearn]' in a clone."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from caravan_cli.api.keywords import threads_for
from caravan_cli.api.messages import FOR_ARRAYS, issue, python_errors
from caravan_cli.api.times import x_in_seconds
from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Notice, merge_repeats
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.planning import plan_transform
from caravan_cli.options.settings import (
    DEFAULT_WAVELET,
    MIN_SAMPLES,
    Boundary,
    Method,
    NoiseModel,
    Settings,
    TransformName,
)
from caravan_cli.stages.pipeline.components import Components, learn_components
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "Denoiser needs scikit-learn 1.6 or later; run pip install '.[sklearn]' in caravan's clone."
    ) from error

__all__ = ["Denoiser"]

_KEYWORDS = {**FOR_ARRAYS, "transform": "wavelet_transform", "jobs": "n_jobs"}
_NO_COMPONENTS = (
    "no shared components were found, so each row is denoised on its own, as with auto=True; fit "
    "on more rows, or check that each row is a signal."
)
_TOO_SHORT = (
    f"the rows have fewer than {MIN_SAMPLES} values, so they were not denoised; check that each "
    "row is a signal."
)


class Denoiser(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Denoise each row of a matrix, such as a spectrum, as a step of a scikit-learn pipeline.

    Denoising spectra one by one can harm a calibration, since it removes faint bands that the
    calibration would have found. For chemometrics, use ``together=True``.

    Parameters
    ----------
    together : bool, default=False
        If True, `fit` learns the components that the rows share and their noise, and `transform`
        applies those to any rows, even a single one. No row's result depends on the others that
        are transformed with it. If False, each row is denoised on its own.
    auto, j0, wavelet, method
        As for `caravan_cli.denoise`. They have no effect with ``together=True``.
    wavelet_transform : {"dwt", "modwt"}, optional
        The keyword ``transform`` of `caravan_cli.denoise`, whose name a method has taken here.
    boundary, noise, despike, log, x, jobs
        As for `caravan_cli.denoise`. `x` has one value for each column.
    sigma : float, optional
        The known standard deviation of the noise.
    n_jobs : int, optional
        scikit-learn's name for `jobs`. It is used if both are given.

    Attributes
    ----------
    n_components_ : int
        The number of shared components. If it is 0, each row is denoised on its own.
    n_features_in_ : int
        The number of samples in each signal.
    feature_names_in_ : ndarray of str
        The names of the columns, if they had any.

    Notes
    -----
    NaN marks a missing observation. Rows of fewer than 8 values are returned unchanged, with a
    warning.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.cross_decomposition import PLSRegression
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn.pipeline import make_pipeline
    >>> from caravan_cli.sklearn import Denoiser
    >>> rng, band = np.random.default_rng(0), np.exp(-(((np.arange(200) - 100) / 10) ** 2))
    >>> amounts = rng.uniform(0, 10, 30)
    >>> spectra = np.outer(amounts, band) + rng.normal(size=(30, 200))
    >>> model = make_pipeline(Denoiser(together=True), PLSRegression(1))
    >>> bool(cross_val_score(model, spectra, amounts, cv=3).mean() > 0.95)
    True
    """

    def __init__(
        self,
        together: bool = False,
        *,
        auto: bool = False,
        wavelet_transform: TransformName | None = None,
        j0: int | None = None,
        wavelet: str | None = None,
        method: Method = "caravan",
        boundary: Boundary = "reflect",
        noise: NoiseModel | None = None,
        sigma: float | None = None,
        despike: bool = False,
        log: bool = False,
        x: ArrayLike | None = None,
        jobs: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.together = together
        self.auto = auto
        self.wavelet_transform = wavelet_transform
        self.j0 = j0
        self.wavelet = wavelet
        self.method = method
        self.boundary = boundary
        self.noise = noise
        self.sigma = sigma
        self.despike = despike
        self.log = log
        self.x = x
        self.jobs = jobs
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn the shared components and the noise, if ``together`` is True.

        Parameters
        ----------
        X : array_like, shape (signals, samples)
            One signal in each row.
        y : ignored
            It is accepted for scikit-learn's pipelines.

        Returns
        -------
        Denoiser
            This object.
        """
        signals = self._signals(X, reset=True)
        self._components: Components | None = None
        with python_errors(_KEYWORDS):
            settings = self._settings()
            find_wavelet(settings.wavelet or DEFAULT_WAVELET)  # a wrong setting fails here
            if self.n_features_in_ >= MIN_SAMPLES and self.x is None:
                plan_transform(self.n_features_in_, settings)
            if self.together:
                self._components = learn_components(signals, settings, self._execution())
        if self.together and self._components is None:
            issue([_NO_COMPONENTS])
        self.n_components_ = self._components.rank if self._components else 0
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Denoise each row.

        Parameters
        ----------
        X : array_like, shape (signals, samples)
            One signal in each row, with as many samples as those given to `fit`.

        Returns
        -------
        ndarray, shape (signals, samples)
            The estimates.
        """
        check_is_fitted(self)
        signals, settings = self._signals(X, reset=False), self._settings()
        if self.n_features_in_ < MIN_SAMPLES:
            issue([_TOO_SHORT])
            return np.array([signal.observed for signal in signals])

        def denoised(
            signal: InputSignal, execution: Execution
        ) -> tuple[Floats, list[tuple[str, Notice]]]:
            with errors_about(signal.name):
                if self._components is not None:
                    return self._components.apply(signal.observed), []
                fit = denoise_signal(signal, settings, execution)
            return fit.estimate, [(signal.name, each) for each in fit.notices]

        with python_errors(_KEYWORDS):
            found = self._execution().distribute(denoised, signals)
        warnings = (warning for _, own in found for warning in own)
        issue(merge_repeats(warnings, len(signals), "rows"), _KEYWORDS)
        return np.array([estimate for estimate, _ in found])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _signals(self, X: ArrayLike, reset: bool) -> list[InputSignal]:
        rows = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
        x = None if self.x is None else x_in_seconds(self.x)
        if x is not None and x.shape != rows.shape[1:]:
            raise CaravanError(f"x has shape {x.shape}; give one value for each column.")
        return [InputSignal(f"row {index}", row.copy(), x=x) for index, row in enumerate(rows)]

    def _execution(self) -> Execution:
        return Execution(threads_for(self.n_jobs or self.jobs))

    def _settings(self) -> Settings:
        settings = Settings(
            auto=True,
            boundary=self.boundary,
            noise=self.noise,
            sigma=self.sigma,
            despike=self.despike,
            log=self.log,
        )
        if self.together:
            return settings
        return replace(
            settings,
            auto=self.auto,
            transform=self.wavelet_transform,
            j0=self.j0,
            wavelet=self.wavelet,
            method=self.method,
        )
