import gzip
import io
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reading import read

from caravan_cli import CaravanError
from caravan_cli.readers import source

TABLE = np.random.default_rng(0).integers(0, 100, (30, 3))


def saved(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "f2", ">i2", "u1", "i8", np.longdouble])
@pytest.mark.parametrize("order", "CF")
def test_any_real_array(dtype, order):
    signals = read(saved(np.array(TABLE, dtype, order=order)), all_columns=True).signals
    assert_array_equal(np.column_stack([signal.values for signal in signals]), TABLE)


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (saved(np.ones((9, 9, 9))), "shape"),
        (saved(np.zeros((8, 100_001), "u1")), "100,000 columns"),
        (saved(np.array([Trap()] * 9)), "never loaded"),
        (saved(TABLE)[:-9], "cut short"),
        (saved(TABLE)[:30], "damaged"),
        (saved(np.ones(9)).replace(b"(9,), }" + b" " * 12, b"(1000000000000,), }"), "limit"),
        (saved(np.r_[np.ones(9), np.inf]), "index 9"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arrays(raw, message):
    with pytest.raises(CaravanError, match=message):
        read(raw)
    assert not Path("unpickled").exists()


def test_a_gzip_bomb_is_refused_in_little_memory():
    bomb = gzip.compress(b"1.5\n" * 2**20, mtime=0) * 50
    tracemalloc.start()
    with pytest.raises(CaravanError, match="unpacks"):
        read(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6


@pytest.mark.parametrize(("piece", "message"), [(b"7", "line is longer"), (b"7\n", "lines")])
def test_an_endless_stream_is_refused(piece, message, monkeypatch):
    class Endless:
        buffer = property(lambda self: self)

        def read(self, size):
            return piece * (size // len(piece))

    monkeypatch.setattr("sys.stdin", Endless())
    with pytest.raises(CaravanError, match=message):
        source.fetch("-")
