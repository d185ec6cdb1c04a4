"""A grid at other positions, against xarray and against fields that are known everywhere."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._sphere import unit_vectors


def sites(lat, lon):
    return xr.Dataset(coords={"lat": ("site", np.array(lat)), "lon": ("site", np.array(lon))})


def scattered(lat, lon, count=200):
    rng = np.random.default_rng(1)
    return sites(rng.uniform(*lat, count), rng.uniform(*lon, count))


@pytest.fixture
def globe():
    coords = {"time": pd.date_range("2001", periods=4), "lat": np.arange(-85, 90, 10.0)}
    coords["lon"] = np.arange(5, 360, 10.0)
    values = np.random.default_rng(0).normal(size=(4, 18, 36))
    return xr.DataArray(values, coords, name="t", attrs={"units": "K"})


def curvilinear(field):
    lat, lon = (a.values for a in xr.broadcast(field.lat, field.lon))
    plain = field.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    return plain.assign_coords(lat=(("j", "i"), lat), lon=(("j", "i"), lon))


def refuse(*args, **keywords):
    raise AssertionError("computed")


LAYOUTS = {
    "plain": lambda field: field,
    "west": lambda field: field.assign_coords(lon=(field.lon + 180) % 360 - 180),
    "turned": lambda field: field[:, ::-1].transpose("lon", "time", "lat"),
    "cyclic": lambda field: xr.concat([field, field[..., :1].assign_coords(lon=[365])], "lon"),
    "lazy": lambda field: field.chunk(time=3, lon=20),
    "curvilinear": curvilinear,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_agrees_with_xarray_across_the_seam(globe, layout):
    wanted = scattered((-74, 74), (-180, 180))
    padded = globe.pad(lon=1, mode="wrap").assign_coords(lon=np.arange(-5, 366, 10))
    with dask.config.set(scheduler=refuse):
        found = LAYOUTS[layout](globe).scieof.at(wanted)
    assert (found.chunks is not None) == (layout == "lazy")
    assert (found.name, found.units) == ("t", "K")
    expected = padded.interp(lat=wanted.lat, lon=wanted.lon % 360)
    np.testing.assert_allclose(found.transpose("time", "site"), expected, atol=1e-8)
    xr.testing.assert_equal(found.lon, wanted.lon)


def test_another_grid_one_site_and_a_dataset(globe):
    other = xr.Dataset(coords={"lat": [10.0, 22.0], "lon": [31.0, 47.0, 60.0], "time": 5})
    expected = globe.interp(lat=other.lat.values, lon=other.lon.values)
    xr.testing.assert_allclose(globe.scieof.at(other), expected)
    xr.testing.assert_allclose(globe.chunk().scieof.at(other.isel(lat=0, lon=1)), expected[:, 0, 1])
    found = (
        globe.to_dataset().assign(index=globe[:, 0, 0].drop_vars(["lat", "lon"])).scieof.at(other)
    )
    xr.testing.assert_allclose(found.t, expected)
    assert found["index"].dims == ("time",)


def test_a_region_across_the_seam_ends_where_it_ends(globe):
    region = globe.isel(lon=[0, 1, 34, 35], lat=slice(10, 15))
    for field in (region, curvilinear(region.roll(lon=2, roll_coords=True))):
        with pytest.warns(sx.SCIEOFWarning, match="2 of 3 sites lie off the grid"):
            found = field.scieof.at(sites([25, 25, 70], [0, 180, 0]))
        np.testing.assert_allclose(found[:, 0], globe.sel(lat=25, lon=[5, 355]).mean("lon"))
        assert found[:, 1:].isnull().all()
        with pytest.raises(sx.InputError, match="All the sites lie off the grid"):
            field.scieof.at(sites([-40], [0]))


def test_a_global_grid_reaches_the_poles(globe):
    np.testing.assert_allclose(globe.scieof.at(sites([90, -88], [5, 5])), globe[:, [-1, 0], 0])


def test_empty_cells_are_left_out(globe):
    globe[0, 9, 0] = np.nan
    globe[1, 9, 0] = globe.attrs["missing_value"] = -999
    found = globe.scieof.at(sites([10, 5], [10, 5]))
    around = globe[:, 9:11, :2]
    np.testing.assert_allclose(found[:, 0], around.where(around > -999).mean(["lat", "lon"]))
    assert found[:, 1].isnull().values.tolist() == [True, True, False, False]


def test_a_grid_over_the_pole_on_the_sphere_and_on_its_plane():
    axis = np.linspace(-30, 30, 60)
    x, y = np.meshgrid(axis, axis)
    lat, lon = 90 - np.hypot(x, y), np.degrees(np.arctan2(y, x))
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon), "x": axis, "y": axis}
    field = xr.DataArray(unit_vectors(lat, lon) @ [1, 2, 3], coords, ("y", "x"))
    wanted = scattered((62, 90), (0, 360))
    expected = unit_vectors(wanted.lat, wanted.lon) @ [1, 2, 3]
    np.testing.assert_allclose(field.scieof.at(wanted), expected, atol=1e-3)
    planar = scattered((-29, 29), (-29, 29)).rename(lat="y", lon="x")
    np.testing.assert_allclose(field.scieof.at(planar), field.interp(x=planar.x, y=planar.y))


def test_classes_are_not_mixed(globe):
    codes = (globe[0] > 0) * 10 + 11
    wanted = scattered((-80, 80), (6, 354))
    expected = codes.sel(lat=wanted.lat, lon=wanted.lon, method="nearest")
    flags = codes.assign_attrs(flag_values=[11, 21], flag_meanings="water town", units="1")
    np.testing.assert_array_equal(flags.scieof.at(wanted), expected)
    np.testing.assert_array_equal(codes.astype(str).scieof.at(wanted), expected.astype(str))


def test_what_is_no_grid_or_has_other_positions_is_refused(globe):
    wanted = scattered((0, 50), (10, 50))
    with pytest.raises(sx.InputError, match="needs a grid"):
        globe.scieof.at(wanted).scieof.at(wanted)
    with pytest.raises(sx.InputError, match="both latitude and longitude"):
        globe.scieof.at(wanted.rename(lat="y", lon="x"))


def test_the_fold_of_a_tripolar_grid_is_closed():
    """Ellipses around two poles on land; the innermost runs along both sides of the fold."""
    size, angle = np.meshgrid(
        np.arange(10.5, 0, -1) / 10, np.radians(np.arange(3, 360, 6)), indexing="ij"
    )
    place = 15 * np.cosh(size + 1j * angle)
    lat, lon = 90 - np.abs(place), np.angle(place, deg=True)
    coords = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    field = xr.DataArray(place.real, coords, ("j", "i"))
    np.testing.assert_allclose(
        field.scieof.at(sites([80, 90, 85], [0, 0, 180])), [10, 0, -5], atol=1e-6
    )
