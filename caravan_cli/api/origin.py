"""The link from a `Result` to the run or the folder that it came from.

A result needs it to draw curves, to plot and to save.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

from caravan_cli.base.progress import ignore_progress
from caravan_cli.options.request import Request
from caravan_cli.readers.recording import Recording, Signal
from caravan_cli.runs import job, outputs
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.writers.methods import describe_methods
from caravan_cli.writers.publishing import Files
from caravan_cli.writers.summary import Summary


class Origin(Protocol):
    """The source of all that a result can do beyond showing its arrays."""

    @property
    def signal(self) -> Signal:
        """The input, with its axis."""

    @property
    def fit(self) -> Fit:
        """The results of the pipeline."""

    @property
    def index(self) -> Any:
        """The pandas index of the input, or None if it had none."""

    @property
    def summary(self) -> Summary:
        """The summary of a folder that holds just this signal."""

    def files(self) -> Files:
        """Return the contents of a result folder for this signal alone."""


@dataclass(frozen=True)
class Run:
    """One signal of a run in this process."""

    signal: Signal
    fit: Fit
    index: Any
    request: Request
    summary: Summary

    def files(self) -> Files:
        recording = Recording([self.signal], None, self.summary.account, [])
        summary = replace(self.summary, methods=describe_methods(self.summary))
        result = job.JobResult(recording, [self.fit], summary)
        return outputs.folder_files(result, self.request, ignore_progress)
