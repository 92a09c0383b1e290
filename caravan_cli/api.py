"""The Python API. Its names and meanings are kept in every later release."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.machine import usable_cores
from caravan_cli.base.measuring import (
    COMPONENT_COLUMNS,
    INTEGRAL_COLUMNS,
    PEAK_COLUMNS,
    LineShape,
    MeasurementRequest,
    PeaksOf,
    Span,
    check_span,
)
from caravan_cli.base.settings import (
    Boundary,
    Estimate,
    Method,
    NoiseModel,
    Prior,
    Sampler,
    Settings,
    TransformName,
    parse_period,
)
from caravan_cli.base.work import Work
from caravan_cli.measure.measurements import Measurements, Rows
from caravan_cli.pipeline.many import denoise_signals
from caravan_cli.pipeline.result import Fit
from caravan_cli.pipeline.single import Member, denoise_signal
from caravan_cli.prepare.blank import stretch_of
from caravan_cli.read.missing import without_codes
from caravan_cli.read.options import check_rate
from caravan_cli.read.ranges import rows_in_range
from caravan_cli.write.summary import summarise_fit

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Result:
    """A denoised signal. `sd`, `lower` and `upper` are None for thresholding."""

    observed: Floats
    estimate: Floats
    sd: Floats | None
    lower: Floats | None
    upper: Floats | None
    sigma: float
    converged: bool
    warnings: tuple[str, ...]
    summary: dict[str, Any]
    """One signal's entry of `summary.json`: the resolved settings and each level's statistics."""
    outlier: Mask | None = None
    peaks: "DataFrame | None" = None
    integrals: "DataFrame | None" = None
    derivative: Floats | None = None
    derivative_sd: Floats | None = None
    baseline: Floats | None = None
    corrected: Floats | None = None
    components: "DataFrame | None" = None


def denoise(
    array: ArrayLike,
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
    noise_from: ArrayLike | None = None,
    baseline: bool = False,
    min_height: float | None = None,
    peak_at: ArrayLike | Sequence[float | Span] = (),
    range: ArrayLike | None = None,
    baseline_at: ArrayLike = (),
    baseline_scale: float | None = None,
    line_shape: LineShape | None = None,
    peaks_of: PeaksOf = "signal",
) -> Result:
    """Denoise a 1-D signal in which NaN marks missing values.

    The keywords are the options of `caravan denoise`. `sigma` is one noise deviation or one per
    sample. Raises `CaravanError`, a `ValueError`, for a signal or a setting that cannot work.
    """
    observed = _real_array(array, "the signal")
    if observed.ndim != 1:
        raise CaravanError(f"the signal has shape {observed.shape}; pass one 1-D signal at a time.")
    observed = _without_missing(observed, missing)
    deviation, errors = _one_or_many(sigma)
    settings = Settings(
        transform=transform, j0=j0, wavelet=wavelet, boundary=boundary, noise=noise,
        sigma=deviation,
        auto=auto or noise_from is not None,
        method=method, estimate=estimate, credible=credible, sampler=sampler,
        iterations=iterations, burn_in=burn_in, thin=thin, chains=chains,
        prior=Prior.of(prior or {}), seed=seed, despike=despike, hum=hum, log=bool(log),
        wrap=parse_period(wrap),
    )  # fmt: skip
    work = Work(max(jobs or usable_cores(), 1), draws=True)
    axis = _axis(x, rate, len(observed))
    places, windows = _places_and_windows(peak_at)
    questions = MeasurementRequest(
        peaks=bool(peaks), dips=bool(dips), integrate=_spans(integrate, "integrate"),
        derivative=derivative, baseline=bool(baseline), min_height=min_height, peak_at=places,
        peak_windows=windows, baseline_at=_spans(baseline_at, "baseline_at"),
        baseline_scale=baseline_scale, line_shape=line_shape, peaks_of=peaks_of,
    )  # fmt: skip
    (blank,) = _blanks(noise_from, observed[:, None], axis)
    member = _within(range, Member("", observed, errors, axis, blank))
    return _result(denoise_signal(member, settings, work, questions))


def denoise_together(
    array: ArrayLike,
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
    noise_from: ArrayLike | None = None,
    baseline: bool = False,
    min_height: float | None = None,
    peak_at: ArrayLike | Sequence[float | Span] = (),
    range: ArrayLike | None = None,
    baseline_at: ArrayLike = (),
    baseline_scale: float | None = None,
    line_shape: LineShape | None = None,
    peaks_of: PeaksOf = "signal",
) -> list[Result]:
    """Denoise related signals on one axis, with samples down and signals across.

    The keywords are those of `denoise`. `sigma` can be per sample, per signal or per value.
    """
    table = _without_missing(_real_array(array, "the array"), missing)
    if table.ndim != 2 or not table.size:
        raise CaravanError(f"the array has shape {table.shape}; pass samples down, signals across.")
    deviation, errors = _one_or_many(sigma)
    settings = Settings(
        auto=True, boundary=boundary, noise=noise, credible=credible, seed=seed, despike=despike,
        sigma=deviation, hum=hum, log=bool(log), wrap=parse_period(wrap),
    )  # fmt: skip
    bars = [None] * table.shape[1] if errors is None else _bars(errors, table)
    work = Work(max(jobs or usable_cores(), 1), draws=True)
    axis = _axis(x, rate, len(table))
    places, windows = _places_and_windows(peak_at)
    questions = MeasurementRequest(
        peaks=bool(peaks), dips=bool(dips), integrate=_spans(integrate, "integrate"),
        derivative=derivative, baseline=bool(baseline), min_height=min_height, peak_at=places,
        peak_windows=windows, baseline_at=_spans(baseline_at, "baseline_at"),
        baseline_scale=baseline_scale, line_shape=line_shape, peaks_of=peaks_of,
    )  # fmt: skip
    columns = zip(table.T.copy(), bars, _blanks(noise_from, table, axis), strict=True)
    members = [
        _within(range, Member(f"column {number}", y, own, axis, blank))
        for number, (y, own, blank) in enumerate(columns, 1)
    ]
    return list(map(_result, denoise_signals(members, settings, questions, work, together=True)))


def _one_or_many(sigma: ArrayLike | None) -> tuple[float | None, Floats | None]:
    """As a single deviation, or else as error bars."""
    if sigma is None:
        return None, None
    errors = _real_array(sigma, "sigma")
    return (None, errors) if errors.ndim else (float(errors), None)


def _bars(errors: Floats, table: Floats) -> list[Floats]:
    per_sample = errors.shape == table.shape[:1]
    try:
        return list(np.broadcast_to(errors[:, None] if per_sample else errors, table.shape).T)
    except ValueError:
        raise CaravanError(
            f"sigma has shape {errors.shape}; give one for each sample, signal or value."
        ) from None


def _blanks(
    noise_from: ArrayLike | None, table: Floats, x: Floats | None
) -> Sequence[Floats | None]:
    """One for each column."""
    if noise_from is None:
        return [None] * table.shape[1]
    given = _real_array(noise_from, "noise_from")
    if given.shape == (2,):
        return [stretch_of(column, x, (given[0], given[1])) for column in table.T]
    if given.ndim == 1 or (given.ndim == 2 and given.shape[1] in (1, table.shape[1])):
        return list(np.broadcast_to(given.T, (table.shape[1], len(given))).copy())
    raise CaravanError(
        f"noise_from has shape {given.shape}; give a pair of x, one blank, or one for each signal."
    )


def _without_missing(values: Floats, codes: ArrayLike) -> Floats:
    return without_codes(values, _real_array(codes, "missing").ravel().tolist())


def _spans(ranges: ArrayLike, keyword: str) -> tuple[Span, ...]:
    pairs = _real_array(ranges, keyword)
    if pairs.size and pairs.shape[-1:] != (2,):
        raise CaravanError(f"{keyword} takes a pair such as (1.5, 2), or a list of pairs.")
    return tuple((start, end) for start, end in pairs.reshape(-1, 2).tolist())


def _places_and_windows(peak_at: Any) -> tuple[tuple[float, ...], tuple[Span, ...]]:
    """Split the items of `peak_at` into single values of x and pairs."""
    items = peak_at if isinstance(peak_at, list | tuple) else np.atleast_1d(peak_at)
    arrays = [_real_array(item, "peak_at") for item in items]
    places = [x for each in arrays if each.shape != (2,) for x in each.ravel().tolist()]
    return tuple(places), _spans([each for each in arrays if each.shape == (2,)], "peak_at")


def _within(x_range: ArrayLike | None, member: Member) -> Member:
    """Keep the samples whose x lies in the range."""
    if x_range is None:
        return member
    ends, n = _real_array(x_range, "range"), len(member.observed)
    if ends.shape != (2,):
        raise CaravanError("range takes one pair, such as (1.5, 2).")
    check_span((ends[0], ends[1]), "--range")
    x = np.arange(n, dtype=np.float64) if member.x is None else member.x
    rows, errors = rows_in_range(x, (ends[0], ends[1])), member.errors
    if errors is not None and errors.shape == (n,):  # any other shape is refused later
        errors = errors[rows]
    return replace(member, observed=member.observed[rows], errors=errors, x=x[rows])


def _result(fit: Fit) -> Result:
    summary, (lower, upper) = summarise_fit(fit), fit.band() or (None, None)
    found = fit.measurements
    return Result(
        fit.observed, fit.estimate, fit.sd, lower, upper,
        summary["sigma"], summary["converged"], tuple(summary["warnings"]), summary,
        fit.outlier, _frame(found.peaks, PEAK_COLUMNS), _frame(found.integrals, INTEGRAL_COLUMNS),
        found.derivative, found.derivative_sd, found.baseline, found.corrected, _components(found),
    )  # fmt: skip


def _frame(rows: Rows | None, columns: tuple[str, ...]) -> "DataFrame | None":
    if rows is None:
        return None
    from pandas import DataFrame

    return DataFrame(rows, columns=list(columns))


def _components(found: Measurements) -> "DataFrame | None":
    if found.components is None:
        return None
    from pandas import DataFrame

    parts, counts = found.components, [len(each.x) for each in found.components]
    columns = (
        np.repeat(np.arange(1, len(parts) + 1), counts),
        np.repeat(np.array([each.shape for each in parts], object), counts),
        np.concatenate([np.zeros(0), *(each.x for each in parts)]),
        np.concatenate([np.zeros(0), *(each.values for each in parts)]),
    )
    return DataFrame(dict(zip(COMPONENT_COLUMNS, columns, strict=True)))


def _axis(x: ArrayLike | None, rate: float | None, samples: int) -> Floats | None:
    """Durations count in seconds, and dates in seconds from the earliest."""
    check_rate(rate)
    if x is None:
        return None if rate is None else np.arange(samples) / rate
    if rate is not None:
        raise CaravanError("x and rate both give the axis; drop one.")
    given = np.asarray(x)
    if given.dtype.kind == "O" and getattr(getattr(x, "dtype", None), "tz", None):
        given = np.asarray(x, "datetime64[ns]")
    if given.dtype.kind in "mM":
        given = (
            given - (np.nanmin(given) if given.dtype.kind == "M" else np.timedelta64(0))
        ) / np.timedelta64(1, "s")
    if given.shape != (samples,):
        raise CaravanError(
            f"x has shape {given.shape}; give one for each of the {samples:,} samples."
        )
    return _real_array(given, "x")


def _real_array(values: ArrayLike, what: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise CaravanError(f"{what} is not real numbers ({error}); convert it first.") from None
