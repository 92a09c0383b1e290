"""Many inputs under `--together`: one fit for all, and a result folder for each."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from caravan_cli.base.work import Work
from caravan_cli.readers.source import Source
from caravan_cli.runs import job, outputs, plan
from caravan_cli.runs.inputs import read_set
from caravan_cli.runs.request import Outcome, Request
from caravan_cli.runs.worker import attempt
from caravan_cli.write.publishing import publish


def with_company(request: Request, sources: Iterable[Source]) -> Request:
    """Each result depends on all the inputs, and on their order."""
    checksums = "".join(source.checksum for source in sources)
    return replace(request, company=hashlib.sha256(checksums.encode()).hexdigest())


def run_together(
    sources: dict[plan.Task, Source], pending: list[plan.Task], request: Request, work: Work
) -> tuple[list[Outcome], bytes | None]:
    """The outcomes of the pending tasks, and the overview if one is asked for."""
    recordings, signals = read_set([*sources.values()], request, work.part(0.1))
    fits, products = iter(job.fit_all(signals, request, work.part(0.7))), {}
    for task, recording in zip(sources, recordings, strict=True):
        own = [next(fits) for _ in recording.signals]
        products[task] = job.product_of(sources[task], recording, own, request)

    unplotted = replace(request, plot=None)  # one picture shows them all

    def write(task: plan.Task) -> dict[str, Any]:
        advance = work.part(0.2 / len(pending)).advance
        publish(task.target, outputs.folder_files(products[task], unplotted, advance))
        return products[task].summary

    names = [signal.name for signal in signals]
    overview = outputs.overview([*products.values()], request.plot, names) if request.plot else None
    return [attempt(partial(write, task)) for task in pending], overview
