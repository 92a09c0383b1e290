"""What many tests need."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from typer.testing import CliRunner

from caravan_cli.base.execution import Execution
from caravan_cli.commands.app import build_app
from caravan_cli.options.settings import Settings
from caravan_cli.stages.noise.estimate import estimate_noise
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal
from caravan_cli.stages.prepare.preparing import prepare
from caravan_cli.study.signals import clean_signal

app = build_app()
ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
NMR = ROOT / "sample_data" / "nmr.csv"
CARAVAN = [sys.executable, "-m", "caravan_cli"]
QUICK = {"auto": True, "iterations": 50, "chains": 1}  # no chain affects what `auto` measures
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="concerns POSIX itself")


def known_failure(reason, *values, **named):
    """Mark a test, or these values of its parameters, as a bound that the product still misses."""
    mark = pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)
    return pytest.param(*values, marks=mark, **named) if values else mark


def reference(name):
    return json.loads((FIXTURES / "reference" / f"{name}.json").read_text())


def real_file(name, folder="data"):
    path = ROOT.parent / "shared" / folder / name
    if not path.exists():
        pytest.skip("the instruments' own files are not part of the project")
    return path


def noisy(name="doppler", n=512, snr=7, seed=0):
    truth = clean_signal(name, n)[1]
    return truth + np.random.default_rng(seed).standard_normal(n) / snr, truth


def fit_signal(observed, settings, execution=None):
    return denoise_signal(InputSignal("y", observed), settings, execution or Execution())


def inferred_noise(observed):
    settings = Settings(auto=True)
    prepared = prepare(observed, None, None, settings)
    return estimate_noise(prepared, settings, Execution()).assumed.restored(prepared.units)


def codes(fit):
    return [notice.code for notice in fit.notices]


def standard_error(values):
    return np.std(values, ddof=1) / len(values) ** 0.5


def is_rarer_than(rate, events):
    """Whether the number of events is within chance of this rate, or below it.

    Too few trials could hardly fail, so they are refused.
    """
    allowed = binom.ppf(0.999, len(events), rate)
    if allowed > (rate + 0.25) * len(events):
        raise ValueError(f"{len(events)} trials cannot test a rate of {rate}")
    return sum(events) <= allowed


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def caravan(*arguments, status=0, stdin=None):
    """Run the command line in this process."""
    result = CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    assert "bug in caravan" not in result.stderr
    return result


def table(text):
    frame, cells = (pd.read_csv(io.StringIO(text), dtype=kind) for kind in (None, str))
    for name in frame.select_dtypes(float):  # pandas' own parser can be off in the last digit
        frame[name] = [float(cell) for cell in cells[name]]
    return frame


def summary_of(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads((Path(folder) / "summary.json").read_bytes(), parse_constant=refuse)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def write_signals(folder, count, n=256):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for seed in range(count):
        np.savetxt(Path(folder) / f"s{seed:03}.csv", noisy("bumps", n, seed=seed)[0])
