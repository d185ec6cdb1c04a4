"""A model's labelled results as one Dataset, to write and share."""

from dataclasses import replace
from typing import Any

import xarray as xr

from scieof_xr._results import labelling, modes
from scieof_xr._state import State
from scieof_xr._storage import cf

_BY_MODE = ("explained_variance_ratio", "north_error", "singular_values")


def to_dataset(model: Any, state: State) -> xr.Dataset:
    """The results of a model with that state, as CF has them."""
    names = " and ".join(field.preparation.linked_name for field in state.fields)
    title = f"EOF analysis of {names}"
    spaces = [field.preparation.layout.space for field in state.fields]
    bounds = {k: v for f in state.fields for k, v in f.preparation.layout.bounds.items()}
    time = state.time
    if time.name == "mode":
        time = replace(time, name=labelling.name_for_mode(time.frame))
    return cf.conforming(_gathered(model, state), spaces, time, bounds, title)


def _gathered(model: Any, state: State) -> xr.Dataset:
    """Every result under its name in the file."""
    own: dict[str, xr.DataArray] = {}
    for name in ("loadings", "scores", "mean"):
        result = getattr(model, name)
        if isinstance(result, xr.Dataset):
            own |= {f"{name}_{field}": part for field, part in result.items()}
        else:
            own[name] = result
    own["scores"] = own["scores"].transpose(*reversed(own["scores"].dims))  # time, member, mode
    made = {name: getattr(model, name) for name in _BY_MODE} | _of_covariates(model, state)
    taken = {*own, *made, *(name for result in made.values() for name in result.coords)} - {"mode"}
    return xr.Dataset({name: _making_way(result, taken) for name, result in own.items()} | made)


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
