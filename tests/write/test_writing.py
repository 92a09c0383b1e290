from pathlib import Path

import numpy as np
import pytest
from helpers import contents
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from caravan_cli.write import atomic, tables


@given(
    st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 3), min_size=1), st.sampled_from(",\t")
)
def test_numbers_are_written_exactly(rows, separator):
    text = b"".join(tables.number_rows(list(np.array(rows).T), separator)).decode()
    assert_array_equal(
        [[float(cell or "nan") for cell in line.split(separator)] for line in text.splitlines()],
        rows,
    )


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @x", "' @x"),
        ('a,"b"', '"a,""b"""'),
        ("\x1b[31m\n", "\\x1b[31m\\n"),
        ("µA", "µA"),
    ],
)
def test_text_stays_text(text, cell):
    assert tables.text_cell(text) == cell


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_folder_is_replaced_but_keeps_the_users_files(can_swap, monkeypatch):
    if not can_swap:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    atomic.write_folder(Path("r"), [("old", [b"1"])], set())
    Path("r/notes").write_bytes(b"mine")
    atomic.write_folder(Path("r"), [("new", [b"2"])], {"old"})
    assert contents("r") == {"new": b"2", "notes": b"mine"}
    assert [path.name for path in Path().iterdir()] == ["r"]


def test_a_folder_set_aside_by_a_killed_run_is_put_back(monkeypatch):
    monkeypatch.setattr(atomic, "_has_ended", lambda _: True)
    Path(f".r.{atomic._HOST}-1.previous").mkdir()
    Path(f".r.{atomic._HOST}-1.partial").mkdir()
    atomic.sweep(Path())
    assert [path.name for path in Path().iterdir()] == ["r"]
