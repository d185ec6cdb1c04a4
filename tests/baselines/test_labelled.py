import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import _memory
from scieof_xr.baselines import _methods
from scieof_xr.baselines._eof import fit_eof
from scieof_xr.baselines._kriging import fit_kriging
from scieof_xr.baselines._mesa import fit_mesa
from scieof_xr.baselines._sample import Sample

ON_ARRAYS = {"StandardEOF": fit_eof, "MESAAir": fit_mesa, "UniversalKriging": fit_kriging}
COVARIATES = ["height", "index", "sun"]


@pytest.fixture(scope="module")
def grid():
    rng = np.random.default_rng(0)
    time = xr.date_range("2000-01-01", periods=14, calendar="360_day", use_cftime=True)
    ds = xr.Dataset(coords={"time": time, "lat": np.arange(40.0, 46), "lon": np.arange(-3.0, 4)})
    ds["height"] = ("lat", "lon"), rng.normal(size=(6, 7))
    ds["index"] = "time", rng.normal(size=14)
    ds["sun"] = ("time", "lat", "lon"), rng.normal(size=(14, 6, 7)), {"units": "W"}
    wave = xr.DataArray(np.sin(np.arange(14) / 2), dims="time") * np.cos(ds.lon / 2)
    tas = 280 - 3 * wave - ds.height + 2 * ds.sun + rng.normal(0, 0.05, (14, 7, 6))
    return ds.assign(tas=tas.transpose("lon", "time", "lat").assign_attrs(units="K"))


@pytest.fixture(scope="module", params=ON_ARRAYS)
def fitted(request, grid):
    method = getattr(sx.baselines, request.param)()
    return method.fit(grid.chunk(time=5, lon=4), "tas", covariates=COVARIATES, mask=grid.lon != 1)


@pytest.mark.parametrize("name", ON_ARRAYS)
def test_labels_change_nothing_of_the_method_on_arrays(name):
    ds = sx.simulate("D", 30, 10)
    ds["Z"][3, 4] = np.nan
    points, none = np.column_stack([ds.x, ds.y]), np.empty((30, 0))
    sample = Sample(points, ds.time.values, none, none[:10], ds.f.values[None])
    mean, std = ON_ARRAYS[name](
        sample.take(np.arange(25), np.arange(10)), ds.Z[:25].values
    ).predict(sample)
    model = getattr(sx.baselines, name)().fit(ds, "Z", covariates=["f"], mask=ds.site < 25)
    result = model.predict_distribution(ds)
    np.testing.assert_allclose(result["mean"], mean, atol=1e-6)
    np.testing.assert_allclose(result["std"], std, atol=1e-6)


def test_results_carry_the_labels_and_fill_masked_sites(fitted, grid):
    result = fitted.predict(grid)
    assert (result.name, result.dims, result.units) == ("tas", grid.tas.dims, "K")
    xr.testing.assert_identical(result.coords.to_dataset(), grid.coords.to_dataset())
    assert sx.metrics.rpmse(grid.tas.where(grid.lon == 1), result) < 0.5
    assert fitted.coefficients.sel(covariate="sun") == pytest.approx(2, abs=0.05)
    assert fitted.coefficients.units == "K / W"
    assert "36 sites and 14 times" in repr(fitted)


def test_a_target_may_have_another_layout(fitted, grid):
    picks = {"lat": xr.Variable("station", [4, 0, 2]), "lon": xr.Variable("station", [0, 6, 3])}
    stations = grid.isel(picks).isel(time=[5, 2]).drop_vars("tas")
    stations["lon"] = stations.lon % 360
    expected = fitted.predict(grid).isel(picks).isel(time=[5, 2]).transpose("time", "station")
    np.testing.assert_allclose(fitted.predict(stations), expected)
    one = fitted.predict(stations.isel(time=0, station=1))
    assert one.item() == pytest.approx(expected[0, 1].item())


def test_missing_covariates_and_masked_sites_are_nan(fitted, grid):
    target = grid.copy(deep=True)
    target["height"][0, 0] = target["index"][3] = target["sun"][5, 2, 2] = np.nan
    known = (target.height + target["index"] + target.sun).notnull() & (grid.lat < 45)
    result = fitted.predict_distribution(target, mask=grid.lat < 45)
    assert (result.notnull() == known).to_array().all()
    assert fitted.predict(grid, mask=grid.lat < 0).isnull().all()


def test_bad_targets_are_refused_by_name(fitted, grid):
    with pytest.raises(sx.InputError, match="'height' is not in the target"):
        fitted.predict(grid.drop_vars("height"))
    with pytest.raises(sx.InputError, match="'sun' has infinite"):
        fitted.predict(grid.assign(sun=grid.sun.where(grid.lat > 40, np.inf)))
    with pytest.raises(sx.InputError, match="calendar"):
        fitted.predict(grid.assign_coords(time=np.arange(14)))
    with pytest.raises(sx.InputError, match="no sites or no times"):
        fitted.predict(grid.isel(lat=[]))


def test_standard_eof_has_the_singular_vectors(grid):
    field, used = grid.tas.isel(time=slice(None, None, -1)), grid.lon != 1
    model = sx.baselines.StandardEOF(n_modes=2).fit(field, mask=used)
    anomaly = field.where(used) - field.where(used).mean()
    Vt = np.linalg.svd(anomaly.fillna(0).stack(site=["lat", "lon"]).values.T)[2]
    assert sx.metrics.grassmann(Vt[:2].T, model.scores.values.T) < 1e-6
    loadings = model.loadings
    xr.testing.assert_allclose(
        loadings, (anomaly * model.scores).mean("time").transpose(*loadings.dims)
    )
    assert (loadings.max(["lat", "lon"]) == abs(loadings).max(["lat", "lon"])).all()
    everywhere = model.loadings_at(grid[["lat", "lon"]])
    assert everywhere.notnull().all()
    xr.testing.assert_allclose(everywhere.where(used), loadings)
    xr.testing.assert_allclose(model.scores_at(field.time), model.scores)


@pytest.mark.parametrize("name", ON_ARRAYS)
def test_memory_is_checked_before_loading(name, grid, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1000)
    monkeypatch.setattr(_methods, "load", lambda problem: pytest.fail("it was loaded"))
    with pytest.raises(sx.InputError, match=r"on 42 sites and 14 times would need .* subsample"):
        getattr(sx.baselines, name)().fit(grid.chunk(), "tas")


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("StandardEOF", "n_modes", 0),
        ("StandardEOF", "n_splines", 3),
        ("MESAAir", "nugget", 2),
        ("MESAAir", "seed", -1),
        ("UniversalKriging", "neighbours", 2.5),
    ],
)
def test_bad_settings_are_refused_at_once(name, setting, value):
    with pytest.raises(sx.InputError, match=setting):
        getattr(sx.baselines, name)(**{setting: value})
