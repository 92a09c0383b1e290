"""Find the lines of a file in one compiled pass, and group those of the same form.

The form of a line is its text with every number replaced by 0. `lines` builds on this.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.arrays import Integers
from caravan_cli.core.compiled import inlined, kernel

Bytes = NDArray[np.uint8]

_END, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _SPACE, _E, _SMALL_E = b"\n+-.09 Ee"
_BASIS = np.uint64(0xCBF29CE484222325)  # Specified: the offset basis of the FNV-1a hash.
_PRIME = np.uint64(0x100000001B3)  # Specified: its prime.
_PIECE = 1 << 20  # Chosen: the bytes that one thread scans at a time.


@inlined
def _is_digit(data: Bytes, at: int) -> np.bool_:
    return np.uint8(data[np.uint64(at)] - _ZERO) < 10  # unsigned, which spares two checks


@kernel
def _hash_lines(data: Bytes, starts: Integers, hashes: NDArray[np.uint64]) -> None:
    """Hash each line with a 0 for each number like -1.5e3. `starts[0]` is given."""
    at = starts[0]
    for line in range(len(hashes)):
        total, before = _BASIS, _END
        while data[at] != _END:
            code, first = data[at], at + (data[at] == _MINUS)
            at += 1
            if _is_digit(data, first):
                code, at = _ZERO, first
                while _is_digit(data, at):
                    at += 1
                if data[at] == _POINT and _is_digit(data, at + 1):
                    at += 1
                    while _is_digit(data, at):
                        at += 1
                if data[at] == _E or data[at] == _SMALL_E:
                    first = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
                    at = first if _is_digit(data, first) else at
                    while _is_digit(data, at):
                        at += 1
            if code != _SPACE or before != _SPACE:  # padding changes with the numbers' widths
                total = (total ^ np.uint64(code)) * _PRIME
            before = code
        at += 1
        starts[line + 1], hashes[line] = at, total


def find_forms(content: bytes, threads: int) -> tuple[Integers, NDArray[Any], Integers]:
    """Return the offsets of the lines, the form of each line, and one example line of each form."""
    if not content:
        return np.zeros(1, np.intp), np.zeros(0, np.intp), np.zeros(0, np.intp)
    content = content if content.endswith(b"\n") else content + b"\n"
    data = np.frombuffer(content, np.uint8)
    cuts = [
        0,
        *(content.index(b"\n", at) + 1 for at in range(_PIECE, len(data), _PIECE)),
        len(data),
    ]
    firsts = np.cumsum([0, *(np.count_nonzero(data[a:b] == _END) for a, b in pairwise(cuts))])
    starts, hashes = np.empty(firsts[-1] + 1, np.intp), np.empty(firsts[-1], np.uint64)
    starts[firsts] = cuts

    def scan(lines: tuple[int, int]) -> None:
        _hash_lines(data, starts[lines[0] : lines[1] + 1], hashes[lines[0] : lines[1]])

    with ThreadPoolExecutor(threads) as pool:
        list((pool.map if len(cuts) > 2 else map)(scan, pairwise(firsts)))
    changes = np.append(0, np.flatnonzero(hashes[1:] != hashes[:-1]) + 1)
    kinds = np.sort(hashes[changes])
    kinds = kinds[np.append(True, kinds[1:] != kinds[:-1])]
    forms, sizes = np.searchsorted(kinds, hashes[changes]), np.diff(changes, append=len(hashes))
    # A line from within a long run stands for its form best: 0 127 has the form of 1 234 too.
    longest, examples = np.zeros(len(kinds), np.intp), np.empty(len(kinds), np.intp)
    np.maximum.at(longest, forms, sizes)
    best = np.flatnonzero(sizes == longest[forms])
    examples[forms[best]] = changes[best] + sizes[best] // 2
    return starts, np.repeat(forms.astype(np.min_scalar_type(len(kinds))), sizes), examples
