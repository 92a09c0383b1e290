"""Read the signals of one input or of a set, and attach the blank of `--noise-from` to each."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.execution import Execution
from caravan_cli.base.source import Source
from caravan_cli.base.text import printable, quoted
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import Request
from caravan_cli.readers.ranges import within_range
from caravan_cli.readers.recording import Recording, Signal, read_recording
from caravan_cli.stages.prepare.blank import values_between

_AXIS_SLACK = 0.25  # Chosen: the fraction of a step by which the axes of a set may differ.
# Chosen: the fraction by which a blank's sampling rate may differ from the signal's.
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
        blanks = [values_between(signal.values, signal.axis.given, origin) for signal in signals]
    else:
        with errors_about(f"the blank {printable(origin.name)}"):
            found = _matched(_read_blank(origin, request.read), signals)
        blanks = [blank.values for blank in found]
    own = [replace(signal, blank=blank) for signal, blank in zip(signals, blanks, strict=True)]
    return replace(recording, signals=own)


def read_set(
    sources: list[Source], request: Request, execution: Execution
) -> tuple[list[Recording], list[Signal]]:
    """Return the recordings, and all their signals under names that say where each came from."""
    recordings, signals = [], []
    for source in sources:
        with errors_about(printable(source.name)):
            recordings.append(read_input(source, request, execution.threads))
        execution.advance(1 / len(sources))
        own = recordings[-1].signals
        signals += [
            replace(each, name=source.name + (f" {each.name}" if len(own) > 1 else ""))
            for each in own
        ]
    return recordings, signals


def shared_axis(signals: list[Signal], option: str) -> Floats | None:
    """Return the x that all the signals have, or raise an error that names `option`."""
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
                "or add `--x-column none` if the rows match anyway."
            )
    return first.axis.given


def _read_blank(source: Source, options: ReadOptions) -> list[Signal]:
    """Read a blank. If it has just one signal, that serves whichever columns were chosen."""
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
    """Return one blank for each signal, after checking that their sampling rates agree."""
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
                "same rate, or add `--x-column none` if it was."
            )
    return blanks


def _step(signal: Signal) -> float | None:
    """Return the mean of the typical steps of x, or None if there is no x."""
    if signal.axis.given is None:
        return None
    steps = np.diff(np.sort(signal.axis.given[np.isfinite(signal.axis.given)]))
    return float(steps[steps <= 2.5 * np.median(steps[steps > 0])].mean()) if steps.any() else None
