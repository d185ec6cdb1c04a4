"""Standard EOF against NumPy's SVD and SciPy's splines."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator, make_lsq_spline
from scipy.optimize import minimize_scalar

from scieof_xr.baselines import _splines
from scieof_xr.baselines._eof import fit_eof
from scieof_xr.baselines._sample import extent


def bare(sample):
    n, T = sample.shape
    return replace(sample, R=np.empty((n, 0)), H=np.empty((T, 0)), F=np.empty((0, n, T)))


def scipy_spline(points, values, smoothing):
    return RBFInterpolator(points, values, kernel="thin_plate_spline", smoothing=smoothing)


def test_fitted_entries_are_the_truncated_svd(make_field):
    sample, Z = make_field()
    U, s, Vt = np.linalg.svd(Z - Z.mean())
    mean, _ = fit_eof(bare(sample), Z, n_modes=3).predict(bare(sample))
    np.testing.assert_allclose(mean, Z.mean() + U[:, :3] * s[:3] @ Vt[:3], atol=1e-9)


@pytest.mark.parametrize("on_sphere", [False, True])
def test_new_sites_follow_scipys_thin_plate_spline(make_field, on_sphere):
    everywhere, Z = make_field(on_sphere=on_sphere)
    Z = (Z - everywhere.R - everywhere.H.T - 2 * everywhere.F[0])[:40]
    sample, target = (
        bare(everywhere).take(i, np.arange(24)) for i in np.split(np.arange(50), [40])
    )
    model = fit_eof(sample, Z, n_modes=1)
    loading = model.loadings(sample)
    (penalty,), left_out = _splines.thin_plate(sample).best_fit(loading)
    smoothing = penalty * extent(sample.points) ** 2
    expected = scipy_spline(sample.points, loading, smoothing)(target.points)
    np.testing.assert_allclose(model.loadings(target), expected, atol=1e-6)
    for i in range(5):
        others = np.arange(40) != i
        refit = scipy_spline(sample.points[others], loading[others], smoothing)
        assert left_out[i] == pytest.approx(loading[i] - refit(sample.points[[i]])[0], abs=1e-6)


def test_fewer_knots_than_sites_lose_little(make_field, monkeypatch):
    sample = bare(make_field(n=200)[0])
    truth = np.sin(2 * sample.points[:, :1]) * sample.points[:, 1:]
    noisy = truth + 0.1 * np.random.default_rng(1).normal(size=truth.shape)

    def error():
        curves = _splines.smooth([_splines.thin_plate(sample)], noisy)
        return np.std(curves.at(sample.points, sample.R) - truth)

    exact = error()
    monkeypatch.setattr(_splines, "_MAX_KNOTS", 60)
    assert error() < 1.1 * exact < 0.06


def test_new_times_follow_scipys_least_squares_spline(make_field):
    sample, Z = make_field()
    sample = bare(sample)
    model = fit_eof(sample, Z, n_modes=1, n_splines=6)
    knots = np.r_[[0] * 3, np.linspace(0, 23, 4), [23] * 3]
    expected = make_lsq_spline(sample.times, model.scores(sample), knots)
    target = replace(sample, times=np.linspace(0.1, 22.9, 24))
    np.testing.assert_allclose(model.scores(target), expected(target.times), atol=1e-9)


def test_a_covariate_that_resembles_a_mode_gets_the_jointly_best_coefficient(make_field):
    sample, _ = make_field()
    mode = np.outer(np.sin(2 * sample.points[:, 0]), np.sin(sample.times / 4))
    F = sample.F + 5 * mode
    Z = 20 * mode + 2 * F[0] + 0.1 * np.random.default_rng(1).normal(size=mode.shape)

    def loss(b):
        A = Z - b * F[0]
        return np.sum(np.linalg.svd(A - A.mean(), compute_uv=False)[2:] ** 2)

    assert np.polyfit(F.ravel(), Z.ravel(), 1)[0] > 4
    model = fit_eof(replace(sample, F=F), Z)
    assert model.coefficients == pytest.approx([minimize_scalar(loss).x], abs=0.005)
