"""Read the European Data Format (EDF) of ECG and EEG recorders, and its 24-bit form BDF."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import edfio

from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import column_of, seconds
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.limits import check_count
from caravan_cli.readers.table import Table

_HEADER_SIZE, _RECORDS = slice(184, 192), slice(236, 244)
_DURATION, _CHANNELS = slice(244, 252), slice(252, 256)
_UNKNOWN = -1  # Specified: the number of records in the header while the recorder is still writing.
_PAUSES = Notice(
    Code.PAUSES,
    "the recording has pauses, which x leaves out, so the signal may jump there; use `--range` to "
    "denoise one part at a time.",
)


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return one block whose columns are the channels, each with its own time axis."""
    read: Callable[..., Any] = edfio.read_bdf if content[0] == 0xFF else edfio.read_edf
    time = cache(seconds)  # each channel has a rate of its own
    with reporting_damage():
        recording = read(_with_points(content), header_encoding="latin-1")
        stated = int(content[_RECORDS])
        if stated not in (_UNKNOWN, recording.num_data_records):  # edfio only warns
            raise damaged(f"it has {recording.num_data_records:,} of its {stated:,} records")
        channels = []
        for number, signal in enumerate(recording.signals, 1):
            if signal.sampling_frequency <= 0:
                raise damaged(f"channel {number} has no rate")
            check_count(len(signal.digital), len(signal.digital))
            channel = column_of(number, signal.data, signal.label, signal.physical_dimension)
            if not _has_scale(signal):  # edfio then hands out the raw counts
                fault = f"{channel.mention} states no range of values, so its units are unknown"
                channel = replace(channel, fault=f"{fault}; export it again, or choose another.")
            axis = time(len(channel.values), signal.sampling_frequency)
            channels.append(replace(channel, axis=axis))
        has_pauses = recording.reserved.endswith("+D") and not recording.is_continuous
    return [Block.of(Table(channels, notices=[_PAUSES] if has_pauses else []))] if channels else []


def _with_points(content: bytes) -> bytes:
    """Return the file with any decimal commas in its header replaced by points."""
    count, header = int(content[_CHANNELS]), bytearray(content[: int(content[_HEADER_SIZE])])
    for field in _DURATION, slice(256 + 104 * count, 256 + 136 * count):
        header[field] = header[field].replace(b",", b".")
    return content if content.startswith(header) else bytes(header) + content[len(header) :]


def _has_scale(signal: Any) -> bool:
    """Return whether a channel's header says how to convert its counts to physical units."""
    try:
        return bool(
            signal.digital_min != signal.digital_max and signal.physical_min != signal.physical_max
        )
    except ValueError:
        return False
