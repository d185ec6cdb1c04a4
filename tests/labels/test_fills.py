"""Values that are not what they seem: undeclared fills, R's NA, quantities, and files."""

import warnings

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import SCIEOFWarning
from scieof_xr._labels import fills, values
from scieof_xr._labels.fills import undeclared_fills

FILLS = [-99.9, -999, -9999, 9999.9, -32768, 32767, 65535, -327.67, -9.99e8, -(2**31), 1e15, 1e20]
FILLS += [255, -128, -9.96921e36, -1e34, -(2.0**100), 3.4028235e38]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("fill", FILLS)
def test_the_usual_marks_are_known(fill, dtype):
    data = np.array([*np.linspace(-2, 30, 9), np.nan, fill, fill], dtype)
    assert undeclared_fills(data) == [data[-1]]


@pytest.mark.parametrize(
    "data",
    [
        [-9999, -6000, -20, 3000],  # the deepest trench
        [200, 4000, 9999, 9999],  # visibility
        [9999] * 9,
        [999.9, 1005, 1010],  # hPa
        [-999, -300, 800],
        [12, 40, 999],
        [0, 0, 255],
        [0, 0, 0, 99.99],
        [2e14, 7e14, 1e15],  # molecules per square centimetre
        [1e30, 2e30, 3e30, 4e30, 5e30, 6e30],
    ],
)
def test_data_that_reach_such_a_number_stay_data(data):
    assert undeclared_fills(np.array(data, float)) == []


@pytest.mark.parametrize(("fill", "low", "high"), [(9999, 5000, 5900), (32767, 95e3, 104e3)])
def test_a_mark_of_the_datas_own_size_is_known_by_its_distance(fill, low, high):
    assert undeclared_fills(np.append(np.linspace(low, high, 30), fill)) == [fill]


def test_two_marks_in_one_field():
    assert sorted(undeclared_fills(np.array([-9999, -999, 1, 5, 1e20]))) == [-9999, -999, 1e20]


@pytest.mark.parametrize(
    ("fill", "dtype", "chunks"), [(-32768, "i2", {"lon": 2}), (9.96921e36, "f4", None)]
)
def test_a_fill_value_is_a_gap_in_every_call(grid, fit, same, fill, dtype, chunks):
    seen = (grid.lon < 3) & ((grid.site + 7 * grid.step) % 29 > 0)
    whole = grid.assign(temp=(10 * grid.temp).round(), sun=(10 * grid.sun).round())
    clean = whole.assign({name: whole[name].where(seen) for name in ("temp", "sun")})
    raw = clean.assign({name: clean[name].fillna(fill).astype(dtype) for name in ("temp", "sun")})
    raw, expected = raw.chunk(chunks) if chunks else raw, fit(clean)
    for call in (
        lambda ds: fit(ds).loadings,
        lambda ds: expected.predict(ds, ds),
        expected.fill,
        expected.transform,
    ):
        with pytest.warns(SCIEOFWarning, match="fill value.*read as a gap"):
            found = call(raw).compute()
        same(found, call(clean), 0.02)


def test_a_huge_fill_value_is_known_after_scaling(grid, same):
    sea = grid.lon < 3
    with pytest.warns(SCIEOFWarning, match=r"8\.64e\+24.*read as a gap"):
        model = sx.eof(86400 * grid.temp.where(sea, 1e20), n_modes=2)
    same(model.scores, sx.eof(grid.temp.where(sea), n_modes=2).scores)


@pytest.mark.parametrize("steps", [20, 4000])
@pytest.mark.parametrize("stray", [-9999 - 273.15, 273.15 - 327.67, 30000])
def test_a_shifted_fill_value_is_pointed_out_unless_it_stays_put(stray, steps):
    rng = np.random.default_rng(0)
    field = xr.DataArray(rng.uniform(270, 300, (steps, 20)), dims=("time", "site"), name="t")
    raw = field.where(rng.random(field.shape) > 0.02, stray)
    with pytest.warns(SCIEOFWarning, match=f"holds {stray:g} again and again.*used as data"):
        np.testing.assert_allclose(sx.eof(raw, n_modes=1).mean, raw.mean("time"))
    sx.eof(raw.assign_attrs(valid_range=[-1e5, 1e5]), n_modes=1)
    assert sx.eof(field.where(field.site > 3, stray), n_modes=1).mean[0] == pytest.approx(stray)


@pytest.mark.parametrize("seed", range(5))
def test_heavy_tails_and_caps_are_not_strays(seed):
    rng = np.random.default_rng(seed)
    rain = rng.pareto(1.0, (200, 8)) * (rng.random((200, 8)) < 0.3)
    for data in (rain, rain.clip(0, 50), np.minimum(rng.normal(99, 1, rain.shape), 100)):
        field = xr.DataArray(data, dims=("time", "site"))
        np.testing.assert_allclose(sx.eof(field, n_modes=1).mean, data.mean(axis=0))


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_large_field_is_looked_over_in_parts(monkeypatch, order):
    monkeypatch.setattr(fills, "_SHARED", 10)
    monkeypatch.setattr(fills, "cores", lambda: 3)
    data = np.random.default_rng(0).normal(size=(2, 9)).copy(order)
    assert fills.screened(data, "t", np.ones(9, bool)) is data
    data[1, 8] = -999
    with pytest.warns(SCIEOFWarning, match="read as a gap"):
        found = fills.screened(data, "t", np.ones(9, bool))
    np.testing.assert_array_equal(found, np.where(data == -999, np.nan, data))


def test_a_usual_mark_among_values_like_it_is_kept_with_a_warning(grid):
    depth = (-3000 - 10 * grid.temp).where(grid.site + grid.step != 3, -9999)
    depth = depth.where(grid.site + grid.step != 4, -8700)
    with pytest.warns(SCIEOFWarning, match="holds -9999.*used as data"):
        np.testing.assert_allclose(sx.eof(depth, n_modes=1).mean, depth.mean("time"))


def test_masked_sites_and_a_valid_range_need_no_warning(grid, same):
    land = grid.lon > 3
    raw = grid.temp.where(~land, 1e20)
    model = sx.eof(raw, n_modes=2, mask=~land)
    same(model.transform(raw), sx.eof(grid.temp.where(~land), n_modes=2).scores)
    same(model.predict(raw, raw), grid.temp.where(~land))
    capped = grid.temp.where(grid.site + grid.step != 3, 9999).assign_attrs(valid_range=[0, 9999])
    same(sx.eof(capped, n_modes=1).mean, capped.mean("time"))


def test_a_fill_value_in_a_map_is_pointed_out(grid, fit):
    with pytest.warns(SCIEOFWarning, match="'height' holds 32767.*used as data"):
        fit(grid.assign(height=grid.height.where(grid.site != 3, 32767)))


@pytest.mark.parametrize("lazy", [False, True])
def test_the_na_of_r_is_an_ordinary_gap(grid, fit, same, lazy):
    clean, raw = grid.copy(deep=True), grid.copy(deep=True)
    for name, place in (("temp", (3, 1, 1)), ("sun", (5, 2, 2)), ("height", (0, 0))):
        clean[name].values[place] = np.nan
        raw[name].values.view("u8")[place] = 0x7FF00000000007A2
    raw = raw.chunk(time=8) if lazy else raw
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "1 of 30 sites")
        model, expected = fit(raw, weights=raw.height), fit(clean, weights=clean.height)
        same(model.predict(raw, raw), expected.predict(clean, clean))
        same(model.fill(raw), expected.fill(clean))
        same(model.transform(raw), expected.transform(clean))


@pytest.mark.parametrize("lazy", [False, True])
def test_quantities_are_numbers_with_units(grid, fit, plain, same, lazy):
    pytest.importorskip("pint_xarray")
    ds = (grid.chunk(time=8) if lazy else grid).pint.quantify(lat="degree", sun="W/m^2")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = fit(
            ds, covariates=[ds.height, "index", ds.sun], weights=ds.height * 0 + ds.height.max()
        )
        assert model.loadings.attrs["units"] == "kelvin"
        same(model.scores, plain.scores)
        same(model.orient(ds.height).loadings, plain.orient(grid.height).loadings)
        predicted = plain.predict(ds, ds.isel(lon=[0, 3]))
        assert (predicted.chunks is not None) == lazy
        same(predicted, plain.predict(grid, grid.isel(lon=[0, 3])))
        same(plain.transform(ds), plain.transform(grid))
    with pytest.warns(SCIEOFWarning, match="'height' is in 'meter'.*'km'"):
        plain.predict(ds.pint.to(height="m"))


def test_only_a_large_field_that_is_still_in_its_file_is_read_in_chunks(
    grid, tmp_path, monkeypatch
):
    monkeypatch.setattr(values, "_BLOCK_BYTES", grid.temp.nbytes // 4)
    grid.to_netcdf(tmp_path / "grid.nc")
    with xr.open_dataset(tmp_path / "grid.nc") as ds:
        assert values.streamed(ds.temp, "time").chunks[0] == (4,) * 4
        turned = ds.temp.T[::-1]
        turned.encoding = {}
        assert values.streamed(turned, "time").chunks[-1] == (4,) * 4
        assert values.streamed(ds.temp[:3], "time").chunks is None
        assert values.streamed(ds.temp.load(), "time").chunks is None
    assert values.streamed(grid.temp, "time").chunks is None


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e6, 1e15, 1e20, 1e30])
def test_no_value_is_lost_in_any_units(unit, whole, lazy):
    numbers = 2 + 1.5 * np.random.default_rng(0).normal(size=(60, 8))
    numbers = unit * (numbers.round().clip(-1, 5) if whole else numbers)
    field = xr.DataArray(numbers) if not lazy else xr.DataArray(numbers).chunk(dim_0=3, dim_1=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*so it is used as data")
        found = np.asarray(fills.screened(field.data, "v", np.ones(8, bool)))
    np.testing.assert_array_equal(found, numbers)


def test_huge_marks_beside_dry_days_and_beside_huge_data():
    assert undeclared_fills(np.array([0, 0, 0, 0, 3.7e30])) == []
    assert undeclared_fills(np.array([0, 0, 0, 0, -(2.0**100)])) == [-(2.0**100)]
    assert undeclared_fills(np.array([0, 1, 2, 5, 8.64e34])) == [8.64e34]
    assert undeclared_fills(np.append(1e30 * np.linspace(3, 9, 50), 9.96921e36)) == [9.96921e36]
