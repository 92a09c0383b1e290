"""The Python API as a notebook uses it: files, pandas, warnings, plots and saving."""

import dataclasses
import doctest
import importlib
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, NMR, QUICK, caravan, summary_of, table
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal

import caravan_cli
from caravan_cli import CaravanError, CaravanWarning, denoise, denoise_together, load, read
from caravan_cli.api.keywords import threads_for
from caravan_cli.api.messages import in_python

TIME = pd.Index(12 + np.arange(600) / 120, name="time")
NOISE = np.random.default_rng(0).standard_normal((600, 8))
PEAK = 50 * np.exp(-(((TIME.to_numpy() - 13.72) / 0.1) ** 2))
SERIES = pd.Series(PEAK + NOISE[:, 0], TIME, name="lactose")
SET = np.outer(PEAK, np.arange(1, 9) / 8) + NOISE


def test_the_public_names():
    names = "CaravanError CaravanWarning Result __version__ denoise denoise_together load read"
    assert dir(caravan_cli) == caravan_cli.__all__ == names.split()
    fields = "observed estimate sd lower upper sigma converged warnings summary outlier"
    fields += " peaks integrals derivative derivative_sd baseline corrected components peak_table"
    assert list(dataclasses.asdict(denoise(SERIES))) == fields.split()


@pytest.mark.parametrize(
    "module",
    ["api.denoising", "api.loading", "api.reading", "api.result", "base.errors", "sklearn"],
)
@pytest.mark.slow
def test_the_examples_in_the_docstrings_run(module):
    failed, tried = doctest.testmod(importlib.import_module(f"caravan_cli.{module}"))
    assert tried > failed == 0


def test_a_path_gives_what_the_command_gives():
    pd.DataFrame({"a": SERIES, "b": SET[:, 3]}).to_csv("two.csv")
    options = "--column", "b", "--auto", "--peaks", "--derivative", 1, "--range", "13:15"
    caravan("denoise", "two.csv", *options, "--out-dir", ".")
    result = denoise(
        Path("two.csv"), column="b", auto=True, peaks=True, derivative=1, range=(13, 15)
    )
    folder = result.save("python.caravan")
    for name in "estimate.csv", "peaks.csv", "components.csv":
        assert (folder / name).read_bytes() == Path("two.caravan", name).read_bytes()
    for key in "command", "methods", "request", "signals":
        assert summary_of(folder)[key] == summary_of("two.caravan")[key]
    assert_allclose(result.to_frame(), table((folder / "estimate.csv").read_text()))
    assert result.to_frame().index.name == "time"
    assert len(denoise_together("two.csv")) == 2


def test_read_gives_x_as_the_index_and_the_units():
    rows = "".join(f"{x};{x % 7};{-x % 5}\n".replace(".", ",") for x in np.arange(40) + 0.5)
    Path("units.csv").write_text("Time;Left;Right\ns;mV;mA\n" + rows)
    frame = read("units.csv")
    assert (frame.index.name, list(frame), frame.index[1]) == ("Time", ["Left", "Right"], 1.5)
    assert frame.attrs["units"] == {"Time": "s", "Left": "mV", "Right": "mA"}
    assert read("units.csv", column=3, range=(0, 10), missing=4.5)["Right"].isna().sum() == 2

    dates = pd.date_range("2031-03-14", periods=600, freq="250ms", name="when")
    SERIES.set_axis(dates).to_csv("dates.csv")
    assert (read("dates.csv").index == dates).all()
    assert_allclose(denoise(read("dates.csv"), x="index").estimate, denoise("dates.csv").estimate)
    with pytest.raises(TypeError, match="colum"):
        read("dates.csv", colum=2)


def test_the_index_is_x_only_on_request_and_is_not_dropped_in_silence():
    with pytest.warns(CaravanWarning, match='x="index"') as caught:
        counted = denoise(SERIES, peaks=True, **QUICK)
    assert caught[0].filename == __file__
    assert_allclose(counted.peaks["position"], [206.4], atol=0.5)
    result = denoise(SERIES, x="index", peaks=True, range=(13, 15), **QUICK)
    assert_allclose(result.peaks["position"], [13.72], atol=0.005)
    assert_index_equal(result.to_frame().index, TIME[120:361])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        denoise(SERIES)  # for an even index changes no estimate
        denoise(SERIES.reset_index(drop=True), peaks=True)
    with pytest.warns(CaravanWarning, match='x="index"'):
        denoise(SERIES.sample(frac=1, random_state=0))
    with pytest.raises(CaravanError, match="needs a Series"):
        denoise(PEAK, x="index")


def test_a_data_arrays_coordinate():
    xarray = pytest.importorskip("xarray")
    result = denoise(xarray.DataArray(SERIES), x="index", peaks=True, **QUICK)
    assert_allclose(result.peaks["position"], [13.72], atol=0.005)


def test_each_warning_is_issued_and_names_keywords():
    values = SERIES.to_numpy().copy()
    values[5], values[400] = np.nan, 500
    with pytest.warns(CaravanWarning) as caught:
        result = denoise(values)
    assert [str(each.message) for each in caught] == list(result.warnings)
    assert "despike=True" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"j0": 12}, "j0=12 is too deep"),
        ({"log": True, "wrap": 360}, "log=True and `wrap`"),
        ({"integrate": (5, 900)}, "integrate=(5, 900) reaches beyond x"),
        ({"sigma": 1, "noise": "local"}, 'contradicts noise="local"'),
        ({"column": 2}, "`column` says how to read a file"),
        ({"method": "hard", "band": "simultaneous"}, 'use method="caravan"'),
    ],
)
def test_errors_name_keywords(options, message):
    with pytest.raises(CaravanError, match=re.escape(message)):
        denoise(PEAK + NOISE[:, 0], **options)


def test_a_file_name_with_dashes_is_left_alone():
    assert in_python("run--auto.csv: add `--skip-rows 3`.") == "run--auto.csv: add skip_rows=3."


def test_a_set_that_looks_transposed_or_has_an_ambiguous_sigma_earns_a_warning():
    with pytest.warns(CaravanWarning, match="transposed"), pytest.raises(CaravanError):
        denoise_together(SET[:, :5].T)
    with pytest.warns(CaravanWarning, match="square"):
        denoise_together(NOISE[:8], sigma=np.arange(1, 9))
    decays = np.outer(PEAK[150:270], np.exp(-np.arange(150) / 50))
    kinetics = decays + np.random.default_rng(1).standard_normal(decays.shape)
    assert not denoise_together(kinetics)[0].warnings


def test_a_result_shows_briefly_plots_and_survives_pickling():
    result = denoise(SERIES.rename("<b>"), x="index", peaks=True, derivative=1, **QUICK)
    assert len(repr(result)) < 600
    assert "1 peak, derivative" in repr(result)
    assert "1 peak, derivative" in result._repr_html_()
    figure = result.plot()
    assert {axes.get_ylabel() for axes in figure.axes} >= {"<b>", "derivative", "residual"}
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert_array_equal(pickle.loads(pickle.dumps(result)).curves(2), result.curves(2))


def test_minus_one_jobs_is_all_cores(monkeypatch):
    monkeypatch.setattr("caravan_cli.api.keywords.usable_cores", lambda: 6)
    assert [threads_for(jobs) for jobs in (None, -1, -2, -9, 3)] == [6, 6, 5, 1, 3]


def assert_same(first, second):
    for field in dataclasses.fields(first):
        one, other = getattr(first, field.name), getattr(second, field.name)
        if isinstance(one, pd.DataFrame):
            assert_frame_equal(one, other, check_dtype=False)
        elif field.name != "summary":
            assert_array_equal(one, other)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "hard"},
        {"despike": True, "peaks": True, "baseline": True, "integrate": (13, 14), "derivative": 2},
        {"log": True, "band": "simultaneous", "transform": "modwt"},
        {"wrap": 200, "auto": True},
    ],
    ids=str,
)
def test_what_is_saved_loads_again(options):
    result = denoise(SERIES + 100, x="index", **options)
    loaded = load(result.save("saved"))
    assert_same(result, loaded)
    assert loaded.methods == result.methods
    assert loaded.plot().axes
    if result.sd is not None:
        assert_allclose(loaded.curves(3), result.curves(3))
    assert_same(load(loaded.save("again")), result)
    caravan("diagnose", "again")


def test_a_folder_of_several_signals_loads_as_a_list():
    pd.DataFrame(SET, TIME, ["=a", "NA", "1", "b,c", *"defg"]).to_csv("set.csv")
    caravan("denoise", "set.csv", "--together", "--peaks", "--out-dir", ".")
    loaded = load("set.caravan")
    for one, other in zip(loaded, denoise_together("set.csv", peaks=True), strict=True):
        assert_same(one, other)
    assert_same(load(loaded[3].save("one")), loaded[3])
    assert loaded[3].propagate(np.max).sd > 0


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("format-*.caravan")), ids=lambda f: f.name)
def test_the_folders_of_every_release_load(folder):
    result, saved = load(folder), table((folder / "estimate.csv").read_text())
    assert_allclose(result.to_frame().astype(float), saved)
    assert (result.peaks is None) != (folder / "peaks.csv").exists()
    assert f"caravan {summary_of(folder)['version']}" in result.methods
    assert 0.5 < np.median(result.curves(100).std(axis=0) / result.sd) < 2
    assert result.plot().axes
    assert "samples" in repr(result)


def test_saving_and_loading_refuse_what_is_not_theirs():
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("keep")
    with pytest.raises(CaravanError, match="name another folder"):
        denoise(SERIES).save("mine")
    with pytest.raises(CaravanError, match=r"no summary\.json"):
        load("mine")
    with pytest.raises(CaravanError, match="use read"):
        load(NMR)
    folder = denoise(SERIES).save("saved")
    with pytest.raises(CaravanError, match="open it with load"):
        denoise(folder)
    (folder / "estimate.csv").write_text("x\n")
    with pytest.raises(CaravanError, match="damaged"):
        load(folder)
