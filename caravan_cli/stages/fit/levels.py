"""Wavelet shrinkage as in the paper: transform the signal, shrink each level, and invert.

`shrinking` calls this for runs without `--auto`. The rule for one level comes from `shrinkage`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.execution import Execution
from caravan_cli.core.chunks import Chunks
from caravan_cli.core.gibbs.posterior import Draws, Posterior, Query
from caravan_cli.core.shrinkage import LARGEST, choose_rule, point_and_slope, removed_share
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.stages.noise.model import Noise

_CHUNK = 1 << 19  # Chosen: the samples in a chunk of a long signal, which bounds the memory.
# Chosen: a chunk is at least this many times as long as the scale of the deepest level.
_SCALES = 256
_TRACKED = 2  # Chosen: the coefficients on each level whose draws are kept.


@dataclass(frozen=True)
class Level:
    """The results for one level, in Percival and Walden's scaling."""

    level: int
    count: int
    sigma: float
    fitted: dict[str, float]
    draws: Draws | None
    tracked: Integers  # the indices of the coefficients in `draws.beta`
    coefficients: dict[str, Floats] | None  # index, position, observed and posterior summaries

    def placed(self, rows: Callable[[Integers], Integers]) -> "Level":
        """Return the level with its positions converted from grid points to rows by `rows`."""
        if self.coefficients is None:
            return self
        positions = rows(self.coefficients["position"].astype(np.intp))
        return replace(
            self, coefficients=self.coefficients | {"position": positions.astype(np.float64)}
        )

    def times(self, unit: float) -> "Level":
        """Return the level with its coefficients and their noise multiplied by `unit`."""
        coefficients = self.coefficients and {
            name: column if name in ("index", "position") else column * unit
            for name, column in self.coefficients.items()
        }
        draws = self.draws and replace(self.draws, beta=self.draws.beta * unit)
        return replace(self, sigma=self.sigma * unit, draws=draws, coefficients=coefficients)


@dataclass(frozen=True)
class ShrinkageResult:
    """The estimate on the grid, its variance, and the results for each level."""

    estimate: Floats
    variance: Floats | None  # for the band
    levels: list[Level]


def is_chunked(transform: Transform) -> bool:
    """Return whether the signal is too long for the caravan prior to be fitted in one piece."""
    return transform.n > 4 * _chunk_length(transform)


def _chunk_length(transform: Transform) -> int:
    return max(_CHUNK, _SCALES << transform.depth)


@dataclass(frozen=True)
class GridFit:
    """The fit of evenly spaced samples, with the noise that it used and the weights of a blend."""

    shrunk: ShrinkageResult  # with the levels of the leading wavelet
    noise: Noise
    wavelet_weights: dict[str, float] = field(default_factory=dict)  # among the wavelets
    estimator_weights: dict[str, float] = field(default_factory=dict)


def shrink_in_chunks(
    signal: Floats,
    transform: Transform,
    noise: Noise,
    settings: Settings,
    execution: Execution,
    tempering: Tempering = UNTEMPERED,
) -> ShrinkageResult:
    """Run `shrink_levels` in bounded memory. The level statistics are the middle chunk's."""
    if not is_chunked(transform) or settings.method != "caravan":
        return shrink_levels(signal, transform, noise, settings, execution, tempering)
    chunks = Chunks.covering(
        len(signal), _chunk_length(transform), transform.boundary == "periodic"
    )
    middle = chunks.starts[len(chunks.starts) // 2]

    def fit(start: int, each: Execution) -> ShrinkageResult:
        rows = chunks.rows(start)
        own = replace(each, draws=execution.draws and start == middle, coefficients=False)
        part = Transform(
            len(rows), transform.wavelet, transform.depth, transform.decimated, "reflect"
        )
        return shrink_levels(signal[rows], part, noise.subset(rows), settings, own, tempering)

    parts = execution.distribute(fit, chunks.starts)
    variances = [part.variance for part in parts if part.variance is not None]
    levels = parts[chunks.starts.index(middle)].levels
    if execution.coefficients:  # the table has a row for every coefficient of the whole
        levels = shrink_levels(
            signal, transform, noise, settings, replace(execution.part(0), band=False), tempering
        ).levels
    estimate = chunks.join([part.estimate for part in parts], signal)
    return ShrinkageResult(estimate, chunks.join(variances) if variances else None, levels)


def shrink_levels(
    signal: Floats,
    transform: Transform,
    noise: Noise,
    settings: Settings,
    execution: Execution,
    tempering: Tempering = UNTEMPERED,
) -> ShrinkageResult:
    """Denoise evenly spaced samples by shrinking their wavelet coefficients.

    Parameters
    ----------
    signal : ndarray, shape (n,)
        The observations, without gaps.
    transform : Transform
        The wavelet transform.
    noise : Noise
        Each level is divided by its noise before the rule is applied.
    settings : Settings
        Gives the shrinkage rule and the sampler.
    execution : Execution
        The threads, the optional outputs and the progress callback.
    tempering : Tempering, optional
        How far the likelihood is tempered.

    Returns
    -------
    ShrinkageResult
        The estimate is in the units of `signal`. The scaling coefficients are kept as observed.

    Notes
    -----
    The variance at sample t is σ² (2^(−J) + Σ v_jk h_j(k − t)²), summed over the levels j and their
    coefficients k. Here v_jk is the posterior variance in units of the noise, and h_j is the
    level's impulse response.

    References
    ----------
    Gugushvili, van der Meulen, Schauer and Spreij (2019).
    """
    rule, observed = choose_rule(settings, len(signal)), transform.forward(signal)
    strides = [tempering.stride(level) for level in transform.levels]
    sizes = [len(values[::stride]) for values, stride in zip(observed, strides, strict=True)]
    median = settings.estimate == "median"

    def shrink(level: int) -> tuple[Floats, Floats | None, Level]:
        """Return one level's removed part, its contribution to the variance, and its report."""
        values, stride = observed[level - 1], strides[level - 1]
        sigma = noise.sd_on_level(transform, level)
        unit = np.broadcast_to(sigma * tempering.inflation, len(values))[::stride]
        y = np.clip(values[::stride] / unit, -LARGEST, LARGEST)
        inside = transform.inside(level)
        shown = slice(-(-inside.start // stride), -(-inside.stop // stride))
        query = Query(
            credible=settings.credible if median or execution.coefficients else None,
            tracked=_choose_tracked(y[shown]) + shown.start if execution.draws else None,
            seed=(settings.seed, level),
            advance=execution.part(len(y) / sum(sizes)).advance,
            is_brief=settings.auto,  # whose estimate does not rest on this fit
        )
        posterior = rule(y, query)

        point, slope = point_and_slope(posterior, median)
        share, variance = removed_share(y, point), None
        if execution.band:
            is_tempered = tempering.inflation > 1
            error = tempering.squared_error(y, point, settings.prior) if is_tempered else slope
            error_variance = _fill(error, stride, len(values)) * sigma**2
            variance = transform.sample_variance(error_variance, level)
        report = _report(level, transform, sigma, posterior, query, unit, shown, stride)
        if tempering.reports_all:
            report = replace(report, count=inside.stop - inside.start)
        if execution.coefficients:
            step = 1 if tempering.reports_all else stride
            columns = _columns(values[::stride], unit, posterior)
            if step != stride:
                columns = _filled_columns(columns, values, removed_share(y, posterior.mean), stride)
            index = np.arange(-inside.start % step, inside.stop - inside.start, step)
            rows = (index + inside.start) // step
            table = {name: column[rows] / transform.gain(level) for name, column in columns.items()}
            places = {"index": index, "position": transform.positions(level)[index]}
            report = replace(report, coefficients={**places, **table})
        return values * _fill(share, stride, len(values)), variance, report

    removed, variances, reports = zip(*execution.map(shrink, transform.levels), strict=True)
    # Subtracting what was removed keeps large values exact, whatever the filters' rounding.
    estimate = signal - transform.inverse(removed)
    if not execution.band:
        return ShrinkageResult(estimate, None, list(reports))
    parts = [*variances, noise.smooth_variance(transform)]
    variance = np.asarray(sum(parts))
    if noise.psd is not None:
        band_factor = noise.psd.band_factor_on
        variance = np.asarray(sum(band_factor(level) * part for level, part in enumerate(parts, 1)))
    return ShrinkageResult(estimate, variance, list(reports))


def _fill(values: Floats, stride: int, count: int) -> Floats:
    """Interpolate values that are known at every `stride`-th coefficient to all of them."""
    return (
        values if stride == 1 else np.interp(np.arange(count), np.arange(0, count, stride), values)
    )


def _choose_tracked(y: Floats) -> Integers:
    """Return the index of the largest coefficient in each half of a level."""
    edges = np.unique(np.linspace(0, len(y), _TRACKED + 1).astype(np.intp))
    return np.array(
        [start + np.argmax(np.abs(y[start:stop])) for start, stop in pairwise(edges)], np.intp
    )


def _report(
    level: int,
    transform: Transform,
    sigma: float | Floats,
    posterior: Posterior,
    query: Query,
    unit: Floats,
    shown: slice,
    stride: int,
) -> Level:
    """Return a level's results, without its table of coefficients."""
    gain, inside, draws = transform.gain(level), transform.inside(level), posterior.draws
    tracked = np.arange(0) if query.tracked is None else query.tracked
    if draws is not None:
        draws = replace(draws, beta=draws.beta * unit[tracked] / gain)
    typical = float(np.sqrt(np.mean(np.square(sigma)))) / gain
    count = shown.stop - shown.start
    return Level(
        level, count, typical, posterior.fitted, draws, tracked * stride - inside.start, None
    )


def _columns(observed: Floats, unit: Floats, posterior: Posterior) -> dict[str, Floats]:
    """Return the posterior summaries of each coefficient, scaled back from units of the noise."""
    blank = np.full(len(observed), np.nan)
    lower, median, upper = (blank,) * 3 if posterior.quantiles is None else posterior.quantiles
    sd = blank if posterior.variance is None else np.sqrt(posterior.variance)
    summaries = {"mean": posterior.mean, "median": median, "sd": sd, "lower": lower, "upper": upper}
    return {"observed": observed, **{name: values * unit for name, values in summaries.items()}}


def _filled_columns(
    columns: dict[str, Floats], observed: Floats, share: Floats, stride: int
) -> dict[str, Floats]:
    """Extend the summaries to the coefficients that tempering skipped, by interpolation."""
    count = len(observed)
    mean = observed * (1 - _fill(share, stride, count))
    return {
        "observed": observed,
        "sd": _fill(columns["sd"], stride, count),
        **{
            name: mean + _fill(columns[name] - columns["mean"], stride, count)
            for name in ("mean", "median", "lower", "upper")
        },
    }
