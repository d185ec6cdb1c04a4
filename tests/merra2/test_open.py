import datetime as dt
import pickle
import shutil

import dask.callbacks
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from scieof_xr import InputError, SCIEOFWarning, merra2

WEATHER = ("T2M", "QV2M", "U10M", "V10M", "PBLH", "PRECTOTCORR", "SWGDN", "CLDTOT")


def test_collections_and_constants_become_one_dataset(complete):
    ds = merra2.open(complete.folder)
    complete.check(ds, *WEATHER)
    np.testing.assert_array_equal(ds.time, pd.date_range("2020-01-01 00:30", periods=72, freq="h"))
    assert ds.PHIS.dims == ("lat", "lon")
    assert ds.PHIS.sel(lat=1, lon=0).item() == pytest.approx(510 * 9.80665)
    assert ds.T2M.units == "K"


def test_fields_are_lazy_float32_in_daily_whole_maps(complete):
    computed = []
    with dask.callbacks.Callback(start=computed.append):
        ds = merra2.open(complete.folder, step="3h")
    assert not computed
    assert ds.T2M.chunks == ((8, 8, 8), (5,), (6,))
    assert ds.T2M.dtype == ds.T2M.compute().dtype == np.float32


def test_dataset_survives_pickling_and_a_change_of_directory(complete, monkeypatch, tmp_path):
    monkeypatch.chdir(complete.folder)
    ds = merra2.open("*slv*")
    monkeypatch.chdir(tmp_path)
    complete.check(pickle.loads(pickle.dumps(ds)), "T2M")


def test_any_names_streams_and_subfolders(archive):
    archive.day("slv", "2020-01-04", name="a/renamed.nc")
    archive.day("slv", "2020-01-03", name="b/MERRA2_401.tavg1_2d_slv_Nx.20200103.nc4.nc4")
    archive.day("slv", "2020-01-02", name="7_MERRA2_400.tavg1_2d_slv_Nx.20200102_subsetted.nc4")
    name = "MERRA2_400.tavg1_2d_slv_Nx.20200101.SUB.nc"
    archive.day("slv", "2020-01-01", name=name, labelled=False, format="NETCDF3_CLASSIC")
    for stray in (f"{name}.xml", f"._{name}", "README.pdf"):
        (archive.folder / stray).write_text("not data")
    ds = merra2.open(archive.folder)
    assert ds.sizes["time"] == 96
    assert ds.indexes["time"].is_monotonic_increasing
    archive.check(ds, "T2M")


def test_a_file_reached_twice_is_read_once(complete):
    first = next(complete.folder.glob("*slv*"))
    assert merra2.open([first, str(complete.folder / "*slv*")]).sizes["time"] == 72


@pytest.mark.parametrize(
    ("options", "first", "last", "count"),
    [
        ({"start": "2020-01-02", "end": "2020-01-02"}, "02T00:30", "02T23:30", 24),
        ({"end": dt.date(2020, 1, 2), "step": "3h"}, "01T00:30", "02T21:30", 16),
        ({"start": "20200103", "step": dt.timedelta(hours=12)}, "03T00:30", "03T12:30", 2),
        ({"start": "2020-01-01 12:00", "step": "1D"}, "01T12:30", "03T12:30", 3),
        ({"end": pd.Timestamp("2020-01-01 03:30", tz="CET")}, "01T00:30", "01T02:30", 3),
        ({"step": "5h"}, "01T00:30", "03T22:30", 15),
    ],
)
def test_period_and_step(complete, options, first, last, count):
    ds = merra2.open(complete.folder, **options)
    expected = pd.date_range(f"2020-01-{first}", f"2020-01-{last}", periods=count)
    np.testing.assert_array_equal(ds.time, expected)
    complete.check(ds, "T2M", "SWGDN")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 3}, "step must be a positive duration"),
        ({"step": True}, "step must be a positive duration"),
        ({"step": "-3h"}, "step must be a positive duration"),
        ({"step": "90min"}, "step is 1.5 h, but M2T1NXSLV has a value every 1 h"),
        ({"start": 2020}, "start must be a valid date"),
        ({"start": "01/02/2020"}, "start must be a valid date"),
        ({"end": "2020-02-30"}, "end must be a valid date"),
        ({"start": "2020-01-03", "end": "2020-01-01"}, "is after end"),
        ({"start": "2021"}, "runs from 2020-01-01 to 2020-01-03, with no step from 2021"),
        ({"paths": 3}, "paths must be folders"),
        ({"paths": []}, "paths is empty"),
        ({"paths": "no-such-folder"}, "no netCDF file at no-such-folder"),
    ],
)
def test_bad_arguments(complete, options, message):
    with pytest.raises(InputError, match=message):
        merra2.open(**{"paths": complete.folder} | options)


def test_files_meet_by_label(archive):
    lat, lon = np.array([10.0, 10.5, 11.0]), np.array([-0.625, -5.9e-13, 0.625])
    archive.days("slv", 1, lat=lat, lon=lon)
    archive.days("slv", 2, lat=lat[::-1], lon=lon.astype(np.float32))
    archive.days("rad", 1, 2, lat=lat + 1e-13, lon=np.array([0, 0.625, 359.375]))
    ds = merra2.open(archive.folder)
    assert ds.lat.values.tolist() == [10, 10.5, 11]
    assert ds.lon.values.tolist() == [-0.625, 0, 0.625]
    archive.check(ds, "T2M", "SWGDN")


def test_different_extents_meet_on_their_overlap(archive):
    archive.days("slv", 1)
    archive.days("rad", 1, lat=np.arange(0, 3, 0.5))
    with pytest.warns(SCIEOFWarning, match="Only their overlap is kept: lat 0 to 1,"):
        ds = merra2.open(archive.folder)
    assert ds.lat.values.tolist() == [0, 0.5, 1]
    archive.check(ds, "T2M", "SWGDN")


@pytest.mark.parametrize(
    ("lat", "message"),
    [([40.0, 40.5], "no grid cell in common"), ([-1.0, 0, 1], "different grids")],
)
def test_grids_that_do_not_meet(archive, lat, message):
    archive.days("slv", 1)
    archive.days("rad", 1, lat=np.array(lat))
    with pytest.raises(InputError, match=f"{message}.*slv.*lat -1 to 1.*rad.*lat {lat[0]:g} to"):
        merra2.open(archive.folder)


def test_a_day_that_one_collection_lacks_is_an_error(archive):
    archive.days("slv", 1, 2, 3)
    archive.days("rad", 1, 3)
    with pytest.raises(InputError, match="M2T1NXRAD lacks 24 steps on 2020-01-02"):
        merra2.open(archive.folder)
    assert merra2.open(archive.folder, start="2020-01-03").sizes["time"] == 24


def test_days_that_all_collections_lack_are_named(archive):
    archive.days("slv", 1, 4)
    with pytest.warns(SCIEOFWarning, match="covers 2020-01-02 to 2020-01-03, 2020-01-05,"):
        ds = merra2.open(archive.folder, end="2020-01-05", step="3h")
    assert ds.sizes["time"] == 16
    archive.check(ds, "T2M")


def test_a_short_day_is_named(archive):
    archive.days("slv", 1)
    archive.days("slv", 2, hours=5)
    with pytest.warns(SCIEOFWarning, match="fewer than the usual 24 steps on 2020-01-02"):
        assert merra2.open(archive.folder).sizes["time"] == 29


def test_a_collection_outside_the_period_is_named(archive):
    archive.days("slv", 1)
    archive.days("rad", 9)
    with pytest.warns(SCIEOFWarning, match="M2T1NXRAD runs from 2020-01-09.*left out"):
        assert "SWGDN" not in merra2.open(archive.folder, end="2020-01-01")


def test_a_duplicate_granule_names_both_files(archive):
    (path,) = archive.days("slv", 1)
    shutil.copy(path, path.with_suffix(".SUB.nc"))
    with pytest.raises(InputError, match=r"more than once, in .*\.SUB\.nc and .*\.nc4"):
        merra2.open(archive.folder)


@pytest.mark.parametrize("renamed", [False, True])
def test_a_reprocessed_day_replaces_the_original(archive, renamed):
    _, old, _ = archive.days("slv", 1, 2, 3)
    name = old.name.replace("400", "401")
    new = archive.day("slv", "2020-01-02", name="a.nc" if renamed else name)
    with netCDF4.Dataset(old, "a") as original, netCDF4.Dataset(new, "a") as reprocessed:
        original["T2M"][:] = 0
        reprocessed.Filename = name
    with pytest.warns(SCIEOFWarning, match=f"reprocessed 2020-01-02,.*{new.name} in place of"):
        ds = merra2.open(archive.folder)
    assert ds.sizes["time"] == 72
    archive.check(ds, "T2M")


def test_a_reprocessed_file_with_fewer_variables_displaces_nothing(archive):
    (old,) = archive.days("slv", 1)
    archive.day("slv", "2020-01-01", variables=["T2M"], name=old.name.replace("400", "401"))
    with pytest.raises(InputError, match="more than once"):
        merra2.open(archive.folder)


def test_variables_of_one_day_may_come_in_separate_files(archive):
    archive.days("slv", 1, variables=["T2M"], name="temperature.nc")
    archive.days("slv", 1, variables=["QV2M"], name="humidity.nc")
    archive.check(merra2.open(archive.folder), "T2M", "QV2M")


def test_a_variable_that_some_days_lack_is_named(archive):
    archive.days("slv", 1, variables=["T2M", "QV2M"])
    archive.days("slv", 2, variables=["T2M"])
    with pytest.warns(SCIEOFWarning, match="QV2M of M2T1NXSLV left out.*2020-01-02"):
        assert list(merra2.open(archive.folder)) == ["T2M"]


def test_a_name_in_two_collections_keeps_both(archive):
    archive.days("slv rad", 1, variables=["TS"])
    assert list(merra2.open(archive.folder)) == ["TS", "TS_M2T1NXRAD"]


@pytest.mark.parametrize("step", [None, "3h"])
def test_instantaneous_and_averaged_collections_are_not_mixed(archive, step):
    archive.days("asm rad", 1)
    with pytest.raises(InputError, match=r"time-averaged\) is stamped 00:30.*instantaneous.*00:00"):
        merra2.open(archive.folder, step=step)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("share", [0, 0.9])
def test_a_truncated_file_is_named(archive, format, share):
    (path,) = archive.days("slv", 1, format=format)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{path.name}.*truncated"):
        merra2.open(archive.folder)


def test_a_saved_login_page_is_named(tmp_path):
    (tmp_path / "MERRA2_400.tavg1_2d_slv_Nx.20200101.nc4").write_text("<!DOCTYPE html><html>")
    with pytest.raises(InputError, match="is a web page"):
        merra2.open(tmp_path)


def test_a_foreign_file_warns_in_a_folder_and_fails_by_name(archive):
    paths = archive.days("slv", 1)
    xr.Dataset({"x": 1}).to_netcdf(archive.folder / "model.nc")
    with pytest.warns(SCIEOFWarning, match=r"model\.nc, so that is left out"):
        assert "T2M" in merra2.open(archive.folder)
    with pytest.raises(InputError, match=r"No MERRA-2 collection .*model\.nc"):
        merra2.open([*paths, archive.folder / "model.nc"])


def test_the_wider_of_two_constants_files_is_used(archive):
    archive.constants(lat=np.array([0.0, 0.5]), name="a.nc")
    archive.constants(name="b.nc")
    with pytest.warns(SCIEOFWarning, match=r"b\.nc is used"):
        assert dict(merra2.open(archive.folder).sizes) == {"lat": 25, "lon": 17}


def test_fill_values_and_packing_are_decoded(archive):
    (path,) = archive.days("slv", 1)
    with netCDF4.Dataset(path, "a") as file:
        packed = file.createVariable("PS", "i2", ("time", "lon", "lat"), fill_value=-32767)
        packed[:] = 10
        packed[0, 1, 2] = -32767
        packed.setncatts({"scale_factor": 0.5, "add_offset": 1000.0})
        file["T2M"][3, 2, 1] = 1e15
    ds = merra2.open(path)
    assert np.argwhere(ds.T2M.isnull().values).tolist() == [[3, 2, 1]]
    assert np.argwhere(ds.PS.values != 1005).tolist() == [[0, 2, 1]]
    assert ds.PS[0, 2, 1].isnull()


def test_vertical_levels_are_kept_and_must_agree(archive):
    paths = archive.days("slv", 1, 2)
    for path, levels in zip(paths, ([850, 500], [850, 250]), strict=True):
        with netCDF4.Dataset(path, "a") as file:
            file.createDimension("lev", 2)
            file.createVariable("lev", "f8", "lev")[:] = levels
            file.createVariable("T", "f4", ("time", "lev", "lat", "lon"))[:] = [[[280]], [[250]]]
    assert (merra2.open(paths[0])["T"].sel(lev=500) == 250).all()
    with pytest.raises(InputError, match="different vertical levels"):
        merra2.open(paths)
