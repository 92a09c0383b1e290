"""Warn of fine detail that the estimate may have got wrong: a tone that it kept, or a cut peak."""

from collections.abc import Iterator

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.base.notice import Code, Notice
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import NoiseEstimate
from caravan_cli.stages.prepare.preparing import Prepared
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.prepare.tones import Tone, kept_tones, middle_of

# Chosen: tones are a small part of the signal if they have under this share of its variance.
_SMALL = 0.3
# Tuned: a tone runs through the quiet parts if subtracting it leaves this share of their ripple.
_CALMED = 0.8
_HIGHEST_HUM = 0.499  # Derived: `--hum` must stay below half a cycle per step.
_OFF_HARMONIC = 0.004  # Chosen: the fraction by which a harmonic's frequency may be off.
_CUT = 6.0  # Chosen: the noise standard deviations that chance does not reach.
_NOTICEABLE = 0.1  # Chosen: the loss that earns a warning, as a fraction of the estimate's range.


def tones_in_estimate(series: Series, estimate: Floats) -> tuple[list[Tone], Floats]:
    """Return the steady tones that an estimate keeps, and that estimate on the grid."""
    curve = interpolate_gaps(Series(estimate, None, series.places).values)
    return kept_tones(interpolate_gaps(series.values), curve), curve


def check_tones(prepared: Prepared, noise: NoiseEstimate, estimate: Floats) -> Iterator[Notice]:
    """Yield a notice if a steady tone is a small part of an otherwise aperiodic signal."""
    if noise.assumed.source in (NoiseSource.NONE, NoiseSource.BLANK):
        return
    tones, curve = tones_in_estimate(noise.series, estimate)
    curve = middle_of(curve)
    if not 0 < sum(tone.amplitude**2 for tone in tones) / 2 < _SMALL * curve.var():
        return
    if not (tones := [tone for tone in tones if _runs_through(curve, tone)]):
        return
    strongest, t = max(tones, key=lambda tone: tone.amplitude), prepared.grid.t
    ratios = np.array([strongest.frequency / tone.frequency for tone in tones])
    order = ratios[np.abs(ratios - np.rint(ratios)) < _OFF_HARMONIC * ratios].max()
    step = 1.0 if t is None else noise.series.step(t) * prepared.grid.unit
    frequency = min(strongest.frequency / order, _HIGHEST_HUM) / step
    yield Notice(
        Code.TONE_KEPT,
        f"a steady tone with an amplitude of {strongest.amplitude * prepared.units.unit:.2g} was "
        f"kept in the estimate; if it is interference, remove it with `--hum {frequency:.4g}`.",
    )


def _runs_through(curve: Floats, tone: Tone) -> bool:
    """Return whether a tone is there between the features, unlike a harmonic of regular beats."""
    turns = np.exp(2j * np.pi * tone.frequency * np.arange(len(curve)))
    reach = max(round(2 / tone.frequency), 2)
    fast = curve - moving_mean(curve, reach)
    # The amplitude and the phase may drift. The parts are averaged apart, as the means are real.
    demodulated, span = fast / turns, len(curve) // 4
    envelope = moving_mean(demodulated.real, span) + 1j * moving_mean(demodulated.imag, span)
    wave = (envelope * turns).real
    wave *= (wave @ fast) / (wave @ wave)
    return bool(np.median(np.abs(fast - wave)) < _CALMED * np.median(np.abs(fast)))


def check_resolution(
    prepared: Prepared, noise: NoiseEstimate, estimate: Floats
) -> Iterator[Notice]:
    """Yield a notice if `--resolution` has cut a feature that stands far above the noise."""
    if prepared.resolution is None:
        return
    series = noise.series
    residual = np.nan_to_num(series.observations - estimate)
    # Told that such a feature is noise, the network raises the variance there. So the usual
    # residual is the measure, unless the noise is known to rise.
    usual = np.median(np.abs(residual[series.row_precision > 0])) / 0.6745
    is_known = noise.assumed.bounds is None or noise.assumed.variance_function
    sd = np.maximum(usual, noise.assumed.by_row(series).sd if is_known else 0)
    losses = np.abs(residual) * (np.abs(residual) > _CUT * sd)
    if losses.max() > _NOTICEABLE * (np.nanmax(estimate) - np.nanmin(estimate)):
        row = np.arange(len(losses))[prepared.grid.rows][losses.argmax()]
        yield Notice(
            Code.FEATURE_CUT,
            f"`--resolution` removed something that stands far above the usual noise, in row "
            f"{row + 1:,}; if that is a real feature, give a smaller width.",
        )
