"""Apply the noise network to a series of any length, and pool its answers.

The network sees a few thousand samples at a time. A longer series is cut into chunks, of which a
few show the PSD. The others are looked at only if the variance changes along the signal.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Singles, spread_indices
from caravan_cli.core.chunks import Chunks
from caravan_cli.stages.noise.network.architecture import Outputs
from caravan_cli.stages.noise.network.features import BAND_EDGES, LONGEST, encode_told, on_grid
from caravan_cli.stages.noise.network.inference import run_network
from caravan_cli.stages.noise.samples import UsableSamples
from caravan_cli.stages.prepare.series import Series

BANDWIDTHS = 2 * np.diff(BAND_EDGES)  # Derived: the width of each knot's band, with a sum of 1.
# Derived: longer gaps are shortened to this many grid steps, which is the simulator's limit.
_LONGEST_GAP = 16
# Tuned: the quantile of the strides that counts as one step, for a channel that is sampled more
# slowly.
_USUAL_STRIDE = 0.2
_SAMPLED_CHUNKS = 6  # Chosen: the chunks that give the PSD, besides the quietest and the noisiest.
# Tuned: the log odds needed to give up white or constant noise, since a needless model can take
# signal for noise.
_LIKELY_LOGIT = 0.5
# Tuned: the same for a single chunk, or for a check that could lead to a warning.
_SURE_LOGIT = 4.0


@dataclass(frozen=True)
class NoisePosterior:
    """What the network infers about the noise of an observation of weight 1."""

    log_psd: Floats  # knots × quantiles, where `log_variance` is 0
    is_white: bool
    is_constant: bool  # whether the variance is the same all along the signal
    follows_signal: bool  # if it is not, whether it is linear in the signal's mean
    places: Floats  # of the observations that `log_variance` is known at, on the series' grid
    log_variance: Floats


@dataclass(frozen=True)
class _Observations:
    places: Floats  # on the series' grid, and rising strictly
    values: Floats
    precision: Floats


def infer_posterior(
    series: Series, usable: UsableSamples, is_correlated: bool, resolution: float, is_thorough: bool
) -> NoisePosterior:
    """Infer the noise of a series by amortised Bayesian inference.

    Parameters
    ----------
    series
        The observations, with their gaps and weights.
    usable
        The grid points that show the noise, which leaves out padding and clipping.
    is_correlated
        Whether the user has said that the noise is correlated.
    resolution
        The width of the narrowest feature in grid steps, or 0 if the user has not given it.
    is_thorough
        Whether a fit will use the answer. Otherwise it serves only to check another estimate, and
        a few chunks are enough.

    Returns
    -------
    NoisePosterior
        Its PSD is in the squared units of the series, for an observation of weight 1.

    References
    ----------
    Cranmer, Brehmer and Louppe (2020).
    """
    seen = _observations(series, usable)
    strides, usual = _strides(seen.places, series.is_on_grid)
    told, is_decimated = encode_told(is_correlated, resolution / usual), usual > 1
    chunks = Chunks.covering(len(seen.values), int(LONGEST / strides.mean()))

    def run(start: int) -> Outputs:
        rows = slice(start, start + chunks.length)
        # The features tell ties from rounding errors by the distance from the data's own zero.
        values = seen.values[rows] - usable.digitisation.zero
        return _run_on(values, strides[rows][:-1], seen.precision[rows], told)

    answers = {start: run(start) for start in _sample(chunks, seen.values)}
    log_psd, levels, levels_agree = _pooled_psd([each.log_psd for each in answers.values()])
    logits = np.array([each.variance_logits for each in answers.values()])
    constant = logits[:, 0] - np.logaddexp(logits[:, 1], logits[:, 2])
    needed = _LIKELY_LOGIT if is_thorough else _SURE_LOGIT
    is_constant = levels_agree and constant.mean() > -needed and constant.min() > -_SURE_LOGIT
    white_logit = np.mean([each.white_logit for each in answers.values()])

    if is_thorough and not is_constant:
        others = {start: run(start) for start in chunks.starts if start not in answers}
        levels += [_level_over(each.log_psd, log_psd) for each in others.values()]
        answers |= others
    curves = {
        start: each.log_variance + level
        for (start, each), level in zip(answers.items(), levels, strict=True)
    }
    if len(curves) == len(chunks.starts):
        places, log_variance = seen.places, chunks.join([curves[at] for at in chunks.starts])
    else:
        rows, firsts = np.unique([chunks.rows(start) for start in curves], return_index=True)
        places, log_variance = seen.places[rows], np.concatenate([*curves.values()])[firsts]
    if is_decimated:  # the PSD is that at another rate, and says nothing of the points between
        log_psd = np.tile(np.log(BANDWIDTHS @ np.exp(log_psd)), (len(BANDWIDTHS), 1))
    changing = np.exp(-np.logaddexp(0, constant))  # each chunk's probability of that
    return NoisePosterior(
        log_psd=log_psd,
        is_white=is_decimated or bool(white_logit > -_LIKELY_LOGIT),
        is_constant=bool(is_constant),
        follows_signal=bool(changing @ (logits[:, 1] - logits[:, 2]) > 0),
        places=places,
        log_variance=log_variance,
    )


def _observations(series: Series, usable: UsableSamples) -> _Observations:
    """Return one observation for each place, averaging any repeats."""
    if series.is_on_grid:
        places = np.arange(len(series.values), dtype=np.float64)[usable.rows]
        return _Observations(places, usable.values, series.precision[usable.rows])
    assert series.places is not None
    is_observed = series.row_precision > 0
    places, groups = np.unique(series.places[is_observed], return_inverse=True)
    weights, values = series.row_precision[is_observed], series.observations[is_observed]
    precision = np.asarray(np.bincount(groups, weights), np.float64)
    means = values[0] + np.bincount(groups, weights * (values - values[0])) / precision
    return _Observations(places, means, precision)


def _strides(places: Floats, is_on_grid: bool) -> tuple[Floats, float]:
    """Return the step after each observation, and the factor by which the grid was coarsened."""
    strides = np.append(np.diff(places), 1.0)
    if is_on_grid and strides.max() == 1:
        return strides, 1.0
    usual = float(np.quantile(strides, _USUAL_STRIDE, method="lower")) if is_on_grid else 1.0
    if usual > 1:
        strides = np.maximum(np.rint(strides / usual), 1)
    return np.clip(strides, 1e-6, _LONGEST_GAP), usual


def _run_on(values: Floats, strides: Floats, precision: Floats, told: Singles) -> Outputs:
    """Run the network on one chunk. The log variance comes back for each observation."""
    log_precision = float(np.log(precision).mean())
    if (strides == 1).all() and not np.ptp(precision):
        answer = run_network(on_grid(values), told)
    else:
        places = np.append(0.0, np.cumsum(strides))
        gridded = on_grid(values, places, precision / np.exp(log_precision))
        answer = run_network(gridded, told)
        answer = answer._replace(log_variance=answer.log_variance[np.rint(places).astype(np.intp)])
    return answer._replace(log_psd=answer.log_psd + log_precision)


def _sample(chunks: Chunks, values: Floats) -> list[int]:
    """Return the starts of a few chunks from all along the signal, and of the two extremes."""
    starts = chunks.starts
    if len(starts) <= _SAMPLED_CHUNKS + 2:
        return starts
    roughness = np.array(
        [np.abs(np.diff(values[at : at + chunks.length], 2)).mean() for at in starts]
    )
    extremes = int(np.where(roughness > 0, roughness, np.inf).argmin()), int(roughness.argmax())
    return [
        starts[index]
        for index in sorted({*spread_indices(0, len(starts), _SAMPLED_CHUNKS), *extremes})
    ]


def _certainty(log_psd: Floats) -> Floats:
    """Return the inverse square of the distance between the outer quantiles at each knot."""
    return np.asarray((log_psd[..., -1] - log_psd[..., 0] + 1e-6) ** -2.0)


def median_of(log_psd: Floats) -> Floats:
    """Return the middle quantile at each knot."""
    return log_psd[..., log_psd.shape[-1] // 2]


def _level_over(log_psd: Floats, reference: Floats) -> float:
    """Return how far one log PSD lies above another, judged where both are well known."""
    weights = BANDWIDTHS / (1 / _certainty(log_psd) + 1 / _certainty(reference))
    return float(np.average(median_of(log_psd) - median_of(reference), weights=weights))


def _pooled_psd(log_psds: list[Floats]) -> tuple[Floats, list[float], bool]:
    """Return the chunks' common log PSD, the level of each above it, and whether those agree.

    The quantiles are averaged and not narrowed: what hides the noise in one chunk, such as a
    signal that looks like noise, is likely to hide it in the others too.
    """
    stacked = np.array(log_psds)
    certainty = _certainty(stacked)
    overall = certainty @ BANDWIDTHS
    levels = np.array([_level_over(each, stacked[overall.argmax()]) for each in stacked])
    levels -= np.average(levels, weights=overall)
    shapes = stacked - levels[:, None, None]
    pooled = np.einsum("ck,ckq->kq", certainty / certainty.sum(axis=0), shapes)
    return pooled, levels.tolist(), bool((np.abs(levels) < 2 * overall**-0.5).all())
