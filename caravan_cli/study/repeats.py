"""Score all methods on repeats of one measurement, with the other repeats as the truth."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps, spread_indices
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.execution import Execution
from caravan_cli.base.text import quoted
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.options.settings import MIN_SAMPLES, Settings
from caravan_cli.readers.recording import Signal
from caravan_cli.stages.pipeline.result import Fit, in_rows
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal
from caravan_cli.study.compare import METHODS
from caravan_cli.study.smoothers import SMOOTHERS, Smoother

FEWEST = 3  # Derived: the fewest repeats from which the variance of the reference can be estimated.
_SCORED = 12  # Chosen: the most repeats that are denoised; all of them form the reference.
_BLOCKS = 32  # Chosen: the segments along x whose scatter gives the standard error.
_TRIED = ("auto", "caravan-mean", "ebayes-mean", "hard", "soft")
_CLEAR = 2.0  # Chosen: the standard errors at which a difference is significant.
_MUCH = 0.3  # Chosen: drift earns a warning at this fraction of the least noise left.
_CHANCE = 3.0  # Chosen: it must also be this many times what white noise would show.


@dataclass(frozen=True)
class Ranking:
    """The scores of all methods on a set of repeats."""

    rows: list[dict[str, Any]]
    errors: dict[str, Floats]  # each method's squared error by row, over the noise's mean variance
    scored: int
    sigma: float
    verdict: str
    warnings: list[str]


class _Reference:
    """For each scored repeat, the mean of the others and the variance of that mean."""

    def __init__(self, values: Floats, scored: list[int], period: float | None) -> None:
        self._period, self._first, count = period, np.nan_to_num(values[0]), len(values)
        self.values = values = self.aligned(values)
        self.is_known = np.asarray(np.isfinite(values).all(axis=0))
        if np.count_nonzero(self.is_known) < MIN_SAMPLES:
            raise CaravanError(
                "too few rows have a value in every repeat; leave out the repeats with the most "
                "gaps."
            )
        centred = values - values[0]
        centred -= centred.mean(axis=0)
        self.scatter = np.sum(centred**2, axis=0) / (count - 1)
        self.noise = float(self.scatter[self.is_known].mean())
        if not self.noise > 0:
            raise CaravanError("the repeats are identical; give separate measurements.")
        self.means = values.mean(axis=0) - centred[scored] / (count - 1)
        squares = (count - 1) * self.scatter - centred[scored] ** 2 * count / (count - 1)
        self._mean_variances = squares / (count - 2) / (count - 1)

    def aligned(self, values: Floats) -> Floats:
        """Return angles on the same turn as the first repeat. Other values are unchanged."""
        if not self._period:
            return values
        return np.asarray(values - self._period * np.rint((values - self._first) / self._period))

    def errors(self, estimates: Floats) -> Floats:
        """Return unbiased estimates of the squared errors, in units of the noise variance."""
        return np.asarray(
            ((self.aligned(estimates) - self.means) ** 2 - self._mean_variances) / self.noise
        )

    def held(self, fits: list[Fit]) -> float | None:
        """Return how often the bands hold the reference, allowing for its own variance."""
        if not (own := [fit.sd for fit in fits if fit.sd is not None]):
            return None
        reference_variance = np.maximum(moving_mean(interpolate_gaps(self.scatter), 8), 0) / (
            len(self.values) - 1
        )
        sds = np.sqrt(np.square(own) + reference_variance)
        misses = np.abs(self.aligned(np.array([fit.estimate for fit in fits])) - self.means)
        reach = NormalDist().inv_cdf((1 + fits[0].settings.credible) / 2)
        return float(np.mean((misses <= reach * sds)[~np.isnan(misses)]))


def compare_on_repeats(
    signals: list[Signal], x: Floats | None, settings: Settings, execution: Execution
) -> Ranking:
    """Score each method by how much noise it leaves in repeated measurements.

    Parameters
    ----------
    signals : list of Signal
        Three or more repeats, each of shape (n,).
    x : ndarray of shape (n,), or None
        The axis that the repeats share.
    settings : Settings
        The method and its options.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    Ranking
        Errors are in units of the variance between the repeats, so the raw data score 1.

    Notes
    -----
    The mean m of the other repeats is independent of an estimate f. So (f − m)² − var(m) is an
    unbiased estimate of the squared error, whatever the noise is like.
    """
    scored = spread_indices(0, len(signals), _SCORED)
    reference = _Reference(np.array([each.values for each in signals]), scored, settings.wrap)
    fits, errors, settings_used = dict[str, list[Fit]](), dict[str, Floats](), dict[str, str]()
    for name in _TRIED:

        def fit(signal: Signal, each: Execution, name: str = name) -> Fit:
            own = replace(settings, **METHODS[name])
            with errors_about(quoted(signal.name, 60)):
                one = InputSignal(signal.name, signal.values, signal.sigma, x, signal.blank)
                return denoise_signal(one, own, each)

        fits[name] = execution.part(1 / (len(_TRIED) + 1)).distribute(
            fit, [signals[k] for k in scored]
        )
        errors[name] = reference.errors(np.array([own.estimate for own in fits[name]]))
        used = fits[name][0].settings
        settings_used[name] = "" if used.auto else f"--{used.transform} --j0 {used.j0}"
    for name, candidates in SMOOTHERS.items():
        tries = (
            (
                reference.errors(np.array([_smoothed(own, each.smooth) for own in fits["auto"]])),
                each,
            )
            for each in candidates(len(reference.scatter))
        )
        errors[name], best = min(tries, key=lambda pair: float(np.nanmean(pair[0])))
        settings_used[name] = best.setting
    execution.advance(1 / (len(_TRIED) + 1))

    is_known = np.isfinite(list(errors.values())).all(axis=(0, 1))
    rows, known = list[dict[str, Any]](), {name: own[:, is_known] for name, own in errors.items()}
    for name, own in known.items():
        left, error = _with_error(own)
        rows.append({
            "method": name, "setting": settings_used[name], "noise_left": left,
            "standard_error": error, "scans_worth": 1 / left if left > error else None,
            "band_held": reference.held(fits[name]) if name in fits else None,
        })  # fmt: skip
    drift = _drift(reference, fits["auto"], min(row["noise_left"] for row in rows))
    warnings = [*(notice.text for notice in fits["auto"][0].notices), *filter(None, [drift])]
    by_row = {name: own.mean(axis=0) for name, own in errors.items()}
    return Ranking(rows, by_row, len(scored), reference.noise**0.5, _verdict(known), warnings)


def _smoothed(fit: Fit, smooth: Smoother) -> Floats:
    """Apply a linear smoother to the same cleaned and sorted observations that `fit` used."""
    estimate = smooth(interpolate_gaps(fit.series.observations))
    return in_rows(
        fit.prepared, fit.noise_estimate, replace(fit.core, estimate=estimate, levels=[])
    ).estimate


def _with_error(errors: Floats) -> tuple[float, float]:
    """Return the mean error, and the larger of its standard errors along x and between repeats."""
    blocks = np.array_split(errors.mean(axis=0), min(_BLOCKS, errors.shape[1]))
    scatters = np.array([block.mean() for block in blocks]), errors.mean(axis=1)
    return float(errors.mean()), max(float(own.std(ddof=1)) / len(own) ** 0.5 for own in scatters)


def _verdict(errors: dict[str, Floats]) -> str:
    """Compare `auto` with its closest rival. Their difference is better known than either score."""
    rival = min(errors.keys() - {"auto"}, key=lambda name: float(errors[name].mean()))
    lead, error = _with_error(errors[rival] - errors["auto"])
    first, second = ("`--auto`", rival) if lead > 0 else (rival, "`--auto`")
    margin = "clearly" if abs(lead) > _CLEAR * error else "but within chance"
    return f"{first} leaves less noise than {second}, {margin}: by {abs(lead):.2g} ± {error:.2g}"


def _drift(reference: _Reference, fits: list[Fit], least: float) -> str | None:
    """Return a warning if differences in offset, size or position inflate every method's score."""
    rows = np.arange(len(reference.scatter))[fits[0].prepared.grid.rows]
    rows = rows[reference.is_known[rows]]
    shape = np.mean(
        [interpolate_gaps(reference.aligned(fit.estimate)[rows]) for fit in fits], axis=0
    )
    slow = np.vander(np.linspace(-1, 1, len(rows)), 3).T
    basis = np.linalg.qr(np.transpose([*slow, shape - shape.mean(), np.gradient(shape)]))[0]
    centred = (reference.values - reference.values.mean(axis=0))[:, rows]
    shares = np.sum((centred @ basis) ** 2, axis=0) / np.sum(centred**2)
    if shares.sum() < max(_MUCH * least, _CHANCE * len(shares) / len(rows)):
        return None
    kinds = {"drift": shares[:3].sum(), "change in size": shares[3], "shift along x": shares[4]}
    return (
        f"the repeats {max(kinds, key=kinds.__getitem__)}, which adds about {shares.sum():.2g} to "
        "the noise_left of every method, so those figures are too high; align the repeats, or "
        "use fewer of them."
    )
