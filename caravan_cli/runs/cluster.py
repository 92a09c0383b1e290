"""The same jobs on a Dask cluster. Only this process touches the disk."""

import logging
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.version import __version__
from caravan_cli.read.source import fetch
from caravan_cli.runs.plan import Task
from caravan_cli.runs.request import Outcome, Request
from caravan_cli.runs.worker import attempt, publish, run_remote

_TIMEOUT_SECONDS = 4
_IN_FLIGHT_PER_THREAD = 2


def run_on_cluster(
    tasks: list[Task], request: Request, address: str, notify: Callable[[str], None]
) -> Iterator[tuple[int, Outcome]]:
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask; install caravan with its extra: pip install '.[cluster]'"
        ) from None
    logging.disable()  # Dask logs a traceback for each lost connection, which is reported below
    try:
        client = distributed.Client(address, timeout=_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise CaravanError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None

    waiting, running = list(enumerate(tasks))[::-1], distributed.as_completed(loop=client.loop)
    indices: dict[str, int] = {}

    def submit(index: int, task: Task) -> dict[str, Any]:
        key = f"caravan-{uuid.uuid4().hex}"
        # Wrapped, so that Dask does not search the arguments for tasks and keys.
        running.add(
            client.submit(partial(run_remote, fetch(task.name), request, __version__), key=key)
        )
        indices[key] = index
        return {}

    try:
        threads = sum(client.nthreads().values())
        if not threads:
            notify("The scheduler has no workers yet; waiting for them.")
        while waiting or indices:
            while waiting and len(indices) < _IN_FLIGHT_PER_THREAD * max(threads, 1):
                index, task = waiting.pop()
                if (outcome := attempt(partial(submit, index, task))).error:
                    yield index, outcome
            if indices:
                future = next(running)
                index = indices.pop(future.key)
                yield index, attempt(partial(_collect, future, tasks[index]))
                future.release()
                threads = _threads_now(client, address)
    finally:
        with suppress(OSError):
            client.close(timeout=_TIMEOUT_SECONDS)


def _threads_now(client: Any, address: str) -> int:
    with suppress(OSError):
        if client.status == "running":
            return int(sum(client.nthreads().values()))
    raise CaravanError(
        f"the scheduler at {address} is gone; restart it and run again with --resume."
    )


def _collect(future: Any, task: Task) -> dict[str, Any]:
    try:
        outcome, files = future.result()
    except Exception as error:
        raise CaravanError(
            f"the cluster lost this job ({type(error).__name__}); check that the workers have "
            "caravan and enough memory, and run again with --resume."
        ) from None
    if outcome.error:
        raise CaravanError(outcome.error)
    publish(task.target, files)
    summary: dict[str, Any] = outcome.summary
    return summary
