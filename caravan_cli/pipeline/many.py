"""Denoise the signals of one input, each on its own or all together."""

from collections.abc import Sequence

import numpy as np

from caravan_cli.base.errors import concerning
from caravan_cli.base.measuring import MeasurementRequest
from caravan_cli.base.settings import MIN_SAMPLES, Settings
from caravan_cli.base.text import quoted
from caravan_cli.base.work import Work
from caravan_cli.pipeline.result import Fit, empty_fit
from caravan_cli.pipeline.single import Member, denoise_signal, with_measurements


def denoise_signals(
    members: Sequence[Member],
    settings: Settings,
    questions: MeasurementRequest,
    work: Work,
    together: bool,
) -> list[Fit]:
    """Return a result for each member. One with too few values gets no estimate."""
    counts = [int(np.count_nonzero(~np.isnan(member.observed))) for member in members]
    most = max(counts)
    usable = [
        index
        for index, member in enumerate(members)
        if not counts[index] < MIN_SAMPLES <= min(len(member.observed), most)
    ]

    def subject(index: int) -> str:
        return quoted(members[index].name) if len(members) > 1 else ""

    def alone(index: int, each: Work) -> Fit:
        with concerning(subject(index)):
            return denoise_signal(members[index], settings, each, questions)

    def measured(index: int, fit: Fit, each: Work) -> Fit:
        with concerning(subject(index)):
            return with_measurements(fit, members[index].x, settings, questions, each)

    if together:
        from caravan_cli.pipeline.together import fit_together

        measuring = 0.5 if questions else 0.0
        shared = fit_together(
            [members[index] for index in usable], settings, work.part(1 - measuring)
        )
        each = work.part(measuring / len(usable))
        fits = {
            index: measured(index, fit, each) for index, fit in zip(usable, shared, strict=True)
        }
    else:
        fits = dict(zip(usable, work.share_out(alone, usable), strict=True))
    if settings.band == "simultaneous":
        from caravan_cli.pipeline.curves import with_simultaneous_band

        fits = dict(zip(fits, work.map(with_simultaneous_band, [*fits.values()]), strict=True))
    return [
        fits.get(index) or measured(index, empty_fit(member.observed, settings), work.part(0.0))
        for index, member in enumerate(members)
    ]
