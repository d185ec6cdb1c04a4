import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError, SCIEOFWarning
from tests import fields


def holes(ds):
    return (ds.site * 5 + ds.step * 3) % 23 == 0


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.001, "add_offset": 280.0, "_FillValue": -32767},
        {"dtype": "i2", "scale_factor": 0.005, "_Unsigned": "true", "_FillValue": -1},
        {"dtype": "f4", "_FillValue": 1e15},
        {"dtype": "f4", "missing_value": 1e20, "_FillValue": None},
        {"dtype": "f8", "_FillValue": -9999.0},
    ],
)
def test_undecoded_files_read_as_xarray_decodes_them(grid, same, tmp_path, encoding, lazy):
    path = tmp_path / "data.nc"
    grid.temp.where(~holes(grid)).to_netcdf(path, encoding={"temp": encoding})
    raw, clean = xr.load_dataset(path, mask_and_scale=False), xr.load_dataset(path)
    raw = raw.chunk(time=8) if lazy else raw
    model, expected = sx.eof(raw, n_modes=2), sx.eof(clean, n_modes=2)
    same(model.loadings, expected.loadings, 1e-3)
    for method in ("transform", "fill", "correlation_maps"):
        same(getattr(model, method)(raw), getattr(expected, method)(clean), 1e-3)
    same(model.predict(raw, raw), expected.predict(clean, clean), 1e-3)
    assert not {"scale_factor", "_FillValue", "missing_value"} & set(model.fill(raw).attrs)


def test_a_single_precision_fill_in_covariates_and_targets(grid, fit, same):
    clean = grid.assign(sun=grid.sun.where(~holes(grid)), height=grid.height.where(grid.site != 2))
    raw = clean.copy()
    for name in ("sun", "height"):
        raw[name] = clean[name].fillna(float(np.float32(1e15))).assign_attrs(missing_value=1e15)
    with pytest.warns(SCIEOFWarning, match="1 of 30 sites were dropped because height"):
        model, expected = fit(raw), fit(clean)
    same(model.predict(raw), expected.predict(clean))
    assert (
        model.predict(raw)
        .isnull()
        .equals(holes(grid).T.transpose(*grid.temp.dims) | (grid.site == 2))
    )


def test_a_likely_fill_that_nothing_declares_is_pointed_out(grid):
    field = grid.temp.copy()
    field[0, 1, 1] = -9999
    with pytest.warns(SCIEOFWarning, match=r"'temp' holds -9999.*missing_value"):
        sx.eof(field, n_modes=1)


def test_a_mask_ignores_the_packing_of_what_it_was_made_from(grid, fit, same):
    mask = (grid.site > 4).assign_attrs(scale_factor=0.1, add_offset=5.0, _FillValue=0)
    same(fit(grid, mask=mask).loadings, fit(grid, mask=grid.site > 4).loadings)


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2", "u2"])
def test_any_real_type_is_read_as_its_numbers(grid, fit, same, dtype):
    ds = grid.assign(temp=(100 * grid.temp).round(), sun=(10 * grid.sun + 50).round())
    other = ds.assign(temp=ds.temp.astype(dtype), sun=ds.sun.astype(dtype))
    model, expected = fit(other), fit(ds)
    same(
        model.predict(other, other.isel(lat=[0, 3])),
        expected.predict(ds, ds.isel(lat=[0, 3])),
        0.05,
    )
    same(model.transform(other), expected.transform(ds), 1e-4)


@pytest.mark.parametrize("name", ["temp", "sun", "height", "index"])
def test_infinities_are_refused(grid, fit, name):
    grid[name].values.flat[-1] = np.inf
    with pytest.raises(InputError, match=f"'{name}' has infinite values"):
        fit(grid)


def test_constants_that_open_mfdataset_broadcast(grid, fit, same, tmp_path):
    for i in (0, 8):
        grid.isel(time=slice(i, i + 8)).to_netcdf(tmp_path / f"{i}.nc")
    expected = fit(grid, mask=grid.site > 2, weights=grid.height)
    with xr.open_mfdataset(sorted(tmp_path.glob("*.nc")), data_vars="all") as ds:
        assert "time" in ds.height.dims
        model = fit(ds, mask=ds.site > 2, weights=ds.height)
        assert model.coefficients.covariate.values.tolist() == ["sun"]
        same(model.predict(ds, ds), expected.predict(grid, grid))
        same(model.loadings_at(ds.rename(time="valid_time")), expected.loadings_at(grid))


def test_covariates_go_where_their_long_dimensions_say(grid, fit, plain, same):
    height = grid.height.expand_dims(time=pd.to_datetime(["1992-12-01"]), lev=[0])
    index = grid["index"].expand_dims(lat=[0.0])
    model = fit(grid[["temp"]], covariates={"height": height, "index": index, "sun": grid.sun})
    same(model.predict(grid), plain.predict(grid))
    assert model.attribution.side.to_series().to_dict() == {"height": "space", "index": "time"}


def test_an_ellipsis_takes_the_numeric_fields_alone(grid, fit, plain, same):
    ds = grid.drop_vars(["site", "step"]).assign(
        crs=0, lat_bnds=grid.lat + xr.DataArray([-1, 1], dims="nv"), note=("time", ["a"] * 16)
    )
    same(fit(ds, covariates=...).predict(ds), plain.predict(grid))


def test_a_coordinate_is_a_covariate(grid, fit, same):
    ds = grid.assign(north=("lat", grid.lat.values))
    same(fit(ds, covariates=["lat"]).predict(ds), fit(ds, covariates=["north"]).predict(ds))


@pytest.mark.parametrize("name", ["height", "index", "sun"])
def test_a_transformed_covariate_under_the_old_name_is_pointed_out(grid, fit, name):
    with pytest.warns(SCIEOFWarning, match=f"'{name}' differs from the data's own.*rename"):
        fit(grid, covariates=[np.exp(grid[name])])
    assert "differs" not in fit(grid, covariates=[grid[name].astype("f4").T]).summary()


@pytest.mark.parametrize("name", ["height", "index", "sun"])
def test_constant_and_collinear_covariates_are_named(grid, fit, same, name):
    ds = grid.assign(flat=0 * grid[name] + 3, twin=2 * grid[name] + 1)
    expected = fit(ds, covariates=[name]).predict(ds)
    for extra, doubt in (
        ("flat", r"\['flat'\] are constant"),
        ("twin", f"'{name}', 'twin'.*collinear"),
    ):
        with pytest.warns(SCIEOFWarning, match=doubt):
            model = fit(ds, covariates=[name, extra])
        same(model.predict(ds), expected, 1e-4)


@pytest.mark.parametrize("dtype", [object, "Float64"])
def test_numbers_from_a_table_are_not_categories(stations, fit, same, dtype):
    ds = stations.assign(height=("station", pd.array(stations.height.values, dtype)))
    ds["height"] = ds.height.astype(object) if dtype is object else ds.height
    same(fit(ds).predict(ds), fit(stations).predict(stations))


ZONES = np.array(["arid", "cold", "wet"])
CATEGORIES = {
    "text": lambda codes: codes.copy(data=ZONES[codes]),
    "bytes": lambda codes: codes.copy(data=ZONES[codes].astype("S")),
    "pandas": lambda codes: xr.DataArray(pd.Categorical(ZONES[codes]), codes.coords, codes.dims),
    "flags": lambda codes: codes.assign_attrs(flag_values=[0, 1, 2], flag_meanings="arid cold wet"),
}


@pytest.mark.parametrize(
    ("kind", "over"),
    [
        *((kind, "site") for kind in CATEGORIES),
        ("text", "step"),
        ("text", "both"),
        ("flags", "both"),
    ],
)
def test_categories_become_indicators(stations, fit, same, tmp_path, kind, over):
    codes = (stations.step + stations.site**2 if over == "both" else stations[over]) % 3
    ds = stations.assign(zone=CATEGORIES[kind](codes), one=codes == 1, two=codes == 2)
    fit(ds, covariates=["zone"]).save(tmp_path / "model.nc")
    model, expected = sx.load(tmp_path / "model.nc"), fit(ds, covariates=["one", "two"])
    part = ds.isel(station=[2, 5], time=[1])  # which lacks some of the categories
    same(model.predict(part), expected.predict(part))
    unseen = ds.assign(zone=xr.where(codes == 1, "ice", codes.copy(data=ZONES[codes])))
    with pytest.raises(InputError, match=r"'zone' has the category .*ice.*did not see"):
        model.predict(unseen)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_dates_are_no_covariate(grid, fit, calendar):
    with pytest.raises(InputError, match=r"'time' holds dates.*Polynomial"):
        fit(grid.convert_calendar(calendar), covariates=["time"])


def test_a_target_that_lacks_a_covariate_or_changes_its_units(grid, plain):
    with pytest.raises(InputError, match="covariate 'sun' is not in the target"):
        plain.predict(grid.drop_vars("sun"))
    with pytest.warns(SCIEOFWarning, match="'height' is in 'm' in the target, but was in 'km'"):
        plain.predict(grid.assign(height=grid.height.assign_attrs(units="m")))
    with pytest.raises(InputError, match="'height' changes along 'time'"):
        plain.predict(grid.assign(height=grid.sun))


@pytest.mark.parametrize(("name", "same"), [("index", "every site"), ("height", "every time")])
def test_a_covariate_that_where_spread_out_is_named(name, same):
    ds = fields.grid()[["z", name, "f"]]
    ds = ds.where(ds.lat > 20 if name == "index" else ds.time.dt.day != 11)
    with pytest.warns(sx.SCIEOFWarning) as caught:
        ds.scieof.fit("z", covariates=..., n_modes=2)
    doubts = [str(w.message) for w in caught if "Dataset.where" in str(w.message)]
    assert len(doubts) == 1
    assert f"'{name}' spans space and time but is the same at {same}" in doubts[0]
