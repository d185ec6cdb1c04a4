from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from scieof_xr._core import series
from scieof_xr._core.orthonormal import orthonormalise
from scieof_xr._core.projection import project
from scieof_xr._core.rank import without_rows
from scieof_xr._core.relative_weights import attribute
from scieof_xr._core.smoothing import shrinkage
from scieof_xr._core.spectrum import block_krylov
from scieof_xr._gp import kriging
from scieof_xr._methods import rotation

generators = st.integers(0, 10**6).map(np.random.default_rng)


@given(generators, st.integers(3, 30), st.booleans())
def test_orthonormalising_keeps_the_span_of_any_basis(rng, columns, smooth):
    B, w = rng.normal(size=(20, columns)), rng.uniform(0.5, 2, 20)
    B[:, 1] = B[:, 0]
    basis = orthonormalise(B, w, np.diag(np.arange(columns) * 1.0), smooth)
    Q = basis.values(np.eye(basis.size))
    assert basis.size == min(columns - 1, 20)
    np.testing.assert_allclose(Q.T * w @ Q, np.eye(basis.size), atol=1e-9)
    np.testing.assert_allclose(Q @ (Q.T * w @ B), B, atol=1e-8)
    np.testing.assert_allclose(B @ basis.coefficients, Q, atol=1e-8)


@given(generators)
def test_taking_rows_out_equals_fitting_without_them(rng):
    Q, y = np.linalg.qr(rng.normal(size=(30, 8)))[0], rng.normal(size=(30, 2))
    penalties = rng.uniform(0, 3, (8, 2))
    ours = without_rows(Q[5:].T @ y[5:], Q[:5], 1 / (1 + penalties))
    for i in range(2):
        direct = np.linalg.solve(Q[5:].T @ Q[5:] + np.diag(penalties[:, i]), Q[5:].T @ y[5:, i])
        np.testing.assert_allclose(ours[:, i], direct, atol=1e-7)


def test_restricted_likelihood_finds_the_generating_penalty():
    d = np.arange(1.0, 3001) ** 2
    c = 2 * np.sqrt(1 + 1 / (1e-5 * d)) * np.random.default_rng(0).normal(size=d.size)
    found = shrinkage(c[:, None], d, np.zeros(1), 0)
    assert found.nugget[0] == pytest.approx(4, rel=0.1)
    np.testing.assert_allclose(found.factors[:, 0], 1 / (1 + 1e-5 * d), atol=0.07)


def test_block_krylov_finds_the_leading_eigenvectors():
    A = np.random.default_rng(0).normal(size=(300, 400)) * 0.95 ** np.arange(400)
    vectors = block_krylov(lambda V: A @ (A.T @ V), 300, 5)[0]
    np.testing.assert_allclose(
        abs(np.sum(vectors * np.linalg.svd(A)[0][:, :5], axis=0)), 1, atol=1e-6
    )


@given(generators)
def test_kriging_weights_are_the_dense_ones(rng):
    known, wanted = rng.uniform(size=(15, 3)), rng.uniform(size=(4, 3))
    rates = np.array([4.0, 9, 0.5])
    kernel = kriging.SpaceKernel(0.5, rates, 0.1, 1.0, False)
    weights, variance = kernel.weights((known[:, :2], known[:, 2:]), (wanted[:, :2], wanted[:, 2:]))
    K, k = (np.exp(-cdist(p, known, "euclidean", w=rates)) for p in (known, wanted))
    dense = k @ np.linalg.inv(K + 0.1 * np.eye(15))
    np.testing.assert_allclose(weights.toarray(), dense, atol=1e-6)
    np.testing.assert_allclose(variance, 1.1 - np.sum(dense * k, axis=1), atol=1e-6)


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_the_kriging_loss_has_the_gradient_that_it_claims(smoothness):
    rng = np.random.default_rng(0)
    x, values = rng.normal(size=(6, 5, 3)), rng.normal(size=(6, 5, 9))
    gram, logs = values @ values.transpose(0, 2, 1), np.array([-1.0, 0, -2, -1])
    kernel = kriging.SpaceKernel(smoothness, logs, 0, 1, False)

    def loss(at):
        return kriging._loss(replace(kernel, rates=np.exp(at[:3]), nugget=np.exp(at[3])), x, gram)

    numeric = [(loss(logs + h)[0] - loss(logs - h)[0]) / 2e-3 for h in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(loss(logs)[1], numeric, atol=1e-4)


def test_windowed_interpolation_is_the_dense_gaussian_process():
    rng = np.random.default_rng(0)
    wanted, times = np.split(rng.permutation(790).astype(float), [90])
    times.sort()
    Y = rng.normal(size=(700, 1))
    mean, error = series.interpolate(times, Y, np.array([[0.5, 3, 0, 0, 0.2]]), wanted)
    K, k = (np.exp(-abs(t[:, None] - times) / 3) for t in (times, wanted))
    weights = k @ np.linalg.inv(K + 0.2 * np.eye(700))
    np.testing.assert_allclose(mean, weights @ Y, atol=1e-6)
    np.testing.assert_allclose(error[:, 0], 1.2 - np.sum(weights * k, axis=1), atol=1e-6)


def test_projection_uses_the_observed_entries_and_admits_too_few():
    rng = np.random.default_rng(0)
    U, Y, w = rng.normal(size=(8, 3)), rng.normal(size=(2, 8)), rng.uniform(1, 2, 8)
    Y[0, :2] = Y[1, :6] = np.nan
    scores, root = project(Y, U, w, 0.0), np.sqrt(w[2:])
    np.testing.assert_allclose(
        scores[0], np.linalg.lstsq(U[2:] * root[:, None], Y[0, 2:] * root)[0]
    )
    assert np.isnan(scores[1]).all()


@given(generators)
def test_shares_add_up_to_r_squared_whatever_the_units_and_order(rng):
    X = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 3))
    Y, w = X @ rng.normal(size=(3, 2)) + rng.normal(size=(40, 2)), np.ones(40)
    slopes, shares = attribute(X, Y, w)
    solution, squares = np.linalg.lstsq(np.c_[X, w], Y)[:2]
    np.testing.assert_allclose(slopes, solution[:3], atol=1e-7)
    np.testing.assert_allclose(shares.sum(axis=0), 1 - squares / 40 / Y.var(axis=0))
    assert (shares >= 0).all()
    np.testing.assert_allclose(
        attribute(X[:, ::-1] * [1e5, -2, 1e-4] + 7, Y, w)[1], shares[::-1], atol=1e-7
    )


def test_varimax_converges_where_one_mode_dominates():
    rng = np.random.default_rng(0)
    U = np.column_stack([np.full(200, 280.0), rng.normal(size=200)])
    X = U / np.linalg.norm(U, axis=1, keepdims=True)
    turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in np.arange(0, 1.6, 1e-3)]
    best = max(np.var((X @ turn) ** 2, axis=0).sum() for turn in turns)
    A, converged = rotation.varimax(U)
    assert converged
    assert np.var((X @ A) ** 2, axis=0).sum() > 0.9999 * best
