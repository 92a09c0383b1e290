"""Flag the peaks whose figures need care, and warn of the worst cases."""

from collections.abc import Iterator, Sequence

from caravan_cli.base.notice import Code, Notice
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.peaks.figures import NO_SHAPE, Peak, is_hidden
from caravan_cli.stages.measure.peaks.picking import is_detected
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.survey import Survey

_NAMED = 5  # Chosen: the most peaks or places that a warning names.
_BROAD = 0.125  # Chosen: a peak that is wider than this fraction of the signal may be baseline.
_POOR = 0.05  # Chosen: the misfit, as a fraction of the height, from which no shape is said to fit.


def flags_of(found: Survey, peak: Peak) -> list[str]:
    """Return the words for a peak's column `flags`."""
    problem, outline, (position, _, width, _) = found.problem, peak.outline, peak.values
    core = problem.rows_near(position, width)
    near = [each for each in found.within(core).values() if each is not outline]
    is_missing = (problem.precision[core] == 0) & ~problem.is_clipped[core]
    applies = {
        "overlap": any(outline.is_joined) or bool(near),
        "shoulder": outline.feature.kind == "shoulder",
        "edge": outline.is_cut or is_missing.mean() > 0.2,
        "clipped": problem.is_clipped[problem.rows_near(position, width / 2)].any(),
        "broad": width > _BROAD * problem.t[-1] or any(o.layer < outline.layer for o in near),
        "no_shape": problem.line_shape != "none"
        and (peak.shape == NO_SHAPE or peak.misfit > _POOR),
        "not_detected": not is_detected(peak),
    }
    return [word for word, does in applies.items() if does]


def check_peaks(problem: PeakProblem, peaks: list[Peak]) -> Iterator[Notice]:
    """Yield a notice for each kind of listed peak whose figures need care."""
    numbered = list(enumerate(peaks, 1))
    hidden = [number for number, peak in numbered if is_hidden(problem, peak)]
    if fitted := [number for number in hidden if peaks[number - 1].shape != NO_SHAPE]:
        yield Notice(
            Code.HIDDEN_TOP,
            f"the top of {_named(fitted)} is clipped or missing, so the height and area are "
            "extrapolated from the flanks; to be sure of them, record the peak again without "
            "clipping.",
        )
    if short := [number for number in hidden if number not in fitted]:
        yield Notice(
            Code.NO_LINE_FITS,
            f"the top of {_named(short)} is clipped or missing, and no line shape supplies it, so "
            "the height and area are too small; record the peak again without clipping.",
        )
    odd = [number for number, peak in numbered if peak.misfit or peak.shape == NO_SHAPE]
    if odd and problem.line_shape not in ("auto", "none"):
        yield Notice(
            Code.SHAPE_MISFITS,
            f"the {problem.line_shape} shape does not fit {_named(odd)}, so the measurements are "
            "biased and their uncertainties were widened; try `--line-shape auto`.",
        )


def check_baseline(signal: FittedSignal, found: Survey, of_humps: bool) -> Iterator[Notice]:
    """Yield a notice for the steps that were taken as baseline, and for the humps if asked."""
    if of_humps and found.humps:
        yield Notice(
            Code.HUMP_IN_BASELINE,
            f"the maximum at x = {_places(signal, [each.top for each in found.humps])} was "
            "taken as baseline, so it is not listed; to have it as a peak, use "
            "`--baseline-scale inf`.",
        )
    if breaks := found.problem.limits.breaks:
        yield Notice(
            Code.STEP_IN_BASELINE,
            f"the baseline was taken to have a step at x = {_places(signal, breaks)}; if that is "
            "part of a peak, set the baseline with `--baseline-scale` or `--baseline-at`.",
        )


def _named(numbers: list[int]) -> str:
    noun = "peaks" if len(numbers) > 1 else "peak"
    return f"{noun} {_few([str(number) for number in numbers])}"


def _places(signal: FittedSignal, rows: Sequence[int]) -> str:
    return _few([signal.spell(signal.x[row], digits=6) for row in rows])


def _few(items: list[str]) -> str:
    return ", ".join(items[:_NAMED]) + (
        f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""
    )
