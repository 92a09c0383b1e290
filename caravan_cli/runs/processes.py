"""Run jobs on worker processes of this machine.

The standard pools break as a whole when one worker is killed, and leave semaphores behind after
Ctrl-C. Plain pipes have neither problem.
"""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from caravan_cli.base import portable
from caravan_cli.base.machine import settle_memory
from caravan_cli.base.progress import Advance

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_VISIBLE = 0.005  # Chosen: the smallest fraction of all the work that is worth a progress message.
# Specified: a wait on Windows takes at most 63 handles, and Python may add two.
_MOST_ON_WINDOWS = 61


def map_unordered(
    function: Callable[[Item, Advance], Answer],
    items: Sequence[Item],
    workers: int,
    on_compile: Callable[[], None],
    advance: Advance,
) -> Iterator[tuple[int, Answer | None]]:
    """Yield each item's index and answer as it is ready. The answer is None if its worker died."""
    left = [1.0] * len(items)
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)

    def advance_item(index: int, share: float) -> None:
        share = min(share, left[index])
        left[index] -= share
        advance(share / len(items))

    if min(workers, len(items)) > 1:
        answers = _on_workers(function, items, workers, on_compile, advance_item)
    else:
        if items:
            _announce_compiling(on_compile)
        answers = ((i, function(item, partial(advance_item, i))) for i, item in enumerate(items))
    with closing(answers):
        for index, answer in answers:
            advance_item(index, 1.0)
            yield index, answer


def _on_workers(
    function: Callable[[Item, Advance], Answer],
    items: Sequence[Item],
    workers: int,
    on_compile: Callable[[], None],
    advance_item: Callable[[int, float], None],
) -> Generator[tuple[int, Answer | None], None, None]:
    """Keep the workers supplied with items, and yield their answers."""
    waiting = list(enumerate(items))[::-1]
    busy: dict[Any, tuple[BaseProcess, int]] = {}

    def feed(pipe: Any, process: BaseProcess) -> None:
        index, item = waiting.pop()
        busy[pipe] = process, index
        with suppress(OSError):  # a dead worker shows up as the end of its pipe
            pipe.send(item)

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                feed(*_start(function, _VISIBLE * len(items)))
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                process, index = busy[pipe]
                try:
                    kind, content = pipe.recv()
                except (EOFError, OSError):
                    kind, content = "died", None
                    process.join()
                if kind == "compiling":
                    on_compile()
                elif kind == "progress":
                    advance_item(index, content)
                else:
                    del busy[pipe]
                    if waiting and kind == "answer":
                        feed(pipe, process)
                    else:
                        pipe.close()
                    yield index, content
    finally:
        stop_workers()


def stop_workers() -> None:
    """Kill all worker processes, and wait for them."""
    processes = multiprocessing.active_children()
    for process in processes:
        process.kill()
    for process in processes:
        process.join()


def _announce_compiling(notify: Callable[[], None]) -> None:
    from caravan_cli.core.compiled import on_first_compile

    on_first_compile(notify)


def _start(function: Callable[[Any, Advance], Any], least_share: float) -> tuple[Any, BaseProcess]:
    """Start a worker, and return its pipe and its process."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, function, least_share), daemon=True)
    # An ignored signal is inherited, so Ctrl-C cannot print a traceback from a starting worker.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    portable.ignore_ctrl_c(True)
    try:
        process.start()
    finally:
        portable.ignore_ctrl_c(handler == signal.SIG_IGN)
        signal.signal(signal.SIGINT, handler)
    theirs.close()
    return ours, process


def _serve(pipe: Any, function: Callable[[Any, Advance], Any], least_share: float) -> None:
    """Answer items in a worker process, until the pipe is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    settle_memory()
    lock, unreported = threading.Lock(), 0.0

    def send(kind: str, content: Any = None) -> None:
        with lock:  # a fit has threads
            pipe.send((kind, content))

    def advance(share: float) -> None:
        nonlocal unreported
        unreported += share
        if unreported >= least_share:
            share, unreported = unreported, 0.0
            send("progress", share)

    _announce_compiling(partial(send, "compiling"))
    with suppress(EOFError, OSError):  # the parent has finished, or was killed
        while True:
            send("answer", function(pipe.recv(), advance))
            unreported = 0.0
