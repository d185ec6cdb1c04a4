"""The conditioner against dense Gaussian algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from scieof_xr._gp.conditioner import Conditioner, wander
from scieof_xr._gp.multilevel import Multilevel
from scieof_xr._gp.precision import Precision


def law(seed, rows=5, nodes=7):
    """A random precision with two bands, its dense matrix over (row, node), and gaps."""
    rng, cut = np.random.default_rng(seed), nodes // 2
    factors = np.eye(rows) - np.tril(rng.uniform(0, 0.5, (2, rows, rows)), -1)
    weights = rng.uniform(0.5, 2, (rows, nodes)) * (1 + np.arange(nodes))
    k = np.arange(nodes)
    cosines = np.cos(np.pi * k[:, None] * (k + 0.5) / nodes)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    dense = sum(
        np.kron(B.T * weights[:, f] @ B, np.outer(cosines[f], cosines[f]))
        for f, B in enumerate(factors[(k >= cut) * 1])
    )
    Q = Precision(
        [slice(0, cut), slice(cut, nodes)],
        [csr_array(B.astype("f4")) for B in factors],
        weights.astype("f4"),
        [slice(i, i + 1) for i in range(rows)],
    )
    gaps = rng.random((rows, 1, nodes)) < 0.5
    gaps[1, 0, 1:] = True
    return Q, dense, gaps, rng.normal(size=gaps.shape).astype("f4")


def flat(x):
    return x.transpose(1, 0, 2).reshape(x.shape[1], -1)


def conditional(dense, x, gaps):
    """By the covariance, which the package never forms."""
    K, g, x = np.linalg.inv(dense), gaps.ravel(), x.ravel()
    weights = K[g][:, ~g] @ np.linalg.inv(K[~g][:, ~g])
    return weights @ x[~g], K[g][:, g] - weights @ K[~g][:, g]


@given(st.integers(0, 999), st.integers(2, 6), st.integers(2, 19))
def test_the_product_and_the_mean_are_the_dense_ones(seed, rows, nodes):
    Q, dense, gaps, x = law(seed, rows, nodes)
    np.testing.assert_allclose(flat(Q @ x)[0], dense @ x.ravel(), atol=1e-4 * dense.max())
    np.testing.assert_allclose(Q.diagonal.ravel(), np.diag(dense).reshape(rows, -1).mean(1), 1e-4)
    found = Conditioner(Q, gaps)(x, tolerance=1e-5)
    np.testing.assert_allclose(found[gaps], conditional(dense, x, gaps)[0], atol=1e-3)
    np.testing.assert_array_equal(found[~gaps], x[~gaps])


def test_draws_have_the_conditional_mean_and_covariance():
    Q, dense, gaps, x = law(0)
    mean, covariance = conditional(dense, x, gaps)
    draws = flat(Conditioner(Q, gaps)(x.repeat(8000, axis=1), np.random.default_rng(1)))
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws[:, gaps.ravel()] - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.05)
    np.testing.assert_allclose(np.cov(white), np.eye(len(white)), atol=0.06)


@given(st.integers(0, 999), st.integers(2, 19))
def test_the_preconditioner_is_symmetric_and_positive_on_the_gaps(seed, nodes):
    Q, _, gaps, _ = law(seed, 4, nodes)
    units = np.eye(gaps.size, dtype="f4")[gaps.ravel()].reshape(-1, 4, nodes).transpose(1, 0, 2)
    M = flat(Multilevel(Q, gaps)(units))
    assert not M[:, ~gaps.ravel()].any()
    M = M[:, gaps.ravel()]
    np.testing.assert_allclose(M, M.T, atol=1e-5 * M.max())
    assert np.linalg.eigvalsh(M)[0] > 0


def test_the_preconditioner_tames_a_long_outage_of_a_smooth_series():
    nodes = 256
    weights = (1e-6 + np.linspace(0, 1, nodes) ** 4).astype("f4")[None]
    Q = Precision([slice(0, nodes)], [csr_array(np.ones((1, 1), "f4"))], weights, [slice(0, 1)])
    gaps = (abs(np.arange(nodes) - 120) < 50)[None, None]
    units = np.eye(nodes, dtype="f4")[None, gaps.ravel()]
    A, M = (flat(x)[:, gaps.ravel()] for x in (Q @ units, Multilevel(Q, gaps)(units)))
    spectrum = np.linalg.eigvals(M.astype(float) @ A).real
    assert np.linalg.cond(A) > 1e5
    assert spectrum.max() / spectrum.min() < 500


@pytest.mark.parametrize("seed", [0, 1])
def test_draws_under_a_ceiling_match_those_by_rejection(seed):
    Q, dense, gaps, x = law(seed, 3, 3)
    (mean, covariance), rng = conditional(dense, x, gaps), np.random.default_rng(2)
    ceiling, std = np.full(x.shape, np.inf, "f4"), np.sqrt(np.diag(covariance))
    ceiling[gaps] = x[gaps] = np.where(np.arange(mean.size) < 3, mean, mean + 9 * std)
    x[gaps] = mean
    exact = rng.multivariate_normal(mean, covariance, 60000)
    exact = exact[(exact <= ceiling[gaps]).all(axis=1)]
    draws = x.repeat(3000, axis=1)
    for _ in range(5):
        draws = wander(Q, draws, gaps, ceiling, rng)
    assert (draws <= ceiling).all()
    draws = flat(draws)[:, gaps.ravel()]
    np.testing.assert_allclose((draws.mean(axis=0) - exact.mean(axis=0)) / std, 0, atol=0.15)
    np.testing.assert_allclose(draws.std(axis=0), exact.std(axis=0), rtol=0.2)
