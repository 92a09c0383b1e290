"""Many inputs under `--together`: one fit for all, and a result folder for each."""

import hashlib
from dataclasses import replace
from functools import partial
from typing import Any

from caravan_cli.base.errors import concerning
from caravan_cli.base.text import printable
from caravan_cli.fit.work import Work
from caravan_cli.read.recording import read_recording
from caravan_cli.read.source import fetch
from caravan_cli.runs import job, outputs, plan
from caravan_cli.runs.request import Outcome, Request
from caravan_cli.runs.worker import attempt
from caravan_cli.write.publishing import publish


def with_company(request: Request, tasks: list[plan.Task]) -> Request:
    """Each result depends on all the inputs, and on their order."""
    digest = hashlib.sha256()
    for task in tasks:
        with concerning(printable(task.name)):
            digest.update(fetch(task.name).checksum.encode())
    return replace(request, company=digest.hexdigest())


def run_together(
    tasks: list[plan.Task], pending: list[plan.Task], request: Request, work: Work
) -> tuple[list[Outcome], bytes | None]:
    """The outcomes of the pending tasks, and the overview if one is asked for."""
    inputs, signals = [], []
    for task in tasks:
        with concerning(printable(task.name)):
            source = fetch(task.name)
            recording = read_recording(source, request.read, work.threads)
        inputs.append((source.name, source.checksum, recording))
        alone = len(recording.signals) == 1
        signals += [
            replace(signal, name=task.name if alone else f"{task.name} {signal.name}")
            for signal in recording.signals
        ]
    fits, products = iter(job.fit_all(signals, request, work.part(0.6))), {}
    for task, (name, checksum, recording) in zip(tasks, inputs, strict=True):
        own, each = [next(fits) for _ in recording.signals], work.part(0.2 / len(tasks))
        with concerning(printable(task.name)):
            products[task] = job.product_of(name, checksum, recording, own, request, each)

    def write(task: plan.Task) -> dict[str, Any]:
        publish(task.target, outputs.folder_files(products[task], replace(request, plot=None)))
        work.advance(0.2 / len(pending))
        return products[task].summary

    names = [signal.name for signal in signals]
    overview = outputs.overview([*products.values()], request.plot, names) if request.plot else None
    return [attempt(partial(write, task)) for task in pending], overview
