"""Results as a Dataset that follows the CF conventions, in the form that CDO and ncview read.

Sections refer to CF 1.8, the version that the most programs and checkers know.
"""

import contextlib
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._labels.references import AS_COORDINATE, names_in, renamed_in, self_contained
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time, edge_names
from scieof_xr._storage import cf_time
from scieof_xr._storage.cf_values import free_name, storable
from scieof_xr._types import Array
from scieof_xr._version import __version__

_GEOGRAPHIC = (("latitude", "degrees_north", "Y"), ("longitude", "degrees_east", "X"))
_MAPPING_TEXTS = ("_name", "_wkt", "_axis")  # the endings of parameters that are not numbers


def conforming(
    results: xr.Dataset,
    spaces: Sequence[Space],
    time: Time,
    bounds: Mapping[str, Array],
    title: str,
) -> xr.Dataset:
    """The results with the coordinates, attributes and encodings that CF asks for.

    `bounds` are as `cell_bounds` gives them.
    """
    ds = _conforming(results, spaces, time, bounds, time, ())
    return ds.assign_attrs(_global_attrs(title, "to_dataset()"))


def conforming_fields(
    fields: xr.Dataset,
    spaces: Sequence[Space],
    time: Time,
    bounds: Mapping[str, Array],
    fitted: Time,
    title: str,
) -> xr.Dataset:
    """The same for filled or predicted fields, which stay lazy if they are.

    They stand in for the user's data, so they keep their names, and ids that are text stay the
    index of their dimension. Times count from the start of the `fitted` ones, so that all of a
    model's files share their units and can be joined.
    """
    ds = _conforming(fields, spaces, time, bounds, fitted, [*map(str, fields.data_vars)])
    return ds.assign_attrs(_global_attrs(title, "Written by the command"))


def _global_attrs(title: str, made: str) -> dict[str, str]:
    source = f"scieof-xr {__version__}"
    return {
        "Conventions": "CF-1.8",
        "title": title,
        "source": source,
        "history": f"{made} of {source}",
    }


def _conforming(
    results: xr.Dataset,
    spaces: Sequence[Space],
    time: Time,
    bounds: Mapping[str, Array],
    fitted: Time,
    fields: Sequence[str],
) -> xr.Dataset:
    """`fields` names the variables that are the user's own, and is empty for a method's results."""
    ds = _unstacked(results.copy(deep=True))
    ds.attrs = {}
    bounds = {name: corners for name, corners in bounds.items() if name in ds.coords}
    if time.name in bounds:
        ds = ds.drop_vars(edge_names(time.name), errors="ignore")
    ds = _with_bounds(ds, bounds)
    for space in spaces:
        ds = _with_positions(ds, space)
    ds = cf_time.with_time_axis(ds, time, fitted)
    sortable = {time.name, *(name for space in spaces for name in space.names)}
    ds = _with_monotonic_axes(ds, sortable, keep_text=bool(fields))
    ds = self_contained(_with_grid_mappings(storable(_in_axis_order(ds), fields)))
    _name_coordinates(ds, all_are_maps=bool(fields))
    return ds


def merged(first: xr.Dataset, second: xr.Dataset, ending: str) -> xr.Dataset:
    """Two conforming Datasets as one. The second's names gain an `ending` where they clash."""
    common = [name for name in second.variables if name in first.variables]
    differ = {n for n in common if not first.variables[n].identical(second.variables[n])}
    dims = {dim for dim, size in second.sizes.items() if first.sizes.get(dim, size) != size}
    dims |= {
        d for n in differ for d in second[n].dims if d in first.dims and d not in second.indexes
    }
    dims |= differ & set(second.dims)
    differ |= dims | {name for name in common if dims & set(second[name].dims)}
    names = {str(name): free_name(f"{name}_{ending}", first) for name in differ}
    second = second.rename(names)
    for variable in second.variables.values():
        for key in ("bounds", "coordinates", "grid_mapping"):
            if variable.encoding.get(key):
                variable.encoding[key] = renamed_in(variable.encoding[key], names)
    result = first.assign_coords(second.coords).assign(second.data_vars.variables)
    result.encoding = first.encoding
    return result


def _unstacked(ds: xr.Dataset) -> xr.Dataset:
    """NetCDF has no stacked index, so its levels become coordinates along the dimension."""
    return ds.reset_index([d for d in ds.dims if isinstance(ds.indexes.get(d), pd.MultiIndex)])


def _with_bounds(ds: xr.Dataset, bounds: Mapping[str, Array]) -> xr.Dataset:
    dims: dict[int, str] = {}
    for name, corners in bounds.items():
        count, own = corners.shape[-1], free_name(f"{name}_bnds", ds)
        dims.setdefault(count, free_name("bnds" if count == 2 else "vertices", ds))
        ds = ds.assign_coords({own: ((*ds[name].dims, dims[count]), corners.copy())})
        ds.variables[name].encoding["bounds"] = own
    return ds


def _with_positions(ds: xr.Dataset, space: Space) -> xr.Dataset:
    """Latitude and longitude declared as such, in degrees (4.1, 4.2), whatever told us so."""
    if not space.on_sphere:
        return ds
    for name, (standard_name, units, axis) in zip(space.names, _GEOGRAPHIC, strict=True):
        if name not in ds.coords or ds[name].isnull().all():
            continue
        bounds = names_in(ds[name].encoding.get("bounds", ""))
        given = np.nanmax(np.abs(ds[name].values))
        # The positions are in degrees, so they also show radians that no attribute declares.
        if np.nanmax(np.abs(space.positions[:, space.names.index(name)])) > 50 * given:
            variables = {n: ds.variables[n].to_base_variable() for n in (name, *bounds)}
            ds = ds.assign_coords(
                {n: v.copy(data=np.degrees(v.data)) for n, v in variables.items()}
            )
        attrs = ds.variables[name].attrs
        attrs.update(standard_name=standard_name, units=units)
        attrs.pop("axis", None)
        if name in ds.dims:
            attrs["axis"] = axis
    return ds


def _with_monotonic_axes(ds: xr.Dataset, sortable: set[str], keep_text: bool) -> xr.Dataset:
    """A coordinate variable is numeric and strictly monotonic (1.3).

    Times and positions are sorted if they must be. Other labels keep their order, as the auxiliary
    coordinate ``<dimension>_label`` (6.1). With `keep_text`, text keeps the dimension's name. It is
    stored as characters over two dimensions, so that only xarray takes it for an index.
    """
    for dim in [dim for dim in ds.dims if dim in ds.indexes]:
        index = ds.indexes[dim]
        if keep_text and index.inferred_type in ("string", "bytes"):
            continue
        ordered = isinstance(index, xr.CFTimeIndex) or ds[dim].dtype.kind in "iufmM"
        if ordered and index.is_unique and not index.hasnans:
            if index.is_monotonic_increasing or index.is_monotonic_decreasing:
                continue
            if dim in sortable:
                ds = ds.sortby(dim)
                continue
        labels = ds.variables[dim].to_base_variable()
        labels.attrs = {"long_name": str(dim)} | labels.attrs
        labels.attrs.pop("axis", None)
        ds = ds.drop_vars([dim]).assign_coords({free_name(f"{dim}_label", ds): labels})
    return ds


def _in_axis_order(ds: xr.Dataset) -> xr.Dataset:
    """Maps with Y and then X last (2.4), which is how viewers draw them the right way up."""
    axes = [d for axis in "YX" for d in ds.indexes if str(ds[d].attrs.get("axis")) == axis]
    fields = {name: ds.variables[name] for name in ds.data_vars}
    return ds.assign({n: v.transpose(..., *axes, missing_dims="ignore") for n, v in fields.items()})


def _mappings(ds: xr.Dataset) -> set[str]:
    texts = (field.encoding.get("grid_mapping", "") for field in ds.data_vars.values())
    return {
        name for text in texts for name in names_in(text) if name in ds.coords and not ds[name].ndim
    }


def _with_grid_mappings(ds: xr.Dataset) -> xr.Dataset:
    """Each grid mapping under the name that it came with, and with numbers as numbers (5.6)."""
    names = {}
    for name in _mappings(ds):
        attrs = dict(ds[name].attrs)
        for key, value in attrs.items():
            if isinstance(value, str) and not key.endswith(_MAPPING_TEXTS):
                with contextlib.suppress(ValueError):
                    attrs[key] = float(value)
        ds = ds.drop_vars(name)
        names[name] = free_name(name.removesuffix(AS_COORDINATE), ds)
        ds = ds.assign_coords({names[name]: ((), np.int32(0), attrs)})
    for field in ds.data_vars:
        if "grid_mapping" in (encoding := ds.variables[field].encoding):
            encoding["grid_mapping"] = renamed_in(encoding["grid_mapping"], names)
    return ds


def _name_coordinates(ds: xr.Dataset, all_are_maps: bool) -> None:
    """Set each variable's ``coordinates``, in place, and give any nameless one a long name (3).

    xarray would list a level or a grid mapping on every variable, the shares of variance included.
    """
    variables = ds.variables
    describing: set[Hashable] = {v.encoding.get("bounds") for v in variables.values()}
    describing |= _mappings(ds)
    for name in set(variables) - describing:
        if "standard_name" not in variables[name].attrs:
            variables[name].attrs.setdefault("long_name", str(name))
    auxiliary = [name for name in ds.coords if name not in describing and not _is_axis(ds, name)]
    # CDO takes the first two for the positions.
    auxiliary.sort(key=lambda name: not _is_geographic(variables[name]))
    for name in ds.data_vars:
        field = variables[name]
        own = [
            n
            for n in auxiliary
            if _describes(variables[n], field, None if all_are_maps else str(name))
        ]
        field.encoding["coordinates"] = " ".join(map(str, own)) or None
        positions = [variables[n].dims for n in own if _is_geographic(variables[n])]
        if len(positions) == 2 and positions[0] == positions[1] == field.dims[-1:]:
            # Without this hint, CDO takes (mode, station) for a grid, and skips the variable.
            field.attrs["CDI_grid_type"] = "unstructured"
    for name in describing & set(variables):
        variables[name].encoding["coordinates"] = None


def _is_axis(ds: xr.Dataset, name: Hashable) -> bool:
    return name in ds.dims and ds.variables[name].encoding.get("dtype") != "S1"


def _is_geographic(coordinate: xr.Variable) -> bool:
    return coordinate.attrs.get("standard_name") in ("latitude", "longitude")


def _describes(coordinate: xr.Variable, field: xr.Variable, name: str | None) -> bool:
    """A scalar, such as a height, belongs to the maps. CDO takes one of text for the modes."""
    if coordinate.ndim or name is None:
        return set(coordinate.dims) <= set(field.dims)
    return name.startswith("mean") or (name.startswith("loadings") and coordinate.dtype.kind != "U")
