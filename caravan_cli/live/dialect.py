"""Settle how to read a live input, by giving its first lines to the ordinary reader."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.live.parsing import LineParser
from caravan_cli.readers.formats.catalogue import identify
from caravan_cli.readers.options import ReadOptions, parse_delimiter
from caravan_cli.readers.recording import Recording, read_recording
from caravan_cli.readers.source import Source

_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LONGEST_PREAMBLE = 1000  # Chosen: the most lines before the rows begin.
_JUDGED = 64  # Chosen: the rows from which the dialect is settled.
_ONLY_TEXT = (
    "--follow reads only delimited text and JSON Lines with one sample on each line; read this "
    "input without --follow."
)


def has_enough(lines: list[bytes], rows: int) -> bool:
    """Return whether about this many rows have come, and enough alike ones to settle a dialect."""
    if len(lines) < rows:
        return False
    forms = Counter(form for form in map(_form, lines[:_LONGEST_PREAMBLE]) if b"0" in form)
    return len(lines) >= _LONGEST_PREAMBLE or max(forms.values(), default=0) > MIN_SAMPLES


def settle(lines: list[bytes], options: ReadOptions) -> tuple[LineParser, Recording, int]:
    """Return a parser, the first rows as the reader sees them, and the index of the first one."""
    start = b"\n".join(lines[:_JUDGED])
    form = identify(start)
    if (form and form.name != "JSON") or start.startswith(b"\x1f\x8b") or b"\0" in start[:256]:
        raise CaravanError(_ONLY_TEXT)
    kept = _without_odd_lines(lines[: options.skip_rows + _LONGEST_PREAMBLE], options.skip_rows)
    head = [lines[index] for index in kept]
    recording = read_recording(Source("", b"\n".join(head) + b"\n"), options)
    account, signals = recording.account, recording.signals
    axis, first = signals[0].axis, len(head) - len(signals[0].values)
    if account["layout"] != "columns" or first < 0 or any(s.axis is not axis for s in signals):
        raise CaravanError(_ONLY_TEXT)

    if 0 in axis.columns:
        raise CaravanError(
            "--follow cannot read a date that is spread over several columns; "
            "add --x-column none, and name the signals with --column."
        )
    bars = (account["sigma_column"],) if "sigma_column" in account else ()
    parser = LineParser(
        encoding=account.get("encoding", options.encoding or "utf-8"),
        delimiter=parse_delimiter(account.get("delimiter")),
        decimal=account.get("decimal", "."),
        x_columns=axis.columns,
        x_is_time=axis.texts is not None,
        columns=tuple(signal.column for signal in signals) + bars,
        missing=options.missing,
    ).knowing(head[:first], head[first:])
    # The quick parser must agree with the reader, or rows would be misread in silence.
    rows, expected = parser.parse(head[first:]), np.transpose([s.values for s in signals])
    if not np.array_equal(rows.values[:, : len(signals)], expected, equal_nan=True):
        raise CaravanError(_ONLY_TEXT)
    return parser, replace(recording, shape=None), kept[first]


def _form(line: bytes) -> bytes:
    """Return what lines have in common that differ only in their numbers."""
    return b" ".join(_NUMBER.sub(b"0", line).split())


def _without_odd_lines(lines: list[bytes], skipped: int) -> list[int]:
    """Return the indices of the preamble and the first usual rows, so no bad line is fatal."""
    forms = list(map(_form, lines))
    counts = Counter(form for form in forms[skipped:] if b"0" in form)
    most = max(counts.values(), default=0)
    usual = [k for k in range(skipped, len(lines)) if most and 4 * counts[forms[k]] > most]
    if len(usual) < MIN_SAMPLES:
        return list(range(len(lines)))
    is_json = lines[usual[0]].lstrip().startswith(b"{")
    return [*range(0 if is_json else usual[0]), *usual[:_JUDGED]]
