"""What other systems and other releases of numba do, by their documentation."""

import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numba.core.runtime import rtsys

from caravan_cli.commands import console, display
from caravan_cli.core.compiled import kernel
from caravan_cli.runs import processes
from caravan_cli.writers import atomic


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("change", ["private method", "runtime"])
def test_when_the_shortcut_to_a_cached_kernel_fails_numba_loads_it(change, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(Path("cache").absolute()))
    kernel(doubled)(1.0)
    again = kernel(doubled)
    real = again._cache._cache
    if change == "private method":
        again._cache._cache = SimpleNamespace(load_overload=real.load_overload)
    else:
        monkeypatch.setattr(rtsys, "initialize", None)
        monkeypatch.setattr(again.targetctx, "refresh", lambda: None)
    assert again(np.float64(4)) == 8
    assert sum(again._cache_hits.values()) == 1


def test_a_null_device_that_calls_itself_a_terminal_is_none(monkeypatch):
    class Null(io.TextIOWrapper):
        def isatty(self):
            return True

    with Null(Path(os.devnull).open("wb"), "utf-8") as null:
        monkeypatch.setattr(sys, "stderr", null)
        monkeypatch.setattr(sys, "stdout", null)
        console.warn("this asks for no width")
        with console.Reporter(quiet=False).progress("no bar") as advance:
            assert advance is console.ignore_progress
        assert display.choose_format(None) == "csv"


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    counts = []

    def on_workers(function, items, workers, *_):
        yield counts.append(workers) or (0, None)

    monkeypatch.setattr(processes, "_on_workers", on_workers)
    monkeypatch.setattr(sys, "platform", "win32")
    list(processes.map_unordered(abs, range(500), 128, print, lambda _: None))
    assert counts == [61]


@pytest.mark.parametrize("is_supported", [True, False])
def test_macos_is_told_to_reach_the_disk(is_supported, monkeypatch):
    calls = []

    def control(_, command):
        calls.append(command)
        if not is_supported:
            raise OSError

    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=control, F_FULLFSYNC="full"))
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    atomic.write_file(Path("out.csv"), [b"1"])
    flushed = 2 if os.name == "posix" else 1  # the file, and its folder if that can be opened
    assert calls == (["full"] if is_supported else ["full", "plain"]) * flushed
