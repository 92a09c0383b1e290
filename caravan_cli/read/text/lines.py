"""A text file as numbered lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from caravan_cli.base.errors import CaravanError

_MARKS = (  # UTF-32's begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive (.xlsx, .ods or .npz)",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
}
_PROBE = 4096
_FIRST_BATCH, _LARGEST_BATCH = 1 << 10, 1 << 18
_HAS_SUBSTANCE = ~np.isin(np.arange(256), list(b" \t\r\n,;|"))
_CR = ord("\r")


class Lines:
    """Lines are cut from the bytes on demand, as few of a long file's are needed singly."""

    def __init__(self, content: bytes, encoding: str | None) -> None:
        is_ascii = content.isascii()
        self.encoding = encoding or _detect_encoding(content, is_ascii)
        if not is_ascii or self.encoding != "utf-8":
            content = _to_utf8(content, self.encoding, strict=encoding is not None)
        if b"\0" in content[:_PROBE].rstrip(b"\0"):
            raise CaravanError("it is a binary file; export the data as CSV or NPY.")
        content = content.rstrip(b"\0\x1a")  # padding, and the end mark of DOS programs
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


def _detect_encoding(content: bytes, is_ascii: bool) -> str:
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise CaravanError(f"it is {kind}; export the data as CSV or NPY.")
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
