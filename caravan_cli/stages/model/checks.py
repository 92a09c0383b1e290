"""Warn of a model that the data contradict, and of parameters that they do not determine."""

from collections.abc import Iterator, Sequence

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import listed
from caravan_cli.stages.model.covariance import Covariance
from caravan_cli.stages.model.observations import Observations
from caravan_cli.stages.noise.psd import FREQUENCIES
from caravan_cli.stages.noise.scale import clipped_rms

_FALSE_ALARMS = 0.02  # Chosen: the probability that normal noise alone earns the warning.
_CONFIRMED = 0.3  # Tuned: the share of a departure that the denoised estimate must show too.
_FEWEST_PROBES = 25  # Tuned: the independent places that show the noise at one width.
_ENTANGLED = 30.0  # Chosen: the inflation of a standard deviation that marks a near dependence.
_WIDENED = 1.5  # Chosen: the factor on the errors of a given noise that earns a warning.
_NAMED = 6  # Chosen: the most parameters that a warning names.


def check_departures(data: Observations, curve: Floats) -> Iterator[Notice]:
    """Yield a notice if the model departs from the data, at any width, by more than their noise.

    The noise is the one that was inferred without the model, since a wrong model would pass its
    own misfit off as noise.
    """
    if data.highest_spectrum is None:
        return
    rows, count = data.rows, len(data.rows)
    sd = np.fmax(data.sd_at(curve), data.sd_at(data.estimate))[rows]
    frequencies = np.fft.rfftfreq(2 * count)
    spectrum = np.interp(frequencies, FREQUENCIES, data.highest_spectrum)
    waves = np.fft.rfft([(each - curve)[rows] / sd for each in (data.y, data.estimate)], 2 * count)
    # If the finest detail is noisier than was assumed, so is the rest.
    is_fine = frequencies > 0.25
    spectrum *= max(np.median(np.abs(waves[0, is_fine]) ** 2 / spectrum[is_fine]) / count / 0.8, 1)
    # An instrument that is quiet at low frequencies still drifts, which its PSD does not show.
    spectrum = np.maximum(spectrum, np.mean(spectrum))
    scales, worst = np.geomspace(1, count / 6, count.bit_length()), (1.0, 0, 0.0)
    for scale in scales:
        gains = np.exp(-np.minimum(2 * (np.pi * scale * frequencies) ** 2, 50))
        observed, estimated = np.fft.irfft(waves * gains)[:, :count]
        limit = np.sqrt(2 * np.log(count / scale * len(scales) / _FALSE_ALARMS / 4))
        chance, probes = np.sqrt(np.mean(gains**2 * spectrum)), count / scale / 4
        if probes > _FEWEST_PROBES:  # the residual elsewhere can lower the bound on the noise
            chance = min(chance, clipped_rms(observed) * (1 + probes**-0.5)) or chance
        scores = np.abs(observed) / chance / limit
        scores *= estimated * observed > _CONFIRMED * observed**2
        worst = max(worst, (float(scores.max()), int(scores.argmax()), scale))
    if scale := worst[2]:
        near = rows[max(int(worst[1] - scale), 0) : int(worst[1] + scale) + 1]
        row = near[np.abs(data.estimate - curve)[near].argmax()]
        size = data.estimate[row] - curve[row]
        yield Notice(
            Code.MODEL_DEPARTS,
            f"the signal lies {abs(size):.2g} {'above' if size > 0 else 'below'} the model near "
            f"x = {data.x[row]:.6g}, which is more than the noise allows, so the parameters may be "
            "biased; look at the residual with `--plot`, and change the model or its starts.",
        )


def check_parameters(
    names: Sequence[str], values: Floats, is_bounded: Mask, found: Covariance, has_converged: bool
) -> Iterator[Notice]:
    """Yield a notice for each reason to doubt the free parameters or their errors."""

    def named(mask: Mask) -> str:
        return listed([name for name, is_it in zip(names, mask, strict=True) if is_it], _NAMED)

    if not has_converged:
        yield Notice(
            Code.MODEL_NOT_CONVERGED,
            "the fit has not converged, so its values and errors are unreliable; give better "
            "starting values with `--param`, or simplify the model.",
        )
    if is_bounded.any():
        yield Notice(
            Code.AT_BOUND,
            f"{named(is_bounded)} ended at a bound, so the errors are only rough; widen the bound, "
            "or take that parameter out of the model.",
        )
    is_vague = np.linalg.norm(found.root, axis=1) > np.abs(values)
    is_entangled = is_vague & (found.inflation > _ENTANGLED)
    is_unknown = found.cannot_tell(np.eye(len(values)))
    if (is_unsure := is_unknown | (is_entangled & (is_entangled.sum() > 1))).any():
        yield Notice(
            Code.INSEPARABLE,
            f"the data cannot determine or separate {named(is_unsure)}, so those values and errors "
            "mean little; take a parameter out of the model, or replace it by its known value.",
        )
    if found.excess > _WIDENED:
        yield Notice(
            Code.ERRORS_WIDENED,
            "the residual is larger or more correlated than the noise that was given, so the "
            f"errors were widened by up to {found.excess:.2g} times; check the model and noise.",
        )
