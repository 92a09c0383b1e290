"""The signals of one input or of a set, each with the blank that `--noise-from` gives it."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, concerning
from caravan_cli.base.text import printable, quoted
from caravan_cli.base.work import Work
from caravan_cli.prepare.blank import stretch_of
from caravan_cli.readers.options import ReadOptions
from caravan_cli.readers.ranges import within_range
from caravan_cli.readers.recording import Recording, Signal, read_recording
from caravan_cli.readers.source import Source
from caravan_cli.runs.request import Request

_AXIS_SLACK = 0.25  # of a step
_OTHER_RATE = 0.02


def read_input(source: Source, request: Request, threads: int = 1) -> Recording:
    """Read an input. `--range` comes last, so that `--noise-from` can lie outside it."""
    recording = with_blanks(read_recording(source, request.read, threads), request)
    return within_range(recording, request.read.x_range)


def with_blanks(recording: Recording, request: Request) -> Recording:
    """Give each signal the blank that a file or a range of x holds."""
    origin = request.noise_from
    if origin is None:
        return recording
    signals = recording.signals
    if isinstance(origin, tuple):
        blanks = [stretch_of(signal.values, signal.axis.given, origin) for signal in signals]
    else:
        with concerning(f"the blank {printable(origin.name)}"):
            found = _matched(_read_blank(origin, request.read), signals)
        blanks = [blank.values for blank in found]
    own = [replace(signal, blank=blank) for signal, blank in zip(signals, blanks, strict=True)]
    return replace(recording, signals=own)


def read_set(
    sources: list[Source], request: Request, work: Work
) -> tuple[list[Recording], list[Signal]]:
    """And all their signals, under names that say where each came from."""
    recordings, signals = [], []
    for source in sources:
        with concerning(printable(source.name)):
            recordings.append(read_input(source, request, work.threads))
        work.advance(1 / len(sources))
        own = recordings[-1].signals
        signals += [
            replace(each, name=source.name + f" {each.name}" * (len(own) > 1)) for each in own
        ]
    return recordings, signals


def shared_axis(signals: list[Signal], option: str) -> Floats | None:
    first = signals[0]
    x = first.axis.values
    known = np.unique(x[~np.isnan(x)])
    slack = _AXIS_SLACK * np.median(np.diff(known)) if len(known) > 1 else 0.0
    for signal in signals:
        odd = f"{quoted(signal.name, 60)} does not share the axis of {quoted(first.name, 60)}"
        if len(signal.values) != len(x):
            raise CaravanError(
                f"{odd}: it has {len(signal.values):,} samples, not {len(x):,}; "
                f"leave it out, or drop {option}."
            )
        if signal.axis is not first.axis and (off := np.abs(signal.axis.values - x) > slack).any():
            raise CaravanError(
                f"{odd}: its x differs, first in row {off.argmax() + 1:,}; leave it out, "
                "or add --x-column none if the rows match anyway."
            )
    return first.axis.given


def _read_blank(source: Source, options: ReadOptions) -> list[Signal]:
    """One column serves all, whichever were picked in the input."""
    options = replace(options, truth_column=None)
    try:
        return read_recording(source, options).signals
    except CaravanError as error:
        if not options.columns:
            raise
        signals = read_recording(source, replace(options, columns=(), all_columns=True)).signals
        if len(signals) > 1:
            raise error from None
        return signals


def _matched(blanks: list[Signal], signals: list[Signal]) -> list[Signal]:
    if len(blanks) not in (1, len(signals)):
        raise CaravanError(
            f"it holds {len(blanks)} signals, and the input {len(signals)}; "
            "give one, or one for each."
        )
    blanks = blanks * (len(signals) // len(blanks))
    for blank, signal in zip(blanks, signals, strict=True):
        own, other = _step(blank), _step(signal)
        if own and other and abs(own / other - 1) > _OTHER_RATE:
            raise CaravanError(
                f"its x steps by {own:.4g}, and the signal's by {other:.4g}; record it at the "
                "same rate, or add --x-column none if it was."
            )
    return blanks


def _step(signal: Signal) -> float | None:
    """The mean of the usual ones, since x may be rounded."""
    if signal.axis.given is None:
        return None
    steps = np.diff(np.sort(signal.axis.given[np.isfinite(signal.axis.given)]))
    return float(steps[steps <= 2.5 * np.median(steps[steps > 0])].mean()) if steps.any() else None
