"""LabVIEW's TDMS. Each group is a block, and its channels are the columns."""

import io
import logging
from dataclasses import replace
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import NUMERIC, column_of
from caravan_cli.readers.formats.catalogue import damaged, library_at_work
from caravan_cli.readers.limits import check_count, check_unpacked
from caravan_cli.readers.options import ReadOptions
from caravan_cli.readers.table import Column, Table

log_manager.set_level(logging.CRITICAL)  # it would print what is reported here


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    blocks = []
    with library_at_work(), TdmsFile.open(io.BytesIO(content)) as file:
        if file.file_status.incomplete_final_segment:
            raise damaged("its last segment is incomplete")
        sizes = [len(channel) for group in file.groups() for channel in group.channels()]
        check_count(max(sizes, default=0), sum(sizes))
        check_unpacked(sum(sizes), len(content))
        for group in file.groups():
            tables: dict[int, list[Column]] = {}
            times: dict[tuple[float, ...], Column] = {}
            for number, channel in enumerate(group.channels(), 1):
                if len(channel) and channel.dtype.kind in NUMERIC + "M":
                    column = _column(number, channel, times)
                    # Without an x of their own, only channels of one length make a table.
                    tables.setdefault(0 if column.axis else len(channel), []).append(column)
            blocks += [Block.of(Table(columns), group.name) for columns in tables.values()]
    return blocks


def _column(number: int, channel: Any, times: dict[tuple[float, ...], Column]) -> Column:
    about = channel.properties
    column = column_of(number, channel[:], channel.name, str(about.get("unit_string", "")))
    start, step = float(about.get("wf_start_offset", 0)), float(about.get("wf_increment", 0))
    if not step or column.is_time or not np.isfinite(start + step * len(channel)):
        return column
    if (start, step, len(channel)) not in times:
        name, unit = about.get("wf_xname", "time"), about.get("wf_xunit_string", "s")
        x = start + np.arange(len(channel)) / float(f"{1 / step:.15g}")
        times[start, step, len(channel)] = Column(0, x, str(name), str(unit))
    return replace(column, axis=times[start, step, len(channel)])
