"""Which column is the axis and which are signals."""

import re

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.base.text import printable, quoted, shortened
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.table import Column

_AXIS_NAME = re.compile(
    r"(x|t|time\w*|date\w*|sec\w*|wave\w*|lambda|freq\w*|ppm"
    r"|(raman |chemical )?shift|m/z|2.?theta|pixel|index)\b",
    re.IGNORECASE,
)
_GLANCE = 4096
_LISTED = 24


def named(columns: list[Column], name: str) -> Column | None:
    return next((column for column in columns if column.name == name), None)


def find_column(columns: list[Column], wanted: str, option: str, numeric: bool = True) -> Column:
    """By number, by name, or by the start of just one name."""
    key = wanted.strip().casefold()
    for matches in (
        [column for column in columns if str(column.number) == key],
        [column for column in columns if column.name == wanted],
        [column for column in columns if key in (column.name.casefold(), column.label.casefold())],
        [
            column
            for column in columns
            if column.name.casefold().startswith(key) and not key.isdigit()
        ],
    ):
        if len(matches) > 1:
            raise CaravanError(
                f"{option} {quoted(wanted)} fits several columns; "
                f"give a number:\n{_listing(matches)}"
            )
        if matches and numeric and np.isnan(matches[0].values).all():
            raise CaravanError(
                f"{matches[0].mention} holds no numbers; "
                f"give {option} one of these:\n{_listing(columns)}"
            )
        if matches:
            return matches[0]
    raise CaravanError(
        f"there is no column {quoted(wanted)}; give {option} one of these:\n{_listing(columns)}"
    )


def assign_roles(
    columns: list[Column], options: ReadOptions, reserved: list[Column]
) -> tuple[list[Column], list[Column]]:
    """The columns that make up the axis (none, one, or a date and a time), and the signals."""
    chosen = [find_column(columns, wanted, "--column") for wanted in options.columns]
    signals = list({column.number: column for column in chosen}.values())
    observed = named(columns, "observed")
    if observed and not signals and (named(columns, "x") or not options.all_columns):
        signals = [observed]
    taken = {column.number for column in signals + reserved}
    free = [column for column in columns if column.number not in taken]
    numeric = [column for column in free if _is_filled(column)]

    axis: list[Column] = []
    if options.x_column not in (None, "none"):
        axis = [find_column(columns, str(options.x_column), "--x-column", numeric=False)]
    axis_like = [column for column in numeric if _is_axis(column, numeric)]
    if not signals:
        others = [column for column in numeric if column not in axis]
        likely = [c for c in others if options.x_column == "none" or c not in axis_like]
        signals = _detect_signals(likely, options.all_columns) or _only_axes(others, axis, columns)
    if options.x_column is None:
        axis = _choose_axis(free, [column for column in axis_like if column not in signals])
    return axis, signals


def _detect_signals(likely: list[Column], take_all: bool) -> list[Column]:
    varying = [column for column in likely if np.nanmax(column.values) > np.nanmin(column.values)]
    signals = likely if take_all else varying or likely
    if len(signals) > 1 and not take_all:
        raise CaravanError(
            f"{len(signals)} columns could be the signal; choose with --column, "
            f"or take --all-columns:\n{_listing(signals)}"
        )
    return signals


def _only_axes(rising: list[Column], axis: list[Column], columns: list[Column]) -> list[Column]:
    """A signal may run one way too. But a lone such column beside unreadable ones is their axis."""
    has_axis = len(rising) > 1 or axis or any(column.is_time for column in columns)
    unreadable = [c for c in columns if (c.name or c.texts) and not _is_filled(c)]
    if rising and (has_axis or not unreadable):
        return rising[-1:]
    raise CaravanError(
        f"no column holds a signal of plain numbers; mend it, or use --column:\n{_listing(columns)}"
    )


def _is_filled(column: Column) -> bool:
    n = len(column.values)
    return int(np.count_nonzero(~np.isnan(column.values))) >= max(
        min(MIN_SAMPLES, (n + 1) // 2), n / 10
    )


def _known(column: Column) -> Floats:
    glance = (
        column.values[:_GLANCE] if not np.isnan(column.values[:_GLANCE]).all() else column.values
    )
    return glance[~np.isnan(glance)]


def _is_counter(column: Column) -> bool:
    values = _known(column)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _is_axis(column: Column, numeric: list[Column]) -> bool:
    """An axis runs one way. Unless it comes first or is named as one, it also runs smoothly."""
    steps = np.diff(_known(column))
    if not steps.any():
        return False
    is_first = column is numeric[0]
    if is_first and _AXIS_NAME.match(column.name):
        # T is often a temperature, and an x beside a z is one of three signals.
        has_z = any(other.name.lower() == "z" for other in numeric)
        if column.name.lower() not in (("t", "x") if has_z else ("t",)):
            return True
    one_way = max(np.mean(steps >= 0), np.mean(steps <= 0))
    in_order = one_way == 1 or (one_way > 0.8 and np.mean(steps != 0) > 0.9)
    if in_order and (is_first or _AXIS_NAME.match(column.name)):
        return True
    typical = np.median(np.abs(steps))
    return bool(
        one_way == 1 and len(steps) > 2 and np.quantile(np.abs(np.diff(steps)), 0.9) < 0.2 * typical
    )


def _choose_axis(columns: list[Column], axis_like: list[Column]) -> list[Column]:
    """Timestamps, else a complete measured axis, else a row counter."""
    times = [column for column in columns if column.is_time]
    if times:
        parts = times[:1]
        for column in times[1:3]:
            if column.number == parts[-1].number + 1 and not re.search(
                r"\d[-/]\d", (column.texts or [""])[0]
            ):
                parts.append(column)
        return parts
    ranked = sorted(
        axis_like, key=lambda c: (bool(np.isnan(c.values).mean() > 0.02), _is_counter(c))
    )
    return ranked[:1]


def _listing(columns: list[Column]) -> str:
    rows = []
    for column in columns[:_LISTED]:
        cells = column.texts or [f"{value:.6g}" for value in _known(column)[:3]]
        shown = ", ".join([cell.strip() for cell in cells[:_GLANCE] if cell.strip()][:3])
        if shown:
            rows.append((column.number, shortened(column.name, 28), printable(shown[:40])))
    width = max((len(name) for _, name, _ in rows), default=0)
    more = [f"  and {len(columns) - _LISTED} more"] if len(columns) > _LISTED else []
    return "\n".join(
        [f"{number:>4}  {name:<{width}}  {shown}, …" for number, name, shown in rows] + more
    )
