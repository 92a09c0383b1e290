"""An input, read: its signals with their axis, and an account of what was taken from it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.read.axis import Axis
from caravan_cli.read.formats.npy import read_npy
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.roles import assign_roles, find_column, named
from caravan_cli.read.source import NPY_MAGIC, Source
from caravan_cli.read.table import Column
from caravan_cli.read.text.delimited import read_delimited


@dataclass(frozen=True)
class Signal:
    name: str
    label: str  # for a plot
    column: int
    values: Floats
    axis: Axis
    sigma: Floats | None = None  # known error bars
    truth: Floats | None = None


@dataclass(frozen=True)
class Recording:
    signals: list[Signal]
    shape: tuple[int, ...] | None  # of an NPY input that was taken whole
    account: dict[str, Any]  # what was read and how
    warnings: list[str]

    def only_signal(self, command: str) -> Signal:
        if len(self.signals) > 1:
            raise CaravanError(
                f"it holds {len(self.signals)} signals, and {command} takes one; pass just one."
            )
        return self.signals[0]


def read_recording(source: Source, options: ReadOptions, threads: int = 1) -> Recording:
    content = source.content()
    is_array = content.startswith(NPY_MAGIC)
    table = read_npy(content) if is_array else read_delimited(content, options, threads)
    columns = table.columns
    sigma, truth, groups = _companions(columns, options)
    axis_parts, chosen = assign_roles(columns, options, [c for c in (sigma, truth, groups) if c])
    for column in (*chosen, sigma, truth if options.truth_column else None):
        if column and column.fault:
            raise CaravanError(column.fault)

    signals, warnings, left_out = [], list(table.warnings), table.left_out
    whole_axis = Axis.of(axis_parts) if axis_parts else None
    blank = np.logical_and.reduce([np.isnan(column.values) for column in chosen])
    for group, rows in _groups(groups):
        axis = whole_axis.take(np.arange(len(blank))[rows]) if whole_axis and groups else whole_axis
        if axis and blank.any() and not is_array:
            samples = np.flatnonzero(~axis.between_ticks(blank[rows]))
            left_out += len(axis.values) - len(samples)
            axis, rows = axis.take(samples), np.arange(len(blank))[rows][samples]
        if axis and (warning := axis.warning(None if table.lines is None else table.lines[rows])):
            warnings.append(warning)
        axis = axis or Axis.counting(len(blank[rows]))
        errors, clean = (column.values[rows] if column else None for column in (sigma, truth))
        for column, name in zip(chosen, _distinct_names(chosen), strict=True):
            if groups:
                name = group if len(chosen) == 1 else f"{group} {name}"
            label, values = column.label if column.name else "signal", column.values[rows]
            signals.append(Signal(name, label, column.number, values, axis, errors, clean))

    account = {
        **table.details,
        "x_column": axis_parts[0].number if axis_parts else None,
        "lines_skipped": table.skipped,
        "rows_left_out": left_out,
    }
    shape = table.shape if len(chosen) == len(columns) else None
    return Recording(signals, shape, account, list(dict.fromkeys(warnings)))


def _companions(columns: list[Column], options: ReadOptions) -> tuple[Column | None, ...]:
    """The columns of error bars, of the truth and of signal names, where there are any."""
    sigma = truth = groups = None
    if options.sigma_column:
        sigma = find_column(columns, options.sigma_column, "--sigma-column")
    if options.truth_column:
        truth = find_column(columns, options.truth_column, "--truth")
    elif len(columns) > 1:
        truth = named(columns, "truth")
    if named(columns, "observed") and named(columns, "x"):  # caravan's own table
        groups = named(columns, "signal")
    return sigma, truth, groups


def _distinct_names(columns: list[Column]) -> list[str]:
    names = [column.name for column in columns]
    uses = Counter(names)
    return [
        name if name and uses[name] == 1 else f"{name} column {column.number}".strip()
        for name, column in zip(names, columns, strict=True)
    ]


def _groups(column: Column | None) -> list[tuple[str, slice | Integers]]:
    if column is None:
        return [("", slice(None))]
    labels = np.array(column.texts or [f"{value:g}" for value in column.values])
    parts = np.split(np.arange(len(labels)), np.flatnonzero(labels[1:] != labels[:-1]) + 1)
    return [(str(labels[rows[0]]), rows) for rows in parts]
