"""An input's signals, each with the blank that `--noise-from` gives it."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.errors import CaravanError, concerning
from caravan_cli.base.text import printable
from caravan_cli.fit.clean.blank import stretch_of
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.recording import Recording, Signal, read_recording
from caravan_cli.read.source import Source
from caravan_cli.runs.request import Request

_OTHER_RATE = 0.02


def read_input(source: Source, request: Request, threads: int = 1) -> Recording:
    recording, origin = read_recording(source, request.read, threads), request.noise_from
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
