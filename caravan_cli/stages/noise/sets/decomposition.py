"""Split a set of signals into shared components and noise.

This is the entry point of the noise stage for a set. Arrays have samples down and signals across.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from caravan_cli.base.arrays import Floats, Mask, interpolate_gaps, spread_indices
from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import MIN_SAMPLES, Settings
from caravan_cli.stages.noise.estimate import given_noise
from caravan_cli.stages.noise.inferred import inferred_noise
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.posterior import infer_posterior
from caravan_cli.stages.noise.samples import select_usable_samples
from caravan_cli.stages.noise.sets.basis import Basis
from caravan_cli.stages.noise.sets.components import find_directions
from caravan_cli.stages.noise.sets.shared_noise import Decomposition, SharedNoise
from caravan_cli.stages.prepare.preparing import Prepared
from caravan_cli.stages.prepare.series import Series

_ROUNDS = 3  # Tuned: the iterations in which the noise, the gaps and the directions settle.
# Tuned: a row counts as missing if less than this fraction of a component is observed.
_MIN_OBSERVED = 0.05
_FAR = 6.0  # Tuned: the standard deviations at which a sharp value is kept out of the components.
# Tuned: the signals share noise if a component has this many times its expected noise variance.
_COMMON = 1.2


def decompose(
    signals: list[Prepared], like: Noise, settings: Settings, execution: Execution
) -> Decomposition | None:
    """Estimate the principal components of a set and the noise that they leave, in turn.

    Parameters
    ----------
    signals : list of Prepared
        The signals, all on one grid and in the same standard units.
    like : Noise
        The kind of noise that single signals show, which is the starting point.
    settings : Settings
        The method and its options.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    Decomposition or None
        None if the signals have no component in common.
    """
    values = np.column_stack([own.series.observations for own in signals])
    seen, bars = ~np.isnan(values), _error_bars(signals)
    filled = _first_filling(values, seen)
    noise = SharedNoise.first(filled, seen, bars, like)
    if settings.despike:
        seen &= ~_may_be_spikes(filled, np.sqrt(noise.variance))
    shares = noise.shares(seen)
    values = _first_filling(values, seen) if settings.despike else filled
    filled = _shrunk_to_fit(values, shares, _first_filling(values, shares > 0.5))
    for turn in range(_ROUNDS):
        # An offset is each signal's own affair, and would cost a component.
        offsets = np.average(filled, axis=0, weights=noise.along**-2)
        scaled = (filled - offsets) / noise.across
        directions = find_directions(noise.standardise(scaled))
        execution.advance(1 / _ROUNDS)
        if not directions.shape[1]:
            return None
        components = scaled @ directions
        if turn == _ROUNDS - 1:
            break
        basis = Basis(components, noise)
        rough = basis.shapes @ basis.regress(filled, values, shares)[0]
        left = np.maximum(1 - np.sum(directions**2, axis=1), 0.1) * max(
            1 - basis.shapes.shape[1] / len(filled), 0.1
        )
        noise = noise.revised(rough, np.where(seen, filled - rough, 0), seen, left, basis.white)
        filled = _shrunk_to_fit(values, shares, rough)

    read, variances = shares @ directions**2, noise.of_components(directions)
    expected = [
        _component_series(*own, noise, signals[0].series.places)
        for own in zip(components.T, read.T, variances.T, strict=True)
    ]
    actual = execution.map(_with_common_noise, expected)
    excess = [
        (own.sigma / plain.sigma) ** 2 - 1
        for (_, own), (_, plain) in zip(actual, expected, strict=True)
    ]
    return Decomposition(
        values=values,
        filled=filled,
        shares=shares,
        noise=noise,
        common=directions**2 @ excess,
        component_series=actual,
    )


def _component_series(
    component: Floats, read: Floats, variance: Floats, noise: SharedNoise, places: Floats | None
) -> tuple[Series, Noise]:
    """Return a component, and its noise if the signals' noises are independent.

    `read` is the share of the component that was observed in each row.
    """
    weights = np.maximum(read, _MIN_OBSERVED)
    if noise.is_known:
        usual = np.median(variance)
        variance, weights = np.full(len(variance), usual), weights * usual / variance
    observations = np.where(read > _MIN_OBSERVED, component, np.nan)
    series = Series(observations, weights if np.abs(weights - 1).max() > 1e-9 else None, places)
    return series, Noise(NoiseSource.ERROR_BARS, series.on_grid(np.sqrt(variance)), noise.psd)


def _with_common_noise(component: tuple[Series, Noise]) -> tuple[Series, Noise]:
    """Raise a component's noise if the component itself clearly shows more.

    Noise that the signals have in common looks like a component, and so is missing from what the
    components leave.
    """
    series, expected = component
    if np.count_nonzero(series.precision) < MIN_SAMPLES:
        return component
    usable = select_usable_samples(series)
    posterior = infer_posterior(
        series, usable, is_correlated=False, resolution=0.0, is_thorough=True
    )
    found = inferred_noise(posterior, series.values, usable, None)
    assert found.bounds is not None
    least = np.median(found.sd**2 / expected.sd**2) * found.bounds.lower.mean()
    return (series, replace(found, variance_function=None)) if least > _COMMON else component


def _may_be_spikes(values: Floats, noise_sd: Floats) -> Mask:
    """Return the values that are sharp where the other signals are not.

    The test is generous, since it only protects the components and removes nothing from the result.
    """
    sharp = values - median_filter(values, (11, 1), mode="mirror")
    sampled = sharp[:, spread_indices(0, values.shape[1], 255)]
    usual = np.median(sampled, axis=1, keepdims=True)
    scatter = 1.5 * np.median(np.abs(sampled - usual), axis=1, keepdims=True)
    return np.asarray(np.abs(sharp - usual) > _FAR * np.maximum(scatter, noise_sd))


def _error_bars(signals: list[Prepared]) -> Floats | None:
    """Return the known standard deviations as samples × signals, or None if any are unknown."""
    given = [given_noise(own) for own in signals]
    bars = [noise.by_row(own.series).sd for noise, own in zip(given, signals, strict=True) if noise]
    if len(bars) < len(signals):
        return None
    return np.column_stack([np.broadcast_to(own, len(signals[0].observed)) for own in bars])


def _first_filling(values: Floats, is_good: Mask) -> Floats:
    """Fill each signal's gaps with the mean shape of the other signals."""
    if is_good.all():
        return values
    is_good = is_good | (~is_good.any(axis=0) & ~np.isnan(values))
    known = np.where(is_good, values, np.nan)
    centred = np.nan_to_num(known - np.nanmedian(known, axis=0))
    counts = is_good.sum(axis=1)
    usual = interpolate_gaps(centred.sum(axis=1) / np.where(counts > 0, counts, np.nan))[:, None]
    return np.where(
        is_good, values, usual + np.apply_along_axis(interpolate_gaps, 0, known - usual)
    )


def _shrunk_to_fit(values: Floats, shares: Floats, fit: Floats) -> Floats:
    """Move each value towards `fit` in proportion to the precision that it lacks."""
    return values if shares.min() == 1 else fit + shares * (values - fit)
