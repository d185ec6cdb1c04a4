import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError, SCIEOFWarning
from tests.labels import meshes
from tests.labels.meshes import field_on


def weights(data, var=None):
    """What a fit gave each site that has data."""
    return sx.eof(data, var, n_modes=1, weights="area")._state.weights


def misplaced(found, areas):
    """The share of the total weight that lies in the wrong cells."""
    areas = np.ravel(areas)
    return np.abs(found / found.sum() - areas / areas.sum()).sum() / 2


MESHES = {
    "cubed sphere": lambda: [np.ravel(a) for a in meshes.cubed_sphere(16)],
    "octahedral": lambda: meshes.reduced(20 + 4 * np.arange(16)),
    "reduced by halves": lambda: meshes.reduced(np.repeat([16, 32, 64], [3, 3, 10])),
    "hexagons": lambda: meshes.voronoi(meshes.spiral(1500)),
    "refined hexagons": lambda: meshes.voronoi(meshes.spiral(1500, stretch=2)),
    "triangles": lambda: meshes.triangles()[:3],
}
PARTS = {
    "globe": lambda lat, lon: np.ones(lat.size, bool),
    "region": lambda lat, lon: (lat > 10) & (np.cos(np.radians(lon - 170)) > 0.3),
    "ocean": lambda lat, lon: np.sin(np.radians(3 * lon)) * np.cos(np.radians(4 * lat)) < 0.4,
}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("mesh", MESHES)
def test_listed_cells_get_their_areas_from_their_positions(mesh, part):
    lat, lon, areas = MESHES[mesh]()
    kept = np.random.default_rng(0).permutation(np.flatnonzero(PARTS[part](lat, lon)))
    found = weights(field_on(lat[kept].astype("f4"), lon[kept].astype("f4")))
    assert misplaced(found, areas[kept]) < (0.02 if part == "globe" else 0.04)


@pytest.mark.parametrize("shape", [(6, 10, 10), (60, 10)])
def test_the_faces_of_a_cubed_sphere_in_any_order_of_dimensions(shape):
    lat, lon, areas = (np.reshape(a, shape) for a in meshes.cubed_sphere())
    assert misplaced(weights(field_on(lat, lon)), areas) < 0.006
    assert misplaced(weights(field_on(lat.T, lon.T)), areas.T) < 0.006


def test_levels_share_their_cells_areas():
    lat, lon, areas = meshes.voronoi(meshes.spiral(200, stretch=2))
    field = field_on(lat, lon).expand_dims(lev=[1, 2], axis=-1)
    assert misplaced(weights(field), np.repeat(areas, 2)) < 0.02


def test_a_curvilinear_cell_without_a_position_spoils_no_neighbour():
    lat, lon = np.meshgrid(np.arange(30.0, 60, 2), np.arange(0.0, 30, 2), indexing="ij")
    sea = np.ones(lat.shape, bool)
    sea[4:8, 5:9] = False
    for mark in (np.nan, -1.0):  # NEMO writes -1 where no processor ran
        field = field_on(np.where(sea, lat, mark), np.where(sea, lon, mark)).where(sea)
        assert misplaced(weights(field), np.cos(np.radians(lat[sea]))) < 1e-3


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_cells_listed_from_a_regular_grid_weigh_the_cosine(share):
    lat, lon = (a.ravel() for a in np.meshgrid(np.arange(-80.0, 90, 10), np.arange(0.0, 360, 15)))
    kept = (np.random.default_rng(0).random(lat.size) < share) & (abs(lat - 20) > 15)
    np.testing.assert_allclose(
        weights(field_on(lat[kept], lon[kept])), np.cos(np.radians(lat[kept]))
    )


def test_scattered_sites_over_the_globe_get_their_voronoi_cells():
    points = np.random.default_rng(0).normal(size=(300, 3))
    points[100:] += [10, 0, 10]  # a dense network within a sparse one
    lat, lon, areas = meshes.voronoi(points / np.linalg.norm(points, axis=1, keepdims=True))
    assert misplaced(weights(field_on(lat, lon)), areas) < 0.005
    twice = weights(field_on(np.append(lat, lat[0]), np.append(lon, lon[0])))
    assert misplaced(twice, np.r_[areas[0] / 2, areas[1:], areas[0] / 2]) < 0.005


@pytest.mark.parametrize("layout", ["list", "sparse grid"])
def test_a_dense_part_of_a_network_counts_by_its_area(layout):
    rng = np.random.default_rng(0)
    west, east = rng.choice(5000, 400, replace=False), 5000 + rng.choice(5000, 100, replace=False)
    cells = np.append(west, east)
    field = field_on(40 + cells % 100 / 10, cells // 100 / 10)
    if layout == "sparse grid":
        field = field[:, ::4].set_index(cell=["lon", "lat"]).unstack()
    with pytest.warns(SCIEOFWarning, match="scattered sites"):
        model = sx.eof(field, n_modes=1, weights="area")
    side = model._state.preparation
    in_west = side.layout.space.positions[side.layout.cells, 1] < 5
    assert side.weights[in_west].sum() / side.weights.sum() == pytest.approx(0.5, abs=0.06)


def test_sites_on_a_line_have_no_areas():
    with pytest.raises(InputError, match="lie on one line"):
        weights(field_on(np.array([1.0, 2, 4, 9, 11]), np.full(5, 7.0)))


@pytest.mark.parametrize(
    ("name", "attrs", "measures"),
    [
        ("size", {}, "area: size"),
        ("size", {"standard_name": "cell_area"}, "area: elsewhere"),
        ("areaCell", {}, ""),
        ("area", {}, ""),
    ],
)
def test_the_files_own_areas_come_first(name, attrs, measures):
    lat, lon, _ = meshes.voronoi(meshes.spiral(50))
    areas = np.random.default_rng(0).uniform(1e9, 5e9, 50)
    ds = field_on(lat, lon).assign_attrs(cell_measures=measures).to_dataset()
    ds[name] = xr.DataArray(areas, dims="cell", attrs=attrs).broadcast_like(ds.time)
    np.testing.assert_allclose(weights(ds, "z"), areas / areas.max())
    np.testing.assert_allclose(weights(ds.drop_vars(["lat", "lon"]), "z"), areas / areas.max())


def test_each_set_of_positions_has_its_own_areas():
    lat, lon, areas = (a[0] for a in meshes.cubed_sphere(4))
    ds = xr.Dataset()
    for point, own in (("T", areas), ("U", 1 / areas)):
        ds[point] = field_on(lat, lon + (point == "U"), (f"{point}LAT", f"{point}LONG"))
        ds[point].encoding["coordinates"] = f"{point}LONG {point}LAT"
        ds[f"{point}AREA"] = ("row", "cell"), own
    assert misplaced(weights(ds, "T"), areas) < 1e-12
    assert misplaced(weights(ds, "U"), 1 / areas) < 1e-12


def test_an_area_of_something_else_is_not_a_plain_grids(grid):
    np.testing.assert_array_equal(
        weights(grid.assign(area=grid.height), "temp"), weights(grid.temp)
    )


@pytest.mark.parametrize("unit", ["radian", "degrees"])
def test_corners_give_exact_areas(unit):
    lat, lon, areas, corners = meshes.triangles(1)
    convert = np.radians if unit == "radian" else np.asarray
    ds = field_on(convert(lat), convert(lon), ("clat", "clon")).to_dataset()
    for name, bounds in zip(
        ("clat", "clon"), meshes.degrees(corners[:, [0, 1, 2, 2]]), strict=True
    ):
        ds[f"{name}_vertices"] = ("cell", "nv"), convert(bounds)
        ds[name].attrs = {"units": unit, "bounds": f"{name}_vertices"}
    assert misplaced(weights(ds, "z"), areas) < 1e-9


def test_bounds_give_the_widths_of_rows_unless_they_say_what_the_cosine_says(make_grid):
    ds = make_grid(lat=[5, 15, 25, 35], lon=[0, 10, 20])[["temp"]]
    plain = weights(ds)
    ds["lon_bnds"] = ("lon", "nv"), [[355, 5], [5, 15], [15, 25]]
    ds["lat_bnds"] = ("lat", "nv"), [[0, 10], [10, 20], [20, 30], [30, 40]]
    np.testing.assert_array_equal(weights(ds), plain)
    edges = np.array([-10, 14, 16, 34, 60])
    ds["lat_bnds"] = ("lat", "nv"), np.column_stack([edges[:-1], edges[1:]])
    assert misplaced(weights(ds), np.repeat(np.diff(np.sin(np.radians(edges))), 3)) < 1e-9
    stale = ds.assign(lat_bnds=ds.lat_bnds - 70)
    np.testing.assert_array_equal(weights(stale), plain)


def test_latitudes_in_radians_or_about_a_rotated_pole(grid):
    cosines = np.cos(np.radians(grid.lat.values))
    section = grid.temp.isel(lon=0, drop=True)
    section["lat"] = "lat", np.radians(section.lat.values), {"units": "Radians"}
    np.testing.assert_allclose(weights(section), cosines)
    rotated = grid.temp.rename(lat="rlat", lon="rlon")
    rotated.rlat.attrs["standard_name"] = "grid_latitude"
    rotated.rlon.attrs["standard_name"] = "grid_longitude"
    np.testing.assert_allclose(weights(rotated), np.repeat(cosines, 6))


def test_a_real_ocean_grid_has_the_same_areas_from_every_source(real_data):
    with xr.open_dataset(next(real_data.glob("grids/sic_*"))) as ds:
        ds = ds.isel(time=[0, 3, 6], j=slice(200, None)).load()
    areas = ds.areacello.values[ds.siconc.notnull().all("time")]
    assert misplaced(weights(ds, "siconc"), areas) < 1e-7
    assert misplaced(weights(ds.drop_vars("areacello"), "siconc"), areas) < 0.002
    assert misplaced(weights(ds.siconc), areas) < 0.002


@pytest.mark.parametrize("section", [False, True])
def test_a_region_that_may_be_in_radians_gets_a_warning(make_grid, section):
    lat = np.radians([20, 35, 50, 65])
    ds = make_grid(lat=lat, lon=np.radians([0, 10, 20]))[["temp"]].drop_attrs()
    ds = ds.mean("lon") if section else ds
    with pytest.warns(sx.SCIEOFWarning, match="as radians would, but it is taken as degrees"):
        weights(ds)
    ds.lat.attrs["units"] = "radians"
    np.testing.assert_allclose(np.unique(weights(ds)), np.cos(lat)[::-1])
