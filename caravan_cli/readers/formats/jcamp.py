"""Read JCAMP-DX, a text format of labelled records. Each table or page in it is a block."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.blocks import Block
from caravan_cli.readers.formats.arrays import column_of
from caravan_cli.readers.formats.asdf import Line, decode, plain_numbers
from caravan_cli.readers.formats.catalogue import damaged
from caravan_cli.readers.limits import check_count, check_unpacked
from caravan_cli.readers.table import Table
from caravan_cli.readers.text.delimited import read_delimited
from caravan_cli.readers.text.lines import Lines

_TABLES = ("XYDATA", "XYPOINTS", "PEAKTABLE", "DATATABLE")
_EVEN = re.compile(r"\((\w+)\+\+\((\w+)\.\.\w+\)\)")
_LISTED = re.compile(r"\(([A-Z]{2,4})(?:\.\.[A-Z]+)?\)")
# What a simple file calls the entries that NTUPLES lists for each of its variables.
_OF_X = {
    "VARNAME": "XLABEL", "UNITS": "XUNITS", "FACTOR": "XFACTOR", "FIRST": "FIRSTX", "LAST": "LASTX",
}  # fmt: skip
_OF_Y = {"VARNAME": "YLABEL", "UNITS": "YUNITS", "FACTOR": "YFACTOR", "VARDIM": "NPOINTS"}
_LISTS = ("SYMBOL", *_OF_X, *_OF_Y)  # which may run on over several lines
_PARAMETERS = re.compile(rb"(?im)^## *(?:DATA ?TYPE *= *Parameter|\$\w+ *= *\(0\.\.)")


@dataclass(frozen=True)
class _Curve:
    """One table, with the labels that apply to it."""

    labels: dict[str, str]
    form: str
    is_peak_list: bool
    lines: list[Line] = field(default_factory=list)

    def number(self, label: str, default: float | None = None) -> float:
        """Return the number under a label, or the default if the label is empty."""
        text = "".join(self.labels.get(label, "").split()[:1]).replace(",", ".").rstrip(".")
        if not text and default is not None:
            return default
        numbers = plain_numbers(text)
        if not numbers or len(numbers) > 1 or not math.isfinite(numbers[0]):
            raise damaged(f"##{label} is not a number")
        return numbers[0]


def read_blocks(content: bytes, options: ReadOptions) -> list[Block]:
    """Return a block for each table. A file without one is read as plain text."""
    lines = Lines(content, options.encoding)
    curves, is_whole = _find_curves(lines.between(0, len(lines)))
    if not curves and _PARAMETERS.search(content):
        raise CaravanError(
            "it is a JCAMP-DX parameter file, with settings and no signal; "
            "name the spectrum, or its experiment folder."
        )
    if not curves:  # plain text under labels of the same look
        return read_delimited(content, options, 1)
    if not is_whole:
        raise damaged("its last ##END is missing")
    counts = [max(int(curve.number("NPOINTS", len(curve.lines))), 0) for curve in curves]
    check_count(max(counts), sum(counts))
    check_unpacked(8 * sum(counts), len(content))
    return [
        Block(
            partial(_table, curve),
            count,
            curve.labels.get("NAME") or curve.labels.get("TITLE", ""),
            f"lines {curve.lines[0][0]} to {curve.lines[-1][0]}" if curve.lines else "",
            (1, 2),
            standing="aside" if curve.is_peak_list else "usual",
        )
        for curve, count in zip(curves, counts, strict=True)
    ]


def _find_curves(texts: list[str]) -> tuple[list[_Curve], bool]:
    """Return the tables with their labels, and whether every block ends with ##END."""
    curves: list[_Curve] = []
    labels: dict[str, str] = {}
    page: dict[str, str] = {}
    depth, label = 0, ""
    for number, line in enumerate(texts, 1):
        text = line.partition("$$")[0].strip()
        if not text.startswith("##"):
            if text and label in _TABLES:
                curves[-1].lines.append((number, text))
            elif text and label and (label in _LISTS or not (page or labels)[label]):
                (page or labels)[label] += text
            continue
        name, _, value = text[2:].partition("=")
        label, value = re.sub(r"[ \t/_-]", "", name).upper(), value.strip()
        if label == "TITLE":
            labels, page, depth = {}, {}, depth + 1
        depth -= label == "END"
        if label == "PAGE":
            page = {label: value}
        (page or labels)[label] = value
        if label in _TABLES:
            form = value.replace(" ", "").upper()
            own = _of_page(labels, page, form) if label == "DATATABLE" else dict(labels)
            curves.append(_Curve(own, form, label == "PEAKTABLE" or "PEAKS" in form))
    return curves, depth <= 0 and label not in _TABLES


def _of_page(labels: dict[str, str], page: dict[str, str], form: str) -> dict[str, str]:
    """Translate the labels of one page of NTUPLES to those of a simple file."""
    lists = {k: [part.strip() for part in v.split(",")] for k, v in (labels | page).items()}
    symbols = [symbol.upper() for symbol in lists.get("SYMBOL", ())]
    even, listed = _EVEN.match(form), _LISTED.match(form)
    own: dict[str, str] = {}
    pair = even.groups() if even else listed[1][:2] if listed else ("", "")
    for symbol, names in zip(pair, (_OF_X, _OF_Y), strict=True):
        if symbol not in symbols:
            raise damaged("a page uses a variable that ##SYMBOL lacks")
        at = symbols.index(symbol)
        own |= {new: "".join(lists.get(old, [])[at : at + 1]) for old, new in names.items()}
    if listed or "NPOINTS" in page:  # pages of pairs differ in length
        own["NPOINTS"] = page.get("NPOINTS", "")
    return own | {"NAME": f"{own['YLABEL']} {page.get('PAGE', '')}".strip()}


def _table(curve: _Curve) -> Table:
    """Decode one table, and check its number of points."""
    x, y = _evenly_spaced(curve) if _EVEN.match(curve.form) else _pairs(curve)
    count = curve.number("NPOINTS", len(y))
    miscount = f"it has {len(y):,} points where ##NPOINTS says {count:,.0f}"
    if abs(len(y) - count) > 1 or not len(y):  # some programs count one off
        raise damaged(miscount)
    with np.errstate(over="ignore", invalid="ignore"):
        y = y * curve.number("YFACTOR", 1.0)
    axis, signal = (
        column_of(number, values, *_name_and_unit(curve.labels, letter))
        for number, letter, values in ((1, "X", x), (2, "Y", y))
    )
    notes = (
        [
            Notice(
                Code.COUNT_DIFFERS,
                f"{miscount}, so x may be off by up to one step; check the last x against the "
                "instrument.",
            )
        ]
        if len(y) != count
        else []
    )
    return Table([axis, replace(signal, axis=axis)], notices=notes)


def _name_and_unit(labels: dict[str, str], letter: str) -> tuple[str, str]:
    return labels.get(f"{letter}LABEL") or letter.lower(), labels.get(f"{letter}UNITS", "")


def _evenly_spaced(curve: _Curve) -> tuple[Floats, Floats]:
    """Return x and y for a table of the form `(X++(Y..Y))`."""
    starts, values = decode(curve.lines, int(curve.number("NPOINTS")))
    with np.errstate(over="ignore", invalid="ignore"):
        x = np.linspace(curve.number("FIRSTX"), curve.number("LASTX"), len(values))
        if len(starts) == len(values):  # each has its own x, which may be uneven after all
            x = np.array(starts) * curve.number("XFACTOR", 1.0)
    return x, np.array(values)


def _pairs(curve: _Curve) -> tuple[Floats, Floats]:
    """Return x and y for a table that lists each point, such as `(XY..XY)`."""
    listed = _LISTED.match(curve.form)
    if not listed:
        raise damaged("a table has no known form")
    width, numbers = len(listed[1]), []
    has_commas = "," in curve.labels.get("FIRSTX", "")  # for decimal marks, against the standard
    for number, text in curve.lines:
        row = plain_numbers(re.sub(r"(?<=\d),(?=\d)", ".", text) if has_commas else text)
        if row is None or len(row) % width:
            raise damaged(f"line {number} is not a list of points")
        numbers += row
    with np.errstate(over="ignore", invalid="ignore"):
        x = np.array(numbers[::width]) * curve.number("XFACTOR", 1.0)
    return x, np.array(numbers[1::width])
