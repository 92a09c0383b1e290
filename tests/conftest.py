import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from caravan_cli.base.machine import settle_memory

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run on all cores already
os.environ.setdefault("MPLBACKEND", "agg")  # the recipes must not open windows
settle_memory()
# A shell's background job ignores Ctrl-C, and the programs that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def on_one_core(monkeypatch):
    """Threads and worker processes start only where a test asks for them with --jobs."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
