"""Choosing the sign of each mode. Signs live in the columns of the state's rotation."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, is_integer, shown
from scieof_xr._labels.counterpart import Reference, is_series, read_reference
from scieof_xr._results import parts
from scieof_xr._state import State
from scieof_xr._types import Array

_ROUNDING = 1e-10  # a correlation, or a score of mean square 1, this near 0 has no sign


class Signs:
    """The methods of `Model` that reverse modes."""

    _state: State

    def flip(self, modes: int | Iterable[int] | xr.DataArray) -> Self:
        """A model with the signs of some modes reversed; its predictions are the same.

        Loadings and scores change sign together, and so does every result that follows them.

        Parameters
        ----------
        modes : int or list of int
            The modes to reverse, counted from 1 as in the ``mode`` coordinate.

        Returns
        -------
        Model
            A new model; this one stays as it is.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> model = sx.sample_sst().scieof.eof("sst", n_modes=2)
        >>> (model.flip(1).scores / model.scores).mean("time").values
        array([-1.,  1.])
        """
        count = len(self._state.rotation)
        return self._reversed(np.isin(np.arange(1, count + 1), _mode_numbers(modes, count)))

    def orient(self, reference: xr.DataArray | xr.Dataset | None = None) -> Self:
        """A model whose modes each correlate positively with a series or a map.

        Parameters
        ----------
        reference : DataArray or Dataset, optional
            A series is compared with the scores, and a map with the loadings under the fit's
            weights, at the labels that both have. With a ``mode`` dimension, as in another
            model's loadings, each mode follows its own counterpart. In a model of several fields,
            a map's name says which field it is for, and a Dataset may hold one for each. Without
            a reference, a mode whose scores never change sign, such as the mean climate, gets
            positive scores.

        Returns
        -------
        Model
            A new model with the same predictions; this one stays as it is.

        Raises
        ------
        InputError
            If the reference is constant, or shares fewer than three times or sites with the model.

        Examples
        --------
        >>> import xarray as xr
        >>> import scieof_xr as sx
        >>> ds = sx.sample_ersst()
        >>> model = ds.scieof.eof("sst", 2, "area", remove=["seasonal", "trend"]).orient(ds.nino34)
        >>> round(float(xr.corr(model.scores.sel(mode=1), ds.nino34)), 2)
        0.94
        """
        state = self._state
        if reference is None:
            scores = state.scores.values @ state.score_rotation
            return self._reversed(scores.max(axis=0) < _ROUNDING)
        found = [_correlations(state, array) for array in _references(state, reference)]
        return self._reversed(np.sum(found, axis=0) < -_ROUNDING)

    def _reversed(self, which: Array) -> Self:
        rotation = self._state.rotation * np.where(which, -1.0, 1.0) + 0.0
        return type(self)(replace(self._state, rotation=rotation))  # type: ignore[call-arg]


def _mode_numbers(modes: object, count: int) -> list[int]:
    listed = np.ravel(modes).tolist() if isinstance(modes, xr.DataArray | np.ndarray) else modes
    numbers: list[Any] = list(listed) if isinstance(listed, Iterable) else [listed]
    if not all(is_integer(number) and 1 <= int(number) <= count for number in numbers):
        raise InputError(
            f"modes is {shown(listed)}, but the model's modes are numbered 1 to {count}. "
            "Give one of those numbers, or a list of them."
        )
    return numbers


def _references(state: State, reference: object) -> list[xr.DataArray]:
    if isinstance(reference, pd.Series):
        reference = reference.to_xarray()
    if isinstance(reference, xr.DataArray):
        return [reference]
    if isinstance(reference, xr.Dataset):
        names = [name for name in parts.field_states(state) if name in reference.data_vars]
        if names or len(reference.data_vars) == 1:
            return [reference[name] for name in names or reference.data_vars]
    raise InputError(
        f"reference is a {type(reference).__name__}. Give a series or a map as a DataArray, or a "
        f"Dataset with a map of {' or '.join(parts.field_states(state))}."
    )


def _correlations(state: State, reference: xr.DataArray) -> Array:
    """Each mode's correlation with a series, or with a map of the one field that it belongs to."""
    states, scores = parts.field_states(state), state.scores
    if all(is_series(reference, own.loadings.space, scores.time) for own in states.values()):
        given = read_reference(reference, scores.time, len(state.rotation))
        values = scores.values @ state.score_rotation
        return _pearson(given, scores.steps, values, np.ones(len(values)), "times")
    if reference.name in states or len(states) == 1:
        return _with_map(states.get(str(reference.name), state), reference)
    found = []
    for own in states.values():
        with contextlib.suppress(InputError):
            found.append(_with_map(own, reference))
    if len(found) != 1:
        raise InputError(
            f"The reference overlaps {len(found) or 'none'} of the fields {list(states)}. Give a "
            f"map on one field's grid, and name it so, as in .rename({next(iter(states))!r})."
        )
    return found[0]


def _with_map(state: State, reference: xr.DataArray) -> Array:
    loadings = state.loadings
    given = read_reference(reference, loadings.space, len(state.rotation))
    values = loadings.values @ state.rotation
    return _pearson(given, loadings.cells, values, loadings.weights, "sites")


def _pearson(given: Reference, rows: Array, modes: Array, weights: Array, what: str) -> Array:
    """Weighted correlations of `modes` (row, mode) with a reference; 0 where it has no column."""
    values, result = given.values[rows], np.zeros(modes.shape[1])
    for mode in given.modes:
        shared = np.isfinite(values[:, mode]) & (weights > 0)
        x, y, w = values[shared, mode], modes[shared, mode], weights[shared]
        if x.size < 3:
            raise InputError(
                f"The reference does not overlap the model: it has values at {x.size} of the "
                f"{shared.size} fitted {what}, and a "
                f"correlation needs 3. {given.extents} Bring it onto the model's labels, for "
                "example with .interp_like() or sx.read_index(path, onto=ds)."
            )
        if not np.ptp(x):
            raise InputError(
                f"The reference is {x[0]:g} wherever it meets the model, so nothing correlates "
                "with it. To mark a region or a period, give 1 inside it and 0 outside."
            )
        x, y = (v - np.average(v, weights=w) for v in (x, y))
        spread = np.sqrt(w @ x**2) * np.sqrt(w @ y**2)
        result[mode] = w @ (x * y) / spread if spread else 0.0
    return result
