"""Run the jobs of a batch on a Dask cluster.

Inputs and results travel as bytes, so only the submitting process needs the disk.
"""

import logging
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.version import __version__
from caravan_cli.options.request import Request
from caravan_cli.readers.source import fetch
from caravan_cli.runs.outcome import Outcome
from caravan_cli.runs.plan import Task
from caravan_cli.runs.worker import attempt, run_remote
from caravan_cli.writers.publishing import Files, publish
from caravan_cli.writers.summary import Summary

_TIMEOUT_SECONDS = 4  # Chosen: the wait for the scheduler to answer.
_GRACE_SECONDS = 20  # Chosen: the wait for workers to come back after the last one is lost.
# Chosen: the jobs that are submitted for each worker thread, which bounds the memory.
_IN_FLIGHT_PER_THREAD = 2


def run_on_cluster(
    tasks: list[Task], request: Request, address: str, warn: Callable[[str], None]
) -> Iterator[tuple[int, Outcome]]:
    """Yield the index and the outcome of each task, as its result folder is written."""
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "`--scheduler` needs Dask; install caravan with its extra: pip install '.[cluster]'"
        ) from None
    logging.disable()  # Dask logs a traceback for each lost connection, which is reported below
    try:
        client = distributed.Client(address, timeout=_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise CaravanError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None

    waiting, indices = list(enumerate(tasks))[::-1], dict[str, int]()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    futures, workforce = {}, _Workforce(client, address, warn)

    def submit(index: int, task: Task) -> None:
        key = f"caravan-{uuid.uuid4().hex}"
        job = pickle.dumps(partial(run_remote, fetch(task.name), request))
        with warnings.catch_warnings():
            # The input travels with its task on purpose, so that any worker can retry it.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures[key], indices[key] = client.submit(_envelope(job, __version__), key=key), index
        futures[key].add_done_callback(finished.put)

    try:
        while waiting or indices:
            room = _IN_FLIGHT_PER_THREAD * max(workforce.threads(), 1)
            while waiting and len(indices) < room:
                index, task = waiting.pop()
                if (outcome := attempt(partial(submit, index, task))).error:
                    yield index, outcome
            if indices:
                with suppress(queue.Empty):
                    future = futures.pop(finished.get(timeout=1).key)
                    index = indices.pop(future.key)
                    yield index, _collect(future, tasks[index], workforce)
                    future.release()
    finally:
        with suppress(OSError):
            client.close(timeout=_TIMEOUT_SECONDS)


def _envelope(job: bytes, version: str) -> Callable[[], bytes | str]:
    """Wrap a job in a function that needs no caravan, as Dask hangs if unpickling fails."""

    def run() -> bytes | str:
        import importlib
        import pickle
        import platform

        try:
            theirs = importlib.import_module("caravan_cli").__version__
            if theirs == version:
                return pickle.dumps(pickle.loads(job)())
            trouble = f"has caravan {theirs}"
        except ImportError as error:
            trouble = f"cannot import {error.name}"
        return f"a worker on {platform.node()} {trouble}; install caravan {version} there"

    return run


class _Workforce:
    """Watches the cluster's workers. It waits for the first ones, but not long for lost ones."""

    def __init__(self, client: Any, address: str, warn: Callable[[str], None]) -> None:
        self._client, self._address, self._warn = client, address, warn
        self._last_seen: float | None = None
        self._has_warned = False

    def threads(self) -> int:
        """Return the number of worker threads, or raise an error if all workers are lost."""
        count = self._count()
        if count:
            self._last_seen, self._has_warned = time.monotonic(), False
        elif self._last_seen is not None and time.monotonic() - self._last_seen > _GRACE_SECONDS:
            raise CaravanError("the cluster has no workers left; start some, and use `--resume`.")
        elif not self._has_warned:
            self._has_warned = True
            limit = "" if self._last_seen is None else f" {_GRACE_SECONDS} s"
            self._warn(f"the scheduler has no workers; waiting{limit} for them.")
        return count

    def _count(self) -> int:
        with suppress(OSError):
            if self._client.status == "running":
                return int(sum(self._client.nthreads().values()))
        raise CaravanError(
            f"the scheduler at {self._address} is gone; restart it and run again with `--resume`."
        )


def _answer(future: Any, workforce: _Workforce) -> Any:
    """Fetch the answer of a finished job. If its worker has died since, Dask runs it again."""
    seconds = _TIMEOUT_SECONDS
    while True:
        try:
            return future.result(timeout=seconds)
        except TimeoutError:
            if future.status == "error":  # the job's own
                raise
            if workforce.threads():
                seconds *= 2  # a large answer may need longer


def _collect(future: Any, task: Task, workforce: _Workforce) -> Outcome:
    """Write the result of a finished job, and return its outcome."""
    try:
        answer = _answer(future, workforce)
    except CaravanError:
        raise
    except Exception as error:
        return Outcome(
            "failed",
            error=f"the cluster lost this job ({type(error).__name__}); check that the workers "
            "have enough memory, and run again with `--resume`.",
        )
    if isinstance(answer, str):  # that worker would go on to fail every input
        raise CaravanError(f"{answer}, and run again with `--resume`.")
    result: tuple[Outcome, Files] = pickle.loads(answer)
    outcome, files = result

    def save() -> Summary | None:
        publish(task.target, files)
        return outcome.summary

    return outcome if outcome.error else attempt(save)
