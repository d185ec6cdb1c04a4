import cartopy.crs as ccrs
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh

import scieof_xr as sx
from scieof_xr._plots import outlines
from tests.plots.pictures import holes, pixels

LAT, LON = np.arange(-90, 91, 15), np.arange(0, 360, 20)


def drawn(data, projection=None, **options):
    return sx.eof(data, n_modes=1, **options).plot.loadings(projection=projection).axes[0]


def value_at(ax, lon, lat):
    point = ax.projection.transform_point(lon, lat, ccrs.PlateCarree())
    mesh = ax.collections[0]
    hits = [i for i, path in enumerate(mesh.get_paths()) if path.contains_point(point)]
    (value,) = np.ma.compressed(mesh.get_array().ravel()[hits])
    return value


def curvilinear(data):
    lat, lon = xr.broadcast(data.lat, data.lon)
    data = data.rename(lat="j", lon="i").drop_vars(["j", "i"])
    return data.assign_coords(lat=(("j", "i"), lat.values), lon=(("j", "i"), lon.values))


def test_global_data_are_on_robinson_with_a_scale_centred_on_zero(field):
    model = sx.eof(field(LAT, LON), n_modes=1)
    ax = model.plot.loadings().axes[0]
    mesh = ax.collections[0]
    assert isinstance(ax.projection, ccrs.Robinson)
    assert isinstance(mesh, QuadMesh)
    assert -mesh.norm.vmin == mesh.norm.vmax == pytest.approx(float(model.loadings.max()))
    assert mesh.colorbar.ax.get_ylabel() == "loading (K)"
    assert ax.get_title("left") == "Mode 1: 100.0% of variance"
    for lon, lat in ((40, 30), (180, -45), (340, 0)):
        expected = model.loadings.sel(mode=1, lat=lat, lon=lon)
        assert value_at(ax, lon + 1, lat + 1) == pytest.approx(float(expected))
    assert holes(ax) == 0


@pytest.mark.parametrize("layout", ["west", "descending", "shuffled", "cyclic", "stacked", "flat"])
def test_the_map_does_not_depend_on_the_layout(field, layout):
    plain, rng = field(LAT, LON), np.random.default_rng(0)
    other = {
        "west": field(LAT, LON - 180),
        "descending": field(LAT[::-1], LON).transpose("lon", "time", "lat"),
        "shuffled": field(rng.permutation(LAT), rng.permutation(LON)),
        "cyclic": field(LAT, [*LON, 360]),
        "stacked": plain.stack(cell=["lon", "lat"]),
        "flat": plain.stack(cell=["lat", "lon"]).reset_index("cell"),
    }[layout]
    found, expected = (drawn(data).collections[0] for data in (other, plain))
    np.testing.assert_allclose(found.get_coordinates(), expected.get_coordinates(), atol=1)
    np.testing.assert_allclose(found.get_array().filled(np.nan), expected.get_array())


@pytest.mark.parametrize("projection", [ccrs.Robinson(-160), ccrs.PlateCarree(33)])
@pytest.mark.parametrize("curved", [False, True])
def test_no_seam_wherever_the_map_is_cut(field, projection, curved):
    data = field(np.arange(-88, 89, 4), np.arange(0, 360, 4))
    ax = drawn(curvilinear(data) if curved else data, projection)
    assert ax.projection == projection
    assert holes(ax) < 20  # the corners of a curved grid stop just short of the poles


def test_cells_on_the_cut_do_not_streak_across_the_map(field):
    data = curvilinear(field(np.arange(-88, 89, 4), np.arange(0, 360, 4)))
    ax = drawn(data, ccrs.Robinson(), mask=abs(data.lon - 180) < 30)
    ax.set_global()
    ax.set_facecolor("lime")
    image = pixels(ax)
    x, y = ax.transData.transform(ax.projection.transform_point(-25, 10, ccrs.PlateCarree()))
    assert image[-int(y), int(x)].tolist() == [0, 255, 0]


def test_a_region_across_the_date_line_is_in_one_piece(field):
    ax = drawn(field(range(40, 61, 5), [*range(-180, -149, 5), *range(160, 180, 5)]))
    assert np.ptp(ax.get_xlim()) == pytest.approx(55)
    assert ax.get_ylim() == pytest.approx((37.5, 62.5))
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(50)))
    assert "180°" in [label.get_text() for label in ax.get_xticklabels()]
    assert holes(ax) == 0


def test_a_mask_sets_the_extent(field):
    data = field(LAT, LON)
    ax = drawn(data, mask=(abs(data.lat) < 20) & ((data.lon < 30) | (data.lon > 330)))
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((-30, 30, -22.5, 22.5))


@pytest.mark.parametrize("listed", [False, True])
def test_cells_are_not_stretched_over_a_gap(field, listed):
    data = field(lon=[0, 2, 4, 30, 32, 34])
    ax = drawn(data.stack(cell=["lat", "lon"]) if listed else data)
    mesh = ax.collections[0]
    widths = np.diff(mesh.get_coordinates()[0, :, 0])
    assert widths[~mesh.get_array().mask[0]].sum() == pytest.approx(12)


def test_a_band_round_the_globe_is_no_sliver(field):
    ax = drawn(field(range(-5, 6), range(0, 360, 3)))
    assert holes(ax) == 0
    assert np.ptp(ax.get_xlim()) == pytest.approx(360)
    assert 2 < ax.bbox.width / ax.bbox.height < 5


@pytest.mark.parametrize(
    ("sign", "kind"), [(1, ccrs.NorthPolarStereo), (-1, ccrs.SouthPolarStereo)]
)
def test_a_polar_cap(field, sign, kind):
    ax = drawn(field(sign * np.arange(60, 91, 5), LON))
    assert isinstance(ax.projection, kind)
    assert holes(ax) == 0


def test_stations_are_markers_at_their_places(field):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(170, 190, 9), rng.uniform(-50, -30, 9)
    coords = {"lon": ("site", lon), "lat": ("site", lat)}
    data = xr.DataArray(rng.normal(size=(12, 9)), coords, ("time", "site"))
    ax = drawn(data)
    markers = ax.collections[0]
    assert isinstance(markers, PathCollection)
    places = ccrs.PlateCarree().transform_points(ax.projection, *markers.get_offsets().T)
    np.testing.assert_allclose(np.sort(places[:, 0] % 360), np.sort(lon), atol=1e-6)
    assert np.ptp(ax.get_xlim()) < 25
    expected = sx.eof(data, n_modes=1).loadings.values[0]
    np.testing.assert_allclose(
        markers.get_array()[np.argsort(places[:, 1])], expected[lat.argsort()]
    )


def test_planes_sections_and_lines_have_plain_axes(field):
    plane = drawn(field().rename(lat="y", lon="x"))
    assert (plane.name, plane.get_xlabel(), plane.get_ylabel()) == ("rectilinear", "x", "y")
    assert plane.get_xlim() == (-2.5, 37.5)
    section = drawn(field().rename(lon="level"))
    assert (section.get_xlabel(), section.get_ylabel()) == ("lat", "level")
    assert section.yaxis_inverted()
    line = drawn(field(lon=[10, 0, 5]).isel(lat=0))
    assert line.lines[0].get_xdata().tolist() == [0, 5, 10]


def test_no_coordinates_and_a_dimension_called_mode(field):
    data = field().drop_vars(["lat", "lon"]).rename(lat="mode", lon="column")
    model = sx.eof(data, n_modes=1)
    mesh = model.plot().axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_array(), model.loadings.sel(mode=1))


def test_what_cannot_be_mapped_is_explained(field):
    model = sx.eof(field().expand_dims(level=[850, 500]), n_modes=1)
    with pytest.raises(sx.InputError, match="one value of 'level'"):
        model.plot()
    assert model.plot.scores().axes
    with pytest.raises(sx.InputError, match="cartopy projection"):
        drawn(field(), "robinson")
    with pytest.raises(sx.InputError, match="latitude and longitude"):
        drawn(field().rename(lat="y", lon="x"), ccrs.Robinson())
    with pytest.raises(sx.InputError, match="none of the sites"):
        drawn(field(), ccrs.Orthographic(-160, -45))


def test_a_tiny_scale_moves_its_power_of_ten_into_the_label(field):
    ax = drawn((field() * 1e-5).assign_attrs(units="m"))
    pixels(ax)
    bar = ax.collections[0].colorbar.ax
    assert bar.get_ylabel() == "loading (1e-5 m)"
    assert "1" in [label.get_text() for label in bar.get_yticklabels()]


@pytest.mark.parametrize("scale", ["110m", "50m"])
def test_the_outlines_are_in_place_and_have_no_artificial_edges(scale):
    for line in outlines.lines("coasts", scale):
        lon, lat = line.T
        assert lat.min() > -86
        assert np.abs(np.diff(lon)).max() < 30
        assert not ((abs(lon[1:]) == 180) & (abs(lon[:-1]) == 180)).any()

    def distance(kind, place):
        return np.hypot(*(np.vstack(outlines.lines(kind, scale)) - place).T).min()

    cape_agulhas, basel = (20.0, -34.83), (7.59, 47.59)
    assert distance("coasts", cape_agulhas) < 0.3 < 3 < distance("borders", cape_agulhas)
    assert distance("borders", basel) < 0.3 < 3 < distance("coasts", basel)


@pytest.mark.parametrize(
    ("pattern", "name", "kind"),
    [
        ("tas_*", "tas", ccrs.Robinson),
        ("sic_*", "siconc", ccrs.Robinson),
        ("small_rotPole_*", "pr", ccrs.LambertAzimuthalEqualArea),
        ("tasmax_*", "tasmax", ccrs.PlateCarree),
        ("wrf_*", "T2", ccrs.PlateCarree),
    ],
)
def test_real_grids(real_data, pattern, name, kind):
    with xr.open_dataset(next((real_data / "grids").glob(pattern))) as data:
        figure = sx.eof(data, name, n_modes=1).plot()
    figure.canvas.draw()
    assert isinstance(figure.axes[0].projection, kind)
    assert isinstance(figure.axes[0].collections[0], QuadMesh)


@pytest.mark.parametrize("mark", [0.0, -1.0])
@pytest.mark.parametrize("land", [np.s_[3:9, 4:12], np.s_[5, 6]])
def test_placeholder_positions_of_empty_cells_are_ignored(field, mark, land):
    data = curvilinear(field(range(30, 56, 2), range(-50, -10, 2)))[1].copy()
    data[land] = np.nan

    def cells(position):
        lat, lon = data.lat.values.copy(), data.lon.values.copy()
        lat[land] = lon[land] = position
        placed = data.assign_coords(lat=(data.dims, lat), lon=(data.dims, lon))
        return placed.scieof.plot(colorbar=False).axes[0].collections[0]

    found, expected = cells(mark), cells(np.nan)
    np.testing.assert_array_equal(found.get_coordinates(), expected.get_coordinates())
    np.testing.assert_array_equal(found.get_array().filled(0), expected.get_array().filled(0))


def test_a_profile_stands_upright_and_unbroken():
    levels = xr.DataArray([1000, 925, 850, 500, 475, 450, 10], dims="p", attrs={"units": "hPa"})
    ax = xr.DataArray(np.arange(7.0), {"p": levels}, name="u").scieof.plot().axes[0]
    assert ax.lines[0].get_xydata().tolist() == [[k, p] for k, p in enumerate(levels.values)][::-1]
    assert (ax.yaxis_inverted(), ax.get_yscale(), ax.get_ylabel()) == (True, "log", "p (hPa)")


def test_a_section_over_time_has_round_dates(field):
    time = xr.date_range("2001-03", periods=200, freq="MS", calendar="noleap", use_cftime=True)
    ax = field(time=time).isel(lat=0, lon=slice(3)).rename(lon="level").scieof.plot().axes[0]
    pixels(ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2005", "2010", "2015"]


def test_a_raster_in_degrees_goes_on_the_globe(field):
    raster = field()[1].rename(lat="y", lon="x").assign_attrs(crs="EPSG:4326")
    assert isinstance(raster.scieof.plot().axes[0].projection, ccrs.PlateCarree)
