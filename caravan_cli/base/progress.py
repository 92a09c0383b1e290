"""Callbacks that report progress.

A step calls its `Advance` with the fraction of its work that it has just finished.
"""

from collections.abc import Callable

Advance = Callable[[float], None]


def ignore_progress(_: float) -> None:
    """Discard a progress report."""


def part_of(advance: Advance, share: float) -> Advance:
    """Return the callback for a step that makes up `share` of the whole."""
    return lambda done: advance(done * share)
