import shutil
import subprocess
from pathlib import Path

import numpy as np
from helpers import CARAVAN, NMR, caravan, contents, table, write_signals

from caravan_cli import __version__
from caravan_cli.runs.plan import assign_targets


def report(folder="out"):
    return table(Path(folder, "batch.csv").read_text())


def test_one_bad_file_does_not_stop_the_rest_and_results_equal_lone_runs():
    write_signals("in", 5)
    Path("in/bad.csv").write_text("nothing here")
    done = subprocess.run(
        [*CARAVAN, "denoise", "in", "--out-dir", "out", "-j", "2"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert list(report().status) == ["failed"] + ["done"] * 5
    assert "no rows of numbers" in report().error[0]
    assert report().sigma[1:].between(0.1, 0.3).all()
    caravan("denoise", Path("in/s003.csv"))
    assert contents("s003.caravan") == contents("out/s003.caravan")


def test_names_do_not_collide():
    names = [
        "a/x.csv",
        "b/x.csv",
        "c/y.csv",
        "c/y.npy",
        "z.csv.gz",
        "p/q/w.csv",
        "r/q/w.csv",
        "K.csv",
        "k.csv",
    ]
    targets = [task.target.stem for task in assign_targets(names, Path())]
    assert targets[:7] == ["a-x", "b-x", "y.csv", "y.npy", "z", "p-q-w", "r-q-w"]
    assert targets[7].casefold() != targets[8].casefold()


def test_resume_skips_only_what_is_whole_and_unchanged():
    def run(*options):
        caravan("denoise", "in", "--out-dir", "out", "-j", 1, "--resume", *options)
        return list(report().status)

    write_signals("in", 4)
    assert run() == ["done"] * 4
    shutil.copy(NMR, "in/s000.csv")
    Path("out/s001.caravan/estimate.csv").write_text("x")
    assert run() == ["done", "done", "skipped", "skipped"]
    assert report().sigma.notna().all()
    zeroed, dated = Path("out/s002.caravan/estimate.csv"), Path("out/s003.caravan/summary.json")
    zeroed.write_bytes(bytes(zeroed.stat().st_size))
    dated.write_text(dated.read_text().replace(f'"{__version__}"', '"0.9.0"'))
    assert run() == ["skipped", "skipped", "done", "done"]
    assert run("--j0", 2) == ["done"] * 4


def test_a_users_batch_csv_is_an_input_and_is_kept():
    write_signals(".", 1)
    shutil.copy(NMR, "batch.csv")
    for _ in range(2):
        caravan("denoise", ".", "-j", 1)
        assert list(table(Path("batch-2.csv").read_text()).input) == ["batch.csv", "s000.csv"]
    assert Path("batch.csv").read_bytes() == NMR.read_bytes()


def test_a_repeated_warning_is_given_once_with_its_count():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(5, 256))
    for number in range(3):  # each gets a different number of gaps, and so a different text
        signals[number, 10 : 12 + number] = np.nan
    Path("in").mkdir()
    for number, signal in enumerate(signals):
        np.save(f"in/{number}.npy", signal)
    np.save("set.npy", signals.T)
    for inputs, noun in (["in"], "inputs"), (["set.npy", "--all-columns"], "signals"):
        told = caravan("denoise", *inputs, "--out-dir", "out").stderr
        assert told.count("values are missing") == 1
        assert f"3 of 5 {noun}, such as" in told
