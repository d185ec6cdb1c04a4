"""Every entry point on every layout gives what it gives on the plain one."""

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx

SHUFFLE = np.random.default_rng(1).permutation(30)


def curvilinear(ds):
    ds = ds.rename(lat="j", lon="i")
    lat, lon = (c.variable for c in xr.broadcast(ds.j, ds.i))
    return ds.drop_vars(["j", "i"]).assign_coords(nav_lat=lat, nav_lon=lon.T)


def wrf(ds):
    ds = curvilinear(ds).rename(j="south_north", i="west_east", time="Time")
    ds = ds.rename_vars(Time="XTIME", nav_lat="XLAT", nav_lon="XLONG").drop_indexes("XTIME")
    sizes = dict(ds.temp.sizes)
    return ds.assign_coords({n: ds[n].variable.set_dims(sizes) for n in ("XLAT", "XLONG")})


def by_attributes(ds):
    ds = ds.rename(lat="a", lon="b", time="c")
    return ds.assign_coords(
        a=ds.a.assign_attrs(units="degrees_north"), b=ds.b.assign_attrs(standard_name="longitude")
    )


def bounded(ds):
    edges = xr.DataArray([-1, 1], dims="nv")
    ds = ds.assign(lat_bnds=ds.lat + edges, period=ds.time + edges * np.timedelta64(12, "h"), crs=0)
    return ds.assign_coords(time=ds.time.assign_attrs(bounds="period")).set_coords("lat_bnds")


def as_list(ds, labels=None):
    ds = ds.stack(station=("lat", "lon")).reset_index("station").isel(station=SHUFFLE)
    return ds if labels is None else ds.assign_coords(station=labels)


def undecoded_time(ds):
    hours = 24.0 * ds.step.values + 24
    return ds.assign_coords(time=("time", hours, {"units": "hours since 2000-12-31"}))


NAMES = np.array([f"S{i}" for i in SHUFFLE])
GRIDS = {
    "reversed latitudes": lambda ds: ds.isel(lat=slice(None, None, -1)),
    "0 to 360": lambda ds: ds.assign_coords(lon=ds.lon % 360).sortby("lon"),
    "float32": lambda ds: ds.assign_coords(lat=ds.lat.astype("f4"), lon=ds.lon.astype("f4")),
    "off by 1e-13": lambda ds: ds.assign_coords(lat=ds.lat + 1e-13, lon=ds.lon - 1e-13),
    "transposed": lambda ds: ds.transpose("lon", "time", "lat"),
    "ERA5 names": lambda ds: ds.rename(lat="latitude", lon="longitude", time="valid_time"),
    "CF attributes": by_attributes,
    "stacked": lambda ds: ds.stack(cell=("lon", "lat")),
    "one level": lambda ds: ds.assign(temp=ds.temp.expand_dims(lev=[850.0], axis=1)),
    "bounds": bounded,
    "unsorted steps": lambda ds: ds.isel(time=SHUFFLE[SHUFFLE < 16]),
    "undecoded time": undecoded_time,
    "seconds": lambda ds: ds.assign_coords(time=ds.time.values.astype("M8[s]")),
    "scalar mode": lambda ds: ds.assign_coords(mode="forecast"),
    "chunked": lambda ds: ds.chunk(time=9, lon=4),
}
OTHERS = {
    "2-D coordinates": curvilinear,
    "WRF": wrf,
    "axes without indexes": lambda ds: ds.rename_dims(lat="j", lon="i").drop_indexes(
        ["lat", "lon"]
    ),
    "unlabelled stations": as_list,
    "positions as variables": lambda ds: as_list(ds).reset_coords(),
    "text stations": lambda ds: as_list(ds, NAMES),
    "bytes stations": lambda ds: as_list(ds, NAMES.astype("S")),
    "dimension mode": lambda ds: as_list(ds, NAMES).rename(station="mode"),
}
LAYOUTS = GRIDS | OTHERS


def gappy(ds):
    return ds.assign(temp=ds.temp.where((ds.site * 5 + ds.step * 3) % 11 > 0).variable)


def uses(model, ds):
    """The result of each method that reads other data. Site 7 is masked in the fit."""
    observed = gappy(ds)
    spread = model.predict_distribution(ds, observed, mask=ds.site != 3)
    return {
        "predict": model.predict(ds),
        "mean": spread["mean"],
        "std": spread["std"],
        "loadings_at": model.loadings_at(ds),
        "scores_at": model.scores_at(ds),
        "fill": model.fill(observed),
        "correlation_maps": model.correlation_maps(ds),
    }


def own(model, ds):
    """What is on the fitted layout."""
    scores = model.transform(ds)
    return {
        "loadings": model.loadings,
        "scores": model.scores,
        "site mean": model.mean,
        "transform": scores,
        "inverse_transform": model.inverse_transform(scores),
        "coefficients": model.coefficients,
        "share": model.attribution.share,
    }


def classical(ds):
    model = sx.eof(ds, "temp", n_modes=2, mask=ds.site != 7)
    results = {"predict": model.predict(ds), "fill": model.fill(gappy(ds))}
    return results | {"loadings": model.loadings, "transform": model.transform(ds)}


@pytest.fixture(scope="module")
def reference(make_grid, fit):
    ds = make_grid()
    model = fit(ds, mask=ds.site != 7, center="site")
    return model, uses(model, ds) | own(model, ds), classical(ds)


def check(results, expected, ds):
    """Look each entry up by its number, which no layout changes; compare values and labels."""
    for name, result in results.items():
        lone = [dim for dim in result.dims if dim == "lev"]
        result, wanted, data = result.compute().squeeze(lone), expected[name], ds.compute()
        if ("mode" in data.coords and "mode" in wanted.dims) or "input_mode" in result.coords:
            data = data.rename(mode="input_mode")
        site, step = data.site.variable, data.step.variable
        picks = {"lat": site // 6, "lon": site % 6, "time": step}
        wanted = wanted.variable.isel(picks, missing_dims="ignore")
        assert set(result.dims) == set(wanted.dims), name
        np.testing.assert_allclose(
            result.transpose(*wanted.dims), wanted, rtol=0, atol=2e-4, err_msg=name
        )
        for key, labels in data.coords.items():
            if labels.dims and set(labels.dims) <= set(result.dims):
                assert result[key].variable.broadcast_equals(labels.variable), (name, key)
        order = [dim for dim in data.temp.dims if dim in result.dims]
        assert [dim for dim in result.dims if dim in order] == order, name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_model_fitted_on_a_layout(layout, reference, grid, fit, tmp_path):
    ds = LAYOUTS[layout](grid)
    before = ds.copy(deep=True)
    fitted = fit(ds, mask=ds.site != 7, center="site")
    fitted.save(tmp_path / "model.nc")
    model = sx.load(tmp_path / "model.nc")
    xr.testing.assert_identical(model.loadings, fitted.loadings)
    xr.testing.assert_identical(model.scores, fitted.scores)
    check(uses(model, ds) | own(model, ds), reference[1], ds)
    check({"predict": model.predict(grid)}, reference[1], grid)
    xr.testing.assert_identical(ds, before)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_given_to_the_plain_model(layout, reference, grid):
    ds, model = LAYOUTS[layout](grid), reference[0]
    results = uses(model, ds) | {"transform": model.transform(ds)}
    check(results, reference[1], ds)
    assert (results["mean"].chunks is not None) == (layout == "chunked")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_eof_on_a_layout(layout, reference, grid):
    ds = LAYOUTS[layout](grid)
    check(classical(ds), reference[2], ds)


@pytest.mark.parametrize("layout", [name for name in GRIDS if name != "scalar mode"])
def test_covariates_weights_and_masks_from_a_layout(layout, grid, fit, same):
    def fitted(source):
        names = ("height", "index", "sun")
        return fit(
            grid[["temp"]],
            covariates=[source[name] for name in names],
            weights=source.site + 1,
            mask=source.site != 7,
        )

    model, expected = fitted(GRIDS[layout](grid)), fitted(grid)
    same(model.loadings, expected.loadings)
    same(model.scores, expected.scores)
    same(model.coefficients, expected.coefficients)


def test_the_plain_answers_are_right(reference, grid, same):
    results, eof = reference[1:]
    modes = (results["loadings"] * results["scores"]).sum("mode", skipna=False)
    identity = results["site mean"] + modes + results["coefficients"].item() * grid.sun
    same(results["predict"].where(grid.site != 7), identity)
    assert results["coefficients"].item() == pytest.approx(0.7, abs=0.03)
    kept = np.arange(30) != 7
    values = (grid.temp - grid.temp.mean("time")).values.reshape(16, 30)[:, kept]
    _, s, patterns = np.linalg.svd(values)
    loadings = eof["loadings"].values.reshape(2, 30)[:, kept]
    np.testing.assert_allclose(abs(loadings), abs(patterns[:2]) * s[:2, None] / 4, atol=1e-8)
