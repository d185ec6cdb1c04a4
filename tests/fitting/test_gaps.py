import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._blocks import spool
from tests.fields import COVARIATES, B, grid, rms, stations


def holed(ds, share=0.2, name="z"):
    hidden = ds[name].copy(data=np.random.default_rng(1).random(ds[name].shape) < share)
    return ds.assign({name: ds[name].where(~hidden)}), hidden


def test_gappy_eof_matches_alternating_least_squares_on_the_observed_entries():
    ds = stations(noise=0.01)
    z = holed(ds.assign(z=ds.z - ds.truth + xr.dot(ds.V, ds.U) + ds.height))[0].z
    Z, V = z.values, np.column_stack([ds.V.T, np.ones(40)])
    for _ in range(30):
        U = np.array([np.linalg.lstsq(V[c == c], c[c == c])[0] for c in Z.T])
        V[:, :2] = [np.linalg.lstsq(U[r == r, :2], (r - U[:, 2])[r == r])[0] for r in Z]
    # The gaps come from the Gaussian model, so the two agree to a fraction of the noise.
    assert rms(z.scieof.eof(n_modes=2).predict(z) - V @ U.T) < 0.15 * 0.01


@pytest.mark.parametrize("how", ["memory", "dask", "streamed"])
def test_gaps_are_filled_to_the_noise_and_values_are_untouched(how, monkeypatch):
    full = grid()
    ds, hidden = holed(full)
    if how != "memory":
        ds = ds.chunk(time=16, lat=5)
    if how == "streamed":
        monkeypatch.setattr(spool, "_IN_MEMORY", 0)
    model = ds.scieof.fit("z", covariates=COVARIATES)
    np.testing.assert_allclose(model.coefficients, list(B.values()), rtol=0.03)
    filled = model.fill(ds)
    assert (filled.chunks is not None) == (how != "memory")
    xr.testing.assert_identical(filled.where(~hidden).compute(), ds.z.compute())
    assert filled.notnull().all()
    assert rms((filled - full.truth).where(hidden)) < 0.06


def test_an_entry_without_its_f_counts_as_missing():
    ds, hidden = holed(stations(), name="f")
    poisoned, blank = (ds.assign(z=ds.z.where(~hidden, value)) for value in (2 * ds.z, np.nan))
    a, b = (d.scieof.fit("z", covariates=COVARIATES, n_modes=3) for d in (poisoned, blank))
    xr.testing.assert_allclose(a.loadings, b.loadings)
    assert (a.predict(ds).isnull() == hidden).all()
    assert a.fill(blank).notnull().all()


def test_sites_and_times_without_a_covariate_are_dropped_with_a_count():
    ds = stations()
    ds["height"][:3], ds["index"][5:7] = np.nan, np.nan
    with pytest.warns(sx.SCIEOFWarning) as caught:
        model = ds.scieof.fit("z", covariates=COVARIATES)
    messages = sorted(str(warning.message)[:14] for warning in caught)
    assert messages == ["2 of 40 times ", "3 of 60 sites "]
    rest = ds.dropna("site", subset=["height"]).dropna("time", subset=["index"])
    expected = rest.scieof.fit("z", covariates=COVARIATES).loadings
    xr.testing.assert_allclose(model.loadings.dropna("site"), expected)


def test_a_site_that_starts_late_is_not_mistaken_for_an_empty_one():
    ds = stations()
    ds["z"][:10, 0], ds["z"][:, 1] = np.nan, np.nan
    model = ds.chunk(time=5).scieof.fit("z", covariates=COVARIATES)
    assert model.loadings[0].notnull().values[:3].tolist() == [True, False, True]
    filled = model.fill(ds)
    assert rms((filled - ds.truth)[:, 0]) < 0.2
    assert filled[:, 1].isnull().all()


def test_empty_steps_and_an_absent_station_are_filled():
    ds = stations()
    model = ds.scieof.fit("z", covariates=COVARIATES)
    ds["z"][[7, 20]], ds["z"][:, 4] = np.nan, np.nan
    assert float(abs(model.fill(ds) - ds.truth).where(ds.z.isnull()).max(skipna=True)) < 0.5
    assert model.fill(ds).notnull().all()


def test_twin_stations_and_constant_cells_work():
    ds = stations()
    ds["z"] = ds.z - B["f"] * ds.f - B["g"] * ds.g
    ds["x"][1], ds["y"][1], ds["z"][:, 2] = ds.x[0], ds.y[0], 275.0
    ds["z"][:, 1] = ds.z[:, 0].values + 3
    gappy = holed(ds)[0]
    model = gappy.scieof.fit("z", center="site")
    filled = model.fill(gappy)
    np.testing.assert_allclose(filled[:, 2], 275.0)
    assert rms((filled - ds.z)[:, :2]) < 0.4
    assert float(abs(model.predict(ds, gappy) - gappy.z).max()) < 1e-9


def test_a_large_network_is_filled_in_patches():
    full = grid(25, 28, 24)
    full["z"] = full.z - full.truth + xr.dot(full.V, full.U)
    ds, hidden = holed(full)
    assert rms((ds.scieof.eof("z", 2).fill(ds) - full.z).where(hidden)) < 0.13


@pytest.mark.parametrize("fill", [-9999.0, 1e15])
@pytest.mark.parametrize("method", ["fit", "eof"])
def test_an_undeclared_fill_value_is_noticed_at_any_step(fill, method):
    z = stations().z
    z[33, 7] = fill
    with pytest.warns(sx.SCIEOFWarning, match="often a fill value"):
        getattr(z.chunk(time=6).scieof, method)(n_modes=2)


def random_field(size, steps, reach):
    """Maps from a Matern covariance, which has no low rank, and that covariance."""
    x, y = (a.ravel() for a in np.mgrid[:size, :size])
    d = np.hypot(x[:, None] - x, y[:, None] - y) / reach
    K = (1 + d) * np.exp(-d) + 1e-4 * np.eye(x.size)
    values = np.random.default_rng(0).normal(size=(steps, x.size)) @ np.linalg.cholesky(K).T
    coords = {"time": np.arange(steps), "x": np.arange(size), "y": np.arange(size)}
    return xr.DataArray(values.reshape(steps, size, size), coords, name="z"), K


@pytest.mark.parametrize("size", [14, 24])
def test_a_regional_outage_is_filled_nearly_as_by_the_true_covariance(size):
    z, K = random_field(size, 160, 3.0)
    box, days = (abs(z.x - 7) < 3) & (abs(z.y - 7) < 3), z.time >= 90
    gappy, inside = z.where(~(box & days)), box.values.ravel()
    result = gappy.scieof.fit(center="site").predict_distribution(z, gappy)
    error = (result["mean"] - z).where(box & days)
    maps = z.values[days].reshape(-1, size**2)
    best = maps[:, ~inside] @ np.linalg.solve(K[~inside][:, ~inside], K[~inside][:, inside])
    assert rms(error) < 1.25 * rms(best - maps[:, inside])
    assert 0.75 < rms(error / result["std"]) < 1.4


def test_a_hole_wider_than_a_patch_is_filled_from_afar():
    full = grid(25, 28, 30)
    z = full.z - full.truth + xr.dot(full.V, full.U)
    hidden = (z.lon < 15) & (z.time.dt.day < 6)
    gappy = z.where(~hidden)
    assert rms((gappy.scieof.eof(n_modes=2).fill(gappy) - z).where(hidden)) < 0.15


def test_gaps_do_not_inflate_the_shares_of_variance():
    ds = stations(200, 100, noise=4.0)
    ds["z"] = ds.z - ds.truth + xr.dot(ds.V, ds.U)
    whole, half = (d.scieof.eof("z", 1) for d in (ds, holed(ds, 0.5)[0]))
    np.testing.assert_allclose(half.explained_variance_ratio, whole.explained_variance_ratio, 0.1)


def test_kriging_around_gaps_does_not_depend_on_the_chunks():
    full = stations(noise=1.0)
    ds = holed(full.drop_isel(time=[9, 21]))[0]
    model = ds.scieof.fit("z", covariates=["f"], n_modes=1)
    xr.testing.assert_allclose(
        model.predict(full, ds.chunk(time=1)), model.predict(full, ds), rtol=0, atol=1e-9
    )
