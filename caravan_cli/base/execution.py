"""How a fit is carried out, as opposed to what it computes.

An `Execution` is passed down through all the stages. None of its fields changes an estimate.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from caravan_cli.base.progress import Advance, ignore_progress, part_of

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_WAKE = 0.1  # Chosen: the seconds between two chances for Ctrl-C.


def _result(future: Future[Answer]) -> Answer:
    """Wait for an answer. On Windows, Ctrl-C does not end a wait that has no time limit."""
    while not future.done():
        wait([future], _WAKE)
    return future.result()


@dataclass(frozen=True)
class Execution:
    """The threads that a fit may use, its optional outputs, and its progress callback."""

    threads: int = 1
    band: bool = True  # compute the standard deviation of the estimate
    draws: bool = False  # run the chains and keep their draws
    coefficients: bool = False  # keep each coefficient's posterior summary
    advance: Advance = ignore_progress

    def part(self, share: float) -> "Execution":
        """Return the execution of a step that makes up `share` of this one's progress."""
        return replace(self, advance=part_of(self.advance, share))

    @contextmanager
    def completing(self, share: float) -> Iterator["Execution"]:
        """Provide a part that reports its whole share at the end, even if it skips some steps."""
        reported, part = list[float](), self.part(share)

        def report(done: float) -> None:
            reported.append(done)
            part.advance(done)

        yield replace(self, advance=report)
        part.advance(max(1 - sum(reported), 0.0))

    def without_reports(self, *, band: bool) -> "Execution":
        """Return a copy that keeps no draws and no coefficients, for an internal fit."""
        return replace(self, band=band, draws=False, coefficients=False)

    def distribute(
        self, function: Callable[[Item, "Execution"], Answer], items: Sequence[Item]
    ) -> list[Answer]:
        """Apply `function` to each item in parallel, giving each its own part of this execution.

        If the last round has fewer items than threads, its items share the idle threads.
        """
        full, each = len(items) - len(items) % self.threads, self.part(1 / max(len(items), 1))

        def run(some: Sequence[Item]) -> list[Answer]:
            own = replace(each, threads=max(self.threads // max(len(some), 1), 1))
            return self.map(lambda item: function(item, own), some)

        return run(items[:full]) + run(items[full:])

    def map(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """Apply `function` to each item on the threads, and return the answers in order."""
        if self.threads == 1 or len(items) <= 1:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(self.threads)
        try:
            futures = [pool.submit(function, item) for item in items]
            return list(map(_result, futures))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
