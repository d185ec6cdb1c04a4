"""Rotating a basis so that it is orthonormal on the fitted rows and its roughness is diagonal."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from scieof_xr._core.patches import PatchedMatrix, staircase_product
from scieof_xr._core.threads import in_blocks, mapped
from scieof_xr._types import Array

_COLLINEAR = 1e-12  # of a column's squared length
_WELL_CONDITIONED = 1e-5  # the least pivot at which one round leaves Q orthonormal to about 1e-10
_ROWS = 8192  # in a block, so that no weighted copy of the whole basis is made


@dataclass(frozen=True, eq=False)
class Orthonormal:
    """The basis Q = `rows @ rotation`, with Q' diag(w) Q = I, which is too costly to form.

    Q is also the original basis times `coefficients`. `roughness` belongs to Q's columns.
    """

    rows: Array | PatchedMatrix
    rotation: Array
    coefficients: Array
    roughness: Array

    @property
    def size(self) -> int:
        """The number of independent functions."""
        return len(self.roughness)

    def values(self, c: Array) -> Array:
        """Q c, from (function, column) to (row, column)."""
        turned = self.rotation @ c
        if isinstance(self.rows, PatchedMatrix):  # blocks would each repeat its far part
            return self.rows @ turned
        return in_blocks(lambda rows: self.rows[rows] @ turned, len(self.rows), c.shape[1])

    def at(self, chosen: Array) -> Array:
        """Some distinct rows of Q."""

        def block(at: slice) -> Array:
            part = self.rows[chosen[at]]
            rows = part.dense() if isinstance(part, PatchedMatrix) else part
            return staircase_product(rows, self.rotation)

        return in_blocks(block, chosen.size, self.size)

    def project(self, weighted: Array) -> Array:
        """Q' times values (row, column) that already carry their weights."""
        if isinstance(self.rows, PatchedMatrix):
            return np.asarray(self.rotation.T @ self.rows.transposed_times(weighted))
        blocks = [slice(at, at + _ROWS) for at in range(0, len(weighted), _ROWS)]
        parts = mapped(lambda rows: weighted[rows].T @ self.rows[rows], blocks)
        return np.asarray((sum(parts) @ self.rotation).T)


def weighted_gram(B: Array | PatchedMatrix, w: Array, mix: Array | None = None) -> Array:
    """A' diag(w) A, where A is B or B @ mix."""
    if isinstance(B, PatchedMatrix):
        return B.gram(w, np.eye(B.shape[1]) if mix is None else mix)
    if mix is not None:
        B = B @ mix
    if (w == w[0]).all():
        return np.asarray(w[0] * (B.T @ B))
    G = np.zeros((B.shape[1], B.shape[1]))
    for at in range(0, len(B), _ROWS):
        part = B[at : at + _ROWS] * np.sqrt(w[at : at + _ROWS, None])
        G += part.T @ part
    return G


def _whitener(S: Array) -> tuple[Array, float]:
    """W with W' S W = I on as many columns as are independent, and the smallest pivot."""
    if not S.size:
        return S, 1.0
    scale = np.sqrt(np.diag(S))
    scale = np.where(scale > 0, scale, np.inf)
    S = S / scale
    S /= scale[:, None]
    factor, pivots, rank, _ = dpstrf(S, tol=_COLLINEAR)
    upper, kept = factor[:rank, :rank], pivots[:rank] - 1
    pivot = float(upper[-1, -1] ** 2)
    if pivot >= _WELL_CONDITIONED:  # in the columns' own order W is triangular, and quick to apply
        kept = np.sort(kept)
        upper = dpotrf(S[np.ix_(kept, kept)].T, overwrite_a=True)[0]
    W = np.zeros((len(S), rank))
    W[kept] = np.triu(dtrtri(upper, overwrite_c=True)[0]) / scale[kept, None]
    return W, pivot


def orthonormalise(
    B: Array | PatchedMatrix, w: Array, penalty: Array, smooth: bool, mix: Array | None = None
) -> Orthonormal:
    """Orthonormalise the (row, function) matrix B, or B @ mix, under the weights w.

    With G its Gram matrix and P the `penalty`, the result solves P x = roughness G x, up to one
    factor in the roughness (the basis of Demmler and Reinsch). Where the rows leave combinations of
    functions undetermined, the least rough is taken. Without `smooth`, a well-conditioned basis on
    ample rows skips the eigenproblem and gets no roughness.
    """
    G = weighted_gram(B, w, mix)
    W, pivot = _whitener(G)
    roughness = np.zeros(W.shape[1])
    penalised = np.diag(penalty) > 0
    determined = penalised.sum() + _whitener(G[np.ix_(~penalised, ~penalised)])[0].shape[1]
    ample = W.shape[1] == determined < 0.7 * len(B) and pivot >= _WELL_CONDITIONED
    if penalised.any() and (smooth or not ample):
        # Whitening G + P, not G, keeps this well-posed with more functions than rows.
        # A geometric mean, as sites that all but coincide spread P over a dozen decades.
        scale = np.diag(G)[penalised].mean() / np.exp(np.log(np.diag(penalty)[penalised]).mean())
        W, pivot = _whitener(G + penalty * scale)
        share, turn = np.linalg.eigh(W.T @ G @ W)
        seen = np.flatnonzero(share > 1e-10)[::-1]
        W = W @ (turn[:, seen] / np.sqrt(share[seen]))
        roughness = 1 / share[seen] - 1
        roughness[roughness < max(1e-11, 1e-14 / pivot)] = 0
        pivot *= share[seen[-1]]
    rotation = W if mix is None else staircase_product(mix, W)
    if pivot >= _WELL_CONDITIONED and len(B) * B.shape[1] ** 2 > 1e9:
        return Orthonormal(B, rotation, W, roughness)
    # A second round mends what the Gram matrix lost to rounding, and drops what rounding made up.
    patched = isinstance(B, PatchedMatrix)
    B = B if patched else B @ rotation
    G = weighted_gram(B, w, rotation if patched else None)
    _, pivots, rank, _ = dpstrf(G, tol=0.01)
    real = np.sort(pivots[:rank] - 1)
    mend = np.zeros((len(G), rank))
    mend[real] = np.linalg.inv(np.linalg.cholesky(G[np.ix_(real, real)]).T)
    return Orthonormal(B, rotation @ mend if patched else mend, W @ mend, roughness[real])


def redundant_columns(G: Array) -> Array:
    """Which columns, given their Gram matrix with unit diagonal, the others reproduce."""
    values, vectors = np.linalg.eigh(G)
    return np.asarray((vectors[:, values < 1e-10] ** 2).sum(axis=1) > 1e-6)
