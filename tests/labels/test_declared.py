"""Flags, valid ranges, geographic rasters and placeholder positions, as files have them."""

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._labels.covariates import describe_field, prepared
from scieof_xr._labels.placeholders import without_placeholders
from scieof_xr._labels.space import find_space, positions_in
from scieof_xr._labels.values import as_dataset, decoded, time_by_space

BYTES = np.array([0, 40, 100, 251, 254], "u1")
FLAGS = {"flag_values": BYTES[3:], "flag_meanings": "pole land"}
RANGE = {"valid_range": BYTES[[0, 2]]}
SIGNED = {"flag_values": BYTES[3:].view("i1"), "_Unsigned": "true"}


@pytest.mark.parametrize("decode", [False, True])
@pytest.mark.parametrize(
    "attrs",
    [
        FLAGS,
        FLAGS | RANGE,
        FLAGS | RANGE | {"scale_factor": np.float32(0.01)},
        FLAGS | {"scale_factor": 0.01, "add_offset": 5.0},
        FLAGS | {"valid_range": np.array([0, 255], "u1"), "units": "%"},
        FLAGS | {"flag_values": "251b, 254b", "scale_factor": 0.01},
        FLAGS | {"flag_values": [2.51, 2.54], "scale_factor": 0.01},
        FLAGS | SIGNED | {"scale_factor": 0.01},
    ],
)
def test_declared_flags_are_gaps(attrs, decode):
    values = BYTES.view("i1") if "_Unsigned" in attrs else BYTES
    raw = xr.Dataset({"ice": ("x", values, attrs)})
    ice = (xr.decode_cf(raw) if decode else raw).ice
    expected = np.array([0, 40, 100, np.nan, np.nan]) * attrs.get("scale_factor", 1)
    for found in (decoded(ice), decoded(ice.chunk(2)), decoded(decoded(ice))):
        np.testing.assert_allclose(found, expected + attrs.get("add_offset", 0), rtol=1e-6)


def test_a_covariate_with_flags_is_a_quantity_or_classes(grid):
    space = find_space(grid, grid.temp, "time", None, True)
    ice = grid.site.where(grid.site > 0, 251).assign_attrs(FLAGS | RANGE)
    assert describe_field("ice", prepared(ice, "ice", space, None)).categories is None
    cover = (111 + grid.site % 2).assign_attrs(flag_values=[111, 112], flag_meanings="town port")
    assert describe_field("cover", prepared(cover, "c", space, None)).categories == ("111", "112")


def read(field):
    field = decoded(field)
    return np.asarray(time_by_space(field, field[0], field[:, 0, 0]))


@pytest.mark.parametrize("chunks", [None, 8])
def test_values_outside_a_valid_range_are_doubted_and_kept(grid, chunks):
    packed = (100 * (grid.temp - 280)).astype("i2")
    packed[3, 1, 1] = 1400
    packed.attrs = {"scale_factor": 0.01, "add_offset": 280, "valid_range": np.int16([-1200, 1200])}
    field = xr.decode_cf(packed.to_dataset()).temp
    with pytest.warns(sx.SCIEOFWarning, match="valid range of 268 to 292, such as 294"):
        np.testing.assert_array_equal(read(field.chunk(time=chunks) if chunks else field), field)


def test_a_range_in_other_units_says_nothing(grid):
    celsius = (grid.temp - 273.15).assign_attrs(valid_range=[185.16, 331.16])
    np.testing.assert_array_equal(read(celsius), celsius)


def test_flags_whose_packing_is_lost_are_doubted(grid):
    ice = (grid.temp / 600).where(grid.site > 0, 2.51).assign_attrs(FLAGS | RANGE)
    with pytest.warns(sx.SCIEOFWarning, match="2.51, which looks like one of its flag_values"):
        read(ice)


@pytest.mark.parametrize(
    ("mapping", "degrees"),
    [
        ({"grid_mapping_name": "latitude_longitude"}, True),
        ({"crs_wkt": 'GEOGCS["WGS 84",DATUM["WGS_1984"]]'}, True),
        ({"spatial_ref": 'GEOGCRS["WGS 84"]'}, True),
        ({"crs": "+init=epsg:4326"}, True),
        ({"crs": "EPSG:3035"}, False),
        ({"crs_wkt": 'PROJCS["UTM",GEOGCS["WGS 84"]]'}, False),
        ({"crs_wkt": 'GEOGCRS["rotated",\nDERIVINGCONVERSION["pole"]]'}, False),
        ({"grid_mapping_name": "rotated_latitude_longitude"}, False),
        ({}, False),
    ],
)
def test_a_geographic_raster_lies_on_the_sphere(grid, mapping, degrees):
    raster = grid.rename(lat="y", lon="x").assign_coords(spatial_ref=((), 0, mapping))
    assert positions_in(as_dataset(raster.temp, "temp", "data")).on_sphere == degrees
    assert not raster.x.attrs


def test_a_raster_weighs_and_meets_as_its_grid_does(grid, same):
    mapping = xr.Variable((), 0, {"grid_mapping_name": "latitude_longitude"})
    raster = grid.rename(lat="y", lon="x").assign_coords(spatial_ref=mapping)
    expected = sx.eof(grid.temp, n_modes=2, weights="area", mask=grid.site > 2)
    same(sx.eof(raster.temp, n_modes=2, weights="area", mask=grid.site > 2).scores, expected.scores)
    same(expected.transform(raster.temp), expected.scores)


@pytest.mark.parametrize("mark", [0, -1, -999, 1e20, -80])
def test_placeholder_positions_are_none(mark):
    lat, lon = np.meshgrid(np.arange(-4.0, 16, 2), np.arange(-6.0, 18, 2), indexing="ij")
    land = np.zeros(lat.shape, bool)
    land[5:8, 6:10] = True
    found = without_placeholders(np.where(land, mark, lat), np.where(land, mark, lon), True)
    np.testing.assert_array_equal(found, np.where(land, np.nan, [lat, lon]))
    values = np.where(land, np.nan, np.random.default_rng(0).normal(size=(9, *lat.shape)))

    def shares(hole):
        coords = {"lat": (("y", "x"), np.where(land, hole, lat))}
        coords["lon"] = (("y", "x"), np.where(land, hole, lon))
        field = xr.DataArray(values, coords, ("time", "y", "x"))
        return sx.eof(field, n_modes=2, weights="area").explained_variance_ratio

    np.testing.assert_allclose(shares(mark), shares(np.nan))


def test_anomalies_do_not_answer_to_the_range_of_their_file(grid, tmp_path):
    (grid.temp - 270).assign_attrs(valid_range=[-2.0, 45.0]).to_netcdf(tmp_path / "sst.nc")
    sst = xr.load_dataarray(tmp_path / "sst.nc")
    anomalies = (sst - sst.mean()).assign_attrs(sst.attrs)
    assert anomalies.min() < -2
    np.testing.assert_array_equal(read(anomalies), anomalies)


@pytest.mark.parametrize(
    ("scale", "top", "factor"), [(0.01, 100, 1), (0.004, 250, 1), (0.004, 250, 100)]
)
@pytest.mark.parametrize("signed", [False, True])
def test_flags_that_arithmetic_has_disguised_are_doubted(signed, scale, top, factor):
    values = np.random.default_rng(0).integers(0, top, (20, 3, 4)).astype("u1")
    values[:8, 0, 0] = 251
    attrs = FLAGS | {"valid_range": np.array([0, top], "i2"), "scale_factor": scale}
    variable = (("time", "y", "x"), values.view("i1") if signed else values)
    ice = xr.decode_cf(xr.Dataset({"ice": (*variable, attrs | (SIGNED if signed else {}))})).ice
    with pytest.warns(sx.SCIEOFWarning, match="one of its flag_values"):
        read((factor * ice).assign_attrs(ice.attrs))


def test_codes_above_the_range_are_doubted_after_masking_too(tmp_path):
    values = np.random.default_rng(0).integers(0, 100, (20, 3, 4)).astype("u1")
    values[:8, 0, 0] = 211
    snow = xr.DataArray(values, {"y": [1.0, 2, 3]}, ("time", "y", "x"), "snow", RANGE)
    snow.to_netcdf(tmp_path / "snow.nc")
    snow = xr.load_dataarray(tmp_path / "snow.nc")
    with pytest.warns(sx.SCIEOFWarning, match="such as 211"):
        read(snow.where(snow.y < 3))
