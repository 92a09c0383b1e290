"""A text file as numbered lines, whatever its encoding and line ends."""

import codecs
import re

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
            content = re.sub(rb"\r\r?\n|\r", b"\n", content)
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
