"""Calendars, steps, periods and timelines, against cftime, pandas and xarray."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._core.timeline import Timeline
from scieof_xr._labels import calendars, steps
from scieof_xr._labels.dates import months_of
from scieof_xr._labels.samples import find_samples, pooled
from scieof_xr._labels.time import EPOCH, as_numbers, find_time

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
MONTHS = pd.date_range("2001", periods=48, freq="MS")


def axis(stamps, **coords):
    return find_time(xr.Dataset(coords={"time": stamps, **coords}), None, "x")


def days(stamps):
    return as_numbers(xr.DataArray(stamps))[0]


@pytest.mark.parametrize("calendar", CALENDARS)
def test_months_agree_with_cftime(calendar):
    moments = np.random.default_rng(0).integers(-700_000, 400_000, 2000) / 1.0
    dates = cftime.num2date(moments, EPOCH, calendar)
    count = calendars.month_count(moments, calendar)
    assert count.tolist() == [12 * date.year + date.month - 1 for date in dates]
    firsts = cftime.date2num([date.replace(day=1) for date in dates], EPOCH, calendar)
    np.testing.assert_array_equal(calendars.month_start(count, calendar), firsts)
    months = calendars.as_months(moments, calendar)
    np.testing.assert_allclose(calendars.as_days(months, calendar), moments, atol=1e-8)


@pytest.mark.parametrize(
    "stamps",
    [
        MONTHS,
        MONTHS + pd.Timedelta(days=14),
        pd.date_range("2001", periods=48, freq="ME"),
        MONTHS[0] + pd.to_timedelta(30.4375 * np.arange(48), "D"),
        MONTHS + pd.to_timedelta(np.random.default_rng(0).integers(0, 28, 48), "D"),
    ],
    ids=["first", "middle", "last", "drifting", "any day"],
)
def test_monthly_stamps_stand_for_calendar_months(stamps):
    time = axis(stamps)
    edges = days(pd.date_range("2001", periods=49, freq="MS"))
    np.testing.assert_array_equal(steps.periods_of(time), np.column_stack([edges[:-1], edges[1:]]))
    np.testing.assert_array_equal(months_of(time).month, MONTHS.month)
    np.testing.assert_array_equal(steps.timeline_of(time).node, np.arange(48))
    np.testing.assert_allclose(steps.year_phase(time), (MONTHS.month - 0.5) / 12)


@pytest.mark.parametrize(
    ("start", "freq", "first", "words", "ten"),
    [
        ("2001-01-01 00:30", "h", ("2001-01-01", "2001-01-01 01:00"), "hour", "10 hours"),
        ("2001-01-01", "6h", ("2001-01-01", "2001-01-01 06:00"), "6 hours", "2.5 days"),
        ("2001-01-01 12:00", "D", ("2001-01-01", "2001-01-02"), "day", "10 days"),
        ("2001-01-04 12:00", "7D", ("2001-01-01", "2001-01-08"), "7 days", "70 days"),
        ("2000-12-01", "QS-DEC", ("2000-12-01", "2001-03-01"), "3 months", "30 months"),
        ("2001-03-31", "QE", ("2001-01-01", "2001-04-01"), "3 months", "30 months"),
        ("2001-12-31", "YE", ("2001-01-01", "2002-01-01"), "year", "10 years"),
    ],
)
def test_steps_their_periods_and_later_ones(start, freq, first, words, ten):
    stamps = pd.date_range(start, periods=40, freq=freq)
    time = axis(stamps[:20].delete([3, 4, 9]))
    edges = days(pd.to_datetime(first, format="ISO8601"))
    np.testing.assert_allclose(steps.periods_of(time)[0], edges, atol=1e-9, rtol=0)
    assert (steps.step_of(time).words, steps.step_of(time).span(10)) == (words, ten)
    np.testing.assert_array_equal(steps.timeline_of(time).node, np.delete(np.arange(20), [3, 4, 9]))
    np.testing.assert_array_equal(steps.shifted(time, 20).frame.time, stamps[20:].delete([3, 4, 9]))


@pytest.mark.parametrize("calendar", CALENDARS)
def test_bounds_are_found_and_move_with_their_stamps(calendar):
    edges = xr.date_range("0401", periods=61, freq="MS", calendar=calendar, use_cftime=True).values
    middles = edges[:-1] + (edges[1:] - edges[:-1]) / 2
    bounds = np.column_stack([edges[:-1], edges[1:]])
    for stamps in (edges[1:], middles):
        time = axis(stamps[:30], time_bnds=(("time", "nv"), bounds[:30]))
        assert months_of(time).month[0] == 1
        later = steps.shifted(time, 30)
        np.testing.assert_array_equal(later.frame.time, stamps[30:])
        np.testing.assert_array_equal(later.bounds.ravel(), days(bounds[30:].ravel()))
        kept = later.frame.assign_coords(steps.edge_coords(later))
        np.testing.assert_array_equal(find_time(kept, None, "x").bounds, later.bounds)


def test_one_stamp_moves_as_its_record_does():
    for day, expected in ((28, "2001-03-28"), (31, "2001-03-31")):
        record = axis([month + pd.DateOffset(day=day) for month in MONTHS])
        later = steps.shifted(axis(pd.Timestamp("2001-02-28")), 1, record)
        assert later.frame.time == np.datetime64(expected)


@pytest.mark.parametrize("freq", ["h", "D", "MS"])
def test_a_time_zone_keeps_its_own_days_and_months(freq):
    stamps = pd.date_range("2001-03-24", periods=80, freq=freq, tz="Europe/Berlin")
    later = steps.shifted(axis(stamps[:40]), 40)
    assert (later.frame.indexes["time"] == stamps[40:]).all()
    np.testing.assert_array_equal(months_of(axis(stamps)).month, stamps.month)


def test_no_lag_crosses_the_end_of_a_winter_or_of_a_member():
    stamps = MONTHS[MONTHS.month.isin([12, 1, 2])]
    field = xr.DataArray(np.zeros((2, 12)), {"time": stamps}, ("run", "time"))
    time = pooled(axis(stamps), field, "run")
    np.testing.assert_array_equal(time.values, np.tile(days(stamps), 2))
    timeline = steps.timeline_of(time)
    assert timeline.pairs(1)[0].tolist()[:8] == [0, 2, 3, 5, 6, 8, 9, 12]
    assert timeline.pairs(2)[0].tolist() == [2, 5, 8, 14, 17, 20]
    assert timeline.pairs(12)[0].size == 18


@pytest.mark.parametrize("lag", [-3, 0, 1, 4])
def test_pairs_are_those_of_a_search(lag):
    cells = np.random.default_rng(0).permutation(90)[:60]
    timeline = Timeline(*np.divmod(cells, 30))
    same = timeline.segment[:, None] == timeline.segment
    expected = np.argwhere(same & (timeline.node[:, None] + lag == timeline.node))
    assert sorted(zip(*timeline.pairs(lag), strict=True)) == list(map(tuple, expected))


def test_samples_without_even_steps_are_refused():
    uneven = MONTHS[0] + pd.to_timedelta(np.random.default_rng(0).uniform(0, 99, 50), "D")
    stray = pd.date_range("2001", periods=30).append(pd.DatetimeIndex(["2001-01-05 12:00"]))
    for stamps in (uneven, stray):
        with pytest.raises(sx.InputError, match="too uneven"):
            steps.timeline_of(axis(stamps))
    named = xr.DataArray([1, 2, 3], {"case": list("abc")})
    with pytest.raises(sx.InputError, match="are not times"):
        steps.timeline_of(find_samples(named, "case", any_labels=True))


def test_hours_have_a_phase_in_the_year():
    time = axis(pd.date_range("2001-07-02 12:00", periods=4, freq="6h"))
    np.testing.assert_allclose(steps.year_phase(time), 0.5 + np.arange(4) / 4 / 365)
