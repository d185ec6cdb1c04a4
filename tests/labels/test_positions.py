import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError, SCIEOFWarning
from tests.labels import meshes


def positions(model):
    return model._state.layout.space.positions


def curvilinear(grid, **pairs):
    """The grid over (j, i), with a latitude and a longitude for each pair of names and shift."""
    lat, lon = np.meshgrid(grid.lat, grid.lon, indexing="ij")
    ds = grid.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    for names, shift in pairs.items():
        for name, values in zip(names.split(), (lat, lon), strict=True):
            ds.coords[name] = ("j", "i"), values + shift
    return ds


@pytest.mark.parametrize(
    ("tracer", "velocity"),
    [
        ("TLAT TLON", "ULAT ULON"),
        ("geolat_t geolon_t", "geolat_c geolon_c"),
        ("lat_rho lon_rho", "lat_u lon_u"),
        ("nav_lat_grid_T nav_lon_grid_T", "nav_lat_grid_U nav_lon_grid_U"),
        ("gphit glamt", "gphiu glamu"),
    ],
)
def test_each_variable_has_the_positions_that_it_names(grid, plain, fit, tracer, velocity):
    ds = curvilinear(grid, **{tracer: 0, velocity: 1})
    ds.temp.encoding["coordinates"], ds.sun.attrs["coordinates"] = tracer, f"time {velocity}"
    np.testing.assert_allclose(positions(fit(ds)), positions(plain))
    np.testing.assert_allclose(positions(sx.eof(ds.sun, n_modes=1)), positions(plain) + 1)
    np.testing.assert_allclose(plain.loadings_at(ds[["temp", "height"]]), plain.loadings, atol=1e-6)


def test_area_weights_name_the_positions_that_they_cannot_choose_between(grid):
    ds = curvilinear(grid, **{"TLAT TLONG": 0, "ULAT ULONG": 1})
    for name in ("TLAT", "ULAT"):
        ds[name].attrs["units"] = "degrees_north"
    with pytest.raises(InputError, match=r"any of \['TLAT', 'ULAT'\].*space="):
        sx.eof(ds.temp, weights="area")


@pytest.mark.parametrize("axes", ["counting", "nominal"])
@pytest.mark.parametrize("as_coordinates", [True, False])
def test_true_positions_win_over_the_axes(grid, plain, fit, same, axes, as_coordinates):
    ds = curvilinear(grid, **{"XLAT XLONG": 0}).rename(j="lat", i="lon")
    ds = ds.assign_coords(lat=np.arange(5), lon=np.arange(6) + (0 if axes == "counting" else 0.5))
    if not as_coordinates:
        ds = ds.reset_coords()
        ds.temp.attrs["coordinates"] = "XLONG XLAT"
    model = fit(ds)
    np.testing.assert_allclose(positions(model), positions(plain))
    same(model.transform(ds[["temp", "sun"]]), plain.transform(grid))
    if axes == "counting":
        same(plain.predict(ds), plain.predict(grid))


def test_rows_and_columns_beyond_any_latitude_are_a_plane(make_grid, same):
    field = make_grid(np.arange(100), np.arange(3), steps=6).temp
    options = {"n_modes": 1, "spatial_basis": sx.MRTS(6)}
    expected = sx.fit(field.rename(lat="x", lon="y"), **options).predict(
        field.rename(lat="x", lon="y")
    )
    np.testing.assert_allclose(sx.fit(field, **options).predict(field), expected, atol=1e-6)
    with pytest.raises(InputError, match="only to number the rows"):
        sx.eof(field, weights="area")


def test_axes_that_may_only_count_are_doubted_where_it_matters(make_grid):
    field = make_grid(np.arange(1, 41), np.arange(1, 4), steps=6).temp
    with pytest.warns(SCIEOFWarning, match="count up in steps of 1"):
        sx.eof(field, weights="area")
    with pytest.warns(SCIEOFWarning, match="count up in steps of 1"):
        sx.fit(field, n_modes=1, spatial_basis=sx.MRTS(6))
    assert "count up" not in sx.eof(field).summary()
    field.lat.attrs["units"] = "degrees_north"
    assert "count up" not in sx.eof(field, weights="area").summary()


@pytest.mark.parametrize(
    ("names", "attrs", "cells"),
    [
        (("latCell", "lonCell"), {}, slice(150, None)),
        (("clat", "clon"), {"units": "radian", "standard_name": "grid_latitude"}, slice(None)),
        (("lat", "lon"), {}, slice(None)),
    ],
)
def test_meshes_in_radians(names, attrs, cells):
    lat, lon = meshes.degrees(meshes.spiral(200)[cells])
    field = meshes.field_on(np.radians(lat), np.radians(lon), names)
    field[names[0]].attrs = attrs
    model = sx.fit(field, n_modes=1, spatial_basis=sx.MRTS(6))
    np.testing.assert_allclose(positions(model), np.column_stack([lat, lon]))
    for target in (field[:, 20:23].drop_attrs(), meshes.field_on(lat[20:23], lon[20:23])):
        np.testing.assert_allclose(model.loadings_at(target), model.loadings[:, 20:23])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_long_table_with_missing_rows_is_its_stations(stations, fit, same, lazy):
    stations = stations.assign(zone=("station", np.array(["a", "b"])[stations.site % 2]))
    rows = np.random.default_rng(0).random(stations.temp.shape) > 0.15
    rows = stations.temp.copy(data=rows)
    table = stations.to_dataframe(["time", "station"])[rows.values.ravel()].to_xarray()
    assert table.lat.dims == ("time", "station")
    table = table.chunk(time=8) if lazy else table
    clean = stations.assign({name: stations[name].where(rows) for name in ("temp", "sun")})
    covariates = ["height", "zone", "index", "sun"]
    model, expected = fit(table, covariates=covariates), fit(clean, covariates=covariates)
    assert model.coefficients.covariate.values.tolist() == ["sun"]
    same(model.predict(table, table), expected.predict(clean, clean))
    same(model.fill(table), expected.fill(clean))
    same(model.transform(table), expected.transform(clean))
    table["lat"] = table.lat + 0.1 * (table.step == 7)
    with pytest.raises(InputError, match="'lat' changes along 'time'"):
        fit(table)


def test_a_data_frame_is_sent_to_the_reader_of_tables(stations, plain):
    for call in (sx.eof, sx.fit, plain.predict, plain.fill):
        with pytest.raises(InputError, match=r"DataFrame.*read_stations"):
            call(stations.temp.to_pandas())


def streams(ds, labels):
    late = ds.step >= 13
    parts = [ds[["temp", "sun"]].where(late), ds[["temp", "sun"]].where(~late)]
    return ds.assign(xr.concat(parts, xr.Variable("expver", labels)).transpose("time", ...))


@pytest.mark.parametrize("labels", [[5, 1], ["0005", "0001"]])
def test_the_streams_of_era5_are_one_record(grid, fit, plain, same, labels):
    ds = streams(grid, labels)
    ds.temp[12, 0] = 0.0  # provisional values give way to final ones
    same(fit(ds.chunk(), covariates=["height", "index", ds.sun]).scores, plain.scores)
    same(plain.predict(ds, ds), plain.predict(grid, grid))
    same(plain.transform(ds), plain.transform(grid))
    same(plain.fill(ds), grid.temp)


def test_other_parts_that_share_no_time_are_refused(grid):
    field = streams(grid, ["future", "past"]).temp.rename(expver="run")
    with pytest.raises(InputError, match=r"'run', whose future and past never.*mean\('run'\)"):
        sx.eof(field)
    field[12] = grid.temp[12]
    assert "run" in sx.eof(field, n_modes=1).loadings.dims


@pytest.mark.parametrize(("dim", "remedy"), [("number", "members='number'"), ("lead", "stack")])
def test_members_and_leads_are_not_silently_space(grid, dim, remedy):
    with pytest.warns(SCIEOFWarning, match=f"treated as space.*{remedy}"):
        sx.eof(xr.concat([grid.temp, grid.sun], dim), n_modes=1)
