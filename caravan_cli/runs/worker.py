"""What a worker does with one input. Only workers import the numerical code."""

from collections.abc import Callable
from typing import Any

from caravan_cli.base.errors import explain
from caravan_cli.base.progress import Advance, ignore_progress
from caravan_cli.readers.source import Source, fetch
from caravan_cli.runs.plan import Task
from caravan_cli.runs.request import Outcome, Request
from caravan_cli.write.publishing import Files, publish


def attempt(action: Callable[[], dict[str, Any]]) -> Outcome:
    """Whatever goes wrong with one input must not stop the others."""
    try:
        return Outcome("done", action())
    except Exception as error:
        return Outcome("failed", error=explain(error))


def run_here(task: Task, advance: Advance, request: Request, threads: int) -> Outcome:
    def action() -> dict[str, Any]:
        summary, files = _compute(fetch(task.name), request, threads, advance)
        publish(task.target, files)
        return summary

    return attempt(action)


def run_remote(source: Source, request: Request) -> tuple[Outcome, Files]:
    """The input and the result travel as bytes, since the worker may not see the same disk."""
    contents: list[tuple[str, list[bytes]]] = []

    def action() -> dict[str, Any]:
        summary, files = _compute(source, request, 1, ignore_progress)
        contents.extend((name, list(chunks)) for name, chunks in files)
        return summary

    return attempt(action), contents


def _compute(
    source: Source, request: Request, threads: int, advance: Advance
) -> tuple[dict[str, Any], Files]:
    from caravan_cli.base.work import Work
    from caravan_cli.runs.job import process
    from caravan_cli.runs.outputs import folder_files

    work = Work(threads, draws=True, coefficients=True, advance=advance)
    product = process(source, request, work.part(0.8))
    return product.summary, folder_files(product, request, work.part(0.2).advance)
