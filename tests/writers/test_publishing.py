import os
import shlex
import shutil
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import CARAVAN, NMR, caravan, contents, posix_only, summary_of
from processes import PIPES

from caravan_cli.base import portable
from caravan_cli.writers import atomic, publishing

FOLDER = Path("nmr.caravan")


def shell(line, **options):
    join = shlex.join if os.name == "posix" else subprocess.list2cmdline
    line = line.replace("CARAVAN", join([*CARAVAN, "denoise", "-q"]))
    return subprocess.run(line, shell=True, **PIPES, **options)


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize("is_mount", [False, True])
def test_a_rerun_leaves_the_folder_and_the_users_files_untouched(is_mount, monkeypatch):
    caravan("denoise", NMR, "--plot-format", "svg", "--j0", 1)
    monkeypatch.setattr(os.path, "ismount", lambda _: is_mount)
    (FOLDER / "notes").write_text("mine")
    getattr(os, "mkfifo", os.mkdir)(FOLDER / "pipe")
    FOLDER.chmod(0o750)
    (FOLDER / "estimate.csv").chmod(0o600)
    theirs = [FOLDER, FOLDER / "notes", FOLDER / "pipe"]
    before = [(path.stat().st_ino, mode(path)) for path in theirs]
    caravan("denoise", NMR, "--j0", 2)
    assert [(path.stat().st_ino, mode(path)) for path in theirs] == before
    assert mode(FOLDER / "estimate.csv") == (0o600 if os.name == "posix" else 0o666)
    names = {path.name for path in FOLDER.iterdir()}
    assert names == {"notes", "pipe", "summary.json", *summary_of(FOLDER)["files"]}


def test_output_can_go_into_the_folder_from_inside_it():
    caravan("denoise", NMR)
    assert shell(f"CARAVAN {NMR} > {FOLDER / 'mine.csv'}").returncode == 0
    assert (FOLDER / "mine.csv").read_bytes() == (FOLDER / "estimate.csv").read_bytes()
    show = "cat" if os.name == "posix" else "type"
    done = shell(f"CARAVAN {NMR} --out-dir .. --j0 2 && {show} summary.json", cwd=FOLDER)
    assert '"j0": 2' in done.stdout


def test_a_users_file_with_the_name_of_a_new_one_is_not_overwritten():
    caravan("denoise", NMR, "--j0", 1)
    (FOLDER / "plot.svg").write_text("mine")
    before = contents(FOLDER)
    assert "move it away" in caravan("denoise", NMR, "--plot-format", "svg", status=1).stderr
    assert contents(FOLDER) == before


@posix_only
@pytest.mark.parametrize("ending", ["/dev/stdout >> log", "/dev/fd/3 3>> log", "link.csv >> log"])
def test_a_name_for_an_open_file_appends_to_it(ending):
    Path("log").write_text("earlier\n")
    Path("link.csv").symlink_to("/dev/stdout")
    assert shell(f"CARAVAN {NMR} -o {ending}").returncode == 0
    assert Path("log").read_text().startswith("earlier\nx,observed")


def test_an_input_on_standard_input_is_not_overwritten():
    shutil.copy(NMR, "in.csv")
    assert "is an input" in shell("CARAVAN -o in.csv < in.csv").stderr
    assert Path("in.csv").read_bytes() == NMR.read_bytes()
    shell("CARAVAN --out-dir . < in.csv")
    again = shell(f"CARAVAN --out-dir . < {Path('stdin.caravan/estimate.csv')}")
    assert "would be replaced" in again.stderr


@posix_only
def test_a_private_file_is_private_before_its_first_byte():
    def chunks():
        yield str([mode(path) for path in Path().iterdir()]).encode()

    Path("e.csv").touch(0o600)
    atomic.write_file(Path("e.csv"), chunks())
    assert (Path("e.csv").read_text(), mode("e.csv")) == (str([0o600] * 2), 0o600)


def test_every_file_is_flushed_before_it_is_published(monkeypatch):
    flushed = set()
    monkeypatch.setattr(os, "fsync", lambda n: FOLDER.exists() or flushed.add(os.fstat(n).st_ino))
    caravan("denoise", NMR)
    folders = [FOLDER] * (os.name == "posix")  # Windows cannot flush one
    assert flushed == {path.stat().st_ino for path in (*folders, *FOLDER.iterdir())}


def test_a_run_that_finds_another_there_first_replaces_its_result():
    def overtaken():
        yield from files
        shutil.copytree("other/nmr.caravan", FOLDER)

    caravan("denoise", NMR, "--out-dir", "ours")
    caravan("denoise", NMR, "--out-dir", "other", "--j0", 2)
    files = [(name, [content]) for name, content in contents("ours/nmr.caravan").items()]
    publishing.publish(FOLDER, overtaken())
    assert contents(FOLDER) == contents("ours/nmr.caravan")


@pytest.mark.slow
def test_several_runs_at_once_leave_one_whole_result():
    with ThreadPoolExecutor(4) as pool:
        runs = pool.map(shell, [f"CARAVAN {NMR} --seed {seed}" for seed in range(4)])
    assert [(done.returncode, done.stderr) for done in runs] == [(0, "")] * 4
    caravan("diagnose", FOLDER)


def test_a_replacement_cut_off_half_way_is_completed(monkeypatch):
    caravan("denoise", NMR)
    caravan("denoise", NMR, "--out-dir", "new", "--j0", 2)
    ready = shutil.copytree("new/nmr.caravan", Path(f".nmr.caravan.{atomic._HOST}-1.ready"))
    (ready / "estimate.csv").replace(FOLDER / "estimate.csv")
    monkeypatch.setattr(portable, "has_ended", lambda _: True)
    caravan("diagnose", FOLDER)
    assert contents(FOLDER) == contents("new/nmr.caravan")
    assert not ready.exists()
