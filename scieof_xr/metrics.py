"""The paper's measures of prediction and of subspace recovery. Smaller is better in each.

Arguments are all NumPy arrays, matched by position, or all DataArrays, matched by dimension name
and label. Labels may come in any order but must be the same: nothing is dropped silently.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import subspace_angles
from scipy.special import erf

from scieof_xr._errors import InputError
from scieof_xr._types import Array

__all__ = ["crps", "grassmann", "rpmse"]


def rpmse(truth: ArrayLike, prediction: ArrayLike) -> float:
    """Root predictive mean squared error.

    Parameters
    ----------
    truth : array or DataArray
        Entries that are NaN are skipped, so ``truth.where(held_out)`` scores a test set.
    prediction : array, DataArray or number
        Finite wherever there is truth. It may be constant along some of the truth's dimensions.

    Returns
    -------
    float
        In the units of the truth.

    Examples
    --------
    >>> rpmse([1.0, 5.0, float("nan")], [3.0, 3.0, 0.0])
    2.0
    """
    y, mean = _scored_entries(truth, prediction=prediction)
    return float(np.sqrt(np.mean((y - mean) ** 2)))


def crps(truth: ArrayLike, mean: ArrayLike, std: ArrayLike) -> float:
    """Mean continuous ranked probability score of Gaussian predictions.

    Parameters
    ----------
    truth : array or DataArray
        Entries that are NaN are skipped.
    mean, std : array, DataArray or number
        The predictive distribution, finite wherever there is truth. Where `std` is 0 the score
        is the absolute error.

    Returns
    -------
    float
        In the units of the truth, and never negative.

    Examples
    --------
    >>> round(crps([0.0], 0.0, 1.0), 4)
    0.2337
    """
    y, mu, sigma = _scored_entries(truth, mean=mean, std=std)
    if (sigma < 0).any():
        raise InputError(f"std is as low as {sigma.min():g}. Give standard deviations >= 0.")
    error = np.abs(y - mu)
    with np.errstate(over="ignore"):  # an infinite z gives the right limit
        z = np.divide(error, sigma, out=np.full_like(error, np.inf), where=sigma > 0)
        spread = (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi)
    return float(np.mean(error * erf(z / np.sqrt(2)) + sigma * spread))


def grassmann(a: ArrayLike, b: ArrayLike) -> float:
    """Grassmann distance between two sets of modes: the 2-norm of their principal angles.

    It depends on the spans alone, not on the modes' signs, scales or order. Spans of unequal
    dimension are compared through the angles of the smaller, so one inside the other is at 0.

    Parameters
    ----------
    a, b : array or DataArray
        The true modes and the estimated ones. An array has one column for each mode; a
        DataArray has a dimension ``mode``. Without either it is a single mode. Sites or times
        at which `a` is NaN are skipped, and `b` must be finite at the others.

    Returns
    -------
    float
        In radians, from 0 to pi / 2 times the square root of the number of modes.

    Examples
    --------
    >>> round(grassmann([1.0, 0.0], [1.0, 1.0]), 4)
    0.7854
    """
    A, B = _mode_matrices(a, b)
    rows = ~np.isnan(A).any(axis=1)
    spans = []
    for name, modes in (("a", A[rows]), ("b", B[rows])):
        _require_finite(modes, name)
        norms = np.linalg.norm(modes, axis=0)
        if not norms.any():
            raise InputError(f"{name} is empty, zero or NaN throughout. Give at least one mode.")
        spans.append(modes[:, norms > 0] / norms[norms > 0])
    return float(np.linalg.norm(subspace_angles(*spans)))


def _scored_entries(truth: ArrayLike, **others: ArrayLike) -> list[Array]:
    """The truth and each other argument as flat arrays over the entries that have truth."""
    y = _numbers(truth, "truth")
    known = ~np.isnan(y)
    if not known.any():
        raise InputError("truth is empty or NaN throughout. Give at least one entry to score.")
    entries = [_require_finite(y[known], "truth")]
    for name, other in others.items():
        values = _numbers(other, name)
        if values.ndim and _both_labelled(truth, other, "truth", name):
            assert isinstance(truth, xr.DataArray)
            assert isinstance(other, xr.DataArray)
            arranged = _arranged_like(truth, other.copy(data=values), "truth", name)
            values = xr.DataArray(arranged).broadcast_like(xr.DataArray(truth.variable)).values
        # NumPy's own rule would turn (n, 1) against (n,) into n x n comparisons.
        fits = values.ndim == y.ndim and all(
            size in (1, full) for size, full in zip(values.shape, y.shape, strict=True)
        )
        if values.ndim and not fits:
            raise InputError(
                f"{name} has shape {values.shape} and truth has {y.shape}. Give the same shape, "
                "with length 1 along any axis where it is constant."
            )
        entries.append(_require_finite(np.broadcast_to(values, y.shape)[known], name))
    return entries


def _mode_matrices(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """Two matrices with matching rows and a column for each mode."""
    if _both_labelled(a, b, "a", "b"):
        assert isinstance(a, xr.DataArray)
        assert isinstance(b, xr.DataArray)
        rows = [dim for dim in a.dims if dim != "mode"]
        if set(rows) != set(b.dims) - {"mode"}:
            raise InputError(
                f"a has dimensions {a.dims} and b has {b.dims}. Apart from 'mode' they must be "
                "the same: compare loadings with loadings and scores with scores."
            )
        a, b = (x.drop_vars("mode", errors="ignore") for x in (a, b))
        a, b = (x if "mode" in x.dims else x.expand_dims("mode") for x in (a, b))
        other = _arranged_like(a, b, "a", "b", free="mode")
        a, b = (
            x.transpose(*rows, "mode").values.reshape(-1, x.sizes["mode"])
            for x in (a.variable, other)
        )
    A, B = (x[:, None] if x.ndim == 1 else x for x in (_numbers(a, "a"), _numbers(b, "b")))
    if A.ndim != 2 or B.ndim != 2 or len(A) != len(B):
        raise InputError(
            f"a has shape {A.shape} and b has {B.shape}. Give two matrices with the same rows "
            "and one column for each mode."
        )
    return A, B


def _both_labelled(first: ArrayLike, second: ArrayLike, first_name: str, name: str) -> bool:
    labelled = isinstance(first, xr.DataArray)
    if labelled != isinstance(second, xr.DataArray):
        raise InputError(
            f"Only one of {first_name} and {name} is a DataArray, so their entries cannot be "
            "matched by label. Give two DataArrays, or two arrays to match by position."
        )
    return labelled


def _arranged_like(
    first: xr.DataArray, other: xr.DataArray, first_name: str, name: str, free: str | None = None
) -> xr.Variable:
    """The values of `other`, with labels in the order of `first` along every dimension but one."""
    for dim in other.dims:
        if dim == free:
            continue
        if dim not in first.dims:
            raise InputError(f"{name} has a dimension {dim!r} that {first_name} lacks. Select it.")
        order = _label_order(first, other, dim)
        if order is None:
            raise InputError(
                f"{first_name} and {name} differ in their labels along {dim!r} ({first.sizes[dim]} "
                f"and {other.sizes[dim]} entries), or repeat them. Select the same entries of "
                "both, for example with .sel, and give both the same coordinates."
            )
        other = other.isel({dim: order})
    return other.variable


def _label_order(first: xr.DataArray, other: xr.DataArray, dim: Hashable) -> Array | slice | None:
    """Where each of `first`'s labels along `dim` is in `other`; None unless they pair off."""
    if first.sizes[dim] != other.sizes[dim]:
        return None
    if dim in first.indexes and dim in other.indexes:
        wanted, held = first.indexes[dim], other.indexes[dim]
    else:
        # Station lists often have no index, and are told apart by coordinates such as lat and lon.
        names = [
            name
            for name, coordinate in first.coords.items()
            if name in other.coords and coordinate.dims == other[name].dims == (dim,)
        ]
        if not names:
            return None if dim in first.indexes or dim in other.indexes else slice(None)
        wanted, held = (
            pd.MultiIndex.from_arrays([x[name].values for name in names]) for x in (first, other)
        )
    if wanted.equals(held):
        return slice(None)
    if not (wanted.is_unique and held.is_unique):
        return None
    order: Array = held.get_indexer(wanted)
    return order if (order >= 0).all() else None


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        return np.ma.asarray(values, dtype=np.float64).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is a {type(values).__name__} that cannot be read as numbers. Give a numeric "
            "array or DataArray."
        ) from error


def _require_finite(values: Array, name: str) -> Array:
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"{name} is NaN or infinite at {bad:,} of the {values.size:,} entries to be scored. "
            "Supply them, or set the truth to NaN there to leave them out."
        )
    return values
