"""CF attributes that name other variables: keeping the grid mapping, and naming nothing absent."""

import re
from collections.abc import Collection, Hashable, Iterable
from typing import TypeVar

import xarray as xr

# xarray refuses ``ds["new"] = result`` if a coordinate of the result is a data variable of `ds`.
# A grid mapping that came as a data variable therefore travels under a longer name.
AS_COORDINATE = "_as_coord"

_MAPPING_ATTRS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_REFERENCES = ("bounds", "climatology", "grid_mapping", "coordinates", "ancillary_variables")
_KEYED_REFERENCES = ("cell_measures", "formula_terms")  # as in "area: areacello"

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


def names_in(text: object, keyed: bool = False) -> list[str]:
    """The variables that an attribute names. In a `keyed` one, words before a colon are roles."""
    return (re.sub(r"\S+:", " ", str(text)) if keyed else str(text).replace(":", " ")).split()


def renamed_in(text: str, names: dict[str, str]) -> str:
    """An attribute that names variables, after they were renamed."""
    return re.sub(r"[^\s:]+", lambda word: names.get(word[0], word[0]), text)


def grid_mapping(frame: xr.DataArray) -> str:
    """The ``grid_mapping`` attribute of fields on a frame, or "" if they have none."""
    return str(frame.attrs.get("grid_mapping", ""))


def with_evident_grid_mapping(frame: xr.DataArray) -> xr.DataArray:
    """The frame with the one grid mapping among its coordinates, where no field names any."""
    found = [
        str(name)
        for name, coord in frame.coords.variables.items()
        if coord.ndim == 0 and _MAPPING_ATTRS & set(coord.attrs)
    ]
    return frame.assign_attrs(grid_mapping=found[0]) if len(found) == 1 else frame


def with_grid_mapping(
    frame: xr.DataArray, data: xr.Dataset | xr.DataArray, fields: Iterable[xr.DataArray]
) -> xr.DataArray:
    """The frame with the grid mapping that the first of `fields` on it names, taken from `data`."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    for field in fields:
        text = str(field.attrs.get("grid_mapping") or field.encoding.get("grid_mapping") or "")
        # CF's long form is "crs: x y wgs84: lat lon".
        mappings = re.findall(r"([^\s:]+):", text) or text.split()
        if not (
            mappings and set(mappings) <= set(variables) and set(frame.dims) <= set(field.dims)
        ):
            continue
        names = {name: name + AS_COORDINATE * (name not in data.coords) for name in mappings}
        # Only the attributes count. Joining files may have given the variable a time axis.
        absent = {
            new: xr.Variable((), 0, dict(variables[name].attrs))
            for name, new in names.items()
            if new not in frame.coords
        }
        return frame.assign_coords(absent).assign_attrs(grid_mapping=renamed_in(text, names))
    return with_evident_grid_mapping(frame)


def inherit_grid_mapping(
    frame: xr.DataArray, fitted: xr.DataArray, same_axes: bool
) -> xr.DataArray:
    """The frame with the fitted grid mapping, if it has none and lies in the same plane.

    It does if the fit's positions were these `same_axes`, or if its labels are among the fitted.
    """
    text = grid_mapping(fitted)
    if not text or grid_mapping(frame) or set(frame.dims) != set(fitted.dims):
        return frame
    among = (
        dim in frame.indexes and dim in fitted.indexes and frame[dim].isin(fitted[dim].values).all()
        for dim in fitted.dims
    )
    if not (same_axes or all(among)):
        return frame
    scalars = [name for name in names_in(text) if name in fitted.coords and not fitted[name].ndim]
    mappings = {name: fitted[name].variable.copy() for name in scalars}
    return frame.assign_coords(mappings).assign_attrs(grid_mapping=text)


def _drop_dangling(variable: xr.Variable, present: Collection[Hashable]) -> None:
    for store in (variable.attrs, variable.encoding):
        for key in set(store) & {*_REFERENCES, *_KEYED_REFERENCES}:
            names = names_in(store[key] or "", key in _KEYED_REFERENCES)
            if not all(name in present for name in names):
                del store[key]


def self_contained(result: Result, frame: xr.DataArray | None = None) -> Result:
    """A shallow copy that names only variables that it has, and the grid mapping of `frame`.

    The mapping's name goes in the encoding, where ``decode_coords="all"`` and rioxarray put it.
    """
    result = result.copy(deep=False)
    text = "" if frame is None else grid_mapping(frame)
    if frame is not None and text:
        absent = [n for n in names_in(text) if n in frame.coords and n not in result.coords]
        result = result.assign_coords({name: frame[name].variable.copy() for name in absent})
    fields: dict[Hashable, xr.Variable]
    fields = dict(result.data_vars.variables) if isinstance(result, xr.Dataset) else {}
    present = {*fields, *result.coords}
    for field in [result.variable] if isinstance(result, xr.DataArray) else fields.values():
        if frame is not None and text and set(frame.dims) <= set(field.dims):
            field.attrs.pop("grid_mapping", None)
            field.encoding["grid_mapping"] = text
        _drop_dangling(field, present)
    for coord in result.coords.variables.values():
        _drop_dangling(coord, present)
    return result
