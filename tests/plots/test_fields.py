"""`da.scieof.plot`: scales, panels, stippling, contours and meshes."""

import re

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh

import scieof_xr as sx
from tests.plots.pictures import colours_at, dots, holes, layer

LAT, LON = np.arange(-87.0, 88, 6), np.arange(0.0, 360, 6)


def wave(lat, lon):
    """Smooth on the whole sphere, between -1 and 1."""
    phi, lam = np.radians(lat), np.radians(lon)
    return 0.8 * np.cos(phi) * np.sin(lam + 0.5) + 0.6 * np.sin(phi)


def placed(lat, lon, dims):
    coords = {"lat": (dims, lat), "lon": (dims, lon)}
    return xr.DataArray(wave(lat, lon), coords, dims, "t", {"units": "K"})


def gridded(lat=LAT, lon=LON):
    coords = {"lat": lat, "lon": lon}
    return xr.DataArray(wave(lat[:, None], lon), coords, name="t", attrs={"units": "K"})


def cubed_sphere(n=12):
    a, b = np.meshgrid(*[np.tan(np.linspace(-np.pi / 4, np.pi / 4, 2 * n + 1)[1::2])] * 2)
    faces = [np.roll([a * 0 + side, a, b], axis, 0) for axis in range(3) for side in (-1, 1)]
    x, y, z = np.moveaxis(faces, 1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def globe(kind):
    if kind == "grid":
        return gridded()
    if kind == "curved":
        lat, lon = np.meshgrid(LAT, LON + 73, indexing="ij")
        return placed(lat, lon + 0.2 * lat, ("j", "i"))
    if kind == "reduced":
        rings = [np.linspace(0, 360, int(8 + 52 * np.cos(np.radians(y))), False) for y in LAT]
        return placed(np.repeat(LAT, list(map(len, rings))), np.concatenate(rings), "point")
    shape = {"faces": (6, 12, 12), "faces in a row": (72, 12), "columns": (864,)}[kind]
    return placed(*(a.reshape(shape) for a in cubed_sphere()), ("k", "j", "i")[: len(shape)])


def axes(data, **options):
    return data.scieof.plot(**options).axes[0]


@pytest.fixture
def region():
    return gridded(np.arange(30.0, 60, 5), np.arange(-60.0, 0, 5))


def test_the_scale_follows_the_signs(region):
    signed, warm, cold = (axes(data).collections[0] for data in (region, region + 280, region - 9))
    assert (signed.cmap.name, warm.cmap.name, cold.cmap.name) == ("RdBu_r", "viridis", "viridis")
    assert signed.get_clim() == pytest.approx(abs(region.values).max() * np.array([-1, 1]))
    assert warm.get_clim() == pytest.approx(280 + np.percentile(region, [0, 100]))
    assert signed.colorbar.ax.get_ylabel() == "t (K)"
    assert axes(region.drop_attrs()).collections[0].colorbar.ax.get_ylabel() == "t"


def test_limits_and_colour_maps(region):
    mesh = axes(region, vmax=0.5, cmap="BrBG").collections[0]
    assert (mesh.get_clim(), mesh.cmap.name, mesh.colorbar.extend) == ((-0.5, 0.5), "BrBG", "max")
    assert axes(region + 5, vmax=9).collections[0].get_clim() == (float(region.min() + 5), 9)
    assert axes(region, vmin=0, vmax=2).collections[0].get_clim() == (0, 2)


def test_a_few_extreme_cells_do_not_wash_out_a_large_map():
    data = gridded() + 2
    data[3, 3] = 12
    mesh = axes(data).collections[0]
    assert mesh.norm.vmax == pytest.approx(3, abs=0.02)
    assert mesh.colorbar.extend == "max"


def test_levels_mean_what_they_do_in_xarray(region):
    assert axes(region, levels=5, vmax=2).collections[0].levels.tolist() == [-2, -1, 0, 1, 2]
    assert axes(region + 5, levels=6).collections[0].levels == pytest.approx(
        [4.8, 5, 5.2, 5.4, 5.6, 5.8]
    )
    bands = axes(region, levels=[-0.1, 0, 0.1, 0.3, 0.5]).collections[0]
    assert bands.extend == "max"
    red, _, blue, _ = bands.to_rgba(np.array([-0.05, 0.05, 0.2, 0.6])).T
    assert (red > blue).tolist() == [False, True, True, True]  # the colour turns at zero
    listed = axes(region, levels=[-1, 0, 1], cmap=["black", "red"]).collections[0]
    assert listed.to_rgba(np.array([-0.5, 0.5]))[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("kind", "levels", "projection"),
    [
        ("faces", None, None),
        ("grid", 9, ccrs.Robinson(-160)),
        ("grid", 9, ccrs.Orthographic(30, 80)),
        ("curved", 9, ccrs.PlateCarree()),
        ("columns", 9, ccrs.PlateCarree(100)),
    ],
)
def test_the_whole_globe_shows_the_true_values(kind, levels, projection, monkeypatch):
    monkeypatch.setattr("scieof_xr._plots.outlines.draw", lambda *args: None)
    ax = axes(globe(kind), levels=levels, projection=projection, vmax=1, cmap="gray")
    rng = np.random.default_rng(0)
    lowest = 20 if isinstance(projection, ccrs.Orthographic) else -80
    lat, lon = rng.uniform(lowest, 84, 400), rng.uniform(0, 360, 400)
    shown = colours_at(ax, lon, lat)[:, 0] / 127.5 - 1
    expected = wave(lat, lon)
    if levels:
        expected = np.floor(4 * (expected + 1)) / 3.5 - 1
    # A few places fall on the graticule, the frame or the edge of a band.
    assert np.mean(abs(shown - expected) < 0.08) > 0.88
    assert holes(ax) == 0


@pytest.mark.parametrize("kind", ["faces in a row", "reduced"])
def test_other_meshes_are_filled_cells(kind):
    ax = axes(globe(kind), projection=ccrs.PlateCarree())
    corners, values = ax.collections[0].get_coordinates(), ax.collections[0].get_array()
    assert values.mask.mean() < 0.01
    assert abs(values - wave(corners[1:, 1:, 1], corners[1:, 1:, 0])).max() < 0.1


def test_a_regional_mesh_does_not_fill_the_land_between_its_parts():
    data = globe("columns")
    ax = axes(
        data[(abs(data.lat) < 40) & (abs(abs(data.lon) - 45) < 20)], projection=ccrs.PlateCarree()
    )
    mesh = ax.collections[0]
    lon, lat = np.moveaxis(mesh.get_coordinates()[1:, 1:], -1, 0)
    assert mesh.get_array().mask[abs(lon) < 17].all()
    assert not mesh.get_array().mask[(abs(abs(lon) - 45) < 15) & (abs(lat) < 30)].any()


def test_contours_stop_at_masked_cells(region):
    ax = axes(region.where((region.lat != 45) | (region.lon != -30)), levels=[-9, 9], cmap=["red"])
    inside, beside = colours_at(ax, [-28, -27], [45, 45]).tolist()
    assert (inside, beside) == ([209] * 3, [255, 0, 0])


@pytest.mark.parametrize("step", [0.001, 0.1])
def test_many_stations_stay_markers_even_at_rounded_positions(step):
    cells = np.random.default_rng(0).choice(int(5 / step) ** 2, 300, replace=False)
    lat, lon = (
        start + step * k for start, k in zip((40, 5), divmod(cells, int(5 / step)), strict=True)
    )
    markers = axes(placed(lat, lon, "site")).collections[0]
    assert isinstance(markers, PathCollection)
    assert len(markers.get_offsets()) == 300


def test_stations_in_one_place_are_nested():
    data = placed(np.array([40.0, 40, 42, 43, 44]), np.array([5.0, 5, 9, 6, 7]), "station")
    markers = axes(data.copy(data=[1, 2, 3, 4, 5])).collections[0]
    sizes = markers.get_sizes()
    assert sizes[0] > 2 * sizes[1] == 2 * sizes[4]


@pytest.mark.parametrize("kind", ["grid", "curved", "columns", "stations"])
def test_exactly_the_chosen_cells_are_stippled(kind):
    data = globe(kind) if kind != "stations" else globe("columns")[::29].rename(k="station")
    chosen = (data > 0.4) & (abs(data.lat) < 60)
    shuffled = chosen.isel(lat=slice(None, None, -1)).T if kind == "grid" else chosen
    ax = axes(data, stipple=shuffled, projection=ccrs.PlateCarree(), figsize=(9, 5))
    lon, lat = (c.values[chosen.values] for c in xr.broadcast(data, data.lon, data.lat)[1:])
    distances = abs(np.subtract.outer(np.dot([1, 1j], dots(ax)), lon % 360 + 1j * lat))
    assert distances.shape == (chosen.sum(), chosen.sum())
    assert distances.min(axis=0).max() < 0.01


def test_a_fine_grid_gets_a_small_pdf_with_text_and_thinned_dots(tmp_path):
    data = gridded(np.arange(-89.75, 90, 0.5), np.arange(0.25, 360, 0.5))
    figure = data.scieof.plot(stipple=data > 0.3)
    lon, lat = dots(figure.axes[0])
    assert 500 < lon.size < 3000
    assert 0.299 < wave(lat, lon).min() < 0.32
    figure.savefig(tmp_path / "map.pdf")
    pdf = (tmp_path / "map.pdf").read_bytes()
    assert len(pdf) < 400_000
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert max(map(int, re.findall(rb"/Width (\d+)", pdf))) > 720  # no cell is lost


@pytest.mark.filterwarnings("error::UserWarning")
def test_filled_contours_of_a_noisy_map_get_a_small_pdf(tmp_path):
    data = gridded(np.arange(-89.75, 90, 0.5), np.arange(0.25, 360, 0.5))
    data = data + 0.1 * np.random.default_rng(0).normal(size=data.shape)
    data.scieof.plot(levels=9).savefig(tmp_path / "map.pdf")
    assert (tmp_path / "map.pdf").stat().st_size < 600_000


def test_gaps_get_no_dots_and_gaps_in_the_dots_count_as_false(region):
    ax = axes(region.where(region.lat > 50), stipple=(region > -9).where(region.lon < -52))
    assert np.column_stack(dots(ax)).tolist() == [[300, 55], [305, 55]]


def test_a_further_dimension_gives_panels_on_one_scale(field):
    data = field().isel(time=[1, 4]).chunk(time=1)
    figure = data.scieof.plot(stipple=data > 0)
    *panels, bar = figure.axes
    assert [ax.get_title("left") for ax in panels] == ["2000-02-01", "2000-05-01"]
    assert panels[0].collections[0].get_clim() == panels[1].collections[0].get_clim()
    assert [len(dots(ax)[0]) for ax in panels] == [48, 0]
    assert bar.get_xlabel() == "tas (K)"
    np.testing.assert_allclose(panels[1].collections[0].get_array()[::2, ::2], data[1])


def test_modes_keep_their_own_scales(field):
    first, second = sx.eof(field(noise=0.1), n_modes=2).loadings.scieof.plot().axes
    assert second.get_title("left") == "Mode 2"
    assert first.collections[0].norm.vmax > 5 * second.collections[0].norm.vmax


def test_borders_are_drawn_on_request(region):
    assert layer(axes(region, borders=True), "borders")
    assert "_borders" not in [c.get_label() for c in axes(region).collections]


def test_a_rotated_pole_is_placed_by_its_grid_mapping():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    mapping = ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole})
    coords = {"rlat": np.arange(-10.0, 11, 2), "rlon": np.arange(-12.0, 13, 2)}
    data = xr.DataArray(np.ones((11, 13)), coords).assign_coords(crs=mapping)
    lon, lat = dots(axes(data, stipple=(data.rlat == 0) & (data.rlon == 0)))
    assert (lon.tolist(), lat.tolist()) == ([18], [50.75])


@pytest.mark.parametrize("levels", [None, 5])
def test_odd_fields_can_be_drawn(region, levels):
    empty = xr.concat([region, region * np.nan], "step")
    for data in (
        region > 0.3,
        region * 0,
        empty,
        region.where(region < 0.5, np.inf),
        region[:2, :2],
    ):
        figure = data.scieof.plot(levels=levels, figsize=(4, 3))
        figure.canvas.draw()
        low, high = figure.axes[0].collections[0].get_clim()
        assert -2 <= low < high <= 2
        assert isinstance(figure.axes[0].collections[0], QuadMesh) == (levels is None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cmap": "nope"}, "cmap is 'nope'"),
        ({"levels": 1}, "levels is 1"),
        ({"levels": [2, 1]}, "rising order"),
        ({"levels": "12"}, "levels is '12'"),
        ({"vmax": -1}, "vmax is -1"),
        ({"vmax": "1"}, "finite number"),
        ({"borders": "no"}, "True or False"),
        ({"figsize": 7}, "width and a height"),
        ({"ax": "left"}, "matplotlib Axes"),
        ({"stipple": np.ones((6, 12), bool)}, "no labels"),
    ],
)
def test_bad_options_are_refused_and_leave_no_figure(region, options, message):
    with pytest.raises(sx.InputError, match=message):
        region.scieof.plot(**options)
    assert not plt.get_fignums()


def test_stippling_of_other_cells_is_refused(region):
    chosen = region > 0
    for stipple, message in [
        (region, "Give booleans"),
        (chosen[1:], "along 'lat'"),
        (chosen.assign_coords(lon=region.lon + 1), "along 'lon'"),
        (chosen.expand_dims(lag=[0, 1]), "which the map lacks"),
        (chosen.assign_coords(mode=2), "differ in 'mode'"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            region.assign_coords(mode=1).scieof.plot(stipple=stipple)


def test_what_is_no_map_is_explained(region):
    for data, message in [
        (region.to_dataset(), "Choose one"),
        (region * np.nan, "nothing to draw"),
        (region.astype(str), "real numbers"),
        (region.expand_dims(a=2, b=2), "only one further"),
        (region.expand_dims(time=400), "400 steps"),
        (placed(np.tile(LAT, 2), np.tile(LON[:30], 2), "site"), "hide each other"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            data.scieof.plot()
