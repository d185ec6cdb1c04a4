"""Dots, arrows and contours over a map, and the modes of a vector."""

import pickle

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.spatial import KDTree

import scieof_xr as sx
from tests.plots.pictures import dots, flaws, layer


def grid(lat, lon, units="m s-1"):
    coords = {"lat": np.array(lat, float), "lon": np.array(lon, float)}
    return xr.DataArray(np.ones((len(lat), len(lon))), coords, name="u", attrs={"units": units})


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture
def cap():
    return grid(np.arange(20, 91, 2.5), np.arange(0, 360, 2.5))


@pytest.fixture
def region():
    return grid(range(30, 60, 5), range(-60, 0, 5))


def test_dots_are_even_on_the_page_up_to_the_pole(cap):
    ax = cap.scieof.plot(stipple=cap.lat > 49).axes[0]
    points = ax.transData.transform(layer(ax, "stipple").get_offsets())
    gaps = KDTree(points).query(points, 2)[0][:, 1]
    assert gaps.max() < 1.05 * gaps.min()
    lat = dots(ax)[1]
    assert 48.7 < lat.min() < 49.5
    # A stereographic cap's area goes with the squared tangent of half its angle.
    inner, whole = np.tan(np.radians([20, 41.25]) / 2) ** 2
    assert np.mean(lat > 70) == pytest.approx(inner / whole, rel=0.1)


def test_a_westerly_circles_the_pole_anticlockwise(cap):
    arrows = layer(cap.scieof.plot(arrows=(3 * cap, 0 * cap)).axes[0], "arrows")
    places, pointing = arrows.X + 1j * arrows.Y, arrows.U + 1j * arrows.V
    assert places.size > 100
    np.testing.assert_allclose(pointing, 3j * places / abs(places), atol=0.01)


@pytest.mark.parametrize("scale", [1, 1e-20])
def test_arrows_on_another_grid_have_a_key_of_their_length(region, scale):
    wind = scale * grid([35, 45, 55], [310, 330, 350])
    figure = region.scieof.plot(arrows=(3 * wind, -4 * wind.T), figsize=(3.5, None))
    ax = figure.axes[0]
    arrows = layer(ax, "arrows")
    np.testing.assert_allclose(arrows.U + 1j * arrows.V, [(3 - 4j) * scale] * 9)
    assert (key(ax), flaws(figure)) == ([f"{5 * scale:g} m s-1"], [])
    (sample,) = ax.get_legend().get_patches()
    inches = sample.get_window_extent().width / figure.dpi
    assert inches == pytest.approx(5 * scale / arrows.scale, rel=0.01)
    assert key(pickle.loads(pickle.dumps(figure)).axes[0]) == key(ax)


def test_contours_lie_at_their_values(region):
    height = (region * (region.lat - 44)).rename("z").assign_attrs(units="degC")
    ax = region.scieof.plot(contours=height).axes[0]
    lines = layer(ax, "contours")
    drawn = zip(lines.levels, lines.get_paths(), lines.get_linestyles(), strict=True)
    inside = [(level, path, dash) for level, path, (_, dash) in drawn if -14 < level < 11]
    assert len(inside) > 5
    for level, path, dash in inside:
        np.testing.assert_allclose(path.vertices[:, 1], 44 + level, atol=1e-6)
        assert (dash is not None) == (level < 0)
    assert key(ax) == [f"z every {np.diff(lines.levels)[0]:g} °C"]


def test_overlays_follow_the_panels_by_label(region):
    steps = region * xr.DataArray([1, 2], {"step": [10, 20]})
    backwards = steps.isel(step=[1, 0])
    first, second, _ = steps.scieof.plot(arrows=(backwards, 0 * region)).axes
    assert [layer(ax, "arrows").U.max() for ax in (first, second)] == [1, 2]
    assert layer(first, "arrows").scale == layer(second, "arrows").scale


def test_overlays_that_do_not_suit_are_refused(region):
    curved = region.rename(lat="j", lon="i").drop_vars(["j", "i"])
    lat, lon = xr.broadcast(region.lat, region.lon)
    curved = curved.assign_coords(
        lat=(("j", "i"), (lat + lon / 9).data), lon=(("j", "i"), lon.data)
    )
    for options, message in [
        ({"arrows": region}, "two DataArrays"),
        ({"arrows": (region, region.values)}, "no positions"),
        ({"arrows": (region, region.assign_coords(lon=region.lon + 2))}, "different places"),
        ({"arrows": (region, region.assign_attrs(units="Pa s-1"))}, "has no length"),
        ({"arrows": (curved.assign_attrs(standard_name="x_wind"), curved)}, "grid's own axis"),
        ({"contours": region.expand_dims(level=[1, 2])}, "varies along 'level'"),
        ({"contours": region.rename(lat="y", lon="x")}, "same two axes"),
        ({"colorbar": "right"}, "True or False"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            region.scieof.plot(**options)
    assert not plt.get_fignums()


def winds(field, first, second, attr="standard_name"):
    named = {"b": (-2 * field(), second), "a": (field(), first)}
    data = xr.Dataset({n: f.assign_attrs({attr: text}) for n, (f, text) in named.items()})
    return sx.eof(data, ["b", "a"], n_modes=1)


@pytest.mark.parametrize("attr", ["standard_name", "long_name"])
def test_the_modes_of_a_vector_are_arrows(field, attr):
    model = winds(field, "10-meter_eastward_wind", "10-meter_northward_wind", attr)
    (ax,) = model.plot.loadings(projection=ccrs.PlateCarree()).axes
    arrows, own = layer(ax, "arrows"), model.loadings.sel(mode=1)
    np.testing.assert_allclose([arrows.U, arrows.V], [own.a.values.ravel(), own.b.values.ravel()])
    assert ax.collections[0].get_clim() == pytest.approx((0, np.hypot(arrows.U, arrows.V).max()))
    _, axes = plt.subplots(2)
    model.plot.loadings(1, ax=axes)
    assert [ax.get_title()[-1] for ax in axes] == ["b", "a"]


@pytest.mark.parametrize(
    "names", [("eastward wind", "northward current"), ("x_wind", "y_wind"), ("heat", "heat")]
)
def test_other_pairs_of_fields_get_a_map_each(field, names):
    assert len(winds(field, *names).plot.loadings().axes) == 2
