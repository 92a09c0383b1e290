"""Which column is the axis and which are signals."""

import re

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.base.text import printable, quoted, shortened
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.table import Column, Table

AXIS_NAME = re.compile(
    r"(x|t|time\w*|date\w*|sec\w*|wave\w*|lambda|freq\w*|ppm"
    r"|(raman |chemical )?shift|m/z|2.?theta|pixel|index)\b",
    re.IGNORECASE,
)
_GLANCE = 4096
_LISTED, _A_SET = 24, 8


def named(columns: list[Column], name: str) -> Column | None:
    return next((column for column in columns if column.name == name), None)


def is_own_table(columns: list[Column]) -> bool:
    return bool(named(columns, "observed") and named(columns, "x"))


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
) -> tuple[list[Column], list[Column]]:
    """The columns that make up the axis (none, one, or a date and a time), and the signals."""
    columns = table.columns
    chosen = [find_column(columns, wanted, "--column") for wanted in options.columns]
    signals = list({column.number: column for column in chosen}.values())
    observed = named(columns, "observed")
    if observed and not signals and (named(columns, "x") or not options.all_columns):
        signals = [observed]
    taken = {column.number for column in signals + reserved}
    free = [column for column in columns if column.number not in taken]
    keeps_places = table.shape is not None and (options.all_columns or options.takes_several)
    numeric = [column for column in free if keeps_places or _is_filled(column)]

    axis: list[Column] = []
    if options.x_column not in (None, "none"):
        axis = [find_column(table.beside + columns, str(options.x_column), "--x-column", False)]
    if any(column.axis for column in columns):  # the file says what x is
        others = [column for column in numeric if column.axis and column not in axis]
        signals = signals or _detect_signals(others, table, options)
        return axis, signals or _only_axes([], [], columns)
    axis_like = {column for column in numeric if _is_axis(column, numeric)}
    if not signals:
        others = [column for column in numeric if column not in axis]
        likely = [c for c in others if options.x_column == "none" or c not in axis_like]
        signals = _detect_signals(likely, table, options) or _only_axes(others, axis, columns)
    if options.x_column is None:
        unused = axis_like.difference(signals)
        axis = _choose_axis(free, [column for column in numeric if column in unused])
    return axis, signals


def _detect_signals(likely: list[Column], table: Table, options: ReadOptions) -> list[Column]:
    likely = [column for column in likely if not column.has_unit_cells] or likely
    varying = [] if options.all_columns else list(filter(_varies, likely))
    # A constant among several signals is a dead one, and beside a single signal it is a label.
    signals = likely if options.takes_several and len(varying) > 1 else varying or likely
    if len(signals) > 1 and not (options.all_columns or options.takes_several):
        kind = "rows" if table.layout == "rows" else "columns"
        may_wrap = table.lines is not None and not any(column.name for column in table.columns)
        wrapped = ", or --layout wrapped if one signal runs on from line to line" * may_wrap
        related = " (--together if they are alike)" * (len(signals) >= _A_SET)
        raise CaravanError(
            f"{len(signals):,} {kind} could be the signal; choose with --column, "
            f"or take --all-columns{related}{wrapped}:\n{_listing(_sound(signals))}"
        )
    return signals


def _varies(column: Column) -> bool:
    return (
        bool(np.fmax.reduce(column.values) > np.fmin.reduce(column.values))
        or column.imaginary is not None
    )


def _offered(columns: list[Column], option: str) -> list[Column]:
    if option == "--x-column":
        return columns
    numeric = [column for column in columns if _is_filled(column)]
    signals = [c for c in numeric if c.axis or not _is_axis(c, numeric)] or numeric[-1:]
    return _sound(list(filter(_varies, signals)) or signals)


def _sound(columns: list[Column]) -> list[Column]:
    """Those that a run would not warn about, unless there are none."""
    return [c for c in columns if not (c.fault or np.isnan(c.values).any())] or columns


def _only_axes(rising: list[Column], axis: list[Column], columns: list[Column]) -> list[Column]:
    """A signal may run one way too. But a lone such column beside unreadable ones is their axis."""
    has_axis = len(rising) > 1 or axis or any(column.is_time for column in columns)
    unreadable = [c for c in columns if (c.name or c.texts) and not _is_filled(c)]
    if rising and (has_axis or not unreadable):
        return rising[-1:]
    raise CaravanError(
        f"no column holds a signal of plain numbers; mend it, name the words for no reading "
        f"with --missing, or set --delimiter. It has:\n{_listing(columns)}"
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


def is_counter(column: Column) -> bool:
    values = _known(column)
    return bool(len(values) and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _is_axis(column: Column, numeric: list[Column]) -> bool:
    """An axis runs one way. Unless it comes first or is named as one, it also runs smoothly."""
    steps = np.diff(_known(column))
    if not steps.any():
        return False
    is_first = column is numeric[0]
    if is_first and AXIS_NAME.match(column.name):
        # T is often a temperature, and an x beside a z is one of three signals.
        has_z = any(other.name.lower() == "z" for other in numeric)
        if column.name.lower() not in (("t", "x") if has_z else ("t",)):
            return True
    one_way = max(np.mean(steps >= 0), np.mean(steps <= 0))
    in_order = one_way == 1 or (one_way > 0.8 and np.mean(steps != 0) > 0.9)
    if in_order and (is_first or AXIS_NAME.match(column.name)):
        return True
    if is_first and len(numeric) > 1 and _is_shuffled(column.values, numeric[1].values):
        return True
    return runs_smoothly(_known(column)) or _wraps(_known(column))


def _is_shuffled(x: Floats, y: Floats) -> bool:
    """Whether x fills its range evenly but in no order, and sorting by it smooths y."""
    is_usable = (np.abs(x[:_GLANCE]) < 1e100) & (np.abs(y[:_GLANCE]) < 1e100)
    x, y = x[:_GLANCE][is_usable], y[:_GLANCE][is_usable]
    if len(x) < 2 * MIN_SAMPLES or not np.ptp(x):
        return False
    unevenness = np.abs((np.sort(x) - x.min()) / np.ptp(x) - np.linspace(0, 1, len(x))).max()
    if unevenness > 2 / np.sqrt(len(x)) or np.median(np.abs(np.diff(x))) < np.ptp(x) / 6:
        return False
    before, after = (np.median(np.abs(np.diff(each))) for each in (y, y[np.argsort(x)]))
    return bool(after < 0.6 * before) and not runs_smoothly(y[np.argsort(x)], is_named=True)


def runs_smoothly(values: Floats, is_named: bool = False) -> bool:
    """Whether they run one way, and unless their name vouches for them, in like steps."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(values)
        if len(steps) < 3 or not (steps.any() and ((steps >= 0).all() or (steps <= 0).all())):
            return False
        jitter = np.quantile(np.abs(np.diff(steps)), 0.9)
        return is_named or bool(jitter < 0.2 * np.median(np.abs(steps)))


def _wraps(values: Floats) -> bool:
    """Whether they are a counter that falls back to its start."""
    steps = np.diff(values)
    falls = np.flatnonzero(steps < 0)
    if not len(falls) or len(falls) * MIN_SAMPLES > len(values) or (values % 1).any():
        return False
    step, low, cycle = np.median(steps), values.min(), np.ptp(values)
    is_even = np.mean(steps == step) > 0.8 and step > 0
    return bool(is_even and 0 <= low <= step and (steps[falls] < -0.8 * cycle).all())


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
    ranked = sorted(axis_like, key=_flaws_as_axis) if len(axis_like) > 1 else axis_like
    return [column for column in ranked[:1] if not _wraps(column.values)]


def _flaws_as_axis(column: Column) -> tuple[bool, ...]:
    """From the gravest down: wrapping, holes, mere counting, standing still, turning back."""
    steps = np.diff(_known(column))
    return (
        _wraps(column.values),
        bool(np.isnan(column.values).mean() > 0.02),
        is_counter(column) and "time" not in column.name.lower(),
        bool(np.mean(steps == 0) > 0.5),
        bool((steps > 0).any() and (steps < 0).any()),
    )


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
