"""A gridded field at the positions of another object."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._core.bilinear import Stencil, on_axes, on_mesh
from scieof_xr._errors import InputError, warn
from scieof_xr._labels.declared import declared_for, has_classes
from scieof_xr._labels.fills import screened
from scieof_xr._labels.references import grid_mapping, names_in, self_contained
from scieof_xr._labels.space import Space, auxiliaries, extent, positions_in
from scieof_xr._labels.values import as_dataset, decoded, is_lazy, is_numeric, streamed
from scieof_xr._types import Array

_OF_THE_GRID = ("grid_mapping", "coordinates", "cell_measures", "actual_range")


def at_sites(data: xr.Dataset | xr.DataArray, sites: object) -> xr.Dataset | xr.DataArray:
    """Each field on the grid of `data`, interpolated bilinearly to the positions in `sites`."""
    own = "field" if isinstance(data, xr.Dataset) or data.name is None else str(data.name)
    source, target = as_dataset(data, own, "data"), as_dataset(sites, "sites", "sites")
    grid, wanted = _comparable(source, target)
    stencil = _stencil(grid, wanted)
    _check_cover(stencil.inside, grid, wanted)
    if isinstance(data, xr.DataArray):
        return _interpolated(source[own], grid, wanted, stencil).rename(data.name)
    skipped = {*auxiliaries(source), *grid.names}
    fields = {
        name: _interpolated(field, grid, wanted, stencil)
        for name, field in source.data_vars.items()
        if set(grid.dims) <= set(field.dims) and name not in skipped
    }
    rest = source.drop_dims(grid.dims).drop_vars(_mappings(grid), errors="ignore")
    return self_contained(rest.assign(fields), wanted.frame)


def _comparable(source: xr.Dataset, target: xr.Dataset) -> tuple[Space, Space]:
    """The positions of both as latitude and longitude, or else as x and y."""
    found = []
    for planar in (False, True):
        grid, wanted = positions_in(source, planar), positions_in(target, planar)
        if len(grid.names) == len(wanted.names) == 2 and grid.on_sphere == wanted.on_sphere:
            return grid, wanted
        found.append([f"{list(s.names)}{' on the globe' * s.on_sphere}" for s in (grid, wanted)])
    raise InputError(
        f"The field has the positions {found[0][0]}, and the sites have {found[0][1]}. Give both "
        "latitude and longitude, or both x and y of one projection."
    )


def _stencil(grid: Space, wanted: Space) -> Stencil:
    if not (grid.frame.size and wanted.frame.size):
        raise InputError("The field or the sites are empty. Check the selection that made them.")
    spans = [[dim for dim in grid.frame[name].dims if dim in grid.dims] for name in grid.names]
    if len(grid.dims) != 2:
        raise InputError(
            f"at() needs a grid of rows and columns, but {list(grid.names)} lie along "
            f"{list(grid.dims)}. Unstack a stacked grid, or select one face of several. For "
            "stations or a mesh, fit a model and predict at the sites."
        )
    positions = grid.positions.reshape(*grid.frame.shape, 2)
    if max(map(len, spans)) > 1:
        return on_mesh(positions, wanted.positions, grid.on_sphere)
    flipped = spans[0][0] != grid.dims[0]
    positions = positions.transpose(1, 0, 2) if flipped else positions
    found = on_axes(positions[:, 0, 0], positions[0, :, 1], wanted.positions, grid.on_sphere)
    cells = np.arange(grid.frame.size).reshape(grid.frame.shape)
    return replace(found, cells=cells.T.ravel()[found.cells]) if flipped else found


def _check_cover(inside: Array, grid: Space, wanted: Space) -> None:
    spans = f"The grid spans {extent(grid)}"
    if not inside.any():
        raise InputError(
            f"All the sites lie off the grid. {spans}, and the sites {extent(wanted)}. Give a "
            "field that covers them, and check that the coordinates are not swapped."
        )
    if not inside.all():
        first = zip(wanted.names, wanted.positions[~inside][0], strict=True)
        warn(
            f"{np.sum(~inside):,} of {inside.size:,} sites lie off the grid and are NaN, such as "
            f"the one at {', '.join(f'{name} {value:g}' for name, value in first)}. {spans}."
        )


def _mappings(grid: Space) -> list[str]:
    return names_in(grid_mapping(grid.frame))


def _interpolated(
    field: xr.DataArray, grid: Space, wanted: Space, stencil: Stencil
) -> xr.DataArray:
    """One variable, with the sites' dimensions where the grid's were."""
    others = [dim for dim in field.dims if dim not in grid.dims]
    if shared := [dim for dim in others if dim in wanted.dims]:
        raise InputError(
            f"The sites lie along {shared[0]!r}, which is another dimension of the field. Rename "
            "it in one of them."
        )
    field = decoded(streamed(field, others[0]) if others else field, may_be_classes=True)
    values = _on_cells(field.transpose(*others, *grid.dims), stencil, wanted.frame.shape)
    place = min(field.dims.index(dim) for dim in grid.dims)
    variable = xr.Variable((*others, *wanted.dims), values)
    variable = variable.transpose(*others[:place], *wanted.dims, ...)
    variable.attrs = {key: value for key, value in field.attrs.items() if key not in _OF_THE_GRID}
    stale = [name for name, c in field.coords.items() if set(c.dims) & set(grid.dims)]
    own = field.coords.to_dataset().drop_vars([*stale, *_mappings(grid)], errors="ignore")
    # The sites' own time or level says nothing of the field.
    placing = (*wanted.names, *_mappings(wanted))
    scalars = [name for name, c in wanted.frame.coords.items() if not c.ndim]
    foreign = [n for n in scalars if n not in placing and (wanted.dims or n in own.coords)]
    theirs = wanted.frame.drop_vars(foreign).coords
    coords = own.drop_vars(list(theirs), errors="ignore").assign_coords(theirs).coords
    return self_contained(xr.DataArray(variable, coords), wanted.frame)


def _on_cells(field: xr.DataArray, stencil: Stencil, shape: tuple[int, ...]) -> Any:
    """From (..., row, column) to (..., *shape), reading only the box of cells that is needed."""
    rows, columns = np.unravel_index(stencil.cells, field.shape[-2:])
    needed = rows[stencil.inside], columns[stencil.inside]
    box = [slice(along.min(), along.max() + 1) for along in needed]
    field = field[..., box[0], box[1]]
    index = (rows - box[0].start, columns - box[1].start)
    stencil = replace(stencil, cells=np.ravel_multi_index(index, field.shape[-2:], mode="clip"))
    classes = has_classes(field) or not is_numeric(field)
    values: Any = field.data if is_lazy(field) else field.values
    if not classes:
        used = np.ones(field.shape[-2:], dtype=bool)
        values = screened(values, str(field.name), used, declared_for(field))
    dtype = np.result_type(values.dtype, np.float32) if is_numeric(field) else np.dtype(object)

    def interpolate(block: Array) -> Array:
        flat = block.reshape(*block.shape[:-2], -1)
        found = _nearest(flat.astype(dtype), stencil) if classes else stencil.apply(flat)
        return found.reshape((*block.shape[:-2], *shape))

    if not is_lazy(field):
        return interpolate(values)
    lead = field.ndim - 2
    # A block holds whole maps, and few enough of them for the larger of the two layouts.
    if max(values.numblocks[lead:]) > 1:
        values = values.rechunk(("auto",) * lead + (-1, -1))
    growth = len(stencil.cells) // (field.shape[-2] * field.shape[-1])
    if lead and growth > 1:
        values = values.rechunk({0: max(1, max(values.chunks[0]) // growth)})
    return values.map_blocks(
        interpolate,
        chunks=(*values.chunks[:lead], *shape),
        drop_axis=(lead, lead + 1),
        new_axis=tuple(range(lead, lead + len(shape))),
        meta=np.empty((0,) * (lead + len(shape)), dtype),
    )


def _nearest(values: Array, stencil: Stencil) -> Array:
    """Classes cannot be mixed, so each point takes that of the cell that weighs most."""
    cells = np.take_along_axis(stencil.cells, stencil.weights.argmax(axis=1)[:, None], 1)[:, 0]
    return np.where(stencil.inside, values[..., cells], np.nan)
