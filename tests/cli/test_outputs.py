"""What `fill` and `predict` write, as xarray, netCDF4, `read_stations`, CDO and NCO read it."""

import csv
import os
import signal
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import _cli
from scieof_xr._cli import table
from tests.cli.running import refused, run
from tests.programs import cdo_names, cf_errors, output_of
from tests.results.test_export import curvilinear, field, in_360_days, regular, rotated

IDS = ["007", "=1+1", "-x", "@y", "1e5", "1-2", "NA", "SEPT2", "a,b", 'say "a"', "b;=1", "'t Zand"]
IDS += ["Sant'", "#4", "Zürich"]


def stations(positions=("lat", "lon"), ids=IDS):
    z = field().z.stack(site=["lat", "lon"]).isel(site=slice(len(ids))).reset_index("site")
    z = z.rename(dict(zip(("lat", "lon"), positions, strict=True)))
    return z.assign_coords(site=ids).T.to_dataset()


def packed():
    ds = regular()
    ds["z"] = ds.z.where((ds.lat > ds.lat[0]) | (ds.lon > ds.lon[0]))  # land
    flags = {"flag_values": np.int16([-30000]), "flag_meanings": "cloud"}
    ds.z.attrs |= {"valid_range": np.int16([-20000, -1]), **flags}
    ds.z.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 400.0, "_FillValue": 0}
    return ds


def in_months():
    units = {"units": "months since 1971-1-1"}
    return field(36).assign_coords(time=("time", np.arange(36.0), units))


INPUTS = {
    "packed": packed,
    "curvilinear": curvilinear,
    "rotated": rotated,
    "360_day": in_360_days,
    "stations": stations,
    "plane": lambda: stations(("y", "x")),
    "numbered": lambda: stations(ids=[7, 3, 9, 1, 12, 5]),
    "winters": in_months,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """For each input NAME.nc: its model, NAME.fill.nc and NAME.predict.nc."""
    folder = tmp_path_factory.mktemp("fields")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name, make in INPUTS.items():
            ds = make()
            if "units" not in ds.time.attrs:
                ds.time.encoding = {"units": "hours since 1990-01-01", "dtype": "f8"}
            ds.z.values = ds.z.values.copy()
            ds.z[dict.fromkeys(ds.z.dims, 2)] = np.nan
            ds.to_netcdf(f"{name}.nc")
            season = "--season DJF" * (name == "winters")
            assert run(f"eof {name}.nc --var z --modes 1 {season} -o {name}.model") == 0
            assert run(f"fill {name}.model {name}.nc -o {name}.fill.nc") == 0
            assert run(f"predict {name}.model {name}.nc --std -o {name}.predict.nc") == 0
    return folder


@pytest.fixture
def there(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in folder.iterdir():
        Path(file.name).symlink_to(file)


@pytest.mark.parametrize("command", ["fill", "predict"])
@pytest.mark.parametrize("name", INPUTS)
def test_gaps_are_a_number_and_time_is_unlimited(folder, name, command):
    with netCDF4.Dataset(folder / f"{name}.{command}.nc") as file:
        assert file.Conventions == "CF-1.8"
        assert file["z"].dimensions[0] == "time"
        assert file.dimensions["time"].isunlimited()
        marked = {k: v._FillValue for k, v in file.variables.items() if "_FillValue" in v.ncattrs()}
        assert set(marked) == ({"z"} if command == "fill" else {"z", "z_std"})
        assert np.isfinite(list(marked.values())).all()
        assert not [key for key, variable in file.variables.items() if variable.dtype is str]


def test_a_packed_range_masks_nothing_that_was_filled(there):
    ds = xr.load_dataset("packed.nc")
    sx.load("packed.model").fill(ds).to_netcdf("python.nc")
    for name in ("packed.fill.nc", "python.nc"):
        with netCDF4.Dataset(name) as file:
            assert np.isfinite(file["z"][:].filled(np.nan)).sum() == ds.z.count() + 1
            assert not [key for key in file["z"].ncattrs() if key.startswith(("valid", "flag"))]


def test_stations_can_still_be_selected_by_their_ids(there):
    found = xr.load_dataarray("stations.fill.nc")
    expected = sx.load("stations.model").fill(xr.load_dataset("stations.nc"))
    np.testing.assert_allclose(found.sel(site="007"), expected.sel(site="007"))
    assert xr.load_dataset("numbered.fill.nc").site_label.values.tolist() == [7, 3, 9, 1, 12, 5]


@pytest.mark.parametrize("command", ["fill", "predict"])
def test_seasons_have_cf_bounds(folder, command):
    found = xr.load_dataset(folder / f"winters.{command}.nc")
    ends = np.array([["1971-12", "1972-03"], ["1972-12", "1973-03"]], "M8[ns]")
    np.testing.assert_array_equal(found[found.time.bounds], ends)
    assert found.z.cell_methods == "time: mean"
    assert not {"time_start", "time_end"} & set(found.variables)
    if command == "fill":
        winter = np.average(in_months().z[11:14], axis=0, weights=[31, 31, 29])
        np.testing.assert_allclose(found.z[0], winter)


@pytest.mark.parametrize("time", ["scalar", "none"])
def test_one_map(there, time):
    xr.load_dataset("packed.nc").isel(time=2, drop=time == "none").to_netcdf("map.nc")
    assert (
        run("fill packed.model map.nc -o out.nc") == run("fill packed.model map.nc -o o.csv") == 0
    )
    expected = sx.load("packed.model").fill(xr.load_dataset("map.nc"))
    np.testing.assert_allclose(xr.load_dataset("out.nc").z, expected.T)
    np.testing.assert_allclose(pd.read_csv("o.csv").z, expected.T.values.ravel())
    assert ("time" in pd.read_csv("o.csv")) == (time == "scalar")


def test_a_field_keeps_its_name_and_its_cell_areas(data):
    data["cells"] = data.height.assign_attrs(units="m2", standard_name="cell_area")
    data.tas.attrs["cell_measures"] = "area: cells"
    data.rename(tas="PM2.5").to_netcdf("pm.nc")
    assert run("eof pm.nc --modes 1 -o m.nc") == run("fill m.nc pm.nc -o out.nc") == 0
    found = xr.load_dataset("out.nc")
    assert found["PM2.5"].cell_measures == "area: cells"
    np.testing.assert_array_equal(found.cells, data.cells)
    assert run("fill m.nc pm.nc -o out.csv") == 0
    assert list(pd.read_csv("out.csv")) == ["time", "lat", "lon", "PM2.5"]


@pytest.mark.parametrize("name", ["stations", "plane", "numbered"])
def test_a_table_reads_back(there, name, monkeypatch):
    monkeypatch.setattr(table, "_ROWS", 70)
    assert run(f"predict {name}.model {name}.nc --std -o out.csv") == 0
    expected = xr.load_dataset(f"{name}.predict.nc")
    ids = expected["site_label" if name == "numbered" else "site"].values.astype(str)
    found = sx.read_stations("out.csv").sel(station=ids)
    for key in {"z", "z_std", "time", "lat", "lon", "x", "y"} & set(expected.variables):
        values = found[key].variable.set_dims(found.z.sizes).values  # a constant loses its time
        wanted = expected[key].variable.set_dims(expected.z.sizes).values
        np.testing.assert_allclose(values.astype(float), wanted.astype(float), 1e-14)


def test_a_grid_becomes_a_row_for_each_cell(there):
    assert run("fill packed.model packed.nc -o out.csv") == 0
    found, expected = sx.read_stations("out.csv"), xr.load_dataset("packed.fill.nc")
    np.testing.assert_array_equal(found.time, expected.time)
    np.testing.assert_allclose(found.z, expected.z.sel(lat=found.lat, lon=found.lon), 1e-14)


def test_text_stays_text_in_a_spreadsheet(there):
    assert run("fill stations.model stations.nc -o out.csv") == 0
    lines = Path("out.csv").read_text("utf-8").splitlines()
    headings, *rows = csv.reader(lines)
    assert headings == ["time", "station", "lat", "lon", "z"]
    cells = dict(zip(IDS, (row[1] for row in rows), strict=False))
    assert all(cells[text] == f"'{text}" for text in IDS[:8])
    assert (cells["Zürich"], cells["Sant'"]) == ("Zürich", '="Sant\'"')
    assert '"b;=1"' in lines[1 + IDS.index("b;=1")]


def test_fields_on_different_grids_make_no_table(data, capsys):
    data.assign(pr=data.tas[:, :3].rename(lat="y", lon="x") ** 2).to_netcdf("two.nc")
    assert run("eof two.nc --var tas pr --modes 1 -o m.nc") == 0
    assert ".nc or .zarr" in refused(capsys, "fill m.nc two.nc -o out.csv")
    assert run("fill m.nc two.nc -o out.nc") == 0
    assert sorted(os.listdir()) == ["all.nc", "m.nc", "out.nc", "two.nc"]


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "nohup"])
def test_a_signal_leaves_no_draft(there, name, monkeypatch):
    number, before = getattr(signal, name, signal.SIGHUP), set(os.listdir())
    handler = signal.SIG_IGN if name == "nohup" else signal.SIG_DFL

    def write(self, values, file):
        file.write_text("half")
        assert signal.getsignal(number) != signal.SIG_DFL  # or this would end the tests
        signal.raise_signal(number)

    monkeypatch.setattr(table.CsvTable, "write", write)
    old = signal.signal(number, handler)
    try:
        status = _cli.main(["fill", "packed.model", "packed.nc", "-o", "out.csv"])
    finally:
        assert signal.signal(number, old) == handler
    expected = (0, {"out.csv"}) if name == "nohup" else (128 + number, set())
    assert (status, set(os.listdir()) - before) == expected


@pytest.mark.parametrize("name", INPUTS)
def test_cdo_reads_the_values_and_the_dates(folder, name):
    assert cdo_names(folder / f"{name}.predict.nc") == {"z", "z_std"}
    path = folder / f"{name}.fill.nc"
    expected = xr.load_dataset(path)
    values = output_of("cdo", "-s", "outputf,%.12g", "-setmissval,nan", path).split()
    np.testing.assert_allclose(np.array(values, float), expected.z.values.ravel(), 1e-9)
    dates = output_of("cdo", "-s", "showdate", path).split()
    assert dates == expected.time.dt.strftime("%Y-%m-%d").values.tolist()


def test_the_cf_checker_finds_no_error(folder):
    assert not cf_errors(sorted(folder.glob("*.*.nc")))


def test_ncwa_averages_a_map_with_land(there):
    output_of("ncwa", "-a", "lat,lon", "packed.fill.nc", "mean.nc")
    filled = xr.load_dataset("packed.fill.nc").z
    assert filled.isnull().any()
    np.testing.assert_allclose(xr.load_dataset("mean.nc").z, filled.mean(["lat", "lon"]))


@pytest.mark.parametrize("name", ["packed", "stations"])
def test_ncrcat_joins_two_fills(there, name):
    days = xr.load_dataset(f"{name}.nc").time.dt.strftime("%Y-%m-%d").values
    assert run(f"fill {name}.model {name}.nc --end {days[4]} -o a.nc") == 0
    assert run(f"fill {name}.model {name}.nc --start {days[5]} -o b.nc") == 0
    output_of("ncrcat", "a.nc", "b.nc", "joined.nc")
    parts = [xr.load_dataset(part) for part in ("a.nc", "b.nc")]
    xr.testing.assert_equal(xr.load_dataset("joined.nc"), xr.concat(parts, "time", "minimal"))
    assert parts[0].time.encoding["units"] == parts[1].time.encoding["units"]
