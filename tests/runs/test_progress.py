"""The bar moves in small steps, and ends where the work does."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import noisy

from caravan_cli.base.execution import Execution
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import Request
from caravan_cli.options.settings import Settings
from caravan_cli.readers.source import fetch
from caravan_cli.runs.job import process
from caravan_cli.runs.plan import assign_targets
from caravan_cli.runs.processes import map_unordered
from caravan_cli.runs.worker import run_here

ALL = ReadOptions(all_columns=True)
REQUESTS = {
    "modwt": Request(ALL, Settings(transform="modwt")),
    "auto": Request(ALL, Settings(auto=True)),
    "together": Request(ALL, Settings(auto=True), together=True),
    "peaks": Request(ALL, Settings(), to_measure=MeasurementRequest(peaks=True)),
}


# In 256 samples no signal has anything of its own, so that step is skipped.
@pytest.mark.parametrize(("name", "n"), [*((name, 256) for name in REQUESTS), ("together", 512)])
@pytest.mark.slow
def test_the_shares_of_a_job_make_a_whole(name, n):
    np.save("set.npy", np.transpose([noisy("nmr", n, seed=seed)[0] for seed in range(7)]))
    shares = []
    process(fetch("set.npy"), REQUESTS[name], Execution(2, draws=True, advance=shares.append))
    assert sum(shares) == pytest.approx(1, abs=0.06)
    assert max(shares) <= 0.25


@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_of_few_files_moves_within_each_and_past_a_bad_one(workers):
    for name in "ab":
        np.save(name, noisy()[0])
    tasks, shares = assign_targets(["a.npy", "b.npy", "absent.npy"], Path()), []
    run = partial(run_here, request=REQUESTS["auto"], threads=1)
    outcomes = dict(map_unordered(run, tasks, workers, lambda: None, shares.append))
    assert [outcomes[index].status for index in range(3)] == ["done", "done", "failed"]
    assert sum(shares) == pytest.approx(1)
    assert sorted(shares)[-2] < 0.1
