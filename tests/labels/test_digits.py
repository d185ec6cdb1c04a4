"""Time labels that are not plain dates: digits, forecasts, and means stamped at their end."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError, SCIEOFWarning
from scieof_xr._labels.bounds import PLACED_BY_BOUNDS, time_bounds
from scieof_xr._labels.time import as_numbers, find_time


def days(dates):
    return np.asarray((pd.DatetimeIndex(dates) - pd.Timestamp("1970")) / pd.Timedelta("1D"))


def labels(values, **attrs):
    return xr.DataArray(np.asarray(values), dims="time", name="time", attrs=attrs)


@pytest.mark.parametrize("dtype", [np.int64, np.float64, str, "S"])
@pytest.mark.parametrize(
    ("form", "freq"),
    [
        ("%Y%m", "MS"),
        ("%Y%m00", "MS"),
        ("%Y%j", "5D"),
        ("%Y%m%d", "5D"),
        ("%Y%m%d%H", "30h"),
        ("%Y%m%d%H%M", "1830min"),
        ("%Y%m%d%H%M%S", "109815s"),
    ],
)
def test_digits_are_read_as_their_dates(form, freq, dtype):
    dates = pd.date_range("1999-12-01", periods=40, freq=freq)
    values, kind = as_numbers(labels(dates.strftime(form).to_numpy(str).astype(dtype)))
    assert kind == "standard"
    np.testing.assert_allclose(values, days(dates), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("values", "attrs", "expected", "calendar"),
    [
        ([19700131.75, 19700201.0416667], {"units": "day as %Y%m%d.%f"}, [30.75, 31 + 1 / 24], ""),
        ([197001.0, 197003.0], {"units": "month as %Y%m.%f"}, [0, 59], ""),
        ([1970.01, 1970.02, 1970.12, 1971.01], {}, [0, 31, 334, 365], ""),
        ([1970010123, 1970010124], {}, [23 / 24, 1], ""),
        ([19700230, 19700301], {}, [59, 60], "360_day"),
        ([19720228, 19720301], {"calendar": "365_day"}, [788, 789], "noleap"),
        (
            [10201, 20101],
            {"long_name": "current date (YYYYMMDD)", "calendar": "noleap"},
            [31 - 1969 * 365, -1968 * 365],
            "noleap",
        ),
        ([b"1970-01-02_12:00:00", b"1970-01-03_00:00:00  "], {}, [1.5, 2], ""),
    ],
)
def test_the_forms_of_particular_programs(values, attrs, expected, calendar):
    found, kind = as_numbers(labels(values, **attrs))
    assert kind == (calendar or "standard")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        (np.arange(1990, 2020), {}),
        (200 + (np.arange(24) + 0.5) / 12, {}),
        (2000 + (np.arange(24) + 0.5) / 12, {"units": "s"}),
        (2000.5 + np.arange(24), {}),
        (2459001 + np.arange(30), {}),  # Julian days
        (1601010000 + 86400 * np.arange(30), {}),  # seconds
        (200101 + np.arange(30), {}),
        (200101 + np.arange(5), {"units": "s"}),
    ],
)
def test_other_numbers_stay_numbers(values, attrs):
    found, kind = as_numbers(labels(values, **attrs))
    assert kind == "number"
    np.testing.assert_array_equal(found, values)


def test_digits_that_single_precision_spoiled_are_pointed_out():
    spoiled = pd.date_range("2001", periods=90).strftime("%Y%m%d").astype(int).to_numpy("f4")
    with pytest.raises(InputError, match="single precision"):
        as_numbers(labels(spoiled, units="yyyymmdd"))
    with pytest.warns(SCIEOFWarning, match="single precision"):
        as_numbers(labels(spoiled))


def test_digits_without_a_century_are_pointed_out():
    with pytest.warns(SCIEOFWarning, match="yymmdd"):
        as_numbers(labels(pd.date_range("1998", periods=90).strftime("%y%m%d").astype(int)))


def test_a_model_of_digits_is_the_model_of_their_dates(grid, fit, same):
    dated = grid.assign_coords(time=pd.date_range("2000-12-10", periods=16, freq="5D"))
    digits = dated.assign_coords(time=dated.time.dt.strftime("%Y%m%d").astype(int).values)
    kept = np.delete(np.arange(16), [4, 10])
    covariates = [dated.height, dated["index"][::-1], digits.sun]
    model, expected = fit(digits.temp[kept], covariates=covariates), fit(dated.isel(time=kept))
    for target in (digits, dated):
        same(model.predict(target), expected.predict(dated))
    xr.testing.assert_identical(model.scores.time, digits.time[kept])


def test_a_model_of_numbers_never_takes_a_target_for_digits(grid, same):
    field = grid.temp.assign_coords(time=200100 + np.arange(16))
    model = sx.eof(field, n_modes=2)
    same(model.scores_at(field[3:6]), model.scores[:, 3:6])


START, LEADS = pd.Timestamp("2000-12-31"), pd.to_timedelta(np.arange(1, 17), "D")
REFERENCE = {"standard_name": "forecast_reference_time"}
FORECASTS = {
    "one run": lambda ds: ds.rename(time="step").assign_coords(
        step=LEADS, time=((), START, REFERENCE), valid_time=("step", ds.time.values)
    ),
    "one lead": lambda ds: ds.assign_coords(
        time=("time", ds.time.values - LEADS[2], REFERENCE),
        step=LEADS[2],
        valid_time=("time", ds.time.values),
    ),
    "no index": lambda ds: (
        ds.rename(time="row")
        .drop_vars("row")
        .assign_coords(
            reftime=("row", np.repeat(START + LEADS[[0, 8]], 8)), verified=("row", ds.time.values)
        )
    ),
    "stacked": lambda ds: (
        ds.drop_vars("time")
        .rename(time="sample")
        .assign_coords(
            time=("sample", np.repeat([START, START + LEADS[7]], 8)),
            step=("sample", np.tile(LEADS[:8], 2)),
            valid_time=("sample", ds.time.values),
        )
        .set_index(sample=["time", "step"])
    ),
}


@pytest.mark.parametrize("layout", FORECASTS)
def test_the_valid_time_is_the_time_in_a_fit_and_in_later_calls(grid, fit, plain, layout):
    forecast, expected = FORECASTS[layout](grid.drop_vars("step")), plain.predict(grid)
    model = fit(forecast, covariates=["height", grid["index"], "sun"])
    for fitted, target in ((model, grid), (model, forecast), (plain, forecast)):
        np.testing.assert_allclose(fitted.predict(target), expected, atol=1e-6)
    one = forecast.isel({forecast["index"].dims[0]: 5})
    np.testing.assert_allclose(plain.predict(one), expected[5], atol=1e-6)


@pytest.mark.parametrize(("layout", "lone"), [("one run", "time"), ("one lead", "step")])
def test_a_start_or_a_lead_may_be_a_dimension_of_length_1(grid, layout, lone):
    field = FORECASTS[layout](grid.drop_vars("step")).temp.expand_dims(lone)
    field = field.assign_coords(valid_time=field.time + field.step)
    model = sx.eof(field, n_modes=2)
    np.testing.assert_allclose(model.scores_at(grid), sx.eof(grid.temp, n_modes=2).scores)


def test_a_named_start_stays_the_time(grid):
    forecast = FORECASTS["one lead"](grid.drop_vars("step"))
    model = sx.eof(forecast.temp, n_modes=2, time="time")
    starts = forecast.temp.drop_vars("valid_time")
    for target in (forecast, starts):
        np.testing.assert_allclose(model.scores_at(target), model.scores)


def test_the_lead_orders_the_steps_of_one_start(grid):
    coords = {"reftime": ("time", [START] * 16), "leadtime": ("time", 6 * np.arange(16) ** 2)}
    time = find_time(grid.drop_vars("time").assign_coords(coords), None, "")
    np.testing.assert_array_equal(time.values, 6 * np.arange(16) ** 2)


def with_bounds(ds, freq, stamp, calendar="noleap"):
    edges = xr.date_range("2001", periods=17, freq=freq, calendar=calendar, use_cftime=True)
    ds = ds.assign_coords(time=edges[stamp : 16 + stamp])
    ds.time.attrs["bounds"] = "periods"
    return ds.assign(periods=(("time", "d2"), np.column_stack([edges[:-1], edges[1:]])))


@pytest.mark.parametrize("how", [{}, {"decode_times": False}, {"decode_coords": "all"}])
def test_bounds_are_found_however_a_file_is_opened(grid, tmp_path, how):
    ds = with_bounds(grid, "MS", 1, "360_day")
    ds.to_netcdf(tmp_path / "cam.nc", encoding={"time": {"units": "days since 2001-01-01"}})
    ds = xr.load_dataset(tmp_path / "cam.nc", **how)
    expected = 31 * 360 + 30 * (np.arange(16)[:, None] + [0, 1])
    np.testing.assert_array_equal(time_bounds(ds, find_time(ds, None, "")), expected)


@pytest.mark.parametrize("freq", ["MS", "D"])
def test_a_foreign_series_on_stamps_at_the_end_of_their_bounds_is_doubted(grid, fit, freq):
    ds = with_bounds(grid, freq, 1)
    with pytest.warns(SCIEOFWarning, match="end of their bounds.*index came from elsewhere"):
        fit(ds)
    with pytest.warns(SCIEOFWarning, match="end of their bounds"):
        sx.eof(ds, "temp", 2, remove="index")
    placed = ds.assign(index=ds["index"].assign_attrs(PLACED_BY_BOUNDS))
    for model in (fit(placed), fit(ds, covariates=["sun"]), fit(with_bounds(grid, freq, 0))):
        assert "bounds" not in model.summary()
