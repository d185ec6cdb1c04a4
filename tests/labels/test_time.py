import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError


def dates(freq, calendar, periods=16):
    return xr.date_range(
        "2001-01-01", periods=periods, freq=freq, calendar=calendar, use_cftime=True
    )


DAYS = pd.date_range("2001-01-01", periods=16)
DAILY = {
    "360_day": dates("D", "360_day"),
    "noleap": dates("D", "noleap"),
    "julian": dates("D", "julian"),
    "integers": np.arange(16),
    "durations": pd.to_timedelta(np.arange(16), "D"),
    "text": DAYS.strftime("%Y-%m-%d").to_numpy(str),
    "periods": DAYS.to_period("D"),
    "dates": DAYS.date,
    "time zone": DAYS.tz_localize("Europe/Paris"),
}


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("axis", DAILY)
def test_every_kind_of_daily_axis_gives_the_same_model(axis, grid, fit, same, tmp_path):
    ds, kept = grid.assign_coords(time=DAILY[axis]), np.delete(np.arange(16), [4, 9])
    shuffled = ds.isel(time=slice(None, None, -1))
    train, covariates = ds[["temp"]].isel(time=kept), [ds.height, shuffled["index"], shuffled.sun]
    fitted = fit(train, covariates=covariates)
    fitted.save(tmp_path / "model.nc")
    model, expected = sx.load(tmp_path / "model.nc"), fit(grid.isel(time=kept))
    same(model.predict(ds, ds.isel(time=kept)), expected.predict(grid, grid.isel(time=kept)), 1e-4)
    same(model.scores_at(ds.isel(time=4)), expected.scores_at(grid).isel(time=4))
    xr.testing.assert_identical(model.scores.time, train.time)
    xr.testing.assert_identical(model.predict(ds).time, ds.time)


@pytest.mark.parametrize(("calendar", "year"), [("360_day", 360), ("noleap", 365)])
@pytest.mark.parametrize("months", [range(1, 13), (12, 1, 2)])
def test_the_year_is_the_calendars_in_all_months_or_in_winters(
    make_grid, same, calendar, year, months
):
    ds = make_grid(steps=72).assign_coords(time=dates("MS", calendar, 72))
    field = np.cos(2 * np.pi * ds.time.dt.dayofyear / year) * ds.height
    train = field.sel(time=ds.time.dt.month.isin(months))
    model = sx.fit(
        train.isel(time=np.random.default_rng(0).permutation(train.sizes["time"])),
        n_modes=1,
        spatial_basis=sx.Identity(),
        temporal_basis=sx.Harmonics("year"),
        smoothing=None,
        center=None,
    )
    same(model.predict(train), train)


def test_uneven_steps_are_placed_by_their_dates(grid, same):
    days = np.arange(16) ** 2
    field = (grid.height * xr.DataArray(days, dims="time")).assign_coords(
        time=DAYS[0] + pd.to_timedelta(days, "D")
    )
    bases = {"spatial_basis": sx.Identity(), "temporal_basis": sx.Polynomial(1)}
    model = sx.fit(field, n_modes=1, smoothing=None, center="site", **bases)
    same(model.predict(grid.isel(time=7)), 7 * grid.height)


def test_duplicate_stamps_are_named(grid, fit, plain, same):
    twice = grid.isel(time=[*range(16), 2])
    for call in (fit, lambda ds: plain.predict(grid, ds), plain.fill, plain.correlation_maps):
        with pytest.raises(InputError, match=r"duplicate.*2001-01-03.*drop_duplicates\('time'\)"):
            call(twice)
    same(plain.predict(twice)[-1], plain.predict(grid)[2])


def test_calendars_never_mix(grid, fit, plain):
    other = grid.assign_coords(time=dates("D", "noleap"))
    with pytest.raises(InputError, match=r"noleap calendar.*standard calendar.*convert_calendar"):
        plain.predict(other)
    with pytest.raises(InputError, match=r"'index' does not line up along 'time'.*\[noleap\]"):
        fit(grid[["temp"]], covariates=[other["index"]])


def test_the_standard_calendar_meets_in_either_type(grid, plain, same):
    same(plain.predict(grid.assign_coords(time=dates("D", "standard"))), plain.predict(grid))


@pytest.mark.parametrize("unit", ["months", "days"])
def test_equal_numbers_from_different_origins_do_not_meet(grid, fit, unit):
    ours, theirs = (
        grid.assign_coords(time=("time", np.arange(16.0), {"units": f"{unit} since {year}-01-01"}))
        for year in (1960, 1970)
    )
    with pytest.raises(InputError, match=r"since 1970.*since 1960"):
        fit(ours[["temp"]], covariates=[theirs["index"]])
    with pytest.raises(InputError, match=r"since 1970.*since 1960|not among the fitted"):
        sx.eof(ours.temp).predict(theirs)


@pytest.mark.parametrize(("dim", "name"), [("row", "time"), ("time", "date"), ("row", "date")])
def test_a_covariates_dates_need_not_be_its_index(grid, fit, plain, same, dim, name):
    index = xr.DataArray(grid["index"].values, {name: (dim, DAYS)}, dim, "index")[::-1]
    same(fit(grid, covariates=["height", index, "sun"]).scores, plain.scores)


def test_a_forecasts_start_is_not_its_time_axis(grid, same):
    model = sx.eof(grid.temp, n_modes=2)
    target = grid.rename(time="valid_time").assign_coords(time=DAYS[0])
    same(model.predict(target).drop_vars("time").rename(valid_time="time"), model.predict(grid))


def test_unlabelled_steps_of_another_record_are_not_the_fitted_ones(grid, same):
    field = grid.temp.drop_vars("time")
    model, part = sx.eof(field, n_modes=2), field[8:].where(grid.site != 3)
    labelled = sx.eof(grid.temp, n_modes=2)
    later = part.assign_coords(
        time=xr.date_range("2001", periods=8, calendar="noleap", use_cftime=True)
    )
    same(model.fill(part), labelled.fill(later))


def test_a_mask_with_one_stamp_serves_any_time(grid, plain, same):
    mask = (grid.site > 4).expand_dims(time=pd.to_datetime(["1992-12-01"]))
    target = grid.isel(time=[2])
    same(plain.predict(target, mask=mask), plain.predict(target).where(grid.site > 4))


def test_temporal_mistakes_are_named(grid, fit, plain, same):
    bare = grid.temp.drop_vars("time").rename(time="sample")
    with pytest.raises(InputError, match=r"No time axis.*'temp'.*'sample'.*time=\.\.\."):
        sx.eof(bare)
    np.testing.assert_allclose(sx.eof(bare, time="sample").scores, sx.eof(grid.temp).scores)
    with pytest.raises(InputError, match=r"any of \['start', 'time'\]"):
        sx.eof(grid.temp.expand_dims(start=DAYS[:2]))
    with pytest.raises(InputError, match="'time' of 'temp' has missing labels"):
        fit(grid.assign_coords(time=DAYS.where(DAYS[3] != DAYS)))
    with pytest.raises(InputError, match="'temp' has one time step"):
        fit(grid.isel(time=0))
    with pytest.raises(InputError, match="No time axis was found in the target"):
        plain.predict(grid[["height"]])
