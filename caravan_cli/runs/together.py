"""Run `--together` on many inputs, with one fit for all and a result folder for each."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from caravan_cli.base.execution import Execution
from caravan_cli.base.source import Source
from caravan_cli.options.request import Request
from caravan_cli.runs import job, outputs, plan
from caravan_cli.runs.inputs import read_set
from caravan_cli.runs.outcome import Outcome
from caravan_cli.runs.worker import attempt
from caravan_cli.writers.publishing import publish
from caravan_cli.writers.summary import Summary


def with_company(request: Request, sources: Iterable[Source]) -> Request:
    """Return the request with a checksum of all inputs, since each result depends on them all."""
    checksums = "".join(source.checksum for source in sources)
    return replace(request, company=hashlib.sha256(checksums.encode()).hexdigest())


def run_together(
    sources: dict[plan.Task, Source],
    pending: list[plan.Task],
    request: Request,
    execution: Execution,
) -> tuple[list[Outcome], bytes | None]:
    """Fit the set, and return the outcomes of the pending tasks and any overview picture."""
    recordings, signals = read_set([*sources.values()], request, execution.part(0.1))
    fits, results = iter(job.fit_all(signals, request, execution.part(0.7))), {}
    for task, recording in zip(sources, recordings, strict=True):
        own = [next(fits) for _ in recording.signals]
        results[task] = job.result_of(sources[task], recording, own, request)

    unplotted = replace(request, plot=None)  # one picture shows them all

    def write(task: plan.Task) -> Summary:
        advance = execution.part(0.2 / len(pending)).advance
        publish(task.target, outputs.folder_files(results[task], unplotted, advance))
        return results[task].summary

    names = [signal.name for signal in signals]
    overview = outputs.overview([*results.values()], request.plot, names) if request.plot else None
    return [attempt(partial(write, task)) for task in pending], overview
