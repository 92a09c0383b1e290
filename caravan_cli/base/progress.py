"""Progress is told in shares of a whole, each as it ends."""

from collections.abc import Callable

Advance = Callable[[float], None]


def ignore_progress(_: float) -> None:
    """For a caller that shows none."""


def part_of(advance: Advance, share: float) -> Advance:
    """For a step that makes up this share of the whole."""
    return lambda done: advance(done * share)
