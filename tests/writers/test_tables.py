import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from caravan_cli.writers import tables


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
