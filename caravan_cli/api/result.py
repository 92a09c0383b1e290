"""The public class `Result`, which holds one denoised signal."""

import html
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from caravan_cli.api.messages import python_errors
from caravan_cli.api.origin import Origin
from caravan_cli.api.propagation import Propagated, propagate
from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.text import counted
from caravan_cli.options.request import check_curves
from caravan_cli.readers.source import identities
from caravan_cli.runs.plan import check_target
from caravan_cli.writers import publishing
from caravan_cli.writers.descriptions import describe_method
from caravan_cli.writers.methods import describe_methods
from caravan_cli.writers.summary import SignalSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from caravan_cli.api.modelling import FittedModel

_OPTIONAL_COLUMNS = ("derivative", "derivative_sd", "outlier", "baseline", "corrected")
_SHOWN_WARNINGS = 3  # Chosen: the most warnings that a printed result shows.


@dataclass(frozen=True, repr=False)
class Result:
    """A denoised signal, with its uncertainty and its measurements.

    `denoise`, `denoise_together` and `load` return these.

    Attributes
    ----------
    observed, estimate : ndarray, shape (n,)
        The input and the denoised signal, in the input's order and units.
    sd, lower, upper : ndarray of shape (n,), or None
        The standard deviation of the estimate's error, and the band. They are None for
        thresholding. The errors of neighbouring samples are correlated, so do not use `sd` as the
        weights of a fit or add it in quadrature. Use `propagate` instead.
    sigma : float
        The root mean square standard deviation of the noise.
    converged : bool
        Whether the Gibbs chains have converged. They do not affect an ``auto`` estimate.
    warnings : tuple of str
        What was also issued as `CaravanWarning`.
    summary : dict
        The signal's entry of ``summary.json``, with the settings as they were resolved.
    outlier : ndarray of bool, or None
        With ``despike``, which samples were removed.
    peaks, components, integrals : pandas.DataFrame or None
        The tables that were asked for.
    peak_table : pandas.DataFrame or None
        The table of ``caravan peaks``. It is `peaks` with the further columns ``name``,
        ``prominence``, ``start``, ``end`` and ``flags``. A folder from before version 1.9 has none.
    derivative, derivative_sd, baseline, corrected : ndarray of shape (n,), or None
        The columns that were asked for.

    Examples
    --------
    >>> import numpy as np
    >>> from caravan_cli import denoise
    >>> noisy = np.sin(np.arange(500) / 30) + np.random.default_rng(0).normal(0, 0.2, 500)
    >>> result = denoise(noisy, auto=True)
    >>> result.estimate.shape, round(result.sigma, 1)
    ((500,), 0.2)
    """

    observed: Floats
    estimate: Floats
    sd: Floats | None
    lower: Floats | None
    upper: Floats | None
    sigma: float
    converged: bool
    warnings: tuple[str, ...]
    summary: dict[str, Any]
    outlier: Mask | None = None
    peaks: "DataFrame | None" = None
    integrals: "DataFrame | None" = None
    derivative: Floats | None = None
    derivative_sd: Floats | None = None
    baseline: Floats | None = None
    corrected: Floats | None = None
    components: "DataFrame | None" = None
    peak_table: "DataFrame | None" = None

    def curves(self, n: int, seed: int = 0) -> Floats:
        """Draw plausible noise-free signals.

        For the paper's method on the DWT they are draws from the posterior. For the other methods,
        and for data with gaps or uneven weights, they are approximate: the estimate plus errors of
        the size `sd`, with about the right correlation.

        Parameters
        ----------
        n : int
            How many to draw, up to a million.
        seed : int, optional
            The same seed gives the same curves. Different signals get independent errors.

        Returns
        -------
        ndarray, shape (n, samples)
            One curve in each row, with NaN where the estimate has it.

        Examples
        --------
        >>> import numpy as np
        >>> from caravan_cli import denoise
        >>> noisy = np.sin(np.arange(500) / 30) + np.random.default_rng(0).normal(0, 0.2, 500)
        >>> denoise(noisy).curves(20).shape
        (20, 500)
        """
        with python_errors():
            drawn = self._draw(n, seed, 1)
            check_curves(n, len(self.estimate))
            return np.fromiter(drawn, np.dtype((np.float64, len(self.estimate))), n)

    def propagate(
        self, function: Callable[[Floats], Any], n: int = 200, seed: int = 0
    ) -> Propagated:
        """Compute a quantity from the estimate, with an uncertainty that allows for correlation.

        Parameters
        ----------
        function : callable
            Takes a curve of shape (samples,), and returns a number or an array.
        n : int, optional
            How many of `curves` it is applied to. Memory does not grow with this number. The
            relative error of `sd` is about 1 / sqrt(n).
        seed : int, optional
            As for `curves`.

        Returns
        -------
        object
            Its ``value`` is ``function(estimate)``. Its ``sd`` is the root mean square difference
            of ``function(curve)`` from that. Its ``lower`` and ``upper`` lie symmetrically about
            the value, and hold the truth with about the probability ``credible``.

        Examples
        --------
        The ratio of the areas of two bands:

        >>> import numpy as np
        >>> from caravan_cli import denoise
        >>> x = np.arange(400)
        >>> bands = 20 * np.exp(-(((x - 100) / 12) ** 2)) + 10 * np.exp(-(((x - 300) / 12) ** 2))
        >>> result = denoise(bands + np.random.default_rng(0).normal(size=400), auto=True)
        >>> ratio = result.propagate(lambda curve: curve[60:140].sum() / curve[260:340].sum())
        >>> bool(ratio.lower < 2 < ratio.upper)
        True
        """
        with python_errors():
            drawn = self._draw(n, seed, 2)
            return propagate(
                function, self.estimate, drawn, self._origin.summary.signals[0].settings.credible
            )

    def fit(
        self,
        model: Any,
        /,
        *,
        derive: Mapping[str, str] | None = None,
        noise: str | None = None,
        param: Mapping[str, Any] | None = None,
        **starts: Any,
    ) -> "FittedModel":
        """Fit a model to the observations, with errors that allow for their noise.

        Parameters
        ----------
        model : str, callable or lmfit.Model
            A formula in ``x``, as for ``caravan fit``, or a function ``f(x, a, b, ...)``. A
            function gets the x of all samples, in their order.
        derive : mapping of str to str, optional
            Further rows, each with its formula in the parameters.
        noise : str, optional
            ``"white"`` for ordinary least squares. By default the noise is that of this result, as
            ``auto`` infers it.
        param, **starts
            A parameter's starting value, or a tuple of that and two bounds, of which any may be
            None. Equal bounds fix it. Other starting values are searched for. The mapping `param`
            serves for names that cannot be keywords.

        Returns
        -------
        object
            Its ``parameters`` is a data frame with the columns ``value``, ``sd``, ``lower`` and
            ``upper``, and ``covariance`` is another. Both are indexed by name. ``curve`` is the
            model at each sample, ``warnings`` is a tuple of str, and ``plot()`` draws the fit.

        Examples
        --------
        >>> import numpy as np
        >>> from caravan_cli import denoise
        >>> noisy = 10 * np.exp(-np.arange(500) / 80) + np.random.default_rng(0).normal(size=500)
        >>> tau = denoise(noisy, auto=True).fit("a*exp(-x/tau) + c").parameters.loc["tau"]
        >>> bool(tau["lower"] < 80 < tau["upper"])
        True
        """
        from caravan_cli.api.modelling import fitted_model

        return fitted_model(self._origin, model, {**(param or {}), **starts}, derive or {}, noise)

    def to_frame(self) -> "DataFrame":
        """Return the estimate table, with the index of the input if it had one.

        Returns
        -------
        pandas.DataFrame
            The columns of ``estimate.csv``: ``x``, ``observed``, ``estimate``, ``sd``, ``lower``
            and ``upper``, and any others that were asked for.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from caravan_cli import denoise
        >>> noisy = pd.Series(np.random.default_rng(0).normal(size=100), np.arange(100) / 10)
        >>> frame = denoise(noisy, x="index").to_frame()
        >>> list(frame.columns), float(frame.index[-1])
        (['x', 'observed', 'estimate', 'sd', 'lower', 'upper'], 9.9)
        """
        from pandas import DataFrame

        axis, blank = self._origin.signal.axis, np.full(len(self.estimate), np.nan)
        columns = {"x": axis.values if axis.given is None else axis.given}
        for name in "observed", "estimate", "sd", "lower", "upper":
            columns[name] = blank if getattr(self, name) is None else getattr(self, name)
        asked = {name: getattr(self, name) for name in _OPTIONAL_COLUMNS}
        columns |= {name: values for name, values in asked.items() if values is not None}
        return DataFrame(columns, index=self._origin.index)

    def plot(self) -> "Figure":
        """Draw the picture that ``--plot`` writes.

        Returns
        -------
        matplotlib.figure.Figure
            It shows the data, the estimate with its band, the residual and any measurements. It
            is not registered with pyplot. Jupyter displays it, and ``savefig`` writes it.

        Examples
        --------
        >>> import numpy as np
        >>> from caravan_cli import denoise
        >>> noisy = np.sin(np.arange(500) / 30) + np.random.default_rng(0).normal(0, 0.2, 500)
        >>> denoise(noisy).plot().savefig("sine.png")
        """
        from caravan_cli.writers.plots.curves import PlotData
        from caravan_cli.writers.plots.fit import fit_page

        if np.isnan(self.estimate).all():
            raise CaravanError("this signal has no estimate, so there is nothing to plot.")
        with python_errors(), fit_page(PlotData(self._origin.signal, self._origin.fit)) as page:
            return page.figure

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a result folder, which `load` and ``caravan diagnose`` can open.

        Parameters
        ----------
        folder : str or path
            The folder to write, by convention with a name that ends in ``.caravan``. An earlier
            result there is replaced, and any other folder that holds files is refused.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> import numpy as np
        >>> from caravan_cli import denoise
        >>> folder = denoise(np.random.default_rng(0).normal(size=100)).save("noise.caravan")
        >>> (folder / "estimate.csv").exists()
        True
        """
        target = Path(folder)
        with python_errors():
            publishing.recover(target.parent)
            check_target(target, identities([self._origin.summary.input_name]))
            publishing.publish(target, self._origin.files())
        return target

    @property
    def methods(self) -> str:
        """A paragraph for a paper that says what made this result, with its references."""
        return describe_methods(self._origin.summary)

    def __repr__(self) -> str:
        return "\n".join(
            ["caravan Result", *(f"  {name:<9}{text}" for name, text in self._lines())]
        )

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', name)}{cell('td', html.escape(text))}</tr>"
            for name, text in self._lines()
        )
        return f"<table><caption>caravan Result</caption>{''.join(rows)}</table>"

    def _lines(self) -> Iterator[tuple[str, str]]:
        """Yield the labelled lines of the short summary."""
        yield "samples", f"{len(self.estimate):,}"
        yield "noise", self.summary.get("noise_found", f"σ = {self.sigma:.4g}")
        if "_kept_origin" in vars(self):
            yield "method", describe_method(self._origin.summary.signals)
        tables = {"peak": self.peaks, "integral": self.integrals}
        found = [counted(len(table), name) for name, table in tables.items() if table is not None]
        found += [name for name in ("derivative", "baseline") if getattr(self, name) is not None]
        if found:
            yield "measured", ", ".join(found)
        for text in self.warnings[:_SHOWN_WARNINGS]:
            yield "warning", text
        if len(self.warnings) > _SHOWN_WARNINGS:
            yield "", f"and {len(self.warnings) - _SHOWN_WARNINGS} more in .warnings"

    def _draw(self, n: int, seed: int, fewest: int) -> Iterator[Floats]:
        from caravan_cli.stages.pipeline.curves import draw_curves

        for name, value, least in ("n", n, fewest), ("seed", seed, 0):
            if not hasattr(value, "__index__") or value < least:
                raise CaravanError(
                    f"{name}={value} is impossible; use a whole number from {least} up."
                )
        check_curves(n)
        return islice(draw_curves(self._origin.fit, seed), n)

    @property
    def _origin(self) -> Origin:
        # It is no field, so that `dataclasses.asdict` gives only what the documentation lists.
        origin: Origin | None = vars(self).get("_kept_origin")
        if origin is None:
            raise CaravanError("this Result was built by hand; use one from denoise or load.")
        return origin


def public_summary(entry: SignalSummary) -> dict[str, Any]:
    """Return the part of a signal's entry in `summary.json` that `Result.summary` holds."""
    private = "name", "column", "peaks", "warning_templates"
    return {key: value for key, value in entry.to_json().items() if key not in private}


def with_origin(result: Result, origin: Origin) -> Result:
    """Tell a new result where it came from, and return it."""
    vars(result)["_kept_origin"] = origin
    return result
