"""Find the number of samples and the missing-value code that the text above a table states."""

import re
from dataclasses import dataclass

from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.text.cells import any_number
from caravan_cli.readers.text.lines import Lines
from caravan_cli.readers.text.sections import LONGEST_PREAMBLE, Section

_STATEMENT = re.compile(
    r"\W*(?:(?:total|number|num|no|nr|n|of|data)[\W_]*)*(?:points?|pts|samples|record length)"
    r"(?:[ _]count)?[^\w.]+(\d{1,9}(?:[\s,;\"]+\d{1,9})*)(?:\.0*)?(?![\d.])",
    re.IGNORECASE,
)
_NULL = re.compile(
    r"\W*(?:null|missing|no.?data|_?fill)[ _]?(?:values?|data|flag)?[\s.:=,;\"]+"
    r"((?:-\d+|9(?:99+|\.9\d*))(?:\.\d*)?(?:e[+-]?\d+)?)(?![\w.])",  # unlike a count of them
    re.IGNORECASE,
)
_NEAR = 4  # Tuned: the lines above a table in which a bare number may be its count.


@dataclass(frozen=True)
class Counts:
    """The numbers of samples that the text above a table states or hints at."""

    stated: tuple[int, ...]  # counts that are labelled as such, one for each signal
    line: int
    hinted: frozenset[int]  # these count only where they are exactly right
    sources: list[tuple[int, int]]  # each of them, and its line

    @classmethod
    def above(cls, section: Section) -> "Counts":
        """Read the counts from the lines above a table."""
        stated, line, hinted = tuple[int, ...](), 0, list[tuple[int, int]]()
        for index in section.above:
            text = section.lines[index][:200]
            if match := _STATEMENT.match(text):
                numbers = tuple(map(int, re.findall(r"\d+", match[1])))
                if min(numbers) >= MIN_SAMPLES:
                    stated, line = numbers, index + 1
                    hinted += [(count, line) for count in numbers]
            if section.start - index <= _NEAR:
                words = [any_number(word) for word in re.split(r"[\s,;=:]+", text.strip())]
                hinted += [(count, index + 1) for count in _implied(words)]
        return cls(
            stated, line, frozenset(count for count, _ in hinted if count >= MIN_SAMPLES), hinted
        )

    def disagreement(self, samples: int) -> list[Notice]:
        """Return a warning if the stated count differs from the samples that were read."""
        if not self.stated or samples in self.hinted or samples == sum(self.stated):
            return []
        said = f"line {self.line} states {self.stated[0]:,} samples, but {samples:,} were read"
        if samples < self.stated[0]:
            return [
                Notice(
                    Code.COUNT_DIFFERS,
                    f"{said}, so the file may be cut short; export it again if data are missing.",
                )
            ]
        if samples % self.stated[0] == 0:
            return [
                Notice(
                    Code.COUNT_DIFFERS, f"{said}; if they are several signals, add `--block all`."
                )
            ]
        return [Notice(Code.COUNT_DIFFERS, f"{said}; check that the rest are samples too.")]


def null_values(lines: Lines, stop: int) -> tuple[str, ...]:
    """Return the declared codes for a missing value, as in a well log's `NULL. -999.25`."""
    texts = lines.between(0, min(stop, LONGEST_PREAMBLE)) if stop else []
    return tuple(match[1] for text in texts if (match := _NULL.match(text[:200])))


def _implied(words: list[float | None]) -> set[int]:
    """Return the counts that bare numbers could mean.

    They may be the count itself, a first and a last channel, or a start, a step and an end.
    """
    numbers = [word for word in words if word is not None and abs(word) < 1e12]
    counts = list(numbers)
    if len(numbers) == 2:
        counts.append(numbers[1] - numbers[0] + 1)
    if len(numbers) >= 3 and abs(numbers[1]) > 1e-12:
        counts.append(round((numbers[2] - numbers[0]) / numbers[1] + 1, 3))
    return {int(count) for count in counts if count == int(count)}
