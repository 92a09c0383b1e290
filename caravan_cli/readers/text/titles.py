"""Name the tables of a text file by the lines above them."""

import re

from caravan_cli.readers.text.sections import Section

_TAG = re.compile(r"(\[[^][]*]|<[^<>]*>)[\s,;]*")


def titles(sections: list[Section]) -> list[str]:
    """Name each table by a line above it that the others lack.

    If each has a line such as "[Channel 1]", that is its name. Otherwise the lines that are
    compared are as many as stand between any two tables, and a heading is preferred.
    """
    tags = [next(filter(_TAG.fullmatch, text_above(s)[::-1]), "") for s in sections]
    depth = min((len(section.above) for section in sections[1:]), default=0)
    texts = [[s.lines[index].strip() for index in s.above[-depth - 1 :]] for s in sections]
    shared = set.intersection(*map(set, texts))
    names = []
    for own, tag in zip(texts, tags, strict=True):
        worded = [text for text in own if text not in shared and _has_a_word(text)]
        name = next((text for text in worded[::-1] if text[0] in "[<"), "".join(worded[:1]))
        names.append(_tidied(tag if all(tags) and tags.count(tag) == 1 < len(tags) else name))
    return names


def text_above(section: Section) -> list[str]:
    """Return the lines with words that stand between a table and the one before it."""
    return list(filter(_has_a_word, (section.lines[k][:200].strip() for k in section.above)))


def _has_a_word(text: str) -> bool:
    return bool(re.search(r"[^\W\d]{2}", text))


def _tidied(name: str) -> str:
    return re.sub(r'[\s"]+', " ", name).strip("#%/!$*[]<>,;: ")
