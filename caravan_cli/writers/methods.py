"""Write the methods paragraph, which says for a paper how the estimates of a run were made."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

Entry = dict[str, Any]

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
_ESTIMATORS = {  # by the start of their names in `frame_weights`
    "patches": "non-local Bayes (Lebrun et al. 2013)",
    "steady": "an empirical Wiener filter",
    "spline": "a smoothing spline (Wahba 1985)",
    "cosine": "shrinkage of the short-time Fourier transform",
}
_NOISE_SOURCES = {
    "none": "The data showed no noise",
    "sigma": "The standard deviation of the noise was given",
    "error_bars": "The noise was given by error bars",
    "blank": "The noise was measured on a blank",
    "poisson": "The noise was taken to be Poisson",
    "mad": "The noise was estimated by the median absolute deviation of the wavelet coefficients "
    "(Donoho and Johnstone 1994)",
    "network": "The noise was inferred from the data by a neural network trained on simulations",
}


def describe_methods(summary: dict[str, Any]) -> str:
    """Return a paragraph for a paper. The summary may come from any release."""
    signals, request = summary["signals"], summary["request"]
    fitted = [entry for entry in signals if _estimator(entry) != "none"]
    subject = "The signal was" if len(signals) == 1 else f"The {len(signals):,} signals were"
    sentences = [f"{subject} processed with caravan {summary['version']}", *_cleaning(request)]
    sentences += _estimation(fitted, len(signals))
    if fitted:
        sentences += _noise(fitted)
        sentences += _band(fitted[0])
    sentences += _measuring(request.get("questions", {}), "noise_source" in signals[0])
    text = ". ".join(sentences) + "."
    cited = sorted(full for key, full in _REFERENCES.items() if key in text)
    return " ".join([text, "References:", *cited] if cited else [text])


def _estimator(entry: Entry) -> str:
    """Return `estimator`, which the first releases did not record."""
    settings = entry["settings"]
    older = "blend" if settings["auto"] else settings["method"]
    return str(entry.get("estimator", "none" if settings["noise"] == "none" else older))


def _cleaning(request: dict[str, Any]) -> Iterator[str]:
    settings = request["settings"]
    if span := request["read"].get("x_range"):
        yield f"Only the samples with x from {span[0]:g} to {span[1]:g} were used"
    if settings.get("log"):
        yield "The logarithm of the values was denoised"
    if period := settings.get("wrap"):
        yield f"The values were unwrapped with a period of {period:g}"
    if hum := settings.get("hum"):
        yield f"Any hum near {hum:g} cycles per unit of x was subtracted, with its harmonics"
    if settings.get("despike"):
        yield "Outliers were treated as missing"


def _estimation(fitted: list[Entry], count: int) -> Iterator[str]:
    """Yield the sentences that say how the estimates were made."""
    shared = [entry for entry in fitted if entry.get("rank")]
    alone = [entry for entry in fitted if not entry.get("rank")]
    if shared:
        yield (
            f"{'It was' if count == 1 else f'Of them, {len(shared):,} were'} denoised as part of a "
            f"set, through {shared[0]['rank']} shared principal components, each of which was "
            f"denoised by a weighted average of estimators that include {_RULES['caravan']}"
        )
    if alone:
        whose = "The estimate" if count == 1 else f"For {len(alone):,} of them, the estimate"
        whose = "Each estimate" if 1 < count == len(alone) else whose
        is_blend = _estimator(alone[0]) == "blend"
        yield f"{whose} is {_blend(alone) if is_blend else _single_rule(alone[0]['settings'])}"
    if len(fitted) < count:
        left = "It was" if count == 1 else f"The other {count - len(fitted):,} were"
        yield f"{left} not denoised, because there was no noise or there were too few observations"


def _single_rule(settings: dict[str, Any]) -> str:
    """Describe a fit by one rule in one transform."""
    is_bayesian = settings["method"] in ("caravan", "ebayes")
    point = f"the posterior {settings['estimate']} of" if is_bayesian else "that of"
    name = "discrete wavelet transform"
    if settings["transform"] == "modwt":
        name = f"maximal overlap {name}"
    text = (
        f"{point} {_RULES[settings['method']]}, on {settings['j0']} levels of the {name} "
        f"(Percival and Walden 2000), with the {settings['wavelet']} wavelet and "
        f"{'periodic' if settings['boundary'] == 'periodic' else 'reflected'} boundaries"
    )
    if settings["method"] != "caravan":
        return text
    if changed := [
        f"{key} = {value:g}" for key, value in settings["prior"].items() if value != 0.1
    ]:
        text += f", and the prior parameters {', '.join(changed)}"
    if settings["transform"] == "modwt" and settings["j0"] > 4:
        text += ". The likelihood was tempered to offset the redundancy of the transform"
    if settings["sampler"] == "blocked":
        return text + ". The posterior was computed by numerical integration"
    return text + (
        f". The posterior was sampled by {settings['chains']} Gibbs chains of "
        f"{settings['iterations']:,} iterations, the first {settings['burn_in']:,} being discarded"
    )


def _blend(entries: list[Entry]) -> str:
    """Describe a weighted average of estimators, with their mean shares."""
    shares, wavelets = dict[str, float](), list[str]()
    rule = _RULES[entries[0]["settings"]["method"]]
    for entry in entries:
        for name, share in (entry.get("frame_weights") or entry["wavelet_weights"]).items():
            kind = next((text for start, text in _ESTIMATORS.items() if name.startswith(start)), "")
            shares[kind] = shares.get(kind, 0.0) + share / len(entries)
            if not kind and share >= _WORTH_NAMING and name not in wavelets:
                wavelets.append(name)
    transforms = "transforms" if len(wavelets) > 1 else "transform"
    named = f"shrinkage in the {', '.join(wavelets)} wavelet {transforms}"
    on_average = ", on average" if len(entries) > 1 else ""
    parts = [
        f"{shares[kind]:.0%} {kind or named}"
        for kind in sorted(shares, key=shares.__getitem__, reverse=True)
        if shares[kind] >= _WORTH_NAMING
    ]
    return (
        "a weighted average of estimators, with weights that minimise Stein's unbiased estimate of "
        f"the risk (Ramani et al. 2008){on_average}: {'; '.join(parts)}. "
        f"The first fits, from which the other estimators start, used {rule}"
    )


def _noise(fitted: list[Entry]) -> Iterator[str]:
    """Yield the sentence about the noise. The first releases did not record its source."""
    sources = Counter(entry.get("noise_source") for entry in fitted)
    opening = _NOISE_SOURCES.get(sources.most_common(1)[0][0] or "", "The noise was determined")
    if fitted[0].get("rank") and opening == _NOISE_SOURCES["network"]:
        opening = "The noise was estimated from what the components left"
    models = Counter(entry["settings"]["noise"] for entry in fitted).most_common(1)[0][0].split("+")
    traits = {"white": "white", "level": "correlated", "local": "of drifting variance"}
    traits["poisson"] = "of a variance that follows the signal"
    found = " and ".join(traits[model] for model in models if model in traits)
    low, high = (extreme(entry["sigma"] for entry in fitted) for extreme in (min, max))
    size = " to ".join(dict.fromkeys(f"{sigma:.3g}" for sigma in (low, high)))
    taken = f"{found}, with" if found else "having"
    yield f"{opening}. It was taken as {taken} a root mean square of {size}"


def _band(entry: Entry) -> Iterator[str]:
    settings = entry["settings"]
    if settings["method"] in ("caravan", "ebayes"):
        kind = "posterior band"
        if _estimator(entry) == "blend":
            kind = "error band, calibrated on signals with a known truth"
        extent = settings.get("band", "pointwise")
        yield f"The band is a {extent} {100 * settings['credible']:g}% {kind}"


def _measuring(asked: dict[str, Any], is_current: bool) -> Iterator[str]:
    """Describe the measurements. Earlier releases made them in other ways, which are not named."""
    picked = (
        asked.get("peak_at") or asked.get("peak_windows") or asked.get("min_height") is not None
    )
    has_peaks = asked.get("peaks") or asked.get("dips") or picked
    if not is_current:
        return
    if order := asked.get("derivative"):
        yield (
            f"The {('first', 'second')[order - 1]} derivative combines Gaussian process regression "
            "(Rasmussen and Williams 2006) with differences of a denoised signal"
        )
    if has_peaks or asked.get("baseline"):
        shape = asked["line_shape"]
        if shape in (None, "auto"):
            shape = "exponentially modified pseudo-Voigt"
        text = f"Lines of {shape} shape and a P-spline baseline (Eilers and Marx 1996) were fitted "
        text += f"to the {'derivative' if asked['peaks_of'] == 'derivative' else 'observations'}"
        if spans := asked["baseline_at"]:
            text += f", the baseline to x in {', '.join(f'{a:g} to {b:g}' for a, b in spans)} alone"
        if scale := asked["baseline_scale"]:
            slow = "straight" if scale > 1e300 else f"limited to periods longer than {scale:g}"
            text += f", with the baseline {slow}"
        yield text
    if asked.get("integrate"):
        is_net = asked["baseline"] and asked["peaks_of"] == "signal"
        above = " above the baseline" if is_net else ""
        yield f"Integrals are trapezoidal sums of the observations{above}"
