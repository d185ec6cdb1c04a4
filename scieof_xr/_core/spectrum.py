"""Leading eigenvectors and singular vectors."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from scieof_xr._types import Array

_MOST_PRODUCTS = 30  # each is a pass over the data


def leading_eigenpairs(gram: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of a symmetric matrix, largest first, and their vectors."""
    size = len(gram)
    if size > 10 * count:
        values, vectors = eigh(gram, subset_by_index=[size - count, size - 1], check_finite=False)
        if values.size == count:  # the subset driver can stumble on equal eigenvalues
            return values[::-1], vectors[:, ::-1]
    values, vectors = eigh(gram, check_finite=False, driver="evd")
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def truncated_svd(C: Array, rank: int) -> tuple[Array, Array, Array]:
    """U (row, mode), s and V (column, mode) of the best approximation to C of that rank.

    The Gram matrix over the shorter axis gives the subspace. A small SVD within it then restores
    the accuracy that squaring takes from the singular values.
    """
    if C.shape[0] < C.shape[1]:
        V, s, U = truncated_svd(C.T, rank)
        return U, s, V
    V = leading_eigenpairs(C.T @ C, min(rank, C.shape[1]))[1]
    U, s, turn = np.linalg.svd(C @ V, full_matrices=False)
    return U, s, V @ turn.T


def peak_signs(U: Array) -> Array:
    """The signs that make each column's entry of largest magnitude positive."""
    return np.where(U.max(axis=0) >= -U.min(axis=0), 1.0, -1.0)


def block_krylov(
    product: Callable[[Array], Array], size: int, count: int
) -> tuple[Array, float, Array]:
    """Leading eigenvectors of a positive semi-definite operator that is costly to apply.

    `product` maps (size, k) to (size, k). Each round adds the residuals of the leading Ritz vectors
    to the subspace, as block Lanczos does. Returns the vectors (size, count), the largest
    relative change of an eigenvalue in the last round, and the eigenvalues.
    """
    width = min(size, count + max(10, count // 2))
    block = np.linalg.qr(np.random.default_rng(0).standard_normal((size, width)))[0]
    basis, images = np.empty((size, 0)), np.empty((size, 0))
    values, change = np.zeros(count), np.inf
    for _ in range(_MOST_PRODUCTS):
        basis, images = np.hstack([basis, block]), np.hstack([images, product(block)])
        ritz, turn = (part[..., ::-1] for part in np.linalg.eigh(basis.T @ images))
        floor = 1e-10 * ritz[0]
        change = float(np.max(np.abs(ritz[:count] - values) / np.maximum(ritz[:count], floor)))
        values = ritz[:count]
        block = images @ turn[:, :width] - basis @ (turn[:, :width] * ritz[:width])
        if change < 1e-5 or basis.shape[1] == size:
            change *= basis.shape[1] < size
            break
        if basis.shape[1] > 5 * width and basis.size > 2**24:  # restart, to bound memory
            basis, images = basis @ turn[:, : 2 * width], images @ turn[:, : 2 * width]
            turn = np.eye(2 * width)
        block = block[:, : size - basis.shape[1]]
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
    return basis @ turn[:, :count], change, values
