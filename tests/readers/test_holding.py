from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from scieof_xr import InputError, SCIEOFWarning
from scieof_xr._readers.indices import read_index


@pytest.fixture
def onto(tmp_path):
    def onto(text, dates):
        (tmp_path / "ao.csv").write_text(text)
        return read_index(tmp_path / "ao.csv", onto=dates)

    return onto


def dates(*stamps):
    return pd.DatetimeIndex(stamps)


def test_a_day_is_held_from_midnight_to_midnight_on_the_users_axis(onto):
    steps = dates("2020-01-02 00:00", "2020-01-01 23:30", "2020-01-02 23:59", "2020-01-01 00:30")
    time = xr.Dataset(coords={"valid_time": steps}).valid_time
    held = onto("2020-01-01,1\n2020-01-02,2", time)
    xr.testing.assert_equal(held, time.copy(data=[2.0, 1, 2, 1]))


@pytest.mark.parametrize("days", [("", ""), ("-01", "-01"), ("-16", "-15"), ("-31", "-29")])
def test_a_month_is_held_wherever_it_is_stamped(onto, days):
    steps = dates("2020-01-01", "2020-01-31 23:00", "2020-02-01", "2020-02-29 23:00")
    assert onto("2020-01{},1\n2020-02{},2".format(*days), steps).values.tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize(("calendar", "in_february"), [("360_day", 3), ("noleap", 1)])
def test_other_calendars(onto, calendar, in_february):
    steps = xr.date_range("2020-02-28", periods=5, calendar=calendar, use_cftime=True)
    expected = [2] * in_february + [3] * (5 - in_february)
    assert onto("2020-02,2\n2020-03,3", steps).values.tolist() == expected


def test_time_zones_count_in_utc(onto):
    steps = pd.date_range("2020-01-02 00:30", periods=2, freq="h", tz="CET")
    assert onto("2020-01-01,1\n2020-01-02,2", steps).values.tolist() == [1, 2]


def test_values_within_a_day_are_matched_exactly(onto):
    text = "2020-01-01 00:00,1\n2020-01-01 12:00,2"
    assert onto(text, dates("2020-01-01 12:00")).values.tolist() == [2]


@pytest.mark.parametrize("line", ["2020-01-02,-99.0\n", ""])
def test_a_gap_is_named_and_never_filled_from_its_neighbours(onto, line):
    steps = pd.date_range("2020-01-01", periods=6, freq="12h")
    with pytest.warns(SCIEOFWarning, match=r"no value for 2020-01-02 \(2 of 6 steps\)"):
        held = onto(f"2020-01-01,1\n{line}2020-01-03,3", steps)
    np.testing.assert_array_equal(held, [1, 1, np.nan, np.nan, 3, 3])


def test_a_daily_index_on_monthly_steps_is_doubted(onto):
    text = "".join(f"{day:%F},{day.day}\n" for day in pd.date_range("2020-01", "2020-04"))
    with pytest.warns(SCIEOFWarning, match="not a mean over the step"):
        held = onto(text, dates("2020-01-16", "2020-02-15", "2020-03-16"))
    assert held.values.tolist() == [16, 15, 16]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (dates("2020-03-01"), "runs from 2020-01 to 2020-02 and does not cover 2020-03"),
        (dates("2020-01-01", None), "missing dates"),
        (dates(), "no time steps"),
        (xr.DataArray([1, 2]), "must hold dates"),
        ("2020-01-01", "onto must be a time coordinate"),
        (True, "onto must be a time coordinate"),
    ],
)
def test_bad_targets(onto, steps, message):
    with pytest.raises(InputError, match=message):
        onto("2020-01,1\n2020-02,2\n2020-03,-99.9", steps)


def means(freq, stamp, calendar="standard"):
    """Three means from 2020 on, stamped at the given fraction of their bounds."""
    edges = xr.date_range("2020", periods=4, freq=freq, calendar=calendar).values
    time = [start + stamp * (end - start) for start, end in pairwise(edges)]
    ds = xr.Dataset({"limits": (("time", "end"), np.c_[edges[:-1], edges[1:]])}, {"time": time})
    ds.time.attrs["bounds"] = "limits"
    return ds


MONTHLY = "2020-01,1\n2020-02,2\n2020-03,3\n2020-04,4"
DAILY = "".join(f"2020-01-{day:02d},{day}\n" for day in range(1, 32))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("stamp", [0, 0.5, 1])
@pytest.mark.parametrize(("freq", "text"), [("MS", MONTHLY), ("D", DAILY)], ids=["month", "day"])
def test_a_datasets_steps_are_placed_by_their_bounds(onto, freq, text, stamp, calendar):
    ds = means(freq, stamp, calendar)
    xr.testing.assert_equal(onto(text, ds), ds.time.copy(data=[1.0, 2, 3]))


@pytest.mark.parametrize("options", [{}, {"decode_times": False}, {"decode_coords": "all"}])
def test_bounds_are_found_however_the_file_was_opened(onto, tmp_path, options):
    encoding = {"time": {"units": "days since 2020-01-01"}}
    means("MS", 1, "noleap").to_netcdf(tmp_path / "cesm.nc", encoding=encoding)
    ds = xr.load_dataset(tmp_path / "cesm.nc", **options)
    assert ds.assign(ao=onto(MONTHLY, ds)).ao.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(("freq", "text"), [("MS", MONTHLY), ("D", DAILY), ("8h", DAILY)])
def test_stamps_that_close_their_periods_are_doubted_without_the_bounds(onto, freq, text):
    with pytest.warns(SCIEOFWarning, match="next period's value. Pass onto=ds"):
        onto(text, means(freq, 1).time)
    assert onto(text, means(freq, 0).time)[0] == onto(text, means(freq, 0.5).time)[0] == 1


def test_a_dataset_without_bounds_goes_by_its_stamps(onto):
    ds = xr.Dataset(coords={"time": dates("2020-03-01", "2020-02-29")})
    assert onto(MONTHLY, ds).values.tolist() == [3, 2]
    with pytest.raises(InputError, match="must hold dates, not 1, 2"):
        onto(MONTHLY, ds.assign_coords(time=[1, 2]))


def test_means_over_several_days_of_a_daily_index_are_doubted(onto):
    with pytest.warns(SCIEOFWarning, match="cover 5 days"):
        assert onto(DAILY, means("5D", 1)).values.tolist() == [3, 8, 13]


def test_a_field_gives_its_times(tmp_path):
    (tmp_path / "x.csv").write_text("date,x\n2020-01,1\n2020-02,2\n")
    time = pd.to_datetime(["2020-02-10", "2020-01-20"])
    field = xr.DataArray(np.zeros((3, 2)), {"time": time}, ("site", "time"))
    assert read_index(tmp_path / "x.csv", onto=field).values.tolist() == [2, 1]
