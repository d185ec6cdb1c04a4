"""MESA Air against dense restricted likelihood and dense kriging."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from scieof_xr.baselines._fields import compact_blocks, fit_fields
from scieof_xr.baselines._mesa import fit_mesa


def dense_kriging(field, points, X, values, new_points, new_X):
    C = np.exp(-cdist(points, points) / field.range) + field.ratio * np.eye(len(points))
    system = np.block([[C, X], [X.T, np.zeros((X.shape[1],) * 2)]])
    right = np.vstack([np.exp(-cdist(points, new_points) / field.range), new_X.T])
    return np.linalg.solve(system, right)[: len(points)].T @ values


@pytest.mark.parametrize("on_sphere", [False, True])
def test_new_sites_match_dense_universal_kriging(make_field, on_sphere):
    everywhere, Z = make_field(40, on_sphere=on_sphere)
    sample, target = (everywhere.take(i, np.arange(24)) for i in np.split(np.arange(40), [30]))
    model = fit_mesa(sample, Z[:30])
    m = np.column_stack([np.ones(24), model.trends.at(sample.times, sample.H)])
    X, new_X = (np.column_stack([np.ones(len(s.R)), s.R]) for s in (sample, target))
    surfaces, b = model.surfaces, model.coefficients[0]
    nu = Z[:30] - b * sample.F[0] - surfaces.beta @ m.T
    expected = b * target.F[0]
    expected += dense_kriging(
        surfaces.nu_field, sample.points, X[:, :0], nu, target.points, new_X[:, :0]
    )
    for field, beta, trend in zip(surfaces.fields, surfaces.beta.T, m.T, strict=True):
        assert field.sill * field.ratio == pytest.approx(0.05 * beta.var(ddof=1))
        kriged = dense_kriging(field, sample.points, X, beta, target.points, new_X)
        expected += np.outer(kriged, trend)
    np.testing.assert_allclose(model.predict(target)[0], expected, atol=1e-6)


@pytest.mark.parametrize("fixed_nugget", [None, 0.2])
def test_the_search_reaches_the_restricted_likelihoods_maximum(fixed_nugget):
    rng = np.random.default_rng(0)
    points, X = rng.random((80, 2)), np.column_stack([np.ones(80), rng.normal(size=80)])
    contrasts = null_space(X.T)

    def covariance(length, sill, nugget):
        return sill * np.exp(-cdist(points, points) / length) + nugget * np.eye(80)

    y = rng.multivariate_normal(X @ [1, 2], covariance(0.2, 2, 0.2))

    def loss(length, sill, nugget):
        C = contrasts.T @ covariance(length, sill, fixed_nugget or nugget) @ contrasts
        return -multivariate_normal(cov=C).logpdf(contrasts.T @ y)

    best = minimize(lambda p: loss(*np.exp(p)), np.log([0.2, 2, 0.2]), method="L-BFGS-B").fun
    nuggets = fixed_nugget and np.array([fixed_nugget])
    (field,) = fit_fields([(points, X, y[:, None])], 1.4, nuggets)
    assert loss(field.range, field.sill, field.sill * field.ratio) == pytest.approx(best, abs=0.2)


def test_an_estimated_nugget_follows_smooth_fields_more_closely(make_field):
    sample, _ = make_field(150, 12)
    sample = replace(sample, F=sample.F[:0])
    Z = np.outer(np.sin(3 * sample.points[:, 0]), sample.times)
    seen = np.where(np.arange(150)[:, None] < 135, Z, np.nan)
    fixed, free = (fit_mesa(sample, seen, nugget=g).predict(sample)[0] for g in (0.05, None))
    assert np.std((free - Z)[135:]) < np.std((fixed - Z)[135:])


def test_blocks_partition_the_sites():
    blocks = compact_blocks(np.random.default_rng(0).random((700, 2)))
    assert max(map(len, blocks)) <= 128
    np.testing.assert_array_equal(np.sort(np.concatenate(blocks)), np.arange(700))
