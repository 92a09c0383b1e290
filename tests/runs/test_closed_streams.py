"""Closed standard streams, very long names and odd lengths of sound."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from helpers import caravan, posix_only
from reading import lines, spectrum

from caravan_cli.base.portable import extended
from caravan_cli.readers.table import Sound
from caravan_cli.writers.sound import wav_bytes


def shell(redirection):
    Path("a.csv").write_text(lines(spectrum(64)))
    command = f'"{sys.executable}" -m caravan_cli denoise a.csv -o - {redirection}'
    return subprocess.run(command, shell=True, capture_output=True, text=True)


@posix_only
def test_messages_stay_out_of_the_table_without_standard_error():
    assert len(shell("2>&-").stdout.splitlines()) == 65


@posix_only
def test_closed_standard_output_is_named():
    assert "standard output is closed" in shell(">&-").stderr


def test_a_very_long_name_gets_a_result():
    names = "a.csv", "n" * 250 + ".csv"
    for name in names:
        extended(Path(name)).write_text(lines(spectrum(64)))
    caravan("denoise", *names, "--out-dir", "out", "--resume", "-j", "1")
    results = [extended(path / "estimate.csv") for path in Path("out").glob("*.caravan")]
    assert [path.exists() for path in results] == [True, True]


def test_a_wav_of_odd_length_is_padded():
    content = wav_bytes(np.zeros(255), Sound(8000, 24, is_float=False))
    assert (len(content), int.from_bytes(content[4:8], "little")) == (810, 802)
