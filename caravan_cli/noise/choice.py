"""From the settings and the data to the noise that a fit will assume."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import NoiseModel
from caravan_cli.noise.colour import Colour
from caravan_cli.noise.counts import look_like_counts, poisson_noise
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import Readings, excerpt
from caravan_cli.noise.scale import clipped_rms, inside_levels, mad
from caravan_cli.noise.survey import Survey
from caravan_cli.transforms.convolve import moving_mean
from caravan_cli.transforms.transform import Transform

_CHECKED_SAMPLES = 1 << 15


def paper_noise(readings: Readings, transform: Transform, per_level: bool) -> Noise:
    """The MAD of the finest level, or of each."""
    depth = transform.depth if per_level else 1
    own = Transform(
        len(readings.values), transform.wavelet, depth, transform.decimated, transform.boundary
    )
    levels = inside_levels(readings.values, own)
    # Rounding leaves ties, which make the MAD jump or vanish.
    sigmas = np.array([
        max(clipped_rms(level, readings.floor), readings.floor) if readings.quantum else mad(level)
        for level in levels
        if len(level) > 1
    ] or [0.0])  # fmt: skip
    fallback = float(np.std(np.diff(readings.values))) / 2**0.5
    variances = np.where(sigmas > 1e-13 * fallback, sigmas, sigmas.max() or fallback) ** 2
    if not per_level:
        return Noise("white", float(np.sqrt(variances[0])))
    total = float(
        variances @ 0.5 ** np.arange(1, len(variances) + 1) + variances[-1] * 0.5 ** len(variances)
    )
    # A level's MAD counts dense signal as noise, and a band built on it would cover nearly always.
    scale, colour = Survey(readings).colour(1.0)
    levels_seen = range(1, len(variances) + 1)
    quiet = scale**2 * np.array([colour.gain(own.wavelet, level) for level in levels_seen])
    doubt = np.clip(quiet / variances, 0.25, 1.0)
    return Noise("level", total**0.5, Colour(None, variances / total, tuple(doubt.tolist())))


def surveyed_noise(x: Floats, readings: Readings, model: NoiseModel | None) -> Noise:
    """The named model fitted with care, or with None the one that the data call for."""
    if model is None and look_like_counts(readings.values) and x.min() >= 0:
        return poisson_noise(x)
    survey = Survey(readings)
    local = model == "local" or (model is None and survey.drifts())
    deviation = survey.drift.deviation if local else survey.white_sigma
    noise = Noise("local" if local else "white", deviation)
    if model == "level" or (model is None and survey.is_coloured(deviation)):
        factor, colour = survey.colour(deviation)
        noise = Noise("local+level" if local else "level", deviation * factor, colour)
    if local and readings.places is not None:
        everywhere = np.interp(np.arange(len(x)), readings.places, np.asarray(noise.deviation))
        return replace(noise, deviation=everywhere)
    return noise


def contradiction(readings: Readings, noise: Noise) -> str | None:
    """A warning if the data clearly speak against the noise model."""
    x = excerpt(readings.values, _CHECKED_SAMPLES)
    counts = look_like_counts(x)
    if noise.name == "poisson":
        if counts or len(x) < 64 or np.count_nonzero(x) < 32:
            return None
        return "the values do not scatter like Poisson counts; try --noise local or --auto."
    if counts and noise.name != "local" and _rate_varies(x):
        return "these look like counts, whose noise grows with them; use --noise poisson or --auto."
    survey = Survey(Readings(x, None, readings.quantum))
    drifts = survey.drifts(2.5)
    if drifts and noise.name != "local":
        return (
            f"the noise changes {survey.drift.ratio:.0f}-fold along the signal; "
            "use --noise local or --auto."
        )
    deviation = survey.drift.deviation if drifts else noise.sigma
    if noise.name != "level" and survey.is_coloured(deviation, 1.3):
        return "the noise of neighbouring samples is correlated; use --noise level or --auto."
    return None


def _rate_varies(counts: Floats) -> bool:
    low, high = np.quantile(moving_mean(counts, 16), [0.05, 0.99])
    return bool(high > 4 * low)
