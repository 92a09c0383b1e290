"""Which account of the noise a fit uses: the given one, the paper's, or the survey's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.settings import RANGE, Settings
from caravan_cli.diagnostics.removal import too_little, too_much
from caravan_cli.fit.clean.gaps import Gaps, bridged
from caravan_cli.fit.clean.series import Series
from caravan_cli.noise.choice import contradiction, paper_noise
from caravan_cli.noise.counts import poisson_noise
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import is_noise_free, take_readings
from caravan_cli.noise.screen import plain_floor
from caravan_cli.noise.survey import survey
from caravan_cli.transforms.convolve import moving_mean
from caravan_cli.transforms.transform import Transform

_POOL = 33  # slots over which a drifting noise has already followed their counts


@dataclass(frozen=True)
class Finding:
    noise: Noise
    warning: str | None = None
    floor: float | None = None
    quieter: Callable[[], Noise] | None = None  # for `auto`, should this noise hold signal

    def during(self, piece: slice) -> "Finding":
        quieter = self.quieter
        return replace(
            self,
            noise=self.noise.during(piece),
            quieter=quieter and (lambda: quieter().during(piece)),
        )


def find_noise(
    series: Series, filled: Floats, given: Noise | None, transform: Transform, settings: Settings
) -> Finding:
    """The noise of the series' slots. `filled` is the series without its gaps."""
    if np.nanmax(series.values) == np.nanmin(series.values) and given is None:
        return Finding(Noise("none", 0.0), "the signal is constant, so it is returned unchanged.")
    if given is None and settings.sigma is not None:
        given = Noise("white", float(settings.sigma))
    if given is not None:
        growth = given.growth if series.slots is None else None
        deviation = series.deviation_of_slots(given.deviation)
        return Finding(replace(given, deviation=deviation, growth=growth))
    if series.random_x is None:
        found = _estimate(series.values, filled, transform, settings)
    else:
        found = _at_random(series.random_x, series.values, settings)
    if series.counts is None or found.noise.name == "none":
        return found
    # The estimate is of the usual mean, and one of more readings is quieter.
    variances, noise = 1 / series.counts, found.noise
    usual = moving_mean(variances, _POOL) if "local" in noise.name else variances.mean()
    deviation = noise.deviation * np.sqrt(
        variances / (1.0 if settings.noise == "poisson" else usual)
    )
    return replace(found, noise=replace(noise, deviation=deviation, growth=None), quieter=None)


def _estimate(values: Floats, filled: Floats, transform: Transform, settings: Settings) -> Finding:
    readings = take_readings(values)
    if settings.noise != "poisson" and is_noise_free(readings):
        return Finding(
            Noise("none", 0.0),
            "no noise was found, so the signal is returned unchanged; "
            "set --sigma to smooth it anyway.",
        )
    if settings.auto:
        readings = readings.with_filled(filled, Gaps.of(values).short)
    if settings.noise == "poisson":
        noise = poisson_noise(filled)
    elif settings.auto or settings.noise == "local":
        noise = survey(filled, readings, settings.noise)
    else:
        noise = paper_noise(readings, transform, per_level=settings.noise == "level")
    if noise.growth is None:
        noise = replace(noise, quantum=readings.quantum)
    if warning := too_little(filled, noise.sigma):  # then its kind hardly matters
        return Finding(noise, warning)
    if settings.auto and settings.noise is None:
        return Finding(noise, quieter=partial(survey, filled, readings, "white"))
    glance = readings.glance()
    if noise.name == "white" and (floor := plain_floor(glance.values, noise.sigma)):
        return Finding(noise, floor=floor)
    surveyed = survey(glance.values, glance)
    warning = too_much(noise.sigma, surveyed.sigma) or contradiction(noise, surveyed, glance)
    return Finding(noise, warning, surveyed.sigma)


def _at_random(x: Floats, values: Floats, settings: Settings) -> Finding:
    from caravan_cli.fit.clean.regrid import scatter

    seen = ~np.isnan(values)
    if settings.noise == "poisson":
        return Finding(replace(poisson_noise(bridged(values)), growth=None))
    places, stand_in = scatter(x[seen], values[seen])
    noise = survey(stand_in, take_readings(stand_in), settings.noise)
    deviation = noise.deviation
    if np.ndim(deviation):
        deviation = np.interp(x, places, deviation)
    return Finding(Noise("local" if np.ndim(deviation) else "white", deviation))


def known_noise(errors: Floats, observed: Floats, settings: Settings) -> Noise:
    """The noise that error bars describe. Where a value is missing, its error bar may be too."""
    if settings.sigma is not None or settings.noise is not None:
        raise UsageError("error bars settle the noise; drop --sigma and --noise.")
    if errors.shape != observed.shape:
        raise CaravanError(
            f"there are {errors.size:,} error bars for {len(observed):,} samples; give one each."
        )
    usable = (errors > 1 / RANGE) & (errors < RANGE)
    unusable = np.flatnonzero(~usable & ~np.isnan(observed))
    if len(unusable) or not usable.any():
        row = unusable[0] if len(unusable) else 0
        raise CaravanError(
            f"the error bar of sample {row + 1} is {errors[row]:g}; each must be above 0."
        )
    deviation = np.where(usable, errors, np.nan)
    return Noise("given", bridged(deviation))
