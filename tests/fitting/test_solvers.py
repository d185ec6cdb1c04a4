import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import BSpline
from scipy.linalg import subspace_angles

import scieof_xr as sx
from scieof_xr._core import solver
from tests.fields import COVARIATES, B, grid, oracle, rms, stations

PLAIN = {"spatial_basis": sx.Polynomial(2), "temporal_basis": sx.BSpline(8), "smoothing": None}


def designs(ds):
    x, y, t = ds.x.values, ds.y.values, np.linspace(0, 1, ds.sizes["time"])
    R = np.column_stack([ds.height, x**0, x, y, x * x, x * y, y * y])
    knots = np.r_[0, 0, 0, np.linspace(0, 1, 6), 1, 1, 1]
    return R, np.column_stack([ds["index"], BSpline.design_matrix(t, knots, 3).toarray()])


@pytest.mark.parametrize("center", ["grand", "site", None])
@pytest.mark.parametrize("weighted", [False, True])
def test_exact_solver_reaches_the_dense_optimum(center, weighted):
    ds = stations(noise=1.0)
    w = np.exp(ds.x) if weighted else xr.ones_like(ds.x)
    options = {"n_modes": 3, "center": center, "weights": w if weighted else None, **PLAIN}
    model = ds.scieof.fit("z", covariates=COVARIATES, **options)
    F = [ds.f.values.T, ds.g.values.T]
    least, b, fitted = oracle(ds.z.values.T, F, *designs(ds), w.values, 3, center)
    assert float((w * (ds.z - model.predict(ds)) ** 2).sum()) == pytest.approx(least, rel=1e-9)
    np.testing.assert_allclose(model.coefficients, b, rtol=1e-4)
    np.testing.assert_allclose(model.predict(ds).T, fitted, atol=1e-4)
    explained = model.singular_values**2
    np.testing.assert_allclose(
        model.explained_variance_ratio, explained / (explained.sum() + least)
    )


def test_paper_solver_truncates_the_raw_coefficient_matrix():
    ds = stations(noise=1.0)
    bases = {"spatial_basis": None, "temporal_basis": sx.BSpline(8)}
    covariates = ["height", "x", "index"]
    model = ds.scieof.fit("z", covariates=covariates, n_modes=1, solver="paper", **bases)
    R, H = np.column_stack([np.ones(60), ds.height, ds.x]), designs(ds)[1]
    Z = ds.z.values.T
    u, s, vt = np.linalg.svd(np.linalg.pinv(R) @ (Z - Z.mean()) @ np.linalg.pinv(H).T)
    expected = Z.mean() + s[0] * np.outer(R @ u[:, 0], H @ vt[0])
    np.testing.assert_allclose(model.predict(ds).T, expected, atol=1e-8)
    exact = ds.scieof.fit("z", covariates=covariates, n_modes=1, smoothing=None, **bases)
    assert rms(exact.predict(ds) - ds.z) < rms(model.predict(ds) - ds.z)


@pytest.mark.parametrize("options", [{}, PLAIN, {**PLAIN, "solver": "paper", "n_modes": 3}])
def test_known_modes_and_coefficients_come_back(options):
    ds = stations(n=150, T=60)
    model = ds.scieof.fit("z", covariates=COVARIATES, center="site", **options)
    np.testing.assert_allclose(model.coefficients, list(B.values()), rtol=0.02)
    assert subspace_angles(model.loadings[:2].T, ds.U.T).max() < 0.05
    assert subspace_angles(model.scores[:2].T, (ds.V - ds.V.mean("time")).T).max() < 0.05


@pytest.mark.parametrize("rule", ["auto", "ratio"])
@pytest.mark.parametrize("basis", [sx.Polynomial(3), sx.Identity()])
def test_rank_rules_find_the_true_rank(rule, basis):
    ds = stations(n=150, T=60, noise=0.02)
    ds["z"] = ds.z - ds.truth + xr.dot(ds.V, ds.U) - ds.V[0] * ds.height
    model = ds.scieof.fit("z", n_modes=rule, spatial_basis=basis, center="site")
    assert model.scores.sizes["mode"] == 2


CASES = [
    {},
    {"center": "site", "weights": "area"},
    {"center": None, "n_modes": 3},
    {"spatial_basis": sx.RBF(16) + sx.Polynomial(1), "temporal_basis": sx.BSpline(9)},
    {"spatial_basis": sx.MRTS(20), "temporal_basis": sx.Harmonics("150D", 2), "solver": "paper"},
    {"spatial_basis": None, "temporal_basis": None, "n_modes": 2},
]


@pytest.mark.parametrize("options", CASES)
@pytest.mark.parametrize("gaps", [False, True])
def test_the_identity_and_the_conventions_hold(options, gaps):
    ds = grid()
    if gaps:
        ds["z"] = ds.z.where(np.random.default_rng(0).random(ds.z.shape) > 0.1)
    mask = ds.height > -1.2
    model = ds.scieof.fit("z", covariates=COVARIATES, mask=mask, **options)
    U, V, b = model.loadings, model.scores, model.coefficients
    rebuilt = model.mean + (U * V).sum("mode") + sum(b.sel(covariate=k).item() * ds[k] for k in B)
    assert float(abs(model.predict(ds) - rebuilt).where(mask).max()) < 1e-9
    assert model.predict(ds).notnull().all()
    assert (U.isnull() == ~mask).all()
    np.testing.assert_allclose(V.values @ V.values.T / 30, np.eye(len(V)), atol=1e-8)
    w = np.cos(np.radians(ds.lat)) if "weights" in options else 1
    rows = (U * np.sqrt(w)).fillna(0).values.reshape(len(U), -1)
    s = model.singular_values.values
    np.testing.assert_allclose(30 * rows @ rows.T, np.diag(s**2), atol=1e-8 * s[0] ** 2)
    assert (np.diff(s) <= 0).all()
    assert (U.max(["lat", "lon"]) >= -U.min(["lat", "lon"])).all()
    assert (U.attrs["units"], list(U["mode"].values)) == ("K", list(range(1, len(U) + 1)))


def test_a_coefficient_that_the_modes_absorb_is_flagged():
    ds = stations()
    ds = ds.assign(z=ds.z - B["f"] * ds.f, f=ds.V[0] * ds.x)
    with pytest.warns(sx.SCIEOFWarning, match="coefficient of f is not identified"):
        model = ds.scieof.fit("z", covariates=COVARIATES, n_modes=3)
    assert "not identified" in model.summary()


@pytest.mark.parametrize("name", ["exact", "paper"])
def test_a_solver_that_runs_out_of_steps_says_so(name, monkeypatch):
    monkeypatch.setattr(solver, "_MOST_STEPS", 1)
    monkeypatch.setattr(solver, "_MOST_PAPER_STEPS", 1)
    ds = stations(noise=2.0)
    ds["f"] = ds.V[1] * ds.y**2 + 0.1 * ds.f
    with pytest.warns(sx.SCIEOFWarning, match="not converged"):
        ds.scieof.fit("z", covariates=COVARIATES, n_modes=3, solver=name, **PLAIN)


def test_single_precision_kelvin_loses_nothing_to_cancellation():
    ds = stations()
    ds["z"] = (280 + (ds.z - 280) / 500).astype(np.float32)
    single, double = (d.scieof.fit("z", n_modes=2, **PLAIN) for d in (ds, ds.astype(float)))
    np.testing.assert_allclose(single.loadings, double.loadings, atol=1e-12)


def test_requests_beyond_the_data_or_the_memory_are_refused():
    with pytest.raises(sx.InputError, match="at most 6"):
        stations().scieof.fit("z", n_modes=7, **PLAIN)
    with pytest.raises(sx.InputError, match=r"MRTS\(200000\).*GiB.*fewer functions"):
        stations().scieof.fit("z", spatial_basis=sx.MRTS(200_000))


def test_the_papers_iteration_warns_where_it_stalls():
    ds = sx.simulate("D", n=300, T=40)
    bases = {"spatial_basis": sx.MRTS(100), "temporal_basis": sx.BSpline(10), "smoothing": None}
    with pytest.warns(sx.SCIEOFWarning, match="fit clearly worse"):
        literal = ds.scieof.fit("Z", covariates=["f"], n_modes=3, solver="paper", **bases)
    exact = ds.scieof.fit("Z", covariates=["f"], n_modes=3, **bases)
    assert abs(literal.coefficients.item() - ds.attrs["b"]) > 1
    assert exact.coefficients.item() == pytest.approx(ds.attrs["b"], abs=0.1)
