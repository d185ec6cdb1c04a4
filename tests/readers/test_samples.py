import numpy as np
import xarray as xr

import scieof_xr as sx


def test_the_index_follows_the_temperatures_of_its_own_box_and_month():
    ds = sx.sample_ersst()
    assert list(ds.time.dt.strftime("%Y-%m")[[0, -1]]) == ["1980-01", "2016-12"]
    box = ds.sst.sel(lat=slice(-5, 5), lon=slice(190, 240)).mean(["lat", "lon"])
    anomaly = box.groupby("time.month") - box.groupby("time.month").mean()
    early, aligned, late = (xr.corr(anomaly, ds.nino34.shift(time=lag)) for lag in (-1, 0, 1))
    assert aligned > max(0.98, early, late)


def test_values_derived_from_the_sample_are_saved_unrounded(tmp_path):
    sst = sx.sample_ersst().sst[:2]
    sst.values *= 1000 / 3
    sst.to_netcdf(tmp_path / "scaled.nc")
    np.testing.assert_array_equal(xr.load_dataarray(tmp_path / "scaled.nc"), sst)


def test_the_sample_holds_the_values_of_its_source(real_data):
    source = xr.load_dataset(real_data / "grids" / "ersst_v3b_4deg_1960_2016.nc")
    xr.testing.assert_equal(sx.sample_ersst().sst, source.sst.sel(time=slice("1980", None)))
