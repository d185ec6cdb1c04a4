"""Each site's series less its least-squares fit on some terms in time; lazy for lazy values."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import optimize
from dask.graph_manipulation import clone

from scieof_xr._blocks.layout import split, windows
from scieof_xr._types import Array

_AT_ONCE = 2**20  # entries
_NEGLIGIBLE = 1e-10  # an eigenvalue's share of the largest, below which it is rounding error


def less_own_fit(values: Any, terms: Array, base: Array | None = None) -> Any:
    """Values (sample, space...) less each site's fit on `terms` (sample, term).

    The fit uses the site's values at the `base` samples, by default all. Where those leave it open,
    as in a month that they always lack, the result is NaN.
    """
    base = np.ones(len(terms), bool) if base is None else base
    _, size, turn = np.linalg.svd(terms / np.abs(terms).max(), full_matrices=False)
    A = terms @ turn[size**2 > _NEGLIGIBLE * size[0] ** 2].T
    A /= np.sqrt(np.mean(A**2, axis=0))
    # Products of terms repeat, so far fewer series than term^2 give each site's normal matrix.
    series, size, pairs = np.linalg.svd(np.einsum("ti,tj->tij", A, A).reshape(len(A), -1), False)
    kept = size > _NEGLIGIBLE * size[0]
    series, pairs = series[:, kept] * size[kept], pairs[kept]
    columns, dtype = np.hstack([A, series]), np.result_type(values.dtype, np.float32)
    solve = partial(_solved, pairs, A[base].T @ A[base])
    if not isinstance(values, da.Array):
        flat, result = values.reshape(len(A), -1), np.empty(values.shape, dtype).reshape(len(A), -1)
        for sites in windows(split(flat.shape[1], _AT_ONCE // len(A))):
            fit = solve(_sums(A.shape[1], flat[:, sites], columns * base[:, None]))
            result[:, sites] = _subtracted(A.shape[1], flat[:, sites], columns, fit)
        return result.reshape(values.shape)
    axes, last = tuple(range(values.ndim)), values.ndim
    rows = (0, last)

    def in_chunks(table: Array) -> Any:
        return da.from_array(table, (values.chunks[0], -1))

    # The sums get their own reading of the values, so that no chunk waits in memory for the fit.
    # dask fails to fuse some cloned graphs, so this one is fused first.
    sums = da.blockwise(
        partial(_sums, A.shape[1]),
        (*axes, last),
        *(clone(optimize(values)[0]), axes, in_chunks(columns * base[:, None]), rows),
        adjust_chunks={0: 1},
        meta=np.empty((0,) * (last + 1)),
    )
    fit = sums.sum(axis=0, keepdims=True).map_blocks(solve, meta=np.empty(0))
    return da.blockwise(
        partial(_subtracted, A.shape[1]),
        axes,
        *(values, axes, in_chunks(columns), rows, fit[0], (*axes[1:], last)),
        concatenate=True,
        meta=np.empty((0,) * last, dtype),
    )


def _sums(count: int, values: Array, columns: Array) -> Array:
    """(1, space..., column): the values times the first `count` columns, the others where seen."""
    X = np.array(values, np.float64).reshape(len(values), -1)
    gaps = np.isnan(X)
    X[gaps] = 0
    sums = np.vstack([columns[:, :count].T @ X, columns[:, count:].T @ ~gaps])
    return sums.T.reshape(1, *values.shape[1:], -1)


def _solved(pairs: Array, complete: Array, sums: Array) -> Array:
    """Each site's coefficients and then, on the series of products, what its fit leaves open."""
    count, flat = len(complete), sums.reshape(-1, sums.shape[-1])
    fit, seen = np.zeros(flat.shape), flat[:, count:]
    whole = np.abs(seen - pairs @ complete.ravel()).max(axis=1) < _NEGLIGIBLE * np.trace(complete)
    some = np.flatnonzero(~whole & seen.any(axis=1))
    fit[~seen.any(axis=1), :count] = np.nan
    for sites in (whole, *np.array_split(some, 1 + some.size * count**2 // _AT_ONCE)):
        normal = (
            complete[None] if sites is whole else (seen[sites] @ pairs).reshape(-1, count, count)
        )
        size, turn = np.linalg.eigh(normal)
        known = size > _NEGLIGIBLE * size[:, -1:]
        inverse = turn / np.where(known, size, np.inf)[:, None] @ turn.mT
        fit[sites, :count] = (inverse @ flat[sites, :count, None])[..., 0]
        fit[sites, count:] = (turn * ~known[:, None] @ turn.mT).reshape(-1, count**2) @ pairs.T
    return fit.reshape(sums.shape)


def _subtracted(count: int, values: Array, columns: Array, fit: Array) -> Array:
    fit = fit.reshape(-1, fit.shape[-1])
    left = values.reshape(len(values), -1) - columns[:, :count] @ fit[:, :count].T
    if (loose := np.flatnonzero(fit[:, count:].any(axis=1))).size:
        unknown = columns[:, count:] @ fit[loose, count:].T > np.sqrt(_NEGLIGIBLE)
        left[:, loose] = np.where(unknown, np.nan, left[:, loose])
    return np.asarray(left.reshape(values.shape), np.result_type(values.dtype, np.float32))
