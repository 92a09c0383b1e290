"""How one input of a batch ended. The record can be pickled, to be sent back by a worker."""

from dataclasses import dataclass
from typing import Literal

from caravan_cli.writers.summary import Summary


@dataclass(frozen=True)
class Outcome:
    """The summary of an input's run, or the template of its error."""

    status: Literal["done", "skipped", "failed"]
    summary: Summary | None = None
    error: str = ""
