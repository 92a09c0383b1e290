"""Decide which columns of a table are signals, and which is the x of each.

`recording` calls `assign_roles`. `axis_search` holds the tests for an axis.
"""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Notice
from caravan_cli.base.text import printable, quoted, shortened
from caravan_cli.options.modelling import FIT_COLUMNS
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers import axis_search
from caravan_cli.readers.dates import find_split_date
from caravan_cli.readers.table import Column, Table
from caravan_cli.readers.text.cells import kind_of
from caravan_cli.readers.unused import left_out, possible_axes, unread_numbers

Roles = dict[Column, tuple[Column, ...]]  # each signal's x: no column, one, or a date and a time

_EXAMINED_ROWS = 4096  # Chosen: the first cells of a column of text that are examined.
_LISTED = 24  # Chosen: the most columns that an error lists.
_A_SET = 8  # Chosen: the number of signals from which an error suggests `--together`.


def named(columns: list[Column], name: str) -> Column | None:
    """Return the column with exactly this name, or None."""
    return next((column for column in columns if column.name == name), None)


def is_own_table(columns: list[Column]) -> bool:
    """Return whether these are the columns of a table that caravan wrote."""
    return bool(named(columns, "observed") and named(columns, "x"))


def find_column(columns: list[Column], wanted: str, option: str, numeric: bool = True) -> Column:
    """Return the column that an option names by its number, its name, or the start of its name."""
    key = wanted.strip().casefold()

    def by_alias(fits: Callable[[str], bool]) -> list[Column]:
        """Match the aliases. One that an x shares with a signal means x only for `--x-column`."""
        found = [c for c in columns if key and any(fits(name.casefold()) for name in c.aliases)]
        axes = axis_search.could_be_axes(list(filter(_is_filled, found)), False) if found else []
        return [c for c in found if (c in axes) == (option == "`--x-column`")] or found

    for matches in (
        [column for column in columns if str(column.number) == key],
        [column for column in columns if column.name == wanted],
        [column for column in columns if key in (column.name.casefold(), column.label.casefold())],
        [c for c in columns if c.name.casefold().startswith(key) and not key.isdigit()],
        by_alias(key.__eq__),
        by_alias(lambda name: name.startswith(key)) if not key.isdigit() else [],
    ):
        if len(matches) > 1:
            raise CaravanError(
                f"{option} {quoted(wanted)} fits several columns; "
                f"give a number:\n{_listing(matches)}"
            )
        if matches and numeric and np.isnan(matches[0].values).all():
            _refuse_if_mostly_missing(matches[0])
            raise CaravanError(
                f"{matches[0].mention} holds no numbers; "
                f"give {option} one of these:\n{_listing(_offered(columns, option))}"
            )
        if matches:
            return matches[0]
    raise CaravanError(
        f"there is no column {quoted(wanted)}; "
        f"give {option} one of these:\n{_listing(_offered(columns, option))}"
    )


def assign_roles(
    table: Table, options: ReadOptions, reserved: list[Column]
) -> tuple[Roles, list[Notice]]:
    """Choose the signals of a table, and the x of each.

    Parameters
    ----------
    table
        The columns of one block.
    options
        Whatever the user has said about the signals and x.
    reserved
        Columns that have another use, such as error bars.

    Returns
    -------
    roles
        For each signal, the columns that make up its x. Without any, x is the sample number.
    warnings
        These name the numbers, and any possible x, that go unused.
    """
    columns = table.columns
    signals, given = _requested_signals(columns, options), _requested_axis(table, options)
    taken = {*signals, *reserved, *(given or ()), *_fitted_parameters(columns)}
    takes_all = (options.all_columns or options.takes_several) and not signals
    keeps_places = takes_all and table.shape is not None  # as the pixels of a map do
    settings = _settings_beside(columns)
    numeric = [c for c in columns if c not in taken and (keeps_places or _is_filled(c))]
    numeric = [column for column in numeric if column not in settings]
    if any(column.axis for column in columns):
        return _with_declared_axes(table, options, numeric, signals, given), []

    has_times = any(column.is_time for column in columns)
    if given is None and not has_times and options.rate is None and table.shape is None:
        given, parts = _indirect_axis(numeric, signals)
        taken.update(parts)
        numeric = [column for column in numeric if column not in parts]
    candidates = [] if given == [] else axis_search.could_be_axes(numeric, has_times or bool(given))
    if takes_all:  # a smooth signal is still a signal
        candidates = [c for c in candidates if _is_surely_axis(c, numeric, bool(given))]
    if not signals:
        set_aside = set(candidates)
        likely = [column for column in numeric if column not in set_aside]
        signals = _detect_signals(likely, table, options) or _only_axes(numeric, given, columns)
    candidates = [column for column in candidates if column not in signals]

    roles: Roles = dict.fromkeys(signals, tuple(given or ()))
    if given is None and (has_times or candidates):
        used = [c for c in columns if c.is_time or (_is_filled(c) and c not in settings)]
        for panel in axis_search.panels(used, candidates):
            free = [column for column in panel if column not in taken]
            axis = tuple(axis_search.choose_axis(free, [c for c in candidates if c in panel]))
            roles |= {column: axis for column in panel if column in roles}

    in_use = {part for axis in roles.values() for part in axis}
    unused = [c for c in columns if not (c in roles or c in in_use or c in taken)]
    notes = [] if options.columns or is_own_table(columns) else unread_numbers(unused, table)
    if given is None and not in_use and options.rate is None:
        notes += possible_axes([c for c in unused if not (takes_all and c in candidates)], table)
    if takes_all:
        roles = _with_smooth_signals(roles, [c for c in candidates if c not in in_use])
        notes += left_out([c for c in unused if not (c in roles or _is_empty(c))], table)
    return roles, notes


def _fitted_parameters(columns: list[Column]) -> list[Column]:
    """Return the last columns if they are those that `caravan fit` writes. None of them is x."""
    last = columns[-len(FIT_COLUMNS) :]
    return last if tuple(column.name for column in last) == FIT_COLUMNS else []


def _requested_signals(columns: list[Column], options: ReadOptions) -> list[Column]:
    """Return the columns that `--column` names, or else the signal of a table of caravan's."""
    signals = list(dict.fromkeys(find_column(columns, n, "`--column`") for n in options.columns))
    if fitted := _fitted_parameters(columns):
        names, value = fitted[:2]
        if len(found := list(dict.fromkeys(names.texts or []))) > 1:
            raise CaravanError(
                f"it holds the rows of {len(found)} parameters; keep the heading and the rows of "
                f"one, as with grep -E 'parameter|,{found[0]},'."
            )
        return signals or [value]
    observed = named(columns, "observed")
    if observed and not signals and (named(columns, "x") or not options.all_columns):
        return [observed]
    return signals


def _requested_axis(table: Table, options: ReadOptions) -> list[Column] | None:
    """Return the column that `--x-column` names, no column for `none`, or None if it is unset."""
    if options.x_column in (None, "none"):
        return None if options.x_column is None else []
    return [find_column(table.beside + table.columns, str(options.x_column), "`--x-column`", False)]


def _with_declared_axes(
    table: Table,
    options: ReadOptions,
    numeric: list[Column],
    signals: list[Column],
    given: list[Column] | None,
) -> Roles:
    """Assign the roles in a file that says what each signal's x is."""
    declared = {column.axis for column in table.columns}
    others = [column for column in numeric if column not in declared]
    signals = (
        signals or _detect_signals(others, table, options) or _only_axes([], [], table.columns)
    )
    own = {signal: [signal.axis] if signal.axis else [] for signal in signals}
    return {signal: tuple(own[signal] if given is None else given) for signal in signals}


def _with_smooth_signals(roles: Roles, spare_axes: list[Column]) -> Roles:
    """Add the columns that only looked like an x. Each takes the x of the nearest signal."""
    more = {
        column: roles[min(roles, key=lambda signal: abs(signal.number - column.number + 0.1))]
        for column in spare_axes
        if not (axis_search.is_counter(column) or axis_search.AXIS_NAME.match(column.name))
    }
    return dict(sorted((roles | more).items(), key=lambda item: item[0].number))


def _indirect_axis(
    numeric: list[Column], signals: list[Column]
) -> tuple[list[Column] | None, list[Column]]:
    """Return an x that is a date in several columns or a sweep, and the columns that it uses.

    Either gives way to a column that is an axis in the ordinary way.
    """
    ordered = sorted([*numeric, *signals], key=lambda column: column.number)
    date = find_split_date(ordered)
    parts = date.parts if date else [sweep] if (sweep := axis_search.find_sweep(ordered)) else []
    if not parts or not set(parts).isdisjoint(signals):
        return None, []
    if any(column not in parts for column in axis_search.could_be_axes(numeric, False)):
        return None, []
    return [date.column()] if date else parts, parts


def _settings_beside(columns: list[Column]) -> set[Column]:
    """Return the sparse columns that hold the values of the settings named to their left."""
    return {
        values
        for names, values in pairwise(columns)
        if names.texts
        and not _is_dense(values)
        and 4 * sum(map(bool, names.texts)) < len(names.texts)
    }


def _is_surely_axis(column: Column, numeric: list[Column], has_axis: bool) -> bool:
    """Return whether a smooth column is an axis even though all signals were asked for."""
    is_named = axis_search.is_named_axis(column) or axis_search.AXIS_NAME.match(column.name)
    return bool(is_named or axis_search.is_even(column) or (column is numeric[0] and not has_axis))


def _detect_signals(likely: list[Column], table: Table, options: ReadOptions) -> list[Column]:
    """Return the signals among the likely columns, or raise an error if the choice is unclear."""
    if options.all_columns:
        return likely
    likely = [column for column in likely if not column.has_unit_cells] or likely
    likely = [c for c in likely if options.takes_several or _is_dense(c)] or likely
    varying = list(filter(_varies, likely))
    # A constant among several signals is a dead one, and beside a single signal it is a label.
    signals = likely if options.takes_several and len(varying) > 1 else varying or likely
    if len(signals) > 1 and not options.takes_several:
        kind = "rows" if table.layout == "rows" else "columns"
        is_bare = table.ledger and not any(c.name or c.texts for c in table.columns)
        may_wrap = bool(is_bare) and table.layout == "columns"
        wrapped = ""
        if may_wrap:
            wrapped = ", or `--layout wrapped` if a single signal continues from line to line"
        related = " (`--together` if they are alike)" if len(signals) >= _A_SET else ""
        is_labelled = bool(table.columns[0].texts) and not table.columns[0].is_time
        if is_labelled and table.layout == "columns" and len(signals) >= _A_SET:
            wrapped = ", or `--layout rows` if each row is a signal"
        raise CaravanError(
            f"{len(signals):,} {kind} could be the signal; choose with `--column`, "
            f"or take `--all-columns`{related}{wrapped}:\n{_listing(signals)}"
        )
    return signals


def _varies(column: Column) -> bool:
    return (
        bool(np.fmax.reduce(column.values) > np.fmin.reduce(column.values))
        or column.imaginary is not None
    )


def _offered(columns: list[Column], option: str) -> list[Column]:
    """Return the columns that an error should list as values for this option."""
    if option == "`--x-column`":
        return columns
    numeric = [column for column in columns if _is_filled(column)]
    candidates = axis_search.could_be_axes(numeric, False)
    signals = [c for c in numeric if c.axis or c not in candidates] or numeric[-1:]
    return _sound(list(filter(_varies, signals)) or signals)


def _sound(columns: list[Column]) -> list[Column]:
    """Return the columns that a run would not refuse, or all of them if there are none."""
    return [column for column in columns if not column.fault] or columns


def _only_axes(
    rising: list[Column], axis: list[Column] | None, columns: list[Column]
) -> list[Column]:
    """Choose the signal when every numeric column looks like an axis, or raise an error.

    A signal may be monotonic too. But a single such column beside unreadable ones is their axis.
    """
    has_axis = len(rising) > 1 or axis or any(column.is_time for column in columns)
    unread = [c for c in columns if (c.name or c.texts) and not (c.is_time or _is_filled(c))]
    is_lone_x = any(
        axis_search.is_named_axis(c) or axis_search.is_even(c) for c in rising
    ) and bool(unread)
    if rising and (has_axis or not (is_lone_x or any(map(_looks_numeric, unread)))):
        return ([c for c in rising if not axis_search.is_named_axis(c)] or rising)[-1:]
    for column in unread:
        _refuse_if_mostly_missing(column)
    otherwise = "".join(
        f", or add `--column {c.number}` if that is the signal and not x" for c in rising[:1]
    )
    otherwise *= not any(map(_looks_numeric, unread))
    raise CaravanError(
        f"no column holds a signal of {MIN_SAMPLES} or more plain numbers; export each number in "
        f"a cell of its own{otherwise}. It has:\n{_listing(columns)}"
    )


def _refuse_if_mostly_missing(column: Column) -> None:
    """Raise an error that names --missing, if the column has numbers and one repeated word."""
    kinds = {cell.strip(): kind_of(cell.strip()) for cell in set(column.texts or ())}
    words = [cell for cell, kind in kinds.items() if kind == "text"]
    numbers = sum(kinds[cell.strip()] == "number" for cell in column.texts or ())
    if len(words) == 1 and numbers >= MIN_SAMPLES:
        word = quoted(words[0])
        raise CaravanError(
            f"{column.mention} is mostly {word}; add `--missing={word}` if that marks a missing "
            "value."
        )


def _looks_numeric(column: Column) -> bool:
    """Return whether a column of text holds cells that start with a digit, unlike labels."""
    cells = (column.texts or ["0"])[:_EXAMINED_ROWS]
    return any(re.match(r"\W*\d", cell) for cell in cells)


def _count(column: Column) -> int:
    return len(column.values) - int(np.count_nonzero(np.isnan(column.values)))


def _is_empty(column: Column) -> bool:
    return not _count(column)


def _is_filled(column: Column) -> bool:
    """Return whether a column has enough numbers to be a signal."""
    return _count(column) >= min(MIN_SAMPLES, (len(column.values) + 1) // 2)


def _is_dense(column: Column) -> bool:
    """Return whether a column has numbers in a tenth of its rows, unlike a few settings."""
    return 10 * _count(column) >= len(column.values)


def _listing(columns: list[Column]) -> str:
    """Return a numbered list of columns with their first values, for an error message."""
    rows = []
    for column in columns[:_LISTED]:
        cells = column.texts or [f"{value:.6g}" for value in axis_search.known(column)[:3]]
        shown = ", ".join([cell.strip() for cell in cells[:_EXAMINED_ROWS] if cell.strip()][:3])
        if shown:
            name = column.label if column.title else column.name
            rows.append((column.number, shortened(name, 28), printable(shown[:40])))
    width = max((len(name) for _, name, _ in rows), default=0)
    more = [f"  and {len(columns) - _LISTED} more"] if len(columns) > _LISTED else []
    return "\n".join(
        [f"{number:>4}  {name:<{width}}  {shown}, …" for number, name, shown in rows] + more
    )
