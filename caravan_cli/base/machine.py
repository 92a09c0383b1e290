"""Query the number of usable cores, and tune memory management for caravan's own processes."""

import gc
import os


def usable_cores() -> int:
    """Return the number of cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def settle_memory() -> None:
    """Tune the garbage collector and the allocator. Never call this in a library user's process."""
    gc.set_threshold(200_000)  # the default spends its time walking numba's objects
    bytes(1 << 24)  # once it has freed a block this large, glibc stops handing small ones back
