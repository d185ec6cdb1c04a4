"""Results keep their meaning outside the session: grid mapping, bounds and units."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from tests.fields import COVARIATES, grid, stations

LAMBERT = {"grid_mapping_name": "lambert_azimuthal_equal_area", "false_easting": 4321000.0}


def projected():
    ds = grid(4, 5, 12)[["z"]].rename(lat="y", lon="x")
    ds["x_bnds"] = ds.x.variable + xr.Variable("side", [-1, 1])
    ds.x.attrs["bounds"] = "x_bnds"
    ds.time.attrs["climatology"] = "climatology_bounds"
    ds.z.attrs.update(grid_mapping="laea", cell_measures="area: cell_area")
    return ds.assign(laea=((), 0, LAMBERT))


def maps(model, ds):
    spread = model.predict_distribution(ds)
    yield from (model.loadings, model.mean, model.loadings_at(ds), model.correlation_maps(ds))
    yield from (model.predict(ds), spread["mean"], spread["std"], model.fill(ds))
    yield model.inverse_transform(model.scores)


def described(result, path):
    """The attributes of the result's grid mapping, once it is written alone."""
    result.to_netcdf(path)
    with netCDF4.Dataset(path) as nc:
        for variable in nc.variables.values():
            for key in {"bounds", "climatology", "cell_measures"} & set(variable.ncattrs()):
                assert variable.getncattr(key).split()[-1] in nc.variables
        mapping = getattr(nc[result.name], "grid_mapping", None)
        return mapping and {key: nc[mapping].getncattr(key) for key in nc[mapping].ncattrs()}


@pytest.fixture(scope="module")
def model():
    return sx.fit(projected(), "z", n_modes=2, center="site")


@pytest.mark.parametrize("as_coordinate", [False, True])
def test_every_map_has_the_grid_mapping_and_names_nothing_absent(as_coordinate, tmp_path):
    ds = projected()
    if as_coordinate:  # as decode_coords="all" gives it, beside another field's mapping
        ds = ds.set_coords(["laea", "x_bnds"]).assign_coords(other=((), 0, {"crs_wkt": "?"}))
        ds.z.encoding["grid_mapping"] = ds.z.attrs.pop("grid_mapping")
    before = ds.copy(deep=True)
    sx.fit(ds, "z", n_modes=2, center="site").save(tmp_path / "model.nc")
    model = sx.load(tmp_path / "model.nc")
    for result in maps(model, ds):
        assert described(result, tmp_path / "map.nc") == LAMBERT, result.name
    assert described(model.scores, tmp_path / "scores.nc") is None
    xr.testing.assert_identical(ds, before)


def test_a_result_can_join_the_dataset_that_it_came_from(model):
    ds = projected()
    ds["predicted"], ds["pattern"] = model.predict(ds), model.loadings
    assert "laea" in ds.data_vars
    xr.testing.assert_equal(model.predict(ds).variable, ds.predicted.variable)


def test_a_bare_target_takes_the_fitted_mapping_and_another_keeps_its_own(model, tmp_path):
    ds = projected()
    finer = xr.Dataset(coords={"x": [0.0, 1.0], "y": [30.0, 31.0], "time": ds.time})
    assert described(model.predict(finer), tmp_path / "finer.nc") == LAMBERT
    ds.laea.attrs = LAMBERT | {"false_easting": 0.0}
    assert described(model.correlation_maps(ds), tmp_path / "own.nc")["false_easting"] == 0


def test_the_long_form_of_a_grid_mapping():
    ds = projected().set_coords("laea")
    ds.z.attrs["grid_mapping"] = "laea: x y"
    assert sx.eof(ds, "z", 2).loadings.encoding["grid_mapping"] == "laea: x y"


def test_a_mapping_that_the_input_lacks_is_not_named(tmp_path):
    z = projected().z
    for result in maps(sx.eof(z, n_modes=2), z):
        assert described(result, tmp_path / "map.nc") is None


def test_rioxarray_finds_the_projection():
    pytest.importorskip("rioxarray")
    z = projected().z.drop_attrs().rio.write_crs(32633, grid_mapping_name="utm")
    model = sx.eof(z, n_modes=2)
    assert {result.rio.crs for result in maps(model, z)} == {z.rio.crs}
    assert model.to_dataset().loadings.rio.crs == z.rio.crs


def fitted(covariates, **units):
    ds = stations(20, 16).drop_attrs()
    ds["wet"] = xr.where(ds.f > 0, "yes", "no")
    for name, own in units.items():
        ds[name].attrs["units"] = own
    return sx.fit(ds, "z", covariates=covariates, n_modes=2), ds


def test_unknown_units_are_not_declared():
    model, ds = fitted(COVARIATES, height="m", f="W")
    unknown = [model.singular_values, model.coefficients, model.attribution.effect]
    for result in [*maps(model, ds), *unknown]:
        assert result.attrs.get("units") == ("1" if result.name == "correlation" else None)
    assert model.scores.units == model.attribution.share.units == "1"


@pytest.mark.parametrize(
    ("covariates", "units", "expected"),
    [
        (["f", "g"], {"f": "W m-2", "g": "W m-2"}, "K / (W m-2)"),
        (["f"], {"f": "days since 2000-01-01"}, "K / days"),
        (["f", "wet"], {"f": "1"}, "K"),
        (["f"], {}, None),
        (["f", "g"], {"f": "W", "g": "hPa"}, None),
    ],
)
def test_coefficients_have_units_only_where_all_share_them(covariates, units, expected):
    attrs = fitted(covariates, z="K", **units)[0].coefficients.attrs
    assert attrs.get("units") == expected
    assert attrs.get("comment") == ("f in K / W; g in K / hPa" if "hPa" in units.values() else None)


def test_effects_have_units_only_where_all_share_them():
    assert fitted(["height"], z="K", height="m")[0].attribution.effect.units == "K / m"
    table = fitted(["height", "index"], z="K", height="m", index="hPa")[0].attribution
    assert "units" not in table.effect.attrs
    np.testing.assert_array_equal(table.effect_units, ["K / m", "1 / hPa"])
