"""Models of ensembles and of several fields, as plain models of one member and one field each.

Code that predicts, fills or draws sees plain states only. `apply` splits a state and the data,
calls that code on each part, and joins what it returns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.align import label_positions
from scieof_xr._labels.further import axes_with_further
from scieof_xr._labels.time import listed, one_member
from scieof_xr._labels.values import as_dataset
from scieof_xr._state import State
from scieof_xr._types import Array

Labelled = xr.DataArray | xr.Dataset
# As for one field. Several fields give a Dataset, which the methods' docstrings say.
Result = TypeVar("Result", xr.DataArray, xr.Dataset)
_BITS = 24  # of a part's number for each further dimension


@dataclass(frozen=True, eq=False)
class Part:
    """A `state`, with its share of each argument in `data`.

    `number` differs among the parts of a model and never changes, so it can seed random draws. It
    is 0 for a plain model.
    """

    state: State
    data: tuple[Any, ...]
    number: int = 0


def apply(
    state: State, function: Callable[[Part], Result], *data: object, observed: int | None = None
) -> Result:
    """The result of `function` on each field and member, joined.

    Members are joined along their dimension, and fields in a Dataset. If the argument at the
    position `observed` has further dimensions, each of their values is a record of its own too.
    """
    one = partial(_by_further, function, observed)
    return by_field(state, lambda part: _by_member(part, one), *data)


def _by_further(function: Callable[[Part], Result], observed: int | None, part: Part) -> Result:
    given = None if observed is None else part.data[observed]
    if not isinstance(given, Labelled) or not (dims := _further_dims(part.state, given)):
        return function(part)
    dim, results = dims[0], []
    for k in range(given.sizes[dim]):
        own = tuple(_slice_of(argument, given, dim, k) for argument in part.data)
        number = part.number + (k << (_BITS * len(dims)))
        results.append(_by_further(function, observed, Part(part.state, own, number)))
    return cast(Result, _joined(results, given[dim], [given], part.state.dims))


def _further_dims(state: State, data: Labelled) -> list[str]:
    """The dimensions of the response in `data` that are neither its time nor its sites."""
    name, layout = state.response.name, state.layout
    dataset = as_dataset(data, name, "data")
    if name not in dataset.variables or set(dataset[name].dims) <= set(layout.dims):
        return []
    time = axes_with_further(dataset, name, layout.space, layout.time, "the data")[1]
    return [str(dim) for dim in time.frame.dims[: -1 if time.name else None]]


def _slice_of(argument: object, given: Labelled, dim: str, k: int) -> object:
    """An argument where `given` has its k-th value of `dim`. One without `dim` serves them all."""
    if not isinstance(argument, Labelled) or dim not in argument.dims:
        return argument
    if not argument[dim].variable.equals(given[dim].variable):
        raise InputError(
            f"The arguments differ along {dim!r}: one has {listed(argument[dim].values)}, and the "
            f"observations {listed(given[dim].values)}. Select the same values in the same order."
        )
    along = [name for name, c in argument.coords.items() if c.dims == (dim,)]
    return argument.drop_vars(along).isel({dim: k})


def by_field(state: State, function: Callable[[Part], Result], *data: object) -> Result:
    """The same for each field alone: an ensemble's members stay pooled.

    DataArrays become the variables of a Dataset, under their fields' names. The variables of
    Datasets get the field's name as a prefix. If the first argument is one field's DataArray, the
    result is that field's alone.
    """
    if not state.listed:
        return function(Part(state, data))
    states: dict[str, State] = state.each_field()
    first = data[0] if data else None
    asked = [first.name] if isinstance(first, xr.DataArray) and first.name in states else [*states]
    count = state.time.frame.shape[0] if state.time.members else 1
    results = {
        name: function(Part(own, tuple(field_of(d, name, states) for d in data), k * count))
        for k, (name, own) in enumerate(states.items())
        if name in asked
    }
    if len(asked) < len(states):
        return results[str(asked[0])]
    arrays: dict[str, xr.DataArray] = {}
    for name, result in results.items():
        whole = isinstance(result, xr.DataArray)
        own = {name: result} if whole else {f"{name}_{k}": result[k] for k in result.data_vars}
        arrays |= own  # type: ignore[arg-type]
    return xr.Dataset(arrays)  # type: ignore[return-value]


def field_of(data: object, name: str, states: dict[str, State]) -> object:
    """A Dataset without the other fields, and without the dimensions that only they have."""
    if isinstance(data, xr.DataArray) and data.name in states and data.name != name:
        raise InputError(
            f"The DataArray {data.name!r} holds one of the model's fields, but {list(states)} are "
            "needed. Give a Dataset with them all, or that field's DataArray for every argument."
        )
    if not isinstance(data, xr.Dataset):
        return data
    own = {*states[name].dims, *(data[name].dims if name in data else ())}
    others = [other for other in states if other != name]
    foreign = {dim for other in others for dim in states[other].layout.space.dims} - own
    data = data.drop_vars(others, errors="ignore")
    return data.drop_dims(foreign, errors="ignore") if own <= set(data.dims) else data


def member_state(state: State, member: int) -> State:
    """The state of the member at that position."""
    scores, time = state.scores, state.time
    dim, size = str(time.members), time.frame.shape[1]
    own = state.steps // size == member
    if not own.any():
        raise InputError(
            f"The member {listed(time.frame[dim].values[[member]])} had no data in the fit, so it "
            "has no scores. Select the others."
        )
    labels = [name for name, c in time.frame.coords.items() if dim in c.dims]
    frame = time.frame.drop_vars(labels).isel({dim: member})
    series = scores.series
    if series is not None:
        mine = np.sort(time.segments[state.steps]) == member
        true = np.sort(time.values[state.steps[own]])
        series = replace(series, times=true, residuals=series.residuals[mine])
    layout = replace(
        state.layout,
        dims=tuple(d for d in state.dims if d != dim),
        time=replace(one_member(time), frame=frame),
        steps=state.steps[own] - member * size,
    )
    if (terms := state.preparation.terms) is not None:
        terms = replace(terms, series=terms.series[own], values=terms.values[own])
    field = replace(state.field, preparation=replace(state.preparation, layout=layout, terms=terms))
    scores = replace(scores, H=scores.H[own], values=scores.values[own], series=series)
    return replace(state, fields=(field,), scores=scores)


def members(state: State, *data: object) -> list[Part]:
    """A part for each member that the first argument to name any has, or else for every member."""
    time = state.time
    if time.members is None:
        return [Part(state, data)]
    dim, first = time.members, [*_naming(data, time.members), time.frame][0]
    return [
        Part(member_state(state, k), tuple(_member_of(d, k, time.frame, dim) for d in data), k)
        for k in _positions(first, time.frame, dim).tolist()
    ]


def _naming(data: tuple[object, ...], dim: str) -> list[Labelled]:
    return [d for d in data if isinstance(d, Labelled) and dim in (*d.dims, *d.coords)]


def _by_member(whole: Part, function: Callable[[Part], Result]) -> Result:
    time = whole.state.time
    if time.members is None:
        return function(whole)
    dim: str = time.members
    given: list[Labelled] = _naming(whole.data, dim)
    labels = [*given, time.frame][0][dim]
    results: list[Any] = [
        function(replace(part, number=whole.number + part.number))
        for part in members(whole.state, *whole.data)
    ]
    if not labels.ndim:
        return cast(Result, results[0].assign_coords({dim: labels.variable}))
    return cast(Result, _joined(results, labels, given, whole.state.dims))


def _joined(
    results: list[Any], labels: xr.DataArray, given: Sequence[Labelled], fitted: tuple[str, ...]
) -> Any:
    """Results side by side along the dimension of `labels`, with its coordinates."""
    dim = str(labels.dims[0])
    same = all(one.coords.equals(results[0].coords) for one in results[1:])
    coords: Any = "minimal" if same else "different"  # as the valid times of each lead are
    joined = xr.concat(
        results, dim, coords=coords, compat="override" if same else "equals", join="override"
    )
    own = labels.coords.to_dataset()
    own = own.drop_vars([name for name, c in own.coords.items() if dim not in c.dims])
    return _ordered(joined.assign_coords(own.coords), dim, given, fitted)


def _positions(data: Labelled, fitted: xr.DataArray, dim: str) -> Array:
    """The position among the fitted members of each member in `data`."""
    labels = data[dim]
    if dim in data.coords and dim in fitted.coords:
        found = label_positions(labels, fitted[dim])
    else:
        found = np.arange(labels.size) if labels.size == fitted.sizes[dim] else np.full(1, -1)
    if (found < 0).any() or not found.size:
        raise InputError(
            f"The data have the members {listed(labels.values) or 'none'} along {dim!r}, but the "
            f"model has scores for {listed(fitted[dim].values)}. Select among those, or use "
            "transform() to find another member's scores."
        )
    return found


def _member_of(data: object, member: int, fitted: xr.DataArray, dim: str) -> object:
    """One member's share of an argument. Data that name no member serve them all."""
    if not isinstance(data, Labelled) or dim not in (*data.dims, *data.coords):
        return data
    place = np.flatnonzero(_positions(data, fitted, dim) == member)
    if place.size != 1:
        raise InputError(
            f"The member {listed(fitted[dim].values[[member]])} is needed once in every argument "
            f"that has {dim!r}, but one has {listed(data[dim].values)}. Select the same members."
        )
    if dim not in data.dims:
        return data.drop_vars(dim)
    return data.isel({dim: place[0]}).drop_vars(dim, errors="ignore")


def _ordered(result: Any, dim: str, given: Sequence[Labelled], fitted: tuple[str, ...]) -> Any:
    """Put the members where the data, or else the fitted response, have them."""
    if isinstance(result, xr.Dataset):
        arrays = {k: _ordered(v, dim, given, fitted).variable for k, v in result.data_vars.items()}
        return result.assign(arrays)
    arrays_given = [[d] if isinstance(d, xr.DataArray) else d.data_vars.values() for d in given]
    orders = [*(array.dims for some in arrays_given for array in some), fitted]
    rest = [d for d in result.dims if d != dim]
    orders = [order for order in orders if dim in order]
    order = max(orders, key=lambda order: len(set(order) & set(rest)))
    later = [i for i, d in enumerate(rest) if d in order[order.index(dim) + 1 :]]
    place = later[0] if later else len(rest) * bool(order.index(dim))
    return result.transpose(*rest[:place], dim, *rest[place:])
