import tracemalloc

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from scieof_xr import InputError, SCIEOFWarning, merra2

SPATIAL = ["elevation", "abs_latitude", "land_fraction", "log_sgh", "coast_distance"]
WEATHER = ["PBLH", "PRECTOTCORR", "WIND", "QV2M", "SWGDN", "CLDTOT"]
DAILY = xr.DataArray([1.0, -2.0, 3.0], {"time": pd.date_range("2020-01-01", periods=3)})


@pytest.fixture(scope="module")
def lazy(complete):
    return merra2.open(complete.folder, step="3h")


@pytest.fixture(scope="module")
def ds(lazy):
    return lazy.compute()


@pytest.fixture(scope="module")
def prepared(lazy):
    return merra2.prepare(lazy, {"AO": DAILY})


def test_only_the_response_and_the_covariates_are_returned(prepared):
    assert list(prepared) == ["T2M", *SPATIAL, "diurnal_cos", "diurnal_sin", "AO", *WEATHER]
    assert {prepared[name].dims for name in SPATIAL} == {("lat", "lon")}
    assert all(field.units and field.long_name for field in prepared.values())
    assert all(np.isfinite(field).all() for field in prepared.drop_vars("T2M").values())


def test_fields_stay_lazy_float32_in_daily_chunks(prepared):
    for name in ("T2M", *WEATHER):
        assert prepared[name].chunks == ((8, 8, 8), (5,), (6,))
        assert prepared[name].dtype == np.float32


@pytest.mark.parametrize(("land", "cells"), [(0.5, 23), (0.1, 24)])
def test_temperature_is_kept_where_the_land_fraction_is_above_the_limit(ds, land, cells):
    temperature = merra2.prepare(ds, {}, land).T2M
    assert temperature.count() == cells * 24
    np.testing.assert_array_equal(temperature, np.where(land < ds.FRLAND, ds.T2M, np.nan))


def test_spatial_covariates(prepared):
    cell = prepared.sel(lat=-0.5, lon=1.25)
    values = [cell[name].item() for name in SPATIAL[:4]]
    assert values == pytest.approx([496.25, 0.5 / 90, 1, np.log(20.5)])


def test_coast_outside_the_region_counts_and_lakes_do_not(prepared, complete, haversine_to_ocean):
    with xr.open_dataset(next(complete.folder.glob("*const*"))) as constants:
        expected = haversine_to_ocean(prepared, constants.FROCEAN[0])
    np.testing.assert_allclose(prepared.coast_distance, expected, atol=1e-3)
    assert prepared.coast_distance.sel(lat=0, lon=1.875) == pytest.approx(69.5, abs=0.01)


def test_coast_counts_across_the_date_line_after_a_selection(archive):
    lat, lon = np.arange(-90, 91, 30.0), np.arange(-180, 180, 30.0)
    archive.days("slv flx rad", 1, lat=lat, lon=lon)
    path = archive.constants(lat=lat, lon=lon)
    constants = xr.load_dataset(path)
    constants["FROCEAN"][:] = 1.0 * (constants.lon == -180)
    constants["FRLAND"] = 1 - constants.FROCEAN
    constants.to_netcdf(path)
    region = merra2.open(archive.folder).sel(lat=[0], lon=[120, 150])
    distance = merra2.prepare(region, {}).coast_distance
    np.testing.assert_allclose(distance[0], 6371 * np.radians([60, 30]), rtol=1e-6)


def test_a_doubtful_coast_is_reported(ds):
    with pytest.warns(
        SCIEOFWarning, match="large lakes count as ocean; the constants are regional"
    ):
        result = merra2.prepare(ds.drop_vars(["coast_distance", "FROCEAN", "FRLAKE"]), {})
    assert result.coast_distance.sel(lat=0, lon=0.625) == 0


def test_temporal_covariates(prepared):
    angle = 2 * np.pi * np.tile(np.arange(0.5, 24, 3), 3) / 24
    np.testing.assert_allclose(prepared.diurnal_cos, np.cos(angle))
    np.testing.assert_allclose(prepared.diurnal_sin, np.sin(angle))
    np.testing.assert_array_equal(prepared.AO, np.repeat([1, -2, 3], 8))


@pytest.mark.parametrize("name", WEATHER)
def test_weather_becomes_site_anomalies(prepared, ds, name):
    raw = (np.hypot(ds.U10M, ds.V10M) if name == "WIND" else ds[name]).values.astype(float)
    np.testing.assert_allclose(prepared[name], raw - raw.mean(axis=0), atol=2e-4)


def test_anomalies_stream_in_bounded_memory():
    time = pd.date_range("2020-01-01", periods=8 * 50, freq="3h")
    shape = (len(time), 100, 100)
    field = dask.array.random.default_rng(0).random(shape, np.float32, chunks=(8, -1, -1))
    coords = {"time": time, "lat": np.arange(100) / 2, "lon": np.arange(100) / 2}
    big = xr.Dataset(dict.fromkeys(["T2M", "SWGDN"], (tuple(coords), field)), coords)
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"), pytest.warns(SCIEOFWarning):
            spread = float(merra2.prepare(big).SWGDN.std())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert spread == pytest.approx(12**-0.5, rel=0.01)
    assert peak < field.nbytes / 2


def test_indices_come_from_files_arrays_or_the_dataset(ds, tmp_path):
    (tmp_path / "enso.csv").write_text("month,value\n2019-12,9\n2020-01,0.5\n")
    own = ds.assign(AO=ds.time.dt.hour, NAO=ds.time.dt.day)
    result = merra2.prepare(own, {"AO": DAILY[::-1], "ENSO": tmp_path / "enso.csv"})
    np.testing.assert_array_equal(result.AO, np.repeat([1, -2, 3], 8))
    np.testing.assert_array_equal(result.NAO, np.repeat([1, 2, 3], 8))
    assert (result.ENSO == 0.5).all()


def test_absent_variables_are_named_with_their_sources(ds):
    message = r"elevation \(from PHIS.*PBLH, PRECTOTCORR \(from M2T1NXFLX\).*AO, NAO.*not masked"
    with pytest.warns(SCIEOFWarning, match=message):
        result = merra2.prepare(ds[["T2M", "U10M", "SWGDN"]])
    assert list(result) == ["T2M", "abs_latitude", "diurnal_cos", "diurnal_sin", "SWGDN"]
    assert result.T2M.notnull().all()


def test_daily_steps_have_no_diurnal_cycle(ds):
    with pytest.warns(SCIEOFWarning, match="diurnal_cos, diurnal_sin"):
        assert "diurnal_cos" not in merra2.prepare(ds.isel(time=slice(None, None, 8)), {})


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.transpose("lon", "time", "lat"),
        lambda ds: ds.assign(PHIS=ds.PHIS.broadcast_like(ds.T2M)),
        lambda ds: ds.assign(FRLAND=ds.FRLAND.where(ds.time == ds.time[5])),
        lambda ds: ds.assign(T2M=ds.T2M.expand_dims("height")),
        lambda ds: ds.assign(T2M=(ds.T2M * 2).assign_attrs(scale_factor=0.5)),
    ],
    ids=["transposed", "broadcast", "outer join", "level", "packed"],
)
def test_layouts_that_xarray_leaves_give_the_same_result(ds, change):
    xr.testing.assert_allclose(merra2.prepare(change(ds), {}), merra2.prepare(ds, {}))


@pytest.mark.parametrize(("fill", "attrs"), [(1e15, {}), (-9999, {"missing_value": -9999})])
def test_an_undecoded_fill_value_stays_out_of_the_mean(ds, fill, attrs):
    raw = ds.SWGDN.where(ds.time != ds.time[0], fill).assign_attrs(attrs)
    anomaly = merra2.prepare(ds.assign(SWGDN=raw), {}).SWGDN
    assert anomaly[0].isnull().all()
    np.testing.assert_allclose(anomaly[1:], raw[1:] - raw[1:].mean("time"), atol=2e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"land": True}, "land must be a fraction"),
        ({"land": "0.5"}, "land must be a fraction"),
        ({"land": 50}, "land must be a fraction"),
        ({"indices": ["ao.csv"]}, "indices must map names"),
        ({"indices": {"T2M": DAILY}}, "cannot be named 'T2M'"),
        ({"indices": {"AO": [1, 2, 3]}}, "AO must be a file or a DataArray"),
        ({"indices": {"AO": DAILY.expand_dims(x=2)}}, "AO must be numbers along time alone"),
        ({"indices": {"AO": DAILY.drop_vars("time")}}, "must hold dates"),
        ({"indices": {"AO": DAILY[:2]}}, "AO runs from .* does not cover 2020-01-03"),
        ({"indices": {"AO": DAILY[[0, 1, 1, 2]]}}, "several values for 2020-01-02"),
        ({"indices": {"AO": DAILY.where(DAILY > 0)}}, "no value for 2020-01-02"),
        ({"indices": {"AO": DAILY.assign_attrs(_FillValue=-2)}}, "no value for 2020-01-02"),
    ],
)
def test_bad_keywords(ds, options, message):
    with pytest.raises(InputError, match=message):
        merra2.prepare(ds, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.T2M, "ds must be a Dataset"),
        (lambda ds: ds.drop_vars("T2M"), "has no T2M"),
        (lambda ds: ds.isel(lat=0), "dimensions time, lat and lon"),
        (lambda ds: ds.isel(lon=[0]), "No cell has FRLAND above 0.5"),
        (lambda ds: ds.assign_coords(time=np.arange(24)), "must hold dates"),
        (lambda ds: ds.reindex(lon=[-5.9e-13, 0]), "outer join"),
        (lambda ds: ds.assign(PBLH=ds.PBLH.expand_dims(member=2)), "PBLH has the dimensions"),
    ],
)
def test_bad_datasets(ds, change, message):
    with pytest.raises(InputError, match=message):
        merra2.prepare(change(ds))
