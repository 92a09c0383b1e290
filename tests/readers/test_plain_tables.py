"""Whatever pandas or the csv module writes comes back exactly. Every table is synthetic."""

import csv
import io
import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reading import read

from caravan_cli import CaravanError
from caravan_cli.readers.text import down

ROUNDS = int(os.environ.get("CARAVAN_FUZZ", 200))
AXES = {
    "counter": lambda n, rng: np.arange(n),
    "whole": lambda n, rng: 5 * np.arange(n) - 40,
    "even": lambda n, rng: 400 + np.arange(n) / 8,
    "through 0": lambda n, rng: np.linspace(-1, 1, n),
    "falling": lambda n, rng: np.linspace(4000, 400, n).round(2),
    "tiny": lambda n, rng: np.arange(n) * 2e-9,
    "log": lambda n, rng: np.logspace(-2, 5, n),
    "random": lambda n, rng: rng.exponential(size=n).cumsum(),
    "pausing": lambda n, rng: np.arange(n) / 2 + 1000 * (np.arange(n) > rng.integers(n)),
    "two steps": lambda n, rng: np.where(np.arange(n) < n // 3, 0.3, 1).cumsum(),
    "epoch": lambda n, rng: 1_700_000_000_000 + 20 * np.arange(n),
    "times": lambda n, rng: pd.date_range("2024-03-02", periods=n, freq="90s").astype(str),
    "durations": lambda n, rng: pd.to_timedelta(np.arange(n) * 4001, "s").astype(str),
    "dates": lambda n, rng: pd.date_range("1999-12-20", periods=n).astype(str),
}
VALUES = {
    "noise": lambda n, rng: rng.normal(size=n),
    "rounded": lambda n, rng: rng.normal(50, 20, n).round(rng.integers(1, 3)),
    "counts": lambda n, rng: rng.poisson(rng.choice([0.3, 5, 3000]), n),
    "rising": lambda n, rng: np.linspace(0, 9, n) ** 2,
    "ramp": lambda n, rng: np.arange(n) / 4,
    "countdown": lambda n, rng: np.arange(n)[::-1],
    "decay": lambda n, rng: np.rint((n - 2) * 0.8 ** np.arange(n)),
    "sawtooth": lambda n, rng: np.arange(n) % 9 / 2,
    "wild ends": lambda n, rng: np.r_[-9e9, rng.normal(size=n - 2), 7e12],
    "decades": lambda n, rng: 10 ** rng.uniform(-30, 30, n),
    "constant": lambda n, rng: np.full(n, 2.5),
}
PREAMBLES = [
    "",
    "Run 7\n",
    "# made by a script, version 2\n# gain: 3.5\n",
    "Operator{0}A. N.\nGain{0}2\nStarted{0}2024-03-02 10:00\n\n",
    "Sample: 12\nExposure: 0.5 s\n[data]\n",
]
NAMES = [("x", "y"), ("time", "volts"), ("Wavelength (nm)", "Level, raw"), ("a", "b"), None]


@dataclass(frozen=True)
class Design:
    n: int
    axis: str | None
    values: tuple[str, ...]
    blanks: float
    delimiter: str
    has_comma: bool
    names: tuple[str, str] | None
    preamble: str
    quoting: int
    label: str | None
    by_pandas: bool
    ending: str
    seed: int

    def columns(self):
        rng = np.random.default_rng(self.seed)
        x = [np.array(AXES[self.axis](self.n, rng))] if self.axis else []
        is_blank = rng.random((len(self.values), self.n)) < self.blanks
        is_blank[:, rng.choice(self.n, 8, replace=False)] = False
        signals = [VALUES[kind](self.n, rng) for kind in self.values]
        return x, [
            np.where(b, np.nan, y) if b.any() else y for y, b in zip(signals, is_blank, strict=True)
        ]

    def text(self):
        x, signals = self.columns()
        first, second = self.names or ("", "")
        names = [first] * len(x) + [second + " B" * k for k in range(len(signals))]
        frame = pd.DataFrame(dict(enumerate([*x, *signals]))).set_axis(names, axis=1)
        if self.label:
            frame["site"] = self.label
        decimal = "," if self.has_comma and self.delimiter != "," else "."
        absent = "NaN" if self.delimiter == " " else ""
        if self.by_pandas:
            body = frame.to_csv(
                sep=self.delimiter, decimal=decimal, header=bool(self.names), index=False,
                quoting=self.quoting, na_rep=absent, lineterminator="\n",
            )  # fmt: skip
        else:
            buffer = io.StringIO()
            writer = csv.writer(
                buffer, delimiter=self.delimiter, quoting=self.quoting, lineterminator="\n"
            )
            writer.writerows([frame.columns] * bool(self.names))
            writer.writerows(
                [absent if cell != cell else str(cell).replace(".", decimal) for cell in row]
                for row in frame.itertuples(index=False)
            )
            body = buffer.getvalue()
        return (self.preamble.format(self.delimiter) + body).replace("\n", self.ending)

    def read(self):
        """With only the options that a bare table cannot do without."""
        first = 2 if self.axis else 1
        asked = {"columns": tuple(str(first + k) for k in range(len(self.values)))}
        # Beside labels, a lone column in even steps could be the x of values that are unreadable.
        is_bare = not self.axis and self.label
        asked = asked if len(self.values) > 1 or is_bare else {}
        try:
            return read(self.text(), **asked)
        except CaravanError as error:
            if "--decimal" not in str(error):
                raise
            # 12,5 or 1,250 in every row: nothing in such a file tells the two meanings apart.
            is_comma = self.has_comma and self.delimiter != ","
            assert not self.names or "thousands" in str(error)
            return read(self.text(), decimal="," if is_comma else ".", **asked)


designs = st.builds(
    Design,
    n=st.integers(8, 40) | st.integers(8, 400),
    axis=st.sampled_from(list(AXES)),
    values=st.lists(st.sampled_from(list(VALUES)), min_size=1, max_size=3).map(tuple),
    blanks=st.sampled_from([0, 0.02, 0.3, 0.9]),
    delimiter=st.sampled_from(",;\t| "),
    has_comma=st.booleans(),
    names=st.sampled_from(NAMES),
    preamble=st.sampled_from(PREAMBLES),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    label=st.sampled_from([None, None, "North field", 'the "old", pit 2', "two\nlines"]),
    by_pandas=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n"]),
    seed=st.integers(0, 2**16),
)


@pytest.fixture(autouse=True, params=["careful", "pandas"])
def both_parsers(request, monkeypatch):
    if request.param == "pandas":
        monkeypatch.setattr(down, "_LONG_BLOCK", 8)


@settings(max_examples=ROUNDS)
@given(designs)
@pytest.mark.slow
def test_every_x_and_y_comes_back(design):
    ((x,), signals), recording = design.columns(), design.read()
    assert_array_equal([signal.values for signal in recording.signals], signals)
    for signal in recording.signals:
        assert_array_equal(signal.axis.cells, x)
    lines = recording.account["lines"]
    assert sum(lines.values()) == len(design.text().splitlines())
    assert lines["samples"] == design.n * (1 + (design.label == "two\nlines"))
    assert not recording.warnings


@settings(max_examples=ROUNDS // 2)
@given(designs, st.sampled_from(list(VALUES)))
@pytest.mark.slow
def test_without_an_x_every_row_is_a_row(design, kind):
    design = replace(design, axis=None, values=(kind,), names=("", "y"))
    assert_array_equal(design.read().signals[0].values, design.columns()[1][0])


@settings(max_examples=ROUNDS // 2)
@given(designs, st.booleans(), st.data())
@pytest.mark.slow
def test_the_values_never_change_which_rows_are_read(design, has_axis, data):
    if not has_axis:  # two bare columns would leave it open whether the first is x
        design = replace(design, axis=None, values=design.values[:1], delimiter=",", label=None)
    kinds = tuple(data.draw(st.sampled_from(list(VALUES))) for _ in design.values)
    one, other = design.read(), replace(design, values=kinds).read()
    assert one.account["lines"] == other.account["lines"]
    assert len(one.signals[0].values) == len(other.signals[0].values) == design.n
