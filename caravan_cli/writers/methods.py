"""Write the methods paragraph, which says for a paper how the estimates of a run were made."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict

from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.request import Request
from caravan_cli.options.settings import Settings
from caravan_cli.stages.noise.kinds import NoiseKind, NoiseSource
from caravan_cli.writers.summary import SignalSummary, Summary

_WORTH_NAMING = 0.005  # Chosen: the smallest share of an estimate for which an estimator is named.
_PAPER = "Gugushvili et al. 2019"
_REFERENCES = {
    _PAPER: "Gugushvili S, van der Meulen F, Schauer M, Spreij P (2019). Bayesian wavelet "
    "de-noising with the caravan prior. ESAIM: Probability and Statistics 23, 947-978.",
    "Johnstone and Silverman 2005": "Johnstone IM, Silverman BW (2005). Empirical Bayes selection "
    "of wavelet thresholds. Annals of Statistics 33, 1700-1752.",
    "Donoho and Johnstone 1994": "Donoho DL, Johnstone IM (1994). Ideal spatial adaptation by "
    "wavelet shrinkage. Biometrika 81, 425-455.",
    "Percival and Walden 2000": "Percival DB, Walden AT (2000). Wavelet Methods for Time Series "
    "Analysis. Cambridge University Press.",
    "Lebrun et al. 2013": "Lebrun M, Buades A, Morel JM (2013). A nonlocal Bayesian image "
    "denoising algorithm. SIAM Journal on Imaging Sciences 6, 1665-1688.",
    "Wahba 1985": "Wahba G (1985). A comparison of GCV and GML for choosing the smoothing "
    "parameter in the generalized spline smoothing problem. Annals of Statistics 13, 1378-1402.",
    "Ramani et al. 2008": "Ramani S, Blu T, Unser M (2008). Monte-Carlo SURE: a black-box "
    "optimization of regularization parameters for general denoising algorithms. IEEE Transactions "
    "on Image Processing 17, 1540-1554.",
    "Eilers and Marx 1996": "Eilers PHC, Marx BD (1996). Flexible smoothing with B-splines and "
    "penalties. Statistical Science 11, 89-121.",
    "Rasmussen and Williams 2006": "Rasmussen CE, Williams CKI (2006). Gaussian Processes for "
    "Machine Learning. MIT Press.",
}
_RULES = {
    "caravan": f"Bayesian shrinkage with the caravan prior ({_PAPER})",
    "ebayes": "empirical Bayes shrinkage (Johnstone and Silverman 2005)",
    "hard": "hard thresholding at the universal threshold (Donoho and Johnstone 1994)",
    "soft": "soft thresholding at the universal threshold (Donoho and Johnstone 1994)",
}
_NOISE_TRAITS = {
    NoiseKind.POISSON: "of a variance that follows the signal",
    NoiseKind.LOCAL: "of drifting variance",
    NoiseKind.LEVEL: "correlated",
}
_NOISE_SOURCES = {
    None: "The noise was determined",  # the first releases did not record how
    NoiseSource.NONE: "The data showed no noise",
    NoiseSource.SIGMA: "The standard deviation of the noise was given",
    NoiseSource.ERROR_BARS: "The noise was given by error bars",
    NoiseSource.BLANK: "The noise was measured on a blank",
    NoiseSource.POISSON: "The noise was taken to be Poisson",
    NoiseSource.MAD: "The noise was estimated by the median absolute deviation of the "
    "wavelet coefficients (Donoho and Johnstone 1994)",
    NoiseSource.NETWORK: "The noise was inferred from the data by a neural network trained on "
    "simulations",
}


def describe_methods(summary: Summary) -> str:
    """Return a paragraph for a paper. The summary may come from any release."""
    signals, request = summary.signals, summary.request
    fitted = [entry for entry in signals if entry.is_denoised]
    subject = "The signal was" if len(signals) == 1 else f"The {len(signals):,} signals were"
    sentences = [f"{subject} processed with caravan {summary.version}", *_cleaning(request)]
    sentences += _estimation(fitted, len(signals))
    if fitted:
        sentences += _noise(fitted)
        sentences += _band(fitted[0])
    sentences += _measuring(request.to_measure) if signals[0].noise_source else []
    if request.to_fit:
        sentences.append(
            f"The model {request.to_fit.model} was fitted to the observations by least squares"
        )
    text = ". ".join(sentences) + "."
    cited = sorted(full for key, full in _REFERENCES.items() if key in text)
    return " ".join([text, "References:", *cited] if cited else [text])


def _cleaning(request: Request) -> Iterator[str]:
    settings = request.settings
    if span := request.read.x_range:
        yield f"Only the samples with x from {span[0]:g} to {span[1]:g} were used"
    if settings.log:
        yield "The logarithm of the values was denoised"
    if period := settings.wrap:
        yield f"The values were unwrapped with a period of {period:g}"
    if hum := settings.hum:
        yield f"Any hum near {hum:g} cycles per unit of x was subtracted, with its harmonics"
    if width := settings.resolution:
        yield f"Features narrower than {width:g} units of x, at half height, were taken as noise"
    if settings.despike:
        yield "Outliers were treated as missing"


def _estimation(fitted: list[SignalSummary], count: int) -> Iterator[str]:
    """Yield the sentences that say how the estimates were made."""
    shared = [entry for entry in fitted if entry.rank]
    alone = [entry for entry in fitted if not entry.rank]
    if shared:
        yield (
            f"{'It was' if count == 1 else f'Of them, {len(shared):,} were'} denoised as part of a "
            f"set, through {shared[0].rank} shared principal components, each of which was "
            f"denoised by a weighted average of estimators that include {_RULES['caravan']}"
        )
    if alone:
        whose = "The estimate" if count == 1 else f"For {len(alone):,} of them, the estimate"
        whose = "Each estimate" if 1 < count == len(alone) else whose
        how = _blend(alone) if alone[0].is_blend else _single_rule(alone[0].settings)
        yield f"{whose} is {how}"
    if len(fitted) < count:
        left = "It was" if count == 1 else f"The other {count - len(fitted):,} were"
        yield f"{left} not denoised, because there was no noise or there were too few observations"


def _single_rule(settings: Settings) -> str:
    """Describe a fit by one rule in one transform."""
    point = f"the posterior {settings.estimate} of" if settings.has_band else "that of"
    name = "discrete wavelet transform"
    if settings.transform == "modwt":
        name = f"maximal overlap {name}"
    text = (
        f"{point} {_RULES[settings.method]}, on {settings.j0} levels of the {name} "
        f"(Percival and Walden 2000), with the {settings.wavelet} wavelet and "
        f"{'periodic' if settings.boundary == 'periodic' else 'reflected'} boundaries"
    )
    if settings.method != "caravan":
        return text
    if changed := [
        f"{key} = {value:g}" for key, value in asdict(settings.prior).items() if value != 0.1
    ]:
        text += f", and the prior parameters {', '.join(changed)}"
    if settings.transform == "modwt" and (settings.j0 or 0) > 4:
        text += ". The likelihood was tempered to offset the redundancy of the transform"
    if settings.sampler == "blocked":
        return text + ". The posterior was computed by numerical integration"
    return text + (
        f". The posterior was sampled by {settings.chains} Gibbs chains of "
        f"{settings.schedule.iterations:,} iterations, the first {settings.schedule.burn_in:,} "
        "being discarded"
    )


def _blend(entries: list[SignalSummary]) -> str:
    """Describe a weighted average of estimators, with their mean shares."""
    from caravan_cli.stages.fit.auto.estimators import Family, estimator_named

    shares, wavelets = dict[Family, float](), list[str]()
    rule = _RULES[entries[0].settings.method]
    for entry in entries:
        for name, share in (entry.frame_weights or entry.wavelet_weights).items():
            family = estimator_named(name).family
            shares[family] = shares.get(family, 0.0) + share / len(entries)
            if family is Family.WAVELETS and share >= _WORTH_NAMING and name not in wavelets:
                wavelets.append(name)
    phrases = {family: family.phrase.format(", ".join(wavelets)) for family in Family}
    phrases[Family.WAVELETS] += "s" if len(wavelets) > 1 else ""
    on_average = ", on average" if len(entries) > 1 else ""
    parts = [
        f"{shares[kind]:.0%} {phrases[kind]}"
        for kind in sorted(shares, key=shares.__getitem__, reverse=True)
        if shares[kind] >= _WORTH_NAMING
    ]
    return (
        "a weighted average of estimators, with weights that minimise Stein's unbiased estimate of "
        f"the risk (Ramani et al. 2008){on_average}: {'; '.join(parts)}. "
        f"The first fits, from which the other estimators start, used {rule}"
    )


def _noise(fitted: list[SignalSummary]) -> Iterator[str]:
    """Yield the sentence about the noise."""
    source = Counter(entry.noise_source for entry in fitted).most_common(1)[0][0]
    opening = _NOISE_SOURCES[source]
    if fitted[0].rank and source is NoiseSource.NETWORK:
        opening = "The noise was estimated from what the components left"
    kind = Counter(entry.noise for entry in fitted).most_common(1)[0][0]
    traits = [text for trait, text in _NOISE_TRAITS.items() if trait in kind]
    found = "white" if kind is NoiseKind.WHITE else " and ".join(traits)
    low, high = (extreme(entry.sigma for entry in fitted) for extreme in (min, max))
    size = " to ".join(dict.fromkeys(f"{sigma:.3g}" for sigma in (low, high)))
    taken = f"{found}, with" if found else "having"
    yield f"{opening}. It was taken as {taken} a root mean square of {size}"


def _band(entry: SignalSummary) -> Iterator[str]:
    settings = entry.settings
    if settings.has_band:
        kind = "posterior band"
        if entry.is_blend:
            kind = "error band, calibrated on signals with a known truth"
        yield f"The band is a {settings.band} {100 * settings.credible:g}% {kind}"


def _measuring(asked: MeasurementRequest) -> Iterator[str]:
    """Describe the measurements. Those of the first releases were made in other ways."""
    if order := asked.derivative:
        yield (
            f"The {('first', 'second')[order - 1]} derivative combines Gaussian process regression "
            "(Rasmussen and Williams 2006) with differences of a denoised signal"
        )
    if asked.peak_table or asked.baseline:
        searched = "derivative" if asked.peaks_of == "derivative" else "observations"
        shape = "" if asked.line_shape in (None, "auto") else f" of {asked.line_shape} shape"
        text = f"Lines{shape} and a P-spline baseline (Eilers and Marx 1996) were fitted to the "
        text += searched
        if asked.line_shape == "none":
            text = f"Peaks were integrated in the {searched} above a straight baseline, and "
            text += "divided at their valleys"
        if spans := asked.baseline_at:
            text += f", the baseline to x in {', '.join(f'{a:g} to {b:g}' for a, b in spans)} alone"
        if scale := asked.baseline_scale:
            slow = "straight" if scale > 1e300 else f"limited to periods longer than {scale:g}"
            text += f", with the baseline {slow}"
        yield text
    if asked.integrate:
        is_net = asked.baseline and asked.peaks_of == "signal"
        above = " above the baseline" if is_net else ""
        yield f"Integrals are trapezoidal sums of the observations{above}"
