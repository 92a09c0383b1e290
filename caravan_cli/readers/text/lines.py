"""Decode a text file into numbered lines, whatever its encoding, and find the form of each.

The form of a line is its text with every plain number replaced by 0. A million rows have only a few
forms, so decisions that rest on forms are fast, and cannot depend on the values.
"""

import codecs
import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Integers, as_slice
from caravan_cli.base.errors import CaravanError
from caravan_cli.readers.ledger import Ledger
from caravan_cli.readers.text.cells import any_number, is_remark
from caravan_cli.readers.text.forms import Bytes, find_forms

_MARKS = (  # UTF-32's begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PROBE = 4096  # Chosen: the bytes from which the encoding is detected.
_CONTROLS = bytes({*range(1, 32)} - set(b"\t\n\r\f\x02\x03\x1a\x1b"))
_OPENS = re.compile(r'(?:^|[,;\t| ])"(?:[^"]|"")*+$')
_CLOSES = re.compile(r'(?:[^"]|"")*+(?<![,;\t|])"(?:[,;\t| ]|$)')
_FEW = 16  # Chosen: up to this many forms are counted faster one by one.
_LONGEST_QUOTE = 64  # Chosen: the most lines over which a quoted cell may run.
BINARY = "it is binary data in a format that caravan does not read; export the data as text."


class Lines:
    """The lines of a text file. They count from 0, and are decoded on demand."""

    def __init__(
        self, content: bytes, encoding: str | None, missing: Sequence[str] = (), threads: int = 1
    ) -> None:
        is_ascii = content.isascii()
        self.encoding = encoding or _detect_encoding(content, is_ascii)
        if not is_ascii or self.encoding != "utf-8":
            content = _to_utf8(content, self.encoding, strict=encoding is not None)
        content = content.rstrip(b"\0\x1a")  # padding, and the end mark of DOS programs
        if b"\0" in content:
            content = _without_padding(content)
        for word in missing:
            content = _as_missing(content, word.strip())
        self._take(content, threads)
        if any("\r" in text for text in self.examples):
            # Old Macs end lines with CR alone, and a program that translates twice with CR CR LF.
            self._take(re.sub(rb"\r\r\n|\r\n?", b"\n", content), threads)
        self.continued = self._join_quoted(threads)
        self.ledger = Ledger(len(self), self.continued + 1)

    def _take(self, content: bytes, threads: int) -> None:
        self._content = content
        self._starts, self.forms, examples = find_forms(content, threads)
        self.examples = [self[index] for index in examples.tolist()]  # one line of each form

    def _join_quoted(self, threads: int) -> Integers:
        """Join each row with line breaks in a quoted cell, and return the emptied lines."""
        if not any(text.count('"') % 2 for text in self.examples):
            return np.zeros(0, np.intp)
        odd = np.flatnonzero(self.each(lambda text: text.count('"') % 2)).tolist()
        parts, continued, done = [], list[int](), 0
        for first, last in pairwise(odd):
            is_near = first >= done and last - first < _LONGEST_QUOTE and not is_remark(self[first])
            if is_near and _OPENS.search(self[first]) and _CLOSES.match(self[last]):
                row = " ".join(self.between(first, last + 1)) + "\n" * (last - first + 1)
                parts += [self._content[self._starts[done] : self._starts[first]], row.encode()]
                continued += range(first + 1, last + 1)
                done = last + 1
        if parts:
            self._take(b"".join([*parts, self._content[self._starts[done] :]]), threads)
        return np.array(continued, np.intp)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> str:
        return self._span(index, index + 1).decode().removesuffix("\r")

    def between(self, start: int, stop: int) -> list[str]:
        """Return the lines from `start` up to `stop`."""
        return self._span(start, stop).decode().replace("\r", "").split("\n")

    def joined(self, indices: Integers) -> bytes:
        """Return these lines as the bytes of a file."""
        return b"\n".join(self._span(run.start, run.stop) for run in runs_of(indices))

    def texts(self, indices: Integers) -> list[str]:
        """Return these lines."""
        return self.joined(indices).decode().replace("\r", "").split("\n") if len(indices) else []

    def uses(self, part: Integers | slice) -> dict[int, int]:
        """Return how many of these lines have each form."""
        forms = self.forms[as_slice(part) if isinstance(part, np.ndarray) else part]
        if len(self.examples) > _FEW:
            counts = np.bincount(forms).tolist()
        else:
            counts = [np.count_nonzero(forms == form) for form in range(len(self.examples))]
        return {form: count for form, count in enumerate(counts) if count}

    def each(self, judge: Callable[[str], int], part: Integers | slice = slice(None)) -> Bytes:
        """Apply `judge` to one line of each form, and return its verdict for every line."""
        forms, verdicts = self.forms[part], np.zeros(max(len(self.examples), 256), np.uint8)
        for form in self.uses(part):
            verdicts[form] = judge(self.examples[form])
        if forms.dtype == np.uint8:  # several times quicker than indexing
            return np.frombuffer(forms.tobytes().translate(verdicts[:256].tobytes()), np.uint8)
        return np.asarray(verdicts[forms])

    def _span(self, start: int, stop: int) -> bytes:
        return self._content[self._starts[start] : self._starts[stop] - 1]


def runs_of(indices: Integers) -> list[range]:
    """Split rising indices into ranges of consecutive ones."""
    if not len(indices):
        return []
    if indices[-1] - indices[0] == len(indices) - 1:
        return [range(indices[0], indices[-1] + 1)]
    ends = np.flatnonzero(np.diff(indices) > 1)
    firsts, lasts = indices[np.append(0, ends + 1)], indices[np.append(ends, -1)]
    return list(map(range, firsts.tolist(), (lasts + 1).tolist()))


def _as_missing(content: bytes, word: str) -> bytes:
    """Replace each cell that equals `word` by NaN. Numeric codes are matched later, by value."""
    if not word or (any_number(word) is not None and "inf" not in word.lower()):
        return content
    cell = rb"""(?<![^\s,;|"'])%b(?![^\s,;|"'])""" % re.escape(word.encode(errors="replace"))
    return re.sub(cell, b"NaN", content, flags=re.IGNORECASE)


def _without_padding(content: bytes) -> bytes:
    """Remove the NUL bytes that pad labels or every line. Others are damage, and stay."""
    probe = content[:_PROBE]
    if b"\0" in probe and len(probe) - len(probe.translate(None, _CONTROLS)) > len(probe) / 200:
        raise CaravanError(BINARY)
    lines = re.split(rb"(?<=\n)", content)
    if 2 * sum(b"\0" in line for line in lines) > len(lines):
        return content.replace(b"\0", b"")
    is_label = re.compile(rb"[\0\s\W]*[A-Za-z]").match
    return b"".join(line.replace(b"\0", b"") if is_label(line) else line for line in lines)


def _detect_encoding(content: bytes, is_ascii: bool) -> str:
    """Return the encoding that a byte order mark or the pattern of the bytes shows."""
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
    """Guess a legacy encoding. A wrong guess can misspell a name, but cannot change a number."""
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
            f"it is not {encoding} text; name another `--encoding`, or none."
        ) from None
    return text.replace("\ufeff", "").encode(errors="replace")
