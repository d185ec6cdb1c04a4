"""The sites: finding their coordinates, and their positions as points."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.placeholders import without_placeholders
from scieof_xr._labels.positions import are_radians, counts_cells, position_names, states_radians
from scieof_xr._labels.rasters import with_geographic_axes
from scieof_xr._labels.references import inherit_grid_mapping, with_grid_mapping
from scieof_xr._labels.time import Labelled, time_dims
from scieof_xr._labels.values import decoded, flat, frame_of, is_numeric, static, without_time
from scieof_xr._sphere import unit_vectors
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Space:
    """Every cell of the user's spatial layout, flattened in the order of its dimensions.

    `names` are the coordinates that give positions: (latitude, longitude) on the sphere, and
    none where only labels are known. `positions` has a column for each, in degrees on the sphere.
    """

    frame: xr.DataArray
    names: tuple[str, ...]
    on_sphere: bool
    positions: Array

    @property
    def dims(self) -> tuple[str, ...]:
        """The spatial dimensions' names."""
        return tuple(map(str, self.frame.dims))

    def points(self, cells: Array | slice = slice(None)) -> Array:
        """Positions between which Euclidean distance applies: unit vectors on the sphere."""
        positions = self.positions[cells]
        if not self.on_sphere:
            return positions
        # Rounded, so that both longitude conventions and a whole pole row give identical points.
        return np.round(unit_vectors(positions[:, 0], positions[:, 1]), 11) + 0.0


def horizontal(space: Space) -> Space:
    """The same sites on one level: without the dimensions that the positions do not span."""
    spanned = {dim for name in space.names for dim in space.frame[name].dims}
    first = {dim: 0 for dim in space.dims if dim not in spanned}
    cells = np.arange(space.frame.size).reshape(space.frame.shape)
    cells = np.ravel(cells[tuple(first.get(dim, slice(None)) for dim in space.dims)])
    frame = space.frame.isel(first, drop=True)
    return replace(space, frame=frame, positions=space.positions[cells])


def _candidates(data: Labelled, dims: Sequence[str] | None) -> dict[str, xr.DataArray]:
    names = data.variables if isinstance(data, xr.Dataset) else data.coords
    arrays = {str(name): data[name] for name in names}
    skipped = auxiliaries(data)
    return {
        name: array
        for name, array in arrays.items()
        if is_numeric(array)
        and name not in skipped
        and (dims is None or {d for d in array.dims if array.sizes[d] > 1} <= set(dims))
    }


def candidates_in(data: Labelled, field: xr.DataArray) -> dict[str, xr.DataArray]:
    """The numeric variables that could give a field's positions."""
    found = _candidates(data, [str(dim) for dim in field.dims])
    return {name: array for name, array in found.items() if name != field.name}


def auxiliaries(data: Labelled) -> set[str]:
    """The names of bounds and grid mappings, which describe other variables."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    keys = ("bounds", "climatology", "grid_mapping")
    named = {str({**v.encoding, **v.attrs}.get(key)) for v in variables.values() for key in keys}
    endings = ("_bnds", "_bounds")
    return named | {str(name) for name in variables if str(name).endswith(endings)}


def _space(
    data: Labelled,
    arrays: dict[str, xr.DataArray],
    dims: tuple[str, ...],
    time: str | None,
    fitted: Space | None = None,
) -> Space:
    """The space over `dims` whose positions are in `arrays`, which mean what any `fitted` do."""
    arrays = {n: static(decoded(a), time, f"The coordinate {n!r}") for n, a in arrays.items()}
    arrays = {n: a.squeeze([d for d in a.dims if d not in dims]) for n, a in arrays.items()}
    lat = [name for name, array in arrays.items() if roles.plays("latitude", array)]
    lon = [name for name, array in arrays.items() if roles.plays("longitude", array)]
    on_sphere = len(arrays) == 2 and len(lat) == len(lon) == 1
    names = (*lat, *lon) if on_sphere else tuple(arrays)
    if on_sphere and counts_cells(arrays[lat[0]], arrays[lon[0]]) and arrays[lat[0]][-1] > 90:
        on_sphere = False  # row and column numbers, which are positions on a plane
    if fitted is not None:  # a target's coordinates often come without attributes
        on_sphere, names = fitted.on_sphere and bool(arrays), tuple(arrays)
    frame = frame_of(data, dims)
    extra = {n: a.variable.compute().copy() for n, a in arrays.items() if n not in frame.coords}
    frame = frame.assign_coords(extra)
    positions = np.empty((frame.size, len(names)))
    for column, name in enumerate(names):
        positions[:, column] = flat(arrays[name], frame)
    if len(names) == 2 and arrays[names[0]].sizes == arrays[names[1]].sizes:
        positions = _placed(positions, frame, arrays[names[0]].dims, on_sphere)
    if on_sphere and are_radians(arrays[names[0]], arrays[names[1]], _alike(fitted, names)):
        positions *= 180 / np.pi
    if len(names) == 1 and lon:
        positions = _unwrapped(positions, fitted.positions if fitted else positions)
    if on_sphere and (np.abs(positions[:, 0]) > 90.001).any():
        raise InputError(
            f"The latitude {names[0]!r} reaches {np.nanmax(np.abs(positions[:, 0])):g} degrees. "
            "If latitude and longitude are swapped, swap them back; if they are projected "
            "coordinates, rename them to x and y."
        )
    return Space(frame, names, on_sphere, positions)


def _placed(
    positions: Array, frame: xr.DataArray, dims: Sequence[Hashable], on_sphere: bool
) -> Array:
    """Positions that are given cell by cell over `dims`, with NaN where they only hold a place."""
    grid = positions.T.reshape(2, *frame.shape)
    level = grid[(slice(None), *(slice(None if dim in dims else 1) for dim in frame.dims))]
    unplaced = np.isnan(without_placeholders(level[0], level[1], on_sphere)[0]) & ~np.isnan(
        level[0]
    )
    return np.where(np.broadcast_to(unplaced, frame.shape).reshape(-1, 1), np.nan, positions)


def _alike(fitted: Space | None, names: tuple[str, ...]) -> bool:
    """Whether positions of these names were in radians in the fit."""
    return fitted is not None and fitted.names == names and in_radians(fitted)


def _unwrapped(longitudes: Array, known: Array) -> Array:
    """A section's longitudes along one line, cut in the widest gap between the known ones."""
    known = np.unique(known[np.isfinite(known)])
    if not known.size or np.ptp(known) > 359.999:
        return longitudes
    gaps = np.diff(known, prepend=known[-1] - 360)
    widest = int(np.argmax(gaps > 0.999 * gaps.max()))  # of equal gaps, the user's own seam
    cut = known[widest] - gaps[widest] / 2
    return np.asarray(longitudes - 360 * np.floor((longitudes - cut) / 360))


def as_fitted(fitted: Space, name: str, values: Array) -> Array:
    """A covariate's values; if it is the longitude itself, in the convention of the fit."""
    if name not in fitted.names or not roles.plays("longitude", own := fitted.frame[name]):
        return values
    turn = 2 * np.pi if states_radians(own) or in_radians(fitted) else 360.0
    low, high = float(own.min()), float(own.max())
    outside = (values < low - 1e-6 * turn) | (values > high + 1e-6 * turn)
    return np.asarray(values - outside * turn * np.round((values - (low + high) / 2) / turn))


def in_radians(space: Space) -> bool:
    """Whether the coordinates of sites on the sphere are in radians, unlike their `positions`."""
    if not space.on_sphere:
        return False
    own = decoded(space.frame[space.names[1]]).values
    largest = [
        np.fmax.reduce(np.abs(v), axis=None, initial=0) for v in (own, space.positions[:, 1])
    ]
    return bool(largest[1] > 2 * largest[0])


def _follows(array: xr.DataArray, time: str) -> bool:
    """Whether a position is that of each sample, and not of each site."""
    placing = any(roles.plays(role, array) for role in ("latitude", "longitude", "x", "y"))
    return placing and array.dims == (time,) and without_time(array, time) is None


def find_space(
    data: Labelled, field: xr.DataArray, time: str, names: Sequence[str] | None, needed: bool
) -> Space:
    """The sites of a field. Unless positions are `needed`, labels alone will do."""
    candidates = candidates_in(data, field)
    unknown = [name for name in names or () if name not in candidates]
    if unknown:
        raise InputError(
            f"space names {unknown}, but the numeric coordinates of {field.name!r} are "
            f"{[name for name in candidates if name in data.coords]}. Name some of those."
        )
    if not (needed or names):  # the places of profiles, say, which are the samples
        candidates = {n: a for n, a in candidates.items() if not _follows(a, time)}
    try:
        names = names or position_names(data, candidates, field)
    except InputError:
        if needed:
            raise
        names = ()
    spanned = {dim for name in names for dim in candidates[name].dims}
    dims = tuple(str(d) for d, n in field.sizes.items() if d != time and (n > 1 or d in spanned))
    if needed and not names:
        raise InputError(
            f"No spatial coordinates were found for {field.name!r} along {list(dims)}. Assign "
            "lat and lon (or x and y), name them with space=(...), or use .scieof.eof(), "
            "which needs none."
        )
    extra = [dim for dim in dims if dim not in spanned]
    if needed and extra:
        raise InputError(
            f"{field.name!r} has the extra dimension {extra[0]!r}, which is neither time nor "
            f"spanned by {list(names)}. Select one value, as in .isel({extra[0]}=0), or use "
            ".scieof.eof(), which treats it as space."
        )
    field = field.squeeze([dim for dim in field.dims if dim not in (time, *dims)])
    space = _space(field, {name: candidates[name] for name in names}, dims, time)
    return replace(space, frame=with_grid_mapping(space.frame, data, [field]))


def _only_count(candidates: dict[str, xr.DataArray], fitted: Space) -> bool:
    """Whether what has the fitted positions' names here may merely number rows and columns."""
    if not fitted.on_sphere or counts_cells(*(fitted.frame[name] for name in fitted.names)):
        return False
    return counts_cells(*(candidates[name] for name in fitted.names))


def _passed_over(names: Sequence[str], candidates: dict[str, xr.DataArray], fitted: Space) -> bool:
    """Whether these are the fit's own axes, which it did not take for positions."""
    return set(names) != set(fitted.names) and all(
        name in fitted.frame.indexes
        and candidates[name].dims == (name,)
        and candidates[name].isin(fitted.frame[name].values).all()
        for name in names
    )


def space_like(data: Labelled, fitted: Space, time: str | None, subject: str) -> Space:
    """The sites of other data, with positions comparable to the fitted ones where it has them."""
    data = with_geographic_axes(data) if fitted.on_sphere else data
    candidates = _candidates(data, None)
    names = fitted.names
    if not set(names) <= set(candidates) or _only_count(candidates, fitted):
        found = position_names(data, candidates, data)
        kinds = ("latitude", "longitude", "x", "y")
        same = len(found) == len(names) and all(
            any(
                roles.plays(k, candidates[new]) and roles.plays(k, fitted.frame[old]) for k in kinds
            )
            for new, old in zip(found, names, strict=True)
        )
        names = found if same and not _passed_over(found, candidates, fitted) else ()
    arrays = {name: candidates[name] for name in names}
    if time is not None and any(array.dims == (time,) for array in arrays.values()):
        arrays = {
            n: static(a, time, f"The coordinate {n!r} of {subject}") for n, a in arrays.items()
        }
    placed = {dim for name in fitted.names for dim in fitted.frame[name].dims}
    wanted = {dim for array in arrays.values() for dim in array.dims}
    wanted |= {dim for dim in fitted.dims if dim in data.dims and not (names and dim in placed)}
    fields = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    orders = [field.dims for field in fields if wanted <= set(field.dims)]
    order = orders[0] if orders else (*fitted.dims, *(d for a in arrays.values() for d in a.dims))
    dims = tuple(dict.fromkeys(str(dim) for dim in order if dim in wanted and dim != time))
    space = _space(data, arrays, dims, time, fitted)
    frame = with_grid_mapping(space.frame, data, fields)
    same_axes = set(names) == set(fitted.names) == set(fitted.dims)
    return replace(space, frame=inherit_grid_mapping(frame, fitted.frame, same_axes))


def extent(space: Space) -> str:
    """The range of each coordinate, for a message."""
    ends = zip(
        space.names, np.fmin.reduce(space.positions), np.fmax.reduce(space.positions), strict=True
    )
    spans = [f"{name} {low:g} to {high:g}" for name, low, high in ends]
    return ", ".join(spans) or str(dict(space.frame.sizes))


def positions_in(data: xr.Dataset, planar: bool = False) -> Space:
    """The positions that any object has, over the dimensions that they span.

    With `planar` they are its x and y, even where it has latitudes and longitudes.
    """
    candidates = _candidates(data, None)
    if planar:
        axes = {n: a for n, a in candidates.items() if roles.plays("x", a) or roles.plays("y", a)}
        names = tuple(name for role in ("x", "y") if (name := roles.find(role, axes)))
    else:
        names = position_names(data, candidates, data)
    arrays = {name: candidates[name] for name in names}
    spanned = {dim for array in arrays.values() for dim in array.dims}
    # WRF and long tables repeat the positions at every step.
    time = next((dim for dim in time_dims(data) if dim in spanned and len(spanned) > 1), None)
    fields = [field for field in data.data_vars.values() if spanned <= set(field.dims)]
    order = fields[0].dims if fields else [dim for a in arrays.values() for dim in a.dims]
    dims = tuple(dict.fromkeys(str(dim) for dim in order if dim in spanned and dim != time))
    space = _space(data, arrays, dims, time)
    return replace(space, frame=with_grid_mapping(space.frame, data, fields))
