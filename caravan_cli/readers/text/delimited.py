"""The entry point of the text reader, which finds the tables of a file and reads each."""

import re
from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, as_slice
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import DELIMITER_NAMES, ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.blocks import Block, Standing, refusing
from caravan_cli.readers.ledger import Entry
from caravan_cli.readers.restarts import split_at_restarts, without_markers
from caravan_cli.readers.table import Table
from caravan_cli.readers.text.across import find_top_row, read_across, runs_across
from caravan_cli.readers.text.cells import is_remark, kind_of
from caravan_cli.readers.text.counts import Counts, null_values
from caravan_cli.readers.text.dialect import LineFit, NoNumbersError, find_decimal
from caravan_cli.readers.text.down import read_down
from caravan_cli.readers.text.header import Header, find_header, names_of_numbers, numbers_above
from caravan_cli.readers.text.lines import BINARY, Lines, runs_of
from caravan_cli.readers.text.plates import refuse_plate
from caravan_cli.readers.text.preambles import is_setting
from caravan_cli.readers.text.sections import Section, find_sections
from caravan_cli.readers.text.settings import Settings
from caravan_cli.readers.text.titles import text_above, titles
from caravan_cli.readers.text.wrapped import evidence_of_wrapping, read_wrapped

_LABEL = re.compile(r"[\[<$].*|.*:")  # of the numbers on the lines below it
_PEAK_TABLE = re.compile(r"\W*(?:peak|compound)", re.IGNORECASE)
_HEADING_LINES = 3  # Chosen: the lines above some numbers in which their title is sought.
_OWN_DELIMITER = re.compile(r"-?[\d.]+([^\w\s.,+-])-?[\d.]+(?:\1-?[\d.]+)*")
_MAY_WRAP = Notice(
    Code.UNCLEAR_LAYOUT,
    "the values look like one signal that continues from line to line, but each column was read "
    "on its own; if it is one signal, add `--layout wrapped` and choose no column.",
)


def read_delimited(content: bytes, options: ReadOptions, threads: int) -> list[Block]:
    """Read a delimited text file.

    Parameters
    ----------
    content : bytes
        The file, in any encoding.
    options : ReadOptions
        Which blocks, columns and rows to read, and how.
    threads : int
        The number of threads.

    Returns
    -------
    list of Block
        One for each table. An error in a table is raised only if its block is loaded.

    Notes
    -----
    Lines with one delimiter and one width form a table. Where that structure is ambiguous, x
    decides, and the values of a signal never do.
    """
    lines = Lines(content, options.encoding, options.missing, threads)
    if content.isspace() or not len(lines):
        raise CaravanError(f"it is empty; a signal needs {MIN_SAMPLES} or more values.")
    if options.skip_rows >= len(lines):
        raise CaravanError(
            f"`--skip-rows {options.skip_rows}` skips all its {len(lines)} lines; lower it."
        )
    try:
        sections = find_sections(lines, options)
    except NoNumbersError:
        _explain_missing_table(lines, options)
        raise
    if not any(section.is_long for section in sections):
        _explain_missing_table(lines, options)
    _enter_the_rest(lines, sections, options.skip_rows)
    blocks: list[Block] = []
    nulls = null_values(lines, max(sections, key=lambda s: len(s.rows)).start)
    for section, title in zip(sections, titles(sections), strict=True):
        place = f"lines {section.start + 1} to {section.stop}"
        try:
            found = _blocks_of(section, sections[0], title, options, nulls, threads)
        except CaravanError as error:  # it matters only if this block is chosen
            found = [replace(refusing(error, len(section.rows)), name=title)]
            lines.ledger.enter(Entry.OTHER_BLOCKS, section.numbers)
        found = [replace(found[0], place=place)] if len(found) == 1 else found
        text = text_above(section)
        blocks += [replace(block, text=text) for block in found]
    return blocks


def _explain_missing_table(lines: Lines, options: ReadOptions) -> None:
    """Raise a specific error for a file without a table, if the cause can be identified."""
    text = "".join(lines.examples)[:4096]
    if not lines.encoding.startswith("utf") and sum(c > "~" for c in text) > len(text) / 4:
        raise CaravanError(BINARY)
    middle = lines[(options.skip_rows + len(lines)) // 2].strip()
    if options.delimiter is not None and re.search(r"\d", middle):
        raise CaravanError("no rows of numbers were found with this `--delimiter`; leave it out.")
    if match := _OWN_DELIMITER.fullmatch(middle):
        raise CaravanError(f"no rows of numbers were found; add `--delimiter '{match[1]}'`.")


def _enter_the_rest(lines: Lines, sections: list[Section], skipped: int) -> None:
    """Record the lines outside the tables in the ledger.

    Rows stay unused until a block takes them.
    """
    ledger, is_rest = lines.ledger, np.ones(len(lines), bool)
    for section in sections:
        is_rest[as_slice(section.rows)] = False
        ledger.enter(Entry.UNUSED, section.numbers)
    rest, shape = np.flatnonzero(is_rest), max(sections, key=lambda s: len(s.rows)).shape

    def entry(text: str) -> Entry:
        kinds = [kind_of(word) for word in re.split(r'[\s,;|"]+', text) if word]
        if not kinds or is_remark(text):
            return Entry.COMMENTS if kinds else Entry.BLANK
        fit, starts_with_value = shape.fit(text), kinds[0] in ("number", "time")
        is_like_a_row = (
            fit >= LineFit.DAMAGED
            if starts_with_value
            else fit == LineFit.ROW and 0 in shape.labels
        )
        is_numbers = starts_with_value and "text" not in kinds
        has_number = "number" in kinds
        return Entry.UNUSED if has_number and (is_numbers or is_like_a_row) else Entry.METADATA

    entries = lines.each(entry, rest)
    for kind in Entry.BLANK, Entry.COMMENTS, Entry.UNUSED:
        ledger.enter(kind, rest[entries == kind] + 1)
    texts = rest[np.isin(entries, (Entry.METADATA, Entry.COMMENTS))]
    ends = np.array([end for section in sections for end in (section.start, section.stop - 1)])
    for run in runs_of(rest[entries == Entry.UNUSED]):
        heading = (
            lines.between(max(run.start - _HEADING_LINES, 0), run.start) if run.start else [""]
        )
        is_unlike_rows = all(shape.fit(lines[k]) != LineFit.ROW for k in (run[0], run[-1]))
        if (
            (_LABEL.fullmatch(heading[-1].strip()) and (shape.width == 1 or is_unlike_rows))
            or (is_unlike_rows and _is_set_apart(run, ends, texts))
            or (any(map(_PEAK_TABLE.match, heading)) and _is_set_apart(run, ends, texts))
        ):
            ledger.enter(Entry.METADATA, range(run.start + 1, run.stop + 1))
    ledger.enter(Entry.METADATA, range(1, skipped + 1))


def _is_set_apart(run: range, ends: Integers, texts: Integers) -> bool:
    """Return whether text stands between some lines and the table on each side of them.

    `ends` are the first and last lines of the tables, and `texts` are the lines of text.
    """
    after = int(np.searchsorted(ends, run.start))
    gaps = [(end, run.start) for end in ends[:after][-1:]]
    gaps += [(run.stop, end) for end in ends[after:][:1]]
    return after % 2 == 0 and all(np.ptp(np.searchsorted(texts, gap)) for gap in gaps)


def _blocks_of(
    section: Section,
    first: Section,
    title: str,
    options: ReadOptions,
    nulls: tuple[str, ...],
    threads: int,
) -> list[Block]:
    """Return the blocks of one table, and record its lines in the ledger.

    `first` is the file's first table, whose settings may hold for this one too.
    """
    ledger, shape, counts = section.lines.ledger, section.shape, Counts.above(section)
    if options.layout is None:
        refuse_plate(section)
    decimal, header = options.decimal or _decimal_of(section), find_header(section)
    table, header = _read(section, header, counts, decimal, options, threads)
    delimiters = {mark: name for name, mark in DELIMITER_NAMES.items()}
    delimiter = delimiters.get(shape.delimiter, shape.delimiter)
    details = {"encoding": section.lines.encoding, "delimiter": delimiter, "decimal": decimal}
    table = replace(table, details=details, ledger=ledger, nulls=nulls)
    if section.joined and len(table) not in counts.hinted and table.layout != "rows":
        table = table.noting(
            Notice(
                Code.MAY_BE_SEVERAL,
                f"the values before and after the break at line {section.joined + 1} were read as "
                "one signal; if another signal starts there, add `--block all`.",
            )
        )
    ledger.enter(Entry.HEADINGS, [index + 1 for index in header.lines])
    ledger.enter(Entry.MESSAGES, [index + 1 for index in section.messages])
    ledger.enter(Entry.UNUSED, _beside_a_lone_column(section) + _lone_setting(section))
    settings = Settings(section, first, decimal)
    blocks, table = _stacked(table, counts, settings, options), settings.applied_to(table)
    if not blocks and table.layout == "columns":
        blocks = split_at_restarts(table, options, title)
        table = blocks[0].load()
    if len(blocks) < 2:
        # Words and values side by side, under no names, are a list of settings.
        is_list = shape.width == 2 and table.columns[0].texts and not table.columns[0].is_time
        standing: Standing = "aside" if is_list and not header.names else "usual"
        blocks = [Block.of(table.noting(*counts.disagreement(len(table))), title, standing)]
    for block in blocks:
        ledger.enter(Entry.OTHER_BLOCKS, block.load().lines)
        ledger.enter(Entry.METADATA, [line for n, line in counts.sources if n == block.samples])
    return blocks


def _beside_a_lone_column(section: Section) -> list[int]:
    """Return the lines next to a one-column table that end in a number, and may be damaged rows."""
    lines, ends = section.lines, (section.start - 1, section.stop)
    ends_in_number = re.compile(r"[^=:#%!]*\d[.,]\d+ *").fullmatch
    near = [index for index in ends if section.top <= index < len(lines)]
    return [
        index + 1 for index in near if section.shape.width == 1 and ends_in_number(lines[index])
    ]


def _lone_setting(section: Section) -> list[int]:
    """Return the line above a table if it may as well be a first sample with a note."""
    lines, shape = section.lines, section.shape
    alike = [index for index in section.above if shape.fit(lines[index]) == LineFit.ROW]
    alike = [index for index in alike if re.search(r"\d", lines[index])]
    is_lone = alike == [section.start - 1] and shape.keys[0] and shape.labels[:1] != (0,)
    return [section.start] if is_lone and not is_setting(lines[alike[0]], shape) else []


def _decimal_of(section: Section) -> str:
    """Find the decimal mark from a sample of the rows, and from one row of each form."""
    lines, shape = section.lines, section.shape
    forms = list(lines.uses(section.rows))[: len(section.sample)]
    rows = section.sample + [shape.cells(lines.examples[form]) for form in forms]
    places = [
        key for key in range(0, shape.width, shape.width // 200 + 1) if key not in shape.labels
    ]
    columns = [[cell for row in rows for cell in row[key : key + 1]] for key in places]
    numbers = [[cell for cell in column if kind_of(cell) == "number"] for column in columns]
    return find_decimal(numbers, section.shape.delimiter)


def _read(
    section: Section,
    header: Header,
    counts: Counts,
    decimal: str,
    options: ReadOptions,
    threads: int,
) -> tuple[Table, Header]:
    """Choose a table's layout, and return its columns and its header."""
    shape, layout, rows = section.shape, options.layout, section.rows
    top, notes = find_top_row(section), list[Notice]()
    is_named = len(header.names) == shape.width or (len(header.names) > shape.keys[-1] > 1)
    if layout is None and (counts.hinted or not is_named):
        evidence = evidence_of_wrapping(section, counts)
        if evidence == "values" and (options.columns or options.all_columns or top or is_named):
            if not (top or is_named):
                notes.append(_MAY_WRAP)
        elif evidence:
            layout = "wrapped"
    if layout is None:
        is_across, unclear = runs_across(section, top, bool(header.names), options)
        layout, notes = "rows" if is_across else "columns", notes + unclear
    if layout == "wrapped":
        return read_wrapped(section, counts, decimal), header
    if layout == "rows":
        return read_across(section, top, decimal), header
    if header.names or len(rows) == 1:
        return read_down(section, header, decimal, threads).noting(*notes), header

    heads_it = top and top.line == section.start and not top.is_counter
    if top and heads_it and section.turn(rows[:1], rows[1:]) != "next":
        header = Header([cell.strip() for cell in top.cells], lines=[top.line])
    elif names := names_of_numbers(section):
        # Unless they are pandas' own names above its index, they could be a sample.
        header = Header(names, lines=[section.start] if names[:2] == ["", "0"] else [])
    below = replace(section, rows=rows[1 if header.names else numbers_above(section) :])
    table = read_down(below, header, decimal, threads).noting(*notes)
    if len(below.rows) == len(rows):
        table = table.noting(*_may_be_a_count(table.columns[0].values, section.start + 1))
    return (table if header.names else without_markers(table)), header


def _may_be_a_count(values: Floats, line: int) -> list[Notice]:
    """Return a warning if the first value equals the number of rows below it."""
    if len(values) < MIN_SAMPLES or values[0] != len(values) - 1:
        return []
    steps = np.abs(np.diff(values[:MIN_SAMPLES]))
    if not steps[0] > 3 * steps[1:].max():
        return []
    return [
        Notice(
            Code.UNCLEAR_ROW,
            f"line {line} was read as a sample, but may be the count of the rows below; if so, add "
            f"`--skip-rows {line}`.",
        )
    ]


def _stacked(table: Table, counts: Counts, settings: Settings, options: ReadOptions) -> list[Block]:
    """Return the signals that follow each other in one column, as told by a stated count."""
    total, sizes = len(table), counts.stated
    if len(table.columns) > 1 or table.layout == "rows" or total in counts.hinted:
        return []
    is_sure = len(sizes) > 1 and sum(sizes) == total
    if not is_sure:
        size = sizes[0] if sizes else total // 2 if total // 2 in counts.hinted else total + 1
        if total % size or not (options.block or table.layout == "wrapped"):
            return []
        sizes = (size,) * (total // size)
    cuts = np.split(np.arange(total), np.cumsum(sizes)[:-1])
    parts = [settings.applied_to(table.take(rows), k) for k, rows in enumerate(cuts, 1)]
    if is_sure or options.block:
        return [Block.of(part) for part in parts]
    note = Notice(
        Code.UNUSED_BLOCK,
        f"only the stated {sizes[0]:,} values were read; `--block 2` reads those that follow.",
    )
    return [Block.of(parts[0].noting(note), standing="main"), *map(Block.of, parts[1:])]
