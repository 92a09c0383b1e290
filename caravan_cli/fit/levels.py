"""One pass of the method: transform, shrink each level in units of its noise, invert."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.chunks import Chunks
from caravan_cli.base.settings import Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.gibbs.posterior import Draws, Posterior, Query
from caravan_cli.noise.model import Noise
from caravan_cli.shrinkage import LARGEST, choose_rule, point_and_slope, removed_share
from caravan_cli.transforms.transform import Transform

_CHUNK, _SCALES = 1 << 19, 256  # samples, and the least in scales of the deepest level
_TRACKED = 2  # coefficients per level whose draws are kept


@dataclass(frozen=True)
class Level:
    """What a level's fit found, in Percival and Walden's scaling and the data's units."""

    level: int
    count: int
    sigma: float
    fitted: dict[str, float]
    draws: Draws | None
    tracked: Integers  # the indices of the coefficients in `draws.beta`
    coefficients: dict[str, Floats] | None  # index, position, observed and posterior summaries

    def placed(self, rows: Callable[[Integers], Integers]) -> "Level":
        """With positions that count these rows."""
        if self.coefficients is None:
            return self
        positions = rows(self.coefficients["position"].astype(np.intp))
        return replace(
            self, coefficients=self.coefficients | {"position": positions.astype(np.float64)}
        )


@dataclass(frozen=True)
class Shrunk:
    estimate: Floats
    variance: Floats | None  # for the band
    levels: list[Level]


def is_chunked(transform: Transform) -> bool:
    """Return whether the signal is too long for the caravan prior to be fitted in one piece."""
    return transform.n > 4 * _chunk_length(transform)


def _chunk_length(transform: Transform) -> int:
    return max(_CHUNK, _SCALES << transform.depth)


def shrink_in_chunks(
    x: Floats,
    transform: Transform,
    noise: Noise,
    settings: Settings,
    work: Work,
    tempering: Tempering = UNTEMPERED,
) -> Shrunk:
    """Run `shrink_levels` in bounded memory. The level statistics are the middle chunk's."""
    if not is_chunked(transform) or settings.method != "caravan":
        return shrink_levels(x, transform, noise, settings, work, tempering)
    chunks = Chunks.covering(len(x), _chunk_length(transform), transform.boundary == "periodic")
    middle = chunks.starts[len(chunks.starts) // 2]

    def fit(start: int, each: Work) -> Shrunk:
        rows = chunks.rows(start)
        own = replace(each, draws=work.draws and start == middle, coefficients=False)
        part = Transform(
            len(rows), transform.wavelet, transform.depth, transform.decimated, "reflect"
        )
        return shrink_levels(x[rows], part, noise.during(rows), settings, own, tempering)

    parts = work.share_out(fit, chunks.starts)
    variances = [part.variance for part in parts if part.variance is not None]
    levels = parts[chunks.starts.index(middle)].levels
    if work.coefficients:  # the table has a row for every coefficient of the whole
        levels = shrink_levels(
            x, transform, noise, settings, replace(work.part(0), band=False), tempering
        ).levels
    estimate = chunks.join([part.estimate for part in parts], x)
    return Shrunk(estimate, chunks.join(variances) if variances else None, levels)


def shrink_levels(
    x: Floats,
    transform: Transform,
    noise: Noise,
    settings: Settings,
    work: Work,
    tempering: Tempering = UNTEMPERED,
) -> Shrunk:
    rule, observed = choose_rule(settings, len(x)), transform.forward(x)
    strides = [tempering.stride(level) for level in transform.levels]
    sizes = [len(values[::stride]) for values, stride in zip(observed, strides, strict=True)]
    median = settings.estimate == "median"

    def shrink(level: int) -> tuple[Floats, Floats | None, Level]:
        values, stride = observed[level - 1], strides[level - 1]
        sigma = noise.on_level(transform, level)
        unit = np.broadcast_to(sigma * tempering.inflation, len(values))[::stride]
        y = np.clip(values[::stride] / unit, -LARGEST, LARGEST)
        inside = transform.inside(level)
        shown = slice(-(-inside.start // stride), -(-inside.stop // stride))
        query = Query(
            credible=settings.credible if median or work.coefficients else None,
            tracked=_choose_tracked(y[shown]) + shown.start if work.draws else None,
            seed=(settings.seed, level),
            advance=work.part(len(y) / sum(sizes)).advance,
        )
        posterior = rule(y, query)

        point, slope = point_and_slope(posterior, median)
        share, variance = removed_share(y, point), None
        if work.band:
            is_tempered = tempering.inflation > 1
            error = tempering.squared_error(y, point, settings.prior) if is_tempered else slope
            unsure = _fill(error, stride, len(values)) * sigma**2
            variance = transform.sample_variance(unsure, level)
        report = _report(level, transform, sigma, posterior, query, unit, shown, stride)
        if tempering.reports_all:
            report = replace(report, count=inside.stop - inside.start)
        if work.coefficients:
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

    removed, variances, reports = zip(*work.map(shrink, transform.levels), strict=True)
    # Subtracting what was removed keeps large values exact, whatever the filters' rounding.
    estimate = x - transform.inverse(removed)
    if not work.band:
        return Shrunk(estimate, None, list(reports))
    parts = [*variances, noise.smooth_variance(transform)]
    variance = np.asarray(sum(parts))
    if noise.psd is not None:
        doubt = noise.psd.doubt_on
        variance = np.asarray(sum(doubt(level) * part for level, part in enumerate(parts, 1)))
    return Shrunk(estimate, variance, list(reports))


def _fill(values: Floats, stride: int, count: int) -> Floats:
    """Every coefficient's value, from those of each stride-th."""
    return (
        values if stride == 1 else np.interp(np.arange(count), np.arange(0, count, stride), values)
    )


def _choose_tracked(y: Floats) -> Integers:
    """The largest coefficient of each half of the level: those the chains must get right."""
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
    blank = np.full(len(observed), np.nan)
    lower, median, upper = (blank,) * 3 if posterior.quantiles is None else posterior.quantiles
    sd = blank if posterior.variance is None else np.sqrt(posterior.variance)
    summaries = {"mean": posterior.mean, "median": median, "sd": sd, "lower": lower, "upper": upper}
    return {"observed": observed, **{name: values * unit for name, values in summaries.items()}}


def _filled_columns(
    columns: dict[str, Floats], observed: Floats, share: Floats, stride: int
) -> dict[str, Floats]:
    """Those that the chain skipped have their neighbours' shrinkage and spread."""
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
