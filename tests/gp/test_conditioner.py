"""The conditioner against dense Gaussian algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from scieof_xr._gp.conditioner import Bouncer, Conditioner, solve
from scieof_xr._gp.dense import MapSolver
from scieof_xr._gp.lattice import Cosines
from scieof_xr._gp.multilevel import Levels, Multilevel
from scieof_xr._gp.precision import Precision


def multilevel(Q, free, trust=None):
    return Multilevel(Q, Levels(Q, free, trust), [slice(i, i + 1) for i in range(len(free))])


def conditioner(Q, free, trust=None):
    return Conditioner(Q, free, trust, multilevel(Q, free, trust))


def law(seed, rows=5, nodes=7):
    """A random precision with two bands and a term, its dense matrix over (row, node), and gaps."""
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
    term, root = np.linalg.qr(rng.normal(size=(nodes, 1)))[0], 3 * np.eye(rows) - np.eye(rows, k=-1)
    rest = np.kron(np.eye(rows), np.eye(nodes) - term @ term.T)
    dense = rest @ dense @ rest + np.kron(root.T @ root, term @ term.T)
    Q = Precision(
        Cosines(np.array([nodes])),
        [slice(0, cut), slice(cut, nodes)],
        [csr_array(B.astype("f4")) for B in factors],
        weights.astype("f4"),
        term.astype("f4"),
        [csr_array(root.astype("f4"))],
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
    np.testing.assert_allclose(Q.diagonal().ravel(), np.diag(dense), 1e-3)
    found = conditioner(Q, gaps)(x, tolerance=1e-5)
    np.testing.assert_allclose(found[gaps], conditional(dense, x, gaps)[0], atol=1e-3)
    np.testing.assert_array_equal(found[~gaps], x[~gaps])


def test_draws_have_the_conditional_mean_and_covariance():
    Q, dense, gaps, x = law(0)
    mean, covariance = conditional(dense, x, gaps)
    found = solve(conditioner(Q, gaps), x, x, 8000, np.random.default_rng(1))
    draws = flat(found.mean + found.errors)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws[:, gaps.ravel()] - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.05)
    np.testing.assert_allclose(np.cov(white), np.eye(len(white)), atol=0.06)


@given(st.integers(0, 999), st.integers(2, 19))
def test_the_preconditioner_is_symmetric_and_positive_on_the_gaps(seed, nodes):
    Q, _, gaps, _ = law(seed, 4, nodes)
    units = np.eye(gaps.size, dtype="f4")[gaps.ravel()].reshape(-1, 4, nodes).transpose(1, 0, 2)
    M = flat(multilevel(Q, gaps)(units))
    assert not M[:, ~gaps.ravel()].any()
    M = M[:, gaps.ravel()]
    np.testing.assert_allclose(M, M.T, atol=1e-5 * M.max())
    assert np.linalg.eigvalsh(M)[0] > 0


def test_the_preconditioner_tames_a_long_outage_of_a_smooth_series():
    nodes = 256
    weights = (1e-6 + np.linspace(0, 1, nodes) ** 4).astype("f4")[None]
    factors, none = [csr_array(np.ones((1, 1), "f4"))], np.empty((nodes, 0), "f4")
    Q = Precision(Cosines(np.array([nodes])), [slice(0, nodes)], factors, weights, none, [])
    gaps = (abs(np.arange(nodes) - 120) < 50)[None, None]
    units = np.eye(nodes, dtype="f4")[None, gaps.ravel()]
    A, M = (flat(x)[:, gaps.ravel()] for x in (Q @ units, multilevel(Q, gaps)(units)))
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
        draws = Bouncer(Q, gaps, np.float32(-np.inf), ceiling)(draws, rng)
    assert (draws <= ceiling).all()
    draws = flat(draws)[:, gaps.ravel()]
    np.testing.assert_allclose((draws.mean(axis=0) - exact.mean(axis=0)) / std, 0, atol=0.15)
    np.testing.assert_allclose(draws.std(axis=0), exact.std(axis=0), rtol=0.2)


@given(st.integers(0, 999))
def test_readings_with_errors_give_the_dense_mean(seed):
    Q, dense, gaps, x = law(seed)
    trust = (np.random.default_rng(seed).uniform(0.1, 50, x.shape) * ~gaps).astype("f4")
    found = solve(conditioner(Q, gaps | True, trust), x, x, 0, np.random.default_rng(0), 1e-5)
    expected = np.linalg.solve(dense + np.diag(trust.ravel()), (trust * x).ravel())
    np.testing.assert_allclose(found.mean.ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("share", [0.2, 0.8])
def test_maps_without_memory_are_solved_exactly_one_by_one(share):
    rng, n, nodes = np.random.default_rng(0), 60, 9
    patterns, weights = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(0.1, 9, (n, 1))
    none, bands = np.empty((nodes, 0)), [slice(0, nodes)]
    Q = Precision(Cosines(np.array([4, 5])), bands, [patterns], weights.repeat(nodes, 1), none, [])
    free, P = rng.random((n, 1, nodes)) < share, patterns.T * weights.T @ patterns
    trust = 3.0 * free * (rng.random(free.shape) < 0.1)
    solver, total = MapSolver(Q, Levels(Q, free, trust), []), np.zeros((n, n))
    for node, own in enumerate(free[:, 0].T):
        G = np.linalg.inv((P + np.diag(trust[:, 0, node]))[own][:, own])
        np.testing.assert_allclose(solver.variances()[own, node], np.diag(G), 1e-5)
        total[np.ix_(own, own)] += G
    np.testing.assert_allclose(solver.summed(np.ones(nodes)), total, atol=1e-4)
