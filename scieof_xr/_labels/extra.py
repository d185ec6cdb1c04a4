"""Dimensions that are not what they seem: neither time nor space, or not in degrees."""

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.positions import are_round, counts_cells
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time, listed
from scieof_xr._types import Array

_FEW = 8  # where no positions tell, a longer dimension is more likely rows than streams
_DISTORTED = 30  # degrees; beyond it a degree of longitude is over 13% shorter than at the equator
_ALIKE = 0.01  # weights that differ by less are the same for any purpose


def _extra_dims(space: Space) -> list[str]:
    spanned = {dim for name in space.names for dim in space.frame[name].dims}
    return [dim for dim in space.dims if dim not in spanned and len(space.dims) > 1]


def refuse_streams(field: xr.DataArray, space: Space, time: Time, first: Array) -> None:
    """Raise if a dimension splits the record into parts that share no time.

    Nothing would tie the modes of one part to the other's. `first` is the first step's map, in
    which a later part is empty, so that ordinary fields cost no pass.
    """
    seen = ~np.isnan(first).reshape(space.frame.shape)
    for dim in _extra_dims(space):
        axis, size = space.dims.index(dim), space.frame.sizes[dim]
        started = np.moveaxis(seen, axis, 0).reshape(size, -1).any(axis=1)
        if started.all() or (not space.names and size > _FEW):
            continue
        present = field.notnull().any([d for d in space.dims if d != dim]).transpose(dim, ...)
        steps = present.values.reshape(size, -1).astype(np.float64)
        own = np.flatnonzero(steps.any(axis=1))
        count, part = connected_components(steps[own] @ steps[own].T, directed=False)
        if count > 1:
            labels = space.frame[dim].values[own]
            raise InputError(
                f"{field.name!r} has the dimension {dim!r}, whose {listed(labels[part == 0])} and "
                f"{listed(labels[part > 0])} never have data at the same {time.dim!r}, so it is "
                f"not part of space. If they are parts of one record, join them: .mean({dim!r})."
            )


def doubts_about_dims(name: str, space: Space, time: Time) -> list[str]:
    """Doubts about an ensemble's members or a forecast's leads that count as space."""
    doubts = []
    for dim in _extra_dims(space):
        start = f"{name!r} has the dimension {dim!r}, which is treated as space, as levels are."
        end = "If it is meant as space, give it another name, and drop its standard_name."
        if roles.plays("member", space.frame[dim]):
            doubts.append(f"{start} To pool an ensemble, give members={dim!r}. {end}")
        elif roles.plays("lead", space.frame[dim]):
            doubts.append(
                f"{start} Select one lead, or make each valid time a sample with "
                f".stack(sample=({time.dim!r}, {dim!r})). {end}"
            )
    return doubts


def doubts_about_numbering(space: Space, beyond: float = _DISTORTED) -> list[str]:
    """A doubt where row and column numbers that reach `beyond` may be passing for degrees."""
    if not space.on_sphere:
        return []
    lat, lon = (space.frame[name] for name in space.names)
    if roles.declares("latitude", lat) or not counts_cells(lat, lon) or lat[-1] < beyond:
        return []
    return [
        f"{lat.name!r} and {lon.name!r} have no units and count up in steps of 1, but are taken as "
        "degrees. If they only number rows and columns, give the true positions or rename them to "
        "y and x; if not, set their units to degrees_north and degrees_east."
    ]


def doubts_about_radians(space: Space) -> list[str]:
    """A doubt where latitudes without units would make sense as radians too."""
    lat = space.frame[space.names[0]] if space.names else None
    if lat is None or "units" in lat.attrs or not roles.plays("latitude", lat):
        return []
    north, others = space.positions[:, 0], space.positions[:, 1:]
    north = north[np.isfinite(north)]
    if not north.size or np.abs(north).max() > np.pi / 2 + 1e-6 or (abs(others) > 2 * np.pi).any():
        return []
    if np.ptp(np.cos(north)) < _ALIKE or are_round(north):
        return []
    return [
        f"{lat.name!r} has no units and runs from {north.min():.3g} to {north.max():.3g}, as "
        "radians would, but it is taken as degrees. Set its units to 'radians' or 'degrees_north'."
    ]
