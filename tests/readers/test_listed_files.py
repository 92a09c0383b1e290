"""The files beside the project that `expected.tsv` lists. Without them, these tests skip."""

import csv
import shlex

import numpy as np
import pytest
from helpers import real_file

from caravan_cli import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.recording import read_recording
from caravan_cli.readers.source import fetch


def options_of(line):
    words = shlex.split(line)
    given = dict(zip(words, [*words[1:], None], strict=False))
    assert {word for word in words if word[:2] == "--"} <= {
        "--column",
        "--block",
        "--all-columns",
        "--layout",
    }
    return ReadOptions(
        columns=(given["--column"],) if "--column" in given else (),
        layout=given.get("--layout"),
        block=given.get("--block"),
        all_columns="--all-columns" in given,
    )


@pytest.mark.parametrize(
    "folder",
    ["awkward", "misread", "formats", "formats/new", "misread/more", "formats/more", "open/files"],
)
def test_each_is_read_right_or_refused_for_the_listed_cause(folder):
    listing = real_file("expected.tsv", folder)
    rows = listing.read_text().splitlines()
    for case in csv.DictReader(rows, delimiter="\t", quoting=csv.QUOTE_NONE):
        name, source = case["file"], fetch(str(listing.with_name(case["file"])))
        try:
            signals = read_recording(source, options_of(case["options"])).signals
        except CaravanError as error:
            assert case.get("refusal"), (name, error)
            assert case["refusal"] in str(error), name
            continue
        values = np.concatenate([signal.values for signal in signals])
        values = values[~np.isnan(values)]
        found = {
            "signals": len(signals), "values": len(values), "first": values[0], "last": values[-1],
            "x_first": signals[0].axis.values[0], "x_last": signals[-1].axis.values[-1],
        }  # fmt: skip
        expected = {key: float(case[key]) for key in found if case.get(key)}
        assert {key: found[key] for key in expected} == pytest.approx(expected, 1e-6, 0), name
