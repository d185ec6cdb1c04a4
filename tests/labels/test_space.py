import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError, SCIEOFWarning

BACK = slice(None, None, -1)


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize(
    "pick", [{"time": 3}, {"time": [3]}, {"lat": 1, "lon": 2}, {"lat": [1], "time": 0, "lon": 2}]
)
def test_a_scalar_time_or_a_single_point(plain, grid, same, pick, observed):
    given = grid.isel(time=slice(1, None), lat=[0, 2, 3, 4]) if observed else None
    whole, target = plain.predict_distribution(grid, given), grid.isel(pick)
    part = plain.predict_distribution(target, given)
    for name in ("mean", "std"):
        same(part[name], whole[name].isel(pick))
    same(plain.predict(target.chunk(), given), whole["mean"].isel(pick))
    same(plain.loadings_at(target), plain.loadings.isel(pick, missing_dims="ignore"))
    same(plain.scores_at(target), plain.scores.isel(pick, missing_dims="ignore"))
    same(plain.fill(target), target.temp)
    assert part.time.equals(target.time)


def test_new_sites_are_the_same_as_a_grid_and_as_stations(plain, grid, listed, fit, same):
    between = grid.interp(lat=[41.0, 45.5], lon=[-5.0, 0.0, 4.0])
    stations = listed(between).drop_vars("temp")
    stations = stations.assign_coords(lon=stations.lon % 360).rename(lat="latitude")
    expected = listed(plain.predict(between, grid))
    same(plain.predict(stations, grid), expected)
    same(listed(fit(listed(grid)).predict(between, listed(grid))), expected, 1e-4)
    assert abs(expected - listed(between).temp).mean() < 0.3


def test_positions_overrule_labels_that_only_count(stations, fit, same):
    stations = stations.assign_coords(station=np.arange(30))
    model = fit(stations)
    renumbered = stations.isel(station=BACK).assign_coords(station=np.arange(30))
    same(model.predict(renumbered), model.predict(stations).isel(station=BACK))
    with pytest.raises(InputError, match=r"'height' is at other positions.*48\.1.*40\.1"):
        fit(stations[["temp"]], covariates=[renumbered.height])


@pytest.mark.parametrize("keyword", ["covariates", "weights", "mask"])
@pytest.mark.parametrize(
    ("change", "shown"),
    [
        (lambda a: a.assign_coords(lat=a.lat + 0.01), r"40\.11.*40\.1,"),
        (lambda a: a.isel(lat=slice(1, None)), r"lacks or repeats 40\.1\."),
        (lambda a: a.isel(lat=[0, 0, 1, 2, 3, 4]), r"lacks or repeats 40\.1\."),
        (lambda a: a.isel(lat=[]), "it has no labels"),
        (lambda a: a.drop_vars("lat").isel(lat=[0, 1]), "2 values along 'lat' where 5"),
        (lambda a: a.expand_dims(member=2), r"extra dimension 'member'.*\.isel\(member=0\)"),
    ],
)
def test_labels_that_differ_are_shown(grid, fit, keyword, change, shown):
    array = change(grid.height > 0.1 if keyword == "mask" else grid.height)
    with pytest.raises(InputError, match=shown):
        fit(grid[["temp"]], **{"covariates": None, keyword: array})


def test_a_larger_covariate_is_cut_to_the_data(grid, fit, same):
    region = grid.isel(lat=[1, 2, 4], time=slice(2, None))
    model = fit(region[["temp"]], covariates=[grid.height, grid["index"], grid.sun])
    same(model.predict(region), fit(region).predict(region))


@pytest.mark.parametrize(
    "relabel",
    [
        lambda ds: ds.assign_coords(station=ds.station.values.astype("S")),
        lambda ds: ds.assign_coords(station=[f"{name}  " for name in ds.station.values]),
        lambda ds: ds.assign_coords(station=ds.station.values.astype(object)),
    ],
)
def test_station_names_meet_however_they_are_stored(stations, relabel, same):
    stations = stations.drop_vars(["lat", "lon"])
    other = relabel(stations.isel(station=BACK))
    expected = sx.eof(stations, "temp", 2, weights=stations.height)
    model = sx.eof(stations, "temp", 2, weights=other.height)
    same(model.loadings, expected.loadings)
    same(model.transform(other), expected.scores)
    same(model.predict(other), expected.predict(stations).isel(station=BACK))


def test_station_names_that_are_no_index_are_labels_too(stations, same):
    named = stations.drop_vars(["lat", "lon", "station"])
    named = named.assign_coords(name=stations.station.variable.to_base_variable())
    model, other = sx.eof(named, "temp", 2), named.isel(station=BACK)
    same(model.transform(other), model.scores)
    same(model.loadings_at(other), model.loadings.isel(station=BACK))


@pytest.mark.parametrize(
    "change",
    [lambda ds: ds, xr.Dataset.reset_coords, lambda ds: ds.rename(lat="latitude", lon="longitude")],
)
def test_unlabelled_stations_meet_by_position(grid, listed, same, change):
    model = sx.eof(listed(grid), "temp", 2)
    same(model.transform(change(listed(grid).isel(station=BACK))), model.scores)


def test_stations_that_share_a_position_need_labels(stations, fit, same):
    stations = stations.assign_coords(lon=stations.lon.where(stations.site != 1, -6.3))
    model, other = fit(stations), stations.isel(station=BACK)
    same(model.predict(other), model.predict(stations).isel(station=BACK))
    with pytest.raises(InputError, match="some share a position"):
        model.transform(other.drop_vars("station"))


def test_a_profile_meets_by_an_axis_that_is_no_index(grid, fit, same):
    bare = grid.rename_dims(lat="j", lon="i").drop_indexes(["lat", "lon"])
    model = fit(bare, weights=(bare.lat - 39).isel(j=BACK))
    np.testing.assert_allclose(model.loadings, fit(grid, weights=grid.lat - 39).loadings, atol=1e-8)


def test_levels_with_two_dimensional_coordinates_meet_by_position(grid, same):
    lat, lon = (c.values for c in xr.broadcast(grid.lat, grid.lon))
    field = xr.DataArray(
        np.stack([grid.temp, grid.sun], axis=1),
        {"time": grid.time, "lev": [850, 500], "lat": (("j", "i"), lat), "lon": (("j", "i"), lon)},
        ("time", "lev", "j", "i"),
    )
    model, other = sx.eof(field, n_modes=2), field.isel(j=BACK, lev=BACK)
    same(model.transform(other), model.scores)


def test_stacked_cells_meet_level_by_level(grid, fit, same):
    stacked = grid.stack(cell=("lat", "lon"))
    other = grid.assign_coords(lon=(grid.lon % 360).astype("f4")).stack(cell=("lon", "lat"))
    expected = fit(stacked)
    for source in (other, grid.isel(lat=BACK)):
        model = fit(stacked[["temp"]], covariates=[source.height, source["index"], source.sun])
        same(model.loadings, expected.loadings)


def test_dimensions_without_coordinates(grid, same):
    bare = xr.DataArray(grid.temp.values, dims=("time", "a", "b"))
    model = sx.eof(bare, n_modes=2)
    np.testing.assert_allclose(model.loadings, sx.eof(grid.temp, n_modes=2).loadings, atol=1e-9)
    assert set(model.loadings.coords) == {"mode"}
    same(model.transform(bare[3:7]), model.scores[:, 3:7])
    same(model.predict(bare), model.inverse_transform(model.scores))
    assert model.fill(bare).identical(bare)
    with pytest.raises(InputError, match="'time' has no labels"):
        model.predict(bare[3:7])
    with pytest.raises(InputError, match=r"No spatial coordinates.*\['a', 'b'\].*eof"):
        sx.fit(bare)


def test_the_name_mode_twice_over(stations):
    ds = stations.rename(station="mode").assign_coords(input_mode=1)
    model = sx.eof(ds, "temp", 2)
    assert model.loadings.dims == ("mode", "input_input_mode")
    assert model.inverse_transform(model.scores).dims == ("time", "mode")


def test_a_target_needs_no_attributes(grid, fit, plain, same):
    bare = grid.rename(lat="y", lon="x")
    marked = bare.assign_coords(
        y=bare.y.assign_attrs(units="degrees_north"), x=bare.x.assign_attrs(units="degrees_east")
    )
    result = fit(marked).predict(bare.interp(x=[0.0, 1.0])).rename(y="lat", x="lon")
    same(result, plain.predict(grid.interp(lon=[0.0, 1.0])))


def test_a_region_across_the_date_line(grid, fit, plain, same):
    moved = grid.assign_coords(lon=(grid.lon + 360) % 360 - 180).sortby("lon")
    model = fit(moved, weights="area")
    expected = fit(grid, weights="area")
    same(model.loadings.roll(lon=3), expected.loadings)
    middle = grid.interp(lon=[0.0])
    for lon in (180.0, -180.0):
        same(model.predict(middle.assign_coords(lon=[lon])), expected.predict(middle))


def test_a_section_across_the_date_line(grid, same):
    section = grid.temp.isel(lat=0, drop=True)
    east = section.assign_coords(lon=section.lon + 180)
    split = east.assign_coords(lon=(east.lon + 180) % 360 - 180)
    expected = sx.fit(section, n_modes=2).predict(section)
    for fitted, target in ((east, split), (split, east)):
        same(sx.fit(fitted, n_modes=2).predict(target), expected, 1e-4)


def test_transform_needs_every_fitted_site_in_any_layout(plain, stations):
    with pytest.raises(InputError, match="lack 2 of the 30 fitted sites"):
        plain.transform(stations.isel(station=slice(2, None)))


def test_pole_rows_weigh_nothing_and_keep_their_loadings(make_grid, same):
    field = make_grid(np.linspace(-90, 90, 5), np.arange(0, 360, 60)).temp
    field = field.assign_coords(lat=field.lat.astype("f4"))
    inner = field.isel(lat=slice(1, -1))
    expected = sx.eof(inner, n_modes=2, weights=np.cos(np.radians(inner.lat.astype(float))))
    for weights in ("area", np.cos(np.radians(field.lat))):
        model = sx.eof(field, n_modes=2, weights=weights)
        same(abs(model.scores), abs(expected.scores), 1e-5)
        regression = xr.dot(field - field.mean("time"), model.scores, dim="time") / 16
        same(model.loadings, regression, 1e-5)


@pytest.mark.parametrize("weights", [None, "area"])
def test_a_cyclic_column_counts_once(make_grid, same, weights):
    field = make_grid(lon=np.arange(0, 360, 60) - 5.9e-13).temp
    cyclic = xr.concat([field, field.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    model, expected = (sx.eof(f, n_modes=2, weights=weights) for f in (cyclic, field))
    same(model.scores, expected.scores)
    same(model.loadings.isel(lon=-1), expected.loadings.isel(lon=0))
    same(model.transform(field), expected.scores)


@pytest.mark.parametrize(
    ("lat", "widths"),
    [([-50, -40, -30, 30, 40, 50], [1] * 6), ([0, 2, 4, 8, 12, 16], [2, 2, 3, 4, 4, 4])],
)
def test_area_weights_tell_a_cut_band_from_wide_rows(make_grid, same, lat, widths):
    field = make_grid(lat).temp
    expected = sx.eof(field, n_modes=2, weights=np.cos(np.radians(field.lat)) * widths)
    same(sx.eof(field, n_modes=2, weights="area").scores, expected.scores)


def test_a_fill_value_in_a_position_drops_the_station(stations, fit, same):
    lat = stations.lat.where(stations.site != 4, -9999.0).assign_attrs(_FillValue=-9999.0)
    with pytest.warns(SCIEOFWarning, match="1 of 30 sites were dropped because lat"):
        model = fit(stations.assign_coords(lat=lat))
    same(model.scores, fit(stations.drop_isel(station=4)).scores)


def test_spatial_mistakes_are_named(grid, stations, fit, plain):
    with pytest.raises(InputError, match=r"'temp' has the extra dimension 'lev'.*isel\(lev=0\)"):
        fit(grid.assign(temp=grid.temp.expand_dims(lev=[1, 2])))
    with pytest.raises(InputError, match=r"could be any of \['lat', 'latitude'\]"):
        fit(stations.assign_coords(latitude=stations.lat + 1))
    with pytest.raises(InputError, match=r"'lat' reaches 148\.1 degrees"):
        fit(grid.assign_coords(lat=grid.lat + 100))
    with pytest.raises(InputError, match=r"no coordinates like \['lat', 'lon'\]"):
        plain.predict(stations.drop_vars(["lat", "lon"]))
    with pytest.raises(InputError, match=r"identity basis.*spatial_basis='auto'"):
        sx.eof(grid.temp).predict(grid.interp(lat=[41.0]))
    with pytest.raises(InputError, match="no sites or no times"):
        plain.predict(grid.isel(lat=[]))
