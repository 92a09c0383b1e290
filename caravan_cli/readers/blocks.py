"""The `Block` record, and the choice among the blocks of a file.

A block is one table, sheet, variable or spectrum. It is loaded only if it is chosen.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NoReturn

import numpy as np

from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.text import counted, quoted, shortened
from caravan_cli.options.reading import ALL_BLOCKS, ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.table import Table

# `main` is the file's result by its own account. An `aside` is read only on request.
Standing = Literal["main", "usual", "aside"]

# Tuned: a block that is this many times shorter than the longest is not a rival to it.
_DWARFED = 4
_SUBSTANTIAL = 64  # Tuned: a block with the same columns and this many samples is always a rival.
_LISTED = 20  # Chosen: the most blocks that an error lists.


@dataclass(frozen=True, eq=False)
class Block:
    """One table of a file, with what is known of it before it is loaded."""

    load: Callable[[], Table]
    samples: int
    name: str = ""
    place: str = ""
    numbers: Sequence[int] = (1,)  # of its columns
    names: Sequence[str] = ()
    standing: Standing = "usual"
    aliases: Sequence[str] = ()  # other names that --block accepts
    text: Sequence[str] = ()  # the lines above it, any part of which --block accepts
    column_aliases: Sequence[str] = ()

    @classmethod
    def of(cls, table: Table, name: str = "", standing: Standing = "usual") -> "Block":
        """Return a block for a table that has been read already."""
        lines = table.lines
        columns = [c for c in table.columns if c.is_time or not np.isnan(c.values).all()]
        place = f"lines {lines[0]} to {lines[-1]}" if len(lines) else ""
        numbers, names = [c.number for c in columns], [c.name for c in columns]
        block = cls(lambda: table, len(table), name, place, numbers, names, standing)
        return replace(block, column_aliases=[name for c in columns for name in c.aliases])


def refusing(error: CaravanError, samples: int) -> Block:
    """Return a block that cannot be read, whose error is raised only if it is chosen."""

    def load() -> NoReturn:
        raise error

    return Block(load, samples)


def choose_blocks(blocks: list[Block], options: ReadOptions) -> tuple[list[Block], list[Notice]]:
    """Return the blocks to read, and warnings about the others. An unclear choice is an error."""
    if not blocks:
        raise CaravanError(f"it holds no series of {MIN_SAMPLES} or more numbers; check the file.")
    if options.block == ALL_BLOCKS:
        return _with_columns(_foremost(blocks, ("main", "usual")), options), []
    wanted = blocks if options.block is None else _named(blocks, options.block)
    left = _foremost(_foremost(_with_columns(wanted, options), ("main", "usual")), ("main",))
    longest = max(left, key=lambda block: block.samples)
    alike = [b for b in left if b is not longest and list(b.numbers) == list(longest.numbers)]
    if options.takes_several and len(_long(left)) > 1:
        return _long(left), []
    if len(_long(left)) > 1 or any(block.samples >= _SUBSTANTIAL for block in alike):
        raise CaravanError(
            f"it holds {len(wanted):,} blocks of data; choose one with `--block`, "
            f"or take `--block all`:\n{_listing(wanted, blocks)}"
        )
    return [longest], [
        Notice(
            Code.UNUSED_BLOCK,
            f"a shorter block ({block.place}) was left out; `--block {blocks.index(block) + 1}` "
            "reads it.",
        )
        for block in alike[:1]
        if block.place
        and (block.names == longest.names or not all(map(any, (block.names, longest.names))))
    ]


def _foremost(blocks: list[Block], standings: tuple[Standing, ...]) -> list[Block]:
    """Return the blocks with one of these standings, or all of them if there are none."""
    return [block for block in blocks if block.standing in standings] or blocks


def _long(blocks: list[Block]) -> list[Block]:
    """Return the blocks that are comparable in length with the longest."""
    longest = max(block.samples for block in blocks)
    return [block for block in blocks if _DWARFED * block.samples > longest]


def _with_columns(blocks: list[Block], options: ReadOptions) -> list[Block]:
    """Return the blocks that have the requested columns.

    A number alone does not select a short block.
    """
    long = set(_long(blocks))

    def has(block: Block, key: str, names: Sequence[str]) -> bool:
        if key.isdecimal():
            return key in map(str, block.numbers) and (block in long or 1 not in block.numbers)
        return any(name.casefold().startswith(key) for name in names)

    keys = [column.strip().casefold() for column in options.columns]
    return (
        [b for b in blocks if all(has(b, key, b.names) for key in keys)]
        or [b for b in blocks if all(has(b, key, [*b.names, *b.column_aliases]) for key in keys)]
        or blocks
    )


def _named(blocks: list[Block], wanted: str) -> list[Block]:
    """Return the blocks that match the value of `--block`, trying exact matches first."""
    key = wanted.strip(" /").casefold()
    words = re.escape(_spaced(key))

    def under(pattern: str) -> list[Block]:
        """Return the blocks with this pattern in a line above them. A bare number finds none."""
        if not re.search(r"[^\W\d]", key):
            return []
        return [b for b in blocks if any(re.search(pattern, _spaced(line)) for line in b.text)]

    for matches in (
        [block for number, block in enumerate(blocks, 1) if str(number) == key],
        [block for block in blocks if block.name == wanted],
        [
            block
            for block in blocks
            if block.name.strip().casefold() in (key, key.replace(".", "/"))
        ],
        [block for block in blocks if block.name.casefold().endswith(f"/{key}")],
        [b for b in blocks if any(f"/{a}".casefold().endswith(f"/{key}") for a in b.aliases)],
        [block for block in blocks if key in block.name.casefold() and not key.isdecimal()],
        under(rf"(?<!\w){words}(?!\w)"),
        under(words),
    ):
        if matches:
            return matches
    raise CaravanError(
        f"there is no block {quoted(wanted)}; give `--block` one of these, "
        f"and `--column` for a signal in it:\n{_listing(blocks, blocks)}"
    )


def _spaced(text: str) -> str:
    """Return text in lower case, with one space for each run of delimiters and quotes."""
    return re.sub(r'[\s,;"]+', " ", text).strip().casefold()


def _caption(block: Block, blocks: list[Block]) -> str:
    """Return the name of a block, or a line above it if only that tells it from the others."""
    namesakes = [other for other in blocks if other.name == block.name and other is not block]
    elsewhere = {line for other in namesakes for line in other.text}
    own = [line for line in block.text if line not in elsewhere]
    return " ".join(own[-1].split()) if own and namesakes else block.name


def _listing(shown: list[Block], blocks: list[Block]) -> str:
    """Return a numbered list of blocks for an error message."""
    longest = set(sorted(shown, key=lambda block: -block.samples)[:_LISTED])
    rows = [
        (n, shortened(_caption(b, blocks), 48), b) for n, b in enumerate(blocks, 1) if b in longest
    ]
    width = max(len(name) for _, name, _ in rows)
    lines = []
    for number, name, block in rows:
        columns = f" × {len(block.numbers):,}" if len(block.numbers) > 1 else ""
        size = ", ".join(filter(None, (block.place, counted(block.samples, "sample") + columns)))
        lines.append(f"{number:>4}  {name:<{width}}  {size}")
    return "\n".join(
        lines + ([f"  and {len(shown) - _LISTED:,} more"] if len(shown) > _LISTED else [])
    )
