"""Print the short summary of what `caravan denoise` read and found."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from caravan_cli.base.notice import Code
from caravan_cli.base.text import counted, listed, quoted
from caravan_cli.commands.console import Reporter

if TYPE_CHECKING:
    from caravan_cli.writers.summary import SignalSummary, Summary

_LISTED_TONES = 5  # Chosen: the most frequencies that are listed.
_LISTED_SIGNALS = 4  # Chosen: the most signals whose noise is described.
_LINES: dict[str, Callable[[int], str]] = {
    "headings": lambda n: counted(n, "heading"),
    "comments": lambda n: counted(n, "comment"),
    "blank": lambda n: counted(n, "blank line"),
    "metadata": lambda n: f"{counted(n, 'line')} of metadata",
    "events": lambda n: f"{counted(n, 'row')} without a measurement",
    "other_blocks": lambda n: f"{counted(n, 'line')} of other blocks",
    "messages": lambda n: f"{counted(n, 'line')} of text",
    "unused": lambda n: f"{counted(n, 'line')} of unused numbers",
}


def describe_reading(account: dict[str, Any], signals: list[tuple[int, str, int]]) -> str:
    """Describe what was read. `signals` holds each signal's column, name and length."""
    column, name, rows = signals[0]
    kind = "row" if account["layout"] == "rows" else "column"
    what = f"{kind} {column}" + (f" {quoted(name, 30)}" if name != f"column {column}" else "")
    what = "one wrapped signal" if account["layout"] == "wrapped" else what
    what = what if len(signals) == 1 else counted(len(signals), "signal")
    parts = [f"{counted(rows, 'row' if account['layout'] == 'columns' else 'value')} of {what}"]
    if account["blocks"] > 1 and account["block"] != "all":
        title = f" {quoted(account['block_name'], 24)}" if account["block_name"] else ""
        parts.append(f"block {account['block']}{title} of {account['blocks']}")
    if "x_step" in account:
        parts.append(f"x in stated steps of {account['x_step']:g} {account['x_unit']}".strip())
    elif account["x_column"]:
        parts.append(f"x from {kind} {account['x_column']}")
    if "multiplier" in account:
        parts.append(f"values times the stated {account['multiplier']:g}")
    if "calibration" in account:
        parts.append("x in channels (`--calibrate file` converts it)")
    lines = account["lines"] or {}
    if others := [words(lines[key]) for key, words in _LINES.items() if lines.get(key)]:
        parts.append(f"not counting {', '.join(others)}")
    if account.get("decimal") == ",":
        parts.append("decimal commas")
    if not account.get("encoding", "utf").startswith("utf"):
        parts.append(f"text as {account['encoding']}")
    return ", ".join(parts)


def tell_summary(reporter: Reporter, summary: "Summary") -> None:
    """Print the summary of one input."""
    from caravan_cli.writers.descriptions import describe_method

    signals = summary.signals
    read = [(signal.column, signal.name, signal.samples) for signal in signals]
    reporter.say(describe_reading(summary.account, read), "Read")
    for signal in signals[:_LISTED_SIGNALS] if not _is_plain_fit(summary) else ():
        prefix = f"{quoted(signal.name, 24)}: " if len(signals) > 1 else ""
        reporter.say(prefix + signal.noise_found, "Noise")
    if len(signals) > _LISTED_SIGNALS and not _is_plain_fit(summary):
        reporter.say(f"and {len(signals) - _LISTED_SIGNALS} more signals", "Noise")
    if cleaned := _describe_cleaning(signals):
        reporter.say(cleaned, "Cleaned")
    if summary.request.to_fit:  # whose table does not rest on the estimate
        return
    if tones := next((signal.tones for signal in signals if signal.tones), None):
        frequencies = listed([f"{tone:.4g}" for tone in tones], _LISTED_TONES)
        reporter.say(
            f"steady oscillations were kept as signal, at {frequencies} cycles per unit of x; "
            "if they are interference, add `--noise-from` or `--hum`",
            "Tones",
        )
    reporter.say(describe_method(signals), "Method")
    if any(signal.is_blend and signal.settings.has_band for signal in signals):
        reporter.say("calibrated on signals with a known truth, and not a posterior band", "Band")
    if count := summary.request.curves:
        is_exact = all(signal.curves == "posterior" for signal in signals)
        kind = "drawn from the posterior" if is_exact else "with approximately the right errors"
        reporter.say(f"{count:,}, {kind}", "Curves")
    if signals[0].peaks is not None:
        reporter.say(counted(sum(signal.peaks or 0 for signal in signals), "peak"), "Found")
    statistics = [own for s in signals for level in s.levels for own in level.chains.values()]
    if statistics and not signals[0].settings.auto:  # no chain affects an `auto` estimate
        rhat, ess = (
            max(own["rhat"] for own in statistics),
            min(own["ess_bulk"] for own in statistics),
        )
        state = "converged" if summary.converged else "NOT converged"
        reporter.say(f"{state} (worst R-hat {rhat:.3f}, worst ESS {ess:,.0f})", "Chains")


def _is_plain_fit(summary: "Summary") -> bool:
    """Return whether a model was fitted without using the noise that the summary describes."""
    request, codes = summary.request, {n.code for each in summary.signals for n in each.notices}
    has_no_noise = not any(each.is_denoised for each in summary.signals)
    is_plain = request.settings.noise == "white" or Code.SHORT_SERIES in codes or has_no_noise
    return request.to_fit is not None and is_plain


def _describe_cleaning(signals: list["SignalSummary"]) -> str:
    """Describe the spikes and the hum that were removed."""
    parts = []
    if signals[0].settings.despike:
        parts.append(f"{counted(sum(s.spike_count for s in signals), 'spike sample')}")
    if hum := next((signal.hum for signal in signals if signal.hum), None):
        harmonics = counted(len(hum["harmonics"]), "harmonic")
        parts.append(f"hum at {hum['frequency']:.5g} ({harmonics}, rms {hum['rms']:.3g})")
    return ", ".join(parts)
