"""Reading other data in the terms of a fit, for a `Model` and for the baselines alike."""

from typing import Any, Protocol

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import covariates as cov
from scieof_xr._labels import roles
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.space import Space, as_fitted, space_like
from scieof_xr._labels.time import Time, time_dims, time_like
from scieof_xr._labels.values import as_dataset, time_by_space
from scieof_xr._types import Array

TARGET = "the target"


class Variables(Protocol):
    """What any fit remembers of its variables."""

    @property
    def response(self) -> Covariate:
        """The response's name and units."""

    @property
    def long_name(self) -> str:
        """The response's long name."""

    @property
    def dims(self) -> tuple[str, ...]:
        """The response's dimensions, in its order."""

    @property
    def regressors(self) -> tuple[Covariate, ...]:
        """The covariates of F."""

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """Those of R, H and F."""

    def averaged(self, target: xr.Dataset) -> xr.Dataset:
        """A target averaged in time as the fitted data were."""


def as_target(fit: Variables, target: object) -> xr.Dataset:
    """A target as a Dataset, in the fit's seasons if it has any.

    A DataArray is the covariate of its name, or else the response.
    """
    name = getattr(target, "name", None)
    known = any(name == covariate.name for covariate in fit.covariates)
    return fit.averaged(as_dataset(target, name if known else fit.response.name, "target"))


def axes_of(data: xr.Dataset, space: Space, time: Time) -> tuple[Space, Time]:
    """A target's sites and times, given the fitted ones."""
    time = time_like(data, time, TARGET)
    space = space_like(data, space, time.dim, TARGET)
    if not time.values.size or not space.frame.size:
        raise InputError("The target has no sites or no times. Check the selection that made it.")
    return space, time


def spatial_axes_of(data: xr.Dataset, space: Space, time: Time) -> tuple[Space, Time | None]:
    """The same for a target that need not have a time axis."""
    own = None
    if time.dim in data.dims or len(time_dims(data)) == 1:
        own = time_like(data, time, TARGET, comparable=False)
    return space_like(data, space, own.dim if own else None, TARGET), own


def require_positions(fitted: Space, space: Space, new: Array, subject: str) -> None:
    """Raise if some cells are `new` and nothing says where they are."""
    if not space.names and new.any():
        raise InputError(
            f"There are no coordinates like {list(fitted.names)} in {subject}, "
            "and the labels are not those of the fitted sites. Assign those coordinates."
        )


def points_of(fitted: Space, space: Space, cells: Array) -> Array:
    """Each cell's point, given its index among the fitted `cells`, or -1."""
    # Known cells keep the fit's positions, so that a rounded copy changes nothing.
    points, new = fitted.points(cells), cells < 0
    for own, given in zip(fitted.names, () if fitted.on_sphere else space.names, strict=False):
        units = str(fitted.frame[own].attrs.get("units", ""))
        if not roles.plays("longitude", fitted.frame[own]):
            cov.check_units(Covariate(own, units), space.frame[given], "the data")
    points[new] = space.points(new) if space.names else np.nan
    return points


def columns_of(
    data: xr.Dataset,
    covariates: tuple[Covariate, ...],
    axes: tuple[Space, Time | None],
    frame: xr.DataArray,
    used: Array,
    subject: str | None,
) -> Array:
    """The covariates at the frame's cells. Without a `subject` to blame, absent ones are NaN."""
    parts = [np.empty((frame.size, 0))]
    for covariate in covariates:
        if subject is None and covariate.name not in data.variables:
            parts.append(np.full((frame.size, len(covariate.columns)), np.nan))
            continue
        array = cov.lookup(data, covariate, *axes, subject or "the data")
        arrays = {covariate.name: cov.only_over(array, frame, covariate.name)}
        parts.append(cov.columns([covariate], arrays, frame, used))
    return np.hstack(parts)


def site_columns(
    data: xr.Dataset,
    covariates: tuple[Covariate, ...],
    fitted: Space,
    axes: tuple[Space, Time | None],
    used: Array,
    subject: str | None,
) -> Array:
    """The same for spatial covariates, of which the fit's own longitude may be one."""
    R = columns_of(data, covariates, axes, axes[0].frame, used, subject)
    for k, name in enumerate(name for covariate in covariates for name in covariate.columns):
        R[:, k] = as_fitted(fitted, name, R[:, k])
    return R


def fields_of(
    fields: tuple[Covariate, ...],
    data: xr.Dataset,
    space: Space,
    time: Time,
    subject: str,
    used: Array | None = None,
) -> list[Any]:
    """Each F_k in other data, as (time, space...). Only the `used` cells are screened."""
    return [
        time_by_space(array, space.frame, time.frame, used)
        for covariate in fields
        for array in cov.as_fields(covariate, cov.lookup(data, covariate, space, time, subject))
    ]
