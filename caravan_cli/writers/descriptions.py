"""Describe the noise and the method in plain words, for the summary."""

from collections import Counter

import numpy as np

from caravan_cli.base.text import counted
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import COUNTING, Noise
from caravan_cli.writers.summary import SignalSummary

BLEND_CHAINS = (
    "The chains affect only coefficients.csv and draws.npz, and not the estimate or its band."
)
_WORTH_NAMING = 0.05  # Chosen: the smallest share of an estimate for which an estimator is named.
# Chosen: the upper bound of the variance, over the assumed one, at which white noise is only
# probable.
_UNCERTAIN = 1.5


def describe_noise(noise: Noise, is_logarithm: bool) -> str:
    """Describe the kind of a noise and its standard deviation."""
    if noise.source is NoiseSource.NONE:
        return "none"
    traits = []
    if noise.source is NoiseSource.ERROR_BARS:
        traits.append("from the error bars")
    elif noise.source is NoiseSource.BLANK:
        traits.append("from the blank")
    elif noise.variance_function:
        traits.append(
            "Poisson" if noise.variance_function == COUNTING else "growing with the signal"
        )
    elif np.ndim(noise.sd):
        low, high = np.quantile(noise.sd, [0.02, 0.98])
        traits.append(f"drifting {high / low:,.{int(high < 10 * low)}f}-fold")
    if noise.psd is not None:
        if noise.psd.spectrum is None:
            traits.append("coloured")
        else:
            traits.append(f"coloured (neighbours correlate {noise.correlation(2)[1]:.2f})")
    elif noise.bounds is not None and noise.bounds.upper.mean() > _UNCERTAIN:
        traits.append("probably white (the band allows for some correlated noise)")
    rms = " (rms)" if np.ndim(noise.sd) else ""
    return f"{' and '.join(traits) or 'white'}, σ = {noise.sigma:.4g}{rms}" + (
        " in the logarithm" if is_logarithm else ""
    )


def describe_estimators(weights: dict[str, float], rank: int | None) -> str:
    """List the kinds of estimator by their shares, each with its largest contributor."""
    if rank is not None:
        return counted(rank, "shared component")
    kinds: dict[str, Counter[str]] = {}
    for name, share in weights.items():
        from caravan_cli.stages.fit.auto.estimators import estimator_named

        member = estimator_named(name)
        kinds.setdefault(member.family.label, Counter())[member.detail] = round(1000 * share)
    ranked = sorted(kinds.items(), key=lambda item: -item[1].total())
    return " + ".join(
        f"{shares.total() / 1000:.0%} {kind} ({shares.most_common(1)[0][0]})"
        for kind, shares in ranked
        if shares.total() >= 1000 * _WORTH_NAMING
    )


def describe_method(signals: list[SignalSummary]) -> str:
    """Say in a few words what made the estimates, given their entries in the summary."""
    fitted = [signal for signal in signals if signal.is_denoised]
    if not fitted:
        return "none, the values are unchanged"
    settings = fitted[0].settings
    if ranks := [signal.rank for signal in signals if signal.rank]:
        alone = (
            f", and {len(signals) - len(ranks):,} denoised on their own"
            if len(ranks) < len(signals)
            else ""
        )
        return f"{counted(ranks[0], 'component')} shared by {len(ranks):,} signals{alone}"
    if settings.auto:
        rule = f", with the {settings.method} rule" if settings.method != "caravan" else ""
        members = (
            f"a weighted average of {fitted[0].frames_led}"
            if len(signals) == 1
            else "a weighted average of estimators, chosen for each signal on its own"
        )
        return f"{members}{rule}"
    depth = counted(settings.j0 or 0, "level")
    return f"{settings.method}, {str(settings.transform).upper()}, {depth}, {settings.wavelet}"
