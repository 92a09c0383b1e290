"""The entry point of the readers, which turns the bytes of an input into a `Recording`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Literal

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.errors import CaravanError, errors_about
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.source import Source
from caravan_cli.base.text import quoted
from caravan_cli.options.reading import ALL_BLOCKS, ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.axis_search import is_counter, is_named_axis, runs_smoothly
from caravan_cli.readers.blocks import Block, choose_blocks
from caravan_cli.readers.calibration import Calibration, chosen_calibration, stated_calibration
from caravan_cli.readers.formats.catalogue import Format, damaged, identify
from caravan_cli.readers.formats.unread import markup_refusal, refuse_unread
from caravan_cli.readers.ledger import Entry, Ledger
from caravan_cli.readers.missing import without_codes
from caravan_cli.readers.roles import assign_roles, find_column, is_own_table, named
from caravan_cli.readers.source import unpacked
from caravan_cli.readers.spacing import counts_samples, spacing_of
from caravan_cli.readers.stated import Spacing
from caravan_cli.readers.table import Column, Sound, Table
from caravan_cli.readers.text.delimited import read_delimited

_PATIENCE = 60  # Chosen: the seconds that a native library may take before it counts as hung.
_BYTES_A_SECOND = 50_000  # Chosen: it gets another second for this many bytes.


@dataclass(frozen=True)
class Signal:
    """One signal of an input, with its x and whatever else the input says about it."""

    name: str
    label: str  # for a plot
    column: int
    values: Floats
    axis: Axis
    sigma: Floats | None = None  # known error bars
    truth: Floats | None = None
    part: Literal["real", "imag"] | None = None  # of a complex signal
    blank: Floats | None = None  # a recording of its noise alone
    unit: str = ""  # as the file states it


@dataclass(frozen=True)
class Recording:
    """The signals of an input, with an account of how they were read."""

    signals: list[Signal]
    shape: tuple[int, ...] | None  # of an array that was taken whole
    account: dict[str, Any]  # what was read and how
    notices: list[Notice]
    sound: Sound | None = None

    @property
    def warnings(self) -> list[str]:
        """The texts of the notices."""
        return [notice.text for notice in self.notices]

    def only_signal(self, command: str) -> Signal:
        """Return the single signal, or raise an error that names the `command` that needs one."""
        if len(self.signals) > 1:
            raise CaravanError(
                f"it holds {len(self.signals)} signals, and {command} takes one; pass just one."
            )
        return self.signals[0]


def read_recording(source: Source, options: ReadOptions, threads: int = 1) -> Recording:
    """Read the signals of an input.

    Parameters
    ----------
    source : Source
        The bytes of the input. Its format is recognised by its content, and not by its name.
    options : ReadOptions
        Which blocks, columns and rows to read, and how.
    threads : int, optional
        The threads that may parse a long text file.

    Returns
    -------
    Recording
        Each signal has values of shape (n,), in the file's order and units, with NaN for missing
        ones. Anything that was left out is named in its warnings.
    """
    content = unpacked(source)
    form = identify(content)
    if form is None or not form.is_native:
        return _read(content, form, options, threads)
    from caravan_cli.readers.helper_process import call_in_helper

    seconds = _PATIENCE + len(content) / _BYTES_A_SECOND
    recording = call_in_helper(seconds, _read, content, form, options, threads)
    if recording is None:
        raise damaged(f"the {form.name} library crashed or hung on it")
    return recording


def _blocks(content: bytes, form: Format | None, options: ReadOptions, threads: int) -> list[Block]:
    """Return the blocks of a file, from the reader of its format."""
    if form is not None:
        module = import_module(f"caravan_cli.readers.formats.{form.module}")
        return list(module.read_blocks(content, options))
    refuse_unread(content)
    if not (refusal := markup_refusal(content)):
        return read_delimited(content, options, threads)
    with suppress(CaravanError):  # some hold a plain table between their tags
        blocks = read_delimited(content, options, threads)
        if tables := [block for block in blocks if _is_plain(block.load())]:
            return tables
    raise refusal


def _is_plain(table: Table) -> bool:
    """Return whether a table that was found within markup is an ordinary table of numbers."""
    has_tags = any("<" in (column.texts or [""])[0] or column.fault for column in table.columns)
    return table.layout != "rows" and len(table) >= MIN_SAMPLES and not has_tags


def _read(content: bytes, form: Format | None, options: ReadOptions, threads: int) -> Recording:
    """Choose the blocks, and gather their signals."""
    blocks = _blocks(content, form, options, threads)
    chosen, notices = choose_blocks(blocks, options)
    numbers = {block: number for number, block in enumerate(blocks, 1)}
    titles = _distinct([block.name for block in chosen], "block", [numbers[b] for b in chosen])
    parts, tables = [], []
    for block, title in zip(chosen, titles, strict=True):
        with errors_about(f"block {numbers[block]}" if len(blocks) > 1 else ""):
            tables.append(block.load())
            parts.append(signals_of_table(tables[-1], options))
        prefix = f"{quoted(title)}: " if len(chosen) > 1 else ""
        notices += [Notice(each.code, prefix + each.template) for each in parts[-1].notices]
    ledgers = list(dict.fromkeys(table.ledger for table in tables if table.ledger))
    if stated := stated_calibration(content):
        for ledger in ledgers:
            ledger.enter(
                Entry.METADATA, np.intersect1d(stated.lines, ledger.lines_of(Entry.UNUSED))
            )
    notices += [notice for ledger in ledgers for notice in ledger.notices()]
    account = {
        "format": "text" if form is None or (form.name == "JSON" and ledgers) else form.name,
        "blocks": len(blocks),
        "block": numbers[chosen[0]] if len(chosen) == 1 else ALL_BLOCKS,
        "block_name": chosen[0].name if len(chosen) == 1 else "",
        **parts[0].account,
        **_account_of_lines(ledgers, tables),
        **({"calibration": stated.unit} if stated and not options.calibrate else {}),
    }
    if len(parts) == 1:
        return calibrated(replace(parts[0], account=account, notices=notices), options, stated)
    signals = [
        replace(signal, name=title if len(part.signals) == 1 else f"{title} {signal.name}")
        for part, title in zip(parts, titles, strict=True)
        for signal in part.signals
    ]
    return calibrated(Recording(signals, None, account, notices), options, stated)


def calibrated(
    recording: Recording, options: ReadOptions, stated: Calibration | None = None
) -> Recording:
    """Apply any `--calibrate` to each x. `stated` is the file's own calibration."""
    if not options.calibrate:
        return recording
    convert = chosen_calibration(options.calibrate, stated).of_axis
    axes = {id(signal.axis): signal.axis for signal in recording.signals}
    axes = {key: convert(axis) for key, axis in axes.items()}
    signals = [replace(signal, axis=axes[id(signal.axis)]) for signal in recording.signals]
    return replace(recording, signals=signals)


def _account_of_lines(ledgers: list[Ledger], tables: list[Table]) -> dict[str, Any]:
    """Return the counts of each kind of line, for the summary."""
    counts: Counter[str] = Counter()
    for ledger in ledgers:
        counts.update(ledger.counts())
    within = sum(t.ledger.left_out(t.lines[0], t.lines[-1]) for t in tables if t.ledger)
    return {
        "lines": dict(counts) or None,
        "lines_skipped": counts.total() - counts["samples"] - within,
        "rows_left_out": within,
    }


def signals_of_table(table: Table, options: ReadOptions) -> Recording:
    """Return the signals of one table, each with its x, error bars and truth."""
    if codes := options.missing + table.nulls:
        table = _without_codes(table, codes)
    sigma, truth, groups = _companions(table, options)
    roles, notes = assign_roles(table, options, [c for c in (sigma, truth, groups) if c])
    for column in (*roles, sigma, truth if options.truth_column else None):
        if column and column.fault:
            raise CaravanError(column.fault)

    by_axis: dict[tuple[tuple[Column, ...], Spacing | None], list[tuple[Column, str]]] = {}
    names = _distinct([column.name for column in roles], "column", [c.number for c in roles])
    for (column, parts), name in zip(roles.items(), names, strict=True):
        spacing, doubts = spacing_of(column, parts, options)
        by_axis.setdefault((_despite_rate(parts, options), spacing), []).append((column, name))
        notes += doubts
        if options.rate is not None and parts and parts[0].is_time:
            notes.append(
                Notice(
                    Code.UNCLEAR_X,
                    f"x was computed from `--rate`, so the timestamps in {parts[0].mention} were "
                    "ignored; drop `--rate` to use them.",
                )
            )
    signals: list[Signal] = []
    has_rows = table.ledger is not None and table.layout == "columns"
    is_event = np.full(len(table), has_rows)
    for (parts, spacing), own_signals in by_axis.items():
        whole_axis = Axis.of(list(parts)) if parts else None
        blank = np.logical_and.reduce([np.isnan(column.values) for column, _ in own_signals])
        if any(column and len(column.values) != len(blank) for column in (*parts, sigma, truth)):
            raise CaravanError("the columns that were named differ in length; choose others.")
        for group, rows in _groups(groups):
            axis = whole_axis if isinstance(rows, slice) else whole_axis and whole_axis.take(rows)
            if axis and has_rows and blank.any():
                events = axis.between_ticks(blank[rows], _have_notes(table, parts, blank)[rows])
                if events.any():
                    kept = np.flatnonzero(~events)
                    axis, rows = axis.take(kept), kept if isinstance(rows, slice) else rows[kept]
            is_event[rows] = False
            if axis and has_rows and np.isnan(axis.values[-1]) and np.isnan(axis.values).sum() == 1:
                notes.append(
                    Notice(
                        Code.UNCLEAR_ROW,
                        f"line {table.lines[rows][-1]} has no x, but was denoised with the other "
                        "rows; remove it if it is a total.",
                    )
                )
            axis = axis or Axis.counting(len(blank[rows]), options.rate)
            axis = axis.spaced(spacing) if spacing else axis
            errors, clean = (c.stated.scaled(c.values[rows]) if c else None for c in (sigma, truth))
            for column, name in own_signals:
                if groups:
                    name = group if len(roles) == 1 else f"{group} {name}"
                column = replace(column, unit=column.unit or column.stated.unit)
                label, unit = (
                    column.label if column.name or column.title else "signal",
                    column.unit.strip("()[]"),
                )
                values = column.stated.scaled(column.values[rows])
                signal = Signal(name, label, column.number, values, axis, errors, clean, unit=unit)
                imaginary = None if column.imaginary is None else column.imaginary[rows]
                signals += _parts(signal, imaginary, len(roles) == 1 and not groups)
    if table.ledger:
        table.ledger.enter(Entry.SAMPLES, table.lines)
        table.ledger.enter(Entry.EVENTS, table.lines[is_event] if has_rows else [])

    first_axis, spacing = next(iter(by_axis))
    x_column = (first_axis[0].number or None) if first_axis else None
    account: dict[str, Any] = {**table.details, "layout": table.layout, "x_column": x_column}
    account |= {"sigma_column": sigma.number} if sigma else {}
    account |= {"x_step": float(spacing.step), "x_unit": spacing.unit} if spacing else {}
    multiplier = next(iter(roles)).stated.multiplier
    account |= {"multiplier": float(multiplier)} if multiplier != 1 else {}
    shape = table.shape if list(roles) == table.columns else None
    notices = dict.fromkeys(table.notices + notes + _ambiguous_numbers(table, options))
    return Recording(signals, shape, account, list(notices), table.sound)


def _despite_rate(axis: tuple[Column, ...], options: ReadOptions) -> tuple[Column, ...]:
    """Return the x to use. A rate replaces a counter of the rows or timestamps, but no other."""
    if options.rate is None or not axis:
        return axis
    is_replaceable = is_counter(axis[0]) or counts_samples(axis[0]) or axis[0].is_time
    if axis[0].number and is_replaceable and options.x_column is None:
        return ()
    raise CaravanError(
        f"it has an x already ({axis[0].mention if axis[0].number else quoted(axis[0].name)}); "
        "drop `--rate`, or add `--x-column none`."
    )


def _have_notes(table: Table, axis: tuple[Column, ...], blank: Mask) -> Mask:
    """Return which blank rows have a timestamp or a note, as a logger's events do."""
    notes = blank & axis[0].is_time
    for texts in (column.texts for column in table.columns if column not in axis):
        if texts and sum(map(bool, texts)) < len(texts) / 2:  # unlike a label on every row
            notes |= blank & np.array(list(map(bool, texts)))
    return notes


def _without_codes(table: Table, codes: tuple[str, ...]) -> Table:
    """Apply the codes for missing values to every column but the axes."""
    axes = {column.axis for column in table.columns}
    columns = [
        column
        if column in axes or runs_smoothly(column.values, is_named_axis(column))
        else replace(column, values=without_codes(column.values, codes, column.as_written))
        for column in table.columns
    ]
    return replace(table, columns=columns)


def _parts(signal: Signal, imaginary: Floats | None, is_alone: bool) -> Iterator[Signal]:
    """Yield the signal itself, or the real and imaginary parts of a complex one."""
    if imaginary is None:
        yield signal
        return
    own = "" if is_alone else f"{signal.name} "
    yield replace(signal, name=f"{own}real", part="real")
    yield replace(signal, name=f"{own}imag", part="imag", values=imaginary, truth=None)


def _companions(table: Table, options: ReadOptions) -> tuple[Column | None, ...]:
    """Return the columns of the error bars, the truth and the signal names, or None for each."""
    columns = table.beside + table.columns
    sigma = truth = None
    if options.sigma_column:
        sigma = find_column(columns, options.sigma_column, "`--sigma-column`")
    if options.truth_column:
        truth = find_column(columns, options.truth_column, "`--truth`")
    elif len(columns) > 1:
        truth = named(columns, "truth")
    return sigma, truth, named(columns, "signal") if is_own_table(columns) else None


def _ambiguous_numbers(table: Table, options: ReadOptions) -> list[Notice]:
    """Return a warning if a number given to `--column` is also the name of another column."""
    numbers = {str(column.number) for column in table.columns}
    return [
        Notice(
            Code.UNCLEAR_COLUMN,
            f"`--column {wanted}` was taken as a position, counting from the first "
            f"{table.layout[:-1]}; for the one named {quoted(wanted)}, use "
            f"`--column {column.number}`.",
        )
        for wanted in numbers.intersection(options.columns)
        if (column := named(table.columns, wanted)) and str(column.number) != wanted
    ]


def _distinct(names: list[str], kind: str, numbers: list[int]) -> list[str]:
    """Return the names, with the kind and number added to those that are empty or repeated."""
    uses = Counter(names)
    return [
        name if name and uses[name] == 1 else f"{name} {kind} {number}".strip()
        for name, number in zip(names, numbers, strict=True)
    ]


def _groups(column: Column | None) -> list[tuple[str, slice | Integers]]:
    """Return the name and the rows of each signal, in a table that has a column of signal names."""
    if column is None:
        return [("", slice(None))]
    labels = np.array(column.texts or [f"{value:g}" for value in column.values])
    parts = np.split(np.arange(len(labels)), np.flatnonzero(labels[1:] != labels[:-1]) + 1)
    return [(str(labels[rows[0]]), rows) for rows in parts]
