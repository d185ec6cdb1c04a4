"""A variable on a grid, where the field or the target is a list of sites."""

import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.interpolation import at_sites
from scieof_xr._labels.space import positions_in


def lists_sites(data: xr.Dataset) -> bool:
    """Whether both positions lie along one dimension, as those of stations do."""
    return len(_placed_along(data)) == 1


def needs_interpolating(array: xr.DataArray, data: xr.Dataset) -> bool:
    """Whether `array` is on a grid of rows and columns, and `data` are at a list of sites."""
    dims = _placed_along(array.coords.to_dataset())
    return len(dims) == 2 and not set(dims) & set(data.dims) and lists_sites(data)


def interpolated(array: xr.DataArray, data: xr.Dataset) -> xr.DataArray:
    """A gridded variable at the sites of `data`."""
    try:
        return xr.DataArray(at_sites(array, data))
    except InputError as error:
        raise InputError(f"{array.name!r} cannot be interpolated to the sites. {error}") from error


def note_on(names: list[str]) -> str:
    """What a summary says of the variables that were interpolated."""
    names = list(dict.fromkeys(names))
    done = "was" if len(names) == 1 else "were"
    return f"{', '.join(names)} {done} interpolated bilinearly from a grid to the sites"


def _placed_along(data: xr.Dataset) -> tuple[str, ...]:
    """The dimensions that a pair of positions spans; none if there is no such pair."""
    try:
        space = positions_in(data)
    except InputError:  # the fit says what is wrong, if it matters
        return ()
    return space.dims if len(space.names) == 2 else ()
