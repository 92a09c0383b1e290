"""Judge a run in plain words, and say what to try next.

This is the report of `caravan diagnose`.
"""

from typing import Any

from caravan_cli.base.arrays import Floats
from caravan_cli.base.references import for_command_line
from caravan_cli.base.text import listed
from caravan_cli.core.convergence import MAX_RHAT, MIN_ESS, has_converged
from caravan_cli.stages.check.removal import excess_noise_warning
from caravan_cli.stages.noise.kinds import NoiseKind
from caravan_cli.study.residuals import check_residual
from caravan_cli.writers.descriptions import BLEND_CHAINS
from caravan_cli.writers.summarising import remedy
from caravan_cli.writers.summary import SignalSummary

_STATISTICS = ("mean", "mcse_mean", "rhat", "ess_bulk", "ess_tail", "acceptance")
CHAIN_COLUMNS = ("level", "parameter", *_STATISTICS, "converged")
_LISTED = 30  # Chosen: the most rows with spikes that are listed.
_UNEVEN = NoiseKind.LOCAL | NoiseKind.POISSON | NoiseKind.GIVEN
# What a failed check means, and the traits of the noise with which it is to be expected.
CHECKS = {
    "white": (
        "The residual is correlated, so the noise is not white or signal was removed",
        NoiseKind.LEVEL,
    ),
    "normal": (
        "The residual is not normally distributed, so the band is only approximate",
        _UNEVEN,
    ),
    "even": (
        "The variance of the residual changes along the signal, so the band is too narrow in "
        "places",
        _UNEVEN,
    ),
}


def option_that_gave_noise(summary: SignalSummary) -> str | None:
    """Return the option by which the user described the noise, and which rules out `--noise`."""
    by_kind = {NoiseKind.BLANK: "`--noise-from`", NoiseKind.GIVEN: "`--sigma-column`"}
    return by_kind.get(summary.noise, "`--sigma`" if summary.settings.sigma else None)


def _advice(check: str, summary: SignalSummary) -> str:
    """Return what to try after a failed check. It can be added to the options of the run."""
    if check == "normal":
        return "look for outliers with `--plot`"
    if given := option_that_gave_noise(summary):
        return f"check that {given} describes this signal's noise, or try `--auto` without it"
    if check == "white":
        return "try `--noise coloured`, or a lower `--j0`"
    is_rescaled = summary.settings.log or summary.settings.wrap
    return "try `--noise local`" + ("" if is_rescaled else ", or `--noise poisson` for counts")


def judge(summary: SignalSummary, residual: Floats, holds_hum: bool = False) -> dict[str, Any]:
    """Return the report on one signal, given its record in the summary and its residual."""
    settings = summary.settings
    chains: list[dict[str, Any]] = [
        {
            "level": level.level,
            "parameter": name,
            **{key: None if own[key] is None else float(own[key]) for key in _STATISTICS},
            "converged": has_converged(own) and level.table_holds,
        }
        for level in summary.levels
        for name, own in level.chains.items()
    ]
    stuck = sorted({row["level"] for row in chains if not row["converged"]})
    verdict = ["The chains have converged." if chains else "This run has no chains to converge."]
    if stuck:
        verdict = [
            f"Not converged on level {', '.join(map(str, stuck))}: R-hat should be at most "
            f"{MAX_RHAT} and ESS at least {MIN_ESS}; {remedy(settings, summary.levels)}."
        ]
    if settings.auto and summary.frame_weights:
        verdict.append(
            "The estimate is a weighted average of several estimators. Its error band is "
            "calibrated on signals with a known truth, and is not a posterior band."
            + (f" {BLEND_CHAINS}" if chains else "")
        )

    spikes = summary.spike_rows
    if spikes:
        rows = listed(spikes, _LISTED)
        fate = (
            "They were removed."
            if settings.despike
            else "Add `--despike` if they are not part of the signal."
        )
        verdict.append(f"Spikes, by row: {rows}. {fate}")

    checks = []
    for check in check_residual(residual):
        meaning, excusing = CHECKS[check.name]
        expected = summary.noise & excusing or holds_hum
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
            verdict.append(f"{meaning}: {_advice(check.name, summary)}.")
    if harm := excess_noise_warning(summary.sigma, summary.noise_floor):
        verdict.append(harm)
    elif checks and all(check["result"] != "fail" for check in checks):
        verdict.append(f"The residual agrees with the noise model ({summary.noise}).")
    return {
        "signal": str(summary.name),
        "converged": not stuck,
        "chains": chains,
        "residual": checks,
        "spikes": spikes,
        "verdict": list(map(for_command_line, verdict)),
    }
