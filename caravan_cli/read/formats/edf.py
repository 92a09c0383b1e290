"""The European Data Format of ECG and EEG recorders, and its 24-bit form BDF."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import edfio

from caravan_cli.read.blocks import Block
from caravan_cli.read.formats.arrays import column_of, seconds
from caravan_cli.read.formats.catalogue import damaged, library_at_work
from caravan_cli.read.limits import check_count
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.table import Table

_RECORDS = slice(236, 244)
_UNKNOWN = -1  # records, while the recorder is still writing
_PAUSES = "the recording has pauses, which x leaves out; the signal may jump there."


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    read: Callable[..., Any] = edfio.read_bdf if content[0] == 0xFF else edfio.read_edf
    time = cache(seconds)  # each channel has a rate of its own
    with library_at_work():
        recording, stated = read(content, header_encoding="latin-1"), int(content[_RECORDS])
        if stated not in (_UNKNOWN, recording.num_data_records):  # edfio only warns
            raise damaged(f"it has {recording.num_data_records:,} of its {stated:,} records")
        channels = []
        for number, signal in enumerate(recording.signals, 1):
            if signal.digital_min == signal.digital_max or signal.sampling_frequency <= 0:
                raise damaged(f"channel {number} has no scale")
            check_count(len(signal.digital), len(signal.digital))
            channel = column_of(number, signal.data, signal.label, signal.physical_dimension)
            axis = time(len(channel.values), signal.sampling_frequency)
            channels.append(replace(channel, axis=axis))
        has_pauses = recording.reserved.endswith("+D") and not recording.is_continuous
    return [Block.of(Table(channels, warnings=[_PAUSES] * has_pauses))] if channels else []
