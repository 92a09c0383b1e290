"""Judge a run in plain words, and say what to try next.

This is the report of `caravan diagnose`.
"""

from typing import Any

from caravan_cli.base.arrays import Floats
from caravan_cli.base.text import listed
from caravan_cli.core.convergence import MAX_RHAT, MIN_ESS, has_converged, table_holds
from caravan_cli.options.settings import HYPERPARAMETERS
from caravan_cli.stages.check.removal import excess_noise_warning
from caravan_cli.study.residuals import check_residual

_STATISTICS = ("mean", "mcse_mean", "rhat", "ess_bulk", "ess_tail", "acceptance")
CHAIN_COLUMNS = ("level", "parameter", *_STATISTICS, "converged")
BLEND_CHAINS = (
    "The chains affect only coefficients.csv and draws.npz, and not the estimate or its band."
)
_LISTED = 30  # Chosen: the most rows with spikes that are listed.
_UNEVEN_MODELS = ("local", "poisson", "given")
# What a failed check means, and the noise models under which it is to be expected.
CHECKS = {
    "white": (
        "The residual is correlated, so the noise is not white or signal was removed: try "
        "--noise coloured, or a lower --j0.",
        ("level",),
    ),
    "normal": (
        "The residual is not normally distributed, so the band is only approximate: look for "
        "outliers with --plot.",
        _UNEVEN_MODELS,
    ),
    "even": (
        "The variance of the residual changes along the signal, so the band is too narrow in "
        "places: try --noise local, or --noise poisson for counts.",
        _UNEVEN_MODELS,
    ),
}


def remedy(settings: dict[str, Any], levels: list[dict[str, Any]]) -> str:
    """Return what to try when a run has not converged."""
    if not all(map(table_holds, levels)):
        return (
            "the search for the prior's parameters missed some likely values, so try another "
            "--wavelet"
        )
    longer = f"--iterations {max(4 * settings['iterations'], 4000)}"
    return (
        f"try {longer}"
        if settings["sampler"] == "blocked"
        else f"try --sampler blocked, or {longer}"
    )


def judge(summary: dict[str, Any], residual: Floats, holds_hum: bool = False) -> dict[str, Any]:
    """Return the report on one signal, given its entry in `summary.json` and its residual."""
    settings = summary["settings"]
    chains: list[dict[str, Any]] = [
        {
            "level": int(level["level"]),
            "parameter": name,
            **{
                key: None if level[name][key] is None else float(level[name][key])
                for key in _STATISTICS
            },
            "converged": has_converged(level[name]) and table_holds(level),
        }
        for level in summary["levels"]
        for name in HYPERPARAMETERS
        if name in level
    ]
    stuck = sorted({row["level"] for row in chains if not row["converged"]})
    verdict = ["The chains have converged." if chains else "This run has no chains to converge."]
    if stuck:
        verdict = [
            f"Not converged on level {', '.join(map(str, stuck))}: R-hat should be at most "
            f"{MAX_RHAT} and ESS at least {MIN_ESS}; {remedy(settings, summary['levels'])}."
        ]
    if settings["auto"] and summary.get("frame_weights", summary["wavelet_weights"]):
        verdict.append(
            "The estimate is a weighted average of several estimators. Its error band is "
            "calibrated on signals with a known truth, and is not a posterior band."
            + (f" {BLEND_CHAINS}" if chains else "")
        )

    spikes = summary.get("spike_rows", [])  # the first release did not look for them
    if spikes:
        rows = listed(spikes, _LISTED)
        fate = (
            "They were removed."
            if settings["despike"]
            else "Add --despike if they are not part of the signal."
        )
        verdict.append(f"Spikes, by row: {rows}. {fate}")

    checks = []
    for check in check_residual(residual):
        advice, excusing = CHECKS[check.name]
        expected = any(model in settings["noise"] for model in excusing) or holds_hum
        result = "pass" if check.passed else "expected" if expected else "fail"
        checks.append(
            {
                "check": check.name,
                "statistic": check.statistic,
                "value": check.value,
                "limit": check.limit,
                "result": result,
            }
        )
        if result == "fail":
            verdict.append(advice)
    if harm := excess_noise_warning(summary["sigma"], summary.get("noise_floor")):
        verdict.append(harm)
    elif checks and all(check["result"] != "fail" for check in checks):
        verdict.append(f"The residual agrees with the noise model ({settings['noise']}).")
    return {
        "signal": str(summary["name"]),
        "converged": not stuck,
        "chains": chains,
        "residual": checks,
        "spikes": spikes,
        "verdict": verdict,
    }
