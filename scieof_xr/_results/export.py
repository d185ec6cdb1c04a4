"""A model's results, or the fields that it made, as one Dataset, to write and share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.cell_bounds import cell_bounds
from scieof_xr._labels.space import space_like
from scieof_xr._labels.time import Time, time_like
from scieof_xr._results import labelling, modes
from scieof_xr._state import State
from scieof_xr._storage import cf
from scieof_xr._storage.cf_values import legal
from scieof_xr._types import Array

_BY_MODE = ("explained_variance_ratio", "north_error", "singular_values")
_PARTS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "real": ("real part", np.real),
    "imag": ("imaginary part", np.imag),
    "amplitude": ("amplitude", np.abs),
    "phase": ("phase", np.angle),
}


def to_dataset(model: Any, state: State) -> xr.Dataset:
    """The results of a model with that state, as CF has them."""
    names = " and ".join(field.preparation.linked_name for field in state.fields)
    own = {name: getattr(model, name) for name in ("loadings", "scores", "mean")}
    made = {name: getattr(model, name) for name in _BY_MODE} | _of_covariates(model, state)
    return as_file(state, own, made, f"EOF analysis of {names}")


def as_file(
    state: State, own: dict[str, Any], made: dict[str, xr.DataArray], title: str
) -> xr.Dataset:
    """Results on the state's `own` sites and times, and others that are `made` without them."""
    spaces = [field.preparation.layout.space for field in state.fields]
    bounds = {k: v for f in state.fields for k, v in f.preparation.layout.bounds.items()}
    time = state.time
    if time.name == "mode":
        time = replace(time, name=labelling.name_for_mode(time.frame))
    arrays = {k: v for name, result in own.items() for k, v in _real_arrays(name, result).items()}
    taken = {*arrays, *made, *(name for one in made.values() for name in one.coords)} - {"mode"}
    results = xr.Dataset({name: _making_way(one, taken) for name, one in arrays.items()} | made)
    return cf.conforming(results, spaces, time, bounds, title)


def _real_arrays(name: str, result: xr.DataArray | xr.Dataset) -> dict[str, xr.DataArray]:
    """A result under its names in the file: one for each field, and four for complex values."""
    if isinstance(result, xr.Dataset):
        each = (_real_arrays(f"{name}_{field}", part) for field, part in result.items())
        return {key: array for arrays in each for key, array in arrays.items()}
    if name.startswith("scores"):
        result = result.transpose(*reversed(result.dims))  # time, member, mode
    if result.dtype.kind != "c":
        return {name: result} | _each_mode(name, result)
    arrays = {}
    for ending, (words, function) in _PARTS.items():
        part = result.copy(data=function(result.values))
        arrays[f"{name}_{ending}"] = part.assign_attrs(long_name=f"{words} of {result.long_name}")
    arrays[f"{name}_phase"].attrs["units"] = "radian"
    return arrays


def _each_mode(name: str, result: xr.DataArray) -> dict[str, xr.DataArray]:
    """Maps over lags again, mode by mode: CDO skips a map that has two further dimensions."""
    if not (name.startswith("loadings") and {"mode", "lag"} <= set(result.dims)):
        return {}
    return {
        f"{name}_mode{k}": result.sel(mode=k, drop=True).assign_attrs(
            long_name=f"{result.long_name}, mode {k}"
        )
        for k in result["mode"].values
    }


def fields_as_file(
    state: State, fields: xr.Dataset, data: xr.Dataset, made: str
) -> tuple[xr.Dataset, str | None]:
    """Filled or predicted `fields` as CF has them, and the name of their times, if any.

    `data` are what they were made from, and have the bounds of their cells and steps.
    """
    time = _time_of(fields, state.time)
    spaces = [
        space_like(fields[name], own.layout.space, time.dim, "the result")
        for name, own in state.each_field().items()
    ]
    steps = replace(time, frame=xr.DataArray(time.values))  # one map has one step
    bounds = cell_bounds(data, [space.frame for space in spaces], steps)
    if (season := state.fields[0].preparation.season) is not None:
        made = f"{made} {season} means of"
        bounds |= cell_bounds(fields, [], steps)
        fields = fields.assign({name: _as_mean(fields[name], time) for name in state.each_field()})
    title = f"{made} {' and '.join(field.preparation.long_name for field in state.fields)}"
    result = cf.conforming_fields(fields, spaces, time, bounds, state.time, title)
    known = (*result.coords, *result.dims) if time.name else ()
    names = [name for name in (f"{legal(time.name)}_label", legal(time.name)) if name in known]
    return result, names[0] if names else None


def _time_of(fields: xr.Dataset, fitted: Time) -> Time:
    """The axis of some fields. It has no name if they are one map without any time."""
    try:
        return time_like(fields, fitted, "the result", comparable=False)
    except InputError:
        return Time(xr.DataArray(0), "", np.zeros(1), "position")


def _as_mean(field: xr.DataArray, time: Time) -> xr.Variable:
    """A field whose ``cell_methods`` end with the mean over time (CF 7.3)."""
    earlier, mean = str(field.attrs.get("cell_methods", "")), f"{time.name}: mean"
    methods = earlier if earlier.endswith(mean) else f"{earlier} {mean}".strip()
    return field.assign_attrs(cell_methods=methods).variable


def _of_covariates(model: Any, state: State) -> dict[str, xr.DataArray]:
    """The coefficients and the attribution, which are about different covariates."""
    found = {}
    if state.regressors:
        units = ("covariate", modes.coefficient_units(state))
        found["coefficients"] = model.coefficients.assign_coords(coefficient_units=units)
    if state.fields[0].loadings.covariates or state.scores.covariates:
        table = model.attribution
        names = {name: f"attribution_{name}" for name in table.variables if name != "mode"}
        found |= dict(table.rename(names).data_vars)
    return found


def _making_way(result: xr.DataArray, taken: set[Any]) -> xr.DataArray:
    """A result whose coordinates give up the names that the file needs, such as "mean"."""
    clashes = {*result.dims, *result.coords} & taken
    return result.rename({name: f"input_{name}" for name in clashes}) if clashes else result
