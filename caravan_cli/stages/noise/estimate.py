"""The entry point of the noise stage, which lies between `prepare` and `fit`.

It chooses the source of the noise: the user, a blank, the paper's median absolute deviation (MAD),
or the neural network.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.execution import Execution
from caravan_cli.core.transforms.planning import plan_transform
from caravan_cli.options.settings import Settings
from caravan_cli.stages.noise.counts import poisson_noise
from caravan_cli.stages.noise.inferred import inferred_noise
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise, NoiseEstimate
from caravan_cli.stages.noise.outliers import above_noise, confirm_outliers, propose_outliers
from caravan_cli.stages.noise.paper import paper_noise
from caravan_cli.stages.noise.posterior import infer_posterior
from caravan_cli.stages.noise.samples import UsableSamples, is_noise_free, select_usable_samples
from caravan_cli.stages.prepare.preparing import Prepared, check_length
from caravan_cli.stages.prepare.series import Series

# Tuned: a MAD across gaps is dropped if it exceeds the inferred upper bound by this factor.
_INFLATED = 1.1


def estimate_noise(
    prepared: Prepared, settings: Settings, execution: Execution, is_measured: bool = False
) -> NoiseEstimate:
    """Estimate the noise of a signal, and find its outliers.

    Parameters
    ----------
    prepared
        The signal, with any error bars or blank.
    settings
        `sigma`, error bars, a blank and `noise="poisson"` each settle the noise. Otherwise `auto`
        and `noise="local"` take it from the network, and the paper's method from the MAD.
    execution
        The threads that may be used.
    is_measured
        Whether measurements will need `for_auto` although the method is the paper's.

    Returns
    -------
    NoiseEstimate
        The noise is on the grid of the series, and in its units.
    """
    series = prepared.series
    proposed = propose_outliers(series, only_evident=not settings.despike)
    cleaned = series.without(proposed) if settings.despike else series
    if cleaned is not series:
        check_length(cleaned.values)
    assumed, for_auto, inferred = _describe(cleaned, prepared, settings, is_measured)
    proposed = above_noise(proposed, series, inferred or assumed, not settings.despike)
    outliers = confirm_outliers(proposed, series, assumed, execution)
    return NoiseEstimate(
        assumed=assumed,
        for_auto=for_auto,
        inferred=inferred,
        outliers=outliers,
        series=series.without(outliers) if settings.despike else series,
    )


def given_noise(prepared: Prepared) -> Noise | None:
    """Return the noise that `sigma`, error bars or a blank describe."""
    if prepared.blank is not None:
        from caravan_cli.stages.noise.blank import blank_noise

        return blank_noise(prepared.blank)
    if prepared.error_bar is not None:
        return Noise(NoiseSource.ERROR_BARS, prepared.error_bar)
    return Noise(NoiseSource.SIGMA, prepared.sigma) if prepared.sigma else None


def _describe(
    series: Series, prepared: Prepared, settings: Settings, is_measured: bool
) -> tuple[Noise, Noise, Noise | None]:
    """Return the assumed noise, the noise for an `auto` fit, and the inferred noise."""
    values, model = series.values, settings.noise
    usable, given = select_usable_samples(series), given_noise(prepared)
    if given is not None:
        given = replace(given, quantisation_step=usable.quantisation_step)
        if given.source is not NoiseSource.BLANK or is_noise_free(usable):
            return given, given, None
    elif not np.ptp(usable.values) or (model != "poisson" and is_noise_free(usable)):
        return Noise(NoiseSource.NONE, 0.0), Noise(NoiseSource.NONE, 0.0), None
    if series.places is not None and series.precision.max() > 1:
        usable = replace(usable, sizes=1 / series.precision[usable.rows])
    if model == "poisson":
        given = poisson_noise(series, usable, prepared)

    uses_network = settings.auto or model in ("level", "local") or not series.is_plain
    is_thorough = given is None and (uses_network or is_measured)
    resolution = prepared.resolution.steps if prepared.resolution else 0.0
    posterior = infer_posterior(series, usable, model == "level", resolution, is_thorough)
    inferred = inferred_noise(posterior, values, usable, None)
    if given is not None:
        return given, given, inferred
    for_auto = inferred_noise(posterior, values, usable, model) if model else inferred
    if settings.auto or model == "local":
        return for_auto, for_auto, inferred
    return _mad_noise(series, usable, inferred, settings), for_auto, inferred


def _mad_noise(series: Series, usable: UsableSamples, inferred: Noise, settings: Settings) -> Noise:
    """Return the paper's estimate, unless gaps have inflated it.

    The MAD is taken with the gaps closed up, which turns a steep signal into a rough one.
    """
    transform = plan_transform(len(series.values), settings)
    noise = paper_noise(usable, transform, settings.noise == "level", inferred)
    is_uneven = not (series.is_on_grid and series.precision.all())
    most = inferred.sigma * float(np.sqrt(inferred.at_upper_bound().spectrum.mean()))
    if is_uneven and noise.sigma > _INFLATED * most:
        psd = inferred.psd if settings.noise == "level" else None
        noise = Noise(NoiseSource.NETWORK, inferred.sigma, psd, inferred.bounds)
    return replace(noise, quantisation_step=usable.quantisation_step)
