"""Worker processes on this machine.

The standard pools break as a whole when one worker is killed, and leave semaphores behind after
Ctrl-C. Plain pipes have neither trouble.
"""

import gc
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_COMPILING = "compiling"


def map_unordered(
    function: Callable[[Item], Answer],
    items: Sequence[Item],
    workers: int,
    on_compile: Callable[[], None],
) -> Iterator[tuple[int, Answer | None]]:
    """Each item's index and answer as it is ready; None where the worker died over it."""
    if min(workers, len(items)) <= 1:
        if items:
            _announce_compiling(on_compile)
        yield from enumerate(map(function, items))
        return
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
                feed(*_start(function))
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                process, index = busy[pipe]
                try:
                    answer = pipe.recv()
                except (EOFError, OSError):
                    answer = None
                    process.join()
                if answer == _COMPILING:
                    on_compile()
                    continue
                del busy[pipe]
                if waiting and answer is not None:
                    feed(pipe, process)
                else:
                    pipe.close()
                yield index, answer
    finally:
        stop_workers()


def stop_workers() -> None:
    processes = multiprocessing.active_children()
    for process in processes:
        process.kill()
    for process in processes:
        process.join()


def _announce_compiling(notify: Callable[[], None]) -> None:
    from caravan_cli.base.compiled import on_first_compile

    on_first_compile(notify)


def _start(function: Callable[[Any], Any]) -> tuple[Any, BaseProcess]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, function), daemon=True)
    # An ignored signal is inherited, so Ctrl-C cannot print a traceback from a starting worker.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()
    return ours, process


def _serve(pipe: Any, function: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(200_000)  # the default spends its time walking numba's objects
    _announce_compiling(lambda: pipe.send(_COMPILING))
    with suppress(EOFError, OSError):  # the parent has finished, or was killed
        while True:
            pipe.send(function(pipe.recv()))
