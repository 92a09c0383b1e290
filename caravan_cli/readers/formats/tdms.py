"""Read LabVIEW's TDMS files. Each group is a block, and its channels are the columns."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import shortened
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.axis_search import could_be_axes, is_named_axis
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import NUMERIC, column_of
from caravan_cli.readers.formats.catalogue import damaged, reporting_damage
from caravan_cli.readers.limits import check_count, check_unpacked
from caravan_cli.readers.table import Column, Table
from caravan_cli.readers.unused import possible_axes

log_manager.set_level(logging.CRITICAL)  # it would print what is reported here


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each group, or several if its channels differ in length and have no x."""
    blocks = []
    with reporting_damage(), TdmsFile.open(io.BytesIO(content)) as file:
        if file.file_status.incomplete_final_segment:
            raise damaged("its last segment is incomplete")
        sizes = [len(channel) for group in file.groups() for channel in group.channels()]
        check_count(max(sizes, default=0), sum(sizes))
        check_unpacked(sum(sizes), len(content))
        for group in file.groups():
            tables: dict[int, list[Column]] = {}
            times: dict[tuple[float, ...], Column] = {}
            notes: list[Notice] = []
            for number, channel in enumerate(group.channels(), 1):
                with _scaling_complaints() as complaints:
                    is_series = len(channel) and channel.dtype.kind in NUMERIC + "M"
                    column = _column(number, channel, times) if is_series else None
                if column:
                    if complaints:
                        column = replace(column, unit="")
                        notes.append(
                            Notice(
                                Code.UNPROCESSED,
                                f"{column.mention} has a scale that cannot be applied "
                                f"({complaints[0]}), so its values are raw counts; "
                                "export it from LabVIEW with its scale if you need physical units.",
                            )
                        )
                    # Without an x of their own, only channels of one length make a table.
                    tables.setdefault(0 if column.axis else len(channel), []).append(column)
            blocks += [
                Block.of(_despite_default_step(Table(columns, notices=notes), options), group.name)
                for columns in tables.values()
            ]
    return blocks


def _despite_default_step(table: Table, options: ReadOptions) -> Table:
    """Let a channel be x if the waveforms have only LabVIEW's default step of 1.

    That step may also be meant, so the channel must be named as an axis. Any other that could be x
    gets a warning.
    """
    axis = table.columns[0].axis
    if axis is None or any(column.axis is not axis for column in table.columns):
        return table
    if len(table.columns) < 2 or not np.array_equal(axis.values, np.arange(len(axis.values))):
        return table
    candidates = could_be_axes(table.columns, False)
    if any(c.is_time for c in table.columns) or any(map(is_named_axis, candidates)):
        return replace(table, columns=[replace(column, axis=None) for column in table.columns])
    return table.noting(*possible_axes(candidates, table)) if options.x_column is None else table


@contextmanager
def _scaling_complaints() -> Iterator[list[str]]:
    """Collect npTDMS's warnings about scales. After one of these it returns raw values."""
    logger, complaints = logging.getLogger("nptdms.scaling"), []

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(shortened(record.getMessage(), 60))
        return False

    logger.setLevel(logging.WARNING)
    logger.addFilter(collect)
    try:
        yield complaints
    finally:
        logger.removeFilter(collect)


def _column(number: int, channel: Any, times: dict[tuple[float, ...], Column]) -> Column:
    """Return a channel with its waveform's time axis. Channels share equal axes through `times`."""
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
