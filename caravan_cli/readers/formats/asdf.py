"""Decode a JCAMP-DX table of the form `(X++(Y..Y))`, which may be plain or compressed.

The compressions are known as the ASCII squeezed difference form (ASDF). `jcamp` calls this module.
"""

import math
import re

import numpy as np

from caravan_cli.readers.formats.catalogue import damaged

# A letter stands for a number's sign and first digit, and says what kind of number it is.
_SQUEEZED = dict(zip("ihgfedcba@ABCDEFGHI", range(-9, 10), strict=True))
_DIFFERENCE = dict(zip("rqponmlkj%JKLMNOPQR", range(-9, 10), strict=True))
_DUPLICATE = dict(zip("STUVWXYZs", range(1, 10), strict=True))
_DIGITS = r"(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})"
PLAIN = re.compile(rf"[+-]?{_DIGITS}(?:[eE][+-]?\d{{1,3}})?|\?", re.ASCII)
_COMPRESSED = re.compile(
    rf"[+-]?{_DIGITS}(?:[eE][+-]\d\d?(?=[\s,]))?|[@%A-Za-s]{_DIGITS}?|\?|[^\s,;]", re.ASCII
)

Line = tuple[int, str]  # its number, and its text


def plain_numbers(text: str) -> list[float] | None:
    """Return the numbers in a line, or None if it holds anything else."""
    if PLAIN.sub("", text).strip(" \t,;()"):
        return None
    return [math.nan if token == "?" else float(token) for token in PLAIN.findall(text)]


def decode(lines: list[Line], count: int) -> tuple[list[float], list[float]]:
    """Return the x at the start of each line, and all the values.

    `count` is their stated number.
    """
    # E is an exponent or a squeezed 5. The stated count tells which.
    rows = [plain_numbers(text) for _, text in lines]
    plain = [row for row in rows if row]
    if len(plain) == len(rows) and sum(len(row) - 1 for row in plain) == count:
        starts, sizes = [row[0] for row in plain], [len(row) - 1 for row in plain]
        _check_order(lines, starts, sizes)
        return starts, [y for row in plain for y in row[1:]]
    starts, sizes, values, is_check = [], [], list[float](), False
    for number, text in lines:
        x, *tokens = _COMPRESSED.findall(text) or [""]
        if x == "?" or not PLAIN.fullmatch(x):
            raise damaged(f"line {number} does not start with an x")
        own, ends_in_difference = _expand(tokens, count + 2 - len(values), number)
        if is_check and own:
            # Several programs close the table with a check value of 0.
            is_closing = number == lines[-1][0] and own == [0]
            if not (math.isclose(own[0], values[-1], abs_tol=1e-6) or is_closing):
                raise damaged(f"the check value on line {number} is wrong")
            del own[0]
        starts.append(float(x))
        sizes.append(len(own))
        values += own
        is_check = ends_in_difference if tokens else is_check
    _check_order(lines, starts, sizes)
    return starts, values


def _check_order(lines: list[Line], starts: list[float], sizes: list[int]) -> None:
    """Raise an error if a line's x does not match the position of its first value."""
    x, places = np.array(starts), np.cumsum(sizes) - sizes
    if len(x) < 3 or max(sizes) < 2 or not places[-1] or not 0 < abs(x[-1] - x[0]) < math.inf:
        return
    step = (x[-1] - x[0]) / places[-1]
    with np.errstate(all="ignore"):
        digits = next((k for k in range(9) if (x.round(k) == x).all()), 9)
        rounding = 10.0**-digits / abs(step)
        off = np.abs((x - x[0]) / step - places) > max(np.median(sizes) / 2, 2.5) + rounding
    if off.any():
        raise damaged(f"the x on line {lines[int(off.argmax())][0]} is out of step with the values")


def _expand(tokens: list[str], room: int, line: int) -> tuple[list[float], bool]:
    """Return the values of one line's tokens, and whether the last was a difference."""
    values: list[float] = []
    step = None
    for token in tokens:
        mark, rest = token[0], token[1:]
        if mark in _SQUEEZED:
            values.append(_number(_SQUEEZED[mark], rest))
            step = None
        elif mark in _DIFFERENCE and values:
            step = _number(_DIFFERENCE[mark], rest)
            values.append(values[-1] + step)
        elif mark in _DUPLICATE and values:
            repeats = int(_number(_DUPLICATE[mark], rest)) - 1
            if len(values) + repeats > room:
                raise damaged(f"line {line} goes past the stated number of points")
            last = values[-1]
            values += [last + (step or 0) * times for times in range(1, repeats + 1)]
        elif PLAIN.fullmatch(token):
            values.append(math.nan if token == "?" else float(token))
            step = None
        else:
            raise damaged(f"line {line} has a stray {token[:8]!a}")
    return values, step is not None


def _number(first: int, rest: str) -> float:
    return float(f"{first}{rest}")
