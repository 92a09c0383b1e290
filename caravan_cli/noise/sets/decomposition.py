"""Split a set of signals into shared components and noise. Samples run down, signals across."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from caravan_cli.base.arrays import Floats, Mask, bridged, spread
from caravan_cli.base.settings import MIN_SAMPLES, Settings
from caravan_cli.base.work import Work
from caravan_cli.noise.estimate import given_noise
from caravan_cli.noise.inferred import inferred_noise
from caravan_cli.noise.model import Noise, Source
from caravan_cli.noise.posterior import infer_posterior
from caravan_cli.noise.readings import take_readings
from caravan_cli.noise.sets.basis import Basis
from caravan_cli.noise.sets.components import find_directions
from caravan_cli.noise.sets.shared_noise import Decomposition, SharedNoise
from caravan_cli.prepare.preparing import Prepared
from caravan_cli.prepare.series import Series

_ROUNDS = 3  # in which the noise, the gaps and the directions settle
_UNREAD = 0.05  # of a component, below which a row has no observation of it
_FAR = 6.0  # standard deviations at which a sharp value is kept out of the components
_COMMON = 1.2  # times a component's expected noise variance, past which the signals share noise


def decompose(
    members: list[Prepared], like: Noise, settings: Settings, work: Work
) -> Decomposition | None:
    """Alternate between the principal components and the noise that they leave.

    `like` is the kind of noise that single signals show. Returns None if the signals have no
    component in common.
    """
    values = np.column_stack([own.series.readings for own in members])
    seen, bars = ~np.isnan(values), _error_bars(members, settings)
    filled = _first_filling(values, seen)
    noise = SharedNoise.first(filled, seen, bars, like)
    if settings.despike:
        seen &= ~_may_be_spikes(filled, np.sqrt(noise.variance))
    shares = noise.shares(seen)
    values = _first_filling(values, seen) if settings.despike else filled
    filled = _topped_up(values, shares, _first_filling(values, shares > 0.5))
    for turn in range(_ROUNDS):
        # An offset is each signal's own affair, and would cost a component.
        offsets = np.average(filled, axis=0, weights=noise.along**-2)
        scaled = (filled - offsets) / noise.across
        directions = find_directions(noise.standardise(scaled))
        work.advance(1 / _ROUNDS)
        if not directions.shape[1]:
            return None
        components = scaled @ directions
        if turn == _ROUNDS - 1:
            break
        basis = Basis(components, noise)
        rough = basis.shapes @ basis.weigh(filled, values, shares)[0]
        left = np.maximum(1 - np.sum(directions**2, axis=1), 0.1) * max(
            1 - basis.shapes.shape[1] / len(filled), 0.1
        )
        noise = noise.revised(rough, np.where(seen, filled - rough, 0), seen, left, basis.white)
        filled = _topped_up(values, shares, rough)

    read, variances = shares @ directions**2, noise.of_components(directions)
    expected = [
        _component_series(*own, noise, members[0].series.places)
        for own in zip(components.T, read.T, variances.T, strict=True)
    ]
    actual = work.map(_with_common_noise, expected)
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
    weights = np.maximum(read, _UNREAD)
    if noise.is_known:
        usual = np.median(variance)
        variance, weights = np.full(len(variance), usual), weights * usual / variance
    readings = np.where(read > _UNREAD, component, np.nan)
    series = Series(readings, weights if np.abs(weights - 1).max() > 1e-9 else None, places)
    return series, Noise(Source.ERROR_BARS, series.on_grid(np.sqrt(variance)), noise.psd)


def _with_common_noise(component: tuple[Series, Noise]) -> tuple[Series, Noise]:
    """Raise a component's noise if the component itself clearly shows more.

    Noise that the signals have in common looks like a component, and so is missing from what the
    components leave.
    """
    series, expected = component
    if np.count_nonzero(series.precision) < MIN_SAMPLES:
        return component
    readings = take_readings(series.values)
    posterior = infer_posterior(series, readings, is_correlated=False, is_thorough=True)
    found = inferred_noise(posterior, series.values, readings, None)
    assert found.bounds is not None
    least = np.median(found.sd**2 / expected.sd**2) * found.bounds.lower.mean()
    return (series, replace(found, variance_function=None)) if least > _COMMON else component


def _may_be_spikes(values: Floats, deviation: Floats) -> Mask:
    """Sharp where the other signals are not. Generous, as it only guards the components."""
    sharp = values - median_filter(values, (11, 1), mode="mirror")
    glance = sharp[:, spread(0, values.shape[1], 255)]
    usual = np.median(glance, axis=1, keepdims=True)
    scatter = 1.5 * np.median(np.abs(glance - usual), axis=1, keepdims=True)
    return np.asarray(np.abs(sharp - usual) > _FAR * np.maximum(scatter, deviation))


def _error_bars(members: list[Prepared], settings: Settings) -> Floats | None:
    given = [given_noise(own, settings) for own in members]
    bars = [noise.by_row(own.series).sd for noise, own in zip(given, members, strict=True) if noise]
    if len(bars) < len(members):
        return None
    return np.column_stack([np.broadcast_to(own, len(members[0].observed)) for own in bars])


def _first_filling(values: Floats, is_good: Mask) -> Floats:
    """Where a signal has no good reading, it follows the others' steps."""
    if is_good.all():
        return values
    is_good = is_good | (~is_good.any(axis=0) & ~np.isnan(values))
    known = np.where(is_good, values, np.nan)
    centred = np.nan_to_num(known - np.nanmedian(known, axis=0))
    counts = is_good.sum(axis=1)
    usual = bridged(centred.sum(axis=1) / np.where(counts > 0, counts, np.nan))[:, None]
    return np.where(is_good, values, usual + np.apply_along_axis(bridged, 0, known - usual))


def _topped_up(values: Floats, shares: Floats, fit: Floats) -> Floats:
    return values if shares.min() == 1 else fit + shares * (values - fit)
