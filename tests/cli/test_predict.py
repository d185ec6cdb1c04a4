from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._cli import files, predicting
from tests.cli.running import refused, run


@pytest.fixture
def model(data):
    model = data.scieof.fit("tas", covariates=["height", "index"], n_modes=1)
    model.save("m.nc")
    return model


@pytest.fixture
def holed(data):
    holed = data.assign(tas=data.tas.where(np.random.default_rng(1).random(data.tas.shape) > 0.1))
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    holed.to_netcdf("holed.nc", encoding={"tas": packing})
    return xr.load_dataset("holed.nc")


def test_fill_writes_the_librarys_values_without_the_inputs_packing(model, holed):
    assert run("fill m.nc holed.nc -o full.nc") == 0
    xr.testing.assert_allclose(xr.load_dataarray("full.nc"), model.fill(holed))


def test_predict_takes_covariates_from_several_files_and_times_from_the_observed(model, holed):
    Path("grid").mkdir()
    holed.height.isel(lat=slice(None, None, -1)).to_netcdf("grid/height.nc")
    holed.height.rename("land").to_netcdf("grid/land.nc")
    options = "--observed holed.nc --end 2000-01-10 --mask land>0.3 --std"
    assert run(f"predict m.nc grid {options} -o maps.nc") == 0
    early = holed.sel(time=slice("2000-01-10"))
    expected = model.predict_distribution(early, early, mask=holed.height > 0.3)
    found = xr.load_dataset("maps.nc").sortby("lat")
    xr.testing.assert_allclose(found, expected.rename(mean="tas", std="tas_std"))


def test_a_target_of_coordinates_alone_is_streamed(data, monkeypatch):
    model = data.tas.scieof.fit(n_modes=1)
    model.save("m.nc")
    data.coords.to_dataset().to_netcdf("grid.nc")
    written = []
    monkeypatch.setattr(predicting, "write", lambda result, *_: written.append(result))
    assert run("predict m.nc grid.nc -o maps.nc") == 0
    assert written[0].tas.chunks is not None
    xr.testing.assert_allclose(written[0].tas, model.predict(data))


@pytest.mark.parametrize("command", ["fill", "predict"])
def test_a_result_keeps_its_bounds_and_grid_mapping(data, command):
    data["time_bnds"] = ("time", "end"), np.c_[data.time, data.time + np.timedelta64(1, "D")]
    data["crs"] = xr.DataArray(0, attrs={"grid_mapping_name": "latitude_longitude"})
    data.time.attrs["bounds"], data.tas.attrs["grid_mapping"] = "time_bnds", "crs"
    data.to_netcdf("cf.nc", encoding={"time": {"units": "days since 2000-01-01"}})
    assert run("eof cf.nc --var tas --modes 1 -o m.nc") == 0
    assert run(f"{command} m.nc cf.nc --start 2000-01-05 -o out.nc") == 0
    found = xr.load_dataset("out.nc")
    np.testing.assert_array_equal(found[found.time.bounds], data.time_bnds[4:])
    assert found[found.tas.grid_mapping].grid_mapping_name == "latitude_longitude"


def test_zarr_in_and_out(model, holed, capsys):
    pytest.importorskip("zarr")
    holed.drop_encoding().chunk(time=7).to_zarr("in.zarr", zarr_format=2)
    assert run("fill m.nc in.zarr -o out.zarr") == 0
    xr.testing.assert_allclose(xr.open_zarr("out.zarr").tas, model.fill(holed))
    assert "--overwrite" in refused(capsys, "fill m.nc in.zarr -o out.zarr")
    assert run("eof in.zarr --modes 1 --results out.zarr --overwrite") == 0
    assert {"loadings", "tas"} & set(xr.open_zarr("out.zarr")) == {"loadings"}
    for name in ("in.zarr", "in.zarr/full.nc"):
        assert "input" in refused(capsys, f"fill m.nc in.zarr -o {name} --overwrite")


def test_zarr_without_its_package(model, capsys, monkeypatch):
    monkeypatch.setattr(files, "find_spec", lambda name: None)
    assert "scieof-xr[zarr]" in refused(capsys, "fill m.nc all.nc -o out.zarr")


def test_from_tables_to_filled_gaps_and_new_sites(holed):
    stations = holed.stack(station=["lat", "lon"]).reset_index("station")
    stations["station"] = [f"{number:03d}" for number in range(42)]
    stations.height.to_dataframe().to_csv("sites.csv")
    wide = stations.tas.to_pandas()
    wide.to_csv("whole.txt")
    wide[:8].to_csv("a.csv", sep=";", decimal=",")
    wide[8:].to_csv("b.csv")
    ds = sx.read_stations("whole.txt", "sites.csv", name="tas")
    model = ds.scieof.fit("tas", covariates=["height"], n_modes=1)
    assert run("fit [ab].csv --sites sites.csv --var tas --covariate height --modes 1 -o m.nc") == 0
    assert run("fill m.nc a.csv b.csv --sites sites.csv -o full.nc") == 0
    xr.testing.assert_allclose(xr.load_dataarray("full.nc"), model.fill(ds))
    Path("new.csv").write_text("lat,lon,height\n42.5,3.5,0.5\n41.2,1.1,0.2\n")
    assert run("predict m.nc new.csv --observed whole.txt --sites sites.csv -o new.nc") == 0
    sites = {"lat": ("station", [42.5, 41.2]), "lon": ("station", [3.5, 1.1]), "time": ds.time}
    target = xr.Dataset({"height": ("station", [0.5, 0.2])}, sites)
    np.testing.assert_allclose(xr.load_dataarray("new.nc"), model.predict(target, ds))


def test_a_tables_message_names_the_option(data, capsys):
    Path("t.csv").write_text("date,A,B\n01/02/2020,1,2\n01/03/2020,3,4\n")
    assert "--date-format '%d/%m/%Y'" in refused(capsys, "eof t.csv")
    assert run("eof t.csv --date-format %d/%m/%Y --modes 1 -o m.nc") == 0
    assert sx.load("m.nc").scores.time.dt.month.values.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("fill m.nc all.nc", 2, "--output"),
        ("fill m.nc all.nc -o m.nc --overwrite", 1, "input"),
        ("fill m.nc all.nc -o bare.nc", 1, "--overwrite"),
        ("fill all.nc m.nc -o out.nc", 1, "model"),
        ("eof m.nc", 1, "is a saved model"),
        ("fill m.nc bare.nc -o out.nc", 1, "'tas'"),
        ("predict m.nc bare.nc -o out.nc", 1, "'height'"),
        ("predict m.nc bare.nc --observed all.nc -o all.nc --overwrite", 1, "input"),
    ],
)
def test_errors_are_one_line_and_leave_no_file(data, model, capsys, line, status, cause):
    data[["index", "lat", "lon"]].to_netcdf("bare.nc")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert cause in refused(capsys, line, status)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
