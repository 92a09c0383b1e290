"""Convert the cells of a column to numbers, which may be plain, complex or followed by units."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, spread_indices
from caravan_cli.base.text import quoted
from caravan_cli.readers.missing import without_codes
from caravan_cli.readers.table import Column
from caravan_cli.readers.text.cells import (
    complex_parts,
    kind_of,
    parse_number,
    plain_spelling,
    quantity_parts,
)
from caravan_cli.readers.text.units import UNIT, common_unit, factor_between

_SAMPLED_ROWS = 100  # Chosen: the cells that decide what kind of column it is.
_NEAR_TOP = 32  # Chosen: the rows within which a bad cell may be the end of a preamble.


def column_from_cells(
    number: int, cells: list[str] | Floats, lines: Integers, decimal: str, name: str = ""
) -> Column:
    """Return a column of numbers, or of text if most cells are not numbers.

    A bad cell does not raise an error. It is recorded as the column's `fault`, which matters only
    if the column is used. `lines` holds the line number of each cell.
    """
    values = _plain_numbers(cells, decimal) if isinstance(cells, list) else cells
    if values is not None:
        return Column(number, values, name)
    assert isinstance(cells, list)
    filled = [cell for cell in cells if cell]
    sample = [filled[index] for index in spread_indices(0, len(filled), _SAMPLED_ROWS)]
    kinds = [kind_of(cell) for cell in sample]
    if 2 * sum(map(bool, map(complex_parts, sample))) > kinds.count("text"):
        parts = [complex_parts(cell) or (cell, "0") for cell in cells]
        real, imaginary = (
            _parsed(number, list(p), lines, decimal) for p in zip(*parts, strict=True)
        )
        values = np.where(np.isnan(real.values), np.nan, imaginary.values)
        return replace(real, name=name, imaginary=values, fault=real.fault or imaginary.fault)
    quantities = sum(map(bool, map(quantity_parts, sample)))
    if 2 * quantities > kinds.count("text") + kinds.count("number"):
        numbers, units = zip(*(quantity_parts(cell) or (cell, "") for cell in cells), strict=True)
        column = replace(_parsed(number, list(numbers), lines, decimal), name=name)
        return replace(_in_one_unit(column, list(units), lines), has_unit_cells=True)
    # A whole column in brackets holds uncertainties, not negative numbers.
    is_bracketed = bool(filled) and all(cell.strip().startswith("(") for cell in filled)
    if is_bracketed or kinds.count("time") + kinds.count("text") > kinds.count("number"):
        is_time = kinds.count("time") > kinds.count("text")
        return Column(number, np.full(len(cells), np.nan), name, texts=cells, is_time=is_time)
    column = _parsed(number, cells, lines, decimal)
    other_mark = "," if decimal == "." else "."
    is_of_other_mark = 2 * sum(other_mark in cell for cell in sample) > len(sample)
    if column.fault and is_of_other_mark and decimal not in "".join(cells):
        # Some programs write x with a decimal point, and the rest in the local way.
        other = _parsed(number, cells, lines, other_mark)
        column = column if other.fault else replace(other, decimal=other_mark)
    return replace(column, name=name)


def column_of_records(number: int, cells: list[str], name: str, missing: Sequence[str]) -> Column:
    """Return a column for a format that has rows but no lines, such as JSON or Parquet."""
    cells = _without_words(cells, missing)
    column = column_from_cells(number, cells, np.arange(1, len(cells) + 1), ".", name)
    fault = column.fault and re.sub(
        ", or use `--skip-rows`.*| or set `--decimal`.", ".", column.fault
    )
    spell = column.spell if column.has_unit_cells else lambda row: plain_spelling(cells[row], ".")
    return replace(column, fault=fault and fault.replace("line", "row", 1), spell=spell)


def continue_column(
    model: Column,
    cells: list[str],
    units: list[str] | None,
    target: str,
    decimal: str,
    missing: Sequence[str],
) -> tuple[Floats, Mask, bool]:
    """Convert further cells of a column of numbers, in the way that gave `model`.

    `units` are the cells of its column of units, if it has one, and `missing` are the words and
    codes for a missing value. Return the values in the unit `target`,
    which cells are bad, and whether any had another unit.
    """
    cells, decimal = _without_words(cells, missing), model.decimal or decimal
    if model.has_unit_cells or np.isnan(model.values).all():
        parts = [quantity_parts(cell) or (cell, "") for cell in cells]
        cells, units = [number for number, _ in parts], units or [unit for _, unit in parts]
    values, is_bad = _plain_numbers(cells, decimal), np.zeros(len(cells), bool)
    if values is None:
        parsed = [parse_number(cell, decimal) for cell in cells]
        is_bad = np.array([value is None or math.isinf(value) for value in parsed], bool)
        values = np.where(is_bad, np.nan, np.array(parsed, np.float64))
    values = without_codes(values, missing)
    own, target = model.unit.strip("()[]"), target.strip("()[]")
    units = [unit.strip() or own for unit in units] if units else [own]
    if not target or set(units) <= {target, ""}:
        return values, is_bad, False
    factors = {unit: factor_between(unit or target, target) for unit in set(units)}
    with np.errstate(over="ignore"):
        converted = values * np.array([factors[unit] for unit in units])
    is_bad |= ~np.isnan(values) & ~np.isfinite(converted)
    has_others = any(factor != 1 and not math.isnan(factor) for factor in factors.values())
    return np.where(is_bad, np.nan, converted), is_bad, has_others


def _without_words(cells: list[str], missing: Sequence[str]) -> list[str]:
    """Return the cells, with a blank for each word that marks a missing value."""
    words = {word.strip().lower() for word in missing}
    return ["" if cell.strip().lower() in words else cell for cell in cells] if words else cells


def with_unit_columns(columns: list[Column], lines: Integers) -> list[Column]:
    """Convert each column of numbers to one unit, if the column after it holds its units."""
    merged = list(columns)
    for index, (column, after) in enumerate(pairwise(columns)):
        if after.texts and not column.texts and _are_units(after.texts, after.name):
            rows = zip(after.texts, np.isnan(column.values), strict=True)
            units = ["" if is_blank else text.strip() for text, is_blank in rows]
            merged[index] = replace(_in_one_unit(column, units, lines), has_unit_column=True)
    return merged


def _are_units(texts: list[str], name: str) -> bool:
    sample = {texts[row].strip() for row in spread_indices(0, len(texts), _SAMPLED_ROWS)} - {""}
    are_flags = len(sample) > 1 and all(len(text) == 1 for text in sample)
    if not sample or not any(map(UNIT.fullmatch, sample)):
        return False
    return name.lower().startswith("unit") or (all(map(UNIT.fullmatch, sample)) and not are_flags)


def _in_one_unit(column: Column, units: list[str], lines: Integers) -> Column:
    """Convert a column to its most common unit, or record a fault if that is impossible."""
    common = common_unit(units)
    if isinstance(common, int):
        fault = (
            f"line {lines[common]}: the unit {quoted(units[common])} does not convert to that of "
            "the other rows; give them one unit, or split the file."
        )
        return replace(column, fault=column.fault or fault)
    unit, factors = common
    with np.errstate(over="ignore"):
        values = column.values * factors
    unit = unit or column.unit
    return replace(column, values=values, as_written=column.values, unit=unit, spell=None)


def _parsed(number: int, cells: list[str], lines: Integers, decimal: str) -> Column:
    """Parse each cell, and record the first that is not a finite number as the fault."""
    parsed = [parse_number(cell, decimal) for cell in cells]
    bad = next((i for i, value in enumerate(parsed) if value is None or math.isinf(value)), None)
    fault = None
    if bad is not None:
        skipped = _end_of_preamble(parsed, lines) if bad < _NEAR_TOP else 0
        fault = _describe_fault(
            cells[bad].strip(), int(lines[bad]), skipped, parsed[bad] is not None
        )
    values = np.array(parsed, np.float64)
    return Column(number, np.where(np.isinf(values), np.nan, values), fault=fault)


def _end_of_preamble(parsed: list[float | None], lines: Integers) -> int:
    """Return the last line near the top that is no number, since numbers above it are settings."""
    top = lines[:_NEAR_TOP]
    bad = [line for line, value in zip(top, parsed, strict=False) if value is None]
    return int(max([0, *bad, *(top[1:][np.diff(top) > 1] - 1)]))


def _plain_numbers(cells: list[str], decimal: str) -> Floats | None:
    """Parse a column quickly, or return None if it holds anything but ordinary numbers."""
    joined = "\n".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    try:
        values = np.array([float(c or "nan") for c in joined.replace(decimal, ".").split("\n")])
    except ValueError:
        return None
    return None if np.isinf(values).any() or len(values) != len(cells) else values


def _describe_fault(cell: str, line: int, skipped: int, infinite: bool) -> str:
    """Return the error message for a bad cell, which may be among the first `skipped` lines."""
    where = f"line {line}: {quoted(cell)}"
    if infinite:
        return f"{where} is infinite; add `--missing={quoted(cell)}` to have it estimated."
    if "\0" in cell:
        return f"{where} holds NUL bytes, so the file is damaged; correct it or copy it again."
    if kind_of(cell) == "number":
        return f"{where} has a different decimal mark from the rest; correct it or set `--decimal`."
    if re.fullmatch(r"\(\d+\)|\d+-", cell):
        return f"{where} may be a negative number; export such numbers with a leading minus sign."
    skip = f", or use `--skip-rows {skipped}` if the data start below that" if skipped else ""
    return (
        f"{where} is not a number; correct it, or add `--missing={quoted(cell)}` if it marks a "
        f"missing value{skip}."
    )
