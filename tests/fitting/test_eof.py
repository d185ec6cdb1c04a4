import numpy as np
import pytest
import xarray as xr
import xeofs

import scieof_xr as sx
from scieof_xr._methods import eof
from tests.fields import grid


def field(shape, seed=0):
    rng = np.random.default_rng(seed)
    T, n = shape[0], int(np.prod(shape[1:]))
    signal = rng.normal(size=(T, 6)) * 0.6 ** np.arange(6) @ rng.normal(size=(6, n))
    values = 280 + signal + 0.01 * rng.normal(size=(T, n))
    return xr.DataArray(values.reshape(shape), dims=("time", "a", "b", "c")[: len(shape)])


@pytest.mark.parametrize("weighted", [False, True])
def test_eof_agrees_with_xeofs(weighted):
    z = sx.sample_sst().sst.astype(float).isel(longitude=slice(None, None, 4))
    z = z.assign_coords(latitude=z.latitude.astype(float) * 12)
    ours = z.scieof.eof(n_modes=5, weights="area" if weighted else None)
    theirs = xeofs.single.EOF(n_modes=5, use_coslat=weighted, solver="full").fit(z, "time")
    ratios = theirs.explained_variance_ratio()
    np.testing.assert_allclose(ours.explained_variance_ratio, ratios, rtol=1e-8)
    np.testing.assert_allclose(ours.singular_values, theirs.singular_values(), rtol=1e-8)
    np.testing.assert_allclose(abs(xr.corr(ours.scores, theirs.scores(), "time")), 1, atol=1e-10)
    root = np.sqrt(np.cos(np.radians(z.latitude))) if weighted else 1
    unit = ours.loadings * root * np.sqrt(z.sizes["time"]) / ours.singular_values
    assert float(abs(abs(unit) - abs(theirs.components())).max()) < 1e-8


@pytest.mark.parametrize("shape", [(12, 300), (300, 12), (40, 3, 4, 5), (90, 110)])
@pytest.mark.parametrize("route", ["gram", "krylov", "dask"])
def test_every_route_gives_the_svd(shape, route, monkeypatch):
    z = field(shape)
    if route == "krylov":
        monkeypatch.setattr(eof, "_GRAM_UP_TO", 4)
    model = (z.chunk(time=7, a=50) if route == "dask" else z).scieof.eof(n_modes=4)
    anomalies = (z - z.mean("time")).values.reshape(shape[0], -1)
    u, s, vt = np.linalg.svd(anomalies, full_matrices=False)
    np.testing.assert_allclose(model.singular_values, s[:4], rtol=1e-8)
    np.testing.assert_allclose(model.explained_variance_ratio, s[:4] ** 2 / np.sum(s**2), rtol=1e-7)
    rebuilt = xr.dot(model.scores, model.loadings).values.reshape(shape[0], -1)
    np.testing.assert_allclose(rebuilt, u[:, :4] * s[:4] @ vt[:4], atol=1e-5)
    np.testing.assert_allclose(model.mean, z.mean("time"))


def test_the_default_yields_to_a_short_record_but_a_request_does_not():
    z = field((5, 30))
    assert len(z.scieof.eof().scores) == 4
    with pytest.raises(sx.InputError, match="at most 4"):
        z.scieof.eof(n_modes=10)


def test_an_identity_basis_knows_only_what_it_was_fitted_on():
    ds = grid()
    model = ds.scieof.eof("z", n_modes=2, mask=ds.lat > 30)
    assert (model.predict(ds).isnull() == (ds.lat <= 30)).all()
    with pytest.raises(sx.InputError, match="spatial_basis='auto'"):
        model.predict(ds.assign_coords(lon=ds.lon + 1))
    with pytest.raises(sx.InputError, match="temporal_basis='auto'"):
        model.predict(ds.assign_coords(time=ds.time + np.timedelta64(1, "D")))


def test_sites_that_start_late_count_towards_the_rank():
    z = field((30, 4, 5))
    z[:3, 1:] = z[:3, :, 2:] = np.nan
    assert z.scieof.eof(n_modes=3).scores.sizes["mode"] == 3


@pytest.mark.parametrize("standardize", [False, True])
def test_one_fields_units_do_not_flip_the_signs(standardize):
    a = field((30, 20))
    ds = xr.Dataset({"a": a, "b": 0.3 * field((30, 20), 1) - a})
    one, other = (
        sx.eof(ds.assign(b=ds.b * unit), ["a", "b"], 3, standardize=standardize).scores
        for unit in (1e-30, 1e30)
    )
    np.testing.assert_allclose(one, other, atol=1e-8)
