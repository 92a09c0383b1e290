"""The job that a worker runs for one input of a batch.

The numerical code is imported only here, so the parent process starts quickly.
"""

from collections.abc import Callable

from caravan_cli.base.errors import explain
from caravan_cli.base.progress import Advance, ignore_progress
from caravan_cli.base.source import Source
from caravan_cli.options.request import Request
from caravan_cli.readers.source import fetch
from caravan_cli.runs.outcome import Outcome
from caravan_cli.runs.plan import Task
from caravan_cli.writers.publishing import Files, publish
from caravan_cli.writers.summary import Summary


def attempt(action: Callable[[], Summary | None]) -> Outcome:
    """Run an action and return its outcome. No failure may stop the other inputs."""
    try:
        return Outcome("done", action())
    except Exception as error:
        return Outcome("failed", error=explain(error))


def run_here(task: Task, advance: Advance, request: Request, threads: int) -> Outcome:
    """Denoise one input on this machine, and write its result folder."""

    def action() -> Summary:
        summary, files = _compute(fetch(task.name), request, threads, advance)
        publish(task.target, files)
        return summary

    return attempt(action)


def run_remote(source: Source, request: Request) -> tuple[Outcome, Files]:
    """Denoise one input on a cluster, and return the files as bytes."""
    contents: list[tuple[str, list[bytes]]] = []

    def action() -> Summary:
        summary, files = _compute(source, request, 1, ignore_progress)
        contents.extend((name, list(chunks)) for name, chunks in files)
        return summary

    return attempt(action), contents


def _compute(
    source: Source, request: Request, threads: int, advance: Advance
) -> tuple[Summary, Files]:
    """Return the summary and the files of one input's result folder."""
    from caravan_cli.base.execution import Execution
    from caravan_cli.runs.job import process
    from caravan_cli.runs.outputs import folder_files

    execution = Execution(threads, draws=True, coefficients=True, advance=advance)
    result = process(source, request, execution.part(0.8))
    return result.summary, folder_files(result, request, execution.part(0.2).advance)
