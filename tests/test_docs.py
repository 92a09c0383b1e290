"""What the manual shows must run."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, posix_only

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@posix_only
def test_the_readmes_commands_run():
    """All but the installation and the test command, which `.ci/run` takes from the README."""
    shutil.copytree(ROOT / "sample_data", "sample_data")
    lines = [line for block in blocks(PAGES[0], "sh") for line in block.splitlines()]
    commands = [line.split("&& .venv/bin/")[-1] for line in lines if "caravan " in line]
    assert len(commands) >= 6
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in commands:
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], env=os.environ | path, capture_output=True
        )
        assert done.returncode == 0, (command, done.stderr)
    assert Path("nmr.caravan/plot.png").exists()


def test_the_python_example_runs(capsys):
    exec(blocks(ROOT / "docs" / "python.md", "python")[0], {})
    sigma, error = map(float, capsys.readouterr().out.split())
    assert error < sigma / 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
