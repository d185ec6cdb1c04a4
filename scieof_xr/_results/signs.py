"""Choosing the sign of each mode. Signs live in the columns of the state's rotation."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, is_integer, shown
from scieof_xr._labels.counterpart import Reference, is_series, read_reference
from scieof_xr._state import State
from scieof_xr._types import Array

_ROUNDING = 1e-10  # a correlation, or a score of mean square 1, this near 0 has no sign


def flipped(state: State, modes: object) -> State:
    """The state with these modes, counted from 1, reversed."""
    count = len(state.rotation)
    return _reversed(state, np.isin(np.arange(1, count + 1), mode_numbers(modes, count)))


def oriented(state: State, reference: object) -> State:
    """The state whose modes correlate positively with a reference, or have no negative scores."""
    if reference is None:
        scores = state.scores.values @ state.score_rotation
        return _reversed(state, scores.max(axis=0) < _ROUNDING)
    found = [_correlations(state, array) for array in _references(state, reference)]
    return _reversed(state, np.sum(found, axis=0) < -_ROUNDING)


def _reversed(state: State, which: Array) -> State:
    return replace(state, rotation=state.rotation * np.where(which, -1.0, 1.0) + 0.0)


def mode_numbers(modes: object, count: int) -> list[int]:
    """The modes that a user names, checked."""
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
        names = [name for name in state.each_field() if name in reference.data_vars]
        if names or len(reference.data_vars) == 1:
            return [reference[name] for name in names or reference.data_vars]
    raise InputError(
        f"reference is a {type(reference).__name__}. Give a series or a map as a DataArray, or a "
        f"Dataset with a map of {' or '.join(state.each_field())}."
    )


def _correlations(state: State, reference: xr.DataArray) -> Array:
    """Each mode's correlation with a series, or with a map of the one field that it belongs to."""
    states, scores = state.each_field(), state.scores
    if all(is_series(reference, own.layout.space, state.time) for own in states.values()):
        given = read_reference(reference, state.time, len(state.rotation))
        values = scores.values @ state.score_rotation
        return _pearson(given, state.steps, values, np.ones(len(values)), "times")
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
    given = read_reference(reference, state.layout.space, len(state.rotation))
    values = state.patterns @ state.rotation
    return _pearson(given, state.layout.cells, values, state.weights, "sites")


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
