"""Dates, periods, durations and pandas' own types, as x and in the keywords that refer to x."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from helpers import QUICK, caravan, table
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import CaravanError, denoise, denoise_together, load, read
from caravan_cli.sklearn import Denoiser

N, DAY = 160, 86_400.0
K = np.arange(N)
Y = 30 * np.exp(-(((K - 80) / 6) ** 2)) + np.random.default_rng(0).standard_normal(N)
DAYS = pd.date_range("2031-03-01", periods=N, freq="D")
ZONED = DAYS.tz_localize("UTC").tz_convert("Europe/Berlin")  # with a change to summer time
SPANS = pd.to_timedelta(K, "D")
TIMES = {
    "datetime64[D]": DAYS.to_numpy().astype("datetime64[D]"),
    "datetime64[ns]": DAYS.to_numpy().astype("datetime64[ns]"),
    "list of datetime64": list(DAYS.to_numpy()),
    "DatetimeIndex": DAYS,
    "zoned index": ZONED,
    "zoned Series": pd.Series(ZONED),
    "list of Timestamp": list(ZONED),
    "list of datetime": list(DAYS.to_pydatetime()),
    "list of zoned datetime": list(ZONED.to_pydatetime()),
    "list of date": list(DAYS.date),
    "dates before 1677": [dt.date(1500, 1, 1) + dt.timedelta(int(k)) for k in K],
    "PeriodIndex": DAYS.to_period("D"),
    "Series of periods": pd.Series(DAYS.to_period("D")),
    "zoned Arrow": pd.Index(ZONED, dtype=pd.ArrowDtype(pa.timestamp("us", "Europe/Berlin"))),
    "Arrow dates": pd.Series(DAYS.date, dtype=pd.ArrowDtype(pa.date32())),
    "Arrow durations": pd.Series(SPANS, dtype=pd.ArrowDtype(pa.duration("s"))),
    "categories": pd.Categorical(DAYS),
    "timedelta64[m]": (1440 * K).astype("timedelta64[m]"),
    "TimedeltaIndex": SPANS,
    "list of timedelta": list(SPANS.to_pytimedelta()),
}


def keywords(x, length):
    return {
        "range": (x[4], x[155]),
        "integrate": [(x[60], x[100])],
        "baseline_at": [(x[5], x[40]), (x[120], x[150])],
        "peak_at": [x[80], (x[20], x[30])],
        "noise_from": (x[0], x[50]),
        "baseline_scale": length,
    }


@pytest.fixture(scope="module")
def in_seconds():
    return denoise(Y, x=DAY * K, **keywords(DAY * K, 90 * DAY), **QUICK)


def assert_same(result, expected):
    assert_array_equal(result.to_frame().to_numpy(), expected.to_frame().to_numpy())
    assert result.peaks.equals(expected.peaks)
    assert result.integrals.equals(expected.integrals)


@pytest.mark.parametrize("kind", TIMES)
def test_any_kind_of_time_gives_what_seconds_give(kind, in_seconds):
    lengths = [
        np.timedelta64(90, "D"),
        dt.timedelta(90),
        pd.Timedelta("90D"),
        pd.offsets.Hour(2160),
    ]
    x = TIMES[kind]
    assert_same(denoise(Y, x=x, **keywords(x, lengths[len(kind) % 4]), **QUICK), in_seconds)


def test_the_keywords_may_be_of_another_kind_than_x(in_seconds):
    for ends in TIMES["list of date"], TIMES["timedelta64[m]"], DAY * K:
        assert_same(denoise(Y, x=DAYS, **keywords(ends, 90 * DAY), **QUICK), in_seconds)
    labelled = xr.DataArray(Y, {"time": DAYS})
    found = denoise(labelled, x="index", integrate=DAYS.to_numpy()[[60, 100]], **QUICK)
    assert found.integrals[["from", "to"]].to_numpy().tolist() == [[60 * DAY, 100 * DAY]]


def test_the_keywords_take_the_dates_of_a_file(in_seconds):
    pd.Series(Y, ZONED.rename("time"), name="y").to_csv("log.csv")
    assert_same(denoise("log.csv", **keywords(ZONED, pd.Timedelta("90D")), **QUICK), in_seconds)
    assert (read("log.csv", range=(ZONED[4], ZONED[20])).index == ZONED[4:21]).all()


def test_times_of_day_in_a_file_and_in_a_list():
    clocks = [dt.time(9 + k // 60, k % 60) for k in K]
    pd.DataFrame({"time": clocks, "y": Y}).to_csv("log.csv", index=False)
    for array, x in ("log.csv", None), (Y, clocks):
        assert_array_equal(denoise(array, x=x, range=(clocks[10], clocks[50])).observed, Y[10:51])


def test_months_have_their_own_lengths():
    months = np.datetime64("2001-01") + K
    seconds = (months.astype("datetime64[s]") - np.datetime64("2001-01-01")).astype(float)
    for x in months, pd.period_range("2001-01", periods=N, freq="M"):
        assert_array_equal(denoise(Y, x=x).to_frame()["x"], seconds)


def test_a_missing_date_is_a_missing_x():
    for nothing in None, pd.NaT, pd.NA, np.nan:
        x = denoise(Y, x=[nothing if k == 3 else day for k, day in enumerate(DAYS)]).to_frame()["x"]
        assert_array_equal(x, np.where(K == 3, np.nan, DAY * K))


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"x": K, "range": (DAYS[0], DAYS[50])}, "x holds plain numbers"),
        ({"integrate": (SPANS[0], SPANS[50])}, "x holds plain numbers"),
        ({"x": SPANS, "range": (DAYS[0], DAYS[50])}, "x has no dates"),
        ({"x": ZONED, "range": (DAYS[0], DAYS[50])}, "x has a time zone and range has none"),
        ({"x": DAYS, "peak_at": ZONED[80]}, "peak_at has a time zone and x has none"),
        ({"x": DAYS, "baseline_scale": DAYS[3]}, "give a duration"),
        ({"x": DAYS, "baseline_scale": np.timedelta64(2, "M")}, "no fixed length"),
        ({"x": DAYS, "baseline_scale": pd.offsets.MonthEnd()}, "no fixed length"),
        ({"x": [*DAYS[:-1], 5.0]}, "mixes"),
        ({"x": [*DAYS[:-1], ZONED[-1]]}, "mixes"),
        ({"rate": np.timedelta64(1, "ms")}, "give a number"),
    ],
)
def test_times_that_cannot_be_compared_are_refused(wrong, cause):
    with pytest.raises(CaravanError, match=cause):
        denoise(Y, **wrong)


@pytest.mark.parametrize("kind", ["zoned Arrow", "PeriodIndex", "list of date", "categories"])
def test_an_index_of_times_that_is_not_x_is_kept(kind):
    series = pd.Series(Y, TIMES[kind])
    result = denoise(series)
    assert_array_equal(result.estimate, denoise(Y).estimate)
    assert result.to_frame().index.equals(series.index)


@pytest.mark.parametrize(
    ("form", "minutes"),
    [
        ("%Y-%m-%dT%H:%M:%S+05:30", 330),
        ("%Y-%m-%d %H:%M:%S-0800", -480),
        ("%Y-%m-%dT%H:%M:%SZ", 0),
        ("%Y%m%dT%H%M%SZ", 0),
        ("%Y-%m-%d %H:%M:%S CET", 60),
        ("%d/%m/%Y %H:%M:%S +01:00", 60),
        ("%m/%d/%Y %I:%M %p EST", -300),
        ("%Y-%m-%d %H:%M", None),
        ("%Y-%m-%d", None),
    ],
)
def test_read_keeps_the_zone_and_the_hours(form, minutes):
    walls = DAYS + pd.Timedelta(hours=14 * ("%H" in form or "%I" in form))
    pd.DataFrame({"time": walls.strftime(form), "y": Y}).to_csv("log.csv", index=False)
    index = read("log.csv").index
    assert (index.tz_localize(None) == walls).all()
    assert index[0].utcoffset() == (None if minutes is None else dt.timedelta(minutes=minutes))
    assert (load(denoise("log.csv").save("log.caravan")).to_frame().index == index).all()


def test_read_keeps_the_named_zone_of_a_parquet_file():
    pd.DataFrame({"time": ZONED, "y": Y}).to_parquet("log.parquet")
    index = read("log.parquet").index
    assert (index == ZONED).all()
    assert str(index.tz) == "Europe/Berlin"


def test_nanoseconds_are_kept():
    stamps = pd.Timestamp("2031-03-14T09:00:00.000000007Z") + pd.to_timedelta(100 * K, "ns")
    lines = [f"{stamp.isoformat()},{y}\n" for stamp, y in zip(stamps, Y, strict=True)]
    Path("fast.csv").write_text("time,y\n" + "".join(lines))
    assert (read("fast.csv").index == stamps).all()
    asked = "--integrate", "6e-6:10e-6", "--table", "integrals", "-o", "-"
    area = table(caravan("denoise", "fast.csv", *asked).stdout)["area"]
    assert_allclose(area, 1e-7 * np.trapezoid(Y[60:101]))


def test_error_bars_do_not_replace_a_signal_that_is_named_sigma():
    pd.DataFrame({"t": K, "sigma": Y, "err": 0.5}).to_csv("stress.csv", index=False)
    frame = read("stress.csv", column="sigma", sigma_column="err")
    assert_array_equal(frame[["sigma", "sigma_"]], np.c_[Y, np.full(N, 0.5)])


@pytest.mark.parametrize("kind", ["Float64", "Int64", "double[pyarrow]", "int64[pyarrow]", object])
def test_na_is_a_missing_value(kind):
    values = np.rint(Y[:, None] * [1, 2, 3, 4] + np.random.default_rng(1).normal(0, 5, (N, 4)))
    frame = pd.DataFrame(values).astype(kind)
    frame.iloc[7, 0], values[7, 0] = pd.NA, np.nan
    assert_array_equal(denoise_together(frame)[0].estimate, denoise_together(values)[0].estimate)
    assert_array_equal(denoise(frame[0]).estimate, denoise(values[:, 0]).estimate)


def test_the_transformer_takes_dates_and_n_jobs_and_refuses_a_wrong_setting_when_it_is_fitted():
    found = Denoiser(x=DAYS, n_jobs=2).fit_transform([Y, -Y])
    assert_array_equal(found[0], denoise(Y, x=DAYS).estimate)
    for wrong in {"wavelet": "nope"}, {"j0": 30}, {"method": "nope"}:
        with pytest.raises(CaravanError):
            Denoiser(**wrong).fit([Y, -Y])
