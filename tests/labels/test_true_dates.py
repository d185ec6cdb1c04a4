"""Dates that are counted in months or years, kept in a variable, or told by their bounds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._labels.time import as_numbers, find_time
from scieof_xr._labels.true_dates import with_decoded_times

MONTHS = pd.date_range("1971", periods=49, freq="MS")
DIGITS = np.asarray(100 * MONTHS.year + MONTHS.month)[:48]
COUNT = np.arange(48)


@pytest.fixture
def monthly(make_grid):
    ds = make_grid(steps=48)[["temp", "index"]]
    ds["temp"] = ds.temp + 12 * np.cos(2 * np.pi * COUNT / 12)[:, None, None]
    return ds.assign_coords(time=MONTHS[:48])


def by_hand(ds):
    years = ds.temp.transpose("time", ...).values.reshape(4, 12, 5, 6)
    return (years - years.mean(axis=0)).reshape(48, 5, 6)


def anomalies(ds, data=None, **options):
    model = sx.eof(ds, "temp", 2, remove="seasonal", **options)
    return model.anomalies(ds if data is None else data).transpose("time", ...)


AXES = {
    "months since": (COUNT, {"units": "months since 1971-1-1 00:00:00"}),
    "mid-month": (132.5 + COUNT, {"units": "months since 1960-01-01", "calendar": "360"}),
    "month ends": (COUNT, {"units": "month since 1971-01-31"}),
    "years since": (1 + COUNT / 12, {"units": "years since 1970-01-01"}),
    "decimal years": (1971 + COUNT / 12, {}),
    "rounded": (np.round(1971 + COUNT / 12, 2), {"units": "year"}),
    "single": (np.float32(1971 + (COUNT + 0.5) / 12), {}),
    "drifting": (365 + 30.4375 * COUNT, {"units": "days since 1970-01-01"}),
}


@pytest.mark.parametrize("form", AXES)
def test_counted_months_have_a_cycle_and_meet_an_index(monthly, form):
    ds = monthly.assign_coords(time=("time", *AXES[form]))
    model = sx.eof(ds.temp, n_modes=2, remove="seasonal")
    np.testing.assert_allclose(model.anomalies(ds).transpose("time", ...), by_hand(ds), atol=1e-9)
    for step in (1, 12):
        np.testing.assert_allclose(model.anomalies(ds.isel(time=step)), by_hand(ds)[step], 0, 1e-9)
    xr.testing.assert_equal(model.scores.time, ds.time)
    less_index = [data.temp.scieof.anomalies(monthly["index"]) for data in (ds, monthly)]
    np.testing.assert_allclose(*less_index, atol=1e-9)


def test_daily_decimal_years_are_shares_of_their_year():
    days = pd.date_range("2003-12-01", periods=200)
    years = days.year + (days.day_of_year - 1) / (365 + days.is_leap_year)
    np.testing.assert_allclose(
        as_numbers(xr.DataArray(years))[0], as_numbers(xr.DataArray(days))[0]
    )


@pytest.mark.parametrize(("form", "period"), [("months since", 12), ("decimal years", 1)])
def test_a_period_may_be_in_the_labels_units(monthly, form, period):
    counted = monthly.temp.assign_coords(time=("time", *AXES[form]))
    expected = monthly.temp.assign_coords(time=COUNT).scieof.anomalies(sx.Harmonics(12))
    np.testing.assert_allclose(counted.scieof.anomalies(sx.Harmonics(period)), expected, atol=1e-9)


def test_a_file_in_months_since_is_decoded_with_its_bounds(monthly):
    attrs = {"units": "months since 1971-01-01", "bounds": "edges"}
    raw = monthly.assign_coords(time=("time", COUNT + 1, attrs))
    raw["edges"] = (("time", "two"), COUNT[:, None] + [0, 1])
    ds = with_decoded_times(raw)
    np.testing.assert_array_equal(ds.edges, np.column_stack([MONTHS[:-1], MONTHS[1:]]))
    np.testing.assert_array_equal(ds.indexes["time"], MONTHS[1:])
    np.testing.assert_array_equal(find_time(ds, None, "").bounds, find_time(raw, None, "").bounds)


@pytest.mark.parametrize("dummy", [COUNT, np.zeros(48), None])
@pytest.mark.parametrize("dates", [DIGITS, MONTHS[:48], MONTHS[:48].strftime("%Y-%m-%d_%H:%M:%S")])
def test_dates_beside_a_dummy_axis_are_used(monthly, dummy, dates):
    ds = monthly.drop_vars("time").assign(date=("time", np.asarray(dates)))
    ds = ds if dummy is None else ds.assign_coords(time=dummy)
    np.testing.assert_allclose(anomalies(ds), by_hand(ds), atol=1e-9)


def test_where_both_could_be_meant_the_dates_are_named(monthly):
    counted = monthly.assign_coords(time=COUNT).assign(date=("time", DIGITS))
    with pytest.warns(sx.SCIEOFWarning, match="time='date' or time='time'"):
        sx.eof(counted, "temp", 2)
    sx.eof(counted, "temp", 2, time="time")
    daily = counted.assign_coords(time=pd.date_range("1970", periods=48))
    with pytest.raises(sx.InputError, match="time='date' or time='time'"):
        anomalies(daily)
    np.testing.assert_allclose(anomalies(daily, time="date"), by_hand(daily), atol=1e-9)


def stamped(ds, edges, share):
    stamps = edges[:-1] + share * (edges[1:] - edges[:-1])
    ds = ds.assign_coords(time=("time", stamps, {"bounds": "edges"}))
    return ds.assign(edges=(("time", "two"), np.column_stack([edges[:-1], edges[1:]])))


@pytest.mark.parametrize(("freq", "cycle"), [("MS", "seasonal"), ("6h", "diurnal")])
def test_cycles_and_trends_follow_the_bounds(monthly, freq, cycle):
    edges = pd.date_range("1971", periods=49, freq=freq)
    late, middle = stamped(monthly, edges, 1), stamped(monthly, edges, 0.5)
    model = sx.eof(late, "temp", 2, remove=[cycle, "trend"])
    expected = middle.temp.scieof.anomalies([cycle, "trend"])
    for data in (late, middle, late.temp, stamped(monthly, edges, 0)):
        np.testing.assert_allclose(model.anomalies(data), expected, atol=1e-8)


def test_a_variable_means_what_its_dataset_does(monthly):
    ds = stamped(monthly, MONTHS, 1)
    early, late = ds.isel(time=slice(24)), ds.isel(time=slice(24, None))
    expected = anomalies(early, late)
    np.testing.assert_allclose(anomalies(early, late.temp), expected, atol=1e-9)
    np.testing.assert_allclose(anomalies(early.drop_vars("edges"), late), expected, atol=1e-9)
    foreign = monthly.isel(time=slice(24, None))
    with pytest.warns(sx.SCIEOFWarning, match="stamped at the end of their bounds"):
        np.testing.assert_allclose(anomalies(early, foreign), expected, atol=1e-9)


def test_a_variable_without_its_dates_is_known_by_its_counter(monthly):
    ds = monthly.assign_coords(time=COUNT).assign(stamp=("time", DIGITS))
    np.testing.assert_allclose(
        anomalies(ds, ds.temp.isel(time=[7, 3])), by_hand(ds)[[7, 3]], 0, 1e-9
    )
    found = sx.eof(ds, "temp", 2, time="stamp", remove=ds["index"])
    np.testing.assert_allclose(found.scores, sx.eof(monthly, "temp", 2, remove="index").scores)


def test_a_year_and_a_month_are_named(monthly):
    parts = {"year": ("time", DIGITS // 100), "month": ("time", DIGITS % 100)}
    ds = monthly.assign_coords(time=COUNT).assign(parts)
    with pytest.raises(sx.InputError, match=r"assign_coords.time=100 . ds.year . ds.month"):
        anomalies(ds)
    joined = ds.assign_coords(time=100 * ds.year + ds.month)
    np.testing.assert_allclose(anomalies(joined), by_hand(ds), atol=1e-9)


def test_a_season_of_months_that_have_lost_their_bounds_is_doubted(monthly):
    with pytest.warns(sx.SCIEOFWarning, match="'edges' are absent"):
        sx.eof(stamped(monthly, MONTHS, 1).temp, n_modes=1, season="JJA")


def test_seasons_remember_how_their_source_was_stamped(monthly):
    ds = stamped(monthly, MONTHS, 1)
    model = sx.eof(ds, "temp", 1, season="JJA")
    np.testing.assert_allclose(model.transform(ds.temp), model.scores)


COUNTED = [1971 + COUNT / 12, 1971 + COUNT * 7 / 365.25, 1600 + COUNT / 10]
COUNTED += [1971 + np.append([0, 0.002], COUNT[2:] ** 1.2 / 20)]


@pytest.mark.parametrize(
    "axis", [*((each, {}) for each in COUNTED), AXES["months since"], AXES["mid-month"]]
)
def test_lines_and_waves_are_those_of_the_counted_labels(monthly, axis):
    labels, attrs = axis
    ds = monthly.assign_coords(time=("time", labels, attrs)).transpose("time", ...)
    period = 7.3 * (labels[9] - labels[8])
    angle = 2 * np.pi * (labels - labels[0]) / period
    X = np.column_stack([np.ones(48), labels - labels[0], np.cos(angle), np.sin(angle)])
    Y = ds.temp.values.reshape(48, -1)
    expected = (Y - X @ np.linalg.lstsq(X[:36], Y[:36], rcond=None)[0]).reshape(ds.temp.shape)
    model = sx.eof(ds.temp[:36], n_modes=2, remove=["trend", sx.Harmonics(period)])
    np.testing.assert_allclose(model.anomalies(ds.temp), expected, atol=1e-7)
    np.testing.assert_allclose(model.anomalies(ds.temp[[12]]), expected[[12]], atol=1e-7)


def test_a_wave_in_decimal_years_is_continued_exactly(monthly):
    years = xr.DataArray(COUNTED[0], {"time": COUNTED[0]})
    field = (np.cos(2 * np.pi * years / 0.6) * monthly.temp.isel(time=0, drop=True)).rename("v")
    model = field[:36].scieof.fit(
        n_modes=1, temporal_basis=sx.Harmonics(0.6), spatial_basis=sx.Identity()
    )
    found = model.predict(field[36:39]).transpose(*field.dims)
    np.testing.assert_allclose(found, field[36:39], atol=1e-4 * float(field.max()))


@pytest.fixture
def run_stamped_at_ends(monthly):
    edges = xr.date_range("1973", periods=49, freq="MS", calendar="noleap").values
    ds = monthly.assign_coords(time=("time", edges[1:], {"bounds": "time_bound"}))
    return ds.assign(
        time_bound=(("time", "d2"), np.column_stack([edges[:-1], edges[1:]])),
        date=("time", [10000 * day.year + 100 * day.month + 1 for day in edges[1:]]),
    )


def test_dates_beside_an_axis_have_its_bounds(run_stamped_at_ends):
    ds = run_stamped_at_ends
    model = sx.eof(ds, "temp", 2, time="date", season=[7])
    found = model.anomalies(ds).transpose(..., *model.mean.dims)
    np.testing.assert_allclose(found, by_hand(ds)[6::12], atol=1e-9)


def test_any_part_of_a_run_that_lost_its_bounds_is_doubted(run_stamped_at_ends, tmp_path):
    run_stamped_at_ends.time.encoding["units"] = "days since 1973-01-01"
    run_stamped_at_ends.to_netcdf(tmp_path / "run.nc")
    part = xr.load_dataset(tmp_path / "run.nc").temp.sel(time=slice("1974", "1976"))
    with pytest.warns(sx.SCIEOFWarning, match="bounds 'time_bound' are absent"):
        part.scieof.anomalies(season="JJA")
    assert part.resample(time="MS").mean().scieof.anomalies(season="JJA").time.size == 3


def test_dekads_are_not_days_of_the_year():
    labels = xr.DataArray([1981011, 1981012, 1981013, 1981021, 1981123])
    dates = xr.DataArray(
        pd.to_datetime(["19810105", "19810115", "19810125", "19810205", "19811225"])
    )
    np.testing.assert_array_equal(as_numbers(labels)[0], as_numbers(dates)[0])
    days = xr.DataArray([1981001, 1981002, 1981003, 1981011])
    np.testing.assert_array_equal(np.diff(as_numbers(days)[0]), [1, 1, 8])
