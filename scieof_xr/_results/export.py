"""A model's labelled results as one Dataset, to write and share."""

from dataclasses import replace
from typing import Any

import xarray as xr

from scieof_xr._results import parts, results
from scieof_xr._state import State
from scieof_xr._storage import cf

_BY_MODE = ("explained_variance_ratio", "north_error", "singular_values")


class Export:
    """The method of `Model` that gathers its results."""

    _state: State

    def to_dataset(self) -> xr.Dataset:
        """The labelled results as one CF Dataset, which CDO and ncview open once it is written.

        The grid mapping and the bounds of cells and steps come along. Unlike the file of `save`,
        it cannot be turned back into a model.

        Returns
        -------
        Dataset
            ``loadings``, ``scores`` (time first), ``mean``, ``explained_variance_ratio``,
            ``north_error`` and ``singular_values``. Covariates add ``coefficients`` and the
            variables of `attribution`, as ``attribution_effect`` and so on. Several fields give
            ``loadings_<field>`` and ``mean_<field>``.

        Notes
        -----
        CF wants an axis to be numeric and in order. Times and positions that are out of order are
        therefore sorted. Other such labels, like the names of stations, keep their order and move
        to the coordinate ``<dimension>_label``.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> results = sx.sample_sst().scieof.eof("sst", n_modes=2).to_dataset()
        >>> results.scores.dims
        ('time', 'mode')
        """
        state = self._state
        title = f"EOF analysis of {state.long_name}"
        spaces = [field.loadings.space for field in parts.field_states(state).values()]
        time = state.scores.time
        if time.name == "mode":
            time = replace(time, name=results.name_for_mode(time.frame))
        return cf.conforming(_gathered(self, state), spaces, time, state.bounds, title)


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
    if state.fields:
        units = ("covariate", results.coefficient_units(state))
        found["coefficients"] = model.coefficients.assign_coords(coefficient_units=units)
    if state.loadings.covariates or state.scores.covariates:
        table = model.attribution
        names = {name: f"attribution_{name}" for name in table.variables if name != "mode"}
        found |= dict(table.rename(names).data_vars)
    return found


def _making_way(result: xr.DataArray, taken: set[Any]) -> xr.DataArray:
    """A result whose coordinates give up the names that the file needs, such as "mean"."""
    clashes = {*result.dims, *result.coords} & taken
    return result.rename({name: f"input_{name}" for name in clashes}) if clashes else result
