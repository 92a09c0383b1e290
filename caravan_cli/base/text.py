"""Text that came from a file stays text, on a terminal and in a spreadsheet."""


def printable(text: str) -> str:
    """With escapes and other control characters spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, limit: int) -> str:
    return printable(text if len(text) <= limit else text[: limit - 1] + "…")


def quoted(text: str, limit: int = 40) -> str:
    """For a message: printable, short and in quotes."""
    return f"'{shortened(text, limit)}'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
