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
_SIDEBANDS = 0.15  # Chosen: how far sidebands reach, as a fraction of a tone's frequency.
# Tuned: a tone runs through the quiet parts if subtracting it leaves this share of their ripple.
_CALMED = 0.8
_HIGHEST_HUM = 0.49  # Chosen: the cycles per step beyond which `--hum` cannot follow a phase.
_OFF_HARMONIC = 0.004  # Chosen: the fraction by which a harmonic's frequency may be off.
_HIGHEST_HARMONIC = 7  # Chosen: no higher harmonic of hum is taken to be its strongest.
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
    if not tones or _power_around(curve, tones) >= _SMALL * curve.var():
        return
    if not (running := _running_through(curve, tones)):
        return
    strongest, t = max(running, key=lambda tone: tone.amplitude), prepared.grid.t
    ratios = np.array([strongest.frequency / tone.frequency for tone in tones])
    is_harmonic = np.abs(ratios - np.rint(ratios)) < _OFF_HARMONIC * ratios
    order = ratios[is_harmonic & (np.rint(ratios) <= _HIGHEST_HARMONIC)].max()
    step = 1.0 if t is None else noise.series.step(t) * prepared.grid.unit
    frequency = strongest.frequency / order
    remedy = f"`--hum {frequency / step:.4g}`"
    if frequency > _HIGHEST_HUM:
        remedy = f"`--resolution {2.5 * step:.2g}`"
    yield Notice(
        Code.TONE_KEPT,
        f"a steady tone with an amplitude of {strongest.amplitude * prepared.units.unit:.2g} was "
        f"kept in the estimate; if it is interference, remove it with {remedy}.",
    )


def _power_around(curve: Floats, tones: list[Tone]) -> float:
    """Return the variance at and beside the tones, since a modulated carrier has many sidebands."""
    frequencies, power = np.fft.rfftfreq(len(curve)), np.abs(np.fft.rfft(curve - curve.mean())) ** 2
    is_near = [np.abs(frequencies / tone.frequency - 1) < _SIDEBANDS for tone in tones]
    return 2 * float(power[np.any(is_near, axis=0)].sum()) / len(curve) ** 2


def _running_through(curve: Floats, tones: list[Tone]) -> list[Tone]:
    """Return the tones that are there between the features, unlike the harmonics of beats."""
    bends, waves = np.diff(curve, 2), []
    rest, span = bends, len(bends) // 4
    for tone in tones:
        turns = np.exp(2j * np.pi * tone.frequency * np.arange(len(bends)))
        slow = rest / turns  # the amplitude and the phase, which may drift
        wave = ((moving_mean(slow.real, span) + 1j * moving_mean(slow.imag, span)) * turns).real
        waves.append(wave * (wave @ rest) / (wave @ wave))
        rest = rest - waves[-1]
    ripple = np.median(np.abs(rest))
    if ripple > _CALMED * np.median(np.abs(bends)):
        return []
    return [
        tone
        for tone, wave in zip(tones, waves, strict=True)
        if ripple < _CALMED * np.median(np.abs(rest + wave))
    ]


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
