import pickle

import numpy as np
import pytest
import xarray as xr
import xeofs

import scieof_xr as sx
from tests.fields import COVARIATES, stations


@pytest.fixture(scope="module")
def model():
    return stations().scieof.fit("z", covariates=COVARIATES, n_modes=3)


@pytest.mark.parametrize(("method", "power"), [("varimax", 1), ("promax", 2), ("promax", 4)])
def test_rotation_agrees_with_xeofs(method, power):
    z = sx.sample_sst().sst.astype(float).isel(longitude=slice(None, None, 4))
    ours = z.scieof.eof(n_modes=6, weights="area").rotate(4, method, power=power)
    base = xeofs.single.EOF(n_modes=6, use_coslat=True, solver="full").fit(z, "time")
    theirs = xeofs.single.EOFRotator(n_modes=4, power=power, rtol=1e-13).fit(base)
    ratios = theirs.explained_variance_ratio()
    np.testing.assert_allclose(ours.explained_variance_ratio[:4], ratios, rtol=1e-4)
    np.testing.assert_allclose(abs(xr.corr(ours.scores, theirs.scores(), "time")), 1, atol=1e-7)
    np.testing.assert_allclose((ours.scores**2).mean("time"), 1)


@pytest.mark.parametrize("method", ["varimax", "promax"])
def test_a_rotated_model_saves_loads_and_predicts_as_before(model, method, tmp_path):
    ds, target = stations(), stations(n=5, seed=2)
    rotated = model.rotate(2, method)
    rotated.save(tmp_path / "model.nc")
    loaded = sx.load(tmp_path / "model.nc")
    assert float(abs(loaded.loadings - model.loadings).max()) > 0.05
    xr.testing.assert_allclose(loaded.loadings, rotated.loadings)
    xr.testing.assert_allclose(
        loaded.predict_distribution(target, ds), model.predict_distribution(target, ds)
    )
    xr.testing.assert_allclose(
        loaded.inverse_transform(loaded.scores), model.inverse_transform(model.scores)
    )
    xr.testing.assert_allclose(loaded.scores_at(ds), rotated.scores)
    assert method in loaded.summary()


@pytest.mark.parametrize("arguments", [(1,), (4,), (2, "oblimin"), (2.0,)])
def test_a_bad_rotation_is_refused(model, arguments):
    with pytest.raises(sx.InputError):
        model.rotate(*arguments)


def test_attribution_finds_the_step_covariate_and_not_an_irrelevant_one():
    ds = sx.simulate("B", n=300, T=200)
    ds["idle"] = ("time", np.random.default_rng(5).normal(size=200))
    share = ds.scieof.fit("Z", covariates=["idle", "h"], n_modes=3).attribution.share
    assert share.sel(covariate="h").max() > 0.7
    assert share.sel(covariate="idle").max() < 0.05


def test_attribution_ties_enso_to_the_southern_oscillation():
    model = sx.sample_sst().scieof.fit("sst", covariates=["soi"], center="site", n_modes=4)
    enso = model.loadings.sel(latitude=0, longitude=210, method="nearest")
    mode = int(abs(enso).idxmax())
    result = model.attribution.sel(covariate="soi")
    assert int(result.share.idxmax()) == mode
    assert result.share.max() > 0.2
    assert result.effect.sel(mode=mode) * enso.sel(mode=mode) < 0


def test_effects_are_in_native_units():
    ds = stations()
    ds["z"] = ds.V[0] * (5 + 0.2 * ds.height)
    model = ds.scieof.fit("z", covariates={"metres": 1000 * ds.height}, n_modes=1, center=None)
    size = np.sqrt((ds.V[0] ** 2).mean())
    assert model.attribution.effect.item() == pytest.approx(float(2e-4 * size), rel=1e-3)
    assert model.attribution.share.item() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("r", [0.0, 0.8])
def test_north_error_matches_the_sampling_spread(r):
    rng, series = np.random.default_rng(0), np.zeros((300, 2000))
    for t in range(1, 300):
        series[t] = r * series[t - 1] + rng.normal(size=2000)
    variance = series.var(axis=0)
    z = xr.DataArray(np.outer(series[:, 0], [1, 2, 3]), dims=("time", "site"))
    model = z.scieof.eof(n_modes=1)
    relative = (model.north_error / model.explained_variance_ratio).item()
    assert relative == pytest.approx(variance.std() / variance.mean(), rel=0.2)


def test_names_stay_text_in_the_notebook_repr():
    ds = stations().rename(z="<script>alert(1)</script>", height="<b>&")
    html = ds.scieof.fit("<script>alert(1)</script>", covariates=["<b>&"])._repr_html_()
    assert "<script>" not in html
    assert "&lt;b&gt;&amp;" in html


def test_nothing_changes_a_model(model):
    ds, before = stations(), pickle.dumps(model)
    model.rotate(2), model.transform(ds), model.correlation_maps(ds), model.fill(ds)
    model.predict_distribution(ds, ds), model.inverse_transform(model.scores)
    for array in (model.loadings, model.scores, model.coefficients, model.loadings.x):
        array.values[...] = 0
    model.predict(ds).x.values[:] = 0
    with pytest.raises(AttributeError):
        model.loadings = None
    fresh = pickle.loads(before)
    xr.testing.assert_identical(model.loadings, fresh.loadings)
    xr.testing.assert_identical(model.predict(ds), fresh.predict(ds))
