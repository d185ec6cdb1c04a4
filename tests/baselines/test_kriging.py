"""Universal kriging against dense systems built from the paper's covariance."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from scieof_xr.baselines._kriging import fit_kriging
from scieof_xr.baselines._local_kriging import Axis, krige_entries
from scieof_xr.baselines._product_sum import ProductSum
from scieof_xr.baselines._sample import Sample

TRUTH = ProductSum(space_range=0.5, time_range=3, spatial=0.6, temporal=0.4, nugget=0.1, sill=2)


def covariance(model, a, b):
    """C_s + C_t + alpha C_s C_t between all entries of two samples."""
    C_s = model.sill * model.spatial * np.exp(-cdist(a.points, b.points) / model.space_range)
    C_t = model.sill * model.temporal * np.exp(-abs(a.times[:, None] - b.times) / model.time_range)
    alpha = 1 / (model.sill * model.spatial * model.temporal)
    sums = np.kron(C_s, np.ones_like(C_t)) + np.kron(np.ones_like(C_s), C_t)
    return sums + alpha * np.kron(C_s, C_t)


def noisy_covariance(model, sample):
    C = covariance(model, sample, sample)
    return C + model.sill * model.nugget * np.eye(len(C))


def drift_columns(sample):
    n, T = sample.shape
    return np.column_stack(
        [np.ones(n * T), np.repeat(sample.R, T), np.tile(sample.H[:, 0], n), sample.F.ravel()]
    )


def dense_kriging(model, sample, Z, target, columns):
    seen = ~np.isnan(Z.ravel())
    C, X = noisy_covariance(model, sample)[np.ix_(seen, seen)], columns(sample)[seen]
    system = np.block([[C, X], [X.T, np.zeros((X.shape[1],) * 2)]])
    right = np.vstack([covariance(model, sample, target)[seen], columns(target).T])
    weights = np.linalg.solve(system, right)
    variance = np.diag(noisy_covariance(model, target)) - (weights * right).sum(axis=0)
    return weights[: seen.sum()].T @ Z.ravel()[seen], variance


def constant(sample):
    return drift_columns(sample)[:, :1]


@pytest.mark.parametrize("on_sphere", [False, True])
@pytest.mark.parametrize("gaps", [False, True])
def test_all_neighbours_give_dense_ordinary_kriging(make_field, on_sphere, gaps):
    target, Z = make_field(9, 7, on_sphere)
    sample, Z = target.take(np.arange(6), np.array([0, 1, 3, 4, 5])), Z[:6, :5]
    if gaps:
        Z[[0, 2, 5], [1, 1, 4]] = np.nan
    space = Axis(sample.points, target.points)
    time = Axis(sample.times[:, None], target.times[:, None])
    found = krige_entries(TRUTH, Z, space, time, np.divmod(np.arange(63), 7), (6, 5))
    np.testing.assert_allclose(found, dense_kriging(TRUTH, sample, Z, target, constant), atol=1e-8)


def test_few_neighbours_give_dense_kriging_from_the_nearest_other_sites(make_field):
    sample, Z = make_field(20, 9)
    space = Axis(sample.points, sample.points, own=np.arange(20))
    time = Axis(sample.times[:, None], sample.times[:, None])
    found = krige_entries(TRUTH, Z, space, time, (np.array([7]), np.array([4])), (5, 3))
    sites, times = np.argsort(cdist(sample.points, sample.points)[7])[1:6], [3, 4, 5]
    expected = dense_kriging(
        TRUTH, sample.take(sites, times), Z[np.ix_(sites, times)], sample.take([7], [4]), constant
    )
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_small_fit_is_dense_universal_kriging_at_the_likelihoods_maximum(make_field):
    target, _ = make_field(14, 10)
    sample = target.take(np.arange(11), np.arange(8))
    X, rng = drift_columns(sample), np.random.default_rng(0)
    z = rng.multivariate_normal(X @ [5, 1, -1, 2], noisy_covariance(TRUTH, sample))
    model = fit_kriging(sample, z.reshape(11, 8), neighbours=88)
    expected, _ = dense_kriging(model.covariance, sample, z, target, drift_columns)
    np.testing.assert_allclose(model.predict(target)[0].ravel(), expected, atol=1e-5)

    contrasts = null_space(constant(sample).T)
    residuals = contrasts.T @ (z - X[:, 1:] @ model.slopes)

    def likelihood(parameters):
        C = contrasts.T @ noisy_covariance(ProductSum(*parameters), sample) @ contrasts
        return multivariate_normal(cov=C).logpdf(residuals)

    found = np.array(astuple(model.covariance))
    nearby = found * np.exp(0.2 * np.vstack([np.eye(6), -np.eye(6)]))
    assert likelihood(found) > max(map(likelihood, [astuple(TRUTH), *nearby])) - 0.01


def test_the_subsample_recovers_a_known_covariance():
    rng, n, T = np.random.default_rng(0), 50, 30
    none = np.empty((n, 0)), np.empty((T, 0)), np.empty((0, n, T))
    sample = Sample(rng.uniform(-1, 1, (n, 2)), np.arange(T), *none)
    z = np.linalg.cholesky(noisy_covariance(TRUTH, sample)) @ rng.normal(size=n * T)
    found = fit_kriging(sample, z.reshape(n, T)).covariance
    for name in ("space_range", "time_range", "nugget", "sill"):
        assert 0.5 < getattr(found, name) / getattr(TRUTH, name) < 2
