"""Format text for messages.

Names and cells come from users' files, so they are escaped before they reach a terminal.
"""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Return the text with control characters replaced by their escape sequences."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, limit: int) -> str:
    """Return printable text, cut to `limit` characters."""
    return printable(text if len(text) <= limit else text[: limit - 1] + "…")


def quoted(text: str, limit: int = 40) -> str:
    """Return text that is printable, short and in quotes."""
    return f"'{shortened(text, limit)}'"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object], limit: int) -> str:
    """Return the first `limit` items with commas between them, and an ellipsis for any others."""
    shown = ", ".join(map(str, items[:limit]))
    return f"{shown}, …" if len(items) > limit else shown
