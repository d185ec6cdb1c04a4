"""The fit's shrinkages and error terms, each against an answer that is found another way."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize, minimize_scalar

import scieof_xr as sx
from scieof_xr._core.smoothing import real_share, shrinkage
from scieof_xr._core.solver import _evaluate, solve_exact


def test_the_soft_b_maximises_the_gaussian_likelihood():
    """Each column of Z - b F is normal, with a low-rank covariance plus `floor` times I."""
    rng = np.random.default_rng(0)
    modes = rng.normal(size=(2, 12, 3)) @ rng.normal(size=(3, 20)) * 0.6
    C = rng.normal(size=(3, 12, 20)) + np.array([modes[0], modes[0] / 2 + modes[1], modes[1]])
    C[0] += 0.7 * C[1] - 0.2 * C[2]
    G, start = np.einsum("jst,kst->jk", C, C), np.array([0.7, -0.2])
    floor = np.linalg.svd(C[0] - np.tensordot(start, C[1:], 1))[1][4] ** 2

    def deviance(b):
        X = C[0] - np.tensordot(b, C[1:], 1)
        U, s, _ = np.linalg.svd(X, full_matrices=False)
        covariance = U[:, :4] * np.maximum(s[:4] ** 2 - floor, 0) @ U[:, :4].T + floor * np.eye(12)
        return np.linalg.slogdet(covariance)[1] + np.sum(X * np.linalg.solve(covariance, X))

    best = minimize(deviance, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-13})
    np.testing.assert_allclose(solve_exact(C, G, 4, True, start).b, best.x, atol=1e-6)
    assert np.abs(solve_exact(C, G, 4, False, start).b - best.x).max() > 1e-3
    # The objective decides between starts and accepts steps, so its values count too.
    one, other = (_evaluate(C, G, b, 4, floor).objective for b in (start, 0 * start))
    assert (one - other) / floor == pytest.approx(deviance(start) - deviance(0 * start))


def test_the_real_share_is_the_best_multiple_of_a_noisy_value():
    real, noise = np.random.default_rng(0).normal(size=(2, 100_000)) * [[1.0], [3.0**0.5]]
    best = np.linalg.lstsq((real + noise)[:, None], real)[0]
    assert real_share(np.array([4.0]), 3.0) == pytest.approx(best, abs=0.01)
    assert real_share(np.array([2.0]), 3.0) == 0


def test_the_penalty_maximises_the_restricted_likelihood():
    rng, roughness = np.random.default_rng(0), np.arange(200.0) ** 2
    c = rng.normal(size=200) * np.sqrt(1 + 300 / np.maximum(roughness, 1))
    outside = np.sum(rng.normal(size=100) ** 2)

    def deviance(log):
        variance = 1 + np.exp(-log) / roughness[1:]
        return 299 * np.log(np.sum(c[1:] ** 2 / variance) + outside) + np.log(variance).sum()

    penalty = np.exp(minimize_scalar(deviance, bounds=(-12, 0), method="bounded").x)
    found = shrinkage(c[:, None], roughness, np.array([outside]), 100)
    np.testing.assert_allclose(found.factors[:, 0], 1 / (1 + penalty * roughness), atol=0.05)
    assert found.nugget == pytest.approx(1, abs=0.15)


def test_smoothing_keeps_as_much_of_a_rough_loading_as_is_real():
    """Each site's loading is white, and as large as the error that the field's noise gives it."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 400)
    scores, rough = np.tile([1.0, -1.0], 18), rng.normal(size=400) / 6
    values = np.outer(scores, 5 + rough) + rng.normal(size=(36, 400))
    z = xr.DataArray(values, {"time": np.arange(36), "x": x})
    found = sx.fit(z, n_modes=1, temporal_basis=sx.Identity()).loadings[0]
    assert np.polyfit(scores @ values / 36, found, 1)[0] == pytest.approx(0.5, abs=0.08)


def test_smoothing_keeps_as_much_of_a_rough_score_as_is_real():
    """Each step's score is white, and as large as the error that the field's noise gives it."""
    rng = np.random.default_rng(0)
    values = 5 + rng.normal(size=(400, 1)) / 6 + rng.normal(size=(400, 36))
    z = xr.DataArray(values, {"time": np.arange(400)}, ("time", "site"))
    model = sx.fit(z, n_modes=1, center=None, spatial_basis=sx.Identity())
    found = model.scores[0] * model.loadings.mean()
    assert np.polyfit(values.mean(axis=1), found, 1)[0] == pytest.approx(0.5, abs=0.1)


def test_a_new_site_has_the_error_of_a_held_out_one():
    """The loadings are white in space, so no other site tells of a new one's."""
    rng = np.random.default_rng(0)
    values = np.outer(rng.normal(size=30), 5 + rng.normal(size=400))
    coords = {"time": np.arange(30)} | {name: ("site", rng.random(400)) for name in "xy"}
    z = xr.DataArray(values + 0.1 * rng.normal(size=(30, 400)), coords, ("time", "site"))
    model = sx.fit(z[:, ::2], n_modes=1, center=None, temporal_basis=sx.Identity())
    found = model.predict_distribution(new := z[:, 1::2])
    ratio = ((found["mean"] - new) ** 2).mean() / (found["std"] ** 2).mean()
    assert ratio == pytest.approx(1, abs=0.35)


def test_a_score_at_a_new_time_has_the_error_of_a_held_out_one():
    """The one score is a cubic plus much that no polynomial follows."""
    rng, t, x = np.random.default_rng(0), np.arange(60.0), np.linspace(0, 1, 25)
    score = 4 * (t / 60) ** 3 + rng.normal(size=60)
    values = np.outer(score, 1 + x) + 0.01 * rng.normal(size=(60, 25))
    z = xr.DataArray(values, {"time": t, "x": x})
    model = sx.fit(z, n_modes=1, center=None, temporal_basis=sx.Polynomial(5))
    fitted, new = (
        (model.predict_distribution(z.assign_coords(time=z.time + shift)[:-1])["std"] ** 2).mean()
        for shift in (0, 0.5)
    )
    # A residual has the variance 1 - h, and the error at a new time 1 + h, for a leverage h.
    assert new / fitted == pytest.approx((1 + 6 / 60) / (1 - 6 / 60), abs=0.06)


def test_the_noise_variance_allows_for_the_fitted_parameters():
    rng = np.random.default_rng(0)
    values = 9 * rng.normal(size=(200, 5)) @ rng.normal(size=(5, 20)) + rng.normal(size=(200, 20))
    z = xr.DataArray(values, dims=("time", "site"))
    std = sx.eof(z, n_modes=5).predict_distribution(z)["std"]
    assert std.mean() == pytest.approx(1, abs=0.04)
