"""`to_dataset`, as xarray, CDO, NCO and the IOOS compliance checker read its files."""

import re
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from tests.fields import COVARIATES, grid, stations
from tests.programs import cdo_names, cf_errors, output_of

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": "39.25",  # as text, as some models write it
    "grid_north_pole_longitude": -162.0,
}


def field(T=12):
    return grid(4, 5, T)[["z"]]


def regular():
    ds = field().assign_coords(time=pd.date_range("2001-01-01 12:00", periods=12))
    for name, half in (("lat", 5), ("lon", 6.875), ("time", np.timedelta64(12, "h"))):
        ds[f"{name}_edges"] = xr.concat([ds[name] - half, ds[name] + half], "side").T.variable
        ds[name].attrs["bounds"] = f"{name}_edges"
    return ds.assign_coords(height=((), 2.0, {"units": "m"})).transpose("lon", "time", ...)


def curvilinear():
    ds = field().rename(lat="j", lon="i")
    lat, lon = (ds.j + ds.i / 20).variable, (ds.j / 10 + ds.i).variable
    ds = ds.drop_vars(["j", "i"]).assign_coords(lat=lat, lon=lon)
    for name, corners in (("lat", [-4, -4, 4, 4]), ("lon", [-6, 6, 6, -6])):
        ds[f"vertices_{name}"] = ds[name].variable + xr.Variable("corner", corners)
        ds[name].attrs["bounds"] = f"vertices_{name}"
    return ds


def rotated():
    ds = field().rename(lat="rlat", lon="rlon")
    ds = ds.assign_coords(
        lat=(ds.rlat + ds.rlon / 20).variable, lon=(ds.rlat / 9 + ds.rlon).variable
    )
    ds.rlat.attrs.update(standard_name="grid_latitude", units="degrees", axis="Y")
    ds.rlon.attrs.update(standard_name="grid_longitude", units="degrees", axis="X")
    return ds.assign(pole=((), b"", POLE), z=ds.z.assign_attrs(grid_mapping="pole"))


def in_360_days():
    return field().assign_coords(time=xr.date_range("2001-02-25", periods=12, calendar="360_day"))


def network():
    ds = stations(20, 16).rename(x="lon", y="lat").drop_vars(["U", "V", "truth"])
    for name, units in {"height": "m", "f": "W m-2", "g": "hPa"}.items():
        ds[name].attrs["units"] = units
    return ds.assign_coords(
        site=[f"Zürich {20 - i:03}" for i in range(20)], fold=ds.site.variable % 3
    )


def analysed(ds):
    if "f" in ds:
        return sx.fit(ds, "z", covariates=COVARIATES, n_modes=2)
    return sx.eof(ds, "z", 2)


LAYOUTS = {
    "regular": (regular, r"lonlat +: points=20 \(5x4\).*cellbounds.*Bounds = true"),
    "curvilinear": (curvilinear, r"curvilinear +: points=20 \(5x4\).*cellbounds"),
    "rotated": (rotated, r"curvilinear +: points=20.*mapping : rotated_latitude_longitude"),
    "360_day": (in_360_days, r"lonlat +: points=20.*Calendar = 360_day.*2001-02-30"),
    "stations": (network, r"unstructured +: points=20"),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("results"), {}
    for name, (make, _) in LAYOUTS.items():
        model = analysed(ds := make())
        model.to_dataset().to_netcdf(folder / f"{name}.nc")
        found[name] = ds, model, folder / f"{name}.nc"
    return found


def round_trip(model, folder):
    model.to_dataset().to_netcdf(folder / "results.nc")
    return xr.load_dataset(folder / "results.nc")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_file_holds_the_models_results(written, layout):
    ds, model, path = written[layout]
    saved = xr.load_dataset(path)
    for name in ("loadings", "scores", "mean", "explained_variance_ratio", "north_error"):
        expected = getattr(model, name)
        np.testing.assert_array_equal(saved[name].transpose(*expected.dims), expected)
        assert saved[name].attrs["units"] == expected.attrs["units"]
    assert saved.scores.dims == ("time", "mode")
    np.testing.assert_array_equal(saved.time, ds.time)
    assert (saved.lat.units, saved.lon.units) == ("degrees_north", "degrees_east")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_loaded_model_gives_the_same_dataset(written, layout, tmp_path):
    model = written[layout][1]
    model.save(tmp_path / "model.nc")
    xr.testing.assert_identical(sx.load(tmp_path / "model.nc").to_dataset(), model.to_dataset())


@pytest.mark.parametrize("layout", ["regular", "curvilinear"])
def test_bounds_come_along(written, layout):
    ds, _, path = written[layout]
    saved = xr.load_dataset(path)
    for name in [name for name in ds.coords if "bounds" in ds[name].attrs]:
        expected = ds[ds[name].bounds].transpose(*ds[name].dims, ...)
        np.testing.assert_array_equal(saved[saved[name].bounds], expected)


def test_bounds_that_no_longer_hold_their_cells_are_left_out():
    ds = regular()
    results = analysed(ds.assign_coords(lon=ds.lon.copy(data=ds.lon + 180))).to_dataset()
    assert "lat_bnds" in results.coords
    assert "lon_bnds" not in results.coords
    assert "bounds" not in results.lon.attrs | results.lon.encoding


def test_the_grid_mapping_keeps_its_name(written):
    with netCDF4.Dataset(written["rotated"][2]) as nc:
        assert nc["loadings"].grid_mapping == nc["mean"].grid_mapping == "pole"
        assert nc["pole"].grid_north_pole_latitude == 39.25
        assert nc["loadings"].coordinates == "lat lon"
        assert not {"grid_mapping", "coordinates"} & set(nc["scores"].ncattrs())


def test_stations_keep_their_order_and_covariates_their_units(written):
    ds, model, path = written["stations"]
    saved = xr.load_dataset(path)
    assert saved.site_label.values.tolist() == ds.site.values.tolist()
    assert saved.covariate_label.values.tolist() == ["f", "g"]
    assert saved.coefficient_units.values.tolist() == ["K / (W m-2)", "K / hPa"]
    assert saved.attribution_effect_units.values.tolist() == ["K / m", ""]
    np.testing.assert_array_equal(saved.coefficients, model.coefficients)
    np.testing.assert_array_equal(saved.attribution_share, model.attribution.share)


DAYS = pd.date_range("2001-01-01", periods=12)
TIMES = {
    "periods": (DAYS.to_period(), DAYS),
    "text": (DAYS.strftime("%Y-%m-%d"), DAYS),
    "zoned": (DAYS.tz_localize("Asia/Tokyo"), DAYS - pd.Timedelta("9h")),
    "undecoded": (("time", np.arange(12), {"units": "days since 2001-01-01"}), DAYS),
    "uneven": (DAYS + pd.to_timedelta(np.arange(12) ** 2, "s"),) * 2,
    "numbers": (np.arange(12) / 4,) * 2,
}


@pytest.mark.parametrize("kind", TIMES)
def test_any_time_axis(kind, tmp_path):
    given, expected = TIMES[kind]
    saved = round_trip(analysed(field().assign_coords(time=given)), tmp_path)
    np.testing.assert_array_equal(saved.time, expected)
    assert (saved.time.attrs.get("axis") == "T") == (kind != "numbers")


def test_shuffled_axes_are_sorted_with_their_values(tmp_path):
    ds = regular()
    model = analysed(ds.isel(time=np.roll(np.arange(12), 5), lon=[3, 4, 0, 1, 2]))
    saved = round_trip(model, tmp_path)
    np.testing.assert_array_equal(saved.scores.T, model.scores.sel(time=ds.time))
    np.testing.assert_array_equal(saved["mean"].sel(lon=ds.lon), model.mean.sel(lon=ds.lon).T)
    np.testing.assert_array_equal(saved.lon_bnds.mean("bnds"), ds.lon)


def test_radians_become_degrees():
    ds = field()
    angles = {name: np.radians(ds[name]).assign_attrs(units="radian") for name in ("lat", "lon")}
    results = analysed(ds.assign_coords(angles)).to_dataset()
    np.testing.assert_allclose(results.lat, ds.lat)
    assert results.lat.units == "degrees_north"


def test_labels_and_attributes_that_netcdf_cannot_hold(tmp_path):
    attrs = {"flag": True, "nested": {"a": None}, "nothing": None, "a b": [1, 2], "_Chunks": 3}
    extras = {
        "mean": ("cell", np.arange(20) + 2**60),
        "a/b": ("cell", pd.interval_range(0, 20), attrs),
        "kind": ("cell", pd.Categorical(list("ab") * 10)),
        "mixed": ("cell", np.array(["a", None, 1.5, b"b"] * 5, object)),
        "opened": ("cell", pd.date_range("1990", periods=20)),
    }
    model = analysed(field().stack(cell=["lat", "lon"]).assign_coords(extras))
    saved = round_trip(model, tmp_path)
    np.testing.assert_array_equal(saved["mean"], model.mean)
    np.testing.assert_array_equal(saved.lat, model.loadings.lat)
    np.testing.assert_array_equal(saved.opened, model.loadings.opened)
    assert saved.input_mean.values[1] == str(2**60 + 1)
    assert (saved.a_b.values[0], saved.a_b.flag) == ("(0, 1]", "True")
    assert saved.mixed.values[:4].tolist() == ["a", "", "1.5", "b"]


def test_the_dataset_is_the_callers_own(written):
    model = written["regular"][1]
    before = model.to_dataset()
    changed = model.to_dataset()
    changed.lat_bnds.values[:], changed.loadings.values[:] = 0, 0
    changed.lat.attrs.clear()
    xr.testing.assert_identical(model.to_dataset(), before)
    assert not model.loadings.lat.attrs


def test_an_ensemble_of_anomalies(tmp_path):
    ds = regular()
    noise = np.random.default_rng(0).normal(size=(3, *ds.z.shape))
    ds["z"] = ds.z.expand_dims(run=["r2", "r1", "r3"]) + noise
    model = sx.eof(ds, "z", 2, members="run", remove="trend")
    saved = round_trip(model, tmp_path)
    assert saved.scores.dims == ("time", "run", "mode")
    np.testing.assert_array_equal(saved.scores, model.scores.transpose(*saved.scores.dims))
    np.testing.assert_array_equal(saved.time_bnds, ds.time_edges)
    assert saved.run_label.values.tolist() == ["r2", "r1", "r3"]


def test_several_fields_keep_their_own_grids_and_units(tmp_path):
    other = (regular().z ** 2).rename(lat="y", lon="x").drop_vars("height").drop_attrs()
    model = sx.eof(rotated().assign_coords(time=other.time).assign(p=other), ["z", "p"], 2)
    saved = round_trip(model, tmp_path)
    for name in ("z", "p"):
        np.testing.assert_array_equal(saved[f"loadings_{name}"], model.loadings[name])
        np.testing.assert_array_equal(saved[f"mean_{name}"], model.mean[name])
    assert (saved.loadings_z.units, saved.loadings_z.grid_mapping) == ("K", "pole")
    assert not {"units", "grid_mapping"} & set(saved.loadings_p.attrs)


@pytest.mark.parametrize("dim", ["case", "mode"])
@pytest.mark.parametrize("labels", [list("abcdefghijkl"), [1, 2, 3] * 4, DAYS[:6].repeat(2)])
def test_samples_that_are_not_times(dim, labels, tmp_path):
    model = sx.eof(field().assign_coords(time=labels).rename(time=dim), "z", 2, time=dim)
    saved = round_trip(model, tmp_path)
    np.testing.assert_array_equal(saved.scores.T, model.scores)
    np.testing.assert_array_equal(saved[f"{saved.scores.dims[0]}_label"], labels)
    assert not saved.encoding.get("unlimited_dims")


def test_stacked_samples(tmp_path):
    z = field().z.drop_vars("time").coarsen(time=3).construct(time=("year", "season"))
    z = z.assign_coords(year=np.arange(2001, 2005), season=["DJF", "MAM", "JJA"])
    model = sx.eof(z.stack(sample=["year", "season"]), n_modes=2, time="sample")
    saved = round_trip(model, tmp_path)
    np.testing.assert_array_equal(saved.scores.T, model.scores)
    assert saved.season.values.tolist() == ["DJF", "MAM", "JJA"] * 4


@pytest.mark.parametrize("layout", LAYOUTS)
def test_cdo_finds_the_grid_and_the_time_axis(written, layout):
    ds, _, path = written[layout]
    report = output_of("cdo", "-s", "sinfon", "-selname,loadings,scores", path)
    assert re.search(LAYOUTS[layout][1], report, re.DOTALL), report
    assert f"time : {ds.time.size} steps" in report
    second = output_of("cdo", "-s", "outputf,%.12g", "-sellevel,2", "-selname,loadings", path)
    values = np.array(second.split(), float)
    np.testing.assert_allclose(values, xr.load_dataset(path).loadings[1].values.ravel(), 1e-9)


@pytest.fixture(scope="module")
def derived(tmp_path_factory):
    """The files of results that are built on a model, and of a seasonal one."""
    folder = tmp_path_factory.mktemp("derived")
    months = pd.date_range("2001", periods=96, freq="MS")
    ds = field(96).assign_coords(time=months)
    model = sx.eof(ds, "z", 3)
    sites = stations(12, 96).rename(x="lon", y="lat").assign_coords(time=months)
    results = {
        "coupled": lambda: sx.mca(model, sx.eof(sites, "z", 3), n_modes=2),
        "lagged": lambda: sx.mca(model, sx.eof(ds.z[:, :2], n_modes=3), n_modes=2, lag=1),
        "hilbert": lambda: model.hilbert(n_modes=2),
        "extended": lambda: model.extended(3, n_modes=2),
        "pop": model.pop,
        "forecaster": lambda: model.forecaster(ds, 3),
        "seasonal": lambda: sx.eof(ds, "z", 2, season="DJF"),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sx.SCIEOFWarning)  # of a short and noisy record
        for name, make in results.items():
            make().to_dataset().to_netcdf(folder / f"{name}.nc")
    return sorted(folder.iterdir())


def test_cdo_skips_no_variable_of_any_result(derived):
    for path in derived:
        saved = xr.load_dataset(path, decode_coords="all")
        if path.stem == "extended":  # which has each mode's maps a second time, for CDO
            np.testing.assert_array_equal(saved.loadings_mode2, saved.loadings.sel(mode=2))
            saved = saved.drop_vars("loadings")
        assert cdo_names(path) == set(saved.data_vars), path.stem


def test_the_cf_checker_finds_no_error(written, derived):
    assert not cf_errors([*(path for _, _, path in written.values()), *derived])


def test_gaps_are_a_number_so_that_ncwa_averages_a_map_with_land(tmp_path):
    ds = field()
    model = analysed(ds.where((ds.lat > ds.lat[0]) | (ds.lon > ds.lon[1])))
    assert np.isfinite(round_trip(model, tmp_path).loadings.encoding["_FillValue"])
    output_of("ncwa", "-a", "lat,lon", tmp_path / "results.nc", tmp_path / "mean.nc")
    found = xr.load_dataset(tmp_path / "mean.nc")
    np.testing.assert_allclose(found.loadings, model.loadings.mean(["lat", "lon"]))
