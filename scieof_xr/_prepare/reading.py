"""The one way in for new data: a field's raw values, read against its preparation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels import covariates as cov
from scieof_xr._labels import roles
from scieof_xr._labels.align import aligned, find_sites, label_positions
from scieof_xr._labels.further import axes_with_further
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time, time_like
from scieof_xr._labels.values import as_dataset, decoded, is_numeric, streamed, time_by_space
from scieof_xr._prepare.preparation import Preparation
from scieof_xr._prepare.seasons import in_season
from scieof_xr._prepare.targets import fields_of
from scieof_xr._prepare.terms import terms_at
from scieof_xr._types import Array

_OF_VALUES = (
    "valid_range",
    "valid_min",
    "valid_max",
    "actual_range",
    "flag_values",
    "flag_meanings",
)


@dataclass(frozen=True, eq=False)
class Reading:
    """A model's response in other `data`, as a decoded `array` in its raw units.

    The samples in `time` span every dimension that is not in `space`, with time last. So there may
    be one map, a series, or a forecast by member, start and lead. Messages call it the `subject`.
    Under a season, each sample is the mean of so many `averaged` steps.
    """

    preparation: Preparation
    data: xr.Dataset
    array: xr.DataArray
    space: Space
    time: Time
    subject: str
    averaged: float = 1.0

    def values(self, used: Array | None = None) -> Any:
        """The raw values as (sample, space...), lazy if they are. Only `used` cells are checked."""
        axes = (*self.time.frame.dims, *self.space.dims)
        array = self.array.squeeze([dim for dim in self.array.dims if dim not in axes])
        return time_by_space(array, self.space.frame, self.time.frame, used)

    def regressors(self, covariates: tuple[cov.Covariate, ...], used: Array | None) -> list[Any]:
        """Each F_k that these covariates stand for, in the same shape."""
        return fields_of(covariates, self.data, self.space, self.time, self.subject, used)

    def terms(self) -> Array:
        """The constant and the removed terms at each sample."""
        terms, layout = self.preparation.terms, self.preparation.layout
        return terms_at(terms, layout, self.data, (self.space, self.time), self.subject)

    def labelled(self, values: Any) -> xr.DataArray:
        """(sample, space...) values on the labels that the response has in `data`.

        Its valid range and flags go: programs would mask the new values by them.
        """
        # xarray would refuse to put the result in `data` if a variable there were its coordinate.
        array = self.array.drop_vars(set(self.array.coords) & set(self.data.data_vars))
        sizes = {**self.time.frame.sizes, **self.space.frame.sizes}
        variable = xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())))
        result = array.copy(data=variable.set_dims(dict(array.sizes)).transpose(*array.dims).data)
        result.attrs = {key: value for key, value in array.attrs.items() if key not in _OF_VALUES}
        return result

    def require_whole_maps(self) -> None:
        """Raise unless the array spans its sites."""
        if not set(self.space.dims) <= set(self.array.dims):
            raise InputError(
                f"{self.array.name!r} in {self.subject} has the dimensions "
                f"{list(self.array.dims)}, but its sites span {list(self.space.dims)}. Give whole "
                "fields with the fit's spatial coordinates; mark unknown values with NaN."
            )

    def on_fitted_sites(self) -> tuple["Reading", Array]:
        """The reading on a layout that holds every fitted site, and each one's cell in it."""
        space, cells = self.space, self._cells_elsewhere()
        if cells is None:
            space, cells = self.preparation.layout.space, self.preparation.layout.cells
        what = f"{self.array.name!r} in {self.subject}"
        reading = replace(self, array=aligned(self.array, space, self.time, what), space=space)
        reading.require_whole_maps()
        return reading, cells

    def on_fitted_samples(self) -> "Reading":
        """The reading at the fitted layout's own samples, which the data must cover."""
        time, what = self.preparation.layout.time, f"{self.array.name!r} in {self.subject}"
        array = aligned(self.array, self.space, time, what)
        if lacking := [d for d, n in time.frame.sizes.items() if n > 1 and d not in array.dims]:
            raise InputError(
                f"{what} has the dimensions {list(array.dims)}, but the fit had {lacking} too. "
                "Give the data that the model was fitted to."
            )
        return replace(self, array=array, time=time)

    def _cells_elsewhere(self) -> Array | None:
        """Each fitted site's cell in a layout of other dimensions; None if the dimensions meet."""
        fitted, space = self.preparation.layout, self.space
        if not (space.names and space.dims) or set(space.dims) & set(fitted.space.dims):
            return None
        cells = find_sites(space, fitted.space)[fitted.cells]
        if cells.min() >= 0 and np.unique(cells).size == cells.size:
            return np.asarray(cells)
        if len(space.dims) == len(fitted.space.dims):
            return None  # perhaps renamed axes; matching those says which labels differ
        raise InputError(
            f"The data lack {cells.size - np.unique(cells[cells >= 0]).size} of the {cells.size} "
            "fitted sites, and scores need them all. Add them as NaN, or use "
            "predict(target, observed=data) to go from other sites to a field."
        )


def read(
    preparation: Preparation, data: object, subject: str = "the data", comparable: bool = False
) -> Reading:
    """Find a field in other data. A DataArray is taken to be it.

    With `comparable`, its times must be on the scale of the fitted ones.
    """
    name, layout = preparation.response.name, preparation.layout
    dataset = as_dataset(data, name, subject.removeprefix("the "))
    if not is_numeric(cov.variable(dataset, name, "response", subject)):
        raise InputError(f"{name!r} in {subject} holds no numbers. Give a field of real numbers.")
    means = in_season(preparation.season, dataset, layout.time, subject)
    dataset, array = means.data, means.data[name]
    _check_response(preparation, array, subject)
    if comparable:
        time_like(array, layout.time, subject)
    space, time = axes_with_further(dataset, name, layout.space, layout.time, subject)
    # Positions that are data variables must travel with each field, to be matched by.
    array = decoded(streamed(dataset.set_coords(space.names)[name], time.dim))
    return Reading(preparation, dataset, array, space, time, subject, means.steps)


def _check_response(preparation: Preparation, array: xr.DataArray, subject: str) -> None:
    """Warn if a response has other units than the fitted one, or is at another level."""
    cov.check_units(preparation.response, array, subject)
    for name, fitted in preparation.layout.space.frame.coords.items():
        if name not in array.coords or not roles.plays("level", fitted):
            continue
        given = array.coords[name]
        if fitted.size == given.size == 1 and label_positions(fitted, given)[0] < 0:
            warn(
                f"{preparation.response.name!r} is at {name}={given.item()} in {subject}, but the "
                f"model was fitted at {fitted.item()}. Select that level, or drop the coordinate."
            )
