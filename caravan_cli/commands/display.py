"""Print small tables for a terminal or as CSV or JSON."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from caravan_cli.base.text import printable
from caravan_cli.commands.console import standard_output, terminal_width, write_out
from caravan_cli.options.running import TableFormat


def choose_format(given: TableFormat | None) -> TableFormat:
    """Return the requested format, or else "table" on a terminal and "csv" elsewhere."""
    return given or ("table" if terminal_width(sys.stdout) else "csv")


def show(value: Any) -> str:
    """Format one value for a table on a terminal."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.4g}"
    return printable(str(value))


def with_uncertainty(value: float, sd: float, is_shown: bool = True) -> str:
    """Write a value, rounded to two digits of its standard deviation, and ± that if `is_shown`."""
    if not (math.isfinite(value) and 0 < sd < math.inf):
        return show(value)
    last = int(f"{sd:.1e}".partition("e")[2]) - 1  # the power of ten of the last digit
    power = math.floor(math.log10(max(abs(value), sd)))
    numbers = (value, sd) if is_shown else (value,)
    if -4 < power < 7:
        return " ± ".join(f"{round(each, -last) + 0.0:.{max(-last, 0)}f}" for each in numbers)
    digits = " ± ".join(f"{each / 10.0**power:.{power - last}f}" for each in numbers)
    return f"({digits})e{power}" if is_shown else f"{digits}e{power}"


def print_rows(
    title: str,
    rows: Sequence[Mapping[str, Any]],
    form: TableFormat,
    headings: Mapping[str, str] | None = None,
) -> None:
    """Print records in the given format."""
    from caravan_cli.writers import tables

    if form == "table":
        print_table(title, rows, headings)
    else:
        write_out([tables.records(rows) if form == "csv" else tables.to_json(rows)])


def print_table(
    title: str, rows: Sequence[Mapping[str, Any]], headings: Mapping[str, str] | None = None
) -> None:
    """Print records as an aligned table. `headings` replaces the keys that it has."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, key in enumerate(rows[0]):
        heading = (headings or {}).get(key, key.replace("_", " "))
        words = isinstance(rows[0][key], str) and not rows[0][key].lstrip("(-")[:1].isdigit()
        table.add_column(
            heading, justify="left" if words or not index else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(show(value)) for value in row.values()))
    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(Text(printable(title), "bold"), table, "")
    standard_output().write(captured.get())
    sys.stdout.flush()


def print_text(text: str) -> None:
    """Print a paragraph that is wrapped to the terminal's width."""
    import shutil
    import textwrap

    width = shutil.get_terminal_size().columns - 1
    print(textwrap.fill(printable(text), width, break_on_hyphens=False), flush=True)
