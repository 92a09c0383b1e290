"""Query the number of usable cores, and tune memory management for caravan's own processes."""

import gc
import os
from collections.abc import Callable

_ROOMY_FRAME = 1 << 15  # Chosen: the slots of a frame, which leave as many free for deeper calls.


def usable_cores() -> int:
    """Return the number of cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def settle_memory() -> None:
    """Tune the garbage collector and the allocator. Never call this in a library user's process."""
    gc.set_threshold(200_000)  # the default spends its time walking numba's objects
    bytes(1 << 24)  # once it has freed a block this large, glibc stops handing small ones back


def call_in_roomy_frame(function: Callable[[], object]) -> None:
    """Call a function with enough of Python's frame stack allocated for all its calls.

    CPython maps and unmaps that stack in blocks of 16 KiB. If a busy loop in numba's import happens
    to straddle two blocks, it does so for every call, which adds a fifth to a short run. One large
    frame gets a large block, and the deeper frames fit in the rest of it.
    """

    def call() -> None:
        function()

    call.__code__ = call.__code__.replace(co_stacksize=_ROOMY_FRAME)
    call()
