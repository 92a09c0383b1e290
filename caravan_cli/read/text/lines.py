"""A text file as numbered lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from caravan_cli.base.arrays import Integers
from caravan_cli.base.errors import CaravanError
from caravan_cli.read.text.cells import any_number

_MARKS = (  # UTF-32's begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PROBE = 4096
_FIRST_BATCH, _LARGEST_BATCH = 1 << 10, 1 << 18
_HAS_SUBSTANCE = ~np.isin(np.arange(256), list(b" \t\r\n,;|"))
_CR = ord("\r")
_CONTROLS = bytes({*range(1, 32)} - set(b"\t\n\r\f\x02\x03\x1a\x1b"))
_OF_NUMBERS = b"0123456789+-.eE "
_PRINTS = np.array([pow(code + 2, 7, 2**31 - 1) for code in range(256)], np.uint32)
_PRINTS[list(_OF_NUMBERS + b"\r\n")] = 0


class Lines:
    """Lines are cut from the bytes on demand, as few of a long file's are needed singly."""

    def __init__(self, content: bytes, encoding: str | None, missing: Sequence[str] = ()) -> None:
        is_ascii = content.isascii()
        self.encoding = encoding or _detect_encoding(content, is_ascii)
        if not is_ascii or self.encoding != "utf-8":
            content = _to_utf8(content, self.encoding, strict=encoding is not None)
        content = content.rstrip(b"\0\x1a")  # padding, and the end mark of DOS programs
        if b"\0" in content:
            content = _without_padding(content)
        for word in missing:
            content = _as_missing(content, word.strip())
        data = np.frombuffer(content, np.uint8)
        ends = np.flatnonzero(data == ord("\n"))
        if b"\r" in content and np.count_nonzero(data == _CR) != np.count_nonzero(
            data[ends[ends > 0] - 1] == _CR
        ):
            # Old Macs end lines with CR alone, and a program that translates twice with CR CR LF.
            for ending in b"\r\r\n", b"\r\n", b"\r":
                content = content.replace(ending, b"\n")
            ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        self._content = content
        unfinished = [len(content) + 1] if content and not content.endswith(b"\n") else []
        self._starts = np.concatenate([[0], ends + 1, np.array(unfinished, np.intp)])

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> str:
        return self.span(index, index + 1).decode().removesuffix("\r")

    def between(self, start: int, stop: int) -> list[str]:
        return self.span(start, stop).decode().replace("\r", "").split("\n")

    def span(self, start: int, stop: int) -> bytes:
        return self._content[self._starts[start] : self._starts[stop] - 1]

    def longest(self, start: int, stop: int) -> int:
        return int(np.diff(self._starts[start : stop + 1]).max())

    def filled(self, indices: range, keep_marks: bool = False) -> Iterator[int]:
        """These lines, less most of the blank ones and comments, which may be millions.

        With `keep_marks`, a line of nothing but delimiters is not blank.
        """
        data, size = np.frombuffer(self._content, np.uint8), _FIRST_BATCH
        while indices:
            batch, indices, size = indices[:size], indices[size:], min(4 * size, _LARGEST_BATCH)
            low, high = sorted((batch[0], batch[-1]))
            starts = self._starts[low : high + 1]
            text = data[starts[0] : self._starts[high + 1]]
            marks = (text > ord(" ")) | (text == ord("\t")) if keep_marks else _HAS_SUBSTANCE[text]
            first, second = data[starts], data[np.minimum(starts + 1, len(data) - 1)]
            remark = np.isin(first, list(b"%!")) | ((first == ord("#")) & (second <= ord("#")))
            kept = np.logical_or.reduceat(marks, starts - starts[0]) & ~remark
            yield from (low + np.flatnonzero(kept))[:: batch.step].tolist()

    def runs(self, indices: range, is_row: Callable[[int], bool]) -> list[range]:
        """The unbroken runs of rows."""
        if self._are_alike(indices):
            return [indices]
        kept, known = np.zeros(len(indices), bool), set[int]()
        for low in range(0, len(indices), _LARGEST_BATCH):
            filled, prints = self._fingerprints(indices[low : low + _LARGEST_BATCH])
            if len(filled) and is_row(int(filled[len(filled) // 2])):
                known.add(int(prints[len(filled) // 2]))
            odd = ~np.isin(prints, list(known))
            kept[filled[~odd] - indices.start] = True
            for index, mark in zip(filled[odd].tolist(), prints[odd].tolist(), strict=True):
                if mark in known or is_row(index):
                    kept[index - indices.start] = True
                    known.add(mark)
        kept[[0, -1]] = True
        edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)) + indices.start
        return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]

    def _are_alike(self, indices: range) -> bool:
        """Whether all these lines hold numbers, and differ in nothing else."""
        text = self.span(indices.start, indices.stop)
        rest = text.translate(None, _OF_NUMBERS + b"\r") + b"\n"
        first = rest[: rest.index(b"\n") + 1]
        shortest = np.diff(self._starts[indices.start : indices.stop + 1]).min()
        is_periodic = len(rest) == len(first) * len(indices) and rest == first * len(indices)
        return is_periodic and bool(shortest > len(first) + text.endswith(b"\r"))

    def _fingerprints(self, indices: range) -> tuple[Integers, NDArray[np.uint32]]:
        """The filled lines, and for each a number that stands for all but its numbers."""
        filled = np.fromiter(self.filled(indices), np.intp)
        starts = self._starts[indices.start : indices.stop + 1]
        text = np.frombuffer(self._content, np.uint8)[starts[0] : starts[-1]]
        prints = np.add.reduceat(_PRINTS[text], starts[:-1] - starts[0], dtype=np.uint32)
        return filled, prints[filled - indices.start]


def _as_missing(content: bytes, word: str) -> bytes:
    """With NaN for each cell that is this word. A number is told later, by its value."""
    if not word or (any_number(word) is not None and "inf" not in word.lower()):
        return content
    cell = rb"""(?<![^\s,;|"'])%b(?![^\s,;|"'])""" % re.escape(word.encode(errors="replace"))
    return re.sub(cell, b"NaN", content, flags=re.IGNORECASE)


def _without_padding(content: bytes) -> bytes:
    """NULs pad labels, or every line. Among the numbers of a few lines they are damage."""
    probe = content[:_PROBE]
    if b"\0" in probe and len(probe) - len(probe.translate(None, _CONTROLS)) > len(probe) / 200:
        raise CaravanError(
            "it is a binary file of no format that caravan reads; export the data as text."
        )
    lines = re.split(rb"(?<=\n)", content)
    if 2 * sum(b"\0" in line for line in lines) > len(lines):
        return content.replace(b"\0", b"")
    is_label = re.compile(rb"[\0\s\W]*[A-Za-z]").match
    return b"".join(line.replace(b"\0", b"") if is_label(line) else line for line in lines)


def _detect_encoding(content: bytes, is_ascii: bool) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    probe = content[:_PROBE]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if max(even, odd) > len(probe) / 3 and min(even, odd) < len(probe) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        is_ascii or content.decode()
    except UnicodeDecodeError:
        return _guess_code_page(content[: 16 * _PROBE] + b"\n" + content[-4 * _PROBE :])
    return "utf-8"


def _guess_code_page(content: bytes) -> str:
    """Numbers read the same in every code page, so a wrong guess can only misspell a name."""
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xff]){2}", content):
        return "cp1252"  # a lone °, µ or é, on which statistical detectors go wrong
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in content.splitlines() if not line.isascii())
    likely = ["cp932", "gb18030", "big5", "cp949", "cp1251", "cp1252", "cp1250", "cp1253", "cp866"]
    best = from_bytes(words, cp_isolation=likely).best()
    return best.encoding if best else "cp1252"


def _to_utf8(content: bytes, encoding: str, strict: bool) -> bytes:
    try:
        text = content.decode(encoding, "strict" if strict else "replace")
    except UnicodeError:
        raise CaravanError(
            f"it is not {encoding} text; name another --encoding, or none."
        ) from None
    return text.replace("\ufeff", "").encode(errors="replace")
