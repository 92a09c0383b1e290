"""How a fit is carried out, as opposed to what it computes: no field here changes a number."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from caravan_cli.base.progress import Advance, ignore_progress, part_of

Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Work:
    threads: int = 1
    band: bool = True  # work out the standard deviation of the estimate
    draws: bool = False  # run the chains and keep their draws
    coefficients: bool = False  # keep each coefficient's posterior summary
    advance: Advance = ignore_progress

    def part(self, share: float) -> "Work":
        return replace(self, advance=part_of(self.advance, share))

    @contextmanager
    def whole_of(self, share: float) -> Iterator["Work"]:
        """A part that may skip some of its steps, and still ends with its whole share told."""
        told, part = list[float](), self.part(share)

        def tell(done: float) -> None:
            told.append(done)
            part.advance(done)

        yield replace(self, advance=tell)
        part.advance(max(1 - sum(told), 0.0))

    def unreported(self, *, band: bool) -> "Work":
        """The same, for a fit whose draws and coefficients nobody will see."""
        return replace(self, band=band, draws=False, coefficients=False)

    def share_out(
        self, function: Callable[[Item, "Work"], Answer], items: Sequence[Item]
    ) -> list[Answer]:
        """`map`, with a part of the work for each. Those of the last round get the idle threads."""
        full, each = len(items) - len(items) % self.threads, self.part(1 / max(len(items), 1))

        def run(some: Sequence[Item]) -> list[Answer]:
            own = replace(each, threads=max(self.threads // max(len(some), 1), 1))
            return self.map(lambda item: function(item, own), some)

        return run(items[:full]) + run(items[full:])

    def map(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        if self.threads == 1 or len(items) <= 1:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
