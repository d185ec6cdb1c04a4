"""A tall matrix that is held, multiplied and squared without ever being formed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scieof_xr._core.threads import mapped
from scieof_xr._types import Array

_COLUMNS = 256  # wide enough for BLAS to run at full speed
_SHARES = 8  # of the patches in a sum; a fixed number, so that the cores do not change its rounding


def staircase_product(A: Array, M: Array) -> Array:
    """A @ M, skipping the zeros at the foot of M's columns: half the work if it is triangular."""
    result = np.empty((len(A), M.shape[1]))
    for at in range(0, M.shape[1], _COLUMNS):
        columns = slice(at, at + _COLUMNS)
        depth = np.max(np.flatnonzero(M[:, columns].any(axis=1)), initial=0) + 1
        np.matmul(A[:, :depth], M[:depth, columns], out=result[:, columns])
    return result


@dataclass(frozen=True, eq=False)
class Patch:
    """Some `rows` of a matrix: `interpolation @ far`, plus `exact` in the `near` columns.

    `interpolation` is (row, node), and `far` is (node, column) with zeros in the near columns.
    """

    rows: Array
    interpolation: Array
    far: Array
    near: Array
    exact: Array


class PatchedMatrix:
    """A matrix whose rows are divided among patches. It offers `[rows]`, `@` and `gram`."""

    __array_ufunc__ = None  # so that NumPy leaves `array @ self` to us

    def __init__(self, patches: Sequence[Patch], shape: tuple[int, int]) -> None:
        self.patches, self.shape = patches, shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Array | slice) -> "PatchedMatrix":
        """Some distinct rows."""
        chosen, place = np.arange(len(self))[rows], np.full(len(self), -1)
        place[chosen] = np.arange(chosen.size)
        patches = []
        for patch in self.patches:
            if (kept := np.flatnonzero(place[patch.rows] >= 0)).size:
                # A slice takes views, so that the tiles of a pass share this matrix's memory.
                at = slice(kept[0], kept[-1] + 1) if np.ptp(kept) < kept.size else kept
                own, exact = place[patch.rows[at]], patch.exact[at]
                patches.append(Patch(own, patch.interpolation[at], patch.far, patch.near, exact))
        return PatchedMatrix(patches, (chosen.size, self.shape[1]))

    def dense(self) -> Array:
        """The matrix itself."""
        result = np.empty(self.shape)
        for patch in self.patches:
            part = patch.interpolation @ patch.far
            part[:, patch.near] = patch.exact
            result[patch.rows] = part
        return result

    def __matmul__(self, right: Array) -> Array:
        result = np.empty((len(self), right.shape[1]))

        def fill(patch: Patch) -> None:
            far = patch.interpolation @ (patch.far @ right)
            result[patch.rows] = far + patch.exact @ right[patch.near]

        mapped(fill, self.patches)
        return result

    def transposed_times(self, right: Array) -> Array:
        """B' right, for (row, column) values, on all cores."""

        def product(patches: Sequence[Patch]) -> Array:
            return np.asarray(right.T @ PatchedMatrix(patches, self.shape))

        shares = [self.patches[first::_SHARES] for first in range(_SHARES)]
        return np.asarray(sum(mapped(product, shares))).T

    def __rmatmul__(self, left: Array) -> Array:
        transposed = np.zeros((self.shape[1], len(left)))
        for patch in self.patches:
            # `take` is the quicker, but it would first copy all of a transposed array.
            in_order = left.flags.c_contiguous
            part = left.take(patch.rows, axis=1) if in_order else left[:, patch.rows]
            transposed += patch.far.T @ (part @ patch.interpolation).T
            transposed[patch.near] += patch.exact.T @ part.T
        return transposed.T

    def gram(self, w: Array, mix: Array) -> Array:
        """(B mix)' diag(w) (B mix), accurate even where B's own Gram matrix would not be.

        On each patch, B is split into what the interpolation spans and an orthogonal rest. The
        first has a row for each node, and is mixed before it is squared. The rest lies in the near
        columns, and is too small and too local for `mix` to cancel much of it.
        """

        def split(patch: Patch) -> tuple[Array, Array]:
            root = np.sqrt(w[patch.rows, None])
            Q, triangle = np.linalg.qr(patch.interpolation * root)
            rest = patch.exact * root
            spanned, along = triangle @ patch.far, Q.T @ rest
            spanned[:, patch.near] = along
            rest -= Q @ along
            return spanned, rest.T @ rest

        # The largest go first, so that no core is left alone with one at the end.
        patches = sorted(self.patches, key=lambda patch: -patch.exact.size)
        parts, fine = mapped(split, patches), np.zeros((self.shape[1],) * 2)
        for patch, (_, square) in zip(patches, parts, strict=True):
            fine.ravel()[(patch.near[:, None] * len(fine) + patch.near).ravel()] += square.ravel()
        coarse = staircase_product(np.vstack([spanned for spanned, _ in parts]), mix)
        gram = coarse.T @ coarse
        gram += staircase_product(staircase_product(fine, mix).T, mix)
        return np.asarray(gram)
